"""Each kind of limit, as quantities of the AC flow that must stay at or below a bound.

A two-sided limit is two quantities, so that each moves one way when a car draws more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from solver.circuit import Circuit
from solver.flow import Flow
from solver.grid import Grid, Phasors
from solver.model.fleet import Reals
from solver.phases import ROTATION
from solver.problem import Problem

# A current's circle is met by tangents this far apart, where cars draw at different angles.
_FACET_DEG = 10

_NO_CAP_KW = 1e7

Measure = Callable[[Flow, Reals], Reals]  # from a flow and p_kw [case, demand], to [case, ...]


@dataclass(frozen=True, slots=True)
class Limit:
    bound: Reals  # [quantity]
    measure: Measure
    name: Callable[[int], str]  # of a quantity, in plain words
    # The share of the bound by which cars may move a quantity that other load has already pushed past it.
    # Any load stirs every phase a little, and that must not stop charging on the sound ones.
    grace: float = 0.01
    tangent: Measure | None = None  # gives the slopes, if `measure` bends near no load
    easing: Reals | float = 0.0  # [slot, quantity], how far above `bound` it lies in each slot


def _less_margin(problem: Problem, limits: list[float | None], each: int) -> Reals:
    return np.repeat(np.array(limits, dtype=np.float64), each) * (1 - problem.margin_pct / 100)


@lru_cache(maxsize=8)
def _turn(grid: Grid) -> Phasors:
    """[bus, phase], undoes the angle of the nominal voltage, which a delta winding shifts."""
    nominal_v = Circuit(grid).nominal_v
    return np.asarray(nominal_v.conj() / np.abs(nominal_v))


def aligned_a(grid: Grid, flow: Flow, buses: list[int]) -> NDArray[np.complex128]:
    """[case, bus, phase], currents turned so that the real part is what is drawn."""
    return flow.current_a[:, buses] * _turn(grid)[buses]


def _spread_deg(problem: Problem) -> int:
    """How far from its phase's voltage a car's current can point."""
    demands, grid = problem.demands, problem.grid
    windings = (grid.buses[i].transformer for i in grid.tapped)
    delta = any(each is not None and each.delta_lag_deg is not None for each in windings)
    across = any(d.line_to_line and len(d.phases) == 2 for d in demands)
    return 30 * across + 30 * (delta and any(len(d.phases) < 3 for d in demands))


def fuse_name(limit_a: float, bus: str, phase: int) -> str:
    return f"the {limit_a:g} A limit of {bus} on L{phase + 1}"


def current(problem: Problem) -> Limit | None:
    grid, spread = problem.grid, _spread_deg(problem)
    at = [i for i, bus in enumerate(grid.buses) if bus.max_a is not None]
    if not at:
        return None
    ahead = np.exp(1j * np.radians(np.arange(-spread, spread + 1, _FACET_DEG)))
    directions = np.concatenate((ahead, -ahead))[:, None]
    each = 3 * len(ahead)

    def turned(flow: Flow) -> Phasors:
        return np.asarray(aligned_a(grid, flow, at)[:, :, None] * directions)

    def measure(flow: Flow, _: Reals) -> Reals:
        # The largest part is the magnitude, and none jumps when the flow reverses.
        current_a = turned(flow)
        part_a = current_a.real
        if spread:
            return np.asarray(
                part_a * np.abs(current_a[:, :, :1]) / (part_a.max(axis=2, keepdims=True) + 1e-12)
            )
        return np.asarray(np.sqrt(np.maximum(part_a, 0) ** 2 + current_a.imag**2) + np.minimum(part_a, 0))

    def name(k: int) -> str:
        return fuse_name(limits_a[k // each] or 0, grid.buses[at[k // each // 2]].id, k % 3)

    limited = [grid.buses[i] for i in at]
    limits_a = [a for bus in limited for a in (bus.max_a, max(bus.max_a or 0, bus.max_export_a or 0))]
    return Limit(_less_margin(problem, limits_a, each), measure, name, tangent=lambda f, _: turned(f).real)


def export_current(problem: Problem) -> Limit | None:
    grid = problem.grid
    at = [i for i, bus in enumerate(grid.buses) if bus.max_export_a is not None]

    def measure(flow: Flow, _: Reals) -> Reals:
        # Reactive current counts only as far as active current is exported, or a motor would break it.
        out_a = -aligned_a(grid, flow, at)
        return np.where(
            out_a.real > 0, np.hypot(out_a.real, np.minimum(abs(out_a.imag), out_a.real)), out_a.real
        )

    def name(k: int) -> str:
        bus = grid.buses[at[k // 3]]
        return f"the {bus.max_export_a:g} A export limit of {bus.id} on L{k % 3 + 1}"

    bound = _less_margin(problem, [grid.buses[i].max_export_a for i in at], 3)
    return Limit(bound, measure, name, tangent=lambda f, _: -aligned_a(grid, f, at).real) if at else None


def _through_kw(flow: Flow, buses: list[int]) -> Reals:
    return np.asarray(
        1e-3 * np.einsum("cbp,cbp->cb", flow.v_v[:, buses], flow.current_a[:, buses].conj()).real
    )


def power(problem: Problem) -> Limit | None:
    sides = [
        (i, sign, kw)
        for i, bus in enumerate(problem.grid.buses)
        for sign, kw in (
            (1, bus.max_kw),
            (-1, bus.max_kw if bus.max_export_kw is None else bus.max_export_kw),
        )
        if kw is not None
    ]
    if not sides:
        return None
    at, signs, limits_kw = map(list, zip(*sides, strict=True))

    def name(k: int) -> str:
        kind = "limit" if signs[k] > 0 else "export limit"
        return f"the {limits_kw[k]:g} kW {kind} of {problem.grid.buses[at[k]].id}"

    return Limit(_less_margin(problem, limits_kw, 1), lambda flow, _: _through_kw(flow, at) * signs, name)


def site_cap(problem: Problem) -> Limit | None:
    if problem.cap_kw is None or not np.isfinite(problem.cap_kw).any():
        return None
    name = f"the cap of {problem.cap_kw.min():g} kW on the site's power"
    bound = np.minimum(problem.cap_kw, _NO_CAP_KW)[:, None] * (1 - problem.margin_pct / 100)
    least = bound.min(axis=0)
    return Limit(least, lambda flow, _: _through_kw(flow, [0]), lambda _: name, easing=bound - least)


def imbalance(problem: Problem) -> Limit | None:
    buses = problem.grid.buses
    at = [i for i, bus in enumerate(buses) if bus.max_imbalance_a is not None]
    high, low = (list(phases) for phases in zip(*permutations(range(3), 2), strict=True))

    def measure(flow: Flow, _: Reals) -> Reals:
        # Signed currents count, as a phase that exports adds to the neutral current; so do magnitudes.
        aligned = aligned_a(problem.grid, flow, at)
        first, second = aligned[..., high], aligned[..., low]
        gap_a = np.abs(first) - np.abs(second)
        by_size = np.maximum(
            np.where(first.real >= 0, gap_a, -np.inf), np.where(second.real < 0, -gap_a, -np.inf)
        )
        return np.asarray(np.maximum(first.real - second.real, by_size))

    def name(k: int) -> str:
        bus = buses[at[k // 6]]
        return f"the {bus.max_imbalance_a:g} A limit on phase imbalance at {bus.id}"

    bound = _less_margin(problem, [buses[i].max_imbalance_a for i in at], 6)
    return Limit(bound, measure, name) if at else None


def voltage(problem: Problem) -> Limit | None:
    grid = problem.grid
    if not grid.has_impedance:
        return None
    offset_pu = 0.0 if problem.v_offset_pu is None else problem.v_offset_pu
    band_pu = np.repeat([-grid.limits.v_min_pu, grid.limits.v_max_pu], 3 * len(grid.buses))

    def measure(flow: Flow, _: Reals) -> Reals:
        v_pu = flow.v_pu + offset_pu
        return np.concatenate((-v_pu, v_pu), axis=1)

    def name(k: int) -> str:
        side = "floor" if band_pu[k] < 0 else "ceiling"
        bus = grid.buses[k // 3 % len(grid.buses)]
        return f"the voltage {side} of {abs(band_pu[k]):g} pu at {bus.id} on L{k % 3 + 1}"

    return Limit(band_pu - problem.margin_pu, measure, name, grace=0.001)


def unbalance(problem: Problem) -> Limit | None:
    grid = problem.grid
    if not grid.has_impedance or grid.limits.unbalance_pct is None:
        return None
    # Unbalance is the length of a phasor, and which cars lengthen it depends on where it points.
    # So it is split along six directions, scaled for the largest part to be the length itself.
    directions = ROTATION[:, None] * np.exp(-1j * np.pi / 3 * np.arange(3))

    def measure(flow: Flow, _: Reals) -> Reals:
        parts = (directions.T @ flow.v_v.reshape(-1, 3).T).real
        parts = parts * (flow.unbalance_pct.ravel() / (np.abs(parts).max(axis=0) + 1e-12))
        by_case = parts.reshape(3, *flow.unbalance_pct.shape).swapaxes(0, 1)
        return np.concatenate((by_case, -by_case), axis=1)

    def name(k: int) -> str:
        bus = grid.buses[k % len(grid.buses)]
        return f"the {grid.limits.unbalance_pct:g} % limit on voltage unbalance at {bus.id}"

    return Limit(_less_margin(problem, [grid.limits.unbalance_pct], 6 * len(grid.buses)), measure, name)


def cabinet(problem: Problem) -> Limit | None:
    cabinets = problem.cabinets
    if not cabinets:
        return None
    members = np.array([[demand.id in c.demands for c in cabinets] for demand in problem.demands], float)

    def measure(_: Flow, p_kw: Reals) -> Reals:
        kw = p_kw @ members
        return np.stack((kw, -kw), axis=2)

    def name(k: int) -> str:
        return f"the {cabinets[k // 2].max_kw:g} kW limit of cabinet {cabinets[k // 2].id}"

    return Limit(_less_margin(problem, [c.max_kw for c in cabinets], 2), measure, name)


LIMITS: tuple[Callable[[Problem], Limit | None], ...] = (
    current,
    export_current,
    power,
    site_cap,
    imbalance,
    voltage,
    unbalance,
    cabinet,
)
