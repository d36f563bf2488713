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
  steps: [boot, {probes: {"1.6": 3, "2.x": 5}}, boot, {probes: {"1.6": 6, "2.x": 10}}, {count: {Ready: 2}}]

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

B6 samples and a stop that say transaction 0:
  steps: [boot, start, {advance: 10}, {meter: {id: "0"}}, {event: {is: Reading, transaction_id: ours}}, {stop: "0"},
          {event: {is: Stopped, transaction_id: ours, connector: 1, import_wh: 900}}]

B6 an id that we never gave:
  versions: ["1.6"]
  admission: {connectors: 2}
  steps: [boot, {start: {connector: 2}}, start, {advance: 10}, {meter: {id: "41"}},
          {event: {is: Reading, transaction_id: ours}}, {stop: "41"}, {event: {is: Stopped, transaction_id: ours}}]

B6 the same wrong id in the next transaction:
  versions: ["1.6"]
  steps: [boot, {meter: {id: "41"}}, {advance: 10}, {stop: "41"}, {advance: 10}, start, {advance: 10}, {meter: {id: "41"}},
          {event: {is: Reading, transaction_id: ours}}, {stop: "41"}, {event: {is: Stopped, transaction_id: ours}}]

B6 samples with no id:
  steps:
    - start
    - call:
        "1.6": [MeterValues, {connectorId: 1, meterValue: [{sampledValue: [{value: "300"}]}]}]
        "2.x": [MeterValues, {evseId: 1, meterValue: [{sampledValue: [{value: 300}]}]}]
    - event: {is: Reading, transaction_id: ours, import_wh: 300}

B6 a stop that is sent again does not end the next transaction:
  steps: [boot, start, {advance: 10}, {stop: "0"}, {start: 900}, {stop: "0"}, {limit: 10}]

B6 after our restart the controller must match them:
  versions: ["1.6"]
  steps: [boot, start, restart, {meter: {id: "0"}}, {event: {is: Reading, transaction_id: null}}, {stop: "0"},
          {event: {is: Stopped, transaction_id: "0", connector: 1}}]

B6 after our restart a limit says which transaction runs:
  steps: [boot, start, restart, {advance: 5}, {limit: 10}, {meter: {id: "0"}},
          {event: {is: Reading, transaction_id: ours}}, {stop: "0"}, {event: {is: Stopped, transaction_id: ours}}]

B6 a stop with several running is passed on as it is:
  admission: {connectors: 2}
  steps: [boot, {start: {connector: 2}}, start, {advance: 10}, {stop: "0"},
          {event: {is: Stopped, transaction_id: "0", connector: null}}]

B6 so is one that may be of a connector that we have not heard of:
  admission: {connectors: 2}
  steps: [boot, start, {advance: 10}, {stop: "0"}, {event: {is: Stopped, transaction_id: "0"}},
          {status: {status: Available, connector: 2}}, {advance: 10}, {stop: "0"}, {event: {is: Stopped, transaction_id: ours}}]

B6 a TxProfile does not name a transaction that the charger calls 0:
  versions: ["1.6"]
  steps: [boot, start, {meter: {id: "0"}}, {limit: 10}, {profile: {purpose: TxProfile, transaction: null}}]

B6 a charger that says 0 only at first is called by its id again:
  versions: ["1.6"]
  steps: [boot, start, {meter: {id: "0"}}, {meter: {}}, {limit: 10}, {offers: 1}, {profile: {transaction: ours}}]

B7 after our restart it is for the controller to end the old one:
  versions: ["2.0.1", "2.1"]
  steps: [boot, {start: {id: "1"}}, restart, {advance: 60}, {limit: {a: 10, started_s: 0}}, {start: {id: "1", wh: 900}},
          {event: {is: Started, at_s: 60}}, {count: {Stopped: 0}}, {limit: 10}]

B7 an id that is used again:
  versions: ["2.0.1", "2.1"]
  steps: [boot, {start: {id: "1"}}, {advance: 60}, stop, {advance: 60}, {start: {id: "1", wh: 900}},
          {event: {is: Started, transaction_id: "1", at_s: 120, import_wh: 900}}, {limit: 10}]

B7 an id that is used again, with no stop between:
  versions: ["2.0.1", "2.1"]
  steps:
    - start: {id: "1"}
    - advance: 60
    - start: {id: "1", wh: null}
    - last_events: [{is: Stopped, transaction_id: "1", at_s: 60, reason: Superseded}, {is: Started, at_s: 60, import_wh: null}]
    - limit: 10

B7 the first start once more, after the second:
  versions: ["2.0.1", "2.1"]
  steps: [{start: {id: "1"}}, {advance: 60}, {start: {id: "1", wh: 900}}, {skew: -60}, {start: {id: "1"}},
          {count: {Started: 2, Stopped: 1}}]

B7 an id that is used again, with its start lost:
  versions: ["2.0.1", "2.1"]
  steps:
    - start: {id: "1"}
    - stop
    - advance: 60
    - call: {"2.x": [TransactionEvent, {eventType: Updated, timestamp: "2026-03-02T18:01:00Z", triggerReason: Trigger, seqNo: 1,
                                        transactionInfo: {transactionId: "1", chargingState: Charging}}]}
    - event: {is: Started, at_s: 60}
    - limit: 10

B7 the same start again from a clock that stands still:
  charger: {skew_s: -1772470000}
  steps: [boot, {start: 0}, stop, {advance: 60}, {skew: -1772470060}, {start: 0}, {event: {is: Started, at_s: 60}}, {limit: 10}]

B14 the transaction's own plug is asked, and the other one's word ends nothing:
  versions: ["2.0.1", "2.1"]
  charger: {plugs: 2}
  steps:
    - boot
    - start: {plug: 2}
    - reconnect
    - status: {status: Available, plug: 1}
    - advance: 5
    - last_call: {TriggerMessage: {evse: {id: 1, connectorId: 2}}}
    - advance: 60
    - count: {Status: 0}
    - status: {status: Occupied, plug: 2}
    - event: {is: Status, state: occupied}
    - status: {status: Available, plug: 2}
    - event: {is: Status, state: available}

B14 after our restart the other plugs are asked first:
  versions: ["2.0.1", "2.1"]
  charger: {plugs: 2}
  steps: [{advance: 5}, {status: {status: Available, plug: 1}}, {received: {TriggerMessage: 3}},
          {status: {status: Occupied, plug: 2}}, {advance: 10}, {count: {Status: 1}}, {event: {is: Status, state: occupied}}]

B14 an EVSE with one plug is free as soon as it has refused a second:
  versions: ["2.0.1", "2.1"]
  steps: [boot, {status: Available}, {event: {is: Status, state: available}}, {status: Available}, {received: {TriggerMessage: 1}}]

B14 plugs that are promised and never report:
  versions: ["2.0.1", "2.1"]
  charger: {plugs: 99}
  steps: [boot, {status: Available}, {status: Available}, {received: {TriggerMessage: 3}}, {advance: 5},
          {event: {is: Status, state: available}}]

a transaction that ends while the other plugs are asked leaves its EVSE free:
  versions: ["2.0.1", "2.1"]
  charger: {plugs: 99}
  steps: [{advance: 5}, {status: Available}, stop, {count: {Status: 0}}, {advance: 5}, {event: {is: Status, state: available}}]

a transaction's state ends with it, though the plug's has not changed:
  versions: ["2.0.1", "2.1"]
  steps: [boot, {status: Occupied}, start, charge, {event: {is: Status, state: charging}},
          stop, {event: {is: Status, state: occupied}}]

a transaction that ends after its car has left leaves its EVSE free:
  versions: ["2.0.1", "2.1"]
  steps: [boot, {status: Occupied}, start, charge, {status: Available}, stop, {event: {is: Status, state: available}}]

a replayed start on a free connector gets no limit in the default:
  refuses: [{purpose: TxProfile, with: Rejected}]
  steps: [boot, {default: 16}, {status: Available}, {skew: -600}, start, {limit: {a: 32, outcome: unsent}},
          {in_force: 16}, {skew: 0}, {status: Faulted}, {limit: 32}, {in_force: 32}]
