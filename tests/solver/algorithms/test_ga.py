import numpy as np
import pytest

from solver.algorithms import ga
from solver.model.fleet import Fleet
from solver.planning import plan
from solver.search.context import Search
from tests.solver.cases import assert_sound, depot, street
from tests.solver.exact import lower_bound, value


@pytest.mark.parametrize(("seed", "count"), [(0, 10), (1, 10), (2, 15), (6, 10), (7, 10), (8, 15)])
def test_within_one_percent_of_the_exact_optimum(seed, count):
    problem = depot(seed, count)
    result, bound = plan(problem), lower_bound(problem)
    assert_sound(problem, result)
    assert bound - 1e-6 <= value(result) <= 1.01 * bound
    assert result.reference_cost <= result.cost + 1e-6


@pytest.mark.parametrize(
    "problem",
    [depot(6, 10), depot(14, 15), depot(17, 60), street(1, "cost"), street(2, "online")],
    ids=["floor 10", "floor 15", "floor 60", "voltage cost", "voltage online"],
)
def test_breeding_alone_improves_on_the_seeds(problem):
    search = Search(Fleet(problem), previous=None, seed=0, stop=lambda: False, effort=1.0)
    seeds, _ = ga.seeds(search, gap=0.0)
    population, rng = seeds, np.random.default_rng(0)
    for _ in range(60):
        population = ga.next_generation(search, population, rng)
    assert population.broken_kwh[0] == 0
    assert population.score[0] < 0.997 * seeds.score[0]


def test_the_previous_plan_is_a_seed():
    problem = depot(6, 10)
    good = plan(problem)
    other = plan(problem, "fcfs")
    inherited, uninformed = (plan(problem, previous=previous, effort=0.01) for previous in (good, other))
    assert value(inherited) == pytest.approx(value(good))
    assert value(inherited) < value(uninformed)
