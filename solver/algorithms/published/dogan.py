"""Charge, wait or discharge, one slot at a time, from Dogan, Bahceci, Daldaban and Alci (2018)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from solver.algorithms.draft import Draft
from solver.algorithms.published import dogan_heuristics as heuristics
from solver.algorithms.published.batteries import Batteries
from solver.algorithms.published.budget import iterations
from solver.algorithms.published.probe import GridProbe
from solver.model.fleet import Reals
from solver.search.context import Search

DELAY_PER_KWH = 1.5
DISCHARGE_PER_KWH = 5.0
POPULATION = 20
ITERATIONS = 100
# The paper prints no penalty coefficient. With these, whatever holds the limits beats whatever does not.
_PER_EXCESS = 1e7
_PER_BREACH = 1e5
_RETREATS = 21


class Choice:
    """One slot in which a limit would break. Arrays are [demand].

    A car at its availability end time must charge (eq. 11). Discharge is open only if the limits would break
    even with all others waiting.
    """

    def __init__(self, probe: GridProbe, batteries: Batteries, hours: Reals) -> None:
        self._probe, self.slot, self.hours = probe, batteries.slot, hours
        self.charge_kw = batteries.charge_kw
        self.wait_kw = np.where(batteries.must_kw > 1e-9, self.charge_kw, 0.0)
        self.discharging = bool(self.excess(self.wait_kw[None])[0])
        self.least_kw = self.wait_kw - self.discharging * batteries.discharge_kw

    def excess(self, p_kw: Reals) -> Reals:
        """[member], over all limits, for `p_kw` [member, demand]."""
        return np.asarray(self._probe.excess(self.slot, self._probe.flow(self.slot, p_kw), p_kw).sum(axis=1))

    def money(self, p_kw: Reals) -> Reals:
        """[...], what the owners are paid for `p_kw` [..., demand] (eq. 14)."""
        per_h = np.where(p_kw < 0, -DISCHARGE_PER_KWH * p_kw, DELAY_PER_KWH * (self.charge_kw - p_kw))
        return np.asarray(per_h @ self.hours)


def coordinate(search: Search, decide: Callable[[Choice], Reals]) -> Reals:
    """[demand, slot]. All cars charge, except in slots where that breaks a limit; those go to `decide`."""
    fleet = search.fleet
    probe, batteries = GridProbe(fleet), Batteries(fleet)
    for slot in range(len(fleet.slot_h)):
        if slot and search.stop():
            break
        p_kw = batteries.charge_kw
        if probe.excess(slot, probe.flow(slot, p_kw[None]), p_kw[None]).any():
            choice = Choice(probe, batteries, fleet.cars.hours[:, slot])
            p_kw = decide(choice) if (choice.least_kw < p_kw).any() else p_kw
        batteries.decide(p_kw)
    return batteries.p_kw


class Optimiser:
    """Decides each choice with one of the paper's heuristics."""

    def __init__(self, heuristic: heuristics.Heuristic, search: Search) -> None:
        self._heuristic, self._search, self._rng = heuristic, search, np.random.default_rng(search.seed)
        self.progress: dict[int, list[float]] = {}

    def __call__(self, choice: Choice) -> Reals:
        free = np.flatnonzero(choice.least_kw < choice.charge_kw)
        # [level, free car]: discharge if that is open, wait, charge. A gene's place in 0 to 1 picks one.
        levels_kw = np.array([choice.least_kw, choice.wait_kw, choice.charge_kw])[
            1 - choice.discharging :, free
        ]

        def powers_kw(genes: Reals) -> Reals:
            p_kw = np.tile(choice.charge_kw, (len(genes), 1))
            level = np.minimum((genes * len(levels_kw)).astype(np.int64), len(levels_kw) - 1)
            p_kw[:, free] = np.take_along_axis(levels_kw, level, axis=0)
            return p_kw

        def cost(genes: Reals) -> Reals:
            p_kw = powers_kw(genes)
            excess = choice.excess(p_kw)
            return np.asarray(choice.money(p_kw) + _PER_EXCESS * excess + _PER_BREACH * (excess > 0))

        progress = self.progress[choice.slot] = []
        steps = self._heuristic(cost, self._rng.random((POPULATION, len(free))), self._rng)
        while True:
            best, value = next(steps)
            progress.append(value)
            if len(progress) > iterations(self._search, ITERATIONS, choice.slot) or self._search.stop():
                break
        # A search may end outside the limits. Then all its genes are lowered together until they hold.
        found = np.outer(np.linspace(1, 0, _RETREATS if value >= _PER_BREACH else 1), best)
        return np.asarray(powers_kw(found)[cost(found).argmin()])


def _draft(heuristic: heuristics.Heuristic, search: Search) -> Draft:
    optimiser = Optimiser(heuristic, search)
    return Draft(coordinate(search, optimiser), progress=optimiser.progress)


ga = partial(_draft, heuristics.genetic)
pso = partial(_draft, heuristics.particle_swarm)
de = partial(_draft, heuristics.differential)
abc = partial(_draft, heuristics.bee_colony)
