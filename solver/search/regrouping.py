"""Reschedule cars that can only be on or off, a few neighbours at a time, with an integer program.

Rounding the relaxation serves them badly: where a limit takes one or two such cars, it is a packing problem.
"""

import numpy as np

from solver.model.fleet import Indices, Reals
from solver.model.network import CAP_ROW
from solver.search.context import Search
from solver.search.population import Genomes, Population
from solver.search.scoring import Scorer

_MOST_CARS = 12
_MOST_CELLS = 400  # cars times slots
_TRIES = 3  # each with the rows corrected by the AC flow of the one before
_MOST_NODES = 20


def regrouped(search: Search, population: Population) -> Population:
    scorer, cars, best = search.scorer, search.fleet.cars, population.take(slice(1))
    waiting = (cars.min_kw >= cars.max_kw) & (cars.need_kwh > 0) & (cars.discharge_kw == 0)
    size = min(_MOST_CARS, _MOST_CELLS // cars.hours.shape[1])
    if size < 2 or not waiting.any():
        return population
    slopes = np.abs(scorer.network.per_kw[:, :CAP_ROW])
    for car in np.argsort(-slopes.sum(axis=1)):
        if not waiting[car] or search.stop():
            continue
        shared = waiting * (slopes @ slopes[car])
        group = np.argsort(-shared)[: min(size, np.count_nonzero(shared))]
        waiting[group] = False
        if len(group) > 1 and (genome := _rescheduled(scorer, best, group)) is not None:
            best = best.join(scorer.settle(genome)).fittest(1)
    return population.join(best).fittest(len(population))


def _rescheduled(scorer: Scorer, best: Population, group: Indices) -> Genomes | None:
    network, genome = scorer.network, scorer.blank(best.order[0], best.room[0])
    genome.p_kw[:], genome.q_kvar[:] = best.p_kw, best.q_kvar
    per_kwh = _per_kwh(scorer, best, group)
    for _ in range(_TRIES):
        genome.p_kw[0, group] = 0.0
        free = genome.room[0] - network.used(genome.p_kw[0], genome.q_kvar[0])
        if (p_kw := _cheapest_kw(scorer, group, per_kwh, free)) is None:
            return None
        gain = np.vdot(per_kwh * scorer.fleet.cars.hours[group], best.p_kw[0, group] - p_kw)
        if gain < 1e-9 and not best.unmet[0]:
            return None
        genome.p_kw[0, group] = p_kw
        excess = network.excess(genome.p_kw, genome.q_kvar)
        exact = network.calibrated(genome.room, genome.p_kw, genome.q_kvar, excess)
        if (excess <= network.allowed).all():
            genome.room[:] = exact
            break
        np.minimum(genome.room, exact, out=genome.room)
    return genome


def _per_kwh(scorer: Scorer, best: Population, group: Indices) -> Reals:
    """[car of the group, slot], with the squares as they change if that one car is switched."""
    per_kwh = scorer.objective.charge_per_kwh[group]
    if squares := scorer.objective.squares:
        own = (squares.slopes[group] ** 2).sum(axis=1, keepdims=True)
        step_kw = scorer.fleet.cars.max_kw[group, None] - 2 * best.p_kw[0, group]
        per_kwh = per_kwh + squares.gradient(best.p_kw[0], best.q_kvar[0])[group] + own * step_kw
    return per_kwh


def _cheapest_kw(scorer: Scorer, group: Indices, per_kwh: Reals, free: Reals) -> Reals | None:
    """[car of the group, slot], which fills them all within `free` [slot, row]; None if none is found."""
    # Most sites have no such cars, and should not wait for these.
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    cars = scorer.fleet.cars
    kw = cars.max_kw[group, None]
    kwh, load = kw * cars.hours[group], (kw * scorer.network.per_kw[group]).T
    rows = sparse.kron(load, sparse.eye(len(free)), format="csr")  # [row and slot, car and slot]
    most, need_kwh = free.T.ravel(), cars.need_kwh[group]
    tight = np.repeat(np.maximum(load, 0).sum(axis=1), len(free)) > most
    found = milp(
        (per_kwh * kwh).ravel(),
        integrality=np.ones(kwh.size, dtype=np.int64),
        bounds=Bounds(0, (kwh * cars.top_kw[group]).ravel() > 0),
        constraints=[
            LinearConstraint(rows[tight], ub=np.maximum(most[tight], 0)),
            LinearConstraint(
                sparse.block_diag(kwh[:, None]), need_kwh - 1e-6, need_kwh + kwh.max(axis=1) - 1e-3
            ),
        ],
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-5},
    )
    return None if found.x is None else kw * found.x.round().reshape(kwh.shape)
