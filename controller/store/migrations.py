"""The database's format. A released step is never edited: a change is a new step at the end."""

import sqlite3

APPLICATION_ID = 0x46574953  # "FWIS"

STEPS = (
    """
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
    CREATE INDEX sessions_by_start ON sessions (started_s);
    CREATE INDEX sessions_by_charger ON sessions (charger, started_s);
    CREATE TABLE chargers (
        id TEXT PRIMARY KEY,
        default_a REAL,       -- the default profile last confirmed
        dialect TEXT NOT NULL -- JSON
    );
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
    """,
    """
    CREATE TABLE meters (     -- how late each was found to be
        id TEXT PRIMARY KEY,
        source TEXT NOT NULL,
        least_delay_s REAL NOT NULL,
        most_delay_s REAL NOT NULL
    );
    """,
    "ALTER TABLE sessions ADD COLUMN estimated INTEGER NOT NULL DEFAULT 0;",
    """
    CREATE TABLE backend_links (
        link TEXT PRIMARY KEY,
        record TEXT NOT NULL  -- JSON: its charger and address, its transactions, and the back end's profiles
    );
    CREATE TABLE backend_journal ( -- what a back end has yet to acknowledge
        link TEXT NOT NULL,
        number INTEGER NOT NULL,
        set_aside INTEGER NOT NULL,
        size INTEGER NOT NULL,
        kind TEXT NOT NULL,
        series TEXT NOT NULL,
        at_s REAL NOT NULL,
        version TEXT NOT NULL,
        action TEXT NOT NULL,
        transaction_number INTEGER,
        payload TEXT NOT NULL,
        PRIMARY KEY (link, number)
    );
    CREATE INDEX backend_journal_sums ON backend_journal (link, set_aside, number, size);
    CREATE TABLE backend_tags (
        digest TEXT PRIMARY KEY, -- of the back end's address and the tag
        accepted INTEGER NOT NULL,
        answered_s REAL,
        listed_s REAL,
        expires_s REAL,
        tag_group TEXT NOT NULL
    );
    """,
)


def migrate(connection: sqlite3.Connection) -> None:
    """Leaves its transaction open, so that a store that then proves damaged can stay as it was."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if application != APPLICATION_ID and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise sqlite3.DatabaseError("it is another program's database")
    if version > len(STEPS):
        raise sqlite3.DatabaseError(f"its format is {version}, and this release reads up to {len(STEPS)}")
    if version < len(STEPS):
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {len(STEPS)};"
        connection.executescript(f"BEGIN; {''.join(STEPS[version:])} {marks}")
