"""Hands out the room on some constraints: whole amounts in order, or the rest in fair shares."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = 1e-9


class Room:
    """Owns what is left on each constraint, and what each claimant has been given.

    It counts on nobody's help: only the positive part of `per_a` [claimant, constraint] is used. So whatever
    it hands out is safe in any order, and whether or not the others take theirs.
    """

    def __init__(self, per_a: Reals, left: Reals, given_a: Reals) -> None:
        """`left` already allows for `given_a`."""
        self._per_a = np.maximum(per_a, 0)
        self.left, self.given_a = np.maximum(left, 0), given_a.copy()

    def admit(self, who: Indices, up_to_a: Reals) -> Indices:
        """Bring each of `who` in turn up to its current, all or nothing. Gives those that got it."""
        more_a = np.maximum(up_to_a - self.given_a[who], 0)
        costs, at = self._per_a[who] * more_a[:, None], np.arange(len(who))
        admitted = np.zeros(len(who), dtype=bool)
        while len(at):
            totals = costs[at].cumsum(axis=0)
            count = int((totals <= self.left + EPSILON).all(axis=1).sum())  # the totals only grow
            if count:
                self.left = np.maximum(self.left - totals[count - 1], 0)
                admitted[at[:count]] = True
            at = at[count + 1 :]
            at = at[(costs[at] <= self.left + EPSILON).all(axis=1)] if len(at) else at
        self.given_a[who[admitted]] += more_a[admitted]
        return who[admitted]

    def share(self, who: Indices, up_to_a: Reals, weight: Reals) -> None:
        """Raise all of `who` together, each in proportion to its weight, until it has enough or is held back.

        With 30 A for three of equal weight, of which one wants only 8 A, they end at 8, 11 and 11 A.
        """
        rising = up_to_a > self.given_a[who] + EPSILON
        while rising.any():
            who, up_to_a, weight = who[rising], up_to_a[rising], weight[rising]
            per_a, from_a = self._per_a[who], self.given_a[who]
            tight = (up_to_a - from_a) @ per_a > self.left + EPSILON
            level, full = np.inf, tight
            if tight.any():
                level, full = _level(per_a[:, tight], self.left[tight], from_a, up_to_a, weight)
            to_a = np.maximum(np.minimum(level * weight, up_to_a), from_a)
            self.left = np.maximum(self.left - (to_a - from_a) @ per_a, 0)
            self.given_a[who] = to_a
            rising = (
                (to_a < up_to_a) & ~per_a[:, tight][:, full].any(axis=1) if level < np.inf else rising[:0]
            )


def _level(per_a: Reals, left: Reals, from_a: Reals, to_a: Reals, weight: Reals) -> tuple[float, Mask]:
    """The current for a weight of 1 at which a constraint is first used up, and which ones then are."""
    # The load is linear in the level between the points at which a claimant joins in or has enough.
    points = np.concatenate([from_a / weight, to_a / weight])
    order = points.argsort()
    each = per_a * weight[:, None]
    points, slopes = points[order], np.concatenate([each, -each])[order].cumsum(axis=0)[:-1]
    loads = (slopes * (points[1:] - points[:-1])[:, None]).cumsum(axis=0)
    over = loads > left + EPSILON / 2
    stretch = int(over.any(axis=1).argmax())
    back = np.where(over[stretch], (loads[stretch] - left) / np.maximum(slopes[stretch], 1e-300), -1.0)
    return float(points[stretch + 1] - back.max()), back >= back.max() - EPSILON
