"""Finds out whether a meter that keeps repeating itself is frozen, by giving it a change to show."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.core.guard.other_load import NOTICEABLE_A, SUSPECT_AFTER_S, OtherLoad
from controller.core.guard.quantities import Quantities
from controller.core.state.outlet import Outlet

DIP_A = NOTICEABLE_A + 1.0


class Dip(NamedTuple):
    outlet: Outlet
    ceiling_a: float
    until_s: float  # when, with no verdict, a further dip is tried


class Probe:
    def __init__(self, quantities: Quantities, other: OtherLoad) -> None:
        self._quantities, self._other = quantities, other
        self._dips: dict[str, Dip] = {}  # by meter

    def due_s(self, now_s: float) -> float:
        return min([dip.until_s for dip in self._dips.values() if dip.until_s > now_s], default=math.inf)

    def ceilings_a(
        self, outlets: Sequence[Outlet], relying: Callable[[], bool], now_s: float
    ) -> dict[Outlet, float]:
        """`relying` says whether the present limits are safe only if the meters are right."""
        ceilings_a: dict[Outlet, float] = {}
        for meter in self._other.meters.values():
            dip = self._dips.pop(meter.id, None)
            if not meter.fresh(now_s) or now_s < meter.changed_s + SUSPECT_AFTER_S:
                continue
            below = self._quantities.below[meter.k]
            seen = [outlet for outlet in outlets if below[self._quantities.k_of[outlet.config.bus]]]
            lasts = dip and self._obeys(dip.outlet, now_s) and not dip.outlet.car.idle
            if not meter.frozen and not (dip and lasts and now_s < dip.until_s):
                dip = self._dip(seen, meter.timeout_s, now_s) if relying() else None
            if dip is not None:
                self._dips[meter.id] = dip
                # Were the room handed on, the meter would have nothing to show.
                ceilings_a |= {outlet: max(outlet.limit_a, 0.0) for outlet in seen}
        return ceilings_a | {dip.outlet: dip.ceiling_a for dip in self._dips.values()}

    def _dip(self, outlets: Sequence[Outlet], timeout_s: float, now_s: float) -> Dip | None:
        able = (
            outlet for outlet in outlets if self._obeys(outlet, now_s) and outlet.active.goal_a[0] > DIP_A
        )
        outlet = max(able, key=lambda o: (o.active.drawn_a is not None, o.active.goal_a[0]), default=None)
        if outlet is None:
            return None
        ceiling_a = min(outlet.active.goal_a[0], outlet.limit_a) - DIP_A
        return Dip(outlet, ceiling_a, now_s + outlet.control.response_s + timeout_s / 2)

    @staticmethod
    def _obeys(outlet: Outlet, now_s: float) -> bool:
        return outlet.responsive(now_s) and not outlet.car.stuck_a
