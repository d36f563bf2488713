"""Each kind of limit, as quantities of the AC flow that must stay at or below a bound.

A two-sided limit is two quantities, so that each moves one way when a car draws more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from solver.flow import Flow
from solver.model.fleet import Reals
from solver.phases import ROTATION
from solver.problem import Problem


@dataclass(frozen=True, slots=True)
class Limit:
    bound: Reals  # [quantity]
    measure: Callable[[Flow, Reals], Reals]  # from a flow and p_kw [case, demand], to [case, ...]
    name: Callable[[int], str]  # of a quantity, in plain words
    # The share of the bound by which cars may move a quantity that other load has already pushed past it.
    # Any load stirs every phase a little, and that must not stop charging on the sound ones.
    grace: float = 0.01


def _less_margin(problem: Problem, limits: list[float | None], each: int) -> Reals:
    return np.repeat(np.array(limits, dtype=np.float64), each) * (1 - problem.margin_pct / 100)


def _aligned_a(flow: Flow, buses: list[int]) -> NDArray[np.complex128]:
    """[case, bus, phase], currents turned so that the real part is what is drawn."""
    return flow.current_a[:, buses] * ROTATION.conj()


def current(problem: Problem) -> Limit | None:
    buses = problem.grid.buses
    at = [i for i, bus in enumerate(buses) if bus.max_a is not None]

    def measure(flow: Flow, _: Reals) -> Reals:
        # The larger of the two is the magnitude, and neither jumps when the flow reverses.
        aligned = _aligned_a(flow, at)
        active = np.concatenate((aligned.real, -aligned.real), axis=2)
        reactive = np.concatenate((aligned.imag, aligned.imag), axis=2)
        return np.asarray(np.sqrt(np.maximum(active, 0) ** 2 + reactive**2) + np.minimum(active, 0))

    def name(k: int) -> str:
        bus = buses[at[k // 6]]
        return f"the {bus.max_a:g} A limit of {bus.id} on L{k % 3 + 1}"

    return Limit(_less_margin(problem, [buses[i].max_a for i in at], 6), measure, name) if at else None


def power(problem: Problem) -> Limit | None:
    buses = problem.grid.buses
    at = [i for i, bus in enumerate(buses) if bus.max_kw is not None]

    def measure(flow: Flow, _: Reals) -> Reals:
        kw = 1e-3 * np.einsum("cbp,cbp->cb", flow.v_v[:, at], flow.current_a[:, at].conj()).real
        return np.stack((kw, -kw), axis=2)

    def name(k: int) -> str:
        bus = buses[at[k // 2]]
        return f"the {bus.max_kw:g} kW limit of {bus.id}"

    return Limit(_less_margin(problem, [buses[i].max_kw for i in at], 2), measure, name) if at else None


def imbalance(problem: Problem) -> Limit | None:
    buses = problem.grid.buses
    at = [i for i, bus in enumerate(buses) if bus.max_imbalance_a is not None]
    high, low = (list(phases) for phases in zip(*permutations(range(3), 2), strict=True))

    def measure(flow: Flow, _: Reals) -> Reals:
        # Signed currents count, as a phase that exports adds to the neutral current; so do magnitudes.
        aligned = _aligned_a(flow, at)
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
    power,
    imbalance,
    voltage,
    unbalance,
    cabinet,
)
