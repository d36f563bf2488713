"""Runs one case against the control core, and counts."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from controller.files.prices import Prices
from ocpp_gateway.commands import Command, SetLimit
from sim_chargers.replay.direct import Direct
from sim_chargers.replay.simulation import planning
from sim_chargers.scoreboard.families import Case
from sim_chargers.scoreboard.waits import Waits
from sim_chargers.world.judge import Episode
from sim_chargers.world.world import Scenario, World

PRICE = 0.3


@dataclass(frozen=True, slots=True)
class Score:
    energy_kwh: float  # of what was asked for
    bought_share: float  # of what the chargers drew
    episodes: list[Episode]
    bound_s: float  # the slowest meter's period and delay, and `response_s`
    first_wait_s: float
    longest_wait_s: float
    needless_stops: int
    car_h: float  # plugged in
    profiles_per_h: float  # for each car that is plugged in
    busiest_per_h: float  # the same, at the charger that got most

    @property
    def own_overloads(self) -> list[Episode]:
        return [episode for episode in self.episodes if episode.cause_age_s > self.bound_s]

    @property
    def late_overloads(self) -> list[Episode]:
        return [e for e in self.episodes if e.cause_age_s <= self.bound_s < e.reaction_s]


def score(case: Case, counted_after_s: float = 0.0) -> Score:
    """Profiles are counted from `counted_after_s` after the start."""
    scenario, site = case.scenario, case.declared
    world, from_s = World(scenario), scenario.start_s + counted_after_s
    direct, waits = Direct(world, site, Prices.flat(PRICE), planning(site.control.algorithm)), Waits(world)
    profiles: Counter[str] = Counter()

    def count(command: Command) -> None:
        profiles[command.charger] += isinstance(command, SetLimit) and world.now_s >= from_s

    direct.on_command = count
    direct.run(world.end_s, waits.look)
    wanted_kwh = {stay.car.id: stay.car.energy_kwh for stay in scenario.stays}
    hours = {stay.charger: (stay.departure_s - max(stay.arrival_s, from_s)) / 3600 for stay in scenario.stays}
    slowest_s = max((spec.period_s or 1) + spec.delay_s for spec in scenario.meters.values())
    return Score(
        energy_kwh=sum(min(visit.delivered_kwh, wanted_kwh[visit.car_id]) for visit in world.visits),
        bought_share=bought_share(scenario, world.charging_kw),
        episodes=world.judge.episodes,
        bound_s=slowest_s + site.control.response_s,
        first_wait_s=waits.first_s,
        longest_wait_s=waits.longest_s,
        needless_stops=waits.needless_stops,
        car_h=sum(hours.values()),
        profiles_per_h=profiles.total() / sum(hours.values()),
        busiest_per_h=max(profiles[name] / each_h for name, each_h in hours.items()),
    )


def bought_share(scenario: Scenario, charging_kw: list[tuple[float, float]]) -> float:
    """The share of some charging, given from each time on, that the site's own surplus does not cover."""
    (charging_s, power_kw), other_s = np.array(charging_kw).T, np.array([s for s, _ in scenario.loads])
    other_kw = np.array([load_kva.real.sum() for _, load_kva in scenario.loads])
    times_s = np.union1d(charging_s, other_s)
    drawn_kw = np.maximum(power_kw[np.searchsorted(charging_s, times_s[:-1], side="right") - 1], 0)
    surplus_kw = np.maximum(-other_kw[np.searchsorted(other_s, times_s[:-1], side="right") - 1], 0)
    seconds = np.diff(times_s)
    return float(np.maximum(drawn_kw - surplus_kw, 0) @ seconds / max(drawn_kw @ seconds, 1e-9))
