"""Priority rules: serve the queue in one order, each car as its mode asks. They use active power only."""

from collections.abc import Callable

import numpy as np

from solver.algorithms.draft import Draft, adopt
from solver.model.fleet import Fleet, Indices, Reals
from solver.model.network import Coupling
from solver.search.context import Search
from solver.search.population import Genomes, Population
from solver.search.repair import dispatch
from solver.search.scoring import Scorer

# Each demand's key in hours, the lowest served first, and by how much each kWh delivered raises it.
Rule = Callable[[Fleet], tuple[Reals, Reals]]

_CAP_PRECISION = 0.002
_TURN_S = 900.0


def least_laxity(fleet: Fleet) -> tuple[Reals, Reals]:
    h_per_kwh = 1 / np.maximum(fleet.cars.max_kw, 1e-9)
    return np.maximum(fleet.arrival_h, 0) + fleet.laxity_h, h_per_kwh


def earliest_deadline(fleet: Fleet) -> tuple[Reals, Reals]:
    return fleet.departure_h, np.zeros(len(fleet.bus))


def first_come(fleet: Fleet) -> tuple[Reals, Reals]:
    return fleet.arrival_h, np.zeros(len(fleet.bus))


def round_robin(fleet: Fleet) -> tuple[Reals, Reals]:
    """Whoever has charged for the shortest time goes next.

    A rolling plan does not know past turns, so the clock moves the head of the queue on.
    """
    count = len(fleet.bus)
    place = (np.arange(count) - int(fleet.problem.edges_s[0] // _TURN_S)) % count
    return 1e-6 * place.astype(np.float64), 1 / np.maximum(fleet.cars.max_kw, 1e-9)


def on_arrival_kw(fleet: Fleet) -> Reals:
    """[demand, slot], each car at full power until it has its energy, whatever the mode and the limits."""
    cars = fleet.cars
    most_kwh = cars.hours * cars.top_kw
    kwh = np.clip(cars.need_kwh[:, None] - most_kwh.cumsum(axis=1) + most_kwh, 0, most_kwh)
    return np.where(kwh > 1e-9, np.maximum(kwh / np.maximum(cars.hours, 1e-12), cars.min_kw[:, None]), 0.0)


def uncoordinated(search: Search) -> Population:
    return adopt(search, Draft(on_arrival_kw(search.fleet)))


def follow(rule: Rule, search: Search) -> Population:
    scorer = search.scorer
    free = scorer.settle(queued(scorer, rule, scorer.network.room))
    if not search.fleet.capped.any():
        return free
    cap_kw = _lowest_cap_kw(scorer, rule, free)
    return free.join(scorer.settle(queued(scorer, rule, free.room[0], cap_kw))).fittest(2)


def queued(scorer: Scorer, rule: Rule, room: Reals, cap_kw: float = np.inf) -> Genomes:
    """One genome. Cars in `cost` mode are left for repair, which gives them their cheapest free slots."""
    genome = scorer.blank(scorer.by_laxity, room)
    scorer.set_cap(genome, cap_kw)
    genome.order[0] = serve(
        scorer.fleet, rule, scorer.network.coupling, genome.p_kw[0], genome.room[0].copy()
    )
    return genome


def serve(fleet: Fleet, rule: Rule, coupling: Coupling, p_kw: Reals, slack: Reals) -> Indices:
    """Fill `p_kw` [demand, slot] from `slack` [slot, row], and return the order of service."""
    key_h, h_per_kwh = rule(fleet)
    order, class_h = fleet.ranked(key_h), 1e6 * (2 * ~fleet.priority + ~fleet.at_once)
    cars, queue = fleet.cars, order[~fleet.by_price[order]]
    dispatch(cars, coupling, queue, key_h + class_h, h_per_kwh, cars.need_kwh.copy(), p_kw, slack)
    return order


def _lowest_cap_kw(scorer: Scorer, rule: Rule, free: Population) -> float:
    """By bisection, the lowest cap under which the rule delivers as much as it does with none."""
    fleet = scorer.fleet
    tolerated_kwh = fleet.shortfall_kwh(free.p_kw).sum() + 1e-6
    floor_kw = low_kw = float(scorer.base_kw.min())
    high_kw = float(free.cap_kw[0])
    while high_kw - low_kw > _CAP_PRECISION * (high_kw - floor_kw) + 1e-3:
        cap_kw = (low_kw + high_kw) / 2
        trial = queued(scorer, rule, free.room[0], cap_kw)
        scorer.repair(trial)
        if fleet.shortfall_kwh(trial.p_kw).sum() <= tolerated_kwh:
            high_kw = cap_kw
        else:
            low_kw = cap_kw
    return high_kw
