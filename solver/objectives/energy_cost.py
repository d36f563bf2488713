"""Cars that go by price pay it on what they draw, and in `cost` mode earn it on what they give back."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import Term


def energy_cost(fleet: Fleet) -> Term:
    if not fleet.by_price.any():
        return Term()
    price = fleet.problem.weights.energy_cost * fleet.problem.price
    return Term(np.outer(fleet.by_price, price), discharge_per_kwh=np.outer(fleet.trades, -price))
