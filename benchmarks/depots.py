"""Seeded depots, planned by `feederwise plan`, against a mixed-integer program that shares no code with it.

python benchmarks/depots.py
"""

import argparse
import datetime as dt
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from typer.testing import CliRunner

from feederwise.cli import app

START = dt.datetime(2026, 1, 5, 16, tzinfo=dt.UTC)
HOURS = 16
PHASE_V = 400 / 3**0.5
FLOOR_A = 6
USABLE = 0.97  # of a fuse, after the default margin
SHORTFALL_PRICE = 10.0  # per kWh, against prices of 0.05 to 0.40
TARGET = 0.01


class Car(NamedTuple):
    row: int
    phases: list[int]
    max_a: int
    from_h: int
    until_h: int
    kwh: float


class Depot(NamedTuple):
    """A main fuse over fused rows, with about as much demand as they can carry."""

    main_a: int
    rows_a: list[int]
    cars: list[Car]
    price: np.ndarray  # [hour]
    slots_per_h: int


def depot(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(10, 61))
    rows_a = rng.choice([20, 25, 32], count // 5 + 1).tolist()
    cars = []
    for i in range(count):
        from_h, three = int(rng.integers(HOURS // 3)), rng.random() < 0.5
        until_h = int(rng.integers(from_h + HOURS // 2, HOURS + 1))
        phases = [0, 1, 2] if three else [int(rng.integers(3))]
        cars.append(
            Car(i % len(rows_a), phases, 16 if three else 32, from_h, until_h, round(rng.uniform(6, 28), 2))
        )
    price = rng.uniform(0.05, 0.4, HOURS).round(4)
    # The longer the slots, the more the floor matters.
    return Depot(round(count * rng.uniform(2.2, 4)), rows_a, cars, price, [1, 1, 2, 4, 12][seed % 5])


def write(depot, folder):
    """The three files of `feederwise plan`."""

    def at(hour):
        return (START + dt.timedelta(hours=hour)).isoformat()

    rows = [{"id": f"row{i}", "parent": "main", "max_a": a} for i, a in enumerate(depot.rows_a)]
    site = {
        "version": 1,
        "grid": {"buses": [{"id": "main", "max_a": depot.main_a}, *rows]},
        "chargers": [
            {
                "id": f"cp{i}",
                "bus": f"row{c.row}",
                "phases": [f"L{p + 1}" for p in c.phases],
                "max_a": c.max_a,
            }
            for i, c in enumerate(depot.cars)
        ],
        "control": {"mode": "cost", "slot_s": 3600 // depot.slots_per_h},
    }
    sessions = [f"car{i},cp{i},{at(c.from_h)},{at(c.until_h)},{c.kwh}" for i, c in enumerate(depot.cars)]
    prices = [f"{at(hour)},{price}" for hour, price in enumerate(depot.price)]
    paths = [folder / name for name in ("site.yaml", "sessions.csv", "prices.csv")]
    paths[0].write_text(json.dumps(site))
    paths[1].write_text("\n".join(["id,charger,arrival,departure,energy_kwh", *sessions]))
    paths[2].write_text("\n".join(["start,price", *prices]))
    return paths


def planned_kw(depot):
    """[car, slot]"""
    with tempfile.TemporaryDirectory() as folder:
        site, sessions, prices = map(str, write(depot, Path(folder)))
        command = [
            "plan",
            site,
            "--sessions",
            sessions,
            "--prices",
            prices,
            "--from",
            START.isoformat(),
            "--json",
        ]
        answer = json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)
    p_kw = np.array([answer["sessions"][f"car{i}"]["p_kw"] for i in range(len(depot.cars))])
    return np.pad(p_kw, ((0, 0), (0, HOURS * depot.slots_per_h - p_kw.shape[1])))


class Model:
    """The depot as arrays: [car, slot] for stays, [fuse and phase, car] for currents."""

    def __init__(self, depot):
        hour = np.arange(HOURS).repeat(depot.slots_per_h)
        self.price = depot.price[hour]
        self.stay_h = (
            np.array([(c.from_h <= hour) & (hour < c.until_h) for c in depot.cars]) / depot.slots_per_h
        )
        self.need_kwh = np.array([c.kwh for c in depot.cars])
        kw_per_a = np.array([PHASE_V * len(c.phases) / 1000 for c in depot.cars])
        self.min_kw = FLOOR_A * kw_per_a[:, None] * (self.stay_h > 0)
        self.max_kw = self.min_kw * [[c.max_a / FLOOR_A] for c in depot.cars]
        a_per_kw = np.zeros((1 + len(depot.rows_a), 3, len(depot.cars)))
        for i, car in enumerate(depot.cars):
            a_per_kw[0, car.phases, i] = a_per_kw[1 + car.row, car.phases, i] = 1 / kw_per_a[i]
        self.a_per_kw = a_per_kw.reshape(-1, len(depot.cars))
        self.limit_a = USABLE * np.repeat([depot.main_a, *depot.rows_a], 3)

    def feasible(self, p_kw):
        in_range = (p_kw == 0) | ((p_kw >= self.min_kw - 1e-5) & (p_kw <= self.max_kw + 1e-5))
        return bool(in_range.all() and (self.a_per_kw @ p_kw <= self.limit_a[:, None] + 1e-3).all())

    def value(self, p_kw):
        kwh = p_kw * self.stay_h
        return (
            kwh.sum(axis=0) @ self.price
            + SHORTFALL_PRICE * (self.need_kwh - kwh.sum(axis=1)).clip(min=0).sum()
        )

    def lower_bound(self, time_limit_s):
        """What no plan's value is below, and whether it is proven to be within 0.05 % of the optimum."""
        cars, slots = self.stay_h.shape
        fuses = sparse.kron(self.a_per_kw, sparse.eye(slots))
        energy = sparse.block_diag(self.stay_h[:, None, :])
        semi_continuous = 2
        program = {
            "c": np.r_[(self.stay_h * self.price).ravel(), np.full(cars, SHORTFALL_PRICE)],
            "constraints": LinearConstraint(
                sparse.bmat([[fuses, None], [energy, sparse.eye(cars)]]),
                np.r_[np.zeros(fuses.shape[0]), self.need_kwh],
                np.r_[self.limit_a.repeat(slots), np.full(cars, np.inf)],
            ),
        }
        upper = np.r_[self.max_kw.ravel(), self.need_kwh]
        exact = milp(
            **program,
            integrality=np.r_[semi_continuous * (self.stay_h.ravel() > 0), np.zeros(cars)],
            bounds=Bounds(np.r_[self.min_kw.ravel(), np.zeros(cars)], upper),
            options={"mip_rel_gap": 5e-4, "time_limit": time_limit_s},
        )
        relaxed = milp(**program, bounds=Bounds(0, upper))
        return max(exact.mip_dual_bound or -np.inf, relaxed.fun), exact.status == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=7000, help="the first seed")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--milp-s", type=float, default=10, help="after this, its lower bound stands in")
    options = parser.parse_args()
    planned_kw(depot(0))  # loads the compiled kernels
    gaps, times_s, feasible, proven = [], [], 0, 0
    print(" seed  cars  slot, min  gap, %  plan, s  against")
    for seed in range(options.first, options.first + options.count):
        case, began_s = depot(seed), time.process_time()
        p_kw, model = planned_kw(case), Model(case)
        times_s.append(time.process_time() - began_s)
        bound, optimal = model.lower_bound(options.milp_s)
        gaps.append(model.value(p_kw) / bound - 1)
        feasible, proven = feasible + model.feasible(p_kw), proven + optimal
        figures = f"{len(case.cars):5} {60 // case.slots_per_h:10} {100 * gaps[-1]:7.2f} {times_s[-1]:8.2f}"
        print(f"{seed:5} {figures}  {'the optimum' if optimal else 'a lower bound'}", flush=True)
    within = sum(gap <= TARGET for gap in gaps)
    print(f"\n{feasible} of {len(gaps)} feasible, {within} within 1 %; {proven} optima proven")
    print(f"Gap: median {100 * np.median(gaps):.2f} %, worst {100 * max(gaps):.2f} %")
    print(f"CPU time of a plan: median {np.median(times_s):.1f} s, worst {max(times_s):.1f} s")
    return 0 if feasible == within == len(gaps) else 1


if __name__ == "__main__":
    sys.exit(main())
