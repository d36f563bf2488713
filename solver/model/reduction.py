"""A large feeder without the buses that only pass current on. Most buses of an imported one are such."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from solver.grid import Bus, Grid
from solver.phases import branch_ohm
from solver.problem import Problem

_SMALL_BUSES = 64


def reduced(problem: Problem) -> Problem:
    """The same problem on fewer buses. Those that stay have exactly the voltages and currents they had."""
    grid, extra_kva, offset_pu = problem.grid, problem.extra_kva, problem.v_offset_pu
    if len(grid.buses) <= _SMALL_BUSES:
        return problem
    needed = np.zeros(len(grid.buses), dtype=np.bool_)
    needed[[grid.index[demand.bus] for demand in problem.demands]] = True
    if extra_kva is not None:
        needed |= extra_kva.any(axis=(0, 2))
    if offset_pu is not None:
        needed |= offset_pu.any(axis=1) & (offset_pu != offset_pu[list(grid.parent)]).any(axis=1)
    smaller = _merged(grid, tuple(np.flatnonzero(needed).tolist()))
    kept = [grid.index[bus.id] for bus in smaller.buses]
    return replace(
        problem,
        grid=smaller,
        extra_kva=None if extra_kva is None else extra_kva[:, kept],
        v_offset_pu=None if offset_pu is None else offset_pu[kept],
    )


@lru_cache(maxsize=4)
def _merged(grid: Grid, needed: tuple[int, ...]) -> Grid:
    """Lines in series become one, and dead ends go."""
    keep, z_ohm = _kept(grid, set(needed)), branch_ohm(grid)
    above = list(grid.parent)
    buses = [grid.buses[0]]
    for i, bus in enumerate(grid.buses[1:], 1):
        parent = grid.parent[i]
        if not keep[parent]:
            above[i] = above[parent]
            z_ohm[i] += z_ohm[parent]
        if keep[i]:
            phases = tuple(np.flatnonzero(grid.present[i]).tolist())
            matrix = tuple(map(tuple, z_ohm[i].tolist()))
            buses.append(replace(bus, parent=grid.buses[above[i]].id, phases=phases, z_ohm=matrix))
    return grid.with_buses(buses)


def _kept(grid: Grid, needed: set[int]) -> list[bool]:
    keep = [False] * len(grid.buses)
    # For each bus, its branches that carry current, as the nearest bus that is kept along each.
    feeds: list[list[Bus]] = [[] for _ in grid.buses]
    for i in reversed(range(len(grid.buses))):
        bus, below = grid.buses[i], feeds[i]
        if i and not grid.present[i].any():
            continue
        keep[i] = i == 0 or i in needed or _draws(bus) or len(below) > 1
        if below and not keep[i]:
            keep[i] = _changes_current(below[0]) or _limits_more(bus, below[0])
        if i:
            feeds[grid.parent[i]] += [bus] if keep[i] else below
    return keep


def _changes_current(bus: Bus) -> bool:
    return bus.transformer is not None or bus.shunt_s is not None


def _draws(bus: Bus) -> bool:
    return (
        _changes_current(bus) or bool(bus.loads) or any((*bus.load_kw, *bus.load_kvar, *bus.capacitor_kvar))
    )


def _limits_more(bus: Bus, below: Bus) -> bool:
    others = (bus.max_kw, bus.max_imbalance_a, bus.max_export_a, bus.max_export_kw, below.max_export_a)
    if any(limit is not None for limit in others):
        return True
    return bus.max_a is not None and (below.max_a is None or bus.max_a < below.max_a)
