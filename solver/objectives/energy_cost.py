"""Cars in `cost` mode pay the price of what they draw, and earn it, less wear, on what they give back."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import LAST_RESORT_PER_KWH, PRICE_PER_KWH, Term


def energy_cost(fleet: Fleet) -> Term:
    price = fleet.problem.price
    per_money = PRICE_PER_KWH / (np.abs(price).max() or 1.0)
    wear = np.array([[d.battery.wear_per_kwh if d.battery else 0.0] for d in fleet.problem.demands])
    by_price = fleet.by_price[:, None]
    return Term(
        charge_per_kwh=by_price * price * per_money,
        discharge_per_kwh=np.where(by_price, (wear - price) * per_money, LAST_RESORT_PER_KWH),
    )
