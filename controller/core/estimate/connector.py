"""One connector: its session, the leases on it, and what it may be drawing."""

import math

from controller.core.estimate.car import START_GRACE_S, STEADY_S, CarEstimator
from controller.core.estimate.charger import ChargerState
from controller.core.estimate.draw import Draw
from controller.core.estimate.lease_book import LeaseBook
from controller.core.estimate.lone_current import LoneCurrent
from controller.core.estimate.reactive import ReactiveDraw
from controller.core.estimate.readings import active_currents_a, lacks_reactive
from controller.core.estimate.shares import PhaseShares, Shares
from controller.core.estimate.values import IDLE_A, Bias, EvState, first_after
from controller.core.leases import Lease, Setpoint
from controller.core.state.session import Session
from controller.site.schema import ControlConfig
from ocpp_gateway.events import UNREPORTED, Cause, Outcome, Reading, State, Terminals

READING_LIFE_S = 150.0
SLOWEST_RAMP_A_PER_S = 0.2
CHARGED_KWH = 1.0  # a car that stops after this much is full, and before it is waiting


class Connector:
    """Owns all that is known of one connector, and promises that its true draw lies within `reserved_a`.

    That holds for a car that obeys within `response_s`. One that does not is found out by its next reading.
    """

    def __init__(self, id: int, charger: ChargerState, number: int, control: ControlConfig) -> None:
        self.id, self.number, self.charger = id, number, charger
        self._take_settings(control)
        self.fallback_a = 0.0
        self.status: State | None = None
        self.status_s = -math.inf
        self.interrupted: Session | None = None  # the last one, if our 0 A ended it
        self.same_car = False  # that session's car cannot have been swapped unseen
        self.stopped: Session | None = None  # the last one, if somebody ended it and its car is still here
        self.vacated_s = -math.inf  # when a session last ended here, or a car left
        self.last_refused = False  # the last session that ended here, by its back end
        self.active, self.reactive = Draw(control.response_s), ReactiveDraw(control.response_s)
        self.shares = PhaseShares()
        self.steady_until_s = -math.inf  # until then, time alone changes nothing here
        self._reset(None, CarEstimator(charger.terminals, self.floor_a), [Lease.assumed(0.0)])

    def _take_settings(self, control: ControlConfig) -> None:
        self.config, self.control = self.charger.config, control
        self.floor_a = min(self.config.in_steps(self.config.floor_a, up=True), self.charger.rated_a)
        self.reading_life_s = max(READING_LIFE_S, 2.5 * control.reading_interval_s)

    def _reset(self, session: Session | None, car: CarEstimator, leases: list[Lease]) -> None:
        self.session, self.car, self.book = session, car, LeaseBook(leases)
        self.measured_a: Terminals = UNREPORTED
        self.lone_current = LoneCurrent(self.charger.terminals, self.charger.voltage_v, self.charger.rated_a)
        self.setpoint = Setpoint(0.0)
        self.cap_a = math.inf  # the highest limit that its back end's profiles allow now
        # Where its limit is only assumed: what that is if its charger has forgotten nothing.
        self._kept_a, self._begun_with_a = 0.0, self.charger.lasting_default_a
        if session is not None and session.granted_a is not None:
            self._begun_with_a = min(session.granted_a[1], session.fallback_a)  # it may have run out
        self.resumed = self.running = self.has_drawn = False
        self.switched_s = self.discharge_refused_s = -math.inf
        self.poll_s, self.polled_s = math.inf, -math.inf  # when to ask for a reading, and when it last was
        # Since when an offer has stood that the car has yet to refuse. Minus infinity once it has taken it.
        self.offered_s = math.inf
        self._trusted_a = 0.0  # with no readings, what it has had the time to reach
        self.reactive.short_s = -math.inf

    def begin(self, session: Session, leases: list[Lease], phases: int | None, now_s: float) -> None:
        """`phases` is what the car is taken to use until it shows otherwise."""
        terminals, dc = self.charger.terminals, self.config.dc
        known = terminals if dc else session.phases and min(session.phases, terminals)
        self._reset(session, CarEstimator(terminals, self.floor_a, known), leases)
        self.car.bias = Bias(self.floor_a) if dc else self.car.bias
        self.switched_s = session.started_s if session.charged_kwh else -math.inf
        self.active.forget()
        self.assume_phases(phases, now_s)
        self.active.backdate(session.started_s, now_s)  # a late sample may be from before a restart

    def assume_phases(self, phases: int | None, now_s: float) -> None:
        if phases and not self.car.phases_shown:
            self.car.phases = min(phases, self.car.terminals)
        self.shares.update(self.car, self.measured_a, self.active.measured_a, self.charger.rated_a, now_s)
        self.refresh(now_s)

    def lose_profile(self, now_s: float) -> None:
        self.book.leases.append(Lease.assumed(self.charger.rated_a))
        self.resumed = False
        self.refresh(now_s)

    def end(self, now_s: float) -> None:
        self._reset(None, CarEstimator(self.charger.terminals, self.floor_a), [Lease.assumed(0.0)])
        self.status_s = now_s  # a status of `charging` is the old session's, until it has had time to change
        for draw in (self.active, self.reactive):
            draw.stop(now_s)
        self.refresh(now_s)

    def await_restart(self, now_s: float) -> None:
        """Its transaction is over, but its car keeps its place among those that want current."""
        self.book, self.resumed = LeaseBook([Lease.assumed(0.0)]), False
        for draw in (self.active, self.reactive):
            draw.stop(now_s)
        self.refresh(now_s)

    @property
    def awaits_restart(self) -> bool:
        return self.session is not None and self.session is self.interrupted

    @property
    def plugged_in(self) -> bool:
        return self.status in ("occupied", "suspended_ev", "suspended_evse", "finishing")

    @property
    def unstarted(self) -> bool:
        """A car is waiting for a transaction, or on OCPP 2.x in one that has yet to be authorised."""
        if (session := self.session) is not None:
            return self.status == "occupied" and session.id_tag is None and not session.charged_kwh
        waiting = self.interrupted is not None or self.status == "occupied"
        return self.plugged_in and waiting and self.stopped is None

    @property
    def defiant(self) -> bool:
        """It draws more than it is told to, or cannot be told."""
        if self.charger.lacks("smart_charging"):
            return self.commandable and self.status != "suspended_ev" and self.active.measured_a != 0
        return self.commandable and self.car.stuck_a > self.active.followed_a[1]

    @property
    def lasting_a(self) -> float:
        """What its car is left with, without us."""
        latest = self.book.latest
        known = self.control.auto_lease and (latest.serial or self.resumed)
        return latest.lasting_a if known else self.fallback_a

    @property
    def may_discharge(self) -> bool:
        stated = self.session.need.v2g if self.session else None
        return self.config.v2g if stated is None else stated

    @property
    def kw_per_a(self) -> float:
        """On the grid side."""
        return self.charger.voltage_v * (self.car.phases or self.car.terminals) / 1000

    @property
    def phases_in_doubt(self) -> bool:
        """Whether its car is kept at its minimum until a reading shows them.

        Watts for three phases are three times the current on one, at a charger that shares them among those
        in use whatever it is told.
        """
        return not self.car.phases_shown and (self.car.phases is not None or self.charger.in_watts)

    @property
    def goal_a(self) -> float:
        """What it may draw once it has followed its present limit."""
        goal_a = self.car.bias.draw_a(self.setpoint.current_a)
        return max(goal_a, self.car.stuck_a) if self.car.stuck_a else goal_a

    @property
    def drawing_a(self) -> float:
        """The best guess at what flows: the last reading, unless the limit has moved since."""
        active = self.active
        if active.measured_a is not None and (self.car.steady or self.car.state is not EvState.FOLLOWING):
            return active.measured_a
        return 0.0 if self.car.idle else min(self.goal_a, self.car.own_max_a)

    @property
    def commandable(self) -> bool:
        return self.session is not None and self.charger.ready is not None

    @property
    def at_rest(self) -> bool:
        """Nothing flows, and nothing can before we hear of it or allow it."""
        if (
            self.active.spans_a[-1] != (0, 0, 0)
            or self.active.unmeasured_a != (0, 0)
            or self.setpoint.reactive_a
        ):
            return False
        if self.session is None:
            return self.status != "charging" and self.charger.idle_limit_a == 0
        return self.commandable and self.book.lasting

    @property
    def harmless_a(self) -> float:
        """The highest limit that is no rise. One that is only assumed may be far above its true one."""
        if self.book.latest.serial or self.session is None:
            return max(self.setpoint.current_a, 0.0)
        drawn_a = self.active.measured_a or 0.0
        shown_a = max(self.car.bias.limit_a(drawn_a), drawn_a, self.floor_a) if drawn_a >= IDLE_A else 0.0
        return max(self._kept_a, shown_a)

    def responsive(self, now_s: float) -> bool:
        return self.commandable and self.book.answers(now_s)

    def send(self, lease: Lease, now_s: float, can_wait: bool = False) -> None:
        if self.charger.in_watts and lease.granted.phases != self.setpoint.phases:
            self.car.stuck_a = 0.0  # it may only have had the watts of three phases on one
        self.book.send(lease, now_s, can_wait)
        self.resumed = False
        self.refresh(now_s)

    def answer(self, serial: int, outcome: Outcome, cause: Cause, now_s: float) -> None:
        self.book.answer(serial, outcome, cause, now_s)
        self.refresh(now_s)

    def poll(self, now_s: float) -> bool:
        """Whether to ask for a reading now. If none comes, once more when the car has had its time."""
        if now_s < self.poll_s or self.charger.ready is None:
            return False
        settled_s = max(self.active.settled_s, self.reactive.settled_s)
        self.poll_s, self.polled_s = settled_s if now_s < settled_s else math.inf, now_s
        return True

    def reconfigure(self, control: ControlConfig, now_s: float) -> None:
        """After a reload that has changed its charger, or `control`. Its leases stand."""
        former, book = self.config, self.book
        self._take_settings(control)
        self.active.response_s = self.reactive.response_s = control.response_s
        if former is not self.config:
            book.reconnect()
            self.car.bias = self.car.bias._replace(least_a=self.floor_a)
            self.lone_current = LoneCurrent(
                self.charger.terminals, self.charger.voltage_v, self.charger.rated_a
            )
        if (len(former.circuits), former.dc) != (self.charger.terminals, self.config.dc):
            if self.session is None:
                self.end(now_s)
            else:
                self.begin(self.session, book.leases, None, now_s)
                self.book = book
        self.steady_until_s = -math.inf  # so that the guard's next run looks at it again

    def see_status(self, status: State, now_s: float) -> None:
        self.status, self.status_s = status, now_s
        drawing = (self.active.measured_a or 0.0) >= IDLE_A
        if status == ("suspended_ev" if drawing else "charging") and self.poll_s == math.inf:
            self.poll_s = now_s
        self.refresh(now_s)

    def confirms(self, reading: Reading, now_s: float) -> bool:
        """Takes a reading that only repeats the last one. On a site without noise, most do."""
        if reading.current_a != self.measured_a or not self.car.steady or now_s >= self.steady_until_s:
            return False
        if self.active.measured_s < self.active.settled_s or self.config.reactive_kvar:
            return False
        low_a, high_a, _ = self.active.spans_a[-1]
        if reading.current_a == UNREPORTED or (low_a != high_a and not self.car.idle):
            return False
        self.active.measure_again(now_s)
        return True

    def measure(self, reading: Reading, now_s: float) -> Shares:
        """Says by how much each terminal's current lies outside what was thought possible."""
        self.refresh(now_s)
        active, car, reactive_a = self.active, self.car, self.setpoint.reactive_a
        settled = now_s >= max(active.settled_s, self.reactive.settled_s)
        if reading.reactive_var is not None and self.config.reactive_kvar:
            self.reactive.measure(given_a := reading.reactive_var / 1000 / self.kw_per_a, now_s)
            if settled:
                self.reactive.compare(given_a, reactive_a, self.goal_a, self.charger.rated_a, now_s)
            reactive_a = given_a
        elif settled and (lacking := lacks_reactive(reading, self.charger, reactive_a)) is not None:
            self.reactive.infer(lacking, self.goal_a, self.charger.rated_a, now_s)
            reactive_a *= not lacking
        most_a = max(*map(abs, active.followed_a), self.floor_a)
        currents_a = active_currents_a(reading, self.charger, car.phases, most_a, reactive_a)
        known_a = [current_a for current_a in currents_a[: car.terminals] if current_a is not None]
        if not known_a:
            self.refresh(now_s)
            return 0.0, 0.0, 0.0
        surprise_a = self.shares.beyond_a(currents_a, *active.spans_a[-1][:2])
        self.measured_a = currents_a
        active.measure(max(known_a, key=abs), now_s)
        if self.session is not None and (drawn_a := active.measured_a) is not None:
            shown = car.phases_shown
            car.see_phases(currents_a, now_s)
            self.session.phases = car.phases if car.phases_shown else None
            was_idle = car.idle
            car.see_draw(drawn_a, active, now_s)
            self._see_use(drawn_a, was_idle, now_s)
            if car.stuck_a:
                self.charger.divides_watts = False
            elif (
                car.phases_shown
                and not shown
                and self.setpoint.phases is None
                and car.phases != car.terminals
            ):
                self.charger.divides_watts = self.charger.in_watts and car.peak_a < 1.3 * self.floor_a
            self.shares.update(car, currents_a, drawn_a, self.charger.rated_a, now_s)
            self.poll_s = (
                math.inf if car.steady else now_s + (STEADY_S if settled else self.control.response_s / 4)
            )
        self.refresh(now_s)
        return surprise_a

    def refresh(self, now_s: float) -> None:
        """Bring the draw up to date with the leases and the time."""
        active, book, skew_s = self.active, self.book, self.charger.skew_s
        self.setpoint = book.latest.at(now_s)
        if not book.latest.serial:
            ours_a = [lease.at(now_s).current_a for lease in book.leases if lease.serial]
            self._kept_a = min(ours_a or (self._begun_with_a, self.fallback_a, self.setpoint.current_a))
        if self.running != (running := self.harmless_a > 0 or self.setpoint.current_a < 0):
            self.running, self.switched_s, self.has_drawn = running, now_s, self.has_drawn and not running
            self.offered_s = now_s if running else math.inf
        span = book.span(now_s, now_s, skew_s)
        changed = active.allow(*span[:2], now_s) | self.reactive.allow(*span[2:], now_s)
        if changed and span[0] == span[1] and self.session is not None:
            self.poll_s, self.car.steady = now_s + self.control.response_s / 4, False
        times_s = [book.next_change_s(now_s, skew_s), active.next_change_s(now_s)]
        if active.measured_a is not None:
            if self.charger.version is None or now_s >= active.measured_s + self.reading_life_s:
                active.forget()
                self.reactive.forget()
                self.measured_a = UNREPORTED
            times_s.append(active.measured_s + self.reading_life_s)
        if active.measured_a is None and self.session is not None:
            times_s += self._go_by_status(now_s)
        active.out_of_reach = not self.responsive(now_s)
        active.record(self.car.bias.draw_a, self.car.stuck_a, self._trusted_a, now_s)
        if self.config.reactive_kvar:
            self.reactive.record(float, 0.0, 0.0, now_s)
            times_s.append(self.reactive.next_change_s(now_s))
        if self.session is None and self.status == "charging":
            times_s.append(self.status_s + self.control.response_s)
        elif active.out_of_reach:
            times_s.append(book.next_change_s(self.horizon_s(now_s), skew_s) - self.horizon_s(0.0))
        self.steady_until_s = first_after(times_s, now_s)

    def witness(self, sampled_s: float, now_s: float) -> None:
        """Where it sends no currents, only time, and meters read at `sampled_s`, show it to let go."""
        for draw in (self.active, self.reactive):
            if draw.measured_a is None and min(sampled_s, now_s) >= draw.settled_s:
                draw.unmeasured_a = draw.allowed_a

    def horizon_s(self, now_s: float) -> float:
        """Limits that are given to others now, or renewed before the guard next runs, last until then."""
        return now_s + 1.05 * self.control.longest_lease_s

    def _see_use(self, drawn_a: float, was_idle: bool, now_s: float) -> None:
        """A car that takes none of what it is offered is waiting or full."""
        assert self.session is not None
        if abs(drawn_a) >= IDLE_A:
            self.switched_s = now_s if was_idle and drawn_a > 0 and self.running else self.switched_s
            self.has_drawn |= self.running
            self.offered_s = -math.inf if drawn_a > 0 else now_s
        elif self.active.followed_a[1] < 0 and now_s >= self.active.settled_s + START_GRACE_S:
            self.discharge_refused_s = now_s
        elif self.active.followed_a[0] > 0 and self.offered_s < math.inf:
            has_charged = self.session.charged_kwh >= CHARGED_KWH
            if self.offered_s == -math.inf:
                self.car.see_stop(has_charged)
                self.offered_s = now_s
            if now_s >= self.offered_s + self.car.grace_s:
                self.car.see_refusal(has_charged)
                self.offered_s = math.inf
            else:
                self.car.steady = False

    def _go_by_status(self, now_s: float) -> list[float]:
        """For a connector that sends no currents. Gives the times at which to look again."""
        limit_a, online = max(self.active.followed_a[0], 0.0), self.charger.ready is not None
        if online and self.status == "suspended_ev":
            self._see_use(0.0, False, now_s)
        charging = online and self.status == "charging"
        if charging and self.car.bias.offset_a is None and now_s >= self.active.settled_s:
            self.car.bias = Bias(self.floor_a)  # it will never be measured, so the meters must show it
        if charging and self.car.idle:
            self.car.state = EvState.FOLLOWING
        if charging and limit_a:
            self.offered_s = -math.inf
        since_s = max(self.active.settled_s, self.status_s)
        ramped_s = since_s + (limit_a - self._trusted_a) / SLOWEST_RAMP_A_PER_S
        self._trusted_a = (limit_a if now_s >= ramped_s else min(self._trusted_a, limit_a)) * charging
        return [ramped_s, self.offered_s + self.car.grace_s, self.switched_s + self.reading_life_s]
