"""The exact optimum of a depot in `cost` mode, as a mixed-integer program."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.solver.cases import hours

SHORTFALL_PRICE = 10.0


def value(plan):
    return plan.cost + SHORTFALL_PRICE * plan.shortfall_kwh.sum()


def lower_bound(problem, **options):
    """What no plan's `value` can be below; within 0.1 % of the optimum unless `options` cut it short."""
    grid, demands, stay_h = problem.grid, problem.demands, hours(problem)
    count, slots = stay_h.shape
    amps_per_kw = np.zeros((len(grid.buses), 3, count))
    for d, demand in enumerate(demands):
        bus = grid.index[demand.bus]
        while bus >= 0:
            amps_per_kw[bus, demand.phases, d] = 1e3 / grid.base_v[bus] / len(demand.phases)
            bus = grid.parent[bus]
    fuses = sparse.kron(amps_per_kw.reshape(-1, count), sparse.eye(slots))
    energy = sparse.block_diag(stay_h[:, None, :])
    min_kw = np.repeat([d.min_kw for d in demands], slots)
    max_kw = np.repeat([d.max_kw for d in demands], slots)
    semi_continuous = 2
    result = milp(
        np.r_[(stay_h * problem.price).ravel(), np.full(count, SHORTFALL_PRICE)],
        integrality=np.r_[np.full(count * slots, semi_continuous), np.zeros(count)],
        bounds=Bounds(np.r_[min_kw, np.zeros(count)], np.r_[max_kw, np.full(count, np.inf)]),
        constraints=LinearConstraint(
            sparse.bmat([[fuses, None], [energy, sparse.eye(count)]]),
            np.r_[np.zeros(fuses.shape[0]), [d.energy_kwh for d in demands]],
            np.r_[np.repeat([bus.max_a for bus in grid.buses], 3 * slots), np.full(count, np.inf)],
        ),
        options={"mip_rel_gap": 1e-3, **options},
    )
    return result.mip_dual_bound
