# Critical: a limit is broken, or nothing is holding it. Warning: the site is safe, but cars may fall short.
groups:
  - name: feederwise
    rules:
      - alert: ControllerDown
        expr: up{job="feederwise"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the controller does not answer; chargers drop to their fallbacks"

      - alert: CurrentOverLimit
        expr: feederwise_bus_current_amperes > feederwise_bus_current_limit_amperes
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.site }}: {{ $labels.phase }} at {{ $labels.bus }} is over its limit, at {{ printf "%.0f" $value }} A'

      - alert: PowerOverLimit
        expr: feederwise_bus_power_watts > feederwise_bus_power_limit_watts
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.bus }} is over its power limit, at {{ humanize $value }}W"

      - alert: VoltageOutOfBand
        expr: >-
          feederwise_bus_voltage_volts < ignoring (phase, bound) group_left feederwise_bus_voltage_limit_volts{bound="min"}
          or
          feederwise_bus_voltage_volts > ignoring (phase, bound) group_left feederwise_bus_voltage_limit_volts{bound="max"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.site }}: {{ $labels.phase }} at {{ $labels.bus }} is at {{ printf "%.0f" $value }} V'

      - alert: ChargerIgnoresLimit
        expr: feederwise_alerts{kind=~"charger_disobeys|charger_refuses|charger_uncontrolled"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: a charger refuses or exceeds its limit"

      - alert: MeterUnusable
        expr: feederwise_alerts{kind=~"meter_stale|meter_frozen"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a meter is silent or frozen, so other load is taken to be at its most"

      - alert: BrokerDown
        expr: feederwise_mqtt_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the MQTT broker cannot be reached"

      - alert: ChargerOffline
        expr: feederwise_charger_connected == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: charger {{ $labels.charger }} is offline"

      - alert: CarsWillFallShort
        expr: feederwise_plan_shortfall_kwh > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.site }}: cars will leave {{ printf "%.0f" $value }} kWh short'

      - alert: PlannerFailing
        expr: increase(feederwise_plan_failures_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the planner keeps failing, so cars share by least laxity"

      - alert: StoreFailing
        expr: feederwise_alerts{kind="store_failed"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the store cannot be written, so a restart would lose sessions"

      - alert: ControllerFault
        expr: feederwise_alerts{kind=~"guard_failed|job_failed"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: a part of the controller has failed; its log has the cause"

      - alert: CarNotStarted
        expr: feederwise_alerts{kind=~"session_ended|start_refused|charger_silent"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a car may be plugged in with no session"

      - alert: InputRefused
        expr: feederwise_alerts{kind=~"reload_failed|prices_failed|message_refused"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a site file, prices or a request could not be used; the former ones stand"

      - alert: BackendAway
        expr: feederwise_alerts{kind="backend_down"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a billing back end is away, so its offline rule decides who may charge"

      - alert: BillingAtRisk
        expr: feederwise_alerts{kind=~"backend_refuses|journal_full|tag_refused"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a back end has refused a message or a tag, or its journal is full"
