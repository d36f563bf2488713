"""Keeps the score: for how long, how deeply and how often charging broke a limit or deepened a broken one."""

import itertools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.site.schema import Site
from sim_chargers.world.feeder import Phasors, Reals, State, TrueFeeder
from sim_chargers.world.ratings import Ratings

GRACE_S = 10.0
MEMORY_S = 300.0  # of other load
_ROUNDING = 1e-6


@dataclass(slots=True)
class Episode:
    """A time in which charging broke some limit, or deepened one that other load had broken.

    Its cause is the last change of other load without which the same charging would have been within the
    limit, or the last thing that a car did of its own accord. With none in memory, both ages are infinite.
    """

    start_s: float
    end_s: float
    cause_age_s: float  # at its start: if the controller had had the time to react, it is of its own making
    reaction_s: float = 0.0  # the greatest age that its cause reached
    depth: float = 0.0  # the most that charging added beyond a limit, as a share of it or in per unit
    limit: str = ""  # where that was


@dataclass(slots=True)
class _OtherLoad:
    extra_kva: Phasors
    until_s: float = math.inf
    excess: Reals | None = None  # with no charging; worked out when it is first needed


class Judge:
    def __init__(self, site: Site, now_s: float) -> None:
        self.ratings, self._feeder = Ratings(site), TrueFeeder(site.network)
        self._loads = deque([_OtherLoad(np.zeros((len(site.network.buses), 3), dtype=np.complex128))])
        self._now_s = now_s
        self._state: State | None = None
        self._over = False
        self._blame: tuple[float, str, float] | None = None  # depth, limit and the time of the cause
        self._surprised_s = np.full(len(self.ratings.names), -math.inf)
        self._dawdled_s = -math.inf
        self.over_limit_s = 0.0
        self.episodes: list[Episode] = []
        self.peak_kw = -math.inf
        self.v_min_pu = math.inf
        self.unbalance_max_pct = 0.0

    @property
    def avoidable_over_limit_s(self) -> float:
        return sum(max(episode.end_s - episode.start_s - GRACE_S, 0.0) for episode in self.episodes)

    def see_other_load(self, extra_kva: Phasors, now_s: float) -> None:
        self._loads[-1].until_s = now_s
        self._loads.append(_OtherLoad(extra_kva))
        while self._loads[0].until_s < now_s - MEMORY_S:
            self._loads.popleft()

    def see_surprise(self, more_phases: bool, now_s: float) -> None:
        """A car has taken up more phases, or else has let go unasked, which can only take away its help."""
        self._surprised_s[more_phases | ~self.ratings.on_import] = now_s

    def see_dawdling(self, now_s: float) -> None:
        """A car follows a cut more slowly than the standard allows. That excuses an episode's length only."""
        self._dawdled_s = now_s

    def see(self, state: State, reactive_kva: Phasors, charging_a: Phasors, now_s: float) -> None:
        """`state` holds from now until the next call. The chargers' part of it is as the feeder takes it."""
        self.advance(now_s)
        excess = self.ratings.excess(state)
        self._state, self._over, self._blame = state, bool(excess.max() > _ROUNDING), None
        if self._over:
            bare = self._without_charging(self._loads[-1])
            depths = excess - np.maximum(bare, 0)
            blamed = depths > np.where(bare > _ROUNDING, self.ratings.indirect, _ROUNDING)
            if blamed.any():
                worst = int(np.where(blamed, depths, 0).argmax())
                self._blame = (
                    float(depths[worst]),
                    self.ratings.names[worst],
                    self._cause_s(reactive_kva, charging_a, blamed),
                )

    def advance(self, now_s: float) -> None:
        from_s, self._now_s = self._now_s, now_s
        if now_s <= from_s:
            return
        if (state := self._state) is not None:
            self._state = None
            self.peak_kw = max(self.peak_kw, float(state.source_kw))
            self.v_min_pu = min(self.v_min_pu, float(state.v_pu.min()))
            self.unbalance_max_pct = max(self.unbalance_max_pct, float(state.unbalance_pct.max()))
        if self._over:
            self.over_limit_s += now_s - from_s
        if self._blame is not None:
            depth, limit, cause_s = self._blame
            if not self.episodes or self.episodes[-1].end_s < from_s:
                self.episodes.append(Episode(from_s, from_s, from_s - cause_s))
            episode = self.episodes[-1]
            if self._dawdled_s > episode.start_s:
                cause_s = max(cause_s, self._dawdled_s)
            episode.end_s, episode.reaction_s = now_s, max(episode.reaction_s, now_s - cause_s)
            if depth > episode.depth:
                episode.depth, episode.limit = depth, limit

    def worst_excess(self, since_s: float) -> Reals:
        """[limit]: the most that other load alone has come to since then."""
        recent = [self._without_charging(load) for load in self._loads if load.until_s > since_s]
        return np.asarray(np.max(recent, axis=0))

    def _cause_s(self, reactive_kva: Phasors, charging_a: Phasors, blamed: NDArray[np.bool_]) -> float:
        """The oldest among the blamed limits."""
        cause_s, unexplained = self._surprised_s.copy(), blamed.copy()
        for load in itertools.islice(reversed(self._loads), 1, None):
            then = self._feeder.solve(load.extra_kva + reactive_kva, charging_a)
            held = unexplained & (self.ratings.excess(then) <= _ROUNDING)
            cause_s[held] = np.maximum(cause_s[held], load.until_s)
            unexplained &= ~held
            if not unexplained.any():
                break
        return float(cause_s[blamed].min())

    def _without_charging(self, load: _OtherLoad) -> Reals:
        if load.excess is None:
            load.excess = self.ratings.excess(self._feeder.solve(load.extra_kva, 0 * load.extra_kva))
        return load.excess
