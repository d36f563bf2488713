"""Why a car has the limit that it has, and when it should be full, for people to read."""

import datetime as dt

import numpy as np

from controller.core.core import Core
from controller.core.guard.levers import CAP
from controller.core.outlook import Outlook

_WAITING_FOR = {"cost": "cheaper power", "solar": "surplus solar power"}


def reason(core: Core, view: Outlook, now_s: float) -> str:
    """One sentence, which names no other car or charger."""
    return (
        _out_of_hand(view, now_s)
        or _content(view)
        or _held_back(core, view, now_s)
        or _planned(core, view, now_s)
    )


def finish_s(core: Core, view: Outlook, now_s: float) -> float | None:
    """None if it is full, or is not expected to be."""
    outlet = view.outlet
    if not view.remaining_kwh or outlet.car.idle or view.session.need.paused:
        return None
    plan = core.plan
    if plan is None or view.session.id not in plan.ids:
        return now_s + view.charging_s * view.max_a / outlet.limit_a if outlet.limit_a > 0 else None
    row = plan.ids.index(view.session.id)
    edges_s = np.maximum(plan.edges_s, now_s)
    gained_kwh = np.append(0.0, np.cumsum(plan.p_kw[row] * np.diff(edges_s) / 3600))
    if plan.shortfall_kwh[row] > 0.05 * view.remaining_kwh or gained_kwh.max() <= 0:
        return None
    wanted_kwh = min(view.remaining_kwh, gained_kwh.max())
    slot = int(np.argmax(gained_kwh >= wanted_kwh))
    return float(np.interp(wanted_kwh, gained_kwh[slot - 1 : slot + 1], edges_s[slot - 1 : slot + 1]))


def _out_of_hand(view: Outlook, now_s: float) -> str | None:
    outlet = view.outlet
    if not outlet.commandable:
        return f"The charger is offline. Once its last limit runs out, it allows {outlet.fallback_a:g} A."
    if not outlet.responsive(now_s):
        return "The charger is not taking new limits."
    if outlet.car.stuck_a > max(outlet.limit_a, 0.0):
        return "The charger draws more than it is told to."
    return None


def _content(view: Outlook) -> str | None:
    outlet = view.outlet
    if view.session.need.paused:
        return "Pausing, once it has run for its minimum time." if outlet.limit_a else "Paused."
    if outlet.limit_a < 0:
        aim = "while prices are high" if view.mode == "cost" else "to relieve the grid"
        return f"Giving power back {aim}."
    if outlet.car.idle:
        return "The car takes no power: it is full or asleep."
    if outlet.limit_a > view.max_a - outlet.config.step_a:
        return "Charging at full power."
    if not view.remaining_kwh:
        return "It has the energy that was asked for."
    if outlet.limit_a > outlet.car.appetite_a - outlet.config.step_a:
        return "Charging as fast as the car will take it."
    return None


def _held_back(core: Core, view: Outlook, now_s: float) -> str | None:
    outlet = view.outlet
    limit = core.guard.held_back_by.get(outlet)
    if limit is None:
        resting = outlet.car.has_drawn and now_s - outlet.car.switched_s < outlet.control.min_off_s
        return "Resting for a moment after a stop." if resting and not outlet.limit_a else None
    limit = limit if limit == CAP else f"the limit on {limit}"
    text = f"Held back by {limit}" if outlet.limit_a else f"Waiting for room under {limit}"
    if not all(meter.fresh(now_s) for meter in core.guard.other.meters.values()):
        return f"{text}. A meter is not working, so the worst is assumed."
    if any(other.outlet.limit_a > outlet.limit_a for other in core.views):
        return f"{text}. The room goes first to the cars that need it most."
    return f"{text}."


def _planned(core: Core, view: Outlook, now_s: float) -> str:
    plan, charging = core.plan, view.outlet.limit_a > 0
    if view.at_once or plan is None or view.session.id not in plan.ids:
        return "Speeding up as room comes free." if charging else "About to start."
    if charging:
        return "Charging at the planned rate, which fills it in time."
    later = (plan.p_kw[plan.ids.index(view.session.id)] > 0) & (plan.edges_s[:-1] > now_s)
    text = f"Waiting for {_WAITING_FOR.get(view.mode, 'a quieter time on the grid')}."
    if not later.any():
        return text
    start = dt.datetime.fromtimestamp(float(plan.edges_s[later.argmax()]), core.site.zone)
    return f"{text} It is planned to start at {start:%H:%M}."
