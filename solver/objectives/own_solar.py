"""Power that the site would export is better put into a car."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import DEFERRAL_PER_KWH, FROM_GRID_PER_KWH, Spill, Term


def own_solar(fleet: Fleet) -> Term:
    per_kwh = fleet.problem.weights.own_solar_per_kwh
    if not (per_kwh and fleet.by_price.any()):
        return Term()
    return Term(spill=Spill(fleet.by_price, np.full(len(fleet.slot_h), per_kwh)))


def surplus_first(fleet: Fleet) -> Term:
    """In `solar` mode each kWh costs, unless it lessens the export.

    Surplus is taken early, in case clouds come. The grid's is taken late, in case they clear.
    """
    if not fleet.solar.any():
        return Term()
    early = DEFERRAL_PER_KWH * (1 - fleet.edges_h[:-1] / fleet.edges_h[-1])
    return Term(
        charge_per_kwh=np.outer(fleet.solar, FROM_GRID_PER_KWH + early),
        spill=Spill(fleet.solar, FROM_GRID_PER_KWH + 2 * early),
    )
