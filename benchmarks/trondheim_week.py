"""The Trondheim records of 13 to 19 January 2020 on examples/garage.yaml, beside least-laxity-first.

python -m benchmarks.trondheim_week [norway_trondheim_residential.csv]
"""

import argparse
import datetime as dt
import json
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

from controller.files.sessions import read_sessions
from controller.site.loader import load_site
from tests.feederwise.least_laxity import ideal_kwh

SITE = Path(__file__).parents[1] / "examples" / "garage.yaml"
RECORDS = Path(__file__).parents[2] / "shared" / "data" / "sessions" / "norway_trondheim_residential.csv"
PERIOD = ("2020-01-13", "2020-01-20")
TARGET_S = 20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sessions", type=Path, nargs="?", default=RECORDS)
    parser.add_argument("--algorithms", nargs="*", default=["ga"])
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    site = load_site(SITE)
    from_s, to_s = (dt.datetime.fromisoformat(day).replace(tzinfo=site.zone).timestamp() for day in PERIOD)
    records = [r for r in read_sessions(options.sessions, site.zone).records if from_s <= r.arrival_s < to_s]
    ideal = ideal_kwh(site, records, site.grid.buses[0].max_a)
    print(f"{len(records)} sessions; an ideal least-laxity-first on the whole fuse delivers {ideal:.2f} kWh")
    missed = False
    for algorithm in options.algorithms:
        command = [sys.executable, "-m", "feederwise", "simulate", SITE, "--sessions", options.sessions]
        command += ["--from", PERIOD[0], "--to", PERIOD[1], "--algorithm", algorithm, "--json"]
        times_s = []
        for _ in range(options.runs):
            began = time.perf_counter()
            done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
            times_s.append(time.perf_counter() - began)
        result, took_s = json.loads(done.stdout)["controlled"], statistics.median(times_s)
        peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
        delivered_kwh, over_s = result["energy_delivered_kwh"], result["avoidable_over_limit_s"]
        print(
            f"{algorithm}: {delivered_kwh:.2f} kWh ({delivered_kwh / ideal:.3%} of the ideal), "
            f"{over_s:g} s avoidably over a limit, in {took_s:.1f} s (target {TARGET_S}) and {peak_mb:.0f} MB"
        )
        missed |= bool(over_s) or delivered_kwh < 0.999 * ideal or took_s > TARGET_S
    return missed


if __name__ == "__main__":
    sys.exit(main())
