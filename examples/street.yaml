# A street on a long overhead line. The voltage at its far end runs out before the transformer does, so the
# buses have impedances. The figures are invented.
#
#   feederwise flow examples/street.yaml
#   feederwise run examples/street.yaml
#   feederwise fleet examples/street.yaml --ocpp ws://127.0.0.1:9000/ocpp
version: 1
name: street
timezone: Europe/Berlin
grid:
  voltage_v: 400
  source_pu: 1.02
  limits: {v_min_pu: 0.92, v_max_pu: 1.1}
  buses:
    # Impedances are to the parent; the root's is the transformer's. load_kw is the houses there.
    - {id: substation, max_a: 125, max_kw: 80, other_load_max_a: 45, r_ohm: 0.03, x_ohm: 0.07}
    - {id: pole1, parent: substation, r_ohm: 0.11, x_ohm: 0.05, load_kw: 4, load_kvar: 0.8}
    - {id: pole2, parent: pole1, r_ohm: 0.10, x_ohm: 0.04, load_kw: 4, load_kvar: 0.8}
    - {id: pole3, parent: pole2, r_ohm: 0.08, x_ohm: 0.03, load_kw: 3, load_kvar: 0.6}
    - {id: lane, parent: pole1, max_a: 35, r_ohm: 0.09, x_ohm: 0.01, load_kw: 3, load_kvar: 0.6}
meters:
  - {id: substation, bus: substation, preset: json, topic: street/substation}
chargers:
  - {id: house1, bus: pole1, phases: [L1, L2, L3], max_a: 32}
  - {id: house2, bus: pole1, phases: [L1], max_a: 20}
  - {id: house3, bus: pole2, phases: [L2, L3, L1], max_a: 16}
  - {id: house4, bus: pole2, phases: [L2], max_a: 20}
  # This owner lets the car feed the street, down to 40 % of its battery.
  - id: house5
    bus: pole3
    phases: [L3, L1, L2]
    max_a: 16
    discharge_kw: 11
    reactive_kvar: 6
    v2g: true
    min_soc: 0.4
    sim: {version: "2.1"}
  - {id: house6, bus: lane, phases: [L3], max_a: 16}
ocpp: {listen: "127.0.0.1:9000"}
http: {listen: "127.0.0.1:8080"}
mqtt: {embedded: "127.0.0.1:1883"}
control: {mode: online}  # with cost, cars wait for the cheap hours below
prices:
  tariff:
    - {price: 0.30}
    - {price: 0.38, start: "17:00", end: "21:00", days: mon-fri}
    - {price: 0.21, start: "23:00", end: "06:00"}
