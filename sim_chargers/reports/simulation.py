"""A replay's report: how many cars the site can take, and what control saves."""

import datetime as dt
import math

import numpy as np
from numpy.typing import NDArray

from controller.files.prices import Prices
from sim_chargers.replay.simulation import Comparison
from sim_chargers.reports.capacity import ENOUGH, PRECISION, SHIFT_S, Capacity
from sim_chargers.reports.page import Chart, ChartLine, ReportSection, render
from sim_chargers.world.judge import GRACE_S
from sim_chargers.world.world import Scenario, World

MOST_STEPS = 2000
SHORT_KWH = 0.5
SHORT_SHOWN = 15
WITHOUT, WITH = "Without control", "With control"


def simulation_page(
    scenario: Scenario, worlds: tuple[World, World], comparison: Comparison, prices: Prices, found: Capacity
) -> str:
    """`worlds` are the replays with control and without."""
    site, zone = scenario.site, scenario.site.zone
    period = f"{_day(scenario.stays[0].arrival_s, zone)} to {_day(worlds[0].end_s, zone)}"
    opening = [
        f"On a day like its busiest, which had {found.day_cars}, this site takes "
        f"{_count(found.controlled, found)} with control, and {_count(found.uncontrolled, found)} without.",
        _saving(comparison),
        f"This is a simulation of {comparison.controlled.sessions} recorded sessions from {period}, in the "
        f"mode {site.control.mode}. It is as good as the site file's description of the grid and its loads.",
    ]
    sections = [
        _capacity(found, zone),
        _savings(scenario, worlds, comparison, prices),
        _short(scenario, worlds),
    ]
    return render(f"Charging at {site.name}", opening, sections)


def _count(cars: int, found: Capacity) -> str:
    about = "at least" if cars == found.most_tried else "about"
    return "no car" if cars == 0 else "one car" if cars == 1 else f"{about} {cars} cars"


def _day(time_s: float, zone: dt.tzinfo, spec: str = "%Y-%m-%d") -> str:
    return format(dt.datetime.fromtimestamp(time_s, zone), spec)


def _saving(comparison: Comparison) -> str:
    without, with_ = comparison.uncontrolled, comparison.controlled
    overload = (_minutes(side.avoidable_over_limit_s) for side in (without, with_))
    text = (
        "Charging breaks a limit for {} minutes without control, and for {} with it. ".format(*overload)
        + f"The peak goes from {without.peak_kw:,.1f} to {with_.peak_kw:,.1f} kW"
    )
    if without.cost or with_.cost:
        text += f", the cost of energy from {without.cost:,.2f} to {with_.cost:,.2f}"
    delivered = f"{without.energy_delivered_kwh:,.0f} to {with_.energy_delivered_kwh:,.0f} kWh"
    return f"{text}, and the energy delivered from {delivered}."


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:,.0f}" if seconds >= 600 or not seconds else f"{seconds / 60:.2g}"


def _capacity(found: Capacity, zone: dt.tzinfo) -> ReportSection:
    paragraphs = [
        f"In the busiest 24 hours, from {_day(found.from_s, zone, '%Y-%m-%d %H:%M')}, {found.day_cars} cars "
        f"asked for {found.day_kwh:,.0f} kWh. That day was replayed with fewer and more such cars, "
        "each on a charger of its own. Added cars copy the recorded ones, on the next phase and up to "
        f"{SHIFT_S / 60:.0f} minutes sooner or later. The days before and after are left out, so where "
        "cars stay for over a day, fewer fit day after day.",
        f"A number of cars fits if charging breaks no limit for more than {GRACE_S:.0f} s at a time, and the "
        f"cars get {ENOUGH:.0%} of the energy that they would get with no limits. Control here charges as "
        f"soon as possible, the most urgent car first. The search stops within {PRECISION:.0%}.",
    ]
    table = [
        ["Cars", "Minutes over a limit, without control", "With control", "Energy delivered, with control"]
    ]
    for trial in found.trials:
        over = "" if trial.controlled_over_s is None else _minutes(trial.controlled_over_s)
        delivered = "" if trial.delivered is None else f"{trial.delivered:.1%}"
        table.append([str(trial.cars), _minutes(trial.uncontrolled_over_s), over, delivered])
    return ReportSection("How many cars can this site take?", paragraphs, table)


def _savings(
    scenario: Scenario, worlds: tuple[World, World], comparison: Comparison, prices: Prices
) -> ReportSection:
    sides, site = (comparison.uncontrolled, comparison.controlled), scenario.site
    priced = any(side.cost for side in sides)
    rows = [
        ("Minutes over a limit because of charging", [_minutes(s.avoidable_over_limit_s) for s in sides]),
        ("Minutes over a limit in all", [_minutes(s.over_limit_s) for s in sides]),
        ("Peak of the whole site, kW", [f"{s.peak_kw:,.1f}" for s in sides]),
        ("Energy requested, kWh", [f"{s.energy_requested_kwh:,.1f}" for s in sides]),
        ("Energy delivered, kWh", [f"{s.energy_delivered_kwh:,.1f}" for s in sides]),
    ]
    if site.network.has_impedance:
        rows.append(("Lowest voltage, pu", [f"{s.v_min_pu:.3f}" for s in sides]))
    if priced:
        rows.append(("Cost of energy", [f"{s.cost:,.2f}" for s in sides]))
        each = [f"{s.cost / s.energy_delivered_kwh:.4f}" if s.energy_delivered_kwh > 0 else "" for s in sides]
        rows.append(("Cost of a kWh", each))
    if per_kw := site.objective.demand_charge_per_kw:
        billed_kw = [max(s.peak_kw - site.objective.demand_free_kw, 0) for s in sides]
        rows.append(("Demand charge, were that peak billed", [f"{per_kw * kw:,.2f}" for kw in billed_kw]))

    step_s = 300 * math.ceil((worlds[0].end_s - scenario.start_s) / 300 / MOST_STEPS)
    edges_s = np.arange(scenario.start_s // step_s, worlds[0].end_s // step_s + 2) * step_s
    times = [_day(time_s, site.zone, "%Y-%m-%d %H:%M") for time_s in edges_s[:-1].tolist()]
    named = ((WITHOUT, worlds[1]), (WITH, worlds[0]))
    lines = [ChartLine(name, times, _mean_kw(world, edges_s).tolist(), steps=True) for name, world in named]
    charts = [Chart(f"Charging power, as means of {step_s // 60} minutes", "", "kW", lines)]
    if priced:
        charts.append(
            Chart("Price", "", "Per kWh", [ChartLine("Price", times, prices.mean(edges_s).tolist(), True)])
        )
    notes = [
        "Without control every car draws all that it can from its arrival, and no fuse is taken to blow."
    ]
    notes += [] if priced else ["No prices were given, so costs are left out."]
    table = [["", WITHOUT, WITH], *([label, *values] for label, values in rows)]
    return ReportSection("What does control save?", notes, table, charts)


def _mean_kw(world: World, edges_s: NDArray[np.float64]) -> NDArray[np.float64]:
    from_s, power_kw = np.array(world.charging_kw).T
    knots_s = np.append(from_s, world.now_s)
    energy = np.append(0.0, np.cumsum(power_kw * np.diff(knots_s)))
    return np.asarray(np.diff(np.interp(edges_s, knots_s, energy)) / np.diff(edges_s))


def _short(scenario: Scenario, worlds: tuple[World, World]) -> ReportSection:
    zone = scenario.site.zone
    # A world lists its visits in order of departure. Sessions' ids need not be distinct.
    stays = sorted(scenario.stays, key=lambda stay: stay.departure_s)
    short = [
        (stay, without.delivered_kwh, with_.delivered_kwh)
        for stay, with_, without in zip(stays, worlds[0].visits, worlds[1].visits, strict=True)
        if without.delivered_kwh - with_.delivered_kwh > SHORT_KWH
    ]
    short.sort(key=lambda each: each[2] - each[1])
    text = f"Of {len(stays)} cars, {len(short)} get over {SHORT_KWH:g} kWh less than without control."
    rows = [
        [
            stay.car.id,
            stay.charger,
            *(_day(time_s, zone, "%Y-%m-%d %H:%M") for time_s in (stay.arrival_s, stay.departure_s)),
            *(f"{energy_kwh:.1f}" for energy_kwh in energies_kwh),
        ]
        for stay, *energies_kwh in short[:SHORT_SHOWN]
    ]
    header = ["Session", "Charger", "Arrival", "Departure", "kWh without control", "kWh with control"]
    text += f" These {SHORT_SHOWN} lose the most." if len(short) > SHORT_SHOWN else ""
    return ReportSection("Who is left short?", [text], [header, *rows] if rows else ())
