# A small depot: six three-phase chargers behind a 63 A fuse, with a meter and the embedded broker.
#
#   feederwise run examples/depot.yaml
#   feederwise fleet examples/depot.yaml --ocpp ws://127.0.0.1:9000/ocpp
#
# Only the simulated fleet reads `sim`. A real charger names its own OCPP version when it connects.
version: 1
name: depot
timezone: Europe/Berlin
grid:
  voltage_v: 400
  buses:
    - {id: main, max_a: 63, other_load_max_a: 25}
meters:
  - {id: grid, bus: main, preset: json, topic: depot/grid}
chargers:
  - {id: cp1, bus: main, phases: [L1, L2, L3], max_a: 32, sim: {version: "1.6"}}
  - {id: cp2, bus: main, phases: [L2, L3, L1], max_a: 32, sim: {version: "2.0.1"}}
  - {id: cp3, bus: main, phases: [L3, L1, L2], max_a: 32, sim: {version: "2.1"}}
  - {id: cp4, bus: main, phases: [L1, L2, L3], max_a: 16, sim: {version: "1.6"}}
  - {id: cp5, bus: main, phases: [L2, L3, L1], max_a: 16, sim: {version: "2.0.1"}}
  - {id: cp6, bus: main, phases: [L3, L1, L2], max_a: 16, sim: {version: "2.1"}}
ocpp: {listen: "127.0.0.1:9000"}
http: {listen: "127.0.0.1:8080"}
mqtt: {embedded: "127.0.0.1:1883"}
control: {mode: online}
