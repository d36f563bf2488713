"""The planner as the scheduler in acnportal's simulator, beside acnportal's own algorithms.

uv pip install --constraint requirements.lock --group bench
python benchmarks/caltech.py
"""

import argparse
import datetime as dt
import json
import time
import warnings
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from acnportal import acnsim, algorithms
from scipy import sparse
from scipy.optimize import linprog

from controller.site.loader import parse_site
from solver.horizon import rolling_edges
from solver.planning import plan
from solver.problem import Demand, Problem

SESSIONS = Path(__file__).resolve().parents[2] / "shared/data/sessions/acn_caltech_2021.json"
WEEKS = ("2021-09-06", "2021-08-30", "2021-08-23")
STEP_S = 300
VOLTAGE_V, MAX_A = 208, 32
MAX_KW = VOLTAGE_V * MAX_A / 1000
PAIRS = {30: (0, 1), -90: (1, 2), 150: (2, 0)}  # by the angle of a charger's voltage
SIDES = 72  # of the polygon around each current's circle, for the optimum


class Stay(NamedTuple):
    id: str
    charger: str
    arrival: int  # in steps from the week's start
    departure: int
    kwh: float


def network():
    return acnsim.sites.caltech_acn(basic_evse=True, transformer_cap=15)


def read_stays(path, start):
    chargers, stays = set(network().station_ids), []
    for row in json.loads(path.read_text()):
        arrival, departure = (
            int((parsedate_to_datetime(row[key]) - start).total_seconds() // STEP_S)
            for key in ("connectionTime", "disconnectTime")
        )
        if row["spaceID"] in chargers and departure > arrival:
            kwh = min(row["kWhDelivered"], MAX_KW * (departure - arrival) * STEP_S / 3600)
            stays.append(Stay(row["sessionID"], row["spaceID"], arrival, departure, kwh))
    return stays


def site_of(acn):
    """acnportal's network as a site file: a delta-wye transformer and two pods, with no impedance."""
    limit_a = dict(zip(acn.constraint_index, acn.magnitudes.tolist(), strict=True))
    pods = acn.constraints_as_df().loc[["CC Pod", "AV Pod"]]
    transformer = {"voltage_v": VOLTAGE_V, "connection": "delta-wye"}
    buses = [
        {"id": "primary", "max_a": limit_a["Primary A"]},
        {"id": "secondary", "parent": "primary", "transformer": transformer, "max_a": limit_a["Secondary A"]},
        *({"id": pod, "parent": "secondary", "max_a": limit_a[pod]} for pod in pods.index),
    ]
    chargers = [
        {
            "id": name,
            "bus": pods[name].idxmax() if pods[name].any() else "secondary",
            "phases": [f"L{phase + 1}" for phase in PAIRS[angle]],
            "line_to_line": True,
            "max_a": MAX_A,
        }
        for name, angle in acn.phase_angles.items()
    ]
    grid = {"voltage_v": 4 * VOLTAGE_V / 3**0.5, "buses": buses}  # acnportal's turns ratio is 4
    return parse_site(
        json.dumps({"version": 1, "timezone": "America/Los_Angeles", "grid": grid, "chargers": chargers})
    )


class Feederwise(algorithms.BaseAlgorithm):
    """It sees only the cars that are plugged in."""

    def __init__(self, start):
        super().__init__()
        self.max_recompute = 1
        self.site, self.start_s, self.previous = site_of(network()), start.timestamp(), None
        self.chargers = {charger.id: charger for charger in self.site.chargers}

    def seconds(self, step):
        return self.start_s + STEP_S * step

    def schedule(self, active_sessions):
        step = self.interface.current_time
        if not active_sessions:
            return {}
        now_s, last_a = self.seconds(step), self.interface.last_actual_charging_rate
        demands = tuple(
            Demand(
                session.session_id,
                self.chargers[session.station_id].bus,
                self.chargers[session.station_id].terminals,
                now_s,
                self.seconds(session.departure),
                session.remaining_demand,
                min_kw=0.0,
                max_kw=MAX_KW,
                present_kw=last_a.get(session.session_id, 0) * VOLTAGE_V / 1000,
                line_to_line=True,
            )
            for session in active_sessions
        )
        edges_s = rolling_edges(now_s, max(demand.departure_s for demand in demands), STEP_S)
        problem = Problem(self.site.network, edges_s, demands, np.zeros(len(edges_s) - 1))
        self.previous = plan(problem, previous=self.previous)
        currents_a = np.minimum(1000 * self.previous.p_kw[:, 0] / VOLTAGE_V, MAX_A)
        return {session.station_id: [a] for session, a in zip(active_sessions, currents_a, strict=True)}


def simulate(scheduler, stays, start):
    """The share of the energy that was delivered, and the number of steps that break a constraint."""
    events = [
        acnsim.PluginEvent(
            s.arrival,
            acnsim.EV(s.arrival, s.departure, s.kwh, s.charger, s.id, acnsim.Battery(s.kwh, 0, MAX_KW)),
        )
        for s in stays
    ]
    simulator = acnsim.Simulator(
        network(), scheduler, acnsim.EventQueue(events), start, STEP_S / 60, verbose=False
    )
    simulator.run()
    broken = sum(not simulator.network.is_feasible(step[:, None]) for step in simulator.pilot_signals.T)
    return acnsim.proportion_of_energy_delivered(simulator), broken


def foresight(stays):
    """The most that any schedule could deliver under acnportal's constraints; at most 0.1 % too high."""
    acn = network()
    car, step = np.array([(i, t) for i, s in enumerate(stays) for t in range(s.arrival, s.departure)]).T
    phasors = acn.constraint_matrix * np.exp(1j * np.radians(list(acn.phase_angles.values())))
    turns = np.exp(2j * np.pi * np.arange(SIDES) / SIDES)
    sides = (phasors[:, None] * turns[:, None]).real.reshape(-1, len(acn.station_ids))
    limit_a = acn.magnitudes.repeat(SIDES)
    per_a = sides[:, [acn.station_ids.index(s.charger) for s in stays]]
    kwh_per_a, rows, bounds = VOLTAGE_V / 1000 * STEP_S / 3600, [], []
    for t in np.unique(step):
        here = np.flatnonzero(step == t)
        block = per_a[:, car[here]]
        reached = MAX_A * block.clip(min=0).sum(axis=1) > limit_a
        rows.append(sparse.csr_array(block[reached]) @ sparse.eye_array(len(car), format="csr")[here])
        bounds.append(limit_a[reached])
    energy = sparse.csr_array((np.full(len(car), kwh_per_a), (car, np.arange(len(car)))))
    need_kwh = [s.kwh for s in stays]
    best = linprog(
        np.full(len(car), -kwh_per_a),
        A_ub=sparse.vstack([*rows, energy]),
        b_ub=np.concatenate([*bounds, need_kwh]),
        bounds=(0, MAX_A),
    )
    return -best.fun / sum(need_kwh)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sessions", type=Path, default=SESSIONS, help="ACN-Data, as JSON")
    parser.add_argument("--weeks", nargs="+", default=WEEKS, help="first days; each begins at 07:00 UTC")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # broken constraints are counted instead
    for week in options.weeks:
        start = dt.datetime.fromisoformat(f"{week}T07:00+00:00")
        stays = [s for s in read_stays(options.sessions, start) if 0 <= s.arrival < 7 * 86_400 / STEP_S]
        print(f"\nWeek of {week}: {len(stays)} sessions, {sum(stay.kwh for stay in stays):.0f} kWh")
        for name, scheduler in {
            "least laxity": algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first),
            "earliest deadline": algorithms.SortedSchedulingAlgo(algorithms.earliest_deadline_first),
            "round robin": algorithms.RoundRobin(algorithms.first_come_first_served),
            "Feederwise": Feederwise(start),
        }.items():
            began_s = time.process_time()
            share, broken = simulate(scheduler, stays, start)
            took_s = time.process_time() - began_s
            print(
                f"  {name:<24}{100 * share:6.2f} %  {broken} steps over a limit  {took_s:4.0f} s", flush=True
            )
        print(f"  {'perfect foresight':<24}{100 * foresight(stays):6.2f} %", flush=True)


if __name__ == "__main__":
    main()
