"""Limits on power that come from outside the site file. Each source has at most one, and the lowest holds."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

# `site` limits all that the site draws. `charging` limits the chargers together, and leaves other load out.
Scope = Literal["site", "charging"]


class Cap(NamedTuple):
    max_kw: float
    until_s: float
    from_s: float = 0.0
    scope: Scope = "site"


def lowest_kw(caps: Iterable[Cap], scope: Scope, from_s: float, to_s: float) -> float:
    """Among those that hold at some time between the two."""
    holding = (cap for cap in caps if cap.scope == scope and cap.from_s <= to_s and from_s < cap.until_s)
    return min((cap.max_kw for cap in holding), default=math.inf)


def by_slot_kw(
    caps: Iterable[Cap], edges_s: NDArray[np.float64], other_kw: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """[slot]: the limit on the site's whole power, given its other load."""
    each_kw = [
        np.where(
            (edges_s[:-1] < cap.until_s) & (edges_s[1:] > cap.from_s),
            cap.max_kw + other_kw * (cap.scope == "charging"),
            math.inf,
        )
        for cap in caps
    ]
    return np.min(each_kw, axis=0) if each_kw else None
