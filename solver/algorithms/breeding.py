"""Selection, crossover and mutation. Offspring are only wishes: repair makes plans of them."""

import numpy as np

from solver.model.fleet import Indices
from solver.search.population import Genomes, Population
from solver.search.scoring import Scorer


def offspring(scorer: Scorer, parents: Population, count: int, rng: np.random.Generator) -> Genomes:
    """`parents` are ranked, so the lower of two indices wins a tournament."""
    first, second = rng.integers(len(parents), size=(2, 2, count)).min(axis=0)
    children = _crossed(parents, first, second, rng)
    _mutate(scorer, children, rng)
    if scorer.fleet.capped.any():
        floor_kw = scorer.base_kw.min()
        factor = np.exp(rng.normal(size=count) * rng.choice([0.0, 0.005, 0.05], count))
        scorer.set_cap(children, floor_kw + (parents.cap_kw[first] - floor_kw) * factor)
    return children


def _crossed(parents: Population, first: Indices, second: Indices, rng: np.random.Generator) -> Genomes:
    """A child takes from its second parent some whole cars, which keeps their energy, or all the slots
    from some time on, which keeps the limits."""
    count, (_, demands, slots) = len(first), parents.p_kw.shape
    by_car = rng.random((count, 1)) < 0.5
    cars = by_car & (rng.random((count, demands)) < 0.3)
    late = ~by_car & (np.arange(slots) >= rng.integers(1, slots + 1, size=(count, 1)))
    swapped = cars[:, :, None] | late[:, None, :]
    return Genomes(
        np.where(swapped, parents.p_kw[second], parents.p_kw[first]),
        np.where(swapped, parents.q_kvar[second], parents.q_kvar[first]),
        parents.order[first],
        np.where(late[:, :, None], parents.room[second], parents.room[first]),
    )


def _mutate(scorer: Scorer, children: Genomes, rng: np.random.Generator) -> None:
    """Each child picks a car and a slot. The car claims that slot, or starts afresh with some rivals."""
    fleet, cars, p_kw = scorer.fleet, scorer.fleet.cars, children.p_kw
    count, demands, _ = p_kw.shape
    child = np.arange(count)
    # Cars that fall short have the most to gain.
    car = (rng.random((count, demands)) * np.where(fleet.shortfall_kwh(p_kw) > 0, 2, 1)).argmax(axis=1)
    stay = fleet.present[car].sum(axis=1)
    slot = scorer.slots[car, (stay * rng.random(count) ** 2).astype(np.int64)]
    move = rng.integers(4, size=count)

    rivals = p_kw[child, :, slot] > 0
    cleared = rivals & (rng.random((count, demands)) * rivals.sum(axis=1, keepdims=True) < 2)
    cleared[child, car] = True
    p_kw[cleared & (move == 0)[:, None]] = 0.0

    lends = (cars.discharge_kw[car] > 0) & (move == 3)
    claim_kw = np.where(move == 1, cars.min_kw[car], cars.max_kw[car])
    p_kw[child, car, slot] = np.where(lends, -cars.discharge_kw[car] * rng.random(count), claim_kw) * (
        move > 0
    )
    nudge = rng.normal(0, 0.3, count) * (rng.random(count) < 0.3)
    children.q_kvar[child, car, slot] += nudge * cars.reactive_kvar[car]

    place = np.argsort(children.order, axis=1) + rng.normal(0, 0.2 * demands, (count, demands))
    place[child, car] = -np.inf
    children.order[:] = np.argsort(place, axis=1)
