"""Keep the cars as they are in the first slot, the only one of a rolling plan that is carried out.

Many plans are about equally good, and each search finds another. Cars would take turns for no gain.
"""

import numpy as np

from solver.objectives.term import SHORTFALL_PER_KWH
from solver.search.population import Population
from solver.search.scoring import Scorer

_SAME_PER_KWH = 2e-3  # slots that differ by less cost the same
_LOOSER = 1.01  # the cap on later slots, which need room to take up the change


def steadied(scorer: Scorer, best: Population, gap: float) -> Population:
    """`best`, or a plan within `gap` of it that starts and stops fewer cars now."""
    fleet, cars, p_kw = scorer.fleet, scorer.fleet.cars, best.p_kw[0]
    per_kwh = scorer.objective.charge_per_kwh
    dearest = np.where(p_kw > 0, per_kwh, -np.inf).max(axis=1)
    waits = ~fleet.at_once & (p_kw >= 0).all(axis=1)
    kept = waits & fleet.running & fleet.present[:, 0] & (per_kwh[:, 0] <= dearest + _SAME_PER_KWH)
    starting = waits & ~fleet.running & (p_kw[:, 0] > 0)
    if not (kept.any() and (starting | (kept & (p_kw[:, 0] == 0))).any()):
        return best

    # Those that start are all held back, or all but the most pressed, or none.
    queue = scorer.by_laxity[starting[scorer.by_laxity]]
    let_in = sorted({0, min(1, len(queue)), len(queue) // 2, len(queue)})
    tries = best.take(np.zeros(2 * len(let_in), dtype=np.int64))
    for member, count in enumerate(2 * let_in):
        first_kw = tries.p_kw[member, :, 0]
        first_kw[queue[count:]] = 0.0
        first_kw[kept] = (np.maximum(first_kw, cars.min_kw) if count == len(queue) else cars.max_kw)[kept]
    tries.order[:] = scorer.by_laxity
    if fleet.capped.any():
        now = tries.room[:, 0].copy()
        floor_kw, looser = scorer.base_kw.min(), np.repeat([1.0, _LOOSER], len(let_in))
        scorer.set_cap(tries, floor_kw + (best.cap_kw[0] - floor_kw) * looser + 1e-6)
        tries.room[:, 0] = np.minimum(now, tries.room[0, 0])
    found = best.join(scorer.settle(tries))

    tolerated = np.full(len(found), _SAME_PER_KWH * cars.max_kw @ (kept * cars.hours[:, 0]))
    if fleet.capped.any():
        tolerated += gap * scorer.objective.cap_per_kw * (best.cap_kw[0] - scorer.base_kw.min()) * _LOOSER
    fit = (
        (found.broken_kwh <= best.broken_kwh[0])
        & (found.unmet <= best.unmet[0] + 1e-3 * SHORTFALL_PER_KWH)
        & (found.expense <= best.expense[0] + tolerated)
    )
    switches = ((found.p_kw[:, :, 0] > 0) != fleet.running).sum(axis=1)
    return found.take(np.lexsort((found.score, switches, ~fit))[:1])
