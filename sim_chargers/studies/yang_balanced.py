"""Yang's model for a balanced feeder, which makes the paper's 200 runs more than twice as fast."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.algorithms.published.yang_model import Model, Usage
from solver.flow import solve
from solver.grid import Grid, source_v
from solver.model.fleet import Fleet, Reals

_TOLERANCE_PU = 1e-5  # leaves the objective within a millionth


class BalancedModel(Model):
    """Once the phases are uncoupled, each can carry a slot of its own through the power flow.

    The slots must be a multiple of three, all load must be in `extra_kva`, and only voltage may have limits.
    """

    buses_at_once = 3 * Model.buses_at_once

    def __init__(self, fleet: Fleet, usage: Usage) -> None:
        super().__init__(fleet, usage)
        grid, extra_kva = fleet.problem.grid, fleet.problem.extra_kva
        assert extra_kva is not None
        buses = [replace(bus, r0_ohm=bus.r_ohm, x0_ohm=bus.x_ohm) for bus in grid.buses]
        self._grid = Grid(buses, grid.voltage_v, grid.limits, grid.source_pu)
        self._other_kva = extra_kva[:, :, 0].T  # [bus, slot], on one phase
        self._placement = np.eye(len(buses))[:, fleet.bus] / 3  # [bus, demand]

    def on_the_grid(self, p_kw: Reals, taps: Reals) -> tuple[Reals, Reals]:
        grid, kva = self._grid, self._placement @ p_kw + self._other_kva  # [member, bus, slot]
        flow = solve(grid, _in_threes(kva), taps=_in_threes(taps), tolerance_pu=_TOLERANCE_PU)
        source_kw = 3e-3 * (source_v(grid) * flow.current_a[:, 0].conj()).real.reshape(len(p_kw), -1)
        outside = np.maximum(grid.limits.v_min_pu - flow.v_pu, flow.v_pu / grid.limits.v_max_pu - 1)
        broken = 3 * np.einsum("cbp->cp", np.maximum(outside, 0)).reshape(len(p_kw), -1)
        return self.grid_terms(source_kw, source_kw - 3 * kva.real.sum(axis=1), taps), broken


def _in_threes(values: NDArray[Any]) -> NDArray[Any]:
    """From [member, row, slot] to [case, row, phase]."""
    members, rows, _ = values.shape
    return values.reshape(members, rows, -1, 3).swapaxes(1, 2).reshape(-1, rows, 3)
