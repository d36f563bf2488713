"""Why a car has the limit that it has, and when it should be full, for people to read."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from controller.core.core import Core
from controller.core.guard.levers import CAP
from controller.core.guard.pacing import DEADBAND_A
from controller.core.outlook import Outlook
from controller.core.state.session import BATTERY_EFFICIENCY

SHORT_SHARE = 0.02  # a plan that leaves out less of a need than this counts as filling the car
_WAITING_FOR = {"cost": "cheaper power", "solar": "surplus solar power"}


class Reasons:
    """Of one instant. What all cars share is worked out once."""

    def __init__(self, core: Core, now_s: float) -> None:
        self._core, self._now_s = core, now_s
        self._rows = {session: row for row, session in enumerate(core.plan.ids)} if core.plan else {}
        self._some_charge = any(view.outlet.limit_a > 0 for view in core.views)
        self._blind = not all(meter.fresh(now_s) for meter in core.guard.other.meters.values())

    def of(self, view: Outlook) -> str:
        """A sentence or two, which name no other car or charger."""
        return self._out_of_hand(view) or _content(view) or self._held_back(view) or self._planned(view)

    def plan_of(self, session: str) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """The edges and the kilowatts of the slots that are not over."""
        plan, row = self._core.plan, self._rows.get(session)
        if plan is None or row is None:
            return None
        first = int(plan.edges_s[1:].searchsorted(self._now_s, side="right"))
        return np.maximum(plan.edges_s[first:], self._now_s), plan.p_kw[row, first:]

    def short_kwh(self, view: Outlook) -> float:
        plan, row = self._core.plan, self._rows.get(view.session.id)
        short_kwh = 0.0 if plan is None or row is None else float(plan.shortfall_kwh[row])
        return short_kwh if short_kwh > SHORT_SHARE * view.remaining_kwh > 0 else 0.0

    def finish_s(self, view: Outlook) -> float | None:
        """None if it is full, or is not expected to be."""
        outlet, need, remaining_kwh = view.outlet, view.session.need, view.remaining_kwh
        if need.energy_kwh is not None:  # the view is as old as the guard's last run
            received_kwh = view.session.stored_kwh / BATTERY_EFFICIENCY
            remaining_kwh = (need.energy_kwh - received_kwh) / outlet.config.output_ratio
        if min(remaining_kwh, view.remaining_kwh) <= 0 or outlet.car.idle or need.paused:
            return None
        if (planned := self.plan_of(view.session.id)) is None:
            rate_kw = outlet.active.goal_a[0] * outlet.kw_per_a
            return self._now_s + 3600 * remaining_kwh / rate_kw if rate_kw > 0.1 else None
        edges_s, p_kw = planned
        gained_kwh = np.append(0.0, np.cumsum(p_kw * np.diff(edges_s) / 3600))
        if self.short_kwh(view) or gained_kwh[-1] <= 0:
            return None
        # A car that lends energy may pass its target more than once.
        wanted_kwh = min(remaining_kwh, gained_kwh[-1]) * (1 - 1e-9)
        last = int(np.flatnonzero(gained_kwh < wanted_kwh)[-1])
        return float(np.interp(wanted_kwh, gained_kwh[last : last + 2], edges_s[last : last + 2]))

    def _out_of_hand(self, view: Outlook) -> str | None:
        outlet = view.outlet
        if outlet.charger.version is None:
            return f"The charger is offline. Once its last limit runs out, it allows {outlet.fallback_a:g} A."
        if not outlet.commandable:
            return "The charger is connecting."
        if not outlet.responsive(self._now_s):
            return "The charger is not taking new limits."
        if outlet.car.stuck_a > max(outlet.limit_a, 0.0):
            return "The charger draws more than it is told to."
        return "The wiring is being tested." if self._core.overridden else None

    def _held_back(self, view: Outlook) -> str | None:
        outlet = view.outlet
        limit = self._core.guard.held_back_by.get(outlet)
        if limit is None:
            resting = outlet.car.has_drawn and self._now_s - outlet.car.switched_s < outlet.control.min_off_s
            return "Resting for a moment after a stop." if resting and not outlet.limit_a else None
        limit = limit if limit == CAP else f"the limit on {limit}"
        waiting = "Waiting its turn" if self._some_charge else "Waiting for room"
        text = f"Held back by {limit}." if outlet.limit_a else f"{waiting} under {limit}."
        return f"{text} A meter is not working, so the worst is assumed." if self._blind else text

    def _planned(self, view: Outlook) -> str:
        planned, charging = self.plan_of(view.session.id), view.outlet.limit_a > 0
        if view.at_once or planned is None or self.short_kwh(view):
            return "Speeding up as room comes free." if charging else "About to start."
        if charging:
            return "Charging at the planned rate, which fills it in time."
        edges_s, p_kw = planned
        text = f"Waiting for {_WAITING_FOR.get(view.mode, 'a quieter time on the grid')}"
        if not (p_kw > 0).any():
            return f"{text}."
        if p_kw[0] > 0:
            return "About to start."
        start = dt.datetime.fromtimestamp(float(edges_s[(p_kw > 0).argmax()]), self._core.site.zone)
        return f"{text}, until {start:%H:%M}."


def _content(view: Outlook) -> str | None:
    outlet = view.outlet
    if view.session.need.paused:
        if not outlet.limit_a:
            return "Paused."
        if outlet.config.pause:
            return "Pausing, once it has run for its minimum time."
        return "Slowed to its minimum, since this charger may not be paused."
    if outlet.limit_a < 0:
        aim = "while prices are high" if view.mode == "cost" else "to relieve the grid"
        return f"Giving power back {aim}."
    if not view.remaining_kwh and (outlet.car.idle or not outlet.limit_a or not view.at_once):
        return "It has the energy that was asked for."
    if outlet.car.idle:
        return "The car takes no power: it is full or asleep."
    if outlet.limit_a and outlet.limit_a > outlet.car.appetite_a - DEADBAND_A:
        return "Charging as fast as the car will take it."
    if outlet.limit_a > view.max_a - DEADBAND_A:
        return "Charging at full power."
    return None if view.remaining_kwh else "It has the energy that was asked for."
