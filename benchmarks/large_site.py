"""2,000 chargers on one controller, with Mosquitto, the planner and Prometheus: how soon is an overload cut?

    python -m benchmarks.large_site --minutes 60

The chargers report every 10 s and the meter every second. Cars come and go. Other load climbs in steps,
each of which puts the main fuse over its limit, and falls back. After two such climbs it stays away for five
minutes, or the controller would keep room for it. A delay runs from just before the meter's message is
published until a charger has read its new limit. In every third climb the site file is changed and reloaded
before each step, which comes as the controller begins to take the file up or up to 0.8 s later. At the end
all drop their links and reconnect.
"""

import argparse
import asyncio
import contextlib
import gc
import itertools
import json
import os
import random
import resource
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

import aiomqtt
import numpy as np

from benchmarks.lean_charger import LeanCharger
from benchmarks.usage import IDLE_S, cpu_s, memories_mb, planner_peak_mb
from controller.core.estimate.other_load import CYCLE_GAP_S
from controller.service.jobs import background
from tests.deploy.programs import Prometheus
from tests.end_to_end.processes import Controller, until
from tests.end_to_end.sites import charger, layout
from tests.mosquitto import Mosquitto

PER_BUS, REPORT_S, STEPS, STEP_EVERY_S, RECOVERY_S, ARRIVAL_EVERY_S = 100, 10, 8, 4, 20, 10
# Amperes for each charger of the site. Half of the cars fit under the fuse at once.
FUSE_A, BASE_A, STEP_A, NOISE_A = 10.0, 2.0, 0.75, 0.01
FIRST_MS, LAST_MS, MOST_MB, RECONNECT_S = 100, 500, 1000, 30
RELOAD_MS, WARM_S, GROWTH, SAMPLE_S = 200, 600, 0.02, 5
AFTER_RELOAD_S = (0, 0, 0.05, 0.1, 0.2, 0.5, 0.6, 0.8)


def site(count, broker_url):
    names = [f"row{i}" for i in range(-(-count // PER_BUS))]
    values = layout([charger(f"cp{i}", bus=names[i // PER_BUS], max_a=16) for i in range(count)])
    main = {"id": "main", "max_a": FUSE_A * count, "other_load_max_a": (BASE_A + STEPS * STEP_A + 1) * count}
    rows = [{"id": name, "parent": "main", "max_a": 1250, "other_load_max_a": 0} for name in names]
    return values | {"grid": {"buses": [main, *rows]}, "mqtt": {"url": broker_url}}


class Site:
    def __init__(self, count, url, mqtt):
        self.count, self._mqtt, self._chance = count, mqtt, random.Random(1)
        self.chargers = [LeanCharger(f"{url}/cp{i}", self._on_limit) for i in range(count)]
        self.charging_a, self.other_a = 0.0, BASE_A * count
        self._first_s = self._last_s = None

    @property
    def overloaded(self):
        return self.charging_a + self.other_a > FUSE_A * self.count

    def _on_limit(self, lean, before_a):
        self.charging_a += lean.current_a - before_a
        if lean.current_a < before_a:
            self._first_s = self._first_s or time.perf_counter()
            self._last_s = self._last_s or (None if self.overloaded else time.perf_counter())

    async def publish(self):
        total_a = self.charging_a + self.other_a
        currents_a = [total_a + self._chance.uniform(-1, 1) * NOISE_A * self.count for _ in range(3)]
        await self._mqtt.publish("site/grid", json.dumps({"current_a": currents_a}))

    async def meter(self):
        while True:
            await self.publish()
            await asyncio.sleep(1)

    async def report(self, lean):
        await asyncio.sleep(self._chance.uniform(0, REPORT_S))
        while True:
            await lean.report()
            await asyncio.sleep(REPORT_S)

    async def swap_cars(self):
        while True:
            await asyncio.sleep(ARRIVAL_EVERY_S)
            await self._chance.choice(self.chargers).swap_car()

    async def step(self, after_s=None, step_a=STEP_A):
        """The delays to the first and the last needed cut, or None if there was room for the step."""
        await asyncio.sleep(self._chance.uniform(0, 1) if after_s is None else after_s)
        self.other_a += step_a * self.count
        overload, self._first_s, self._last_s, began = self.overloaded, None, None, time.perf_counter()
        await self.publish()
        await asyncio.sleep(STEP_EVERY_S - 0.5)
        await until(lambda: not self.overloaded)
        return (self._first_s - began, self._last_s - began) if overload else None

    async def until_controlled_s(self, connect):
        began = time.time()
        await asyncio.gather(*map(connect, self.chargers))
        await until(lambda: all(lean.limited_s for lean in self.chargers))
        return max(lean.limited_s for lean in self.chargers) - began


async def boot(lean):
    await lean.connect()
    await lean.start()


async def reload(run):
    """Returns as the controller begins to take the file up. A key of `control` concerns every charger."""
    count = run.log.count("taking up")
    run.site_file.write_text(json.dumps(run.values | {"control": {"min_on_s": 121 + count % 2}}))
    os.kill(run.process.pid, signal.SIGHUP)
    while run.log.count("taking up") == count:  # noqa: ASYNC110
        await asyncio.sleep(0.005)


async def sample_memory(run, samples):
    began_s = time.monotonic()
    while True:
        samples.append(
            (time.monotonic() - began_s, *await memories_mb(run.process), planner_peak_mb(run.process))
        )
        await asyncio.sleep(SAMPLE_S - IDLE_S)


async def overloads(world, run, minutes):
    """The delays without a reload, those with one, and the samples of memory."""
    delays_s, reloading_s, samples, ends_s = [], [], [], time.monotonic() + 60 * minutes
    async with contextlib.AsyncExitStack() as stack:
        for work in (world.swap_cars(), sample_memory(run, samples), *map(world.report, world.chargers)):
            await stack.enter_async_context(background(work))
        gc.disable()  # or this process's own pauses would count as the controller's
        rests_s = itertools.chain([RECOVERY_S], itertools.cycle([RECOVERY_S, CYCLE_GAP_S + RECOVERY_S]))
        for climb, rest_s in enumerate(rests_s):
            await asyncio.sleep(min(rest_s, ends_s - time.monotonic()))
            if time.monotonic() >= ends_s:
                break
            for i in range(STEPS):
                if climb % 3 == 1:
                    await reload(run)
                    reloading_s.append(await world.step(AFTER_RELOAD_S[(i + climb) % STEPS]))
                else:
                    delays_s.append(await world.step())
            world.other_a = BASE_A * world.count
    return [*filter(None, delays_s)], [*filter(None, reloading_s)], np.array(samples)


async def measure(folder, count, minutes):
    with Mosquitto(folder) as broker, Controller(folder, site(count, broker.url)) as run:
        await run.ready()
        target = {"large": run.http_url.removeprefix("http://")}
        async with aiomqtt.Client(broker.host, broker.port) as mqtt:
            world = Site(count, run.ocpp_url, mqtt)
            with Prometheus(folder, target, "unused", hurried=False) as prometheus:
                async with background(world.meter()):
                    found = {"boot_s": await world.until_controlled_s(boot)}
                    began_s, used_s = time.monotonic(), cpu_s(run.process)
                    found["delays_s"], found["reloading_s"], found["memory"] = await overloads(
                        world, run, minutes
                    )
                    found["cores"] = (cpu_s(run.process) - used_s) / (time.monotonic() - began_s)
                    found["dropped"] = sum(lean.socket.close_code is not None for lean in world.chargers)
                    found["lapses"] = sum(lean.lapses for lean in world.chargers)
                    scrapes = prometheus.query("sum_over_time(up[1h])")
                    found["scrapes"], metrics = scrapes[0][1], await run.metrics()
                    found["plans"] = metrics[("plans_total",)]
                    for lean in world.chargers:
                        lean.socket.transport.abort()
                    found["reconnect_s"] = await world.until_controlled_s(LeanCharger.connect)
        run.quiet = True
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=2000)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory() as folder:
        found = asyncio.run(measure(Path(folder), options.chargers, options.minutes))
    delays_ms, reloading_ms = (1000 * np.array(found[key]) for key in ("delays_s", "reloading_s"))
    print(f"{options.chargers} chargers for {options.minutes:g} min: {len(delays_ms)} overloads, ", end="")
    print(f"{found['plans']:.0f} plans, {found['scrapes']:.0f} scrapes, {found['cores']:.2f} cores")
    p99_ms = np.percentile(delays_ms, 99, axis=0)
    for i, (name, target_ms) in enumerate((("First", FIRST_MS), ("Last needed", LAST_MS))):
        median_ms, worst_ms = statistics.median(delays_ms[:, i]), delays_ms[:, i].max()
        print(f"{name} cut: median {median_ms:.0f} ms, p99 {p99_ms[i]:.0f} ms (target {target_ms}), ", end="")
        print(f"longest {worst_ms:.0f} ms")
    first_ms, last_ms = reloading_ms.max(axis=0)
    print(
        f"With a reload, {len(reloading_ms)} overloads: the longest {first_ms:.0f} ms to the first cut ",
        end="",
    )
    print(f"(target {RELOAD_MS}), and {last_ms:.0f} ms to the last needed")
    memory, grown = found["memory"], []
    warm = memory[:, 0] <= WARM_S
    for column, name in enumerate(("controller", "planner between plans", "planner at its peak"), 1):
        early_mb, most_mb = np.nanmax(memory[warm, column]), np.nanmax(memory[:, column])
        grown.append(most_mb / early_mb - 1)
        print(f"Memory of the {name}: at most {early_mb:.1f} MB in the first ten minutes, ", end="")
        print(f"and {most_mb:.1f} MB in all: {grown[-1]:+.1%} (target under {GROWTH:.0%})")
        tenths = np.array_split(memory[:, column], 10)
        print("  the most in each tenth of the run:", *(f"{np.nanmax(tenth):.1f}" for tenth in tenths))
    print(f"Dropped connections: {found['dropped']}; leases that ran out: {found['lapses']}")
    print(f"All under control: {found['boot_s']:.1f} s after booting at once, ", end="")
    print(f"{found['reconnect_s']:.1f} s after reconnecting at once (target {RECONNECT_S})")
    slow = p99_ms[0] > FIRST_MS or p99_ms[1] > LAST_MS or found["reconnect_s"] > RECONNECT_S
    large = memory[:, 1].max() + memory[:, 3].max() > MOST_MB or max(grown) >= GROWTH
    return bool(slow or found["dropped"] or large or first_ms > RELOAD_MS)


if __name__ == "__main__":
    sys.exit(main())
