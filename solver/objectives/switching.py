"""Each start and stop wears a contactor, and some cars do not wake after a pause."""

import numpy as np

from solver.model.fleet import Fleet, Reals
from solver.objectives.term import DEFERRAL_PER_KWH, PRICE_PER_KWH, WAITING_PER_KWH_H, Term

# A switch weighs as much as this energy: waiting an hour, deferred overnight, or bought at the top price.
_WAITING_KWH = 0.01
_DEFERRED_KWH = 5.0
_BOUGHT_KWH = 0.001


def switching(fleet: Fleet) -> Term:
    weight = np.where(fleet.at_once, _WAITING_KWH * WAITING_PER_KWH_H, _BOUGHT_KWH * PRICE_PER_KWH)
    weight = np.where(fleet.capped, _DEFERRED_KWH * DEFERRAL_PER_KWH, weight)
    weight = weight * fleet.problem.weights.switching * ~fleet.expected
    present = np.sign([demand.present_kw for demand in fleet.problem.demands])

    def penalty(p_kw: Reals) -> Reals:
        state = np.sign(p_kw)
        switches = (state[..., 1:] != state[..., :-1]).sum(axis=2) + (state[..., 0] != present)
        return np.asarray(switches @ weight)

    return Term(penalty=penalty)
