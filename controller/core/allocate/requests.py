"""What each car asks for, and where it stands in the queue for its minimum."""

import enum
import math
from typing import NamedTuple

from controller.core.allocate.timetable import Planned
from controller.core.estimate.car import WAITING_OFFER_S
from controller.core.estimate.demand import PREHEATING_S, USUAL_MAX_A
from controller.core.estimate.values import TURN_S, ConnectorEstimate, SessionDemand, first_after
from controller.site.schema import ControlConfig

OVERDUE_S = 3000.0  # a car that has waited this long cuts another's turn short
URGENT_S = 300.0  # with less laxity than this a car takes what it can get, whatever the plan and the mode
TIGHT_SHARE = 0.5  # of its remaining stay: with less to spare, a need requires what the plan gives
PLAN_WAIT_S = 30.0  # how long a new car in a mode that waits is left for its first plan
# In `cost` and `solar` a new car is offered all for up to this long, so that its plan can use all of the
# best hours. The overnight modes plan low rates, and want no peak.
SHOW_MAX_S = 120.0
TRY_MORE = 1.25  # times the rate that a car has shown, where its plan uses all of that
USUAL_PACE_A = 8.0  # a car whose need calls for this current has the same share as one that states none
CAN_WAIT_WEIGHT = 0.05  # a car that is in no hurry gets its share after those that charge at once
RESTART_A, RESTART_S = 1.0, 300.0  # for this long after a stop, a car starts only if this much more fits


class Rank(enum.IntEnum):
    """Minimums are handed out in this order."""

    KEPT = 0  # in its minimum run, or not to be paused
    TRIAL = 1  # a new car, or one that took nothing when it was last asked
    REQUIRED = 2  # by a need or a priority
    SHARING = 3  # in turns, if they do not all fit
    SPARE = 4  # it has no need that we know of
    OFF = 5


class CurrentRequest(NamedTuple):
    """The currents are what the car would draw, each at least the one before if it is above 0."""

    rank: Rank
    place: tuple[float, float] = (0.0, 0.0)  # within its rank, lowest first
    start_a: float = 0.0  # what must fit for it to be on
    required_a: float = 0.0
    wanted_a: float = 0.0
    spare_a: float = 0.0  # offered if nobody wants it
    weight: float = 1.0  # in sharing what is wanted
    giving_a: float = 0.0
    reactive_a: float = 0.0
    level: float = 0.0  # among what is required, the highest is served first
    until_s: float = math.inf  # when time alone changes this


def request(
    c: ConnectorEstimate,
    demand: SessionDemand,
    planned: Planned | None,
    surplus_a: float | None,
    control: ControlConfig,
    now_s: float,
) -> CurrentRequest:
    """`surplus_a` is its share of the sun, in `solar` mode."""
    idle, since_s, least_a = c.idle, now_s - c.switched_s, c.floor_draw_a
    most_a = c.bias.draw_a(demand.max_a)
    reactive_a = (
        math.copysign(min(abs(planned.q_kvar) / c.kw_per_a, c.reactive_max_a), planned.q_kvar)
        if planned
        else 0.0
    )
    if now_s < c.rests_until_s:
        return CurrentRequest(Rank.OFF, reactive_a=reactive_a, until_s=c.rests_until_s)

    in_run = c.running and since_s < control.min_on_s
    times_s = [c.switched_s + control.min_on_s, demand.started_s + PLAN_WAIT_S]
    giving_a = -planned.p_kw / c.kw_per_a if planned else 0.0
    if demand.discharge_a and (giving_a > 0 or (in_run and c.setpoint.current_a < 0)):
        giving_a = min(max(giving_a, c.config.floor_a), demand.discharge_a)
        if not (in_run and c.setpoint.current_a > 0):
            return CurrentRequest(
                Rank.OFF, giving_a=giving_a, reactive_a=reactive_a, until_s=first_after(times_s, now_s)
            )

    wants = not demand.need.paused and now_s >= demand.parked_until_s
    preheating = wants and now_s >= (demand.need.departure_s or math.inf) - PREHEATING_S
    hungry = wants and demand.remaining_kwh > 0
    required_a = wanted_a = spare_a = 0.0
    if hungry and not idle:
        required_a, wanted_a, eager = _currents(c, demand, planned, surplus_a, now_s)
        # One that holds back by itself keeps what it has to spare. More would only cost messages.
        kept_a = c.bias.draw_a(max(c.setpoint.current_a, c.ev_max_a))
        spare_a = min(most_a, kept_a) * eager
        unknown = most_a > USUAL_MAX_A + 1 and not (c.max_shown or demand.need.max_a)
        if unknown and demand.mode in ("cost", "solar") and now_s < demand.started_s + SHOW_MAX_S:
            wanted_a, times_s = most_a, [*times_s, demand.started_s + SHOW_MAX_S]
    elif idle and wants and (hungry or preheating or demand.at_once):
        spare_a = c.bias.draw_a(max(c.least_a, c.fallback_a))  # a fallback needs no renewal
    elif wants:
        wanted_a, spare_a = least_a * preheating, most_a * demand.at_once

    # What a car with no time to spare misses now, it cannot make up.
    level = demand.priority + 0.5 * (demand.start_by_s - now_s < URGENT_S)
    offer_s = c.offer_s if c.running or not preheating else min(c.offer_s, c.switched_s + WAITING_OFFER_S)
    offer_s = offer_s if idle and (hungry or preheating) else math.inf
    rank, place = Rank.SPARE if spare_a else Rank.OFF, (float(idle), float(not c.running))
    if not c.config.pause or (in_run and not idle and c.setpoint.current_a > 0):
        rank, place = Rank.KEPT, (float(not c.running), c.switched_s if c.running else 0.0)
    elif (hungry and c.switched_s == -math.inf) or now_s >= offer_s:
        rank, place = Rank.TRIAL, (float(not c.running), demand.started_s + 1e9 * idle)
    elif required_a:
        rank, place = Rank.REQUIRED, (-level, demand.start_by_s - TURN_S * c.running)
    elif wanted_a:
        rank, place = Rank.SHARING, _turn(c.running, since_s)
        times_s += [c.switched_s + after_s for after_s in (TURN_S, OVERDUE_S)]
    hesitates = rank >= Rank.REQUIRED and not c.running and since_s < RESTART_S
    start_a = min(least_a + RESTART_A * hesitates, max(least_a, wanted_a, spare_a))
    pace_a = demand.remaining_kwh * 3600 / max(demand.departure_s - now_s, 1.0) / c.kw_per_a
    weight = min(max(pace_a / USUAL_PACE_A, 0.25), 4.0) if demand.informed else 1.0
    weight *= 1.0 if spare_a else CAN_WAIT_WEIGHT
    until_s = first_after([*times_s, offer_s, c.switched_s + RESTART_S * hesitates], now_s)
    return CurrentRequest(
        rank, place, start_a, required_a, wanted_a, spare_a, weight, 0.0, reactive_a, level, until_s
    )


def _currents(
    c: ConnectorEstimate,
    demand: SessionDemand,
    planned: Planned | None,
    surplus_a: float | None,
    now_s: float,
) -> tuple[float, float, bool]:
    """Required and wanted, for a car that needs energy and takes it; and whether it is in a hurry."""
    top_a = c.bias.draw_a(min(demand.max_a, c.ev_max_a))
    left_s = demand.departure_s - now_s
    urgent = demand.start_by_s - now_s < URGENT_S
    if planned is None:
        eager = demand.at_once or urgent or (surplus_a is None and now_s >= demand.started_s + PLAN_WAIT_S)
        planned_a, finish_s = top_a * eager, now_s + demand.charging_s
    else:
        eager = demand.at_once or urgent or planned.short
        # Limits are rounded down to the charger's step, which over a night would leave a car short.
        planned_a = planned.p_kw / c.kw_per_a + c.config.step_a / 2
        planned_a *= TRY_MORE if planned_a > demand.rate_a - 0.5 and not c.max_shown else 1.0
        planned_a = min(max(planned_a, c.floor_draw_a), top_a) * (planned.p_kw > 0)
        finish_s = math.inf if planned.short else planned.finish_s + demand.taper_s
    if surplus_a is not None and not eager:
        return 0.0, min(surplus_a, top_a), False
    if demand.need.boost or (demand.priority > 0 and not demand.informed and demand.at_once):
        return top_a, top_a, True
    spare_s = demand.departure_s - finish_s - demand.capped_s
    tight = demand.informed and (demand.priority > 0 or spare_s < TIGHT_SHARE * left_s)
    return planned_a * tight, top_a if eager else planned_a, eager


def _turn(running: bool, since_s: float) -> tuple[float, float]:
    """A car gives way after its turn, to one that has waited for as long."""
    if running:
        return 1.0 if since_s < TURN_S else 3.0, since_s
    return 0.0 if since_s >= OVERDUE_S else 2.0 if since_s >= TURN_S else 4.0, -since_s
