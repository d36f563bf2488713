"""A car's minimum may force its last slot past its need. The car stops, so that energy must earn nothing."""

import numpy as np

from solver.model.fleet import Fleet
from solver.objectives.term import DEFERRAL_PER_KWH, OVERSHOOT_PER_KWH, Term


def overshoot(fleet: Fleet) -> Term:
    # Where there is nothing to earn it is free, or cars would stop and start to hit their need exactly.
    paid = fleet.by_price & (fleet.present & (fleet.problem.price < 0)).any(axis=1)
    return Term(overshoot_per_kwh=np.where(paid, OVERSHOOT_PER_KWH, DEFERRAL_PER_KWH * fleet.solar))
