"""Why a car has the limit that it has, and when it should be full, for people to read."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from controller.core.core import Core
from controller.core.estimate.connector import Connector
from controller.core.estimate.values import SessionDemand
from controller.core.grid.constraints import CHARGING_CAP, SITE_CAP
from controller.core.state.session import BATTERY_EFFICIENCY

SHORT_SHARE = 0.02  # a plan that leaves out less of a need than this counts as filling the car
NEAR_A = 1.0
_WAITING_FOR = {"cost": "cheaper power", "solar": "surplus solar power"}


class Reasons:
    """Of one instant. What all cars share is worked out once."""

    def __init__(self, core: Core, now_s: float) -> None:
        self._estimator, self._guard, self._zone, self._now_s = (
            core.estimator,
            core.guard,
            core.site.zone,
            now_s,
        )
        self._some_charge = any(connector.setpoint.current_a > 0 for connector in core.estimator.busy)
        self._blind = not all(meter.fresh(now_s) for meter in core.estimator.metering.meters.values())

    def demand(self, connector: Connector) -> SessionDemand | None:
        """As of the guard's last run."""
        demand, session = self._estimator.demands.get(connector), connector.session
        return demand if demand and session and demand.id == session.id else None

    def of(self, c: Connector, demand: SessionDemand) -> str:
        """A sentence or two, which name no other car or charger."""
        if text := self._out_of_hand(c) or _content(c, demand):
            return text + self._assumed(c, demand) * text.startswith("Charging")
        return (_capped(c) or self._held_back(c) or self._planned(c, demand)) + self._assumed(c, demand)

    def limited_by(self, connector: Connector) -> str | None:
        row = self._guard.allocation.held_back_by.get(connector.id)
        names = self._estimator.headroom.constraints.names
        return names[row] if row is not None and row < len(names) else None

    def plan_of(self, session_id: str) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """The edges and the kilowatts of the slots that are not over."""
        timetable = self._guard.timetable
        if timetable is None or (row := timetable.rows.get(session_id)) is None:
            return None
        plan = timetable.plan
        first = int(plan.edges_s[1:].searchsorted(self._now_s, side="right"))
        return np.maximum(plan.edges_s[first:], self._now_s), plan.p_kw[row, first:]

    def short_kwh(self, demand: SessionDemand) -> float:
        timetable = self._guard.timetable
        row = timetable.rows.get(demand.id) if timetable else None
        short_kwh = 0.0 if timetable is None or row is None else float(timetable.plan.shortfall_kwh[row])
        return short_kwh if short_kwh > SHORT_SHARE * demand.remaining_kwh > 0 else 0.0

    def finish_s(self, c: Connector, demand: SessionDemand) -> float | None:
        """None if it is full, or is not expected to be."""
        need, remaining_kwh = demand.need, demand.remaining_kwh
        if need.energy_kwh is not None and c.session is not None:
            remaining_kwh = (
                need.energy_kwh - c.session.stored_kwh / BATTERY_EFFICIENCY
            ) / c.config.output_ratio
        if min(remaining_kwh, demand.remaining_kwh) <= 0 or c.car.idle or need.paused:
            return None
        # Cars that state nothing and charge at once share the room, whatever order the plan gives them.
        if (planned := self.plan_of(demand.id)) is None or (
            demand.at_once and not demand.informed and c.drawing_a
        ):
            rate_kw = c.drawing_a * c.kw_per_a
            return self._now_s + 3600 * remaining_kwh / rate_kw if rate_kw > 0.1 else None
        edges_s, p_kw = planned
        gained_kwh = np.append(0.0, np.cumsum(p_kw * np.diff(edges_s) / 3600))
        if self.short_kwh(demand) or gained_kwh[-1] <= 0:
            return None
        # A car that lends energy may pass its target more than once.
        wanted_kwh = min(remaining_kwh, gained_kwh[-1]) * (1 - 1e-9)
        last = int(np.flatnonzero(gained_kwh < wanted_kwh)[-1])
        return float(np.interp(wanted_kwh, gained_kwh[last : last + 2], edges_s[last : last + 2]))

    def _out_of_hand(self, c: Connector) -> str | None:
        if c.charger.version is None:
            return f"The charger is offline. Once its last limit runs out, it allows {c.lasting_a:g} A."
        if not c.commandable:
            return "The charger is connecting."
        if c.session is not None and c.session.refused:
            return "The card was not accepted."
        if c.unstarted:
            return "The charger is waiting for a card, or to be started."
        if c.charger.lacks("smart_charging"):
            return "The charger takes no limits."
        if not c.responsive(self._now_s):
            return "The charger is not taking new limits."
        if c.car.stuck_a > max(c.setpoint.current_a, 0.0):
            return "The charger draws more than it is told to."
        return "The wiring is being tested." if self._guard.overrides_a is not None else None

    def _held_back(self, c: Connector) -> str | None:
        if (limit := self.limited_by(c)) is None:
            known = self._estimator.busy.get(c)
            return (
                "Resting for a moment after a stop." if known and self._now_s < known.rests_until_s else None
            )
        limit = limit if limit in (SITE_CAP, CHARGING_CAP) else f"the limit on {limit}"
        waiting = (
            "Waiting its turn"
            if self._some_charge and self._fits(c, c.car.phases, alone=True)
            else "Waiting for room"
        )
        text = f"Held back by {limit}." if c.setpoint.current_a else f"{waiting} under {limit}."
        if self._blind:
            return f"{text} A meter is not working, so the worst is assumed."
        if not c.setpoint.current_a and c.car.phases is None and self._fits(c, 1, alone=False):
            return f"{text} One phase has room: if the car uses one, set defaults.car_phases to 1."
        if not c.setpoint.current_a and c.car.phases is None and c.charger.in_watts:
            return f"{text} If the car uses one phase, set defaults.car_phases to 1."
        return text

    def _fits(self, c: Connector, phases: int | None, alone: bool) -> bool:
        """Whether its minimum would, on so many phases."""
        estimate, constraints = self._guard.estimate, self._estimator.headroom.constraints
        if estimate is None or len(constraints.names) <= estimate.constraints.max(initial=0):
            return False
        needed = constraints.per_a(c.config, phases)[0, estimate.constraints] * c.floor_a
        return bool(
            (needed <= np.maximum(estimate.room - self._guard.allocation.load * (not alone), 0)).all()
        )

    def _planned(self, c: Connector, demand: SessionDemand) -> str:
        planned, charging = self.plan_of(demand.id), c.setpoint.current_a > 0
        if demand.at_once or planned is None or self.short_kwh(demand):
            return "Speeding up as room comes free." if charging else "About to start."
        edges_s, p_kw = planned
        if charging and demand.mode == "solar":
            return "Charging from the surplus, and buying only what that cannot give."
        if charging:
            planned_now = p_kw[:1].any()
            return (
                "Charging at the planned rate, which fills it in time."
                if planned_now
                else "Charging for a moment."
            )
        text = f"Waiting for {_WAITING_FOR.get(demand.mode, 'a quieter time on the grid')}"
        if not (p_kw > 0).any() or (p_kw[0] > 0 and demand.mode == "solar"):
            return f"{text}."
        if p_kw[0] > 0:
            return "About to start."
        return f"{text}, until {self._clock(float(edges_s[(p_kw > 0).argmax()]))}."

    def _assumed(self, c: Connector, demand: SessionDemand) -> str:
        """It matters only where a car may be put off."""
        need, session = demand.need, c.session
        waits = (need.mode or self._estimator.site.control.mode) != "online" and not need.boost
        if session is None or not waits or None not in (need.energy_kwh, need.departure_s):
            return ""
        whole_kwh = (
            session.charged_kwh - session.discharged_kwh + demand.remaining_kwh * c.config.output_ratio
        )
        parts = [f"need {whole_kwh:.0f} kWh"] * (need.energy_kwh is None)
        parts += [f"leave at {self._clock(demand.departure_s)}"] * (need.departure_s is None)
        return f" It is assumed to {' and to '.join(parts)}."

    def _clock(self, time_s: float) -> str:
        return f"{dt.datetime.fromtimestamp(time_s, self._zone):%H:%M}"


def _capped(c: Connector) -> str | None:
    if c.setpoint.current_a < c.cap_a - NEAR_A:
        return None
    return f"Held to {c.cap_a:g} A by the billing back end." if c.cap_a else "Paused by the billing back end."


def _content(c: Connector, demand: SessionDemand) -> str | None:
    limit_a = c.setpoint.current_a
    if c.session is not None and c.session.need.paused:
        if not limit_a:
            return "Paused."
        if c.config.pause:
            return "Pausing, once it has run for its minimum time."
        return "Slowed to its minimum, since this charger may not be paused."
    if limit_a < 0:
        aim = "while prices are high" if demand.mode == "cost" else "to relieve the grid"
        return f"Giving power back {aim}."
    if not demand.remaining_kwh and (c.car.idle or not limit_a or not demand.at_once):
        return "It has the energy that was asked for."
    if c.car.idle:
        return "The car takes no power: it is full or asleep."
    if limit_a and limit_a > c.car.ev_max_a - NEAR_A:
        return "Charging as fast as the car will take it."
    if limit_a > demand.max_a - NEAR_A:
        return "Charging at full power."
    return None if demand.remaining_kwh else "It has the energy that was asked for."
