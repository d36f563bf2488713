"""Heat in lines and windings grows with the square of the current, so it pays to spread the load."""

import numpy as np

from solver.flow import Flow
from solver.grid import branch_ohm
from solver.model.fleet import Fleet, Reals
from solver.objectives.term import Term


def losses(fleet: Fleet) -> Term:
    per_kwh, grid = fleet.problem.weights.losses_per_kwh, fleet.supply.problem.grid
    if not (per_kwh and grid.has_impedance):
        return Term()
    # A branch loses |root @ current|^2, where root.T @ root is its resistance.
    r_ohm, axes = np.linalg.eigh(branch_ohm(grid).real)
    root = np.sqrt(1e-3 * per_kwh * r_ohm.clip(min=0))[:, :, None] * axes.swapaxes(1, 2)

    def squares(flow: Flow) -> Reals:
        parts = (root @ flow.current_a.transpose(1, 2, 0)).reshape(-1, len(flow.current_a)).T
        return np.concatenate((parts.real, parts.imag), axis=1)

    return Term(squares=squares)
