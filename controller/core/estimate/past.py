"""What each of many draws may have been when a sample was taken, looked up for all of them at once."""

import math
from typing import NamedTuple

import numpy as np

from controller.core.estimate.draw import Draw
from controller.core.estimate.values import Reals
from controller.core.grid.room import Indices

INSTANT_S = 1e-3
# A span that is never the lowest or the highest: from, until, low, high and firm.
_BLANK = np.array([math.inf, -math.inf, math.inf, -math.inf, -math.inf])[:, None, None]


class Explanation(NamedTuple):
    """The chargers' part of one value. The first three are as in `Draw`."""

    low: float
    high: float
    firm: float
    rise: float  # the most that it can have grown since the sample before
    cut: float  # `firm`, less the cuts that may have been followed by then and the rises that may not
    goal: float = math.inf  # the most, once all have followed their present limits


class SampleTime(NamedTuple):
    """When a sample was taken.

    A high that is wrong costs a needless cut, and a low that is wrong an overload. So only the low looks back
    all the way to `earliest_s`.
    """

    earliest_s: float
    likely_s: float  # probably after this
    latest_s: float  # and before this
    previous_s: float  # `earliest_s` of the sample before
    firm_s: float = -math.inf  # a cut that was seen by this time is no excuse for an overload

    @classmethod
    def at(cls, time_s: float) -> "SampleTime":
        return cls(time_s, time_s, time_s, time_s)


class PastDraws:
    """A copy of the draws' histories in arrays. Whoever changes a draw enters it in `changed`."""

    def __init__(self, count: int) -> None:
        self._spans: Reals = np.tile(_BLANK, (1, count, 1))  # [field, place, span]
        self._marks_s: Reals = np.zeros((2, count))  # until when each peaked, and when its limit was set
        self._out_of_reach = np.zeros(count, dtype=bool)
        self.changed: dict[int, Draw] = {}  # by place

    def at(self, places: Indices, goal_a: Reals, taken: SampleTime) -> Reals:
        """[field of `Explanation` before `goal`, place], in amperes."""
        for place in self.changed.keys() & places.tolist():
            self._copy(place, self.changed.pop(place))
        spans, (peaked_s, set_s) = self._spans.take(places, axis=1), self._marks_s.take(places, axis=1)
        earliest_s, likely_s, latest_s, previous_s, firm_s = taken
        sent_s = latest_s - INSTANT_S  # a limit that was sent as the sample came in is no part of it
        froms_s = np.array([likely_s, likely_s - INSTANT_S, earliest_s, previous_s])[:, None, None]
        tos_s = np.array([latest_s, sent_s, math.inf, math.inf])[:, None, None]
        windows = (spans[1] > froms_s) & (spans[0] <= tos_s)
        high_a = np.where(windows[0], spans[3], -math.inf).max(axis=1)
        firm_a = np.where(windows[0] & (spans[1] > firm_s), spans[4], -math.inf).max(axis=1)
        lowest_a = np.where(windows[1:], spans[2], math.inf).min(axis=2)
        # Its present limit says nothing of that time if it has turned since, or was set only afterwards.
        outdated = (peaked_s > previous_s) | (set_s >= sent_s)
        rise_a = np.where(outdated, np.maximum(goal_a, high_a), goal_a) - lowest_a[2]
        cut_a = np.where(self._out_of_reach[places], firm_a, np.minimum(lowest_a[0], firm_a))
        return np.array([lowest_a[1], high_a, firm_a, rise_a, cut_a])

    def _copy(self, place: int, draw: Draw) -> None:
        count, turns_s, (_, places, width) = len(draw.times_s), draw.times_s[1:], self._spans.shape
        if count > width:
            self._spans = np.concatenate([self._spans, np.tile(_BLANK, (1, places, count - width))], axis=2)
        currents_a = zip(*draw.spans_a, strict=True)
        self._spans[:, place, :count] = [-math.inf, *turns_s], [*turns_s, math.inf], *currents_a
        self._spans[:, place, count:] = _BLANK[:, 0]
        self._marks_s[:, place] = draw.peaked_s, draw.settled_s - draw.response_s
        self._out_of_reach[place] = draw.out_of_reach
