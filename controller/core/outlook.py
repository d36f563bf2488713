"""How much a session still needs, and how soon."""

import math
from dataclasses import dataclass

from controller.core.guesses import Guesses
from controller.core.state.outlet import Outlet
from controller.core.state.session import BATTERY_EFFICIENCY, Session
from controller.files.prices import Prices
from controller.site.schema import Site
from solver.problem import Battery, Mode

FULL_KWH = 0.002
LEAST_GUESS_KWH = 2.0
TAPER_FROM_SOC = 0.8
TAPER_SLOWDOWN = 1.5  # extra time, as a share, for the energy above TAPER_FROM_SOC
REFUSAL_MEMORY_S = 3600.0
BOOST_PRIORITY = 1000
PREHEATING_S = 3600.0  # for this long before it leaves, even a full car may want current


@dataclass(slots=True)
class Outlook:
    """Energy here is on the grid side of the charger."""

    outlet: Outlet
    session: Session
    mode: Mode
    priority: int
    remaining_kwh: float
    departure_s: float
    max_a: float
    charging_s: float  # to fill it at `max_a`
    laxity_s: float  # how long it could still wait
    overrun: bool  # it has had the default energy and is taking more
    soc: float | None
    battery: Battery | None  # None without consent, the means or a known state of charge
    discharge_a: float  # the most that it may give right now

    @property
    def at_once(self) -> bool:
        return self.mode == "online" or (self.mode == "partial-overnight" and self.priority > 0)


def outlook(
    outlet: Outlet, session: Session, site: Site, guesses: Guesses, prices: Prices, now_s: float
) -> Outlook:
    need, config, car = session.need, outlet.config, outlet.car
    mode = "online" if need.boost else need.mode or site.control.mode
    guess = guesses.of(session, config, mode, outlet.charger.rated_a * outlet.kw_per_a, prices, now_s)
    received_kwh = session.stored_kwh / BATTERY_EFFICIENCY
    overrun = False
    if need.energy_kwh is not None:
        remaining_kwh = need.energy_kwh - received_kwh
    elif guess.energy_kwh is not None:
        # A car that goes on drawing must not be cut off by a guess.
        remaining_kwh = max(guess.energy_kwh - received_kwh, LEAST_GUESS_KWH)
    else:
        overrun = received_kwh >= config.defaults.energy_kwh
        remaining_kwh = max(config.defaults.energy_kwh - received_kwh, config.defaults.energy_kwh / 4)
    remaining_kwh = remaining_kwh / config.output_ratio if remaining_kwh > FULL_KWH else 0.0

    max_a = max(outlet.least_a, min(outlet.charger.rated_a, need.max_a or outlet.charger.rated_a))
    taken_kw = max(outlet.floor_a, min(max_a, car.appetite_a)) * outlet.kw_per_a
    capacity_kwh = need.capacity_kwh or config.defaults.capacity_kwh
    soc, slow_kwh = need.soc, 0.0
    if soc is not None:
        soc = min(1.0, max(0.0, soc + (session.stored_kwh - session.soc_stored_kwh) / capacity_kwh))
        slow_kwh = max(0.0, remaining_kwh - max(0.0, TAPER_FROM_SOC - soc) * capacity_kwh)
    charging_s = (remaining_kwh + TAPER_SLOWDOWN * slow_kwh) / taken_kw * 3600

    departure_s = guess.departure_s
    if guess.start_by_s is not None:
        departure_s = min(departure_s, guess.start_by_s + charging_s)
    # Only the stated time is a deadline. A guessed one that cannot be met just means "now".
    departure_s = min(max(departure_s, now_s + charging_s), need.departure_s or math.inf)
    view = Outlook(
        outlet=outlet,
        session=session,
        mode=mode if guess.may_wait else "online",
        priority=max(need.priority or 0, BOOST_PRIORITY if need.boost else 0),
        remaining_kwh=remaining_kwh,
        departure_s=departure_s,
        max_a=max_a,
        charging_s=charging_s,
        laxity_s=departure_s - now_s - charging_s,
        overrun=overrun,
        soc=soc,
        battery=None,
        discharge_a=0.0,
    )
    if config.discharge_kw and soc is not None and not (need.paused or need.boost):
        _allow_discharge(view, soc, capacity_kwh, now_s)
    outlet.parked_until_s = _wants_nothing_until_s(view)
    car.could_give_s = math.inf if view.discharge_a else min(car.could_give_s, now_s)
    return view


def _wants_nothing_until_s(view: Outlook) -> float:
    config, need = view.outlet.config, view.session.need
    if view.remaining_kwh or need.boost or config.discharge_kw or config.reactive_kvar or not config.pause:
        return -math.inf
    if not view.at_once:
        return math.inf
    return need.departure_s - PREHEATING_S if view.outlet.car.idle and need.departure_s else -math.inf


def _allow_discharge(view: Outlook, soc: float, capacity_kwh: float, now_s: float) -> None:
    outlet, need = view.outlet, view.session.need
    config, ready = outlet.config, outlet.charger.ready
    consents = config.v2g if need.v2g is None else need.v2g
    if not consents or ready is None or not ready.takes_discharge:
        return
    if now_s < outlet.car.refused_discharge_s + REFUSAL_MEMORY_S or outlet.active.drawn_a is None:
        return
    rate_kw = min(config.discharge_kw, view.max_a * outlet.kw_per_a)
    if need.discharge_kw is not None:
        rate_kw = min(rate_kw, need.discharge_kw)
    # A setpoint may stand for a whole lease, and the charge is known only as of the last reading.
    unseen_s = outlet.control.lease_s + outlet.control.response_s + now_s - outlet.active.measured_s
    unseen_kwh = rate_kw * unseen_s / 3600 / BATTERY_EFFICIENCY / config.output_ratio
    floor_soc = config.min_soc if need.min_soc is None else need.min_soc
    view.battery = Battery(
        spare_kwh=(soc - floor_soc) * capacity_kwh - unseen_kwh,
        room_kwh=(1 - soc) * capacity_kwh,
        efficiency=BATTERY_EFFICIENCY * config.output_ratio,
    )
    # Others compete for the headroom, so putting the energy back may take twice as long as it could.
    refill_s = unseen_kwh / view.battery.efficiency / (view.max_a * outlet.kw_per_a) * 3600
    slowness = 2 * (1 if outlet.car.phase_count else outlet.terminals)  # it may turn out to use one phase
    in_time = view.departure_s - now_s > unseen_s + slowness * (view.charging_s + refill_s)
    if view.battery.spare_kwh > 0 and in_time and rate_kw >= outlet.floor_a * outlet.kw_per_a:
        view.discharge_a = rate_kw / outlet.kw_per_a
