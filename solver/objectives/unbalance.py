"""Load should be even over the phases."""

import numpy as np

from solver.flow import Flow
from solver.model.fleet import Fleet, Reals
from solver.model.limits import aligned_a
from solver.objectives.term import Term
from solver.phases import ROTATION


def unbalance(fleet: Fleet) -> Term:
    per_h, grid = fleet.problem.weights.unbalance_per_h, fleet.supply.problem.grid
    if not per_h:
        return Term()
    at = np.flatnonzero(fleet.supply.served() & grid.present.all(axis=1))

    def of_voltage(flow: Flow) -> Reals:
        v_v = flow.v_v[:, at]
        pct = 100 * (v_v @ ROTATION) / np.abs(v_v @ ROTATION.conj())
        return np.asarray((per_h / len(at)) ** 0.5 * np.concatenate((pct.real, pct.imag), axis=1))

    def of_current(flow: Flow) -> Reals:
        """Without impedances no voltage moves. An ampere from the phases' mean then counts as 1 %."""
        drawn_a = aligned_a(grid, flow, [0])[:, 0].real
        return np.asarray((per_h / 3) ** 0.5 * (drawn_a - drawn_a.mean(axis=1, keepdims=True)))

    return Term(squares=of_voltage if grid.has_impedance and len(at) else of_current)
