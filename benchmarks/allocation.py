"""How long the allocate stage takes for 500 chargers with reactive power, on streets that sag to their floor.

    python -m benchmarks.allocation [--streets 10] [--minutes 20]

Beside it, scipy solves the plain linear program of the same moments: the most current within all constraints,
with no minimums, shares, inverter ratings or price of a change.
"""

import argparse
import os
import random
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import optimize

from controller.core import guard
from controller.files.prices import Prices
from controller.site.chargers import PHASES
from controller.site.schema import Site
from sim_chargers.devices.car import CarSpec
from sim_chargers.replay.direct import Direct
from sim_chargers.scoreboard.households import household, load_series
from sim_chargers.world.world import Scenario, Stay, World

START_S = 1_768_500_000.0
ARRIVALS_S = 300.0
TARGET_MS = 100


def town(streets, seconds):
    """Each street has 25 houses with two chargers each, and half of the cars use one phase."""
    chance, chargers = random.Random(1), []
    buses = [{"id": "transformer", "max_a": 500 * streets, "r_ohm": 0.01 / streets, "x_ohm": 0.03 / streets}]
    for street in range(streets):
        for house in range(25):
            name, r_ohm = f"s{street}h{house}", chance.uniform(0.003, 0.007)
            parent = buses[-1]["id"] if house else "transformer"
            buses.append({"id": name, "parent": parent, "r_ohm": r_ohm, "x_ohm": 0.5 * r_ohm, "load_kw": 1})
            for _ in range(2):
                phases = [PHASES[(len(chargers) + t) % 3] for t in range(chance.choice((1, 3)))]
                keys = {"max_a": 16, "reactive_kvar": 2 * len(phases), "sim": {"version": "2.1"}}
                chargers.append({"id": f"cp{len(chargers)}", "bus": name, "phases": phases, **keys})
    site = Site(
        version=1,
        grid={"buses": buses, "source_pu": 1.02, "limits": {"v_min_pu": 0.92}},
        chargers=chargers,
        meters=[{"id": "transformer", "bus": "transformer", "topic": "transformer"}],
        control={"reading_interval_s": 60, "mode": "online"},
    )
    end_s = START_S + seconds
    stays = [
        Stay(
            c.id,
            1,
            START_S + chance.uniform(5, ARRIVALS_S),
            end_s,
            CarSpec(c.id, 50, end_s, tells_needs=False),
        )
        for c in site.chargers
    ]
    homes = {i: household(chance, seconds) for i in range(1, len(buses))}
    return Scenario(site, START_S, stays, load_series(homes, len(buses), START_S), meter_period_s=10)


def plain_program_ms(estimate):
    count, connectors = len(estimate.connectors), estimate.connectors
    most_a = [c.rated_a for c in connectors] + [connectors[i].reactive_max_a for i in estimate.reactive] * 2
    value, began = np.where(np.arange(len(most_a)) < count, 1.0, -1e-3), time.perf_counter()
    found = optimize.linprog(
        -value, estimate.per_a.T, np.maximum(estimate.room, 0), bounds=[(0, a) for a in most_a]
    )
    assert found.success
    return 1000 * (time.perf_counter() - began)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--streets", type=int, default=10)
    parser.add_argument("--minutes", type=float, default=20)
    options = parser.parse_args()
    scenario = town(options.streets, 60 * options.minutes)
    world, allocate, times_ms, peer_ms = World(scenario), guard.allocate, [], []

    def timed(estimate, *rest):
        began = time.perf_counter()
        allocation = allocate(estimate, *rest)
        if len(estimate.connectors) == len(scenario.stays):
            times_ms.append(1000 * (time.perf_counter() - began))
            peer_ms.extend([plain_program_ms(estimate)] if len(times_ms) % 100 == 1 else [])
        return allocation

    guard.allocate = timed
    Direct(world, scenario.site, Prices.flat(0.3), None).run(world.end_s - 1)
    median_ms, p99_ms = np.percentile(times_ms, (50, 99))
    on = sum(charger.draw_a[0] > 0 for charger in world.chargers.values())
    print(
        f"{len(scenario.stays)} chargers, {on} charging at {world.charging_kw[-1][1]:.0f} kW,"
        f" {world.judge.avoidable_over_limit_s:.0f} s avoidably over a limit\n"
        f"allocate, {len(times_ms)} runs: median {median_ms:.0f} ms (target {TARGET_MS}),"
        f" p99 {p99_ms:.0f} ms\n"
        f"scipy on the plain program, {len(peer_ms)} runs: median {np.median(peer_ms):.0f} ms"
    )
    return bool(median_ms > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
