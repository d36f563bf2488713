"""The large site behind a billing back end on TLS: how soon is an overload cut, also while a backlog drains?

    python -m benchmarks.billed_site

First it runs as `large_site` does. Then the back end is away while each charger sends an hour's samples, as
fast as they are answered. Then it is back, and other load climbs in steps for as long as the backlog lasts.
"""

import argparse
import asyncio
import contextlib
import itertools
import resource
import sys
import tempfile
import time
from pathlib import Path

import aiomqtt
import numpy as np

from benchmarks import large_site
from benchmarks.large_site import BASE_A, FIRST_MS, MOST_MB, REPORT_S
from benchmarks.lean_backend import backend_process
from benchmarks.usage import cpu_s
from controller.core.estimate.other_load import CYCLE_GAP_S
from controller.service.jobs import background
from tests.deploy.programs import Prometheus
from tests.end_to_end.processes import Controller, until
from tests.mosquitto import Mosquitto

FILLING_AT_ONCE = 50
DRAIN_STEPS, DRAIN_STEP_A = 15, 0.4  # smaller steps, so that more of them fit into the drain


async def backlog(run):
    return (await run.request("GET", "/api/site")).json()["backends"]["backlog"]


async def fill(world, count):
    async def send(group):
        for _, lean in itertools.product(range(count), group):
            await lean.report()

    await asyncio.gather(*(send(world.chargers[i::FILLING_AT_ONCE]) for i in range(FILLING_AT_ONCE)))


async def drain(world, run):
    """The delays, and how long it took."""
    delays_s, began_s = [], time.monotonic()

    async def climb():
        for step in itertools.count(1):
            delays_s.append(await world.step(step_a=DRAIN_STEP_A))
            if not step % DRAIN_STEPS:
                world.other_a = BASE_A * world.count
                await asyncio.sleep(large_site.RECOVERY_S)

    async with contextlib.AsyncExitStack() as stack:
        for work in (climb(), *map(world.report, world.chargers)):
            await stack.enter_async_context(background(work))
        while await backlog(run) > world.count / 100:  # noqa: ASYNC110
            await asyncio.sleep(5)
    return [*filter(None, delays_s)], time.monotonic() - began_s


async def measure(folder, count, minutes, away_minutes):
    async with backend_process(folder) as backend, contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        values = large_site.site(count, broker.url)
        values["ocpp"]["backend"] = backend.keys
        run = stack.enter_context(Controller(folder, values))
        await run.ready()
        world = large_site.Site(
            count, run.ocpp_url, await stack.enter_async_context(aiomqtt.Client(broker.host, broker.port))
        )
        stack.enter_context(
            Prometheus(folder, {"large": run.http_url.removeprefix("http://")}, "unused", hurried=False)
        )
        await stack.enter_async_context(background(world.meter()))
        found = {"boot_s": await world.until_controlled_s(large_site.boot)}
        began_s, used_s = time.monotonic(), cpu_s(run.process)
        found["live_s"], found["reloading_s"], live_mb = await large_site.overloads(world, run, minutes)
        found["cores"] = (cpu_s(run.process) - used_s) / (time.monotonic() - began_s)
        await stack.enter_async_context(background(large_site.sample_memory(run, later_mb := [])))
        await backend.tell("away")
        calm_s = time.monotonic() + CYCLE_GAP_S + large_site.RECOVERY_S  # or it keeps room for the steps
        await fill(world, round(60 * away_minutes / REPORT_S))
        await asyncio.sleep(calm_s - time.monotonic())
        found["backlog"] = await backlog(run)
        found["store_mb"] = sum(path.stat().st_size for path in folder.glob("site.db*")) / 1e6
        await backend.tell("back")
        found["draining_s"], found["drain_s"] = await drain(world, run)

        async def delivered():
            return not await backlog(run)

        await until(delivered)
        for lean in world.chargers:
            lean.transaction_id = None  # so that it answers no more triggers
        await asyncio.sleep(2)
        found |= await backend.tell("count") | {"memory": np.vstack([live_mb, later_mb])}
        found["reported"] = sum(lean.reported for lean in world.chargers)
        found["dropped"] = sum(lean.socket.close_code is not None for lean in world.chargers)
        found["lapses"] = sum(lean.lapses for lean in world.chargers)
        assert "the store cannot be written" not in run.log
        run.quiet = True
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=2000)
    parser.add_argument("--minutes", type=float, default=16, help="less leaves no overload in a reload")
    parser.add_argument("--away-minutes", type=float, default=60)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder:
        found = asyncio.run(measure(Path(folder), options.chargers, options.minutes, options.away_minutes))
    print(f"{found['links']} links; under control in {found['boot_s']:.1f} s; {found['cores']:.2f} cores")
    slow = False
    for name, key, target_ms in (
        ("With the back end up", "live_s", FIRST_MS),
        ("During a reload", "reloading_s", large_site.RELOAD_MS),
        ("While the backlog drains", "draining_s", FIRST_MS),
    ):
        if not found[key]:
            print(f"{name}: no overload, so nothing was measured")
            slow = True
            continue
        delays_ms = 1000 * np.array(found[key])
        (first, last), (first_99, last_99) = np.percentile(delays_ms, (50, 99), axis=0)
        print(f"{name}, {len(delays_ms)} overloads: first cut {first:.0f} ms, p99 {first_99:.0f} ms ", end="")
        print(f"(target {target_ms}); last needed {last:.0f} ms, p99 {last_99:.0f} ms")
        slow |= first_99 > target_ms
    print(f"{found['backlog']:,} messages, {found['store_mb']:.0f} MB on disk, took {found['drain_s']:.0f} s")
    print(
        f"Samples: {found['reported']:,} sent, {found['samples']:,} came, {found['disordered']} out of order"
    )
    controller_mb, planner_mb = found["memory"][:, [1, 3]].max(axis=0)
    print(f"Memory: controller {controller_mb:.0f} MB, planner {planner_mb:.0f} MB (target {MOST_MB} in all)")
    print(f"Dropped connections: {found['dropped']}; leases that ran out: {found['lapses']}")
    wrong = (
        found["disordered"] or found["faults"] or found["dropped"] or found["samples"] != found["reported"]
    )
    return bool(slow or wrong or controller_mb + planner_mb > MOST_MB)


if __name__ == "__main__":
    sys.exit(main())
