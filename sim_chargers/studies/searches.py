"""The ways in which a study runs a method."""

import time
from collections.abc import Callable

from solver.algorithms.rules import follow, least_laxity
from solver.model.fleet import Fleet, Reals
from solver.problem import Problem
from solver.search.context import Search

BRIEF_EFFORT = 0.25  # of the default planner, where its whole effort would keep a study over a minute


def cpu_deadline(seconds: float) -> Callable[[], bool]:
    """In this process's own time, so that a busy machine does not shorten a timed search."""
    end_s = time.process_time() + seconds
    return lambda: time.process_time() > end_s


def search_of(problem: Problem, seed: int, stop: Callable[[], bool] = lambda: False) -> Search:
    """For a paper's method. A study judges its draft, without the repair that `plan` would add."""
    return Search(Fleet(problem), None, seed, stop, 1.0)


def relaxed_kw(search: Search) -> Reals:
    """[demand, slot], the optimum of the default planner's relaxation, in which a car may be partly on."""
    return search.relax(follow(least_laxity, search)).p_kw
