"""How much a session still needs, and how soon."""

import itertools
import math
from collections.abc import Sequence

from controller.core.estimate.backend_caps import BackendCaps
from controller.core.estimate.connector import Connector
from controller.core.estimate.needs import NeedEstimator
from controller.core.estimate.reactive import REFUSAL_MEMORY_S
from controller.core.estimate.values import SessionDemand
from controller.core.state.session import BATTERY_EFFICIENCY, Session
from controller.files.prices import Prices
from solver.problem import Battery, Mode

FULL_KWH = 0.002
LEAST_ESTIMATE_KWH = 2.0
TAPER_FROM_SOC = 0.8
TAPER_END_SHARE = 0.15  # of its full rate, to which a car falls evenly from there until it is full
USUAL_MAX_A = 16.0  # most cars take this, and some more
BOOST_PRIORITY = 1000
PREHEATING_S = 3600.0  # for this long before it leaves, even a full car may want current


def demand_of(
    connector: Connector,
    session: Session,
    site_mode: Mode,
    needs: NeedEstimator,
    prices: Prices,
    caps: BackendCaps,
    before: SessionDemand | None,
    now_s: float,
) -> SessionDemand:
    need, config, rated_a = session.need, connector.config, connector.charger.rated_a
    mode = "online" if need.boost else need.mode or site_mode
    priority = max(need.priority or 0, BOOST_PRIORITY if need.boost else 0)
    at_once = mode == "online" or (mode == "partial-overnight" and priority > 0)
    estimated = needs.of(session, config, mode, rated_a * connector.kw_per_a, prices, now_s)
    received_kwh = session.stored_kwh / BATTERY_EFFICIENCY
    # A car that goes on drawing is never cut off by an estimate or a default.
    if need.energy_kwh is not None:
        remaining_kwh = need.energy_kwh - received_kwh
    elif estimated.energy_kwh is not None:
        remaining_kwh = max(estimated.energy_kwh - received_kwh, LEAST_ESTIMATE_KWH)
    else:
        remaining_kwh = max(config.defaults.energy_kwh - received_kwh, config.defaults.energy_kwh / 4)
    remaining_kwh = remaining_kwh / config.output_ratio if remaining_kwh > FULL_KWH else 0.0

    max_a = max(connector.floor_a, min(rated_a, need.max_a or rated_a))
    car = connector.car
    rate_a = min(car.bias.draw_a(max_a) if car.bias.offset_a else max_a, car.own_max_a)
    capacity_kwh = need.capacity_kwh or config.defaults.capacity_kwh
    soc, slow_kwh = need.soc, 0.0
    if soc is not None:
        soc = min(1.0, max(0.0, soc + (session.stored_kwh - session.soc_stored_kwh) / capacity_kwh))
        end_soc = min(soc + remaining_kwh * BATTERY_EFFICIENCY / capacity_kwh, 1.0)
        slow_kwh = _taper_adds(soc, end_soc, rate_a == car.own_max_a) * capacity_kwh / BATTERY_EFFICIENCY
    if need.departure_s is not None and mode in ("online", "cost", "solar") and not (need.max_a or config.dc):
        # Charging is not put off on the strength of a rate that the car has yet to show. The overnight modes
        # plan a level rate, which shows at once whether the car can take it.
        needed_kw = (remaining_kwh + slow_kwh) * 3600 / max(need.departure_s - now_s, 1.0)
        rate_a = min(rate_a, max(USUAL_MAX_A, car.peak_a, needed_kw / connector.kw_per_a))
    taken_kw = max(connector.floor_a, rate_a) * connector.kw_per_a
    taper_s = slow_kwh / taken_kw * 3600
    charging_s = remaining_kwh / taken_kw * 3600 + taper_s

    departure_s = estimated.departure_s
    if estimated.start_by_s is not None:
        departure_s = min(departure_s, estimated.start_by_s + charging_s)
    # Only the stated time is a deadline. An estimated one that cannot be met just means "now".
    departure_s = min(max(departure_s, now_s + charging_s), need.departure_s or math.inf)
    demand = SessionDemand(
        session.id,
        need,
        session.started_s,
        mode if estimated.may_wait else "online",
        priority,
        at_once or not estimated.may_wait,
        need.departure_s is not None or (estimated.from_history and not at_once),
        remaining_kwh,
        departure_s,
        max_a,
        rate_a,
        charging_s,
        taper_s,
        soc,
        None,
        0.0,
        -math.inf if before is None or before.id != session.id else min(before.could_give_s, now_s),
        -math.inf if remaining_kwh else _parked_until_s(connector, session, at_once),
    )
    if session.refused:
        return demand._replace(remaining_kwh=0.0, parked_until_s=math.inf)
    if connector.charger.profiles:
        caps_a = caps.outlook_a(connector, departure_s, now_s)
        demand = demand._replace(caps_a=caps_a, capped_s=_capped_s(caps_a, rate_a, departure_s, now_s))
    if config.discharge_kw and soc is not None and not (need.paused or need.boost):
        return _with_battery(demand, connector, soc, capacity_kwh, now_s)
    return demand


def _capped_s(caps_a: Sequence[tuple[float, float]], rate_a: float, until_s: float, now_s: float) -> float:
    return sum(
        max(to_s - max(from_s, now_s), 0.0) * max(1 - cap_a / rate_a, 0.0)
        for (from_s, cap_a), (to_s, _) in itertools.pairwise((*caps_a, (until_s, 0.0)))
    )


def _taper_adds(soc: float, end_soc: float, holds_back: bool) -> float:
    """The share of a battery that the car could have filled at its present rate, in the time that it loses.

    One that `holds_back` has the taper so far in that rate already.
    """
    slope = (1 - TAPER_END_SHARE) / (1 - TAPER_FROM_SOC)
    first, last = (1 - slope * max(each - TAPER_FROM_SOC, 0.0) for each in (soc, end_soc))
    return max((first if holds_back else 1.0) * math.log(first / last) - (first - last), 0.0) / slope


def _parked_until_s(connector: Connector, session: Session, at_once: bool) -> float:
    """A car that has its energy is left at 0 A, with no lease to renew, until it may want to preheat."""
    departure_s = session.need.departure_s
    if (
        session.need.boost
        or not connector.config.pause
        or (at_once and not (connector.car.idle and departure_s))
    ):
        return -math.inf
    return math.inf if departure_s is None else departure_s - PREHEATING_S


def _with_battery(
    demand: SessionDemand, connector: Connector, soc: float, capacity_kwh: float, now_s: float
) -> SessionDemand:
    config, ready, need, control = connector.config, connector.charger.ready, demand.need, connector.control
    # Until its phases are known, it cannot be said which of them a discharge would relieve or overload.
    if not (connector.may_discharge and ready and ready.takes_discharge and connector.car.phases_shown):
        return demand
    if now_s < connector.discharge_refused_s + REFUSAL_MEMORY_S or connector.active.measured_a is None:
        return demand
    full_kw = demand.max_a * connector.kw_per_a
    rate_kw = min(config.discharge_kw, full_kw, math.inf if need.discharge_kw is None else need.discharge_kw)
    # A setpoint may stand for a whole lease, and the charge is known only as of the last reading.
    unseen_s = control.usual_lease_s + control.response_s + now_s - connector.active.measured_s
    unseen_kwh = rate_kw * unseen_s / 3600 / BATTERY_EFFICIENCY / config.output_ratio
    floor_soc = config.min_soc if need.min_soc is None else need.min_soc
    battery = Battery(
        spare_kwh=(soc - floor_soc) * capacity_kwh - unseen_kwh,
        room_kwh=(1 - soc) * capacity_kwh,
        efficiency=BATTERY_EFFICIENCY * config.output_ratio,
    )
    # Others compete for the headroom, so putting the energy back may take twice as long as it could.
    refill_s = unseen_kwh / battery.efficiency / full_kw * 3600
    in_time = demand.departure_s - demand.capped_s - now_s > unseen_s + 2 * (demand.charging_s + refill_s)
    if battery.spare_kwh > 0 and in_time and rate_kw >= connector.floor_a * connector.kw_per_a:
        return demand._replace(
            battery=battery, discharge_a=rate_kw / connector.kw_per_a, could_give_s=math.inf
        )
    return demand._replace(battery=battery)
