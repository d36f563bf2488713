"""`feederwise run` with Mosquitto and six hungry chargers on 63 A: how soon is a 30 A step answered?

    python -m benchmarks.load_step --steps 9

All is on the wall clock and over real sockets, with a 1 s meter and cars that follow at once. The meter's
own share of each delay, which no controller could avoid, is printed beside it.
"""

import argparse
import asyncio
import statistics
import sys
import tempfile
from pathlib import Path

from tests.end_to_end.processes import Controller, until
from tests.end_to_end.sites import layout, load, root_a
from tests.mosquitto import Mosquitto

FUSE_A, STEP_A, LEAST_USED_A, TARGET_S = 63, 30, 55, 2.5
STEADY_S, SETTLE_S = 30, 8


async def steady_currents_a(world):
    await until(lambda: min(root_a(world)) >= LEAST_USED_A)
    currents_a = []
    for _ in range(10 * STEADY_S):
        await asyncio.sleep(0.1)
        currents_a += root_a(world)
    return currents_a


async def one_step(fleet, phase, before_reading_s):
    """The time over the fuse, the wait for the meter, and the time to fill the fuse again afterwards."""
    world = fleet.world
    while True:
        await fleet.step()
        await asyncio.sleep(SETTLE_S + (world.meters[0].due_s - world.now_s - before_reading_s) % 1)
        await fleet.step()
        # While one car hands over to another there is room for the step, and nothing to measure.
        if min(root_a(world)) >= LEAST_USED_A:
            break
    before_s, meter_s = world.judge.over_limit_s, world.meters[0].due_s - world.now_s
    world.set_load(load(*(STEP_A * (p == phase) for p in range(3))))
    await fleet.step()
    await asyncio.sleep(2 * TARGET_S)
    await until(lambda: max(root_a(world)) <= FUSE_A)
    world.set_load(load(0, 0, 0))
    await fleet.step()
    freed_s = world.now_s
    await until(lambda: min(root_a(world)) >= LEAST_USED_A)
    return world.judge.over_limit_s - before_s, meter_s, world.now_s - freed_s


async def measure(folder, steps):
    with Mosquitto(folder) as broker, Controller(folder, layout(6, FUSE_A, mqtt={"url": broker.url})) as run:
        await run.ready()
        async with run.fleet() as fleet:
            steady_a = await steady_currents_a(fleet.world)
            return steady_a, [await one_step(fleet, i % 3, (i + 0.9) / steps) for i in range(steps)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=9, help="spread evenly over the meter's period")
    with tempfile.TemporaryDirectory() as folder:
        steady_a, results = asyncio.run(measure(Path(folder), parser.parse_args().steps))
    over_s, meter_s, refill_s = zip(*results, strict=True)
    print(f"Steady current: {min(steady_a):.1f} to {max(steady_a):.1f} A of {FUSE_A} A")
    for label, times_s in (
        ("Over the fuse", over_s),
        ("  waiting for the meter", meter_s),
        ("  the rest", [over - meter for over, meter in zip(over_s, meter_s, strict=True)]),
        (f"Back at {LEAST_USED_A} A once the load has gone", refill_s),
    ):
        print(f"{label}: median {statistics.median(times_s):.3f} s, longest {max(times_s):.3f} s")
    return min(steady_a) < LEAST_USED_A or max(over_s) > TARGET_S


if __name__ == "__main__":
    sys.exit(main())
