"""What a site of 20 chargers needs: time to start, processor time while idle, and memory with the worker.

python -m benchmarks.small_site
"""

import argparse
import asyncio
import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.usage import cpu_s, memory_mb
from tests.end_to_end.processes import Controller, until
from tests.end_to_end.sites import layout

CHARGERS = 20
READY_S, IDLE_SHARE, MOST_MB, HELP_S = 3, 0.02, 400, 0.3


def took_s(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


async def ready_s(run):
    """Until `/readyz` says so. The port is tried first, since a client would slow the start."""

    async def listens():
        with contextlib.suppress(OSError):
            _, writer = await asyncio.open_connection(*run.values["http"]["listen"].split(":"))
            writer.close()
            return True

    began = time.perf_counter()
    await until(listens)
    await run.ready()
    return time.perf_counter() - began


async def share_of_a_core(run, seconds):
    began, used_s = time.perf_counter(), cpu_s(run.process)
    await asyncio.sleep(seconds)
    return (cpu_s(run.process) - used_s) / (time.perf_counter() - began)


async def measure(folder, starts, seconds):
    """The broker is the embedded one, so that it is counted too."""
    starts_s = []
    for _ in range(starts):
        with Controller(folder, layout(CHARGERS, 200)) as run:
            run.quiet = True
            starts_s.append(await ready_s(run))
    with Controller(folder, layout(CHARGERS, 200, control={"mode": "overnight"})) as run:
        run.quiet = True
        await run.ready()
        async with run.fleet() as fleet:
            await run.shows(("plans_total",), lambda count: count >= 1)
            await asyncio.sleep(seconds)
            charging = await share_of_a_core(run, seconds)
            most_mb = memory_mb(run.process)
            for stay in list(fleet.world.present.values()):
                fleet.world.unplug(stay)
            await asyncio.sleep(10)
            return statistics.median(starts_s), await share_of_a_core(run, seconds), charging, most_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        start_s, idle, charging, most_mb = asyncio.run(measure(Path(folder), options.starts, options.seconds))
    help_s, bare_s = (
        statistics.median(took_s(*arguments) for _ in range(9))
        for arguments in (("-m", "feederwise", "--help"), ("-c", "pass"))
    )
    print(f"Ready after {start_s:.2f} s (target {READY_S})")
    print(
        f"With {CHARGERS} chargers and a 1 s meter: {idle:.2%} of a core idle (target {IDLE_SHARE:.0%}), ",
        end="",
    )
    print(f"{charging:.2%} with a car at each")
    print(f"Memory with the worker and the broker: {most_mb:.0f} MB (target {MOST_MB})")
    print(f"feederwise --help: {help_s:.3f} s (target {HELP_S}); Python alone: {bare_s:.3f} s")
    return start_s > READY_S or idle > IDLE_SHARE or most_mb > MOST_MB or help_s > HELP_S


if __name__ == "__main__":
    sys.exit(main())
