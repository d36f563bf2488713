# Chargers that want their limits in a certain way. The steps are the methods of `Script` in test_quirks.py.

amps only:
  charger: {units: Current}
  steps: [boot, {event: {is: Ready, unit: A}}, start, {limit: 10}, {profile: {unit: A, steps: [[0, 10], [240, 6]]}}]

no word on units means amps:
  charger: {units: null, top_level: null}
  steps: [boot, start, {limit: 10}, {profile: {unit: A, level: 0}}]

no word on units means watts on DC:
  admission: {dc: true}
  charger: {units: null}
  steps: [boot, {event: {is: Ready, unit: W}}, start, {limit: 10}, {profile: {unit: W}}]

watts only, in lower case:
  charger: {units: power}
  steps: [boot, {event: {is: Ready, unit: W}}, start, {limit: 10}, {profile: {steps: [[0, 6900], [240, 4140]]}}]

watts only, as a letter:
  charger: {units: " w"}
  steps: [boot, {event: {is: Ready, unit: W}}]

watts only, without saying so:
  charger: {units: null}
  refuses: [{with: Rejected, unit: A}]
  steps: [boot, {default: 0}, {learned: {unit: W}}, {event: {is: Ready, unit: W}}]

the operator's unit beats the charger's word:
  admission: {dialect: {unit: W}}
  charger: {units: Current}
  steps: [boot, start, {limit: 10}, {profile: {unit: W}}, {learned: {unit: null}}]

TxProfile not supported:
  refuses: [{with: NotSupported, purpose: TxProfile}]
  steps:
    - boot
    - default: 0
    - start
    - limit: 20
    - profile: {purpose: TxDefaultProfile, transaction: null, steps: [[0, 20], [240, 6]]}
    - learned: {purpose: TxDefaultProfile}
    - stop
    - in_force: 0

TxProfile rejected:
  refuses: [{with: Rejected, purpose: TxProfile}]
  steps: [boot, {default: 0}, start, {limit: 20}, {in_force: 20}, {advance: 60}, stop, {in_force: 0},
          {learned: {purpose: TxDefaultProfile, kind: Absolute, stack_level: 3}}]

TxProfile unanswered:
  refuses: [{with: silence, purpose: TxProfile}]
  steps: [boot, {default: 0}, start, {limit: {a: 20, outcome: unknown}}, {limit: 20}, {in_force: 20},
          {learned: {purpose: TxDefaultProfile}}]

a purpose that worked before is used at once:
  admission: {remembered: {purpose: TxDefaultProfile, stack_level: 0}}
  steps: [boot, start, {limit: 20}, {offers: 1}, {profile: {purpose: TxDefaultProfile, level: 0}}]

the operator's purpose is never abandoned:
  admission: {dialect: {purpose: TxProfile}}
  refuses: [{with: NotSupported, purpose: TxProfile}]
  steps: [boot, {default: 0}, start, {limit: {a: 20, outcome: rejected}}, {in_force: 0}]

only stack level 0:
  refuses: [{with: Rejected, level: 3}]
  steps:
    - boot
    - start
    - limit: 10
    - profile: {purpose: TxProfile, level: 0, steps: [[0, 10], [240, 6]]}
    - learned: {stack_level: 0, purpose: TxProfile}

the operator's stack level is never abandoned:
  admission: {dialect: {stack_level: 2}}
  refuses: [{with: Rejected, level: 2}]
  steps: [boot, {default: {a: 0, outcome: rejected}}, {in_force: null}]

Relative refused, and never needed:
  refuses: [{with: [PropertyConstraintViolation], kind: Relative}]
  steps: [boot, {default: 0}, start, {limit: 10}, {offers: 2}, {profile: {kind: Absolute, start_s: -60}}]

Relative refused, though it worked before:
  admission: {remembered: {kind: Relative}}
  refuses: [{with: [PropertyConstraintViolation], kind: Relative}]
  steps: [boot, {default: 0}, {learned: {kind: Absolute}}]

Relative refused, against the operator's word:
  admission: {dialect: {kind: Relative}}
  refuses: [{with: [PropertyConstraintViolation], kind: Relative}]
  steps: [boot, start, {limit: {a: 10, outcome: rejected}}]

Absolute refused:
  refuses: [{with: Rejected, kind: Absolute}]
  steps:
    - boot
    - default: 0
    - start
    - advance: 100
    - limit: 10
    - profile: {kind: Relative, start_s: null, steps: [[0, 10], [280, 6]]}

a default only on connector 0:
  refuses: [{with: Rejected, purpose: TxDefaultProfile, connector: 1}]
  steps: [boot, {default: 0}, {profile: {connector: 0}}, start, {limit: 10}, {profile: {connector: 1}}]

a zero default rejected:
  refuses: [{with: Rejected, purpose: TxDefaultProfile, steps: [[0, 0]]}]
  steps: [boot, {default: {a: 0, outcome: rejected}}, {default: 6}, {learned: {unit: A, stack_level: 3}}]

a leftover station maximum:
  leftovers: [{purpose: MaxProfile, connector: 0, level: 0, a: 9}]
  steps: [boot, {default: 6}, start, {limit: 20}, {in_force: 20}]

a leftover default on a level that the charger does not admit to:
  charger: {top_level: null}
  leftovers: [{purpose: TxDefaultProfile, connector: 0, level: 4, a: 32}]
  steps: [boot, {default: 0}, {in_force: 0}]

a leftover TxProfile on a transaction that we adopt:
  charger: {top_level: null}
  leftovers: [{purpose: TxProfile, connector: 1, level: 2, a: 32}]
  steps: [boot, {default: 0}, {limit: 10}, {in_force: 10}]

a leftover TxProfile where the operator chose default profiles:
  admission: {dialect: {purpose: TxDefaultProfile}}
  leftovers: [{purpose: TxProfile, connector: 1, level: 0, a: 32}]
  steps: [boot, {default: 0}, {limit: 10}, {in_force: 10}]
