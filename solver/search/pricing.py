"""The relaxation of a large fleet, by the method of multipliers. Its time grows only as the cars do.

Each limit has a toll in each slot, which rises while the limit is broken. Any tolls give a lower bound, so
the answer is either proven good or left to the simplex method.
"""

from collections.abc import Callable

import numpy as np

from solver.model.fleet import Mask, Reals
from solver.model.network import CAP_ROW, Coupling
from solver.search.bidding import bid
from solver.search.population import Population
from solver.search.relaxation import Relaxed, may_discharge
from solver.search.scoring import Scorer

_LEAST_CARS = 100  # with fewer, one car moves a toll too far, and the simplex method is quick anyway

_ROUNDS = 60
_CHECK_EVERY = 4  # rounds; the AC flow then corrects the rows, and the bound is taken
_GAP = 0.004  # at which the rounds end
_WIDEST_GAP = 0.02  # at which the best of them is still better than waiting for the simplex method
# At first, a row loaded by all cars at once moves its toll by this many times the usual span of their costs.
_STIFFNESS = 5.0
_STIFFENING = 1.03  # in each round


def suits_pricing(scorer: Scorer, guide: Population) -> bool:
    """Tolls know neither reactive power, nor fairness in a shortfall, nor limits that other load breaks."""
    fleet = scorer.fleet
    if len(fleet.bus) < _LEAST_CARS or fleet.cars.reactive_kvar.any() or scorer.network.unavoidable.any():
        return False
    return bool((fleet.shortfall_kwh(guide.p_kw[0]) <= fleet.shortfall_kwh(scorer.wished_kw) + 1e-3).all())


def priced(scorer: Scorer, guide: Population, stop: Callable[[], bool]) -> Relaxed | None:
    """Near the optimum, for costs that are linear. None if that is not reached, or not before `stop`."""
    fleet, network, objective, cars = scorer.fleet, scorer.network, scorer.objective, scorer.fleet.cars
    lending = np.where(may_discharge(scorer, guide), objective.discharge_per_kwh, np.inf)
    costs = np.stack((objective.charge_per_kwh, lending)), objective.shortfall_per_kwh, fleet.slot_h
    span = np.ptp(objective.charge_per_kwh, axis=1).mean()
    stiffness = float(_STIFFNESS * span / cars.max_kw.sum())

    p_kw, q_kvar, room = guide.p_kw[0].copy(), guide.q_kvar[0], guide.room[0]
    toll = np.zeros((CAP_ROW + room.shape[1], len(room)))  # [row, slot]
    watched = np.zeros(len(toll), dtype=np.bool_)
    rows, coupling = np.flatnonzero(watched), Coupling.of(network.per_kw[:, :0], network.per_kvar[:, :0])
    over_kw = (network.used(p_kw, q_kvar) - room)[:, :CAP_ROW].T
    best, least_doubt = None, _WIDEST_GAP
    for round_ in range(1, _ROUNDS + 1):
        if stop():
            break
        if (worst := _worst(scorer, over_kw + (round_ == 1), watched)).any():
            watched |= worst
            rows = np.flatnonzero(watched)
            coupling = Coupling.of(network.per_kw[:, rows], network.per_kvar[:, rows])
        moving = toll[rows] + stiffness * over_kw[rows]
        bid(cars, coupling, *costs, stiffness, moving, p_kw)
        toll[rows], stiffness = moving.clip(min=0), stiffness * _STIFFENING
        if round_ % _CHECK_EVERY == 0:
            powers = p_kw[None], q_kvar[None]
            room = network.calibrated(room[None], *powers, network.excess(*powers))[0]
        over_kw = (network.used(p_kw, q_kvar) - room)[:, :CAP_ROW].T
        if round_ % _CHECK_EVERY == 0:
            paid = bid(cars, coupling, *costs, 0.0, toll[rows], p_kw.copy())
            bound = paid - (toll[rows] * room[:, rows].T).sum(axis=0) @ fleet.slot_h
            short_kwh = fleet.shortfall_kwh(p_kw)
            expense = float(scorer.expense(p_kw[None], q_kvar[None])[0])
            moved = span * over_kw.max(axis=0, initial=0.0) @ fleet.slot_h
            gap = expense + short_kwh @ objective.shortfall_per_kwh - bound
            if (doubt := (abs(gap) + moved) / (abs(expense) + 1e-9)) < least_doubt:
                unmet, least_doubt = float(objective.unmet(short_kwh)), doubt
                best = Relaxed(p_kw.copy(), q_kvar, unmet, unmet + expense - gap)
                if doubt <= _GAP:
                    break
    return best


def _worst(scorer: Scorer, over_kw: Reals, watched: Mask) -> Mask:
    """[row], those broken and not yet watched. Along a feeder, a slot's worst stands for the rest."""
    broken = over_kw > 0
    if scorer.fleet.problem.grid.has_impedance:
        broken &= np.arange(len(over_kw))[:, None] == over_kw.round(3).argmax(axis=0)
    return np.asarray(broken.any(axis=1) & ~watched)
