"""A gG fuse link, as one warming mass.

IEC 60269 has such a link carry 1.25 times its rating for an hour and blow within the hour at 1.6 times. This
one is the weakest that passes: it melts at anything above 1.25 times, given long enough. Its time constant
puts it on the standard's fast edge too, where a 63 A link must hold 160 A for 10 s.
"""

import math

HOLDS_MULTIPLE = 1.25
TIME_CONSTANT_S = -10.0 / math.log(1 - (HOLDS_MULTIPLE * 63 / 160) ** 2)


class Fuse:
    def __init__(self, rating_a: float) -> None:
        self._holds_a = HOLDS_MULTIPLE * rating_a
        self.heat = 0.0  # 1 melts it
        self.peak_heat = 0.0

    @property
    def blown(self) -> bool:
        return self.peak_heat >= 1

    def carry(self, current_a: float, seconds: float) -> None:
        final = (current_a / self._holds_a) ** 2
        self.heat = final + (self.heat - final) * math.exp(-seconds / TIME_CONSTANT_S)
        self.peak_heat = max(self.peak_heat, self.heat)
