"""The commonest replan needs no search: all cars charge at once, behind fuses with room to fill them."""

import numpy as np

from solver.algorithms.rules import follow, least_laxity
from solver.problem import Problem
from solver.search.context import Search
from solver.search.population import Population

_NOTICEABLE = 1e-3  # kW or kWh


def may_suffice(problem: Problem) -> bool:
    """What can be told before any array is made."""
    return not problem.grid.has_impedance and all(
        (d.mode == "online" or (d.mode == "partial-overnight" and d.priority > 0)) and not d.line_to_line
        for d in problem.demands
    )


def by_laxity_alone(search: Search) -> Population | None:
    """Least laxity, if it fills every car and no other choice of cars would draw more in the first slot.

    That leaves the most room for cars still to come, too.
    """
    fleet, scorer, cars = search.fleet, search.scorer, search.fleet.cars
    if not scorer.network.adds_up or scorer.network.unavoidable.any() or scorer.objective.squares:
        return None
    best = follow(least_laxity, search)
    p_kw = best.p_kw[0]
    possible_kwh = np.minimum(cars.need_kwh, cars.max_kw * cars.hours.sum(axis=1))
    if best.broken_kwh[0] or (fleet.balance_kwh(p_kw) < possible_kwh - _NOTICEABLE).any():
        return None
    # A car on one phase may keep a car on three from the other two.
    phases = np.array([len(demand.phases) for demand in fleet.problem.demands])
    held = p_kw[:, 0] < scorer.wished_kw[:, 0] - _NOTICEABLE
    return best if phases[held].max(initial=1) <= phases[p_kw[:, 0] > 0].min(initial=3) else None
