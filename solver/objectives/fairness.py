"""A shortfall weighs more as it takes more of a car's need, so cars fall short by like shares."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import UNFAIR_PER_KWH, Term

# The square of the missing share is taken as straight between these, which the relaxation can follow.
SHARES = np.array([0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0])


def fairness(fleet: Fleet) -> Term:
    return Term(unfair_per_kwh=np.where(fleet.expected, 0.0, UNFAIR_PER_KWH * fleet.problem.weights.fairness))
