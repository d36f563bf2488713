"""The mode `cost` with departures estimated from past sessions, against knowing them and against no control.

python benchmarks/estimates.py examples/garage.yaml SESSIONS PRICES --from 2020-01-13 --to 2020-01-20
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from controller.files.prices import read_prices
from controller.files.sessions import read_sessions
from controller.files.times import parse_time
from controller.forecast import habits
from controller.site.loader import load_site
from sim_chargers.replay.simulation import compare, recorded

STEP_S = 300.0


def foresight(scenario, prices):
    """Energy and cost by an LP that knows every session ahead: the most energy, then the least cost.

    It holds the root's fuse less the margin, with no other load, and lets a car draw any current.
    """
    site, chargers = scenario.site, {charger.id: charger for charger in scenario.site.chargers}
    root = site.network.buses[0]
    kwh_per_a = site.nominal_v(root.id) / 1000 * STEP_S / 3600
    edges_s = np.arange(scenario.start_s, max(stay.departure_s for stay in scenario.stays) + STEP_S, STEP_S)
    price, slots = prices.mean(edges_s), len(edges_s) - 1
    entries, costs, most_kwh = [], [], []
    for row, stay in enumerate(scenario.stays):
        charger = chargers[stay.charger]
        shares = np.diff(np.clip(edges_s, stay.arrival_s, stay.departure_s)) / STEP_S
        for slot in np.flatnonzero(shares):
            entries.append((1.0, 3 * slots + row, len(costs)))
            entries += [(1 / len(charger.phases), p * slots + slot, len(costs)) for p in charger.terminals]
            costs.append(price[slot])
            most_kwh.append(shares[slot] * charger.max_a * len(charger.phases) * kwh_per_a)
    values, rows, columns = zip(*entries, strict=True)
    limits = [root.max_a * (1 - site.control.margin_pct / 100) * kwh_per_a] * 3 * slots
    limits += [stay.car.energy_kwh for stay in scenario.stays]
    matrix = sparse.coo_array((values, (rows, columns)), shape=(len(limits), len(costs)))
    best = optimize.linprog(np.array(costs) - 100, matrix, limits, bounds=[(0, kwh) for kwh in most_kwh])
    return best.x.sum(), best.x @ costs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("site", "sessions", "prices"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--from", dest="start", required=True)
    parser.add_argument("--to", dest="end", required=True)
    parser.add_argument("--missed", type=float, nargs="*", default=[], help="other values of MISSED_IN_SPANS")
    options = parser.parse_args()
    site = load_site(options.site).with_control(mode="cost")
    prices, everything = (
        read_prices(options.prices, site.zone),
        read_sessions(options.sessions, site.zone).records,
    )
    from_s, to_s = (parse_time(text, site.zone, None) for text in (options.start, options.end))
    records = [record for record in everything if from_s <= record.arrival_s < to_s]

    def replay(known):
        return compare(recorded(site, records, known, everything), records, prices, False, lambda done: None)

    told = replay(known=True)
    best_kwh, best_cost = foresight(recorded(site, records, True), prices)
    usual = told.uncontrolled.cost / told.uncontrolled.energy_delivered_kwh

    def report(name, energy_kwh, cost):
        saving = (usual - cost / energy_kwh) / (usual - best_cost / best_kwh)
        print(
            f"{name:28} {energy_kwh:7.1f} kWh {energy_kwh / best_kwh:7.2%} {cost:8.2f} {saving:6.1%}",
            flush=True,
        )

    print(f"{len(records)} sessions; energy and its share, cost, and share of the saving for each kWh")
    report("uncontrolled", told.uncontrolled.energy_delivered_kwh, told.uncontrolled.cost)
    report("perfect foresight", best_kwh, best_cost)
    report("departures known on arrival", told.controlled.energy_delivered_kwh, told.controlled.cost)
    for spans in (habits.MISSED_IN_SPANS, *options.missed):
        habits.MISSED_IN_SPANS = spans
        guessed = replay(known=False).controlled
        report(f"estimated, missed = {spans:g}", guessed.energy_delivered_kwh, guessed.cost)


if __name__ == "__main__":
    main()
