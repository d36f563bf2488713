"""Each bus's load and voltage: measured where a meter works, else estimated."""

from dataclasses import dataclass, field

import numpy as np

from controller.core.core import Core
from controller.core.guard.declared import LIKELY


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


def site_power_kw(core: Core, now_s: float) -> tuple[float, float]:
    """The whole site's, and the chargers' part of it."""
    guard = core.guard
    at = guard.quantities.flow_at[0] + 3
    charging_kw = guard.levers.explained([at])[0][2]
    tracks = guard.other.tracks.get(0)
    if tracks and now_s <= tracks[3].expires_s:
        return tracks[3].value, charging_kw
    return float(guard.other.estimate(now_s)[LIKELY, at]) + charging_kw, charging_kw


def bus_states(core: Core, now_s: float) -> list[BusState]:
    """Those with a limit, a meter, a load or a charger, parents first. Only guarded ones have their load."""
    guard = core.guard
    quantities, levers, grid = guard.quantities, guard.levers, guard.quantities.grid
    others = guard.other.estimate(now_s)[LIKELY].tolist()
    drawn = levers.explained(range(len(quantities.all)))
    totals = [value + goal for value, (_, _, goal) in zip(others, drawn, strict=True)]
    rows = zip(levers.quantity.tolist(), levers.sign, guard.headroom.tolist(), strict=False)
    rooms = {quantity: room for quantity, sign, room in rows if sign > 0}
    measured_v = {m.k: m.voltage_v for m in guard.other.meters.values() if m.fresh(now_s)}
    states = []
    for k, i in enumerate(quantities.buses):
        bus, above, base_v = grid.buses[i], grid.parent[i], float(quantities.base_v[k])
        while above >= 0 and grid.buses[above].id not in quantities.k_of:
            above = grid.parent[above]
        state = BusState(bus.id, grid.buses[above].id if above >= 0 else None, k in quantities.flow_at)
        state.measured, state.max_a, state.max_kw = k in measured_v, bus.max_a, bus.max_kw
        state.v_min_v, state.v_max_v = grid.limits.v_min_pu * base_v, grid.limits.v_max_pu * base_v
        if (first := quantities.flow_at.get(k)) is not None:
            for column, track in enumerate(guard.other.tracks.get(k, ())):
                if now_s <= track.expires_s:
                    totals[first + column] = track.value
            state.power_kw = totals[first + 3]
        for p in np.flatnonzero(quantities.present[k]).tolist():
            if first is not None:
                state.current_a[p], state.other_a[p] = totals[first + p], others[first + p]
                state.headroom_a[p] = None if bus.max_a is None else rooms.get(first + p)
            if grid.has_impedance:
                sag_pu = totals[quantities.first_sag + 3 * k + p]
                state.voltage_v[p] = float(quantities.open_pu[k, p] - sag_pu) * base_v
            state.voltage_v[p] = measured_v.get(k, {}).get(p, state.voltage_v[p])
        states.append(state)
    return states


def feeder(core: Core, now_s: float) -> list[BusState]:
    """The same, with the load of the other buses estimated from what lies below each."""
    states, quantities, other = bus_states(core, now_s), core.guard.quantities, core.guard.other
    if all(state.guarded for state in states):
        return states
    declared, metered_a = other.declared, other.metered_flows(now_s)[LIKELY, :, :3].copy()
    # The guard holds on to recent peaks, but these currents should add up to what the meters show.
    for meter, tracks in enumerate(other.tracks.values()):
        for p, track in enumerate(tracks[:3]):
            metered_a[meter, p] = track.other if now_s <= track.expires_s else metered_a[meter, p]
    other_a = (declared.unmetered_nodes_a[LIKELY] + np.einsum("kpm,mp->kp", declared.spread, metered_a)).real
    nodes_a = other_a.tolist()
    for view in core.views:
        config = view.outlet.config
        for circuit, current_a in zip(config.circuits, view.outlet.active.goal_a, strict=True):
            for phase, angle in circuit:
                nodes_a[quantities.k_of[config.bus]][phase] += current_a * angle.real
    flows_a = (declared.carried @ np.array([nodes_a, other_a])).tolist()
    for k, state in enumerate(states):
        if not state.guarded:
            for p in np.flatnonzero(quantities.present[k]).tolist():
                state.current_a[p], state.other_a[p] = flows_a[0][k][p], flows_a[1][k][p]
            state.power_kw = sum(flows_a[0][k]) * float(quantities.base_v[k]) / 1000
    return states
