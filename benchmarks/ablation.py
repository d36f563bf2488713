"""What each part of the default planner adds, on seeded problems in `cost` mode.

python -m benchmarks.ablation

A plan's value is its bill and battery wear, plus 10 for each kWh short. The table has the median and the
worst distance to the best plan that any of the columns found.
"""

import argparse
import sys
import time
from dataclasses import replace
from unittest import mock

import numpy as np

from solver.algorithms import ga, rules
from solver.model.fleet import Fleet
from solver.search.context import Search
from tests.solver.cases import depot, street
from tests.solver.exact import SHORTFALL_PRICE

NOISE = 1e-4


def roomy(seed):
    problem = depot(seed, 20)
    buses = [replace(bus, max_a=4 * bus.max_a) for bus in problem.grid.buses]
    return replace(problem, grid=problem.grid.with_buses(buses))


def on_or_off(seed):
    problem = depot(seed, 20)
    kw = [0.23 * 16 * len(car.phases) for car in problem.demands]
    cars = (replace(car, min_kw=each, max_kw=each) for car, each in zip(problem.demands, kw, strict=True))
    return replace(problem, demands=tuple(cars))


def weak_street(seed):
    """No priority, and no evening load that may break a limit by itself: `value` prices neither."""
    problem = street(seed, "cost")
    return replace(problem, extra_kva=None, demands=tuple(replace(c, priority=0) for c in problem.demands))


FAMILIES = {
    "roomy depot": roomy,
    "tight depot": lambda seed: depot(seed, 20),
    "on/off chargers": on_or_off,
    "weak street, V2G": weak_street,
}


def best_rule(search):
    first, *others = (
        rules.follow(rule, search) for rule in (rules.least_laxity, rules.earliest_deadline, rules.first_come)
    )
    return first.join(*others).fittest(1)


def rounded_relaxation(search):
    guide = rules.follow(rules.least_laxity, search)
    return search.scorer.settle(ga.rounded(search, search.relax(guide), guide)).fittest(1)


def unbred(search):
    with mock.patch.object(ga, "next_generation", lambda search, population, rng: population):
        return ga.evolve(search)


PARTS = {
    "best rule": best_rule,
    "relaxation": rounded_relaxation,
    "unseeded GA": ga.unseeded,
    "no breeding": unbred,
    "default": ga.evolve,
}


def value(problem, part):
    """With the CPU time that it took."""
    began_s, fleet = time.process_time(), Fleet(problem)
    search = Search(fleet, previous=None, seed=0, stop=lambda: False, effort=1.0)
    p_kw = search.scorer.secure(part(search).take(slice(1))).p_kw[0]
    wear = [car.battery.wear_per_kwh if car.battery else 0 for car in problem.demands]
    worn = -np.vecdot(p_kw.clip(max=0), fleet.cars.hours) @ wear
    short = SHORTFALL_PRICE * fleet.shortfall_kwh(p_kw).sum()
    return fleet.money(p_kw) + worn + short, time.process_time() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=20, help="problems of each family")
    seeds = range(parser.parse_args().count)
    value(weak_street(0), ga.evolve)  # loads the compiled kernels
    beaten = dict.fromkeys(PARTS, 0)
    print(f"{'median, worst in %':<18}" + "".join(f"{name:>18}" for name in PARTS))
    for name, family in FAMILIES.items():
        results = [[value(family(seed), part) for part in PARTS.values()] for seed in seeds]
        values, times_s = np.moveaxis(results, 2, 0)  # [problem, part]
        least = values.min(axis=1, keepdims=True)
        gaps = (values - least) / abs(least)
        print(f"{name:<18}" + "".join(f"{100 * np.median(g):9.2f}{100 * g.max():9.2f}" for g in gaps.T))
        print(
            f"{'  median CPU, s':<18}" + "".join(f"{s:18.3f}" for s in np.median(times_s, axis=0)), flush=True
        )
        for part, count in zip(PARTS, (gaps < gaps[:, -1:] - NOISE).sum(axis=0), strict=True):
            beaten[part] += int(count)
    del beaten["default"]
    print(f"\nOf {len(seeds) * len(FAMILIES)} problems, the default is beaten by:")
    print(", ".join(f"{part} on {count}" for part, count in beaten.items()))
    return 1 if any(count for part, count in beaten.items() if part != "no breeding") else 0


if __name__ == "__main__":
    sys.exit(main())
