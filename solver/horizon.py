"""The slots of a rolling plan: fine where it is about to be applied, coarse where it is only an outlook."""

import math

import numpy as np
from numpy.typing import NDArray

_HOUR_S = 3600.0

# From how far ahead, how long a slot. Each length divides the next, so that slots stay on the
# quarter-hours and hours at which prices change, and successive plans share their edges.
_TIERS_S = (
    (0.5 * _HOUR_S, 0.25 * _HOUR_S),
    (2 * _HOUR_S, _HOUR_S),
    (16 * _HOUR_S, 3 * _HOUR_S),
    (36 * _HOUR_S, 12 * _HOUR_S),
    (120 * _HOUR_S, 72 * _HOUR_S),
)


def rolling_edges(now_s: float, until_s: float, slot_s: float) -> NDArray[np.float64]:
    """[slot + 1], from `now_s` to `until_s`, or to the next multiple of `slot_s` if that is later."""
    if not (slot_s > 0 and math.isfinite(now_s + until_s + slot_s)):
        raise ValueError("a horizon needs finite times and a slot longer than zero")
    edges = [now_s, _next_multiple(now_s, slot_s)]
    while edges[-1] < until_s:
        ahead_s = edges[-1] - now_s
        length_s = max([slot_s, *(length_s for from_s, length_s in _TIERS_S if ahead_s >= from_s)])
        edges.append(min(_next_multiple(edges[-1], length_s), until_s))
    return np.array(edges, dtype=np.float64)


def _next_multiple(time_s: float, step_s: float) -> float:
    multiple_s = (time_s // step_s + 1) * step_s
    # A step that a float cannot hold exactly may round back onto `time_s`.
    return multiple_s if multiple_s > time_s else multiple_s + step_s
