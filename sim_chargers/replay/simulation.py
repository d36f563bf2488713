"""Replays recorded sessions with and without control."""

import asyncio
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller.core.state.session import Need
from controller.files.prices import Prices
from controller.files.records import SessionRecord
from controller.forecast.habits import REMEMBERED, Past
from controller.parking import park
from controller.site.schema import Site
from sim_chargers.devices.car import CarSpec
from sim_chargers.replay.direct import Direct, Planning, run_uncontrolled
from sim_chargers.replay.summary import ReplaySummary, summarise
from sim_chargers.world.world import Scenario, Stay, World

LEAD_S = 60.0  # the controller is up before the first car comes
READING_INTERVAL_S = 60  # unless the site file sets one: the usual default of chargers, and quicker to replay


@dataclass(frozen=True, slots=True)
class Comparison:
    controlled: ReplaySummary
    uncontrolled: ReplaySummary


def recorded(
    site: Site, records: Sequence[SessionRecord], known: bool, earlier: Sequence[SessionRecord] = ()
) -> Scenario:
    """Unless `known`, the controller is told neither departures nor energies.

    It remembers those of `earlier` that ended before the replay begins.
    """
    if "reading_interval_s" not in site.control.model_fields_set:
        site = site.with_control(reading_interval_s=READING_INTERVAL_S)
    stays = []
    for record, place in zip(records, park(site, records), strict=True):
        if place is None:
            continue
        config, connector = place
        car = CarSpec(
            record.id,
            record.energy_kwh,
            record.departure_s,
            record.capacity_kwh,
            record.soc,
            min_soc=0.0,  # the car does not protect its owner's floor: that is the controller's job
            max_a=config.rated_a(site.nominal_v(config.bus)),
            min_a=min(config.floor_a, 6.0),
            tells_needs=False,
            id_tag=record.user,
        )
        told = Need(capacity_kwh=record.capacity_kwh, soc=record.soc, min_soc=record.min_soc)
        told = dataclasses.replace(told, mode=record.mode, priority=record.priority or None)
        if known:
            told = dataclasses.replace(told, departure_s=record.departure_s, energy_kwh=record.energy_kwh)
        stays.append(Stay(config.id, connector, record.arrival_s, record.departure_s, car, told))
    start_s = records[0].arrival_s - LEAD_S
    over = [record for record in earlier if record.departure_s <= start_s][-REMEMBERED:]
    past = [
        Past(record.user, place[0].id, record.arrival_s, record.departure_s, record.energy_kwh)
        for record, place in zip(over, park(site, over), strict=True)
        if place is not None
    ]
    return Scenario(site, start_s, stays, past=past)


def planning(algorithm: str) -> Planning:
    from solver.planning import plan

    return lambda problem, previous: plan(problem, algorithm, previous)


def compare(
    scenario: Scenario,
    records: Sequence[SessionRecord],
    prices: Prices,
    wire: bool,
    on_progress: Callable[[float], None],
) -> Comparison:
    return summarised(replayed(scenario, prices, wire, on_progress), records, prices)


def replayed(
    scenario: Scenario, prices: Prices, wire: bool, on_progress: Callable[[float], None]
) -> tuple[World, World]:
    """With control, then without. `on_progress` is given the share that is done."""
    if wire:
        from sim_chargers.replay.wire import on_the_bench

        scenario = dataclasses.replace(scenario, site=on_the_bench(scenario.site))
    site, controlled, uncontrolled = scenario.site, World(scenario), World(scenario)

    def report(now_s: float) -> None:
        on_progress((now_s - scenario.start_s) / (controlled.end_s - scenario.start_s))

    if wire:
        asyncio.run(_over_sockets(controlled, prices, report))
    else:
        Direct(controlled, site, prices, planning(site.control.algorithm)).run(controlled.end_s, report)
    run_uncontrolled(uncontrolled)
    return controlled, uncontrolled


def summarised(worlds: tuple[World, World], records: Sequence[SessionRecord], prices: Prices) -> Comparison:
    totals = (len(records), sum(record.energy_kwh for record in records))
    return Comparison(*(summarise(world, prices, *totals) for world in worlds))


async def _over_sockets(world: World, prices: Prices, on_progress: Callable[[float], None]) -> None:
    from sim_chargers.replay.wire import wired

    async with wired(world, world.site, prices) as wire:
        await wire.run(world.end_s, on_progress)
