# Connections and transactions that do not go by the book.

no boot on reconnect:
  steps:
    - meter: {}
    - event: {is: Reading, connector: 1, transaction_id: "7", live: true}
    - advance: 5
    - count: {Ready: 1, Booted: 0}
    - received: {TriggerMessage: 1}
    - limit: 10
    - profile: {transaction: "7"}

nothing is called before the boot is answered:
  steps: [{advance: 4}, {status: Available}, {received: {}}, boot, {advance: 10}, {count: {Ready: 1}}]

every boot is followed by set-up:
  steps: [boot, {probes: 3}, boot, {probes: 6}, {count: {Ready: 2}}]

a reconnection is not probed again:
  steps: [boot, reconnect, {advance: 5}, {count: {Ready: 2}}, {probes: 0}]

deaf to calls:
  ignores: GetConfiguration GetVariables SetChargingProfile
  steps: [boot, {count: {Ready: 1}}, {limit: {a: 10, outcome: unknown}}, {limit: {a: 10, outcome: unknown}},
          {count: {Disconnected: 0, Learned: 0}}]

any frame proves life, and three silent heartbeats do not:
  steps: [boot, {advance: 170}, {meter: {}}, {advance: 170}, {count: {Disconnected: 0}}, {advance: 20},
          {count: {Disconnected: 1}}]

the same start twice:
  steps: [boot, start, start, {count: {Started: 2, Stopped: 0}}, {transactions: 1}]

a repeated start after the stop reopens nothing:
  steps: [boot, start, stop, start, {count: {Started: 1}}]

a new start ends the one before:
  steps: [boot, start, {advance: 60}, {start: 700}, {transactions: 2}, {event: {is: Stopped, reason: Superseded, at_s: 60}}]

a stop with an unknown id:
  admission: {connectors: 2}
  steps: [boot, {stop: "-1"}, {event: {is: Stopped, transaction_id: "-1", connector: null, import_wh: 900}}]

a lent default comes back when the stop has an unknown id:
  admission: {dialect: {purpose: TxDefaultProfile}}
  steps: [boot, {default: 0}, start, {limit: 32}, {stop: "-1"}, {status: Available}, {in_force: 0}]

a lent default comes back when there is no stop at all:
  admission: {dialect: {purpose: TxDefaultProfile}}
  steps: [boot, {default: 0}, start, {limit: 32}, {advance: 60}, {start: 700}, {in_force: 0}]

probing reboots it:
  ignores: ChangeConfiguration SetVariables
  steps: [crash_on_probe, crash_on_probe, boot, {probes: 0}, {learned: {probe: false}}, {count: {Ready: 1}}]

the operator forbids probing:
  admission: {dialect: {probe: false}}
  steps: [boot, {probes: 0}, {default: 0}]
