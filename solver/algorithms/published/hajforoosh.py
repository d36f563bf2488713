"""The online GA of Hajforoosh, Masoum and Islam: one bit for each queued car and slot."""

import numpy as np

from solver.algorithms.draft import Draft
from solver.algorithms.published.batteries import Batteries
from solver.algorithms.published.budget import iterations
from solver.algorithms.published.probe import GridProbe
from solver.model.fleet import Mask, Reals
from solver.search.context import Search

LOSS_PER_KWH = 0.05
CAP_FALL_PER_H = 0.025  # in partial-overnight, as a share of the no-car peak (eq. 7)
# The paper gives none of these.
POPULATION = 20
GENERATIONS = 20
_CROSSOVER = 0.8
_PENALTY_SLOPE = 100.0

_CAP_STEPS = 6  # of the bisection, which ends within 1/64 of its range
_LEAST_PRICE = 1e-3


def schedule(search: Search) -> Draft:
    """The mode sets each car's cap on the site's power. A car in any deferring mode but `partial-overnight`
    is charged as in `overnight`."""
    fleet = search.fleet
    day = _Day(search)
    free = day.run(np.inf, np.inf)
    tolerated_kwh = fleet.shortfall_kwh(free.p_kw).sum() + 1e-6

    def fills(draft: Draft) -> bool:
        return not search.stop() and bool(fleet.shortfall_kwh(draft.p_kw).sum() <= tolerated_kwh)

    # On a site with little other load the no-car peak would starve the cars, and only its limits count.
    best, online_kw = free, np.inf
    if fleet.at_once.any() and fills(capped := day.run(day.peak_kw, np.inf)):
        best, online_kw = capped, day.peak_kw
    if fleet.at_once.all():
        return best
    low_kw = float((day.probe.idle.source_kw + day.fall_kw).min())
    high_kw = float((day.probe.flow(day.probe.slots, best.p_kw.T).source_kw + day.fall_kw).max())
    for _ in range(_CAP_STEPS):
        cap_kw = (low_kw + high_kw) / 2
        if fills(tried := day.run(online_kw, cap_kw)):
            best, high_kw = tried, cap_kw
        else:
            low_kw = cap_kw
    return best


class _Day:
    def __init__(self, search: Search) -> None:
        self._search, self._fleet, self.probe = search, search.fleet, GridProbe(search.fleet)
        fleet = search.fleet
        self.peak_kw = max(float(self.probe.idle.source_kw.max()), 0.0)
        sloping = any(demand.mode == "partial-overnight" for demand in fleet.problem.demands)
        self.fall_kw = sloping * CAP_FALL_PER_H * self.peak_kw * fleet.edges_h[:-1]  # [slot]
        # Eq. 1 is a ratio, which with no other load would be at its best with no car on.
        self._least_base_kw = 2 * fleet.cars.max_kw.max() + 1e-3

    def run(self, online_kw: float, overnight_kw: float) -> Draft:
        """Every slot in turn, knowing only the cars that have arrived."""
        fleet, batteries, progress = self._fleet, Batteries(self._fleet), {}
        rng = np.random.default_rng(self._search.seed)
        for slot in range(len(fleet.slot_h)):
            if slot and self._search.stop():
                break
            cap_kw = np.where(fleet.at_once, online_kw, overnight_kw - self.fall_kw[slot])
            charge_kw = batteries.charge_kw
            # A car that would pass its cap even alone stays out of the chromosome.
            charge_kw[self.probe.idle.source_kw[slot] + charge_kw > cap_kw] = 0.0
            if charge_kw.any():
                charge_kw, progress[slot] = self._evolve(slot, charge_kw, cap_kw, rng)
            batteries.decide(charge_kw)
        return Draft(batteries.p_kw, progress=progress)

    def _evolve(
        self, slot: int, charge_kw: Reals, cap_kw: Reals, rng: np.random.Generator
    ) -> tuple[Reals, list[float]]:
        """Steps 2 to 8. Only a chromosome with no penalty can be the answer."""
        queue = np.flatnonzero(charge_kw)
        best_kw, best, progress = np.zeros(len(charge_kw)), 0.0, []
        # A short queue has no more chromosomes than the population has places.
        exhaustive = len(queue) <= np.log2(POPULATION)
        if exhaustive:
            bits = (np.arange(2 ** len(queue))[:, None] >> np.arange(len(queue))) % 2 == 1
        else:
            bits = rng.random((POPULATION, len(queue))) < rng.random((POPULATION, 1))
        for _ in range(1 if exhaustive else iterations(self._search, GENERATIONS, slot)):
            p_kw = np.zeros((len(bits), len(charge_kw)))
            p_kw[:, queue] = bits * charge_kw[queue]
            objective, log_penalty = self._fitness(slot, p_kw, cap_kw)
            sound = objective * (log_penalty == 0)
            if sound.max() > best:
                best_kw, best = p_kw[sound.argmax()], float(sound.max())
            progress.append(best)
            bits = _offspring(bits, objective * np.exp(log_penalty.min() - log_penalty), rng)
        return best_kw, progress

    def _fitness(self, slot: int, p_kw: Reals, cap_kw: Reals) -> tuple[Reals, Reals]:
        """[member]: eq. 1, and the logarithm of the penalties that eq. 3 divides it by."""
        probe, on = self.probe, p_kw > 0
        flow = probe.flow(slot, p_kw)
        demand_kw = flow.source_kw + max(self._least_base_kw - probe.idle.source_kw[slot], 0)
        price = max(self._fleet.problem.price[slot], _LEAST_PRICE)
        objective = (1 + on.sum(axis=1)) / (price * np.maximum(demand_kw, 1e-3) + LOSS_PER_KWH * flow.loss_kw)
        over_cap = np.maximum(flow.source_kw / np.where(on, cap_kw, np.inf).min(axis=1).clip(1e-3) - 1, 0)
        return objective, _PENALTY_SLOPE * (probe.avoidable(slot, flow, p_kw).sum(axis=1) + over_cap)


def _offspring(bits: Mask, fitness: Reals, rng: np.random.Generator) -> Mask:
    """Roulette selection, one-point crossover, and about one flipped bit in every second chromosome."""
    members, length = bits.shape
    wheel = np.cumsum(fitness)
    first, second = bits[np.searchsorted(wheel, rng.random((2, members // 2)) * wheel[-1])]
    point = rng.integers(1, max(length, 2), (members // 2, 1))
    swapped = (np.arange(length) >= point) & (rng.random((members // 2, 1)) < _CROSSOVER)
    children = np.concatenate((np.where(swapped, second, first), np.where(swapped, first, second)))
    return np.asarray(children ^ (rng.random(children.shape) < 0.5 / length))
