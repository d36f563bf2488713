"""One connector: its session, the leases on it, and what it may be drawing."""

import math

from controller.core.state.car import IDLE_A, Car
from controller.core.state.charger import Charger
from controller.core.state.draw import Draw
from controller.core.state.leases import Lease, LeaseBook, Span, Step
from controller.core.state.readings import active_currents_a, on_terminals
from controller.core.state.session import Session
from controller.site.schema import ControlConfig
from ocpp_gateway.commands import Period
from ocpp_gateway.events import Outcome, Reading, State

PATIENCE_S = 3.0  # after this long without an answer, the others make room for a connector's old limit
RETRY_LIMIT_S = (2.0, 60.0)
READING_LIFE_S = 150.0


class Outlet:
    def __init__(self, charger: Charger, connector: int, control: ControlConfig) -> None:
        self.charger = charger
        self.config = charger.config
        self.connector = connector
        self.control = control
        self.terminals = charger.terminals
        self.floor_a = min(self.config.floor_a, charger.rated_a)
        self.fallback_a = 0.0
        self.parked_until_s = -math.inf  # its car wants nothing before then
        self.state: State | None = None
        self.state_s = -math.inf
        self.session: Session | None = None
        self.car = Car(self.terminals)
        self.book = LeaseBook(Lease.assumed(0.0))
        self.active = Draw(self.terminals, control.response_s)
        self.reactive = Draw(self.terminals, control.response_s)
        self.sent_s = -math.inf
        self.eased_s = -math.inf  # when a current was last moved towards zero
        self.unanswered_s = math.inf  # since when a command has been waiting
        self.untold = False  # since it last connected
        self.failures = 0
        self.refused_a: float | None = None
        self.retry_s = -math.inf
        self.ask_reading_s = math.inf
        self.steady_until_s = -math.inf  # until then, time alone changes nothing about the draw
        self._reading_life_s = max(READING_LIFE_S, 2.5 * control.reading_interval_s)

    @property
    def _draws(self) -> tuple[Draw, ...]:
        return (self.active, self.reactive) if self.config.reactive_kvar else (self.active,)

    @property
    def limit_a(self) -> float:
        return self.active.limit_a

    @property
    def kw_per_a(self) -> float:
        """On the grid side."""
        return self.charger.voltage_v * self.car.used / 1000

    @property
    def least_a(self) -> float:
        """The smallest limit that is sure to charge."""
        if self.charger.in_watts and self.car.phase_count is None:
            # Enough watts for a car on every phase are several times the current for a car on one.
            return min(self.floor_a * self.terminals, self.charger.rated_a)
        return self.floor_a

    @property
    def harmless_a(self) -> float:
        """The most that it can be told without drawing more than it does."""
        if self.book.latest.serial or self.session is None or self.session.granted_a is None:
            return max(self.limit_a, 0.0)
        # Its limit is only assumed: the last one that it was given, unless that has run out.
        return max(min(self.session.granted_a[1], self.fallback_a), self.active.drawn_a or 0.0)

    @property
    def commandable(self) -> bool:
        return self.session is not None and self.charger.ready is not None

    @property
    def at_rest(self) -> bool:
        """Nothing flows, and nothing can before we are told."""
        idle = self.session is None and self.state != "charging" and self.charger.idle_limit_a == 0
        return (
            idle and self.active.unshown_a == (0, 0) and self.active.due_s == self.reactive.due_s == math.inf
        )

    def lapse_a(self, now_s: float) -> float:
        """What its leases end on. A full car is left at 0 A for good, which needs no renewal."""
        return 0.0 if now_s < self.parked_until_s else self.fallback_a

    def parked(self, now_s: float) -> bool:
        """Its car is full, nothing flows, and nothing can."""
        if now_s >= self.parked_until_s or self.unanswered_s < math.inf or not self.responsive(now_s):
            return False
        lease, draw = self.book.latest, self.active
        at_zero = self.book.certain and not self.untold and len(lease.steps) == 1 and draw.limit_a == 0
        return at_zero and draw.unshown_a == (0, 0) and draw.due_s == self.ask_reading_s == math.inf

    def in_doubt(self, now_s: float) -> bool:
        """Whether a reading would tell us something: the last one does not show the limit, or the state."""
        if self.session is None:
            return self.state == "charging"
        if self.state_s > self.active.measured_s and self.surprised_by(self.state):
            return True
        unsure = (d.low_a != d.high_a or d.unshown_a[0] != d.unshown_a[1] for d in self._draws)
        return any(unsure) and self.active.measured_s < now_s

    def surprised_by(self, state: State | None) -> bool:
        expected = max(self.active.goal_a) >= IDLE_A
        return (state == "charging" and not expected) or (state == "suspended_ev" and expected)

    def responsive(self, now_s: float) -> bool:
        return self.commandable and not self.failures and now_s < self.unanswered_s + PATIENCE_S

    def begin(self, session: Session, inherited: list[Lease], now_s: float) -> None:
        self.session = session
        self.car = Car(self.terminals, self.terminals if self.config.dc else None)
        self.book = LeaseBook(*inherited)
        self._reset_commands()
        self.refresh(now_s)
        self.active.forget(self.car.used)

    def end(self, now_s: float) -> None:
        self.session = None
        self.book = LeaseBook(Lease.assumed(0.0))
        self.car = Car(self.terminals)
        self._reset_commands()
        self.refresh(now_s)
        for draw in (self.active, self.reactive):
            draw.forget(0)
            draw.unshown_a = (0.0, 0.0)

    def reconnect(self, now_s: float) -> None:
        """It may have lost its profile while it was away, so it gets that again."""
        self.failures, self.refused_a, self.retry_s = 0, None, -math.inf
        self.ask_reading_s, self.untold = now_s, True

    def send(self, lease: Lease, now_s: float) -> None:
        moves_a = zip(lease.steps[0][1:], (self.limit_a, self.reactive.limit_a), strict=True)
        if self.book.latest.serial and any(old_a * (new_a - old_a) < 0 for new_a, old_a in moves_a):
            self.eased_s = now_s
        self.book.forget_lapsed(now_s, self.charger.skew_s)
        self.book.add(lease)
        self.sent_s, self.unanswered_s, self.untold = now_s, min(self.unanswered_s, now_s), False
        self.refresh(now_s)

    def answer(self, serial: int, outcome: Outcome, now_s: float) -> None:
        newest = self.book.latest
        if outcome == "accepted":
            self.book.accept(serial)
            self.failures, self.refused_a = 0, None
        elif outcome != "unknown":
            self.book.withdraw(serial)
        if newest.serial == serial:
            self.unanswered_s = math.inf
            if outcome != "accepted":
                self.refused_a = newest.steps[0].limit_a
                self.failures += 1
                self.retry_s = now_s + min(RETRY_LIMIT_S[0] * 2 ** min(self.failures, 9), RETRY_LIMIT_S[1])
        self.refresh(now_s)

    def refresh(self, now_s: float) -> None:
        """Bring the draw up to date with the leases and the time."""
        step = self.book.latest.during(now_s, now_s)[0]
        if (step.limit_a == 0) != (self.limit_a == 0):
            self.car.switched_s = now_s
        span = self.book.span(now_s, now_s, self.charger.skew_s)
        self.steady_until_s = self.book.next_change_s(now_s, self.charger.skew_s)
        for i, draw in enumerate(self._draws):
            low_a, high_a = span[2 * i : 2 * i + 2]
            draw.limit(step.reactive_a if i else step.limit_a, self.car.used, 0.0 if i else self.car.stuck_a)
            draw.allow(low_a, high_a)
            if low_a == high_a and draw.settled_s == math.inf:
                draw.confirm(now_s)
                self.ask_reading_s = now_s + self.control.response_s / 4
            draw.advance(now_s)
            if draw.measured_s > -math.inf:
                stale_s = draw.measured_s + self._reading_life_s
                if self.charger.version is None or now_s >= stale_s:
                    draw.forget(self.car.used)
                else:
                    self.steady_until_s = min(self.steady_until_s, stale_s)
            if draw.due_s < math.inf or draw.settled_s == math.inf:
                self.steady_until_s = now_s

    def witness(self, meters_heard_s: float, now_s: float) -> bool:
        """Where a connector sends no currents, only time and the meters can show that it has let go.

        True while it is waiting for the meters.
        """
        waiting = False
        for i, draw in enumerate(self._draws):
            if draw.drawn_a is None:
                span = self.book.span(now_s, now_s, self.charger.skew_s)
                seen_a = [0.0, *span[2 * i : 2 * i + 2], *(a for a in draw.measured_a if a is not None)]
                if meters_heard_s >= draw.settled_s:
                    draw.unshown_a = (min(seen_a), max(seen_a))
                waiting |= draw.unshown_a != (min(seen_a), max(seen_a)) and now_s >= draw.settled_s
        return waiting

    def still_idle(self, reading: Reading, now_s: float) -> bool:
        """Takes a reading that only confirms a full car. On most sites, most readings are such."""
        draw = self.active
        if draw.drawn_a != 0 or reading.current_a != draw.measured_a or draw.high_a[0] != 0:
            return False
        idle = self.car.idle and now_s < self.steady_until_s and not self.config.reactive_kvar
        if idle or (now_s < self.parked_until_s and draw.unshown_a == (0, 0)):
            draw.measured_s = now_s
            return True
        return False

    def measure(self, reading: Reading, now_s: float) -> None:
        limit_a = max(self.active.highest_limit_a, -self.active.lowest_limit_a, self.floor_a)
        reactive_a = self.reactive.limit_a
        if reading.reactive_var is not None and self.config.reactive_kvar:
            reactive_a = reading.reactive_var / 1000 / self.kw_per_a
            self.reactive.measure(on_terminals(reactive_a, self.car.used), self.car.used, now_s)
        currents_a = active_currents_a(reading, self.charger, self.car.phase_count, limit_a, reactive_a)
        if currents_a is not None:
            self.car.see_phases(currents_a, now_s)
            self.active.measure(currents_a, self.car.used, now_s)
            if self.active.drawn_a is not None and self.session is not None:
                limits_a = (self.active.lowest_limit_a, self.active.highest_limit_a)
                self.car.see_draw(self.active.drawn_a, *limits_a, now_s)
        self.refresh(now_s)

    def budget(self, now_s: float, until_s: float) -> Span:
        """Everything that the connector may draw from now until the limits given now run out."""
        book, skew_s = self.book, self.charger.skew_s
        low_a, high_a, reactive_low_a, reactive_high_a = book.span(now_s, until_s, skew_s)
        if 0 <= low_a < self.active.limit_a and self.responsive(now_s):
            # Its lease will be renewed; and were it not, a lapse is no worse than the car stopping by itself.
            low_a = book.span(now_s, now_s, skew_s).low_a
        if (
            self.session is None
            and self.state == "charging"
            and now_s > self.state_s + self.control.response_s
        ):
            high_a = self.charger.rated_a  # a transaction that we have not heard of
        elif not self.commandable:
            high_a = max(high_a, self.charger.idle_limit_a)  # another car may plug in unseen
        return Span(
            min(low_a, self.active.unshown_a[0]),
            max(high_a + self.car.excess_a, self.active.unshown_a[1], self.car.stuck_a or -math.inf),
            min(reactive_low_a, self.reactive.unshown_a[0]),
            max(reactive_high_a, self.reactive.unshown_a[1]),
        )

    def next_change_s(self, now_s: float) -> float:
        times_s = [self.active.due_s, self.reactive.due_s, self.retry_s]
        if not self.responsive(now_s):
            times_s.append(self.book.next_change_s(now_s, self.charger.skew_s))
        if self.session is None and self.state == "charging":
            times_s.append(self.state_s + self.control.response_s + 1)
        return min([time_s for time_s in times_s if time_s > now_s], default=math.inf)

    def period(self, step: Step) -> Period:
        start_s, limit_a, reactive_a = step
        ratio = self.config.output_ratio
        # Watts are shared among the phases that the car uses: until those are known, count on one.
        count = self.car.phase_count or (self.terminals if limit_a >= self.charger.rated_a else 1)
        limit_w = limit_a * self.charger.voltage_v * count * (ratio if limit_a > 0 else 1 / ratio)
        return Period(start_s, limit_a, limit_w, reactive_a * self.kw_per_a * 1000)

    def _reset_commands(self) -> None:
        self.sent_s = self.eased_s = self.parked_until_s = -math.inf
        self.unanswered_s = math.inf
        self.reconnect(math.inf)
