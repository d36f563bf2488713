"""Planning algorithms. Each takes a `Search` and returns scored candidates, the best first."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from solver.algorithms import ga, rules
from solver.algorithms.draft import adopt
from solver.search.context import Search
from solver.search.population import Population

Algorithm = Callable[[Search], Population]


def _published(module: str, function: str) -> Algorithm:
    """Imported on first use, so that the default planner does not wait for the papers' methods."""

    def run(search: Search) -> Population:
        return adopt(search, getattr(import_module(f"{__name__}.published.{module}"), function)(search))

    return run


ALGORITHMS: dict[str, Algorithm] = {
    "ga": ga.evolve,
    "llf": partial(rules.follow, rules.least_laxity),
    "edf": partial(rules.follow, rules.earliest_deadline),
    "fcfs": partial(rules.follow, rules.first_come),
    "round-robin": partial(rules.follow, rules.round_robin),
    "uncoordinated": rules.uncoordinated,
    "hajforoosh": _published("hajforoosh", "schedule"),
    "dogan-ga": _published("dogan", "ga"),
    "dogan-pso": _published("dogan", "pso"),
    "dogan-de": _published("dogan", "de"),
    "dogan-abc": _published("dogan", "abc"),
    "arias-tabu": _published("arias", "tabu"),
    "arias-grasp": _published("arias", "grasp"),
    "arias-hybrid": _published("arias", "hybrid"),
    "yang-pso": _published("yang", "plain"),
    "yang-ipso": _published("yang", "improved"),
    "two-stage": _published("two_stage", "proposed"),
    "two-stage-rival-1": _published("two_stage", "rival_1"),
    "two-stage-rival-2": _published("two_stage", "rival_2"),
    "two-stage-rival-3": _published("two_stage", "rival_3"),
}


def find(name: str) -> Algorithm:
    """One of ours, or else one that an installed package offers. Raises ValueError."""
    if name in ALGORITHMS:
        return ALGORITHMS[name]
    from solver.algorithms import plugins

    offered = plugins.offered()
    if name not in offered:
        raise ValueError(f"unknown algorithm {name!r}; choose from {', '.join(ALGORITHMS | offered)}")
    return plugins.load(offered[name])
