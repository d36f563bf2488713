"""Discharge ages a battery. Only in `cost` mode can money make up for that."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import LAST_RESORT_PER_KWH, Term


def wear(fleet: Fleet) -> Term:
    if not fleet.cars.discharge_kw.any():
        return Term()
    per_kwh = fleet.problem.weights.wear_per_kwh
    own = np.array([d.battery.wear_per_kwh if d.battery else 0.0 for d in fleet.problem.demands])
    return Term(discharge_per_kwh=(fleet.trades * (own if per_kwh is None else per_kwh))[:, None])


def last_resort(fleet: Fleet) -> Term:
    return Term(discharge_per_kwh=np.where(fleet.trades, 0.0, LAST_RESORT_PER_KWH)[:, None])
