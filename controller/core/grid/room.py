"""Hands out the room on some constraints: whole amounts in order, or the rest in fair shares."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = 1e-9  # a sum that is over a limit by less has only met it
MANY = 24  # constraints


class Room:
    """Owns what is left on each constraint, and what each claimant has been given.

    It counts on nobody's help: `harm` [claimant, constraint] is the positive part of what an ampere adds. So
    whatever it hands out is safe in any order, and whether or not the others take theirs.
    """

    def __init__(self, harm: Reals, left: Reals, given_a: Reals) -> None:
        """`left` already allows for `given_a`."""
        self._harm, self.left, self.given_a = harm, np.maximum(left, 0), given_a.copy()

    def admit(self, who: Indices, up_to_a: Reals) -> Indices:
        """Bring each of `who` in turn up to its current, all or nothing. Gives those that got it."""
        more_a = np.maximum(up_to_a - self.given_a[who], 0)
        if (tight := self._give_or_find_tight(who, more_a)) is None:
            return who
        costs, left = self._harm[:, tight][who] * more_a[:, None], self.left[tight] + EPSILON
        admitted, at = np.zeros(len(who), dtype=bool), np.arange(len(who))
        while len(at := at[(costs[at] <= left).all(axis=1)]):
            totals = costs[at].cumsum(axis=0)
            count = int((totals <= left).all(axis=1).sum())  # the totals only grow
            left, admitted[at[:count]], at = left - totals[count - 1], True, at[count + 1 :]
        self._give(who, more_a * admitted)
        return who[admitted]

    def admit_beyond(self, who: Indices, up_to_a: Reals, extra: Reals) -> tuple[Indices, Reals]:
        """Like `admit`, with some `extra` room that nobody else may have. Also gives what remains of that."""
        self.left = self.left + extra
        admitted = self.admit(who, up_to_a)
        extra = np.minimum(extra, self.left)
        self.left = self.left - extra
        return admitted, extra

    def share(self, who: Indices, up_to_a: Reals, weight: Reals) -> None:
        """Raise all of `who` together, each in proportion to its weight, until it has enough or is held back.

        With 30 A for three of equal weight, of which one wants only 8 A, they end at 8, 11 and 11 A.
        """
        from_a = self.given_a[who]
        if (tight := self._give_or_find_tight(who, more_a := np.maximum(up_to_a - from_a, 0))) is None:
            return
        harm, left, at_a, to_a = self._harm[:, tight][who], self.left[tight], from_a.copy(), from_a + more_a
        rising = np.flatnonzero((more_a > EPSILON) & ~harm[:, left <= EPSILON].any(axis=1))
        while len(rising):
            per_a, start_a, end_a = harm[rising], at_a[rising], to_a[rising]
            if not (tight := (end_a - start_a) @ per_a > left + EPSILON).any():
                at_a[rising] = end_a
                break
            harm, per_a, left = harm[:, tight], per_a[:, tight], left[tight]
            level, full = _level(per_a, left, start_a, end_a, weight[rising])
            at_a[rising] = reached_a = np.maximum(np.minimum(level * weight[rising], end_a), start_a)
            left = np.maximum(left - (reached_a - start_a) @ per_a, 0)
            rising = rising[(reached_a < end_a) & ~per_a[:, full].any(axis=1)]
        self._give(who, at_a - from_a)

    def _give_or_find_tight(self, who: Indices, more_a: Reals) -> Mask | None:
        """If not all of it fits, nothing is given, and those are the only constraints to look at."""
        all_a = np.bincount(who, more_a, len(self.given_a))
        left = self.left - all_a @ self._harm
        if (tight := left < -EPSILON).any():
            return tight
        self.left, self.given_a = np.maximum(left, 0), self.given_a + all_a
        return None

    def _give(self, who: Indices, more_a: Reals) -> None:
        all_a = np.bincount(who, more_a, len(self.given_a))
        self.left, self.given_a = np.maximum(self.left - all_a @ self._harm, 0), self.given_a + all_a


def _level(per_a: Reals, left: Reals, from_a: Reals, to_a: Reals, weight: Reals) -> tuple[float, Mask]:
    """The current for a weight of 1 at which a constraint is first used up, and which ones then are."""
    near = np.ones(len(left), dtype=bool)
    if len(left) > MANY:  # a coarse look first, since the exact one is slow
        levels = np.linspace((from_a / weight).min(), (to_a / weight).max(), MANY)
        over = (np.clip(levels[:, None] * weight, from_a, to_a) - from_a) @ per_a > left + EPSILON / 2
        near = over[over.any(axis=1).argmax()]
        per_a, left = per_a[:, near], left[near]
    # The load is linear in the level between the points at which a claimant joins in or has enough.
    points = np.concatenate([from_a / weight, to_a / weight])
    order = points.argsort()
    each = per_a * weight[:, None]
    points, slopes = points[order], np.concatenate([each, -each])[order].cumsum(axis=0)[:-1]
    loads = (slopes * (points[1:] - points[:-1])[:, None]).cumsum(axis=0)
    over = loads > left + EPSILON / 2
    stretch = int(over.any(axis=1).argmax())
    back = np.where(over[stretch], (loads[stretch] - left) / np.maximum(slopes[stretch], 1e-300), -1.0)
    near[near.copy()] = back >= back.max() - EPSILON
    return float(points[stretch + 1] - back.max()), near
