"""What holds for every algorithm, on any site."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest

from solver.algorithms import ALGORITHMS
from solver.grid import Bus
from solver.planning import plan
from solver.problem import Battery
from tests.solver.cases import MODES, assert_sound, car, depot, hourly, street

each = pytest.mark.parametrize("name", [name for name in ALGORITHMS if name != "ga"])
BRIEF = 0.02


@each
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_for_a_weak_street_is_sound(name, seed):
    problem = street(seed)
    assert_sound(problem, plan(problem, name, effort=BRIEF))


@each
def test_a_rolling_plan_for_a_tight_depot_is_sound_and_repeats(name):
    problem = depot(1, 10)
    first = plan(problem, name, effort=BRIEF)
    later = dataclasses.replace(
        problem, edges_s=problem.edges_s[1:], price=problem.price[1:], demands=problem.demands[1:]
    )
    second, again = (plan(later, name, first, effort=5 * BRIEF) for _ in range(2))
    assert_sound(later, second)
    assert np.array_equal(second.p_kw, again.p_kw)


@each
@pytest.mark.parametrize("mode", MODES)
def test_cars_are_filled_where_there_is_room(name, mode):
    cars = [car("a", 20, 6, mode=mode), car("b", 9, 5.5, from_h=1.25, phases=(0, 1, 2), max_a=16, mode=mode)]
    problem = hourly([Bus("main", max_a=50)], cars, [0.3, -0.1, 0, 0.2, 0.1, 0.4])
    assert not plan(problem, name, effort=BRIEF).shortfall_kwh.any()


@each
def test_a_search_that_is_stopped_at_once_still_gives_a_plan(name):
    problem = depot(2, 10)
    result = plan(problem, name, stop=lambda: True)
    assert_sound(problem, result)
    assert result.shortfall_kwh.sum() < 0.3 * sum(demand.energy_kwh for demand in problem.demands)


@each
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "odd",
    [
        car("full", 0, 1, discharge_kw=7, battery=Battery(10, 0)),
        car("gone", 5, 0, from_h=-1),
        car("greedy", 500, 1),
        car("dead", 5, 1, max_a=0),
    ],
    ids=lambda odd: odd.id,
)
def test_one_odd_car_in_one_slot(name, odd):
    result = plan(hourly([Bus("main", max_a=20)], [odd], [0.0]), name, effort=BRIEF)
    assert result.p_kw[0, 0] == pytest.approx(4.6 if odd.id == "greedy" else 0, abs=1e-6)


def test_the_default_imports_no_papers_method():
    code = "import sys, solver.planning; print([m for m in sys.modules if 'algorithms.p' in m])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_round_robin_takes_turns_within_a_plan_and_from_one_to_the_next():
    problem = hourly([Bus("main", max_a=16)], [car(name, 50, 6, max_a=16) for name in "abc"], [0.1] * 6)
    assert plan(problem, "round-robin").p_kw.argmax(axis=0).tolist() == [0, 1, 2, 0, 1, 2]
    later = [dataclasses.replace(problem, edges_s=problem.edges_s + 900 * turn) for turn in range(3)]
    assert [plan(each, "round-robin").p_kw[:, 0].argmax() for each in later] == [0, 1, 2]


def test_uncoordinated_cars_start_on_arrival_whatever_the_price():
    problem = hourly([Bus("main")], [car("a", 10, 4, from_h=1, mode="cost")], [0.1, 0.9, 0.9, 0.1])
    assert plan(problem, "uncoordinated").p_kw[0] == pytest.approx([0, 7.36, 2.64, 0])
