"""Who should charge when."""

from collections.abc import Callable

import numpy as np

from solver.algorithms import find
from solver.model.fleet import Fleet
from solver.problem import Plan, Problem
from solver.search.causes import causes
from solver.search.context import Search


def plan(
    problem: Problem,
    algorithm: str = "ga",
    previous: Plan | None = None,
    seed: int = 0,
    stop: Callable[[], bool] | None = None,
    effort: float = 1.0,
) -> Plan:
    """A plan that holds, under AC flow, every limit that would hold with no charging.

    `stop` is polled between steps, and once it is true the best plan so far is returned. Without it, the
    same arguments give the same plan. `effort` scales how long the search goes on.
    """
    run = find(algorithm)
    if not effort > 0:
        raise ValueError("effort must be above zero")
    if not problem.demands:
        nothing = np.zeros((0, len(problem.edges_s) - 1))
        return Plan(problem.edges_s, (), nothing, nothing, np.zeros(0), {}, 0.0, 0.0)

    fleet = Fleet(problem)
    search = Search(fleet, previous, seed, stop or (lambda: False), effort)
    best = search.scorer.secure(run(search).take(slice(1)))
    p_kw = best.p_kw[0]
    return Plan(
        edges_s=problem.edges_s,
        ids=tuple(demand.id for demand in problem.demands),
        p_kw=p_kw,
        q_kvar=best.q_kvar[0],
        shortfall_kwh=fleet.shortfall_kwh(p_kw),
        causes=causes(search.scorer, best),
        cost=fleet.money(p_kw),
        reference_cost=fleet.money(search.relax(best).p_kw),
        advice=search.advice,
    )
