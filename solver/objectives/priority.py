"""Who is filled first when not all can be: cars with priority, then the rest, then those still to come."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import EXPECTED_PER_KWH, SHORTFALL_PER_KWH, Term


def priority(fleet: Fleet) -> Term:
    per_kwh = SHORTFALL_PER_KWH * np.where(fleet.priority, fleet.problem.weights.priority, 1.0)
    return Term(shortfall_per_kwh=np.where(fleet.expected, EXPECTED_PER_KWH, per_kwh))
