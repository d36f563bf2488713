"""A large feeder without the buses that only pass current on. Most buses of an imported one are such."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from solver.grid import Bus, Grid, branch_ohm

SMALL_BUSES = 64  # a grid of no more is not worth merging


@lru_cache(maxsize=4)
def merged(grid: Grid, needed: tuple[int, ...]) -> Grid:
    """Lines in series become one, and dead ends go. Buses that stay keep their voltages and currents."""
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
