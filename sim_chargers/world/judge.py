"""Keeps the score: how long limits were broken, and how much of that charging was to blame for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.site.schema import Site
from sim_chargers.world.feeder import State

GRACE_S = 10.0
_ROUNDING = 1 + 1e-6


@dataclass(slots=True)
class Episode:
    """A time over some limit that would have held with no charging at all."""

    start_s: float
    end_s: float


class Judge:
    def __init__(self, site: Site, now_s: float) -> None:
        configs = {bus.id: bus for bus in site.grid.buses}
        buses = [configs[bus.id] for bus in site.network.buses]

        def limits(*keys: str) -> NDArray[np.float64]:
            """From the first of the keys that each bus has."""
            stated = ([getattr(bus, key) for key in keys] for bus in buses)
            values = [next((value for value in each if value is not None), math.inf) for each in stated]
            return np.asarray(np.array(values) * _ROUNDING + (_ROUNDING - 1))

        self._max_a, self._max_kw = limits("max_a")[:, None], limits("max_kw")
        self._max_imbalance_a, self._max_neutral_a = limits("max_imbalance_a"), limits("max_neutral_a")
        self._export_a, self._export_kw = (
            limits("max_export_a", "max_a")[:, None],
            limits("max_export_kw", "max_kw"),
        )
        self._limits = site.grid.limits
        self._now_s = now_s
        self._over = self._avoidable = False
        self._state: State | None = None
        self.over_limit_s = 0.0
        self.episodes: list[Episode] = []
        self.peak_kw = -math.inf
        self.v_min_pu = math.inf
        self.unbalance_max_pct = 0.0

    @property
    def avoidable_over_limit_s(self) -> float:
        return sum(max(episode.end_s - episode.start_s - GRACE_S, 0.0) for episode in self.episodes)

    def see(self, state: State, without_charging: Callable[[], State], now_s: float) -> None:
        """`state` holds from now until the next call."""
        self.advance(now_s)
        broken = self.broken(state)
        self._state, self._over = state, bool(broken.any())
        self._avoidable = self._over and bool((broken & ~self.broken(without_charging())).any())

    def advance(self, now_s: float) -> None:
        from_s, self._now_s = self._now_s, now_s
        if now_s <= from_s:
            return
        if (state := self._state) is not None:
            self._state = None
            self.peak_kw = max(self.peak_kw, state.source_kw)
            self.v_min_pu = min(self.v_min_pu, float(state.v_pu.min()))
            self.unbalance_max_pct = max(self.unbalance_max_pct, float(state.unbalance_pct.max()))
        if self._over:
            self.over_limit_s += now_s - from_s
        if self._avoidable:
            if not self.episodes or self.episodes[-1].end_s < from_s:
                self.episodes.append(Episode(from_s, from_s))
            self.episodes[-1].end_s = now_s

    def broken(self, state: State) -> NDArray[np.bool_]:
        """One entry for each limit, in each direction."""
        limits, current_a, power_kw = self._limits, state.current_a, state.kva.real.sum(axis=1)
        checks = (
            current_a > self._max_a,
            current_a < -self._export_a,
            power_kw > self._max_kw,
            power_kw < -self._export_kw,
            current_a.max(axis=1) - current_a.min(axis=1) > self._max_imbalance_a,
            state.neutral_a > self._max_neutral_a,
            state.v_pu < limits.v_min_pu / _ROUNDING,
            state.v_pu > limits.v_max_pu * _ROUNDING,
            state.unbalance_pct > (limits.unbalance_pct or math.inf),
        )
        return np.concatenate(checks, axis=None)
