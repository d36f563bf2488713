"""What a problem must satisfy before any array is made of it."""

import math

import numpy as np

from solver.problem import Problem, Weights


def check(problem: Problem) -> None:
    """Raises ValueError."""
    slots = len(problem.edges_s) - 1
    if slots < 1 or not (np.diff(problem.edges_s) > 0).all():
        raise ValueError("edges_s must rise, and hold at least one slot")
    for name, price in (("price", problem.price), ("export_price", problem.export_price)):
        if price is not None and (price.shape != (slots,) or not np.isfinite(price).all()):
            raise ValueError(f"{name} must hold one finite value for each of the {slots} slots")
    if problem.cap_kw is not None and (problem.cap_kw.shape != (slots,) or not (problem.cap_kw >= 0).all()):
        raise ValueError(f"cap_kw must hold a value of 0 or more for each of the {slots} slots")
    for name, values in (("extra_kva", problem.extra_kva), ("v_offset_pu", problem.v_offset_pu)):
        if values is not None and not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite")
    if not (0 <= problem.demand_charge_per_kw < math.inf and math.isfinite(problem.peak_kw)):
        raise ValueError("demand_charge_per_kw must be finite and not negative, and peak_kw finite")
    _check_weights(problem.weights)
    _check_demands(problem)


def _check_weights(weights: Weights) -> None:
    for name in Weights.__slots__:
        if not 0 <= (getattr(weights, name) or 0) < math.inf:
            raise ValueError(f"the weight {name} must be finite and not negative")
    if not 1 <= weights.priority <= 10 or max(weights.fairness, weights.switching) > 100:
        raise ValueError("the weight priority must be from 1 to 10, and fairness and switching at most 100")


def _check_demands(problem: Problem) -> None:
    grid, demands = problem.grid, problem.demands + problem.expected
    if len({demand.id for demand in demands}) != len(demands):
        raise ValueError("demands need distinct ids")
    wired = set()
    for demand in demands:
        if not math.isfinite(demand.energy_kwh + demand.min_kw + demand.max_kw):
            raise ValueError(f"demand {demand.id!r} needs a finite energy and finite powers")
        times_s = [from_s for from_s, _ in demand.caps_kw]
        if times_s and not (times_s == sorted(times_s) and all(kw >= 0 for _, kw in demand.caps_kw)):
            raise ValueError(f"the caps_kw of demand {demand.id!r} must be in order of time, and 0 or more")
        if (demand.bus, demand.phases) in wired:
            continue
        wired.add((demand.bus, demand.phases))
        if demand.bus not in grid.index:
            raise ValueError(f"demand {demand.id!r} is at the unknown bus {demand.bus!r}")
        present = grid.present[grid.index[demand.bus]].tolist()
        if not (demand.phases and all(phase in (0, 1, 2) and present[phase] for phase in demand.phases)):
            raise ValueError(f"demand {demand.id!r} is on a phase that bus {demand.bus!r} lacks")
