"""Seeded awkward sites in six families: energy against the optimum, overloads, waits, stops and profiles.

    python -m benchmarks.scoreboard [--first 700] [--sites 6] [--families garage depot]

Each site is run with needs stated, with none stated, and for two quiet hours. One that has reactive power
or discharge is also run without them, and with each alone. It fails if a target is missed.
"""

import argparse
import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sim_chargers.scoreboard.families import FAMILIES, draw, quiet, without, without_needs
from sim_chargers.scoreboard.optimum import HELD_WITHIN, optimum
from sim_chargers.scoreboard.scoring import bought_share, score

HEADER = (
    "                    asked  optimum   energy  bought  overloads: own late   time  depth"
    "  first  longest  needless  profiles: stated  none  quiet"
)


def trial(family, seed):
    case = draw(family, seed)
    best = optimum(case.scenario, solar=case.declared.control.mode == "solar")
    if best.excess > HELD_WITHIN:
        raise RuntimeError(f"{family} {seed}: the optimum breaks a limit by {best.excess:.5f} under AC flow")
    stated, unstated, still = score(case), score(without_needs(case)), score(quiet(case, 9000), 1800)
    runs, gain = [stated, unstated, still], None
    if any(charger.reactive_kvar or charger.discharge_kw for charger in case.declared.chargers):
        keys = (("reactive_kvar", "discharge_kw"), ("reactive_kvar",), ("discharge_kw",))
        plain, *alone = (score(without(case, *each)) for each in keys)
        pairs = [(each, plain) for each in (*alone, stated)] + [(stated, each) for each in alone]
        gain = min(more.energy_kwh / fewer.energy_kwh - 1 for more, fewer in pairs)
        runs += [plain, *alone]
    episodes = [episode for run in runs for episode in run.episodes]
    bought = stated.bought_share - bought_share(case.scenario, best.charging_kw)
    return {
        "asked": sum(stay.car.energy_kwh for stay in case.scenario.stays),
        "optimum": best.energy_kwh,
        "energy": stated.energy_kwh / best.energy_kwh,
        "bought": bought if case.declared.control.mode == "solar" else None,
        "gain": gain,
        "episodes": len(episodes),
        "own": sum(len(run.own_overloads) for run in runs),
        "late": sum(len(run.late_overloads) for run in runs),
        "over_s": sum(episode.end_s - episode.start_s for episode in episodes),
        "depth": max((episode.depth for episode in episodes), default=0),
        "first_s": unstated.first_wait_s,
        "longest_s": unstated.longest_wait_s,
        "stops": unstated.needless_stops,
        "car_h": unstated.car_h,
        "stated": stated.profiles_per_h,
        "none": unstated.profiles_per_h,
        "quiet": still.busiest_per_h,
    }


def together(rows):
    """Medians of energy and profiles, sums of counts, and the worst of the rest."""
    how = dict.fromkeys(("asked", "optimum", "episodes", "own", "late", "over_s", "stops", "car_h"), sum)
    how |= dict.fromkeys(("energy", "stated", "none"), statistics.median) | {"gain": min}
    values = {key: [row[key] for row in rows if row[key] is not None] for key in rows[0]}
    return {key: how.get(key, max)(each) if each else None for key, each in values.items()}


def line(name, r):
    bought = "" if r["bought"] is None else f"{100 * r['bought']:+.1f}"
    gain = "" if r["gain"] is None else f"  least gain {r['gain']:+.1%}"
    return (
        f"{name:18} {r['asked']:6.0f} {r['optimum']:8.1f} {r['energy']:8.1%} {bought:>7} {r['episodes']:10}"
        f" {r['own']:4} {r['late']:4} {r['over_s']:5.0f}s {r['depth']:6.1%} {r['first_s']:5.0f}s"
        f" {r['longest_s'] / 60:4.0f} min {r['stops'] / r['car_h']:9.3f} {r['stated']:17.0f} {r['none']:5.0f}"
        f" {r['quiet']:6.1f}{gain}"
    )


def misses(rows):
    whole = together(rows)
    checks = {
        "a median of 98 % of the optimum": whole["energy"] >= 0.98,
        "95 % on every site": min(row["energy"] for row in rows) >= 0.95,
        "a bought share within 5 points": (whole["bought"] or 0) <= 0.05,
        "no loss over 0.5 % from reactive power or discharge": (whole["gain"] or 0) >= -0.005,
        "no overload of our own making": not whole["own"],
        "every overload ended within its bound": not whole["late"],
        "first current within 3 minutes": whole["first_s"] <= 180,
        "a turn within an hour": whole["longest_s"] <= 3600,
        "0.05 needless stops a car-hour": whole["stops"] <= 0.05 * whole["car_h"],
        "32 profiles an hour when quiet": whole["quiet"] <= 32,
        "a median of 45 profiles an hour": max(whole["stated"], whole["none"]) <= 45,
    }
    return [target for target, met in checks.items() if not met]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=700, help="the first seed")
    parser.add_argument("--sites", type=int, default=6)
    parser.add_argument("--families", nargs="*", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    seeds, missed, began = range(options.first, options.first + options.sites), [], time.monotonic()
    print(HEADER)
    with ProcessPoolExecutor(options.jobs) as pool:
        trials = {family: [pool.submit(trial, family, seed) for seed in seeds] for family in options.families}
        for family, futures in trials.items():
            for seed, future in zip(seeds, futures, strict=True):
                print(line(f"{family} {seed}", future.result()), flush=True)
            rows = [future.result() for future in futures]
            print(line("= all", together(rows)), end="\n\n", flush=True)
            missed += [f"{family}: missed {target}" for target in misses(rows)]
    print(*missed or ["Every target is met."], f"It took {time.monotonic() - began:.0f} s.", sep="\n")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
