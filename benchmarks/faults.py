"""Seeded nights of lost links, lost meters, disobedient chargers, clock steps and restarts.

python benchmarks/faults.py --nights 1000
python benchmarks/faults.py --nights 300 --hot --twin-every 10
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from controller.site.protection import SAFE_HEAT
from sim_chargers.faults.nights import night
from sim_chargers.faults.trial import run_night
from sim_chargers.replay.simulation import planning


def trial(hot, seed, twin):
    faulty = run_night(night(seed, hot=hot), planning("ga"))
    return seed, faulty, run_night(night(seed, False, hot), planning("ga")) if twin else None


def print_overloads(outcomes):
    for bound in ("period", "time-out", "lease"):
        episodes = [each for outcome in outcomes for each in outcome.overloads if each.bound == bound]
        longest_s = max((each.lasted_s for each in episodes), default=0)
        beyond = sum(each.lasted_s > each.bound_s for each in episodes)
        print(
            f"bound {bound:8}: {len(episodes):5} episodes, the longest {longest_s:5.1f} s, {beyond} too long"
        )
    print(f"hottest fuse or breaker: {max(outcome.fuse_heat for outcome in outcomes):.1%} of what opens it")


def print_energy(results):
    if pairs := [(outcome, twin) for outcome, twin in results if twin]:
        requested_kwh = sum(twin.requested_kwh for _, twin in pairs)
        shares = [sum(pair[side].delivered_kwh for pair in pairs) / requested_kwh for side in (0, 1)]
        print(
            f"energy delivered on {len(pairs)} nights: {shares[0]:.2%} with faults, {shares[1]:.2%} without"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--twin-every", type=int, default=1, help="run every Nth night without faults too")
    parser.add_argument(
        "--hot", action="store_true", help="on fuses and breakers that `check` only just passes"
    )
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.nights)
    results, failed, most_heat = [], 0, SAFE_HEAT if options.hot else 1
    with ProcessPoolExecutor(options.jobs) as pool:
        for seed, outcome, twin in pool.map(
            partial(trial, options.hot), seeds, [seed % options.twin_every == 0 for seed in seeds]
        ):
            results.append((outcome, twin))
            for label, each in (("", outcome), (" without faults", twin)):
                if each and (each.too_long or each.fuse_heat > most_heat or each.wrong_sessions):
                    failed += 1
                    print(f"night {seed}{label}: {each.too_long}, heat {each.fuse_heat:.3f}", end="")
                    print(f", {each.wrong_sessions} wrong sessions", flush=True)
            if len(results) % 50 == 0:
                print(f"{len(results)} nights", file=sys.stderr)

    outcomes = [outcome for outcome, _ in results]
    print(f"{len(outcomes)} nights, {failed} failed")
    print_overloads(outcomes)
    most, seed = max((outcome.most_profiles, seed) for seed, outcome in zip(seeds, outcomes, strict=True))
    print(f"most profiles to one charger in a minute: {most}, in night {seed}")
    print(f"sessions lost, doubled or miscounted: {sum(outcome.wrong_sessions for outcome in outcomes)}")
    print_energy(results)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
