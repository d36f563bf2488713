"""Dogan et al.: which of 400 cars on IEEE 33 should wait or discharge, half hour by half hour."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sim_chargers.studies import dogan_system as system
from sim_chargers.studies.dogan_exact import cheapest
from sim_chargers.studies.searches import search_of
from sim_chargers.studies.study import Curve, Study, Trial, TrialResult, convergence, cost_alone, grid_curves
from solver.algorithms.published import dogan_heuristics as heuristics
from solver.algorithms.published.dogan import DELAY_PER_KWH, DISCHARGE_PER_KWH, Choice, Optimiser, coordinate
from solver.algorithms.published.probe import GridProbe
from solver.algorithms.rules import on_arrival_kw
from solver.model.fleet import Fleet, Reals
from solver.planning import plan
from solver.problem import Battery, Problem

HEURISTICS = {
    "dogan-ga": heuristics.genetic,
    "dogan-pso": heuristics.particle_swarm,
    "dogan-de": heuristics.differential,
    "dogan-abc": heuristics.bee_colony,
}
DAY = "day"

# Table II: with no cars, uncoordinated, and in the order of `HEURISTICS`.
_PAPER_V_MIN_PU = {
    "17:30": (0.9129, 0.8980, 0.9000, 0.9001, 0.9007, 0.9023),
    "18:00": (0.8942, 0.8768, 0.9000, 0.9001, 0.9003, 0.9008),
    "18:30": (0.9082, 0.8907, 0.9000, 0.9001, 0.9002, 0.9000),
    "19:00": (0.9113, 0.8929, 0.9000, 0.9010, 0.9002, 0.9000),
    "19:30": (0.9168, 0.8971, 0.9000, 0.9003, 0.9005, 0.9039),
    "20:00": (0.9335, 0.9149),
}
_PAPER = {(case, "v_min_pu"): figures for case, figures in _PAPER_V_MIN_PU.items()} | {
    (DAY, "cost"): (None, None, 833.10, 2871.90, 3288.30, 4169.10),
    ("18:00", "load_kw"): (4760.0, 5593.0, 4652.1, 4595.6, 4558.3, 4479.7),
    ("18:30", "load_kw"): (None, 4997.0),
    ("20:00", "load_kw"): (None, None, 3948.7, 4089.7, 4136.8, 4184.0),
    ("18:00", "discharged_kw"): (None, None, 93.5, 146.1, 180.8, 254.2),
    ("19:30", "delayed_kw"): (None, None, 22.6, 76.1, 166.3, 336.1),
}

Decided = dict[int, tuple[Choice, Reals]]  # by slot


def study(_full: bool) -> Study:
    trials = [Trial(name, partial(_baseline, name), seeded=False) for name in ("no-cars", "uncoordinated")]
    trials += [Trial(name, partial(_heuristic, name)) for name in HEURISTICS]
    trials += [Trial("ga", _default_planner), Trial("exact", _exact)]
    paper = {
        (case, name, metric): figure
        for (case, metric), figures in _PAPER.items()
        for name, figure in zip(("no-cars", "uncoordinated", *HEURISTICS), figures, strict=False)
        if figure is not None
    }
    return Study(
        "Dogan: charge, wait or discharge",
        (
            "The paper's size: IEEE 33, 400 cars, and 20 candidates for 100 iterations.",
            "Stand-ins: the houses' load curve, and the draw of arrivals and distances. Costs are in $.",
        ),
        trials,
        paper,
        rivals=[("dogan-ga", name) for name in list(HEURISTICS)[1:]] + [("ga", "dogan-ga")],
        limits={"voltage": [0.9], "load": [system.MAX_KW]},
    )


def _baseline(name: str, _: int) -> TrialResult:
    fleet = Fleet(system.problem())
    return _judged(fleet, on_arrival_kw(fleet) * (name == "uncoordinated"), None, {})


def _heuristic(name: str, seed: int) -> TrialResult:
    optimiser = Optimiser(HEURISTICS[name], search_of(system.problem(), seed))
    return _coordinated(optimiser, optimiser.progress)


def _default_planner(seed: int) -> TrialResult:
    return _coordinated(partial(_planned_kw, system.problem(), seed), {})


def _exact(seed: int) -> TrialResult:
    """The optimum of each choice that the default planner meets. On an evening of its own it would meet
    others, since who waits now decides who is still charging later."""
    problem, decided = system.problem(), Decided()
    search = search_of(problem, seed)
    probe = GridProbe(search.fleet)

    def noting(choice: Choice) -> Reals:
        decided[choice.slot] = choice, cheapest(search.fleet, probe, choice)
        return _planned_kw(problem, seed, choice)

    p_kw = coordinate(search, noting)
    for slot, (_, exact_kw) in decided.items():
        p_kw[:, slot] = exact_kw
    outcome = _judged(search.fleet, p_kw, decided, {})
    return TrialResult({**outcome.figures, DAY: cost_alone(outcome).figures[DAY]})


def _planned_kw(problem: Problem, seed: int, choice: Choice) -> Reals:
    planned = plan(_as_prices(problem, choice), seed=seed)
    p_kw = np.zeros(len(problem.demands))
    p_kw[[int(name) for name in planned.ids]] = planned.p_kw[:, 0]
    return p_kw


def _as_prices(problem: Problem, choice: Choice) -> Problem:
    """Eq. 14 in the default planner's terms: energy is free now, and has the price of delay in two later
    slots with no other load. Wear makes up the price of discharge."""
    assert problem.extra_kva is not None
    edges_s = problem.edges_s[choice.slot] + 3600 * system.SLOT_H * np.arange(4)
    cars = []
    for car, charge_kw, wait_kw, least_kw in zip(
        problem.demands, choice.charge_kw, choice.wait_kw, choice.least_kw, strict=True
    ):
        if charge_kw or least_kw:
            wear = DISCHARGE_PER_KWH - DELAY_PER_KWH * (2 if charge_kw else 1)
            lends_kw = max(-least_kw, 0.0)
            cars.append(
                replace(
                    car,
                    departure_s=edges_s[1 if wait_kw else -1],
                    energy_kwh=charge_kw * system.SLOT_H,
                    mode="cost",
                    discharge_kw=lends_kw,
                    battery=Battery(lends_kw * system.SLOT_H, charge_kw * system.SLOT_H, 1.0, wear),
                )
            )
    unloaded_kva = -problem.grid.nominal_kva
    extra_kva = np.array([problem.extra_kva[choice.slot], unloaded_kva, unloaded_kva])
    return Problem(problem.grid, edges_s, tuple(cars), np.array([0, DELAY_PER_KWH, DELAY_PER_KWH]), extra_kva)


def _coordinated(decide: Callable[[Choice], Reals], progress: dict[int, list[float]]) -> TrialResult:
    search, decided = search_of(system.problem(), 0), Decided()

    def noting(choice: Choice) -> Reals:
        decided[choice.slot] = choice, decide(choice)
        return decided[choice.slot][1]

    return _judged(search.fleet, coordinate(search, noting), decided, progress)


def _judged(
    fleet: Fleet, p_kw: Reals, decided: Decided | None, progress: dict[int, list[float]]
) -> TrialResult:
    probe = GridProbe(fleet)
    flow = probe.flow(probe.slots, p_kw.T)
    figures: dict[str, dict[str, float]] = {}
    curves: list[Curve] = grid_curves(DAY, system.HOURS, flow)
    for slot, hour in enumerate(system.HOURS):
        case = f"{int(hour % 24):02}:{int(hour % 1 * 60):02}"
        if case in _PAPER_V_MIN_PU:
            figures[case] = {"v_min_pu": flow.v_pu[slot].min(), "load_kw": flow.source_kw[slot]}
            figures[case] |= {} if decided is None else _payments([decided[slot]] if slot in decided else [])
            curves += convergence(case, progress.get(slot, []))
    figures[DAY] = {"v_min_pu": flow.v_pu.min(), "load_kw": flow.source_kw.max()}
    if decided is not None:
        figures[DAY]["cost"] = _payments(list(decided.values()))["cost"]
    if p_kw.any():
        figures[DAY]["shortfall_kwh"] = fleet.shortfall_kwh(p_kw).sum()
    return TrialResult(figures, curves)


def _payments(decided: list[tuple[Choice, Reals]]) -> dict[str, float]:
    return {
        "cost": sum(float(choice.money(p_kw)) for choice, p_kw in decided),
        "delayed_kw": sum(choice.charge_kw[p_kw == 0].sum() for choice, p_kw in decided),
        "discharged_kw": sum(np.maximum(-p_kw, 0).sum() for _, p_kw in decided),
    }
