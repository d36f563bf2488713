"""Dogan's four optimisers (section III), on the unit box. Each yields its best after each iteration."""

from collections.abc import Callable, Iterator

import numpy as np

from solver.algorithms.published.swarm import Cost, Swarm
from solver.model.fleet import Indices, Reals

# From a cost, a first population [member, dimension] and a source of chance.
Heuristic = Callable[[Cost, Reals, np.random.Generator], Iterator[tuple[Reals, float]]]

PSO_INERTIA, PSO_OWN_PULL, PSO_SOCIAL_PULL = 0.5, 1.2, 1.5
DE_SCALE, DE_CROSSOVER = 0.6, 0.4
ABC_LIMIT = 100
# The paper names MATLAB's operators and no rates. These follow MATLAB's defaults where it has one.
_GA_ELITE = 1
_GA_CROSSED_SHARE = 0.8
_GA_MUTATED_SHARE = 0.02  # of the genes of a child that is not crossed


def genetic(cost: Cost, genes: Reals, rng: np.random.Generator) -> Iterator[tuple[Reals, float]]:
    """Roulette selection on ranks, scattered crossover, and mutation within the bounds."""
    members, dimensions = genes.shape
    value, children = cost(genes), members - _GA_ELITE
    crossed = np.arange(children)[:, None] < round(_GA_CROSSED_SHARE * children)
    chance = 1 / np.sqrt(np.arange(1, members + 1))
    while True:
        ranked = np.argsort(value, kind="stable")
        yield genes[ranked[0]], float(value[ranked[0]])
        first, second = genes[rng.choice(ranked, (2, children), p=chance / chance.sum())]
        draw, fresh = rng.random((2, children, dimensions))
        mutant = np.where(draw < max(_GA_MUTATED_SHARE, 1 / dimensions), fresh, first)
        young = np.where(crossed, np.where(draw < 0.5, first, second), mutant)
        elite = ranked[:_GA_ELITE]
        genes, value = np.concatenate((genes[elite], young)), np.concatenate((value[elite], cost(young)))


def particle_swarm(cost: Cost, position: Reals, rng: np.random.Generator) -> Iterator[tuple[Reals, float]]:
    swarm = Swarm(cost, position, 0.0, 1.0, rng)
    while True:
        yield swarm.best, swarm.best_value
        swarm.fly(PSO_INERTIA, PSO_OWN_PULL, PSO_SOCIAL_PULL)


def differential(cost: Cost, genes: Reals, rng: np.random.Generator) -> Iterator[tuple[Reals, float]]:
    """Eqs. 21 to 23."""
    members, dimensions = genes.shape
    value = cost(genes)
    while True:
        yield genes[value.argmin()], float(value.min())
        base, plus, minus = genes[np.argsort(rng.random((members, members)) + np.eye(members))[:, :3].T]
        taken = rng.random(genes.shape) <= DE_CROSSOVER
        taken[np.arange(members), rng.integers(dimensions, size=members)] = True
        trial = np.where(taken, np.clip(base + DE_SCALE * (plus - minus), 0, 1), genes)
        trial_value = cost(trial)
        genes, value = np.where((trial_value <= value)[:, None], trial, genes), np.minimum(trial_value, value)


def bee_colony(cost: Cost, colony: Reals, rng: np.random.Generator) -> Iterator[tuple[Reals, float]]:
    """Half of the colony is employed, each bee at its own source, and half looks on (eqs. 20 and 26)."""
    food = colony[: len(colony) // 2]
    sources, dimensions = food.shape
    value, failures = cost(food), np.zeros(sources)
    best, best_value = food[0], np.inf

    def visit(visited: Indices) -> None:
        bee, axis = np.arange(sources), rng.integers(dimensions, size=sources)
        partner = (visited + rng.integers(1, sources, size=sources)) % sources
        trial = food[visited]
        step = rng.uniform(-1, 1, sources) * (trial[bee, axis] - food[partner, axis])
        trial[bee, axis] = np.clip(trial[bee, axis] + step, 0, 1)
        for source, before, found, found_value in zip(
            visited, value[visited], trial, cost(trial), strict=True
        ):
            failures[source] = 0 if found_value < before else failures[source] + 1
            if found_value <= value[source]:
                food[source], value[source] = found, found_value

    while True:
        if value.min() < best_value:
            best, best_value = food[value.argmin()].copy(), float(value.min())
        yield best, best_value
        if failures[spent := failures.argmax()] > ABC_LIMIT:
            food[spent], failures[spent] = rng.random(dimensions), 0
            value[spent] = cost(food[[spent]])[0]
        visit(np.arange(sources))
        nectar = 1 / (1 + value)
        visit(rng.choice(np.arange(sources), (sources,), p=nectar / nectar.sum()))
