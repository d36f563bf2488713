"""Plain and improved particle swarm optimisation with a tap changer, from Yang, He and Fu (2014)."""

import numpy as np

from solver.advice import Advice
from solver.algorithms.draft import Draft
from solver.algorithms.published.budget import iterations
from solver.algorithms.published.swarm import Swarm
from solver.algorithms.published.yang_model import Model
from solver.model.fleet import Reals
from solver.search.context import Search

# Table 2.
PULL = 1.49445
INERTIA = (0.9, 0.4)
POPULATION = 50
MUTATED_SHARE = 0.2
FIRST_TEMPERATURE, COOLING = 1e6, 0.9
ITERATIONS = 1200

# An infeasible position ranks below every feasible one, so it guides a particle only until that has one.
_INFEASIBLE = 1e9
_REDRAWS = 20


def plain(search: Search) -> Draft:
    return _draft(search, improved=False)


def improved(search: Search) -> Draft:
    return _draft(search, improved=True)


def optimise(search: Search, model: Model, steps: int, *, improved: bool) -> tuple[Reals, list[float]]:
    """The best position [row, slot], and its objective after each iteration."""
    rng, shape = np.random.default_rng(search.seed), model.low.shape

    def cost(flat: Reals) -> Reals:
        objective, excess = model.judge(flat.reshape(-1, *shape))
        return np.where(excess.any(axis=1), _INFEASIBLE * (1 + excess.sum(axis=1)), objective)

    low, high = model.low.ravel(), model.high.ravel()
    swarm = Swarm(cost, _first_positions(search, model, rng).reshape(POPULATION, -1), low, high, rng)
    progress, temperature = [swarm.best_value], FIRST_TEMPERATURE
    for inertia in np.linspace(*INERTIA, steps):
        if search.stop():
            break
        swarm.fly(inertia, PULL, PULL)
        if improved:
            # Eqs. 21 to 24.
            chosen = rng.choice(POPULATION, round(MUTATED_SHARE * POPULATION), replace=False)
            mutant = np.clip(swarm.position[chosen] * rng.normal(1, 1, (len(chosen), len(low))), low, high)
            value = cost(mutant)
            taken = value - swarm.value[chosen] <= temperature * rng.exponential(size=len(chosen))
            swarm.move(chosen[taken], mutant[taken], value[taken])
            temperature *= COOLING
        progress.append(swarm.best_value)
    return swarm.best.reshape(shape), progress


def _draft(search: Search, *, improved: bool) -> Draft:
    model, grid = Model(search.fleet), search.fleet.problem.grid
    best, progress = optimise(search, model, iterations(search, ITERATIONS), improved=improved)
    p_kw, _, taps = model.decode(best[None])
    advice = Advice(
        taps={grid.buses[bus].id: tap.round() + 0.0 for bus, tap in zip(grid.tapped, taps[0], strict=True)}
    )
    return Draft(p_kw[0], advice=advice, progress={0: progress})


def _first_positions(search: Search, model: Model, rng: np.random.Generator) -> Reals:
    """Uniform, with the slots that break a limit drawn again. One particle is the previous plan, if any."""
    size = (POPULATION, *model.low.shape)
    position = rng.uniform(model.low, model.high, size)
    for _ in range(_REDRAWS):
        if search.stop() or not (broken := model.judge(position)[1] > 0).any():
            break
        position = np.where(broken[:, None], rng.uniform(model.low, model.high, size), position)
    if (previous := search.previous) is not None:
        problem = search.fleet.problem
        then = np.searchsorted(previous.edges_s[1:-1], problem.edges_s[:-1], side="right")
        rows = [dict(zip(previous.ids, previous.p_kw, strict=True)).get(d.id) for d in problem.demands]
        rows += [previous.advice.taps.get(problem.grid.buses[bus].id) for bus in problem.grid.tapped]
        for row, values in enumerate(rows):
            if values is not None:
                position[0, row] = np.clip(values[then], model.low[row], model.high[row])
    return position
