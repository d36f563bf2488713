"""When the guard runs, and on which connectors.

On a large site a run is made in stages, and events are taken in between. One that arrives meanwhile counts as
if the network had held it up: its connector gets no grant from this run, and another run follows.
"""

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.core import tempo
from controller.core.guard.guard import Grant, Guard
from controller.core.guard.wishes import Wish
from controller.core.leasing import Leasing, Orders
from controller.core.outlook import Outlook
from controller.core.state.outlet import Outlet
from controller.site.schema import ControlConfig

GUARD_HOLDS = 1 / 20  # of a lease: for this long after a run, its limits may be renewed to the same end
LONGEST_PUT_OFF = 1 / 6  # of a lease: after that a run is made whole, so that nothing can interrupt it


class Agenda(NamedTuple):
    views: list[Outlook]  # most urgent first
    wishes: list[Wish]
    stands_until_s: float


class Verdict(NamedTuple):
    busy: list[Outlet]
    grants: list[Grant]
    due_s: float


@dataclass(slots=True)
class Run:
    stages: Generator[None, None, Verdict]
    next_stage_s: float
    due_s: float
    stirred: set[Outlet] = field(default_factory=set)


class Rounds:
    def __init__(
        self,
        guard: Guard,
        leasing: Leasing,
        outlets: Iterable[Outlet],
        agenda: Callable[[list[Outlet], float], Agenda],
        control: ControlConfig,
        now_s: float,
    ) -> None:
        self._guard, self._leasing, self._agenda = guard, leasing, agenda
        self._lease_s, self._response_s = control.lease_s, control.response_s
        self.busy = dict.fromkeys(outlets)  # a superset of those that are neither at rest nor parked
        self.views: list[Outlook] = []  # as of the last run, most urgent first
        self._parked: set[Outlet] = set()  # full cars, which cost the guard nothing
        self._run: Run | None = None
        self._guard_due_s = self._rested_s = self._breathed_s = self._ran_s = now_s
        self._meter_expiry_s = self._renewal_due_s = self._shed_due_s = math.inf
        self._hurried = False

    @property
    def due_s(self) -> float:
        if self._run is not None:
            return min(self._run.next_stage_s, self._shed_due_s)
        return min(self._guard_due_s, self._meter_expiry_s, self._renewal_due_s, self._shed_due_s)

    def wake(self, now_s: float, outlets: Iterable[Outlet] = ()) -> None:
        """For news that may call for a cut, or that changes what these outlets want."""
        self._guard_due_s, self._hurried = min(self._guard_due_s, max(now_s, self._breathed_s)), True
        for outlet in outlets:
            outlet.parked_until_s = -math.inf
            if self._run is not None:
                self._run.stirred.add(outlet)

    def wake_all(self, now_s: float) -> None:
        self.wake(now_s, self._parked)

    def wake_when_rested(self) -> None:
        self._guard_due_s = min(self._guard_due_s, self._rested_s)

    def start_over(self, now_s: float) -> None:
        """A run that is under way no longer holds."""
        self._run = None
        self.wake(now_s)

    def note_renewed(self, now_s: float) -> None:
        if not self._leasing.awaited and now_s < self._renewal_due_s:
            self._renewal_due_s = self._leasing.next_renewal_s(self.busy, now_s)

    def prepare_for_meter(self, now_s: float) -> None:
        if now_s >= self._guard_due_s:
            self._refresh(now_s)

    def heed_meters(self, now_s: float) -> None:
        if now_s < self._meter_expiry_s:
            self._meter_expiry_s = self._guard.other.next_expiry_s(now_s) + 1e-3
        large = len(self.busy) > tempo.SMALL_SITE
        news = self._guard.other_load_news(now_s) if large or now_s < self._guard_due_s else None
        if news == "pressing":
            self.wake(now_s)
            self._shed_due_s = now_s if large else math.inf
        elif news == "moved":
            self.wake_when_rested()

    def step(self, now_s: float) -> Orders:
        orders = Orders()
        if now_s >= self._shed_due_s:
            self._shed(orders, now_s)
        elif self._run is not None:
            if now_s >= self._run.next_stage_s:
                self._go_on(self._run, orders, now_s)
        elif now_s >= min(self._guard_due_s, self._meter_expiry_s):
            self._begin(orders, now_s)
        elif now_s >= self._renewal_due_s:
            self._renew(orders, now_s)
        return orders

    def _begin(self, orders: Orders, now_s: float) -> None:
        self._guard_due_s, self._hurried = math.inf, False
        self._meter_expiry_s = self._guard.other.next_expiry_s(now_s) + 1e-3
        self._run = Run(self._stages(now_s), now_s, self._leasing.offer_defaults(orders, now_s))
        self._go_on(self._run, orders, now_s)

    def _stages(self, now_s: float) -> Generator[None, None, Verdict]:
        self._park(now_s)
        busy = self._refresh(now_s)
        yield
        agenda = self._agenda(busy, now_s)
        parked = [view for view in self.views if view.outlet in self._parked]
        self.views = agenda.views + parked
        yield
        grants = yield from self._guard.run(agenda.views, busy, agenda.wishes, now_s)
        yield
        unparking_s = [s for view in self.views if (s := view.outlet.parked_until_s) > now_s]
        return Verdict(busy, grants, min(agenda.stands_until_s, self._guard.due_s, *unparking_s))

    def _go_on(self, run: Run, orders: Orders, now_s: float) -> None:
        whole = len(self.busy) <= tempo.SMALL_SITE or now_s > self._ran_s + LONGEST_PUT_OFF * self._lease_s
        self._run = None  # should a stage fail
        try:
            next(run.stages)
            while whole:
                next(run.stages)
        except StopIteration as end:
            self._carry_out(run, end.value, orders, now_s)
        except Exception:
            self._guard_due_s = now_s
            raise
        else:
            self._run, run.next_stage_s = run, now_s + tempo.BETWEEN_STAGES_S

    def _carry_out(self, run: Run, verdict: Verdict, orders: Orders, now_s: float) -> None:
        leasing, busy, due_s = self._leasing, verdict.busy, min(run.due_s, verdict.due_s, self._guard_due_s)
        self._guard_due_s = now_s  # should this fail
        for grant in verdict.grants:
            if grant.outlet not in run.stirred:
                leasing.lease(grant, orders, now_s)
        self._renewal_due_s = leasing.renew(busy, self._guard.leases_until_s, orders, now_s)
        for outlet in busy:
            due_s = min(due_s, outlet.next_change_s(now_s), leasing.follow_up(outlet, orders, now_s))
        self._ran_s, self._rested_s = now_s, now_s + tempo.leisure_s(len(busy), self._response_s)
        self._breathed_s = now_s + tempo.breather_s(len(busy))
        self._guard_due_s = self._breathed_s if self._hurried else max(due_s, now_s + tempo.rest_s(len(busy)))

    def _shed(self, orders: Orders, now_s: float) -> None:
        self._shed_due_s, self._run = math.inf, None
        for grant in self._guard.shed([view.outlet for view in self.views], now_s):
            self._leasing.lease(grant, orders, now_s)
        overdue = now_s > self._ran_s + LONGEST_PUT_OFF * self._lease_s
        self._breathed_s = now_s if overdue else max(self._breathed_s, now_s + tempo.AFTER_SHEDDING_S)
        self._guard_due_s = self._breathed_s

    def _renew(self, orders: Orders, now_s: float) -> None:
        busy, until_s = self._refresh(now_s), now_s + self._lease_s
        # While every connector answers and none has a setpoint, time alone cannot make a limit unsafe.
        if not all(
            o.responsive(now_s) and o.book.certain and not o.book.latest.steps[0].is_setpoint for o in busy
        ):
            if now_s > self._ran_s + GUARD_HOLDS * self._lease_s or len(busy) <= tempo.SMALL_SITE:
                self._begin(orders, now_s)
                return
            until_s = self._guard.leases_until_s
        self._renewal_due_s = self._leasing.renew(busy, until_s, orders, now_s)

    def _park(self, now_s: float) -> None:
        for view in self.views:
            outlet = view.outlet
            if outlet.session is view.session and outlet.parked(now_s):
                self._parked.add(outlet)
                self.busy.pop(outlet, None)
            elif outlet in self._parked:
                self._parked.remove(outlet)
                self.busy[outlet] = None

    def _refresh(self, now_s: float) -> list[Outlet]:
        for outlet in self.busy:
            if now_s >= outlet.steady_until_s:
                outlet.refresh(now_s)
                self._guard.levers.update(outlet)
        self.busy = {o: None for o in self.busy if o.session or (o.charger.seen and not o.at_rest)}
        return list(self.busy)
