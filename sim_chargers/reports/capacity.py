"""How many cars a site can take: its busiest day, replayed with fewer and with more of the same cars."""

import bisect
import dataclasses
import itertools
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller.files.prices import Prices
from controller.site.chargers import PHASES
from sim_chargers.replay.direct import Direct, run_uncontrolled
from sim_chargers.replay.simulation import LEAD_S
from sim_chargers.world.world import Scenario, Stay, World

DAY_S = 86_400.0
ENOUGH = 0.99  # of the energy that the same cars get with no limit at all
PRECISION = 0.1  # the search ends once a count that fails is within this share of one that works
MOST_CARS = 300  # or the day's own count, if that is more
SHIFT_S = 1800.0  # a copy comes and goes up to this much sooner or later than its original


@dataclass(frozen=True, slots=True)
class CapacityTrial:
    cars: int
    uncontrolled_over_s: float
    controlled_over_s: float | None = None  # None where only the run without control was needed
    delivered: float | None = None  # with control, as a share of that without


@dataclass(frozen=True, slots=True)
class Capacity:
    from_s: float
    day_cars: int
    day_kwh: float
    most_tried: int
    uncontrolled: int
    controlled: int
    trials: list[CapacityTrial]


def capacity(scenario: Scenario, on_trial: Callable[[int], None]) -> Capacity:
    day = busiest_day(scenario.stays)
    most = max(MOST_CARS, len(day))
    trials: dict[int, CapacityTrial] = {}
    free_kwh: dict[int, float] = {}

    def holds_without_control(cars: int) -> bool:
        if cars not in trials:
            run_uncontrolled(world := World(with_cars(scenario, day, cars)))
            trials[cars], free_kwh[cars] = (
                CapacityTrial(cars, world.judge.avoidable_over_limit_s),
                _delivered_kwh(world),
            )
        return trials[cars].uncontrolled_over_s == 0

    def holds_with_control(cars: int) -> bool:
        on_trial(cars)
        holds_without_control(cars)
        world = World(with_cars(scenario, day, cars))
        # Least laxity alone is several times quicker than planning, and asks for no prices.
        Direct(world, world.site, Prices.flat(0.0), None).run(world.end_s)
        delivered = _delivered_kwh(world) / free_kwh[cars] if free_kwh[cars] else 1.0
        over_s = world.judge.avoidable_over_limit_s
        trials[cars] = dataclasses.replace(trials[cars], controlled_over_s=over_s, delivered=delivered)
        return delivered >= ENOUGH and over_s == 0

    uncontrolled = largest(holds_without_control, len(day), most)
    controlled = largest(holds_with_control, max(len(day), uncontrolled), most)
    day_kwh = sum(stay.car.energy_kwh for stay in day)
    in_order = [trials[cars] for cars in sorted(trials)]
    return Capacity(day[0].arrival_s, len(day), day_kwh, most, uncontrolled, controlled, in_order)


def largest(holds: Callable[[int], bool], first: int, most: int) -> int:
    """Doubles from `first` until a count fails, then halves the gap."""
    good, bad, cars = 0, None, first
    while True:
        good, bad = (cars, bad) if holds(cars) else (good, cars)
        if good == most or (bad is not None and bad - good <= max(1, PRECISION * good)):
            return good
        cars = min(2 * good, most) if bad is None else (good + bad) // 2


def busiest_day(stays: Sequence[Stay]) -> Sequence[Stay]:
    """The arrivals within any 24 hours that ask for the most energy. `stays` are in order of arrival."""
    arrivals_s = [stay.arrival_s for stay in stays]
    before_kwh = [0.0, *itertools.accumulate(stay.car.energy_kwh for stay in stays)]
    spans = ((i, bisect.bisect_left(arrivals_s, time_s + DAY_S)) for i, time_s in enumerate(arrivals_s))
    first, end = max(spans, key=lambda span: before_kwh[span[1]] - before_kwh[span[0]])
    return stays[first:end]


def with_cars(scenario: Scenario, day: Sequence[Stay], cars: int) -> Scenario:
    """Each car has a charger of its own, like the one that it used. Fewer cars are a subset of more."""
    site, chance = scenario.site, random.Random(0)
    configs = {config.id: config for config in site.chargers}
    order, chargers, stays = chance.sample(day, len(day)), [], []
    for n in range(cars):
        copy, stay = n // len(day), order[n % len(day)]
        config, shift_s = configs[stay.charger], chance.uniform(-SHIFT_S, SHIFT_S) if copy else 0.0
        turn = copy if site.network.present[site.network.index[config.bus]].all() else 0
        phases = tuple(PHASES[(phase + turn) % 3] for phase in config.terminals)
        chargers.append(config.model_copy(update={"id": f"car{n}", "connectors": 1, "phases": phases}))
        departure_s = stay.departure_s + shift_s
        told = dataclasses.replace(stay.told, mode=None, departure_s=stay.told.departure_s and departure_s)
        car = dataclasses.replace(stay.car, departure_s=departure_s)
        stays.append(Stay(f"car{n}", 1, stay.arrival_s + shift_s, departure_s, car, told))
    grown = site.model_copy(update={"chargers": tuple(chargers)}).with_control(mode="online")
    return Scenario(grown, min(stay.arrival_s for stay in stays) - LEAD_S, stays, past=scenario.past)


def _delivered_kwh(world: World) -> float:
    return sum(visit.delivered_kwh for visit in world.visits)
