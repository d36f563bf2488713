"""The limits that connectors drop to without us: safe all together, with other load at its declared most."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.core.guard.headroom import Claim, Effects, Headroom
from controller.core.guard.levers import Levers
from controller.core.state.outlet import Outlet

RISE = 1.05  # the shares grow by this factor a round, so that they stay nearly equal


def fallbacks_a(
    outlets: Sequence[Outlet], levers: Levers, other: NDArray[np.float64], generous: bool
) -> list[float]:
    """[outlet]. `other` is by row. Unless `generous`, no connector gets more than a car's minimum.

    `levers` must not yet know any car's phases, since the next car may use others.
    """
    effects = Effects(levers.drawing[: len(outlets)], levers.giving[: len(outlets)])
    reserved_a = np.array([outlet.charger.lasting_default_a for outlet in outlets])
    room = levers.limit - levers.margin - other - effects.harm(reserved_a, reserved_a)
    headroom = Headroom(effects, room, reserved_a.tolist())

    def serve(i: int, current_a: float) -> bool:
        outlet = outlets[i]
        headroom.serve(Claim(i, current_a, outlet.floor_a, outlet.config.step_a))
        return i not in headroom.tightest and current_a < outlet.charger.rated_a

    for i, outlet in enumerate(outlets):
        if outlet.config.fallback_a:
            serve(i, outlet.config.fallback_a)
    free = [i for i, outlet in enumerate(outlets) if outlet.config.fallback_a is None]
    free.sort(key=lambda i: outlets[i].config.pause)
    growing = [i for i in free if serve(i, outlets[i].floor_a)]
    level_a = min((outlets[i].floor_a for i in growing), default=0.0)
    while generous and growing:
        level_a *= RISE
        growing = [i for i in growing if serve(i, min(level_a, outlets[i].charger.rated_a))]
    return headroom.granted_a
