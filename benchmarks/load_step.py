"""`feederwise run` with Mosquitto and six hungry chargers on 63 A: how soon is a 30 A step answered?

    python -m benchmarks.load_step --steps 12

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
SETTLE_S = 8


async def one_step(fleet, phase, before_reading_s):
    """The steady current before the step, the time over the fuse, and the wait for the meter."""
    world = fleet.world
    await until(lambda: min(root_a(world)) >= LEAST_USED_A)
    await asyncio.sleep(SETTLE_S)
    await fleet.step()
    await asyncio.sleep((world.meters[0].due_s - world.now_s - before_reading_s) % 1)
    await fleet.step()
    steady_a, over_s, meter_s = (
        min(root_a(world)),
        world.judge.over_limit_s,
        world.meters[0].due_s - world.now_s,
    )
    world.set_load(load(*(STEP_A * (p == phase) for p in range(3))))
    await fleet.step()
    await asyncio.sleep(2 * TARGET_S)
    await until(lambda: max(root_a(world)) <= FUSE_A)
    world.set_load(load(0, 0, 0))
    await fleet.step()
    return steady_a, world.judge.over_limit_s - over_s, meter_s


async def measure(folder, steps):
    with Mosquitto(folder) as broker, Controller(folder, layout(6, FUSE_A, mqtt={"url": broker.url})) as run:
        await run.ready()
        async with run.fleet() as fleet:
            return [await one_step(fleet, i % 3, (i + 0.9) / steps) for i in range(steps)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=12, help="spread evenly over the meter's period")
    with tempfile.TemporaryDirectory() as folder:
        results = asyncio.run(measure(Path(folder), parser.parse_args().steps))
    steady_a, over_s, meter_s = zip(*results, strict=True)
    own_s = [over - meter for over, meter in zip(over_s, meter_s, strict=True)]
    print(f"Steady current: {min(steady_a):.1f} to {max(steady_a):.1f} A of {FUSE_A} A")
    for label, times_s in (
        ("Over the fuse", over_s),
        ("  waiting for the meter", meter_s),
        ("  the rest", own_s),
    ):
        print(f"{label}: median {statistics.median(times_s):.3f} s, longest {max(times_s):.3f} s")
    return min(steady_a) < LEAST_USED_A or max(over_s) > TARGET_S


if __name__ == "__main__":
    sys.exit(main())
