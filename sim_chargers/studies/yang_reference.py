"""The least value of Yang's objective, by Frank-Wolfe, with no voltage limits and the tap at neutral.

A tap step costs far more than it can save in losses. The rest is convex, so each step gives a lower bound.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from solver.algorithms.published.yang_model import SATISFACTION_WEIGHT, Model
from solver.model.fleet import Reals

_STEPS = 150
_NUDGE_KW = 0.01
_LENGTHS = 0.7 ** np.arange(20)  # tried along each step


def least_objective(model: Model) -> tuple[Reals, float]:
    """The best position found, and a value that none can be below. The batteries must be lossless."""
    usage, hours = model.usage, model.fleet.cars.hours
    demands, slots = hours.shape
    driven_kwh = usage.driven_kwh.cumsum(axis=1)
    charged = sparse.block_diag([np.tril(np.tile(each, (slots, 1))) for each in hours], format="csr")
    batteries = LinearConstraint(
        charged, (usage.floor_kwh + driven_kwh).ravel(), (usage.ceiling_kwh[:, None] + driven_kwh).ravel()
    )
    powers = Bounds(model.low[:demands].ravel(), model.high[:demands].ravel())
    satisfaction = SATISFACTION_WEIGHT * (usage.satisfaction_per_kwh.ravel() @ charged).reshape(hours.shape)
    nudges_kw = _NUDGE_KW * np.eye(demands + 1, demands)[:, :, None]

    position, bound = np.zeros(model.low.shape), -np.inf
    position[:demands] = model.decode(position[None])[0][0]
    for _ in range(_STEPS):
        taps = np.zeros((demands + 1, len(position) - demands, slots))
        terms = model.on_the_grid(position[:demands] + nudges_kw, taps)[0]
        slope = (terms[:-1] - terms[-1]) / _NUDGE_KW - satisfaction
        corner = milp(slope.ravel() / np.abs(slope).max(), bounds=powers, constraints=batteries).x
        assert corner is not None  # the present position is a solution
        step = np.zeros(position.shape)
        step[:demands] = np.reshape(corner, hours.shape) - position[:demands]
        tried = position + np.append(_LENGTHS, 0)[:, None, None] * step
        objective = model.judge(tried)[0]
        bound = max(bound, objective[-1] + np.vdot(slope, step[:demands]))
        position = tried[objective.argmin()]
    return position, float(bound)
