"""The control core: takes events and the time, and gives commands, problems to plan and records to keep."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.core import tempo
from controller.core.caps import Cap, Caps
from controller.core.fleet import NO_NEWS, Fleet
from controller.core.guard import pacing
from controller.core.guard.guard import Grant, Guard
from controller.core.guard.wishes import PLAN_WAIT_S, URGENT_S, Timetable, Wish, by_urgency, wishes
from controller.core.guesses import Guesses
from controller.core.outlook import Outlook, outlook
from controller.core.problems import build_problem
from controller.core.state.charger import ChargerMemory
from controller.core.state.leases import Lease, Step, schedule
from controller.core.state.outlet import PATIENCE_S, Outlet
from controller.core.state.session import Need, Session
from controller.files.prices import Prices
from controller.forecast.habits import Habits
from controller.forecast.load import LoadHistory, Quarter
from controller.meters.sample import MeterSample
from controller.site.schema import Site
from ocpp_gateway.commands import Command, RemoteStop, RequestReading, SetDefault, SetLimit
from ocpp_gateway.events import Answered, Event, Reading
from solver.problem import Mode, Plan, Problem

TICK_S = 60.0  # the longest between runs of the guard while a car waits with no plan to go by
GUARD_HOLDS = 1 / 20  # of a lease: for this long after a run, its limits may be renewed to the same end
PLAN_LIFE_SLOTS = 3
HISTORY_EVERY_S = 45.0


@dataclass(slots=True)
class Orders:
    commands: list[Command] = field(default_factory=list)
    pressing: int = 0  # how many of those, from the first, must not wait: they include every cut
    # Limits beyond what the stored session allows for. They go once that is on disk.
    after_saving: list[SetLimit] = field(default_factory=list)


def _sent_s(outlet: Outlet) -> float:
    return outlet.sent_s


class Core:
    def __init__(
        self,
        site: Site,
        prices: Prices,
        now_s: float,
        sessions: Iterable[Session] = (),
        chargers: Iterable[ChargerMemory] = (),
        quarters: Iterable[Quarter] = (),
    ) -> None:
        self.site, self.prices = site, prices
        sessions = list(sessions)
        self.guesses = Guesses(site, Habits(site.zone))
        for session in sorted(sessions, key=lambda session: session.started_s):
            self.guesses.learn(session)
        self.fleet = Fleet(site, sessions, chargers, now_s)
        self.guard = Guard(site, self.fleet.outlets)
        self.history = LoadHistory(site.zone, quarters)
        self._history_due_s = now_s
        self.caps = Caps()
        self.plan: Plan | None = None
        self.views: list[Outlook] = []  # as of the guard's last run, most urgent first
        self._overrides_a: dict[Outlet, float] | None = None
        self.serials = itertools.count(1)
        self.timetable: Timetable | None = None
        self._awaited: dict[int, Outlet] = {}
        self._stopping: set[str] = set()
        self._busy = dict.fromkeys(self.fleet.outlets)  # a superset of those that are not at rest
        self._parked: dict[Outlet, Outlook] = {}  # full cars, which cost the guard nothing
        self._guard_due_s = self._rested_s = self._breathed_s = self._ran_s = now_s
        self._meter_expiry_s = self._renewal_due_s = self._shed_due_s = math.inf
        self._plan_due_s = math.inf
        self._asked_plan_s = -math.inf
        self.set_fallbacks(lower_only=False)

    @property
    def due_s(self) -> float:
        """When `step` must next be called, if no event comes first. It may be in the past."""
        return min(self._guard_due_s, self._meter_expiry_s, self._renewal_due_s, self._shed_due_s)

    @property
    def plan_due_s(self) -> float:
        return max(self._plan_due_s, self._asked_plan_s + tempo.replan_gap_s(len(self._busy)))

    @property
    def overridden(self) -> bool:
        return self._overrides_a is not None

    def handle(self, event: Event, now_s: float) -> None:
        if isinstance(event, Answered) and (outlet := self._awaited.pop(event.serial, None)):
            renewal = len({lease.steps[0][1:] for lease in outlet.book.leases}) == 1 and not outlet.failures
            late = not outlet.responsive(now_s)
            outlet.answer(event.serial, event.outcome, now_s)
            self.fleet.note_grants(outlet, now_s)
            self.guard.levers.update(outlet)
            if event.outcome != "accepted":
                self._wake(now_s)
            elif late or not renewal:
                self._wake(self._rested_s)
            elif not self._awaited and now_s < self._renewal_due_s:
                self._renewal_due_s = self._next_renewal_s(now_s)
            return
        news = self.fleet.handle(event, now_s)
        if news is NO_NEWS:
            return
        for session in news.ended:
            self.guesses.learn(session)
        if news.rewired:
            self.guard.rewire(self.fleet.outlets)
        if news.defaults_refused:
            self.set_fallbacks(lower_only=True)
        for outlet in news.outlets:
            self._busy[outlet] = None
            self.guard.levers.update(outlet)
            if news.for_guard:
                outlet.parked_until_s = -math.inf
        if isinstance(event, Reading) and event.live and news.outlets and self.site.network.has_impedance:
            self.guard.see_voltages(news.outlets[0], event.voltage_v, now_s)
            self._heed_other_load(now_s)
        if news.for_guard or news.frees_room:
            self._wake(now_s if news.for_guard else self._rested_s)
        if news.for_planner:
            self._plan_due_s = min(self._plan_due_s, now_s)

    def measure(self, sample: MeterSample, now_s: float) -> None:
        if now_s >= self._guard_due_s:
            self._refresh(now_s)
        meter = self.guard.other.meters[sample.meter]
        quiet_s = now_s - meter.changed_s
        self.guard.other.observe(sample, self.guard.levers, now_s)
        self._watch_meters(now_s)
        if now_s >= self._history_due_s:
            self._history_due_s = now_s + HISTORY_EVERY_S
            for bus, other_a, total_kw in self.guard.other.measured(now_s):
                self.history.observe(bus, other_a, total_kw, now_s)
        if self.guard.awaiting_meters or (quiet_s > TICK_S and meter.changed_s == now_s):
            self._wake(self._rested_s)
        self._heed_other_load(now_s)

    def state_need(self, session: Session, need: Need, now_s: float) -> None:
        session.state(need)
        self.fleet.ledger.touch(session)
        self.reconsider(now_s)

    def set_cap(self, source: str, cap: Cap | None, now_s: float) -> None:
        """None lifts that source's cap."""
        self.caps.pop(source, None)
        self.caps.update({source: cap} if cap else {})
        self.reconsider(now_s)

    def set_mode(self, mode: Mode, now_s: float) -> None:
        """For every session that has no mode of its own."""
        self.site = self.site.with_control(mode=mode)
        self.reconsider(now_s)

    def set_prices(self, prices: Prices, now_s: float) -> None:
        self.prices = prices
        self.reconsider(now_s)

    def reconsider(self, now_s: float) -> None:
        """Have both the guard and the planner look again."""
        for outlet in self._parked:
            outlet.parked_until_s = -math.inf
        self._plan_due_s = min(self._plan_due_s, now_s)
        self._wake(now_s)

    def override(self, wishes_a: dict[Outlet, float] | None, now_s: float) -> None:
        """Put these wishes in place of all others, until None is given. The guard still cuts them."""
        self._overrides_a = wishes_a
        self.reconsider(now_s)

    def problem(self, now_s: float) -> Problem | None:
        """What to plan, once `plan_due_s` has come. The answer goes to `follow`."""
        slot_s = self.site.control.slot_s
        self._asked_plan_s = now_s
        views = self._outlooks(now_s)
        self._plan_due_s = (now_s // slot_s + 1) * slot_s if views else math.inf
        problem = build_problem(
            self.site, self.guard, list(self._busy), views, self.prices, self.history, self.caps, now_s
        )
        if problem is None and self.plan is not None:
            self.follow(None, now_s)
        return problem

    def follow(self, plan: Plan | None, now_s: float) -> None:
        self.plan, self.timetable = plan, None if plan is None else Timetable(plan)
        self._wake(now_s)

    def step(self, now_s: float) -> Orders:
        orders = Orders()
        if now_s >= self._shed_due_s:
            self._shed(orders, now_s)
        elif now_s >= min(self._guard_due_s, self._meter_expiry_s):
            self._run_guard(orders, now_s)
        elif now_s >= self._renewal_due_s:
            self._renew(orders, now_s)
        return orders

    def _run_guard(self, orders: Orders, now_s: float) -> None:
        if self.plan and now_s > self.plan.edges_s[0] + PLAN_LIFE_SLOTS * self.site.control.slot_s:
            self.follow(None, now_s)
        if self.caps.expire(now_s):
            self._plan_due_s = now_s
        self._park(now_s)
        busy = self._refresh(now_s)
        if self.caps.max_kw != self.guard.cap_kw:
            self.guard.cap_kw = self.caps.max_kw
            self.guard.rewire(self.fleet.outlets)
        due_s = min(self._offer_defaults(orders, now_s), self.caps.next_expiry_s)
        views = by_urgency(self._outlooks(now_s))
        self.views = views + [view for outlet, view in self._parked.items() if outlet not in self._busy]
        if self._overrides_a is None:
            wanted = wishes(views, self.timetable, now_s)
        else:
            wanted = [Wish(o, wish_a) for o, wish_a in self._overrides_a.items() if o.session is not None]
        for grant in self.guard.run(views, busy, wanted, now_s):
            self._lease(grant, orders, now_s)
        self._renew_until(self.guard.leases_until_s, busy, orders, now_s)
        for outlet in busy:
            due_s = min(due_s, outlet.next_change_s(now_s), self._follow_up(outlet, orders, now_s))
        if self.timetable and views:
            due_s = min(due_s, self.timetable.next_edge_s(now_s))
        due_s = min([due_s, *(s for view in self.views if (s := view.outlet.parked_until_s) > now_s)])
        if views:
            due_s = min(due_s, now_s + min(map(self._tick_s, views)))
        self._ran_s, self._rested_s = now_s, now_s + tempo.rest_s(len(busy))
        self._breathed_s = now_s + tempo.breather_s(len(busy))
        self._guard_due_s = max(min(due_s, self.guard.due_s), self._rested_s)
        self._meter_expiry_s = math.inf
        self._watch_meters(now_s)

    def _tick_s(self, view: Outlook) -> float:
        waiting = view.remaining_kwh and view.outlet.limit_a < view.max_a
        slot_s = self.site.control.slot_s
        planned = self.timetable is not None and (view.at_once or view.laxity_s > URGENT_S + slot_s)
        return TICK_S if view.battery or (waiting and not planned) else slot_s

    def _park(self, now_s: float) -> None:
        for view in self.views:
            outlet = view.outlet
            if outlet.session is view.session and outlet.parked(now_s) and self._overrides_a is None:
                self._parked[outlet] = view
                self._busy.pop(outlet, None)
            elif self._parked.pop(outlet, None):
                self._busy[outlet] = None

    def _shed(self, orders: Orders, now_s: float) -> None:
        self._shed_due_s = math.inf
        for grant in self.guard.shed([view.outlet for view in self.views], now_s):
            self._lease(grant, orders, now_s)
        self._breathed_s = max(self._breathed_s, now_s + tempo.AFTER_SHEDDING_S)
        self._guard_due_s = self._breathed_s

    def _renew(self, orders: Orders, now_s: float) -> None:
        lease_s, busy = self.site.control.lease_s, self._refresh(now_s)
        until_s = now_s + lease_s
        # While every connector answers and none has a setpoint, time alone cannot make a limit unsafe.
        if not all(
            o.responsive(now_s) and o.book.certain and not o.book.latest.steps[0].is_setpoint for o in busy
        ):
            if now_s > self._ran_s + GUARD_HOLDS * lease_s or len(busy) <= tempo.SMALL_SITE:
                self._run_guard(orders, now_s)
                return
            until_s = self.guard.leases_until_s
        self._renew_until(until_s, busy, orders, now_s)

    def _renew_until(self, until_s: float, busy: list[Outlet], orders: Orders, now_s: float) -> None:
        lease_s = self.site.control.lease_s
        due = sorted((o for o in busy if pacing.may_renew(o, now_s) and pacing.renewable(o)), key=_sent_s)
        for outlet in due[: tempo.RENEWALS_AT_ONCE]:
            steps = schedule(Step(now_s, outlet.limit_a), outlet.lapse_a(now_s), lease_s, until_s)
            self._lease(Grant(outlet, steps), orders, now_s)
        self._renewal_due_s = self._next_renewal_s(now_s)
        if len(due) > tempo.RENEWALS_AT_ONCE:
            self._renewal_due_s = now_s + tempo.renewal_gap_s(len(busy), lease_s)

    def _next_renewal_s(self, now_s: float) -> float:
        """When a lease must be renewed, or a command has gone unanswered for too long."""
        next_s = math.inf
        for outlet in self._busy:
            if outlet.unanswered_s < math.inf and now_s < outlet.unanswered_s + PATIENCE_S < next_s:
                next_s = outlet.unanswered_s + PATIENCE_S
            if (renew_s := pacing.must_renew_s(outlet)) < next_s and outlet.commandable:
                if renew_s > now_s:
                    next_s = renew_s
                elif pacing.renewable(outlet):
                    return now_s + tempo.renewal_gap_s(len(self._busy), self.site.control.lease_s)
        return next_s

    def _wake(self, at_s: float) -> None:
        self._guard_due_s = min(self._guard_due_s, max(at_s, self._breathed_s))

    def _heed_other_load(self, now_s: float) -> None:
        large = len(self._busy) > tempo.SMALL_SITE
        if (large or now_s < self._guard_due_s) and (news := self.guard.other_load_news(now_s)):
            self._wake(now_s if news == "pressing" else self._rested_s)
            if large and news == "pressing":
                self._shed_due_s = now_s

    def _watch_meters(self, now_s: float) -> None:
        if now_s < self._meter_expiry_s:
            self._meter_expiry_s = self.guard.other.next_expiry_s(now_s) + 1e-3

    def _refresh(self, now_s: float) -> list[Outlet]:
        for outlet in self._busy:
            if now_s >= outlet.steady_until_s:
                outlet.refresh(now_s)
                self.guard.levers.update(outlet)
        self._busy = {o: None for o in self._busy if o.charger.seen and not o.at_rest}
        return list(self._busy)

    def _outlooks(self, now_s: float) -> list[Outlook]:
        views = [
            outlook(o, o.session, self.site, self.guesses, self.prices, now_s)
            for o in self._busy
            if o.session is not None
        ]
        for view in views:
            if view.remaining_kwh > 0:
                view.outlet.car.retry_if_due(now_s)
        return views

    def set_fallbacks(self, lower_only: bool) -> None:
        """A charger out of reach may keep its old fallback for good, so while we run none is ever raised."""
        for outlet, fallback_a in zip(self.fleet.outlets, self.guard.fallbacks_a(), strict=True):
            outlet.fallback_a = min(outlet.fallback_a, fallback_a) if lower_only else fallback_a

    def _offer_defaults(self, orders: Orders, now_s: float) -> float:
        for charger in list(self.fleet.defaults_due):
            if charger.ready is None or charger.default_due_s == math.inf:
                del self.fleet.defaults_due[charger]
            elif now_s >= charger.default_due_s:
                serial = next(self.serials)
                limit_a = charger.offer_default(serial)
                count = charger.terminals if charger.config.dc or limit_a >= charger.rated_a else 1
                limit_w = limit_a * charger.voltage_v * count * charger.config.output_ratio
                orders.commands.append(SetDefault(charger.id, serial, limit_a, limit_w))
        return min((charger.default_due_s for charger in self.fleet.defaults_due), default=math.inf)

    def _lease(self, grant: Grant, orders: Orders, now_s: float) -> None:
        outlet, serial = grant.outlet, next(self.serials)
        assert outlet.session is not None
        cut = grant.steps[0].limit_a < outlet.limit_a or grant.steps[0].is_setpoint
        outlet.send(Lease(grant.steps, serial, outlet.charger.skew_s), now_s)
        self.guard.levers.update(outlet)
        self._awaited[serial] = outlet
        periods = tuple(map(outlet.period, grant.steps))
        session = outlet.session
        command = SetLimit(
            session.charger, serial, outlet.connector, session.transaction_id, periods, session.started_s
        )
        if self.fleet.note_grants(outlet, now_s):
            orders.after_saving.append(command)
        else:
            orders.commands.append(command)
            orders.pressing = len(orders.commands) if cut else orders.pressing

    def _follow_up(self, outlet: Outlet, orders: Orders, now_s: float) -> float:
        """Ask for a reading after a change, stop a charger that will not obey, and say when to come back."""
        if outlet.charger.ready is None:
            return math.inf
        if now_s >= outlet.ask_reading_s:
            outlet.ask_reading_s = math.inf
            if outlet.in_doubt(now_s):
                orders.commands.append(RequestReading(outlet.charger.id, outlet.connector))
                if now_s < (settled_s := max(outlet.active.settled_s, outlet.reactive.settled_s)):
                    outlet.ask_reading_s = settled_s
        session = outlet.session
        if session is None:
            return outlet.ask_reading_s
        defiant = outlet.car.stuck_a > outlet.active.highest_limit_a and outlet in self.guard.overloading
        if defiant and outlet.config.stop_if_disobedient and session.id not in self._stopping:
            self._stopping = {view.session.id for view in self.views} & self._stopping | {session.id}
            orders.commands.append(RemoteStop(outlet.charger.id, next(self.serials), session.transaction_id))
        rest_s = outlet.control.min_on_s if outlet.limit_a else outlet.control.min_off_s
        times_s = [outlet.ask_reading_s, session.started_s + PLAN_WAIT_S]
        times_s.append(outlet.car.switched_s + rest_s + 1e-3)
        return min((time_s for time_s in times_s if time_s > now_s), default=math.inf)
