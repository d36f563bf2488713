"""Puts the state of the site to the planner as a scheduling problem."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from controller.core.background import background_kva
from controller.core.caps import Caps
from controller.core.guard.declared import MOST
from controller.core.guard.guard import Guard
from controller.core.outlook import Outlook
from controller.core.state.outlet import Outlet
from controller.files.prices import Prices
from controller.forecast.arrivals import expected_cars
from controller.forecast.habits import Past
from controller.forecast.load import LoadHistory
from controller.site.chargers import ChargerConfig
from controller.site.schema import Site
from solver.horizon import rolling_edges
from solver.problem import Cabinet, Demand, Problem

# A deferred car is planned to be full this long before it leaves, plus a share of its charging time.
BUFFER_S = 600.0
BUFFER_SHARE = 0.1
BUFFER_USED_SHARE = 1 / 3  # of the time left, that a plan may always take
LONGEST_HORIZON_S = 30 * 86_400.0


def build_problem(
    site: Site,
    guard: Guard,
    outlets: Sequence[Outlet],
    views: Sequence[Outlook],
    prices: Prices,
    history: LoadHistory,
    caps: Caps,
    now_s: float,
    past: Iterable[Past] = (),
) -> Problem | None:
    """None when there is nothing to plan."""
    planned = [view for view in views if view.outlet.commandable and _has_choices(view)]
    if not planned:
        return None
    demands = tuple(_demand(view, now_s) for view in planned)
    edges_s = rolling_edges(now_s, max(demand.departure_s for demand in demands), site.control.slot_s)
    # Cars that charge at once leave all the room they can in any case.
    waiting = not all(view.at_once for view in planned)
    problem = Problem(
        grid=site.network,
        edges_s=edges_s,
        demands=demands,
        price=prices.mean(edges_s),
        extra_kva=_extra_kva(site, guard, outlets, background_kva(site, guard, history, edges_s), now_s),
        v_offset_pu=_v_offset_pu(site, guard, now_s),
        cabinets=cabinets([(view.outlet.config, view.session.id) for view in planned]),
        margin_pct=site.control.margin_pct,
        margin_pu=site.control.margin_pu,
        cap_kw=caps.by_slot_kw(edges_s),
        expected=expected_cars(site, past, now_s, edges_s[-1]) if waiting else (),
    )
    billed_from_s = site.objective.billed_from_s(now_s, site.zone)
    return site.objective.applied_to(problem, history.peak_kw(site.network.buses[0].id, billed_from_s))


def cabinets(demands: Sequence[tuple[ChargerConfig, str]]) -> tuple[Cabinet, ...]:
    """From each demand's charger and id."""
    limits_kw = {c.id: c.max_kw / c.output_ratio for c, _ in demands if c.max_kw is not None}
    return tuple(
        Cabinet(name, tuple(demand for config, demand in demands if config.id == name), max_kw)
        for name, max_kw in limits_kw.items()
    )


def _has_choices(view: Outlook) -> bool:
    hungry = view.remaining_kwh > 0 and not view.outlet.car.idle and not view.session.need.paused
    return hungry or view.battery is not None


def _demand(view: Outlook, now_s: float) -> Demand:
    outlet, config = view.outlet, view.outlet.config
    kw_per_a, ready = outlet.kw_per_a, outlet.charger.ready
    max_kw = max(outlet.least_a, min(view.max_a, outlet.car.appetite_a)) * kw_per_a
    at_full_rate_s = view.remaining_kwh / max_kw * 3600
    buffer_s = 0.0
    if not view.at_once or view.battery is not None:
        wanted_s = BUFFER_S + BUFFER_SHARE * view.charging_s + view.charging_s - at_full_rate_s
        left_s = view.departure_s - now_s
        # The buffer is there to be used: a last sip that had seconds left would be taken at full power.
        unhurried_s = min(outlet.control.slot_s, left_s * BUFFER_USED_SHARE)
        buffer_s = min(wanted_s, max(left_s - max(at_full_rate_s, unhurried_s), 0.0))
    # A car that stays past its time is still worth filling.
    departure_s = view.departure_s - buffer_s if view.departure_s > now_s else now_s + at_full_rate_s
    return Demand(
        id=view.session.id,
        bus=config.bus,
        phases=config.terminals if config.line_to_line else config.terminals[: outlet.car.used],
        line_to_line=config.line_to_line,
        arrival_s=now_s,
        departure_s=min(max(departure_s, now_s + 1), now_s + LONGEST_HORIZON_S),
        energy_kwh=0.0 if outlet.car.idle else view.remaining_kwh,
        min_kw=outlet.least_a * kw_per_a,
        max_kw=max_kw,
        mode=view.mode,
        priority=view.priority,
        discharge_kw=view.discharge_a * kw_per_a,
        reactive_kvar=config.reactive_kvar if ready is not None and ready.takes_reactive else 0.0,
        battery=view.battery,
        present_kw=outlet.limit_a * kw_per_a,
        max_kva=outlet.charger.rated_a * kw_per_a,
    )


def _extra_kva(
    site: Site, guard: Guard, outlets: Sequence[Outlet], watched_kva: NDArray[np.complex128], now_s: float
) -> NDArray[np.complex128]:
    """What chargers out of reach may draw is added to the other load, and taken to last."""
    for outlet in outlets:
        if outlet.charger.seen and not outlet.commandable and not outlet.at_rest:
            reserved_a = max(outlet.budget(now_s, now_s).high_a, 0.0)
            k = guard.quantities.k_of[outlet.config.bus]
            for circuit in outlet.config.circuits[: outlet.car.used]:
                for phase, angle in circuit:
                    watched_kva[..., k, phase] += (
                        reserved_a * angle.conjugate() * guard.quantities.base_v[k] / 1000
                    )
    extra_kva = np.zeros((len(watched_kva), len(site.network.buses), 3), dtype=np.complex128)
    extra_kva[:, guard.quantities.buses] = watched_kva
    return extra_kva


def _v_offset_pu(site: Site, guard: Guard, now_s: float) -> NDArray[np.float64] | None:
    sags_pu = guard.other.offsets_pu(now_s)
    if sags_pu is None:
        return None
    offset_pu = np.zeros((len(site.network.buses), 3))
    offset_pu[guard.quantities.buses] = -sags_pu[MOST].reshape(-1, 3)
    return offset_pu
