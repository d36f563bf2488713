"""Voltage should stay near nominal, not only within its limits. Reactive power is then used for that too."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import Term


def voltage_deviation(fleet: Fleet) -> Term:
    problem = fleet.supply.problem
    per_h = problem.weights.voltage_deviation_per_h
    if not (per_h and problem.grid.has_impedance):
        return Term()
    counted = fleet.supply.served()[:, None] & problem.grid.present
    aim_pu = 1.0 if problem.v_offset_pu is None else 1.0 - problem.v_offset_pu[counted]
    per_pu = 100 * (per_h / counted.sum()) ** 0.5
    return Term(squares=lambda flow: np.asarray(per_pu * (flow.v_pu[:, counted] - aim_pu)))
