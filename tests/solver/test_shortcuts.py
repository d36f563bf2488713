"""The two ways around the simplex method: tolls for large fleets, and least laxity for easy replans."""

from dataclasses import replace

import numpy as np
import pytest

from solver.algorithms import at_once
from solver.algorithms.rules import follow, least_laxity
from solver.grid import Bus, Limits
from solver.model.fleet import Fleet
from solver.planning import plan
from solver.problem import Battery, Cabinet
from solver.search.context import Search
from solver.search.pricing import priced
from solver.search.relaxation import Relaxation
from tests.solver.cases import assert_sound, car, depot, hourly

THREE = (0, 1, 2)


def searching(problem):
    return Search(Fleet(problem), previous=None, seed=0, stop=lambda: False, effort=1.0)


def crowd(seed, r_ohm):
    """150 cars, half of which lend, behind a fuse and perhaps a long line."""
    rng = np.random.default_rng(seed)
    buses = [Bus("main", max_a=700), Bus("near", "main", r_ohm), Bus("far", "near", r_ohm)]
    cars = []
    for i in range(150):
        kwh = rng.uniform(5, 25)
        lends = (
            {"discharge_kw": 7.0 if i % 5 else 3.0, "battery": Battery(rng.uniform(0, 15), kwh + 3)}
            if i % 2
            else {}
        )
        wiring = {"bus": buses[i % 3].id, "phases": THREE if i % 5 else (i // 5 % 3,), "max_a": 16}
        cars.append(
            car(f"car{i}", kwh, rng.uniform(11, 14), from_h=rng.uniform(0, 3), mode="cost", **wiring, **lends)
        )
    return hourly(buses, cars, 0.3 + 0.15 * np.cos(np.arange(14) / 3), Limits(0.92, 1.08))


@pytest.mark.parametrize(("seed", "r_ohm", "limit"), [(0, 0.0, "700 A"), (1, 0.045, "voltage")])
def test_tolls_come_near_the_simplex_methods_optimum(seed, r_ohm, limit):
    problem = crowd(seed, r_ohm)
    search = searching(problem)
    scorer, guide = search.scorer, follow(least_laxity, search)
    found = priced(scorer, guide, search.stop)
    powers = found.p_kw[None], found.q_kvar[None]
    room = scorer.network.calibrated(guide.room, *powers, scorer.network.excess(*powers))[0]
    optimum = Relaxation(scorer, guide, search.stop).solve(room).value
    assert 0.98 * optimum < found.value < 1.002 * optimum

    result = plan(problem, effort=0.25)
    assert_sound(problem, result)
    assert result.p_kw.min() < 0 == result.shortfall_kwh.sum()
    assert scorer.expense(result.p_kw[None], result.q_kvar[None])[0] < 1.03 * optimum < guide.expense[0]
    assert limit in result.binding


def test_tolls_give_way_to_a_stop():
    search = searching(crowd(0, 0.0))
    assert priced(search.scorer, follow(least_laxity, search), lambda: True) is None


@pytest.mark.parametrize(
    ("cars", "suffices"),
    [
        ([car("a", 7, 2), car("b", 7, 3)], True),
        ([car("a", 20, 1), car("b", 7, 3)], True),
        ([car("a", 14, 2), car("b", 14, 3)], False),
        ([car("a", 14, 3), car("b", 20, 3, phases=THREE)], False),
    ],
    ids=["room for all", "too short a stay", "the fuse leaves one short", "one phase blocks three"],
)
def test_when_least_laxity_suffices_for_a_replan(cars, suffices):
    problem = hourly([Bus("main", max_a=32)], cars, [0.1, 0.2, 0.3])
    assert at_once.by_laxity_alone(replace(problem, demands=(replace(cars[0], mode="cost"),))) is None
    assert (at_once.by_laxity_alone(problem) is not None) == suffices
    first = plan(problem)
    again = plan(problem, previous=first)
    assert_sound(problem, again)
    assert again.p_kw[:, 0].sum() == pytest.approx(first.p_kw[:, 0].sum(), rel=0.01)
    assert again.shortfall_kwh.sum() == pytest.approx(first.shortfall_kwh.sum(), abs=1e-3)


def test_the_shortcut_plans_as_least_laxity_does_under_nested_fuses_and_other_load():
    taken = 0
    for seed in range(30):
        rng, problem = np.random.default_rng(seed), depot(seed, 8, mode="online")
        cars = [
            replace(c, energy_kwh=c.energy_kwh / 2, priority=int(rng.random() < 0.2)) for c in problem.demands
        ]
        extra_kva = rng.uniform(-1, 1, (16, len(problem.grid.buses), 3)) + 0j
        problem = replace(problem, demands=tuple(cars), extra_kva=extra_kva, margin_pct=3)
        if easy := at_once.by_laxity_alone(problem):
            taken, full = taken + 1, plan(problem, "llf")
            assert_sound(problem, easy)
            assert easy.p_kw == pytest.approx(full.p_kw, abs=1e-6)
            assert (easy.cost, easy.causes) == (pytest.approx(full.cost), full.causes)
            assert bool(easy.binding) == bool(full.binding)
    assert taken >= 15


@pytest.mark.parametrize(
    ("bus", "more"),
    [
        ({"max_kw": 5}, {}),
        ({"max_imbalance_a": 10}, {}),
        ({"r_ohm": 1.0}, {}),
        ({"load_kvar": (6, 0, 0)}, {}),
        ({"load_kw": (9, 0, 0)}, {}),
        ({}, {"cap_kw": np.full(3, 5.0)}),
        ({}, {"cabinets": (Cabinet("wall", ("a",), 3),)}),
    ],
)
def test_the_shortcut_leaves_other_limits_to_the_search(bus, more):
    problem = hourly([Bus("main", max_a=32, **bus)], [car("a", 8, 3)], [1] * 3, **more)
    assert plan(problem, previous=plan(problem)).p_kw.max() < 5.01
