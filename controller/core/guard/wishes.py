"""Who asks for how much, and in what order they are served."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.core.outlook import Outlook
from controller.core.state.outlet import Outlet
from solver.problem import Plan

URGENT_S = 300.0  # with less laxity than this a car takes what it can get, whatever the plan and the mode
STICKINESS_S = 300.0  # the head start of a car that is charging, so that equals do not keep swapping
PLAN_WAIT_S = 30.0  # how long a new car in a deferring mode waits for its first plan
SHORT_KWH = 0.05


class Wish(NamedTuple):
    outlet: Outlet
    current_a: float
    reactive: bool = False
    planned: bool = True


class Timetable:
    """A plan, looked up by session and time."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._edges_s: list[float] = plan.edges_s.tolist()
        self._rows = {session_id: row for row, session_id in enumerate(plan.ids)}

    def next_edge_s(self, now_s: float) -> float:
        after = bisect.bisect_right(self._edges_s, now_s)
        return self._edges_s[after] if after < len(self._edges_s) else math.inf

    def at(self, session_id: str, now_s: float) -> tuple[float, float, float] | None:
        """Kilowatts, kilovars, and the session's shortfall."""
        row, slot = self._rows.get(session_id), max(bisect.bisect_right(self._edges_s, now_s) - 1, 0)
        if row is None or slot >= len(self._edges_s) - 1:
            return None
        plan = self.plan
        return float(plan.p_kw[row, slot]), float(plan.q_kvar[row, slot]), float(plan.shortfall_kwh[row])


def by_urgency(views: Sequence[Outlook]) -> list[Outlook]:
    def key(view: Outlook) -> tuple[bool, int, float]:
        head_start_s = STICKINESS_S * max(view.outlet.limit_a, 0.0) / view.max_a
        return view.overrun, -view.priority, view.laxity_s - head_start_s

    return sorted(views, key=key)


def reactive_rating_a(outlet: Outlet) -> float:
    ready = outlet.charger.ready
    if ready is None or not ready.takes_reactive or outlet.car.phase_count is None:
        return 0.0
    return min(outlet.config.reactive_kvar / outlet.kw_per_a, outlet.charger.rated_a)


def wishes(views: Sequence[Outlook], timetable: Timetable | None, now_s: float) -> list[Wish]:
    """`views` are in order of urgency. A connector may wish more than once, for more each time."""
    floors: list[Wish] = []
    planned: list[Wish] = []
    unforeseen: list[Wish] = []
    spare: list[Wish] = []
    for_idle: list[Wish] = []
    for view in views:
        outlet, car, control = view.outlet, view.outlet.car, view.outlet.control
        switched_for_s = now_s - car.switched_s
        if outlet.limit_a == 0 and car.has_drawn and switched_for_s < control.min_off_s:
            continue
        if outlet.limit_a < 0 and view.discharge_a and switched_for_s < control.min_on_s:
            floors.append(Wish(outlet, -outlet.floor_a))
        elif not outlet.config.pause or (
            outlet.limit_a > 0 and switched_for_s < control.min_on_s and not car.idle
        ):
            floors.append(Wish(outlet, outlet.least_a))

        if view.session.need.paused or now_s < outlet.parked_until_s:
            continue
        hungry = view.remaining_kwh > 0 and not car.idle
        most_a = view.max_a
        appetite_a = max(outlet.least_a, min(most_a, car.appetite_a))
        entry = timetable.at(view.session.id, now_s) if timetable else None
        eager = view.at_once or view.laxity_s < URGENT_S
        if entry is None:
            eager |= now_s >= view.session.started_s + PLAN_WAIT_S
            if hungry and eager:
                planned.append(Wish(outlet, appetite_a))
        else:
            p_kw, q_kvar, shortfall_kwh = entry
            eager |= shortfall_kwh > SHORT_KWH
            if q_kvar and (rating_a := reactive_rating_a(outlet)):
                reactive_a = math.copysign(min(abs(q_kvar) / outlet.kw_per_a, rating_a), q_kvar)
                planned.append(Wish(outlet, reactive_a, reactive=True))
            # Rounding to the charger's step is downward, which over a night would leave a car short.
            wanted_a = abs(p_kw) / outlet.kw_per_a + outlet.config.step_a / 2
            if p_kw < 0 and view.discharge_a:
                planned.append(Wish(outlet, -min(max(wanted_a, outlet.floor_a), view.discharge_a)))
            elif p_kw > 0 and not car.idle:
                planned.append(Wish(outlet, min(max(wanted_a, outlet.least_a), appetite_a)))
            if hungry and eager:
                unforeseen.append(Wish(outlet, appetite_a, False, False))

        if car.idle and (view.at_once or view.remaining_kwh > 0):
            # A fallback needs no renewal.
            for_idle.append(Wish(outlet, max(outlet.least_a, outlet.fallback_a), False, False))
        elif (view.at_once or (hungry and eager)) and not (entry and hungry and appetite_a >= most_a):
            spare.append(Wish(outlet, most_a, False, False))
    return floors + planned + unforeseen + spare + for_idle
