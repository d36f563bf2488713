"""A car's minimum may force its last slot past its need. That holds room which the car will not use."""

import numpy as np

from solver.model.fleet import Fleet, Reals
from solver.objectives.term import OVERSHOOT_PER_KWH, Term


def overshoot(fleet: Fleet) -> Term:
    def penalty(p_kw: Reals) -> Reals:
        surplus_kwh = np.maximum(fleet.balance_kwh(p_kw) - fleet.cars.need_kwh, 0)
        return np.asarray(OVERSHOOT_PER_KWH * surplus_kwh.sum(axis=1))

    return Term(penalty=penalty)
