# A weak residential street: a 63 kVA transformer, two long overhead lines, twelve houses with chargers.
version: 1
name: street
timezone: Europe/Berlin
grid:
  voltage_v: 400
  source_pu: 1.02
  limits: {v_min_pu: 0.92, v_max_pu: 1.1}
  buses:
    - {id: transformer, max_kw: 60, max_a: 100, r_ohm: 0.04, x_ohm: 0.09, other_load_max_a: 70}
    - {id: north1, parent: transformer, r_ohm: 0.07, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
    - {id: north2, parent: north1, r_ohm: 0.07, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
    - {id: north3, parent: north2, r_ohm: 0.08, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
    - {id: north4, parent: north3, r_ohm: 0.08, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
    - {id: south1, parent: transformer, r_ohm: 0.06, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
    - {id: south2, parent: south1, r_ohm: 0.07, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
chargers:
  - {id: house01, bus: north1, phases: [L1, L2, L3], max_a: 16}
  - {id: house02, bus: north1, phases: [L1], max_a: 20}
  - {id: house03, bus: north2, phases: [L2, L3, L1], max_a: 16}
  - {id: house04, bus: north2, phases: [L2], max_a: 20}
  - {id: house05, bus: north3, phases: [L3, L1, L2], max_a: 16, discharge_kw: 11, reactive_kvar: 6, v2g: true}
  - {id: house06, bus: north3, phases: [L3], max_a: 20}
  - {id: house07, bus: north4, phases: [L1, L2, L3], max_a: 16, discharge_kw: 11, reactive_kvar: 6, v2g: true}
  - {id: house08, bus: north4, phases: [L2, L3, L1], max_a: 16}
  - {id: house09, bus: south1, phases: [L3, L1, L2], max_a: 32}
  - {id: house10, bus: south1, phases: [L1, L2, L3], max_a: 16, discharge_kw: 11, reactive_kvar: 6, v2g: true}
  - {id: house11, bus: south2, phases: [L2, L3, L1], max_a: 16}
  - {id: house12, bus: south2, phases: [L3], max_a: 16}
meters:
  - {id: substation, bus: transformer, preset: json, topic: street/substation, timeout_s: 120}
control: {mode: online, lease_s: 900, reading_interval_s: 240}
mqtt: {embedded: "127.0.0.1:1883"}
