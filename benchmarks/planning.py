"""Cars with discharge on IEEE 33, planned beside the same problem's plain linear program in HiGHS.

python benchmarks/planning.py

The program has no 6 A floor, and its voltages are straight lines. Drawn with no cars on, they promise more
room than there is, so it is solved a second time with lines drawn at its first answer. That cost is the one
to compare with: no plan that holds under AC flow is below it. The time is that of the quicker solve.
For ten times the cars the feeder is ten times as strong and as loaded, so that its limits bind alike.
Times are CPU time. A plan that is not feasible costs `inf`.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median

import highspy
import numpy as np
from scipy import sparse

from controller.site.loader import load_site
from solver.flow import solve
from solver.planning import plan
from solver.problem import Battery, Demand, Problem

SITE = Path(__file__).parents[1] / "examples" / "ieee33.yaml"
CARS, SLOTS, SLOT_H = 400, 56, 0.25
MIN_KW, MAX_KW, EFFICIENCY, WEAR_PER_KWH = 4.14, 11.0, 0.92, 0.05
# The most time, as a multiple of the program's, and the most cost above it.
TARGETS = {"stopped at once": (0.1, np.inf), "whole search": (3, 0.01), "one more car": (0.25, 0.01)}
MOST_GROWTH = 12
# For each hour from 17:00 to 07:00.
PRICE = [0.36, 0.42, 0.44, 0.38, 0.31, 0.26, 0.22, 0.19, 0.17, 0.16, 0.16, 0.18, 0.23, 0.3, 0.34]
LOAD = [0.9, 1.0, 1.0, 0.95, 0.9, 0.8, 0.72, 0.66, 0.62, 0.6, 0.6, 0.62, 0.68, 0.78, 0.85]


def evening(seed, count):
    rng, feeder, size = np.random.default_rng(seed), load_site(SITE).network, count / CARS
    grid = feeder.with_buses([replace(b, r_ohm=b.r_ohm / size, x_ohm=b.x_ohm / size) for b in feeder.buses])
    hour = SLOT_H * (np.arange(SLOTS) + 0.5)
    price, load = (np.interp(hour, range(len(curve)), curve) for curve in (PRICE, LOAD))
    price += rng.normal(0, 0.005, SLOTS)
    cars = []
    for i in range(count):
        stored_kwh = rng.uniform(18, 42)  # of 60, with a floor of 18 and a target of 54
        stay_s = 3600 * SLOT_H * np.array([rng.integers(0, 17), rng.integers(SLOTS - 8, SLOTS + 1)])
        where = grid.buses[rng.integers(1, len(grid.buses))].id, (0, 1, 2)
        battery = Battery(stored_kwh - 18, 60 - stored_kwh, EFFICIENCY, WEAR_PER_KWH)
        wants = (54 - stored_kwh) / EFFICIENCY, MIN_KW, MAX_KW, "cost"
        cars.append(Demand(f"car{i}", *where, *stay_s.tolist(), *wants, discharge_kw=MAX_KW, battery=battery))
    extra_kva = (size * load - 1)[:, None, None] * grid.nominal_kva
    return Problem(grid, 3600 * SLOT_H * np.arange(SLOTS + 1), tuple(cars), price, extra_kva)


def plain_lp(problem, near_kw):
    """Its cost, each bus's power [slot, bus] and HiGHS's time, with voltages straight around `near_kw`."""
    grid, cars = problem.grid, problem.demands
    buses, start_s = len(grid.buses), problem.edges_s[:-1]
    car, slot = np.nonzero([(c.arrival_s <= start_s) & (start_s < c.departure_s) for c in cars])
    first, last = np.diff(car, prepend=-1) > 0, np.diff(car, append=len(cars)) > 0
    bus = np.array([grid.index[c.bus] for c in cars])[car]
    spare, room, need = np.array([(c.battery.spare_kwh, c.battery.room_kwh, c.energy_kwh) for c in cars])[
        car
    ].T

    steps_kva = np.eye(buses + 1, buses)[:, :, None] * np.ones(3) / 3
    near_kva = problem.extra_kva + near_kw[:, :, None] / 3
    v_pu = np.array([solve(grid, kva + steps_kva).v_pu[..., 0] for kva in near_kva])
    per_kw = (v_pu[:, :-1] - v_pu[:, -1:]).swapaxes(1, 2)
    idle_pu = v_pu[:, -1] - np.einsum("tab,tb->ta", per_kw, near_kw)
    # Columns: charge, discharge and stored energy of each car in each slot; then each bus's power.
    one, sums = sparse.eye_array(len(car)), sparse.eye_array(SLOTS * buses)
    at_bus = sparse.csr_array((np.ones(len(car)), (slot * buses + bus, np.arange(len(car)))))
    at_bus.resize(SLOTS * buses, len(car))
    change = one - sparse.diags_array(1.0 * ~first[1:], offsets=-1)
    rows = sparse.block_array(
        [
            [-SLOT_H * EFFICIENCY * one, SLOT_H / EFFICIENCY * one, change, None],
            [at_bus, -at_bus, None, -sums],
            [None, None, None, sparse.block_diag(1e4 * per_kw)],
        ],
        format="csr",
    )
    price, free, zero = problem.price[slot], np.full(SLOTS * buses, np.inf), np.zeros(len(car))
    cost = SLOT_H * np.r_[price, WEAR_PER_KWH - price, zero, np.zeros(len(free))]
    lower = np.r_[zero, zero, np.where(last, EFFICIENCY * need, -spare), -free]
    upper = np.r_[zero + MAX_KW, zero + MAX_KW, room, free]
    band = (grid.limits.v_min_pu, grid.limits.v_max_pu)
    low, high = (np.r_[zero, np.zeros(len(free)), 1e4 * (pu - idle_pu.ravel())] for pu in band)

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addCols(len(cost), cost, lower, upper, 0, [], [], [])
    highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    began_s = time.process_time()
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        sys.exit("the plain program has no optimum")
    took_s, bus_kw = time.process_time() - began_s, highs.getSolution().col_value[-len(free) :]
    return highs.getObjectiveValue(), np.reshape(bus_kw, (SLOTS, buses)), took_s


def lowest_pu(problem, bus_kw):
    return solve(problem.grid, problem.extra_kva + bus_kw[:, :, None] / 3).v_pu.min()


def checked_cost(problem, p_kw):
    """With wear. Infinite unless every car is filled, within its range, and voltage holds under AC."""
    grid, start_s, kva = problem.grid, problem.edges_s[:-1], problem.extra_kva.copy()
    sound = bool(((p_kw == 0) | ((abs(p_kw) > MIN_KW - 1e-6) & (abs(p_kw) < MAX_KW + 1e-6))).all())
    for car, kw in zip(problem.demands, p_kw, strict=True):
        kva[:, grid.index[car.bus]] += kw[:, None] / 3
        stored_kwh = SLOT_H * np.cumsum(kw * np.where(kw > 0, EFFICIENCY, 1 / EFFICIENCY))
        sound &= not kw[(start_s < car.arrival_s) | (start_s >= car.departure_s)].any()
        sound &= (
            -car.battery.spare_kwh - 1e-4 < stored_kwh.min() <= stored_kwh.max() < car.battery.room_kwh + 1e-4
        )
        sound &= stored_kwh[-1] > EFFICIENCY * car.energy_kwh - 1e-4
    v_pu = solve(grid, kva).v_pu
    sound &= grid.limits.v_min_pu - 1e-7 < v_pu.min() <= v_pu.max() < grid.limits.v_max_pu + 1e-7
    cost = SLOT_H * (p_kw.sum(axis=0) @ problem.price - WEAR_PER_KWH * p_kw.clip(max=0).sum())
    return cost if sound else np.inf


def timed(problem, **options):
    began_s = time.process_time()
    result = plan(problem, **options)
    took_s = time.process_time() - began_s
    return checked_cost(problem, result.p_kw), took_s


def against_lp(seed):
    """For each of `TARGETS`, the time and the cost over the program's."""
    problem = evening(seed, CARS)
    first_cost, first_kw, first_s = plain_lp(problem, np.zeros(problem.extra_kva.shape[:2]))
    lp_cost, lp_kw, second_s = plain_lp(problem, first_kw)
    lp_s = min(first_s, second_s)
    print(f"Evening {seed}: HiGHS takes {lp_s:.2f} s")
    for name, cost, bus_kw in (("first", first_cost, first_kw), ("second", lp_cost, lp_kw)):
        print(
            f"  {name + ' program':<16}cost {cost:7.1f}, down to {lowest_pu(problem, bus_kw):.4f} pu under AC"
        )
    before = plan(replace(problem, demands=problem.demands[:-1]))
    runs = timed(problem, stop=lambda: True), timed(problem), timed(problem, previous=before)
    for name, (cost, took_s) in zip(TARGETS, runs, strict=True):
        print(f"  {name:<16}cost {cost:7.1f}, in {took_s:.3f} s", flush=True)
    return [(took_s / lp_s, cost / lp_cost - 1) for cost, took_s in runs]


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def at_size(count, repeats):
    """The median time of a plan, what it allocates at its peak, and the peak of the process."""
    plan(evening(0, CARS))  # loads the compiled kernels
    problems = [evening(seed, count) for seed in range(repeats)]
    costs, times_s = zip(*map(timed, problems), strict=True)
    process_mb = peak_mb()
    tracemalloc.start()
    plan(problems[0])
    return median(times_s), tracemalloc.get_traced_memory()[1] / 2**20, process_mb, max(costs) < np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=5, help="seeded evenings")
    repeats = parser.parse_args().repeats
    sizes = []
    # First, as a new process inherits its parent's peak.
    for count in (CARS, 10 * CARS):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            sizes.append(pool.submit(at_size, count, repeats).result())
    plan(evening(0, CARS))
    ratios = np.array([against_lp(seed) for seed in range(repeats)])  # [evening, target, time or cost]

    met = True
    print(f"\n{CARS} cars, against the program; the peak memory with HiGHS is {peak_mb():.0f} MB")
    for (name, (most_time, most_gap)), each in zip(TARGETS.items(), ratios.swapaxes(0, 1), strict=True):
        share, gap, worst = *np.median(each, axis=0), each[:, 1].max()
        met &= share <= most_time and worst < most_gap
        cost = f"cost {gap:+.2%}, at worst {worst:+.2%}"
        print(f"  {name:<16}{share:.3f} of its time (at most {most_time:g}); {cost}")
    for count, (took_s, arrays_mb, process_mb, sound) in zip((CARS, 10 * CARS), sizes, strict=True):
        met &= sound
        memory = f"{arrays_mb:.0f} MB of arrays, {process_mb:.0f} MB for the process"
        print(f"{count} cars: {took_s:.2f} s, {memory}{'' if sound else '; not feasible'}")
    growth = np.divide(sizes[1][:3], sizes[0][:3])
    print("Ten times the cars: {:.1f} times the time, {:.1f} the arrays, {:.1f} the process".format(*growth))
    return 0 if met and growth.max() <= MOST_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())
