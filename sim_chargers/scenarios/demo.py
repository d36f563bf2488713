"""The demonstration: the street's night over real sockets, beside the same night with no control."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from controller.web.server import serving
from sim_chargers.replay.direct import run_uncontrolled
from sim_chargers.replay.simulation import Comparison
from sim_chargers.replay.summary import summarise
from sim_chargers.replay.wire import on_the_bench, wired
from sim_chargers.scenarios.street import street_night, street_site
from sim_chargers.world.world import World

FRAMES = 280


@dataclass(frozen=True, slots=True)
class Frame:
    """A moment of the demo, for display."""

    world: World
    done: float
    url: str


async def run_demo(hours: float, show: Callable[[Frame], None], least_real_s: float = 0.0) -> Comparison:
    """`least_real_s` slows a fast machine down, so that there is something to watch."""
    site = on_the_bench(street_site(hours))
    scenario, prices = street_night(site, hours)
    controlled, uncontrolled = World(scenario), World(scenario)
    loop = asyncio.get_running_loop()
    async with wired(controlled, site, prices) as wire, serving(wire.service) as http:
        began = loop.time()
        for frame in range(1, FRAMES + 1):
            done = frame / FRAMES
            await wire.run(controlled.end_s - (1 - done) * (controlled.end_s - scenario.start_s))
            show(Frame(controlled, done, f"http://{http}"))
            await asyncio.sleep(max(began + done * least_real_s - loop.time(), 0))
    run_uncontrolled(uncontrolled)
    totals = (len(scenario.stays), sum(stay.car.energy_kwh for stay in scenario.stays))
    return Comparison(summarise(controlled, prices, *totals), summarise(uncontrolled, prices, *totals))
