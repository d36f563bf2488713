"""The default planner: a genetic algorithm that starts from good plans and ends with a polish."""

import math

import numpy as np

from solver.algorithms.breeding import offspring
from solver.algorithms.rules import earliest_deadline, first_come, follow, least_laxity, queued
from solver.model.fleet import Fleet, Reals
from solver.model.network import THRIFT_ROW
from solver.objectives.term import SHORTFALL_PER_KWH
from solver.search.context import Search
from solver.search.diving import dive
from solver.search.population import Genomes, Population
from solver.search.regrouping import regrouped
from solver.search.relaxation import FREE, Relaxed
from solver.search.steadying import steadied

# At an effort of 1. More effort raises all but the gap, which it narrows.
_ROUNDS = 4  # each of some generations and one polish
_GENERATIONS = 1  # in a round
_PATIENCE = 1  # rounds in a row without a gain worth having
_SOLVES_PER_CAR = 0.6  # of the relaxation, for each polish
_GAP = 0.01  # to the relaxation, at which a plan is good enough

# A rolling plan inherits the work of those before it. A first plan must do it all, as far as its size,
# in cars times their slots, allows.
_FIRST_PLAN_EFFORT = 8.0
_FIRST_PLAN_WORK = 20_000
# It ends with more generations, and more patience in generations, for each unit of effort that it has gained.
_LAST_GENERATIONS = 50
_LAST_PATIENCE = 10
_NO_GAP = 1e-4
_STRANGERS = 3  # populations bred from random wishes
PLAIN_GENERATIONS = 200  # of the one among them that does not give up early

_POPULATION = 10
_MOST_CARS_COUNTED = 60  # beyond that each solve is slow, and one car's rounding matters little


def evolve(search: Search) -> Population:
    spare = 0.0
    if search.previous is None:
        spare = float(np.clip(_FIRST_PLAN_WORK / (1 + search.fleet.present.sum()), 1, _FIRST_PLAN_EFFORT)) - 1
    effort = search.effort * (1 + spare)
    # That a `solar` car buys late and not early is worth far less than the usual gap.
    enough = _NO_GAP if search.fleet.solar.any() else _GAP
    gap, rng = enough / effort**0.5, np.random.default_rng(search.seed)
    solves = round(_SOLVES_PER_CAR * effort * min(len(search.fleet.bus), _MOST_CARS_COUNTED))
    population, bound = seeds(search, _NO_GAP if spare else gap)

    def finished() -> bool:
        return search.stop() or _at_bound(search, population, bound, gap)

    if not finished():
        population = regrouped(search, population)
    stalled = 0
    for round_ in range(round(_ROUNDS * effort)):
        if finished() or stalled >= _PATIENCE * effort:
            break
        before = population
        for _ in range(math.ceil(_GENERATIONS * effort)):
            if not finished():
                population = next_generation(search, population, rng)
        if not finished():
            population = _polished(search, population, rng, solves, gap, afresh=round_ == 0)
        worthwhile = gap / effort * (before.unmet[0] + abs(before.expense[0]))
        stalled = 0 if before.score[0] - population.score[0] > worthwhile else stalled + 1
    cars, spare = search.fleet.cars, spare * search.effort
    if spare and (2 * cars.min_kw > cars.max_kw).mean() > 0.5 and not finished():
        # Where most cars are as good as on or off, the seeds crowd into one basin, and seldom the best.
        bred = [_bred_out(search, at_random(search, rng), bound, rng, spare) for _ in range(_STRANGERS - 1)]
        for strangers in (unseeded(search, min(PLAIN_GENERATIONS, round(_LAST_GENERATIONS * spare))), *bred):
            population = population.join(strangers.take(slice(_POPULATION // 3))).fittest(_POPULATION)
    population = _bred_out(search, population, bound, rng, spare)
    if search.stop() or not search.fleet.problem.weights.switching:
        return population
    return steadied(search.scorer, population.take(slice(1)), enough)


def _bred_out(
    search: Search, population: Population, bound: Relaxed, rng: np.random.Generator, effort: float
) -> Population:
    """Breeding alone, which finds the last gains where the relaxation is a poor guide."""
    stalled = 0
    for _ in range(round(_LAST_GENERATIONS * effort)):
        if (
            search.stop()
            or stalled >= _LAST_PATIENCE * effort
            or _at_bound(search, population, bound, _NO_GAP)
        ):
            break
        before, population = population, next_generation(search, population, rng)
        gain = before.score[0] - population.score[0]
        stalled = 0 if gain > _NO_GAP * abs(before.expense[0]) else stalled + 1
    return population


def unseeded(search: Search, generations: int = PLAIN_GENERATIONS) -> Population:
    """The plain genetic algorithm, from random wishes."""
    rng = np.random.default_rng(search.seed)
    population = at_random(search, rng)
    for _ in range(generations):
        if search.stop():
            break
        population = next_generation(search, population, rng)
    return population


def at_random(search: Search, rng: np.random.Generator) -> Population:
    max_kw = search.fleet.cars.max_kw
    first, *others = (search.scorer.blank(rng.permutation(len(max_kw))) for _ in range(_POPULATION))
    genomes = first.join(*others)
    genomes.p_kw[:] = rng.random(genomes.p_kw.shape) * max_kw[:, None]
    return search.scorer.settle(genomes).fittest(_POPULATION)


def next_generation(search: Search, population: Population, rng: np.random.Generator) -> Population:
    children = search.scorer.settle(offspring(search.scorer, population, _POPULATION, rng))
    return population.join(children).fittest(_POPULATION)


def seeds(search: Search, gap: float) -> tuple[Population, Relaxed]:
    """The rules, the previous plan and the rounded relaxation, ranked; and the relaxation itself."""
    scorer = search.scorer
    population = follow(least_laxity, search)
    bound = search.relax(population)
    if search.stop() or _at_bound(search, population, bound, gap):
        return population, bound
    room, cap_kw = population.room[0], float(population.cap_kw[0])
    genomes = rounded(search, bound, population).join(
        queued(scorer, earliest_deadline, room, cap_kw),
        queued(scorer, first_come, room, cap_kw),
        *_shifted(search, population),
    )
    return population.join(scorer.settle(genomes)).fittest(_POPULATION), bound


def _at_bound(search: Search, population: Population, bound: Relaxed, gap: float) -> bool:
    expense, switching = bound.value - bound.unmet, search.fleet.problem.weights.switching
    # The bound knows no switching. That is worth a search only to a site that has raised its weight.
    penalty = population.penalty[0] * (switching > 1)
    return bool(
        population.broken_kwh[0] == 0
        and population.unmet[0] <= bound.unmet * (1 + gap / 3) + 1e-3 * SHORTFALL_PER_KWH
        and population.expense[0] + penalty <= expense + gap * abs(expense) + 1e-9
    )


def rounded(search: Search, relaxed: Relaxed, best: Population) -> Genomes:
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
    if scorer.objective.squares or scorer.network.thrifty:
        in_turn = genomes.take(np.array([count - 1]))
        in_turn.p_kw[0] = _in_turn(search.fleet, relaxed.p_kw)
        genomes = genomes.join(in_turn)
    if scorer.network.thrifty:
        genomes.room[..., THRIFT_ROW] = np.inf
        held = genomes.take(np.arange(len(genomes)))
        scorer.set_thrift(held, relaxed.p_kw)
        genomes = genomes.join(held)
    return genomes


def _in_turn(fleet: Fleet, p_kw: Reals) -> Reals:
    """Cars below their minimum take turns at it, which keeps each slot's total and each car's energy."""
    min_kw, hours = fleet.cars.min_kw, fleet.cars.hours
    turns_kw, owed_kwh = p_kw.copy(), np.zeros(len(p_kw))
    for slot in range(p_kw.shape[1]):
        low = np.flatnonzero((p_kw[:, slot] > 0) & (p_kw[:, slot] < min_kw))
        owed_kwh[low] += p_kw[low, slot] * hours[low, slot]
        low = low[np.argsort(-owed_kwh[low] / min_kw[low])]
        turn_kwh = min_kw[low] * hours[low, slot]
        on = np.cumsum(turn_kwh) - turn_kwh / 2 < owed_kwh[low].sum()
        turns_kw[low, slot] = on * min_kw[low]
        owed_kwh[low] -= on * turn_kwh
    return turns_kw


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
    network = search.scorer.network
    excess = network.excess(genome.p_kw, genome.q_kvar)
    genome.room[:] = network.calibrated(genome.room, genome.p_kw, genome.q_kvar, excess)
    search.scorer.set_thrift(genome, genome.p_kw[0])
    if not search.fleet.capped.any():
        return [genome]
    # Its own cap keeps it whole, and that of the best rule has room for the cars that are new.
    pair = genome.join(genome)
    search.scorer.set_cap(pair, np.append(search.scorer.cap_kw(genome.p_kw), best.cap_kw[0]) + 1e-6)
    return [pair]


def _polished(
    search: Search, population: Population, rng: np.random.Generator, solves: int, gap: float, *, afresh: bool
) -> Population:
    """Let the relaxation reset all powers of the best, and decide afresh when some or all cars are on."""
    if (relaxation := search.relaxation()) is None:
        return population
    state = np.sign(population.p_kw[0]).astype(np.int64)
    demands, slots = state.shape
    state[afresh | (rng.random((demands, 1)) < 0.3) | (rng.random(slots) < 0.2)] = FREE
    relaxation.adopt(population)
    relaxed = dive(relaxation, state, search.fleet.cars.min_kw, solves, gap, rng)
    if relaxed is None:
        return population
    return population.join(search.scorer.settle(rounded(search, relaxed, population))).fittest(_POPULATION)
