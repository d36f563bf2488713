"""Finds out whether a meter that keeps repeating itself is frozen, by giving it a change to show."""

import math
from collections.abc import Callable, Sequence

from controller.core.guard.other_load import NOTICEABLE_A, OtherLoad
from controller.core.guard.quantities import Quantities
from controller.core.state.outlet import Outlet

SUSPECT_AFTER_S = 90.0
DIP_A = NOTICEABLE_A + 1.0


class Probe:
    def __init__(self, quantities: Quantities, other: OtherLoad) -> None:
        self._quantities, self._other = quantities, other
        self._dips: dict[str, tuple[Outlet, float]] = {}  # by meter

    def due_s(self, now_s: float) -> float:
        times_s = (meter.changed_s + SUSPECT_AFTER_S for meter in self._other.meters.values())
        return min((time_s for time_s in times_s if time_s > now_s), default=math.inf)

    def ceilings_a(
        self, outlets: Sequence[Outlet], relying: Callable[[], bool], now_s: float
    ) -> dict[Outlet, float]:
        """`relying` says whether the present limits are safe only if the meters are right."""
        for meter in self._other.meters.values():
            dip = self._dips.pop(meter.id, None)
            if not meter.fresh(now_s) or now_s < meter.changed_s + SUSPECT_AFTER_S:
                continue
            if dip is not None and self._obeys(dip[0], now_s) and not dip[0].car.idle:
                self._dips[meter.id] = dip
            elif not meter.frozen and relying():
                below = self._quantities.below[meter.k]
                seen = [
                    o for o in outlets if below[self._quantities.k_of[o.config.bus]] and self._obeys(o, now_s)
                ]
                outlet = max(seen, key=lambda o: o.active.goal_a[0], default=None)
                if outlet is not None and outlet.active.goal_a[0] > DIP_A:
                    self._dips[meter.id] = (outlet, min(outlet.active.goal_a[0], outlet.limit_a) - DIP_A)
        return dict(self._dips.values())

    @staticmethod
    def _obeys(outlet: Outlet, now_s: float) -> bool:
        return outlet.responsive(now_s) and not outlet.car.stuck_a
