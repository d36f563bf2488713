"""A site that shares no code with the core: chargers on an unreliable network, a second at a time."""

import dataclasses
import math
from collections import deque

from ocpp_gateway import events
from ocpp_gateway.commands import RequestReading, SetDefault, SetLimit

VOLTS = 400 / math.sqrt(3)
SLOWEST_CAR_S = 3
SLOWEST_CALL_S = 2
CALL_TIMEOUT_S = 6
READING_EVERY_S = 5
CAPACITY_KWH = 2.0  # small, so that minutes of discharge reach the floor
EFFICIENCY = 0.92


@dataclasses.dataclass
class Car:
    transaction: str
    phase_count: int
    max_a: float
    delay_s: int
    soc: float
    told_soc: bool
    consents: bool
    departure_s: float
    energy_kwh: float
    import_wh: float = 0.0
    export_wh: float = 0.0
    ignores_a: float = 0.0  # what it draws, whatever it is told
    lent: bool = False


class Charger:
    def __init__(self, config, chance):
        self.config, self.id, self._chance = config, config.id, chance
        self.online = False
        self.deaf = False
        self.default_a = config.max_a
        self.periods = ()
        self.clock_error_s = chance.uniform(-1, 1)
        self.car = None
        self.draw_a = 0.0
        self.outbox = []
        self._calls = deque()
        self._answers = []
        self._offered_a = deque([0.0] * (SLOWEST_CAR_S + 1), maxlen=SLOWEST_CAR_S + 1)

    @property
    def busy(self):
        return bool(self._calls or self._answers)

    def limit_a(self, now_s):
        if not self.periods:
            return self.default_a
        begun = [p for p in self.periods if p.start_s <= now_s + self.clock_error_s]
        return (begun or self.periods[:1])[-1].limit_a

    def phases_a(self):
        return dict.fromkeys(self.config.terminals[: self.car.phase_count], self.draw_a) if self.car else {}

    def connect(self, booted=False):
        self.online = True
        queued, self.outbox = self.outbox, [events.Connected(self.id, "2.1")]
        self.outbox += [events.Booted(self.id)] * booted + queued
        self.outbox.append(events.Ready(self.id, "A", takes_discharge=True))

    def disconnect(self, now_s):
        """Returns what the controller hears of it. A call on its way may or may not have arrived."""
        self.online = False
        lost = [command for _, command in self._calls]
        if lost and self._chance.random() < 0.5:
            self._apply(lost[0])
        serials = [answer.serial for _, answer in self._answers] + [command.serial for command in lost]
        self._calls.clear()
        self._answers.clear()
        return [
            *(events.Answered(self.id, serial, "unknown") for serial in serials),
            events.Disconnected(self.id),
        ]

    def lose_profiles(self):
        self.default_a, self.periods = self.config.max_a, ()

    def plug(self, car, now_s):
        self.car, self.periods = car, ()
        self._offered_a.extend([0.0] * len(self._offered_a))
        self.outbox.append(events.Started(self.id, 1, car.transaction, now_s, None, 0.0, 0.0))

    def unplug(self, now_s):
        car, self.car, self.periods, self.draw_a = self.car, None, (), 0.0
        self.outbox.append(
            events.Stopped(self.id, 1, car.transaction, now_s, car.import_wh, car.export_wh, "Local")
        )

    def receive(self, command, now_s):
        if isinstance(command, RequestReading):
            self._report(now_s)
        elif isinstance(command, SetLimit | SetDefault):
            self._calls.append((now_s + self._chance.randint(0, SLOWEST_CALL_S), command))

    def tick(self, now_s):
        while self._calls and self._calls[0][0] <= now_s:
            command = self._calls.popleft()[1]
            outcome, answer_s = "accepted", now_s
            if self.deaf:
                outcome = self._chance.choice(("unknown", "unknown", "rejected"))
                answer_s += CALL_TIMEOUT_S * (outcome == "unknown")
            if outcome == "accepted" or (outcome == "unknown" and self._chance.random() < 0.5):
                outcome = outcome if self._apply(command) else "rejected"
            self._answers.append((answer_s, events.Answered(self.id, command.serial, outcome)))
        while self._answers and self._answers[0][0] <= now_s:
            self.outbox.append(self._answers.pop(0)[1])
        if car := self.car:
            self._offered_a.append(self.limit_a(now_s))
            offered_a = self._offered_a[-1 - car.delay_s]
            self.draw_a = max(-car.max_a, min(offered_a, car.max_a))
            self.draw_a = max(self.draw_a, car.ignores_a) if car.ignores_a else self.draw_a
            energy_wh = self.draw_a * car.phase_count * VOLTS / 3600
            car.import_wh += max(energy_wh, 0)
            car.export_wh += max(-energy_wh, 0)
            car.soc += energy_wh * (EFFICIENCY if energy_wh > 0 else 1 / EFFICIENCY) / 1000 / CAPACITY_KWH
            car.lent |= energy_wh < 0
            if now_s % READING_EVERY_S == 0:
                self._report(now_s)

    def _apply(self, command):
        if isinstance(command, SetDefault):
            self.default_a = command.limit_a
        elif self.car and self.car.transaction == command.transaction_id:
            self.periods = command.periods
        else:
            return False
        return True

    def _report(self, now_s):
        if (car := self.car) and self.online:
            currents_a = tuple(self.draw_a * (terminal < car.phase_count) for terminal in range(3))
            registers = {"import_wh": car.import_wh, "export_wh": car.export_wh}
            soc = min(car.soc, 1.0) if car.told_soc else None
            self.outbox.append(
                events.Reading(self.id, 1, car.transaction, now_s, True, currents_a, soc=soc, **registers)
            )
