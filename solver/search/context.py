"""All that an algorithm is given."""

from collections.abc import Callable

import numpy as np

from solver.advice import Advice
from solver.model.fleet import Fleet
from solver.model.network import CAP_ROW, TOLERANCE_KW
from solver.problem import Plan
from solver.search.population import Population
from solver.search.pricing import priced, suits_pricing
from solver.search.relaxation import Relaxation, Relaxed, may_discharge, unlimited
from solver.search.scoring import Scorer

# The relaxation is solved again until the AC flow moves no binding row by more than this.
_AGREEMENT_KW = 0.05
_MAX_CORRECTIONS = 2

# With more, the simplex method takes minutes to improve on tolls by a fraction of a percent.
_MOST_CARS_POLISHED = 1000


class Search:
    def __init__(
        self, fleet: Fleet, previous: Plan | None, seed: int, stop: Callable[[], bool], effort: float
    ) -> None:
        self.fleet, self.previous, self.seed, self.stop, self.effort = fleet, previous, seed, stop, effort
        self.scorer = Scorer(fleet)
        self.advice = Advice()  # an algorithm may fill it
        self._relaxation: Relaxation | None = None
        self._guide: Population | None = None  # kept by `relax`, if the limits call for a program
        self._relaxed: Relaxed | None = None

    def relax(self, guide: Population) -> Relaxed:
        """The relaxation's optimum, computed once. If stopped before that, the optimum with no limits."""
        if self._relaxed is None:
            self._relaxed = self._relax(guide)
        return self._relaxed

    def relaxation(self) -> Relaxation | None:
        """The program behind `relax`, or None where the limits leave the cars alone, or it is too large."""
        if self._relaxation is None and self._guide is not None:
            self._relaxation = Relaxation(self.scorer, self._guide, self.stop)
        return self._relaxation

    def _relax(self, guide: Population) -> Relaxed:
        scorer, network = self.scorer, self.scorer.network
        relaxed, room = unlimited(scorer), guide.room[:1]
        fits = (network.used(relaxed.p_kw, relaxed.q_kvar) <= room[0] + TOLERANCE_KW).all()
        objective = scorer.objective
        coupled = self.fleet.capped.any() or objective.spills or objective.peak_per_kw or objective.squares
        if self.stop() or (fits and not coupled and not may_discharge(scorer, guide).any()):
            return relaxed
        self._guide = guide
        if not coupled and suits_pricing(scorer, guide) and (found := priced(scorer, guide, self.stop)):
            self._guide = guide if len(self.fleet.bus) <= _MOST_CARS_POLISHED else None
            return found
        if self.stop() or (relaxation := self.relaxation()) is None:
            return relaxed
        for correction in range(_MAX_CORRECTIONS + 1):
            solved = relaxation.solve(room[0])
            if solved is None:
                break
            relaxed, p_kw, q_kvar = solved, solved.p_kw[None], solved.q_kvar[None]
            if correction == _MAX_CORRECTIONS:
                break
            before, room = room, network.calibrated(room, p_kw, q_kvar, network.excess(p_kw, q_kvar))
            binding = network.used(p_kw, q_kvar) > np.minimum(before, room) - TOLERANCE_KW
            moved_kw = np.abs(room[..., :CAP_ROW] - before[..., :CAP_ROW])
            if not (moved_kw[binding[..., :CAP_ROW]] > _AGREEMENT_KW).any():
                break
        return relaxed
