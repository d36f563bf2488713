"""Sites as separate processes on one Mosquitto and one Prometheus. One is killed, and later started again.

python benchmarks/many_sites.py --sites 10
"""

import argparse
import asyncio
import contextlib
import io
import logging
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.deploy.programs import Prometheus
from tests.end_to_end.processes import Controller, until
from tests.end_to_end.sites import layout, load, root_a
from tests.mosquitto import Mosquitto

TOKEN = "a-token-for-prometheus"
CHARGERS = 6
FUSE_A, OTHER_MAX_A, STEP_A = 63, 25, 24
FULL_A = 55
FALLBACKS_A = FUSE_A - OTHER_MAX_A
LEASE_S = 36


def site(name, broker):
    return layout(
        CHARGERS,
        FUSE_A,
        OTHER_MAX_A,
        name=name,
        meters=[{"id": "grid", "bus": "main", "topic": f"{name}/grid"}],
        mqtt={"url": broker.url},
        http={"token": TOKEN},
        control={"lease_s": LEASE_S},
    )


async def full(fleet):
    await until(lambda: FULL_A <= min(root_a(fleet.world)) <= max(root_a(fleet.world)) <= FUSE_A)


async def overloaded_s(fleet):
    """How long the simulated fuse is over its rating after other load comes on."""
    world = fleet.world
    await full(fleet)
    before_s = world.judge.over_limit_s
    world.set_load(load(STEP_A, STEP_A, STEP_A))
    await fleet.step()
    assert max(root_a(world)) > FUSE_A
    await until(lambda: max(root_a(world)) <= FUSE_A)
    world.set_load(load(0, 0, 0))
    await fleet.step()
    world.finish()
    return world.judge.over_limit_s - before_s


async def step_all(fleets, rounds):
    async def one(fleet):
        return [await overloaded_s(fleet) for _ in range(rounds)]

    return [each for times_s in await asyncio.gather(*map(one, fleets)) for each in times_s]


def memory_mb(controller):
    process = psutil.Process(controller.process.pid)
    return sum(each.memory_info().rss for each in (process, *process.children(recursive=True))) / 1e6


async def session_ids(controllers):
    return [sorted(s["id"] for s in await each.sessions() if s["active"]) for each in controllers]


async def trial(folder, count, rounds):
    """The figures, and the claims with whether each held."""
    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        controllers, fleets = {}, []
        for name in (f"site{i}" for i in range(count)):
            (folder / name).mkdir()
            controller = controllers[name] = stack.enter_context(
                Controller(folder / name, site(name, broker))
            )
            controller.headers = {"Authorization": f"Bearer {TOKEN}"}
            await controller.ready()
            fleets.append(await stack.enter_async_context(controller.fleet()))
        targets = {name: each.http_url.removeprefix("http://") for name, each in controllers.items()}
        prometheus = stack.enter_context(Prometheus(folder, targets, TOKEN))

        async def values(expression):
            return [value for _, value in await asyncio.to_thread(prometheus.query, expression)]

        async def all_connected():
            return await values("sum(feederwise_charger_connected)") == [CHARGERS * count]

        await until(all_connected)
        (victim, *others), (orphans, *other_fleets) = controllers.values(), fleets
        before_s = await step_all(other_fleets, rounds)
        await full(orphans)
        sessions = await session_ids(controllers.values())
        memory = statistics.median(map(memory_mb, controllers.values()))

        victim.kill()
        killed = time.monotonic()

        async def fallen_back():
            await until(lambda: max(root_a(orphans.world)) <= FALLBACKS_A)
            return time.monotonic() - killed

        fallback_s, during_s = await asyncio.gather(fallen_back(), step_all(other_fleets, rounds))
        await until(lambda: values('ALERTS{alertname="ControllerDown", alertstate="firing"}'))
        alerting = {labels["site"] for labels, _ in prometheus.query('ALERTS{alertstate="firing"}')}
        victim.start()
        restarted = time.monotonic()
        await full(orphans)
        back_s = time.monotonic() - restarted

        window = f'{{site!="site0"}}[{time.monotonic() - killed:.0f}s]'
        scrapes, failed = [
            (await values(f"sum({each})"))[0]
            for each in (
                f"count_over_time(up{window})",
                f"count_over_time(up{window}) - sum_over_time(up{window})",
            )
        ]
        links = [
            await values(f"min_over_time(feederwise_{name}_connected{window})")
            for name in ("charger", "mqtt")
        ]
        orphans.world.finish()
        figures = {
            "memory of a site with its planner, median": f"{memory:.0f} MB",
            "the others' overload after a load step, before": spread(before_s),
            "the others' overload after a load step, during": spread(during_s),
            "scrapes of the others since the kill, failed": f"{failed:.0f} of {scrapes:.0f}",
            "the killed site is at its fallbacks after": f"{fallback_s:.1f} s, with a lease of {LEASE_S} s",
            "restarted, it fills its fuse again after": f"{back_s:.1f} s",
        }
        claims = {
            "the others kept running": failed == 0 and all(each.process.poll() is None for each in others),
            "the others kept every link": links == [[1] * CHARGERS * len(others), [1] * len(others)],
            "the others cleared each overload within 10 s": max(during_s) < 10,
            "only the killed site raised an alert": alerting == {"site0"},
            "the killed site never passed its fuse's rating": orphans.world.judge.over_limit_s == 0,
            "every session went on": await session_ids(controllers.values()) == sessions,
        }
        return figures, claims


def spread(times_s):
    return f"median {statistics.median(times_s):.2f} s, most {max(times_s):.2f} s, of {len(times_s)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10, choices=range(2, 51), metavar="2..50")
    parser.add_argument("--rounds", type=int, default=3, help="load steps at each site, before and during")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the simulated chargers report each attempt to reconnect
    logs = io.StringIO()
    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(logs):
            figures, claims = asyncio.run(trial(Path(folder), options.sites, options.rounds))
    except AssertionError:
        print(logs.getvalue(), file=sys.stderr)
        raise
    for name, value in (figures | {claim: "yes" if held else "NO" for claim, held in claims.items()}).items():
        print(f"{name:50} {value}")
    sys.exit(not all(claims.values()))


if __name__ == "__main__":
    main()
