"""The demonstration: the street's night over real sockets, beside the same night with no control."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.forecast.load import QUARTER_S, QUARTERS, LoadHistory, Quarter
from controller.service.jobs import background
from controller.site.schema import Site
from sim_chargers.replay.direct import run_uncontrolled
from sim_chargers.replay.simulation import Comparison
from sim_chargers.replay.summary import summarise
from sim_chargers.replay.wire import on_the_bench, wired
from sim_chargers.scenarios.street import HOURS, HOUSE_LOAD, street_night, street_site
from sim_chargers.world.world import World

FRAMES = 280


@dataclass(frozen=True, slots=True)
class Frame:
    """A moment of the demo, for display."""

    world: World
    done: float
    url: str | None


def usual_day(site: Site, start_s: float, hours: float) -> LoadHistory:
    """What a controller would have learnt by now. Without it, plans take the evening's load to last."""
    root = site.network.buses[0].id
    declared_kw = site.network.nominal_kva.real.sum(axis=0)
    quarters = []
    for since_s in range(0, QUARTERS * QUARTER_S, QUARTER_S):
        load_kw = declared_kw * np.interp(since_s / 3600 * HOURS / hours, *np.transpose(HOUSE_LOAD))
        l1_a, l2_a, l3_a = (load_kw * 1000 / site.nominal_v(root)).tolist()
        quarters.append(Quarter(root, start_s - 86_400 + since_s, (l1_a, l2_a, l3_a), float(load_kw.sum())))
    return LoadHistory(site.zone, quarters)


async def run_demo(hours: float, show: Callable[[Frame], None], watch_s: float | None = None) -> Comparison:
    """With `watch_s` the page is served, and the night takes at least that many real seconds."""
    site = on_the_bench(street_site(hours))
    scenario, prices = street_night(site, hours)
    controlled, uncontrolled = World(scenario), World(scenario)
    loop, url = asyncio.get_running_loop(), None
    async with wired(controlled, site, prices) as wire, contextlib.AsyncExitStack() as page:
        if watch_s is not None:
            from controller.web.server import serving

            url = f"http://{await page.enter_async_context(serving(wire.service))}/"
            await page.enter_async_context(background(wire.service.keep_trace()))
            wire.service.loop.core.history = usual_day(site, scenario.start_s, hours)
        show(Frame(controlled, 0.0, url))
        for frame in range(1, FRAMES + 1):
            # Time lost, as when the solver is compiled, is not made up for by hurrying.
            done, next_s = frame / FRAMES, loop.time() + (watch_s or 0.0) / FRAMES
            await wire.run(controlled.end_s - (1 - done) * (controlled.end_s - scenario.start_s))
            show(Frame(controlled, done, url))
            await asyncio.sleep(max(next_s - loop.time(), 0))
    run_uncontrolled(uncontrolled)
    totals = (len(scenario.stays), sum(stay.car.energy_kwh for stay in scenario.stays))
    return Comparison(summarise(controlled, prices, *totals), summarise(uncontrolled, prices, *totals))
