"""How far each current may go towards its target, whichever of the others follow theirs."""

from collections.abc import Sequence

import numpy as np

from controller.core.estimate.values import Estimate, Reals
from controller.core.grid.room import Indices, Room

# Shares of a margin, beyond the tolerance.
DOUBT_MAY_USE = 0.55  # for the doubt about what moves under way will do to a voltage
WITHDRAWAL_MAY_USE = 0.4  # so that cars which help one another can all come down, a step at a time
LEAST_STEP_A = 1.0  # and with no margin this much, once nothing else moves
TINY_A = 0.02


def reach(
    estimate: Estimate,
    order: Sequence[int],
    low_a: Reals,
    high_a: Reals,
    target_a: Reals,
    bound: Reals,
    pressing_a: Reals,
) -> tuple[Reals, Reals]:
    """[variable], and the room under `bound` before any of them moves. `pressing_a` goes in any case."""
    left = bound - estimate.unsure - estimate.worst(low_a, high_a)
    beyond_a = target_a - np.clip(target_a, low_a, high_a)
    reached_a, who = target_a.copy(), np.flatnonzero(np.abs(beyond_a) > 1e-9)
    if not len(who):
        return reached_a, left
    way, from_a, size_a = np.sign(beyond_a[who]), (target_a - beyond_a)[who], np.abs(beyond_a[who])
    harm, free = np.maximum(estimate.per_a[who] * way[:, None], 0), _less_doubt(estimate, left, low_a, high_a)

    # First the part of each move that is towards zero.
    back_a = np.minimum(size_a, np.maximum(-way * from_a, 0))
    sure_a = np.minimum(np.maximum(pressing_a[who], _unconditional_a(estimate, who, from_a)), back_a)
    allowance = WITHDRAWAL_MAY_USE * estimate.margin / (1 + estimate.doubt)
    back = Room(harm, free + estimate.unsure + allowance - sure_a @ harm, sure_a)
    back.share(np.arange(len(who)), back_a, np.maximum(back_a, TINY_A))

    # A car that starts needs its whole minimum. The rest is shared in proportion to the moves.
    on = Room(harm, free - back.given_a @ harm, back.given_a)
    going = (back.given_a >= back_a - 1e-9) & (size_a > back_a)
    place, starting = {id: k for k, id in enumerate(order)}, []
    for k in np.flatnonzero(going & (who < len(estimate.connectors))).tolist():
        c = estimate.connectors[who[k]]
        least_a = (c.floor_draw_a if way[k] > 0 else c.config.floor_a) - way[k] * from_a[k]
        if least_a > back_a[k] + 1e-9:
            starting.append((place[c.id], k, min(least_a, size_a[k])))
    if starting:
        _, cars, minimums_a = map(np.array, zip(*sorted(starting), strict=True))
        going[cars] = False
        going[on.admit(cars, minimums_a)] = True
    on.share(np.flatnonzero(going), size_a[going], size_a[going])
    reached_a[who] = from_a + way * on.given_a
    return _within_ratings(estimate, reached_a, low_a), left


def _less_doubt(estimate: Estimate, left: Reals, low_a: Reals, high_a: Reals) -> Reals:
    """[constraint]: what new moves may add, if they and those under way do more than is computed."""
    if not estimate.doubt.any():
        return left
    under_way = estimate.spread([c.moving for c in estimate.connectors])
    shown = (np.clip(estimate.flowing_a(), low_a, high_a) * under_way) @ estimate.per_a
    unmeasured = estimate.worst(low_a * under_way, high_a * under_way) - shown
    allowed = left + DOUBT_MAY_USE * estimate.margin - estimate.doubt * unmeasured
    return np.minimum(left, allowed / (1 + estimate.doubt))


def _unconditional_a(estimate: Estimate, who: Indices, from_a: Reals) -> Reals:
    """How far towards zero each of these goes, whoever leans on it."""
    stuck = (estimate.margin == 0).any() and not any(c.moving for c in estimate.connectors)
    found_a = np.full(len(who), LEAST_STEP_A * stuck)
    for k in np.flatnonzero(from_a < 0).tolist():
        demand = estimate.demands[who[k]]
        if demand and estimate.now_s >= demand.could_give_s + 2 * estimate.control.response_s:
            found_a[k] = np.inf  # its battery may give no more
    return found_a


def _within_ratings(estimate: Estimate, reached_a: Reals, low_a: Reals) -> Reals:
    """An inverter puts active current first, so its reactive current rises only into what that leaves."""
    if estimate.reactive:
        count, able = len(estimate.connectors), list(estimate.reactive)
        rated_a = np.array([estimate.connectors[i].rated_a for i in able])
        spare_a = np.sqrt(np.maximum((rated_a + 0.1) ** 2 - reached_a[able] ** 2, 0))
        reached_a[count:] = np.minimum(reached_a[count:], np.maximum(np.tile(spare_a, 2), low_a[count:]))
    return reached_a
