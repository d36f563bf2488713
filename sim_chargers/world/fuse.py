"""The weakest gG fuse link that IEC 60269 allows, as two warming masses: the element and its body.

The standard has a link carry 1.25 times its rating for an hour, and a 63 A link carry 160 A for 10 s. This
one only just does both. From cold it follows the straight line between those points on the usual
logarithmic chart; already warm, it melts sooner.
"""

import math

HOLDS_MULTIPLE = 1.25
TIME_CONSTANTS_S = (3.0, 600.0)

_RISEN_IN_10_S = [1 - math.exp(-10 / constant_s) for constant_s in TIME_CONSTANTS_S]
_ELEMENT_SHARE = ((HOLDS_MULTIPLE * 63 / 160) ** 2 - _RISEN_IN_10_S[1]) / (
    _RISEN_IN_10_S[0] - _RISEN_IN_10_S[1]
)


class Fuse:
    def __init__(self, rating_a: float) -> None:
        self._holds_a = HOLDS_MULTIPLE * rating_a
        self._element = self._body = 0.0
        self.peak_heat = 0.0  # 1 melts it

    def carry(self, current_a: float, seconds: float) -> None:
        final = (current_a / self._holds_a) ** 2
        self._element = final + (self._element - final) * math.exp(-seconds / TIME_CONSTANTS_S[0])
        self._body = final + (self._body - final) * math.exp(-seconds / TIME_CONSTANTS_S[1])
        heat = _ELEMENT_SHARE * self._element + (1 - _ELEMENT_SHARE) * self._body
        self.peak_heat = max(self.peak_heat, heat)
