"""A 7 kW car at each house of the IEEE European LV feeder, whose true impedances exceed the site file's.

python benchmarks/weak_feeder.py path/to/european_lv/Master.dss
"""

import argparse
import datetime as dt
import random
import tempfile
import time
from pathlib import Path

import numpy as np

from controller.core.state.session import Need
from controller.feeders.importing import import_feeder
from controller.files.prices import Prices
from controller.site.loader import load_site
from controller.site.schema import Site
from sim_chargers.devices.car import CarSpec
from sim_chargers.replay.direct import Direct, run_uncontrolled
from sim_chargers.replay.simulation import planning
from sim_chargers.replay.summary import summarise
from sim_chargers.world.world import Scenario, Stay, World

START_S = dt.datetime(2026, 1, 15, 16, tzinfo=dt.UTC).timestamp()
ABILITIES = {
    "charging only": {},
    "with reactive power": {"reactive_kvar": 7},
    "with discharge": {"discharge_kw": 7, "v2g": True},
    "with both": {"reactive_kvar": 7, "discharge_kw": 7, "v2g": True},
}


def site_of(imported, abilities, impedance):
    """The only meter is at the transformer."""
    buses, chargers = [], []
    for bus in imported.grid.buses:
        ohms = {key: getattr(bus, key) for key in ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm")}
        changes = {key: impedance * ohm for key, ohm in ohms.items() if ohm}
        if unit := bus.transformer:
            percents = {"r_pct": impedance * unit.r_pct, "x_pct": impedance * unit.x_pct}
            changes["transformer"] = unit.model_copy(update=percents)
        buses.append(bus.model_copy(update=changes))
        for load in bus.loads:
            place = {"id": f"house{len(chargers) + 1}", "bus": bus.id, "phases": load.phases}
            chargers.append({**place, "max_a": 29.1, "sim": {"version": "2.1"}, **abilities})
    limits = imported.grid.limits.model_copy(update={"v_min_pu": 0.94})
    return Site(
        version=1,
        grid=imported.grid.model_copy(update={"buses": tuple(buses), "limits": limits}),
        chargers=chargers,
        meters=[{"id": "transformer", "bus": "1", "topic": "transformer"}],
        control={"reading_interval_s": 5},
    )


def stays(site, seed):
    """All come within two hours. Every second car leaves again that evening, and needs 6.5 kW till then."""
    chance = random.Random(seed)
    for i, charger in enumerate(site.chargers):
        arrival_h = chance.uniform(1, 3)
        stay_h = chance.uniform(2, 3.5) if i % 2 else chance.uniform(14, 15) - arrival_h
        energy_kwh = 6.5 * stay_h if i % 2 else chance.uniform(8, 25)
        departure_s, battery = START_S + 3600 * (arrival_h + stay_h), (75.0, chance.uniform(0.4, 0.5))
        car = CarSpec(charger.id, energy_kwh, departure_s, *battery)
        yield Stay(
            charger.id,
            1,
            START_S + 3600 * arrival_h,
            departure_s,
            car,
            Need(departure_s, energy_kwh, *battery),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("master", type=Path)
    parser.add_argument("--impedance", type=float, default=1.3, help="true over declared")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=ABILITIES)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        import_feeder(options.master, Path(folder, "site.yaml"))
        imported, prices = load_site(Path(folder, "site.yaml")), Prices.flat(0.3)
        print(f"{'':20} delivered     short given back    lowest  outside avoidable")
        for name in [options.only] if options.only else ["uncontrolled", *ABILITIES]:
            declared, true = (site_of(imported, ABILITIES.get(name, {}), z) for z in (1, options.impedance))
            scenario = Scenario(true, START_S, list(stays(true, options.seed)))
            world, started_s = World(scenario), time.process_time()
            if name in ABILITIES:
                Direct(world, declared, prices, planning("ga")).run(world.end_s)
            else:
                run_uncontrolled(world)
            wanted_kwh = np.sum([stay.car.energy_kwh for stay in scenario.stays])
            s = summarise(world, prices, len(scenario.stays), wanted_kwh)
            print(
                f"{name:20} {s.energy_delivered_kwh / wanted_kwh:9.1%}"
                f" {wanted_kwh - s.energy_delivered_kwh:5.0f} kWh"
                f" {s.discharged_kwh:6.0f} kWh {s.v_min_pu:6.3f} pu {s.over_limit_s:6.0f} s"
                f" {s.avoidable_over_limit_s:7.0f} s   ({time.process_time() - started_s:.0f} s of CPU)",
                flush=True,
            )


if __name__ == "__main__":
    main()
