import dataclasses
import itertools

import numpy as np
import pytest

from solver.algorithms.rules import follow, least_laxity
from solver.grid import Bus
from solver.model.fleet import Fleet
from solver.problem import Weights
from solver.search.context import Search
from solver.search.regrouping import regrouped
from tests.solver.cases import car, hourly

AMPS, PRICE = np.array([20, 16, 16, 10, 6]), np.array([0.1, 0.2, 0.4, 0.8])


def search_of(cars):
    problem = dataclasses.replace(hourly([Bus("main", max_a=33)], cars, PRICE), weights=Weights(switching=0))
    return Search(Fleet(problem), None, 0, lambda: False, 1.0)


def test_on_off_cars_are_packed_as_well_as_by_trying_everything():
    cars = [car(str(i), 0.23 * a, 4, max_a=a, mode="cost") for i, a in enumerate(AMPS)]
    search = search_of([dataclasses.replace(each, min_kw=each.max_kw) for each in cars])
    fitting = [
        list(slots)
        for slots in itertools.product(range(4), repeat=len(AMPS))
        if np.bincount(slots, AMPS).max() <= 33
    ]
    least = min(0.23 * AMPS @ PRICE[slots] for slots in fitting)
    start = follow(least_laxity, search)
    found = regrouped(search, start)
    assert search.fleet.money(found.p_kw[0]) == pytest.approx(least)
    assert search.fleet.money(start.p_kw[0]) > 1.01 * least


def test_cars_that_can_be_turned_down_are_left_to_the_relaxation():
    search = search_of([car(str(i), 5, 4, mode="cost") for i in range(3)])
    start = follow(least_laxity, search)
    assert regrouped(search, start) is start
