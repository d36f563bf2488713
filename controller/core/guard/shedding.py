"""The first answer to an overload on a site so large that a whole run of the guard would keep it waiting.

It only ever lowers charging limits, so it cannot make anything unsafe. The next run has the last word.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.headroom import EPSILON, Effects, round_down
from controller.core.guard.levers import Levers
from controller.core.state.outlet import Outlet


def cuts_a(
    outlets: Sequence[Outlet], levers: Levers, room: NDArray[np.float64], now_s: float
) -> dict[Outlet, float]:
    """New limits that bring the present ones within `room`, by row. `outlets` are most urgent first."""
    excess = Effects(levers.drawing, levers.giving).of(levers.limits_a) - room
    rows = np.flatnonzero(excess > EPSILON)
    over: list[float] = excess[rows].tolist()
    cut: dict[Outlet, float] = {}
    # Cars that have only just started keep their minimum for as long as others can give way.
    for sparing in (True, False):
        for outlet in reversed(outlets):
            if max(over, default=0.0) <= EPSILON:
                break
            limit_a = cut.get(outlet, outlet.limit_a)
            if limit_a <= 0 or outlet.reactive.limit_a or not outlet.responsive(now_s):
                continue
            effects = levers.drawing[levers.active[outlet], rows].tolist()
            needed_a = max([0.0, *(o / e for o, e in zip(over, effects, strict=True) if e > 0)])
            if needed_a <= EPSILON:
                continue
            new_a = round_down(limit_a - needed_a, outlet.config.step_a)
            if new_a < outlet.least_a:
                young = now_s - outlet.car.switched_s < outlet.control.min_on_s
                new_a = (
                    min(outlet.least_a, limit_a) if sparing and (young or not outlet.config.pause) else 0.0
                )
            if new_a < limit_a:
                cut[outlet] = new_a
                over = [o - e * (limit_a - new_a) for o, e in zip(over, effects, strict=True)]
    return cut
