"""While the site exports, a kWh is worth the export price and not the price of buying one."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import Spill, Term


def export_revenue(fleet: Fleet) -> Term:
    problem, weights = fleet.problem, fleet.problem.weights
    if problem.export_price is None or not fleet.by_price.any():
        return Term()
    lost_per_kwh = weights.energy_cost * problem.price - weights.export_revenue * problem.export_price
    # Where selling pays more than buying costs, the bill is not convex. The revenue that charging forgoes
    # is then spread over all that the cars could draw.
    most_kw = (fleet.by_price * fleet.cars.max_kw) @ fleet.present
    surplus_share = np.clip(-fleet.supply.idle.source_kw / np.maximum(most_kw, 1e-9), 0, 1)
    return Term(
        charge_per_kwh=np.outer(fleet.by_price, surplus_share * np.maximum(-lost_per_kwh, 0)),
        spill=Spill(fleet.by_price, np.maximum(lost_per_kwh, 0)),
    )
