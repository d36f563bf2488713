"""The default planner: a genetic algorithm that starts from good plans and ends with a polish."""

import numpy as np

from solver.algorithms.breeding import offspring
from solver.algorithms.rules import earliest_deadline, first_come, follow, least_laxity, queued
from solver.objectives.term import SHORTFALL_PER_KWH
from solver.search.context import Search
from solver.search.population import Genomes, Population
from solver.search.relaxation import Relaxed

# At an effort of 1. More effort raises the first two and narrows the third.
_GENERATIONS = 20
_PATIENCE = 2  # generations in a row without a gain worth having
_GAP = 0.003  # to the relaxation, at which a plan is good enough

_POPULATION = 10


def evolve(search: Search) -> Population:
    population, bound = seeds(search)
    rng = np.random.default_rng(search.seed)

    def finished() -> bool:
        return search.stop() or _at_bound(search, population, bound)

    if not finished():
        population = _polished(search, population, keep_off=False)
    stalled = 0
    for _ in range(round(_GENERATIONS * search.effort)):
        if finished() or stalled >= _PATIENCE * search.effort:
            break
        before = population
        children = search.scorer.settle(offspring(search.scorer, population, _POPULATION, rng))
        population = population.join(children).fittest(_POPULATION)
        worthwhile = _GAP / search.effort / 3 * (before.unmet[0] + abs(before.expense[0]))
        stalled = 0 if before.score[0] - population.score[0] > worthwhile else stalled + 1
    return population if finished() else _polished(search, population, keep_off=True)


def seeds(search: Search) -> tuple[Population, Relaxed]:
    """The rules, the previous plan and the rounded relaxation, ranked; and the relaxation itself."""
    scorer = search.scorer
    population = follow(least_laxity, search)
    bound = search.relax(population)
    if search.stop() or _at_bound(search, population, bound):
        return population, bound
    room, cap_kw = population.room[0], float(population.cap_kw[0])
    genomes = _rounded(search, bound, population).join(
        queued(scorer, earliest_deadline, room, cap_kw),
        queued(scorer, first_come, room, cap_kw),
        *_shifted(search, population),
    )
    return population.join(scorer.settle(genomes)).fittest(_POPULATION), bound


def _at_bound(search: Search, population: Population, bound: Relaxed) -> bool:
    gap = _GAP / search.effort
    expense = search.scorer.expense(bound.p_kw[None], bound.q_kvar[None])[0]
    return bool(
        population.broken_kwh[0] == 0
        and population.unmet[0] <= bound.unmet * (1 + gap / 3) + 1e-3 * SHORTFALL_PER_KWH
        and population.expense[0] <= expense + gap * abs(expense) + 1e-9
    )


def _rounded(search: Search, relaxed: Relaxed, best: Population) -> Genomes:
    """Powers below a car's minimum rounded to the nearer side, and all of them rounded up."""
    scorer, min_kw = search.scorer, search.fleet.cars.min_kw[:, None]
    raised_kw = np.sign(relaxed.p_kw) * np.maximum(np.abs(relaxed.p_kw), min_kw)
    p_kw, q_kvar = relaxed.p_kw[None], relaxed.q_kvar[None]
    room = scorer.network.calibrated(best.room[:1], p_kw, q_kvar, scorer.network.excess(p_kw, q_kvar))
    wishes = [relaxed.p_kw, raised_kw]
    # The relaxation's own cap leaves no room for rounding, so looser ones are tried beside it.
    looser = np.array([1.0, 1.0, 1.01, 1.04] if search.fleet.capped.any() else [1.0, 1.0])
    count = len(looser)
    genomes = Genomes(
        np.array(wishes * (count // 2)),
        np.repeat(q_kvar, count, axis=0),
        np.tile(scorer.by_laxity, (count, 1)),
        np.repeat(room, count, axis=0),
    )
    floor_kw = scorer.base_kw.min()
    scorer.set_cap(genomes, floor_kw + (scorer.cap_kw(p_kw) - floor_kw) * looser + 1e-6)
    return genomes


def _shifted(search: Search, best: Population) -> list[Genomes]:
    """The previous plan on the present slots, if there is one. Repair fills the cars that are new."""
    previous, problem = search.previous, search.fleet.problem
    if previous is None:
        return []
    was = {id_: i for i, id_ in enumerate(previous.ids)}
    now = [d for d, demand in enumerate(problem.demands) if demand.id in was]
    then = [was[problem.demands[d].id] for d in now]
    old_s, new_s = previous.edges_s[:, None], problem.edges_s
    overlap_s = np.minimum(old_s[1:], new_s[1:]) - np.maximum(old_s[:-1], new_s[:-1])
    share = np.maximum(overlap_s, 0) / np.diff(new_s)  # [old slot, new slot]
    genome = search.scorer.blank(search.scorer.by_laxity, best.room[0])
    genome.p_kw[0, now], genome.q_kvar[0, now] = previous.p_kw[then] @ share, previous.q_kvar[then] @ share
    return [genome]


def _polished(search: Search, population: Population, *, keep_off: bool) -> Population:
    relaxed = search.relaxation.polish(population, keep_off=keep_off) if search.relaxation else None
    if relaxed is None:
        return population
    genomes = _rounded(search, relaxed, population)
    return population.join(search.scorer.settle(genomes)).fittest(_POPULATION)
