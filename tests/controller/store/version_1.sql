-- A store as format 1 wrote it. Never edit this: every later release must read it.
PRAGMA application_id = 1180125523;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE chargers (
        id TEXT PRIMARY KEY,
        default_a REAL,       -- the default profile last confirmed
        dialect TEXT NOT NULL -- JSON
    );
INSERT INTO "chargers" VALUES('cp1',0.0,'{"unit": "W", "purpose": null, "kind": null, "stack_level": 0, "probe": null}');
CREATE TABLE sessions (
        id TEXT PRIMARY KEY,
        charger TEXT NOT NULL,
        connector INTEGER,
        transaction_id TEXT NOT NULL,
        id_tag TEXT,
        started_s REAL NOT NULL,
        stopped_s REAL,
        stop_reason TEXT,
        charged_kwh REAL NOT NULL,
        discharged_kwh REAL NOT NULL,
        need TEXT NOT NULL,   -- JSON: what the car or its driver said
        state TEXT NOT NULL   -- JSON: registers and leases, to take the session up again
    );
INSERT INTO "sessions" VALUES('e450728983a4bcf3','cp1',1,'41','card',100.0,300.0,'Local',2.5,0.0,'{"departure_s": null, "energy_kwh": null, "capacity_kwh": null, "soc": null, "min_soc": null, "v2g": null, "mode": null, "priority": null, "max_a": null, "discharge_kw": null, "boost": null, "paused": null}','{"stop_reported": true, "metered_import_kwh": 0.0, "metered_export_kwh": 0.0, "soc_stored_kwh": 0.0, "fallback_a": 0.0, "granted_a": null, "imported": {"first_wh": 1000, "last_wh": 3500, "last_s": 150.0, "carried_wh": 0.0}, "exported": {"first_wh": null, "last_wh": null, "last_s": 0.0, "carried_wh": 0.0}}');
INSERT INTO "sessions" VALUES('9272c03893cd075c','cp1',1,'42',NULL,400.0,NULL,NULL,2.5,0.0,'{"departure_s": 9000.0, "energy_kwh": 20.0, "capacity_kwh": null, "soc": null, "min_soc": null, "v2g": null, "mode": "cost", "priority": null, "max_a": null, "discharge_kw": null, "boost": null, "paused": null}','{"stop_reported": false, "metered_import_kwh": 0.0, "metered_export_kwh": 0.0, "soc_stored_kwh": 0.0, "fallback_a": 6.0, "granted_a": [0.0, 16.0], "imported": {"first_wh": 1000, "last_wh": 3500, "last_s": 150.0, "carried_wh": 0.0}, "exported": {"first_wh": null, "last_wh": null, "last_s": 0.0, "carried_wh": 0.0}}');
CREATE TABLE quarters (   -- the means of what a bus's meter showed in a quarter of an hour
        start_s REAL NOT NULL,
        bus TEXT NOT NULL,
        other_l1_a REAL NOT NULL,
        other_l2_a REAL NOT NULL,
        other_l3_a REAL NOT NULL,
        total_kw REAL NOT NULL,
        PRIMARY KEY (start_s, bus)
    ) WITHOUT ROWID;
CREATE TABLE settings (   -- what was set while running, and is not in the site file
        name TEXT PRIMARY KEY,
        value TEXT NOT NULL   -- JSON
    );
INSERT INTO "quarters" VALUES(900.0,'main',1.0,2.0,3.0,12.5);
INSERT INTO "settings" VALUES('caps','{"operator": [20.0, 9000.0]}');
INSERT INTO "settings" VALUES('mode','["cost", "online"]');
INSERT INTO "settings" VALUES('link_key','"00112233445566778899aabbccddeeff"');
INSERT INTO "settings" VALUES('link_renewals','{"cp1": 2}');
CREATE INDEX sessions_by_start ON sessions (started_s);
CREATE INDEX sessions_by_charger ON sessions (charger, started_s);
COMMIT;
