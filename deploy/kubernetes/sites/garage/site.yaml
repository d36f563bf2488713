version: 1
name: garage
timezone: Europe/Oslo
grid:
  voltage_v: 400
  buses:
    - {id: main, max_a: 35, other_load_max_a: 10}
meters:
  - {id: grid, bus: main, preset: json, topic: garage/grid}
chargers:
  - {id: cp1, bus: main, phases: [L1], max_a: 32, password: "${CP1_PASSWORD}"}
  - {id: cp2, bus: main, phases: [L2], max_a: 32, password: "${CP2_PASSWORD}"}
ocpp: {listen: "0.0.0.0:9000"}
http: {listen: "0.0.0.0:8080", token: "${HTTP_TOKEN}"}
mqtt: {url: "mqtts://broker.example.org:8883", username: garage, password: "${MQTT_PASSWORD}"}
storage: /var/lib/feederwise/state.db
