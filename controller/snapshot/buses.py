"""Each bus's load and voltage: measured where a meter works, else estimated."""

from dataclasses import dataclass, field

import numpy as np

from controller.core.core import Core
from controller.core.estimate.metering import Metering
from controller.core.estimate.values import Reals
from controller.core.grid.declared import LIKELY, MOST


@dataclass(slots=True)
class BusState:
    """Lists are by phase, with null for one that the bus lacks or that is not known."""

    id: str
    parent: str | None  # the nearest bus above it that is listed
    guarded: bool  # it has a limit or a meter, or is the root
    measured: bool = False
    current_a: list[float | None] = field(default_factory=lambda: [None] * 3)
    other_a: list[float | None] = field(default_factory=lambda: [None] * 3)
    headroom_a: list[float | None] = field(default_factory=lambda: [None] * 3)
    max_a: float | None = None
    power_kw: float = 0.0
    max_kw: float | None = None
    voltage_v: list[float | None] = field(default_factory=lambda: [None] * 3)
    v_min_v: float = 0.0
    v_max_v: float = 0.0


def _metered(metering: Metering, now_s: float) -> Reals:
    """Under a meter that does not work, what the guard assumes is shown: unknown is not zero here either."""
    flows = metering.metered_flows(now_s)
    silent = [not metering.sees(k, now_s) for k in metering.others]
    flows[LIKELY, silent] = flows[MOST, silent]
    return flows


def _other_load(metering: Metering, now_s: float) -> Reals:
    """[quantity]"""
    return np.asarray(metering.estimate(now_s, _metered(metering, now_s))[LIKELY])


def site_power_kw(core: Core, now_s: float) -> tuple[float, float]:
    """The whole site's, and the chargers' part of it."""
    metering = core.estimator.metering
    at = metering.quantities.flow_at[0] + 3
    charging_kw = float(core.estimator.chargers.drawn()[at])
    others = metering.others.get(0)
    if others and now_s <= others[3].expires_s:
        return others[3].value, charging_kw
    return float(_other_load(metering, now_s)[at]) + charging_kw, charging_kw


def bus_states(core: Core, now_s: float) -> list[BusState]:
    """Those with a limit, a meter, a load or a charger, parents first. Only guarded ones have their load."""
    metering, headroom, chargers = core.estimator.metering, core.estimator.headroom, core.estimator.chargers
    quantities, constraints, grid = metering.quantities, headroom.constraints, metering.quantities.grid
    likely = _other_load(metering, now_s)
    others, totals = likely.tolist(), (likely + chargers.drawn()).tolist()
    sides = zip(
        constraints.quantity.tolist(),
        constraints.sign,
        headroom.excess(chargers, now_s).tolist(),
        strict=False,
    )
    rooms = {quantity: -excess for quantity, sign, excess in sides if sign > 0}
    measured_v = {m.k: m.voltage_v for m in metering.meters.values() if m.fresh(now_s)}
    states = []
    for k, i in enumerate(quantities.buses):
        bus, above, base_v = grid.buses[i], grid.parent[i], float(quantities.base_v[k])
        while above >= 0 and grid.buses[above].id not in quantities.k_of:
            above = grid.parent[above]
        state = BusState(bus.id, grid.buses[above].id if above >= 0 else None, k in quantities.flow_at)
        state.measured, state.max_a, state.max_kw = k in measured_v, bus.max_a, bus.max_kw
        state.v_min_v, state.v_max_v = grid.limits.v_min_pu * base_v, grid.limits.v_max_pu * base_v
        if (first := quantities.flow_at.get(k)) is not None:
            for column, other in enumerate(metering.others.get(k, ())):
                if now_s <= other.expires_s:
                    totals[first + column] = other.value
            state.power_kw = totals[first + 3]
        for p in np.flatnonzero(quantities.present[k]).tolist():
            if first is not None:
                state.current_a[p], state.other_a[p] = totals[first + p], others[first + p]
                state.headroom_a[p] = None if bus.max_a is None else rooms.get(first + p)
            if quantities.has_voltages:
                sag_pu = totals[quantities.first_sag + 3 * k + p]
                state.voltage_v[p] = float(quantities.open_pu[k, p] - sag_pu) * base_v
            state.voltage_v[p] = measured_v.get(k, {}).get(p, state.voltage_v[p])
        states.append(state)
    return states


def feeder(core: Core, now_s: float) -> list[BusState]:
    """The same, with the load of the other buses estimated from what lies below each."""
    states, metering = bus_states(core, now_s), core.estimator.metering
    if all(state.guarded for state in states):
        return states
    quantities, declared = metering.quantities, metering.declared
    metered_a = _metered(metering, now_s)[LIKELY, :, :3]
    other_a = (declared.unmetered_nodes_a[LIKELY] + np.einsum("kpm,mp->kp", declared.spread, metered_a)).real
    nodes_a = other_a.tolist()
    for c in core.estimator.busy:
        for circuit, share in zip(c.config.circuits, c.shares.present[1], strict=False):
            for phase, angle in circuit:
                nodes_a[quantities.k_of[c.config.bus]][phase] += c.drawing_a * share * angle.real
    flows_a = (declared.carried @ np.array([nodes_a, other_a])).tolist()
    for k, state in enumerate(states):
        if not state.guarded:
            for p in np.flatnonzero(quantities.present[k]).tolist():
                state.current_a[p], state.other_a[p] = flows_a[0][k][p], flows_a[1][k][p]
            state.power_kw = sum(flows_a[0][k]) * float(quantities.base_v[k]) / 1000
    return states
