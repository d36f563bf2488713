"""The control core: takes events and the time, and gives commands, problems to plan and records to keep."""

import itertools
import math
from collections.abc import Iterable

from controller.core import tempo
from controller.core.caps import Cap, Caps
from controller.core.fleet import NO_NEWS, Fleet
from controller.core.guard.guard import Guard
from controller.core.guard.wishes import URGENT_S, Timetable, Wish, by_urgency, wishes
from controller.core.guesses import Guesses
from controller.core.leasing import Leasing, Orders
from controller.core.outlook import Outlook, outlook
from controller.core.problems import build_problem
from controller.core.rounds import Agenda, Rounds
from controller.core.state.charger import ChargerMemory
from controller.core.state.outlet import Outlet
from controller.core.state.session import Need, Session
from controller.files.prices import Prices
from controller.forecast.habits import Habits
from controller.forecast.load import LoadHistory, Quarter
from controller.meters.sample import MeterSample
from controller.site.schema import Site
from ocpp_gateway.events import Answered, Event, Reading
from solver.problem import Mode, Plan, Problem

TICK_S = 60.0  # the longest between runs of the guard while a car waits with no plan to go by
PLAN_LIFE_SLOTS = 3
HISTORY_EVERY_S = 45.0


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
        self._overrides_a: dict[Outlet, float] | None = None
        self.serials = itertools.count(1)
        self.timetable: Timetable | None = None
        self._leasing = Leasing(self.fleet, self.guard, site.control.lease_s, lambda: next(self.serials))
        self._rounds = Rounds(
            self.guard, self._leasing, self.fleet.outlets, self._agenda, site.control, now_s
        )
        self._plan_due_s = math.inf
        self._asked_plan_s = -math.inf
        self.set_fallbacks(lower_only=False)

    @property
    def due_s(self) -> float:
        """When `step` must next be called, if no event comes first. It may be in the past."""
        return self._rounds.due_s

    @property
    def views(self) -> list[Outlook]:
        """As of the guard's last run, most urgent first."""
        return self._rounds.views

    @property
    def plan_due_s(self) -> float:
        return max(self._plan_due_s, self._asked_plan_s + tempo.replan_gap_s(len(self._rounds.busy)))

    @property
    def overridden(self) -> bool:
        return self._overrides_a is not None

    def handle(self, event: Event, now_s: float) -> None:
        if isinstance(event, Answered) and (outlet := self._leasing.awaited.pop(event.serial, None)):
            self._take_answer(outlet, event, now_s)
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
        if news.rewired or news.defaults_refused:
            self._rounds.start_over(now_s)
        for outlet in news.outlets:
            self._rounds.busy[outlet] = None
            self.guard.levers.update(outlet)
        if isinstance(event, Reading) and event.live and news.outlets and self.site.network.has_impedance:
            self.guard.see_voltages(news.outlets[0], event.voltage_v, now_s)
            self._rounds.heed_meters(now_s)
        if news.for_guard:
            self._rounds.wake(now_s, news.outlets)
        elif news.frees_room:
            self._rounds.wake_when_rested()
        if news.for_planner:
            self._plan_due_s = min(self._plan_due_s, now_s)

    def measure(self, sample: MeterSample, now_s: float) -> None:
        self._rounds.prepare_for_meter(now_s)
        meter = self.guard.other.meters[sample.meter]
        quiet_s = now_s - meter.changed_s
        self.guard.other.observe(sample, self.guard.levers, now_s)
        if now_s >= self._history_due_s:
            self._history_due_s = now_s + HISTORY_EVERY_S
            for bus, other_a, total_kw in self.guard.other.measured(now_s):
                self.history.observe(bus, other_a, total_kw, now_s)
        if self.guard.awaiting_meters or (quiet_s > TICK_S and meter.changed_s == now_s):
            self._rounds.wake_when_rested()
        self._rounds.heed_meters(now_s)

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
        self._plan_due_s = min(self._plan_due_s, now_s)
        self._rounds.wake_all(now_s)

    def override(self, wishes_a: dict[Outlet, float] | None, now_s: float) -> None:
        """Put these wishes in place of all others, until None is given. The guard still cuts them."""
        self._overrides_a = wishes_a
        self.reconsider(now_s)

    def problem(self, now_s: float) -> Problem | None:
        """What to plan, once `plan_due_s` has come. The answer goes to `follow`."""
        slot_s = self.site.control.slot_s
        self._asked_plan_s = now_s
        busy = list(self._rounds.busy)
        views = self._outlooks(busy, now_s)
        self._plan_due_s = (now_s // slot_s + 1) * slot_s if views else math.inf
        problem = build_problem(
            self.site,
            self.guard,
            busy,
            views,
            self.prices,
            self.history,
            self.caps,
            now_s,
            self.guesses.habits.past,
        )
        if problem is None and self.plan is not None:
            self.follow(None, now_s)
        return problem

    def follow(self, plan: Plan | None, now_s: float) -> None:
        self.plan, self.timetable = plan, None if plan is None else Timetable(plan)
        self._rounds.wake(now_s)

    def step(self, now_s: float) -> Orders:
        return self._rounds.step(now_s)

    def set_fallbacks(self, lower_only: bool) -> None:
        """A charger out of reach may keep its old fallback for good, so while we run none is ever raised."""
        for outlet, fallback_a in zip(self.fleet.outlets, self.guard.fallbacks_a(), strict=True):
            outlet.fallback_a = min(outlet.fallback_a, fallback_a) if lower_only else fallback_a

    def _take_answer(self, outlet: Outlet, event: Answered, now_s: float) -> None:
        renewal = len({lease.steps[0][1:] for lease in outlet.book.leases}) == 1 and not outlet.failures
        late = not outlet.responsive(now_s)
        outlet.answer(event.serial, event.outcome, now_s)
        self.fleet.note_grants(outlet, now_s)
        self.guard.levers.update(outlet)
        if event.outcome != "accepted":
            self._rounds.wake(now_s, [outlet])
        elif late or not renewal:
            self._rounds.wake_when_rested()
        else:
            self._rounds.note_renewed(now_s)

    def _agenda(self, busy: list[Outlet], now_s: float) -> Agenda:
        if self.plan and now_s > self.plan.edges_s[0] + PLAN_LIFE_SLOTS * self.site.control.slot_s:
            self.plan = self.timetable = None
        if self.caps.expire(now_s):
            self._plan_due_s = now_s
        if self.caps.max_kw != self.guard.cap_kw:
            self.guard.cap_kw = self.caps.max_kw
            self.guard.rewire(self.fleet.outlets)
        views, until_s = by_urgency(self._outlooks(busy, now_s)), self.caps.next_expiry_s
        if views:
            edge_s = self.timetable.next_edge_s(now_s) if self.timetable else math.inf
            until_s = min(until_s, edge_s, now_s + min(map(self._tick_s, views)))
        if self._overrides_a is None:
            return Agenda(views, wishes(views, self.timetable, now_s), until_s)
        for view in views:
            view.outlet.parked_until_s = -math.inf
        wanted = [Wish(o, wish_a) for o, wish_a in self._overrides_a.items() if o.session is not None]
        return Agenda(views, wanted, until_s)

    def _tick_s(self, view: Outlook) -> float:
        waiting = view.remaining_kwh and view.outlet.limit_a < view.max_a
        slot_s = self.site.control.slot_s
        planned = self.timetable is not None and (view.at_once or view.laxity_s > URGENT_S + slot_s)
        return TICK_S if view.battery or (waiting and not planned) else slot_s

    def _outlooks(self, busy: list[Outlet], now_s: float) -> list[Outlook]:
        views = [
            outlook(o, o.session, self.site, self.guesses, self.prices, now_s)
            for o in busy
            if o.session is not None
        ]
        for view in views:
            if view.remaining_kwh > 0:
                view.outlet.car.retry_if_due(now_s)
        return views
