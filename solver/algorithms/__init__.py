"""Planning algorithms. Each takes a `Search` and returns scored candidates, the best first."""

from collections.abc import Callable
from functools import partial

from solver.algorithms import ga, rules
from solver.search.context import Search
from solver.search.population import Population

Algorithm = Callable[[Search], Population]

ALGORITHMS: dict[str, Algorithm] = {
    "ga": ga.evolve,
    "llf": partial(rules.follow, rules.least_laxity),
    "edf": partial(rules.follow, rules.earliest_deadline),
    "fcfs": partial(rules.follow, rules.first_come),
}


def find(name: str) -> Algorithm:
    """Raises ValueError."""
    if name not in ALGORITHMS:
        raise ValueError(f"unknown algorithm {name!r}; choose from {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]
