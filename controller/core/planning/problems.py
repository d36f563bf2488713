"""Puts the state of the site to the planner as a scheduling problem."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.core.caps import by_slot_kw
from controller.core.estimate.estimator import Estimator
from controller.core.estimate.values import ConnectorEstimate, SessionDemand
from controller.core.grid.declared import MOST
from controller.core.planning.background import background_kva
from controller.forecast.arrivals import expected_cars
from controller.forecast.load import LoadHistory
from controller.site.chargers import ChargerConfig
from solver.horizon import rolling_edges
from solver.problem import Cabinet, Demand, Problem

# A deferred car is planned to be full this long before it leaves, plus a share of its charging time.
BUFFER_S = 600.0
BUFFER_SHARE = 0.1
BUFFER_USED_SHARE = 1 / 3  # of the time left, that a plan may always take
LONGEST_HORIZON_S = 30 * 86_400.0


def build_problem(estimator: Estimator, history: LoadHistory, now_s: float) -> Problem | None:
    """None when there is nothing to plan."""
    site = estimator.site
    planned = [
        (c, demand)
        for connector, c in estimator.busy.items()
        if c.commandable
        and (demand := estimator.demand(connector, now_s, fresh=True))
        and _has_choices(c, demand)
    ]
    if not planned:
        return None
    # What a driver has stated comes before what is only assumed of another.
    unequal = len({d.informed for _, d in planned}) > 1 and not any(d.priority for _, d in planned)
    demands = tuple(_demand(c, d, unequal and d.informed, site.control.slot_s, now_s) for c, d in planned)
    edges_s = rolling_edges(now_s, max(demand.departure_s for demand in demands), site.control.slot_s)
    extra_kva = _extra_kva(estimator, background_kva(site, estimator.metering, history, edges_s))
    other_kw = extra_kva.real.sum(axis=(1, 2)) + site.network.nominal_kva.real.sum()
    # Cars that charge at once leave all the room they can in any case.
    waiting = not all(demand.at_once for _, demand in planned)
    problem = Problem(
        grid=site.network,
        edges_s=edges_s,
        demands=demands,
        price=estimator.prices.mean(edges_s),
        extra_kva=extra_kva,
        v_offset_pu=_v_offset_pu(estimator, now_s),
        cabinets=cabinets([(c.config, demand.id) for c, demand in planned]),
        margin_pct=site.control.margin_pct,
        margin_pu=site.control.margin_pu,
        cap_kw=by_slot_kw(estimator.caps.values(), edges_s, other_kw),
        expected=expected_cars(site, estimator.needs.habits.past, now_s, edges_s[-1]) if waiting else (),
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


def _has_choices(c: ConnectorEstimate, demand: SessionDemand) -> bool:
    return (demand.remaining_kwh > 0 and not c.idle and not demand.need.paused) or demand.battery is not None


def _demand(
    c: ConnectorEstimate, demand: SessionDemand, favoured: bool, slot_s: float, now_s: float
) -> Demand:
    config, kw_per_a = c.config, c.kw_per_a
    min_kw, max_kw = c.floor_draw_a * kw_per_a, max(c.floor_draw_a, demand.rate_a) * kw_per_a
    at_full_rate_s = demand.remaining_kwh / max_kw * 3600
    # The planner knows no taper, so the time that it adds comes off the stay.
    wanted_s, left_s = demand.taper_s, demand.departure_s - now_s
    if not demand.at_once or demand.battery is not None:
        wanted_s += BUFFER_S + BUFFER_SHARE * demand.charging_s
    # The buffer is there to be used: a last sip that had seconds left would be taken at full power.
    unhurried_s = min(slot_s, left_s * BUFFER_USED_SHARE)
    buffer_s = min(wanted_s, max(left_s - demand.capped_s - max(at_full_rate_s, unhurried_s), 0.0))
    # A car that stays past its time is still worth filling.
    departure_s = demand.departure_s - buffer_s if demand.departure_s > now_s else now_s + at_full_rate_s
    return Demand(
        id=demand.id,
        bus=config.bus,
        phases=config.terminals if config.line_to_line else config.terminals[: c.phases],
        line_to_line=config.line_to_line,
        arrival_s=now_s,
        departure_s=min(max(departure_s, now_s + 1), now_s + LONGEST_HORIZON_S),
        energy_kwh=0.0 if c.idle else demand.remaining_kwh,
        min_kw=min_kw,
        max_kw=max_kw,
        mode="overnight" if favoured and demand.mode == "partial-overnight" else demand.mode,
        priority=demand.priority or int(favoured),
        discharge_kw=demand.discharge_a * kw_per_a,
        reactive_kvar=c.reactive_max_a * kw_per_a,
        battery=demand.battery,
        present_kw=c.setpoint.current_a * kw_per_a,
        max_kva=max(c.rated_a * kw_per_a, max_kw),
        caps_kw=tuple((from_s, c.bias.draw_a(cap_a) * kw_per_a) for from_s, cap_a in demand.caps_a),
    )


def _extra_kva(estimator: Estimator, watched_kva: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """What chargers out of reach may draw is added to the other load, and taken to last."""
    quantities = estimator.metering.quantities
    for c in estimator.busy.values():
        if not c.commandable and (reserved_a := c.reserved_range_a[1]) > 0:
            k = quantities.k_of[c.config.bus]
            for circuit in c.config.circuits[: c.phases]:
                for phase, angle in circuit:
                    watched_kva[..., k, phase] += reserved_a * angle.conjugate() * quantities.base_v[k] / 1000
    extra_kva = np.zeros((len(watched_kva), len(quantities.grid.buses), 3), dtype=np.complex128)
    extra_kva[:, quantities.buses] = watched_kva
    return extra_kva


def _v_offset_pu(estimator: Estimator, now_s: float) -> NDArray[np.float64] | None:
    quantities, sags_pu = estimator.metering.quantities, estimator.metering.offsets_pu(None, now_s)
    if sags_pu is None:
        return None
    offset_pu = np.zeros((len(quantities.grid.buses), 3))
    offset_pu[quantities.buses] = -sags_pu[MOST].reshape(-1, 3)
    return offset_pu
