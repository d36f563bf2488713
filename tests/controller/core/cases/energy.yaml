# What a three-phase charger of 16 A with two connectors says, and the sessions that must come of it.
# A message is [seconds, kind, register in Wh], then any of: id (7), connector (1), power_w, lasted_s.
# A session is [kWh, estimated], then the number of samples set aside.

B1, a spike:
  says: [[0, start, 10000], [10, sample, 10010], [20, sample, 65535], [30, sample, 10030], [40, sample, 10040],
         [50, stop, 10050]]
  sessions: [[0.05, false, 1]]

B1, a spike while the session runs:
  says: [[0, start, 10000], [10, sample, 10010], [20, sample, 65535]]
  sessions: [[0.01, false, 1]]

B1, a start of 0 and one sample of the lifetime total:
  says: [[0, start, 0], [10, sample, 1500000], [30, stop, 70]]
  sessions: [[0.07, false, 1]]

B1, all samples on the lifetime counter:
  says: [[0, start, 0], [600, sample, 1501000], [1200, sample, 1502000], [1800, sample, 1503000], [2400, stop, 4000]]
  sessions: [[4, false, 1]]

B1, a start of 0, and the rest on the lifetime counter:
  says: [[0, start, 0], [10, sample, 1500000], [600, sample, 1501000], [1200, stop, 1502000]]
  sessions: [[2, true, 1]]

a spike in the stop that a long night would have had room for:
  says: [[0, start, 10000], [3600, sample, 20000], [7200, sample, 22000], [30000, sample, 22000], [30010, stop, 65535]]
  sessions: [[12, true, 0]]

a spike after a long silence is taken back:
  says: [[0, start, 10000], [10, sample, 10010], [30000, sample, 65535], [30010, sample, 12000], [30020, sample, 12010]]
  sessions: [[2.01, false, 0]]

a zero stands for no value:
  says: [[0, start, 500000], [60, sample, 0], [120, sample, 0], [180, sample, 0], [240, stop, 500600]]
  sessions: [[0.6, false, 3]]

a reset:
  says: [[0, start, 0], [1800, sample, 5000], [3600, sample, 10000], [3610, sample, 20], [5400, sample, 5000],
         [7200, stop, 10000]]
  sessions: [[19.98, true, 0]]

samples in kWh that are labelled Wh:
  says: [[0, start, 250000], [600, sample, 251.5], [1200, sample, 253], [1800, stop, 254500]]
  sessions: [[4.5, false, 1]]

the same while the session runs:
  says: [[0, start, 250000], [600, sample, 251.5], [1200, sample, 253]]
  sessions: [[3, true, 1]]

everything in kWh, which only the power gives away:
  says: [[0, start, 250], [0, sample, 250, {power_w: 6000}], [600, sample, 251, {power_w: 6000}],
         [1200, sample, 252, {power_w: 6000}], [1200, stop, 252]]
  sessions: [[2, true, 0]]

samples in Wh that are labelled kWh:
  says: [[0, start, 250000], [600, sample, 251500000], [1200, sample, 253000000]]
  sessions: [[3, false, 0]]

a register that counts whole kWh:
  says: [[0, start, 250000], [300, sample, 250000], [310, sample, 251000], [630, sample, 251000],
         [640, sample, 252000], [700, stop, 252000]]
  sessions: [[2, false, 0]]

a meter that is read once a minute:
  says: [[0, start, 4001], [30, sample, 4001], [59, sample, 4001], [60, sample, 4184], [90, sample, 4184],
         [119, sample, 4184], [120, sample, 4367], [179, sample, 4367], [180, stop, 4550]]
  sessions: [[0.549, false, 0]]

no samples:
  says: [[0, start, 10000], [3600, stop, 21000]]
  sessions: [[11, false, 0]]

more than the charger can deliver, and nothing else to go by:
  says: [[0, start, 10000], [3600, stop, 65535]]
  sessions: [[0, true, 0]]

power alone:
  says: [[0, start, null], [0, sample, null, {power_w: 6000}], [600, sample, null, {power_w: 6000}], [600, stop, null]]
  sessions: [[1, true, 0]]

a power that no charger has:
  says: [[0, start, null], [10, sample, null, {power_w: 6553500}], [20, sample, null, {power_w: 0}]]
  sessions: [[0, false, 1]]

a stop with no register:
  says: [[0, start, 1000], [600, sample, 2000], [900, stop, null]]
  sessions: [[1, true, 0]]

a start that was never seen:
  says: [[600, sample, 2000], [1200, sample, 3000], [1200, stop, 3000]]
  sessions: [[1, true, 0]]

a replay from a charger whose clock was never set:
  says: [[0, start, 1000], [0, stop, 12000, {lasted_s: 7200}]]
  sessions: [[11, false, 0]]

a stop that could not be dated, and has its start's time:
  says: [[0, start, 1000], [9000, later, null], [1, stop, 12000]]
  sessions: [[11, true, 0]]

the same after some samples:
  says: [[0, start, 1000], [60, sample, 1100], [120, sample, 1200], [9000, later, null], [1, stop, 12000]]
  sessions: [[11, true, 0]]

the same, with more than could have flowed until it was heard:
  says: [[0, start, 1000], [60, sample, 1100], [120, sample, 1200], [900, later, null], [1, stop, 12000]]
  sessions: [[0.2, true, 0]]

the same, though a later sample bears its register out:
  says: [[0, start, 1000], [60, sample, 1100], [9000, sample, 12000], [1, stop, 12000]]
  sessions: [[11, true, 0]]

a session that really ended at once, and is heard of later:
  says: [[0, start, 1000], [9000, later, null], [1, stop, 1001]]
  sessions: [[0.001, false, 0]]

a register that freezes halfway:
  says: [[0, start, 1000], [1, sample, 1001, {power_w: 8000}], [900, sample, 3000, {power_w: 8000}],
         [1800, sample, 5000, {power_w: 8000}], [2700, sample, 7000, {power_w: 8000}],
         [3600, sample, 7000, {power_w: 8000}], [4500, sample, 7000, {power_w: 8000}], [4500, stop, 7000]]
  sessions: [[9.9989, true, 0]]

one that lags, and catches up at the stop, is not counted twice:
  says: [[0, start, 1000], [1, sample, 1001, {power_w: 8000}], [900, sample, 3000, {power_w: 8000}],
         [1800, sample, 3000, {power_w: 8000}], [1800, stop, 5000]]
  sessions: [[4, true, 0]]

power on one side of a long gap does not gainsay the registers:
  says: [[0, start, 1000], [60, sample, 1150, {power_w: 11000}], [1800, sample, 1300, {power_w: 0}], [1800, stop, 1300]]
  sessions: [[0.3, false, 0]]

B6, the stop says transaction 0:
  says: [[0, start, 1000], [60, sample, 1100, {id: null}], [120, stop, 1200, {id: "0", connector: null}],
         [120, stop, 1200, {id: "0", connector: null}]]
  sessions: [[0.2, false, 0]]

B6, with a car on each connector:
  says: [[0, start, 1000], [1, start, 90000, {id: "8", connector: 2}], [120, stop, 1200, {id: "0", connector: null}],
         [180, stop, 90300, {id: "-1", connector: null}]]
  sessions: [[0.2, false, 0], [0.3, false, 0]]

B7, an id is used again:
  says: [[0, start, 1000], [600, stop, 2000], [900, start, 2000], [1200, sample, 2500]]
  sessions: [[1, false, 0], [0.5, false, 0]]

B7, and the first stop was lost:
  says: [[0, start, 0], [600, sample, 1000], [900, start, 0], [1200, sample, 500], [1500, stop, 700]]
  sessions: [[1, true, 0], [0.7, false, 0]]

B7, and the first transaction is then replayed:
  says: [[0, start, 1000], [600, stop, 2000], [900, start, 2000], [0, start, 1000], [300, sample, 1500],
         [600, stop, 2000], [1200, sample, 2500]]
  sessions: [[1, false, 0], [0.5, false, 0]]

A car that has waited begins just before a sample, whose one Wh is no kWh:
  says: [[0, start, 5000], [60, sample, 5000, {power_w: 0}], [120, sample, 5000, {power_w: 0}],
         [180, sample, 5000, {power_w: 0}], [300, sample, 5001, {power_w: 10800}],
         [360, sample, 5181, {power_w: 10800}], [420, sample, 5361, {power_w: 10800}], [480, stop, 5541]]
  sessions: [[0.541, false, 0]]

The same, and the session is still running:
  says: [[0, start, 5000], [60, sample, 5000, {power_w: 0}], [120, sample, 5000, {power_w: 0}],
         [180, sample, 5000, {power_w: 0}], [300, sample, 5001, {power_w: 10800}],
         [360, sample, 5181, {power_w: 10800}], [420, sample, 5361, {power_w: 10800}]]
  sessions: [[0.361, false, 0]]

A register creeps up on standby before the car begins, and there is no power to tell its unit:
  says: [[0, start, 0], [60, sample, 0], [120, sample, 0], [180, sample, 0], [240, sample, 1], [300, sample, 2],
         [360, sample, 3], [420, sample, 183], [480, sample, 363], [540, stop, 543]]
  sessions: [[0.543, false, 0]]

A car takes a little, stands for two days and takes a little more, all of it in Wh:
  says: [[0, start, 0], [10, sample, 20], [20, sample, 40], [30, sample, 60], [40, sample, 80], [50, sample, 100],
         [172800, sample, 100], [172810, sample, 120], [172820, sample, 140], [172830, sample, 160],
         [172840, stop, 180]]
  sessions: [[0.18, false, 0]]

A register creeps up for two days, and the car then takes a little:
  says: [[0, start, 0], [60, sample, 0], [120, sample, 0], [180, sample, 1], [172800, sample, 2], [172810, sample, 22],
         [172820, sample, 42], [172830, sample, 62], [172840, stop, 82]]
  sessions: [[0.082, false, 0]]
