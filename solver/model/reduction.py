"""A problem on only those buses of a large feeder that matter to it."""

from dataclasses import replace

import numpy as np

from solver.merging import SMALL_BUSES, merged
from solver.problem import Problem


def reduced(problem: Problem) -> Problem:
    """The same problem on fewer buses. Those that stay have exactly the voltages and currents they had."""
    grid, extra_kva, offset_pu = problem.grid, problem.extra_kva, problem.v_offset_pu
    if len(grid.buses) <= SMALL_BUSES:
        return problem
    needed = np.zeros(len(grid.buses), dtype=np.bool_)
    needed[[grid.index[demand.bus] for demand in problem.demands]] = True
    if extra_kva is not None:
        needed |= extra_kva.any(axis=(0, 2))
    if offset_pu is not None:
        needed |= offset_pu.any(axis=1) & (offset_pu != offset_pu[list(grid.parent)]).any(axis=1)
    smaller = merged(grid, tuple(np.flatnonzero(needed).tolist()))
    kept = [grid.index[bus.id] for bus in smaller.buses]
    return replace(
        problem,
        grid=smaller,
        extra_kva=None if extra_kva is None else extra_kva[:, kept],
        v_offset_pu=None if offset_pu is None else offset_pu[kept],
    )
