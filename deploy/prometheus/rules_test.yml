# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: a restart is not an outage, and one site's outage is not another's
    interval: 1m
    input_series:
      - series: 'up{job="feederwise", site="a"}'
        values: 1 0 1 0 0
      - series: 'up{job="feederwise", site="b"}'
        values: 1x4
    alert_rule_test:
      - {alertname: ControllerDown, eval_time: 1m, exp_alerts: []}
      - alertname: ControllerDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, job: feederwise}
            exp_annotations: {summary: "a: the controller does not answer; chargers drop to their fallbacks"}

  - name: a current at its limit is not over it
    interval: 1m
    input_series:
      - series: 'feederwise_bus_current_amperes{site="a", bus="main", phase="L2"}'
        values: 63 63 70 70
      - series: 'feederwise_bus_current_limit_amperes{site="a", bus="main", phase="L2"}'
        values: 63x3
    alert_rule_test:
      - {alertname: CurrentOverLimit, eval_time: 2m, exp_alerts: []}
      - alertname: CurrentOverLimit
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, bus: main, phase: L2}
            exp_annotations: {summary: "a: L2 at main is over its limit, at 70 A"}

  - name: power
    interval: 1m
    input_series:
      - series: 'feederwise_bus_power_watts{site="a", bus="main"}'
        values: 59000 59000 65000 65000
      - series: 'feederwise_bus_power_limit_watts{site="a", bus="main"}'
        values: 60000x3
    alert_rule_test:
      - {alertname: PowerOverLimit, eval_time: 2m, exp_alerts: []}
      - alertname: PowerOverLimit
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, bus: main}
            exp_annotations: {summary: "a: main is over its power limit, at 65kW"}

  - name: each phase is held against both sides of the band
    interval: 1m
    input_series:
      - series: 'feederwise_bus_voltage_volts{site="a", bus="end", phase="L1"}'
        values: 200x2
      - series: 'feederwise_bus_voltage_volts{site="a", bus="end", phase="L2"}'
        values: 230x2
      - series: 'feederwise_bus_voltage_volts{site="a", bus="end", phase="L3"}'
        values: 260x2
      - series: 'feederwise_bus_voltage_limit_volts{site="a", bus="end", bound="min"}'
        values: 207x2
      - series: 'feederwise_bus_voltage_limit_volts{site="a", bus="end", bound="max"}'
        values: 253x2
    alert_rule_test:
      - {alertname: VoltageOutOfBand, eval_time: 1m, exp_alerts: []}
      - alertname: VoltageOutOfBand
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, bus: end, phase: L1}
            exp_annotations: {summary: "a: L1 at end is at 200 V"}
          - exp_labels: {severity: critical, site: a, bus: end, phase: L3}
            exp_annotations: {summary: "a: L3 at end is at 260 V"}

  - name: the controller's own alerts
    interval: 1m
    input_series:
      - series: 'feederwise_alerts{site="a", kind="charger_disobeys"}'
        values: 1x2
      - series: 'feederwise_alerts{site="a", kind="meter_frozen"}'
        values: 1x2
      - series: 'feederwise_alerts{site="a", kind="store_failed"}'
        values: 1x2
      - series: 'feederwise_alerts{site="a", kind="car_idle"}'
        values: 1x2
    alert_rule_test:
      - {alertname: MeterUnusable, eval_time: 1m, exp_alerts: []}
      - alertname: ChargerIgnoresLimit
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: charger_disobeys}
            exp_annotations: {summary: "a: a charger refuses or exceeds its limit"}
      - alertname: MeterUnusable
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: meter_frozen}
            exp_annotations: {summary: "a: a meter is silent or frozen, so other load is taken to be at its most"}
      - alertname: StoreFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: store_failed}
            exp_annotations: {summary: "a: the store cannot be written, so a restart would lose sessions"}

  - name: a site file that cannot be reloaded
    interval: 1m
    input_series:
      - {series: 'feederwise_alerts{site="a",kind="reload_failed"}', values: 1x5}
    alert_rule_test:
      - {alertname: InputRefused, eval_time: 1m, exp_alerts: []}
      - alertname: InputRefused
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: reload_failed}
            exp_annotations:
              summary: "a: a site file, prices or a request could not be used; the former ones stand"

  - name: a job that dies, and a car that is left standing
    interval: 1m
    input_series:
      - {series: 'feederwise_alerts{site="a",kind="job_failed"}', values: 1x5}
      - {series: 'feederwise_alerts{site="a",kind="session_ended"}', values: 1x5}
    alert_rule_test:
      - alertname: ControllerFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, site: a, kind: job_failed}
            exp_annotations: {summary: "a: a part of the controller has failed; its log has the cause"}
      - {alertname: CarNotStarted, eval_time: 4m, exp_alerts: []}
      - alertname: CarNotStarted
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: session_ended}
            exp_annotations: {summary: "a: a car may be plugged in with no session"}

  - name: links that stay down
    interval: 1m
    input_series:
      - series: 'feederwise_mqtt_connected{site="a"}'
        values: 1 0x10
      - series: 'feederwise_charger_connected{site="a", charger="cp1"}'
        values: 1 0x10
      - series: 'feederwise_charger_connected{site="a", charger="cp2"}'
        values: 0x5 1 0x5
    alert_rule_test:
      - {alertname: BrokerDown, eval_time: 2m, exp_alerts: []}
      - alertname: BrokerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations: {summary: "a: the MQTT broker cannot be reached"}
      - alertname: ChargerOffline
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, charger: cp1}
            exp_annotations: {summary: "a: charger cp1 is offline"}

  - name: the planner
    interval: 1m
    input_series:
      - series: 'feederwise_plan_shortfall_kwh{site="a"}'
        values: 12x15
      - series: 'feederwise_plan_shortfall_kwh{site="b"}'
        values: 0.5x15
      - series: 'feederwise_plan_failures_total{site="a"}'
        values: 0+1x15
      - series: 'feederwise_plan_failures_total{site="b"}'
        values: 0x7 1x7
    alert_rule_test:
      - {alertname: CarsWillFallShort, eval_time: 14m, exp_alerts: []}
      - alertname: CarsWillFallShort
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations: {summary: "a: cars will leave 12 kWh short"}
      - alertname: PlannerFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations: {summary: "a: the planner keeps failing, so cars share by least laxity"}

  - name: billing back ends
    interval: 1m
    input_series:
      - series: 'feederwise_alerts{site="a", kind="backend_down"}'
        values: 1x11
      - series: 'feederwise_alerts{site="b", kind="tag_refused"}'
        values: 1x11
    alert_rule_test:
      - {alertname: BackendAway, eval_time: 9m, exp_alerts: []}
      - alertname: BackendAway
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: backend_down}
            exp_annotations: {summary: "a: a billing back end is away, so its offline rule decides who may charge"}
      - alertname: BillingAtRisk
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, site: b, kind: tag_refused}
            exp_annotations: {summary: "b: a back end has refused a message or a tag, or its journal is full"}
