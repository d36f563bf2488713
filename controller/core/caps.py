"""Temporary limits on the site's total power. Each source has at most one, and the lowest holds."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Cap(NamedTuple):
    max_kw: float
    until_s: float


class Caps(dict[str, Cap]):
    def expire(self, now_s: float) -> bool:
        """Whether any has run out."""
        over = [source for source, cap in self.items() if cap.until_s <= now_s]
        for source in over:
            del self[source]
        return bool(over)

    @property
    def max_kw(self) -> float:
        return min((cap.max_kw for cap in self.values()), default=math.inf)

    @property
    def next_expiry_s(self) -> float:
        return min((cap.until_s for cap in self.values()), default=math.inf)

    def by_slot_kw(self, edges_s: NDArray[np.float64]) -> NDArray[np.float64] | None:
        each_kw = [np.where(edges_s[:-1] < cap.until_s, cap.max_kw, math.inf) for cap in self.values()]
        return np.min(each_kw, axis=0) if each_kw else None
