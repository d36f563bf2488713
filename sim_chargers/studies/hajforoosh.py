"""Hajforoosh et al.: a day on a street of 19 houses with a car each, charged online or overnight."""

from dataclasses import replace
from functools import partial

import numpy as np

from sim_chargers.studies.searches import BRIEF_EFFORT, relaxed_kw, search_of
from sim_chargers.studies.street import NODES, VOLTAGE_V, street
from sim_chargers.studies.study import Study, Trial, TrialResult, convergence, cost_alone, grid_curves
from solver.algorithms.draft import Draft
from solver.algorithms.published import hajforoosh
from solver.algorithms.published.probe import GridProbe
from solver.algorithms.rules import on_arrival_kw
from solver.flow import solve
from solver.grid import Grid, Limits
from solver.model.fleet import Fleet
from solver.planning import plan
from solver.problem import Demand, Mode, Problem

MODES: tuple[Mode, ...] = ("online", "partial-overnight", "overnight")
HOURS = 8 + np.arange(288) / 12

# Stand-ins, for each hour from 08:00 to 08:00. The price's level is fitted to the no-car cost, and the cars'
# energy and the span of their arrivals to the uncoordinated cost and peak.
_LOAD = (
    0.55, 0.52, 0.5, 0.5, 0.5, 0.52, 0.55, 0.62, 0.74, 0.9, 1, 0.98, 0.88,
    0.74, 0.58, 0.44, 0.34, 0.29, 0.27, 0.27, 0.28, 0.33, 0.42, 0.5, 0.55,
)  # fmt: skip
_PRICE = (48, 52, 54, 54, 54, 55, 56, 60, 66, 74, 78, 80, 74, 66, 60, 50, 42, 36, 32, 27, 26, 27, 30, 31)
_PRICE_PER_KWH = 1.0726e-3
_CAR_KW, _CAR_KWH = 4.0, 7.0
_FIRST_ARRIVAL_H, _ARRIVALS_H = 17.0, 3.5
_WITH_PRIORITY = 5
_DRAW = 77  # of the first 200 seeds, the one nearest to the uncoordinated deviation, peak and losses

_METRICS = ("deviation_pct", "peak_rise_pct", "generation_cost", "cost")
_TABLE_I = {
    ("baseline", "no-cars"): (7.63, 0, 35.13, 36.6),
    ("baseline", "uncoordinated"): (16.10, 89, 46.31, 49.75),
    ("online", "hajforoosh"): (9.89, 0, 42.44, 44.93),
    ("partial-overnight", "hajforoosh"): (9.78, 0, 41.06, 43.37),
    ("overnight", "hajforoosh"): (9.72, 0, 40.20, 42.18),
}
_IN_THE_TEXT = {
    ("baseline", "no-cars", "peak_kw"): 43.73,
    ("baseline", "uncoordinated", "loss_max_kw"): 3.27,
    ("online", "hajforoosh", "loss_max_kw"): 1.12,
    ("overnight", "hajforoosh", "peak_charging_kw"): 31.1,
}


def study(_full: bool) -> Study:
    trials = [Trial(name, partial(_baseline, name), seeded=False) for name in ("no-cars", "uncoordinated")]
    for mode in MODES:
        trials += [Trial("hajforoosh", partial(_method, mode)), Trial("ga", partial(_default_planner, mode))]
    trials += [Trial("ga", partial(_default_planner, "cost")), Trial("relaxed", _relaxed, seeded=False)]
    paper = {
        (*key, metric): float(figure)
        for key, figures in _TABLE_I.items()
        for metric, figure in zip(_METRICS, figures, strict=True)
    }
    return Study(
        "Hajforoosh: online and delayed charging",
        (
            "The paper's size: 19 nodes, 19 cars and 288 slots. The case cost is a mode of ours.",
            "Stand-ins: the feeder, the load curve, the prices and the cars. Costs are in $ a day.",
        ),
        trials,
        paper | _IN_THE_TEXT,
        rivals=[("ga", "hajforoosh")],
        limits={"voltage": [0.9], "load": [_IN_THE_TEXT["baseline", "no-cars", "peak_kw"]]},
    )


def problem(mode: Mode) -> Problem:
    """The transformer's limit is the no-car peak."""
    head, *rest = street()
    peak_kw = float(solve(Grid([head, *rest], VOLTAGE_V, Limits())).source_kw[0])
    grid = Grid([replace(head, max_kw=peak_kw + 1e-3), *rest], VOLTAGE_V, Limits(0.9, 1.1))
    edges_s = 3600 * HOURS[0] + 300.0 * np.arange(len(HOURS) + 1)
    rng = np.random.default_rng(_DRAW)
    arrival_s = 300 * np.round(12 * (_FIRST_ARRIVAL_H + _ARRIVALS_H * rng.permutation(NODES) / (NODES - 1)))
    first = rng.permutation(NODES) < _WITH_PRIORITY
    cars = tuple(
        Demand(bus.id, bus.id, (0, 1, 2), at_s, edges_s[-1], _CAR_KWH, _CAR_KW, _CAR_KW, mode, priority)
        for bus, at_s, priority in zip(
            grid.buses, arrival_s, first * (mode == "partial-overnight"), strict=True
        )
    )
    factor = np.interp(HOURS, 8 + np.arange(len(_LOAD)), _LOAD)
    price = _PRICE_PER_KWH * np.repeat(_PRICE, 12)
    return Problem(grid, edges_s, cars, price, (factor[:, None, None] - 1) * grid.nominal_kva)


def _baseline(name: str, _: int) -> TrialResult:
    day = problem("online")
    return _judged("baseline", day, Draft(on_arrival_kw(Fleet(day)) * (name == "uncoordinated")))


def _method(mode: Mode, seed: int) -> TrialResult:
    day = problem(mode)
    return _judged(mode, day, hajforoosh.schedule(search_of(day, seed)))


def _default_planner(mode: Mode, seed: int) -> TrialResult:
    day = problem(mode)
    return _judged(mode, day, Draft(plan(day, seed=seed, effort=BRIEF_EFFORT).p_kw))


def _relaxed(_: int) -> TrialResult:
    day = problem("cost")
    return cost_alone(_judged("cost", day, Draft(relaxed_kw(search_of(day, 0)))))


def _judged(case: str, day: Problem, draft: Draft) -> TrialResult:
    fleet = Fleet(day)
    probe = GridProbe(fleet)
    flow = probe.flow(probe.slots, draft.p_kw.T)
    generation_cost = (flow.source_kw * fleet.slot_h) @ day.price
    figures = {
        "cost": generation_cost + hajforoosh.LOSS_PER_KWH * flow.loss_kw @ fleet.slot_h,
        "generation_cost": generation_cost,
        "v_min_pu": flow.v_pu.min(),
        "deviation_pct": 100 * (1 - flow.v_pu.min()),
        "peak_kw": flow.source_kw.max(),
        "peak_rise_pct": round(100 * (flow.source_kw.max() / probe.idle.source_kw.max() - 1), 2),
        "loss_max_kw": flow.loss_kw.max(),
    }
    if draft.p_kw.any():
        figures["peak_charging_kw"] = flow.source_kw[draft.p_kw.any(axis=0)].max()
        figures["shortfall_kwh"] = fleet.shortfall_kwh(draft.p_kw).sum()
    # The slot whose search gained the most; the fitness is turned over, so that lower is better.
    fitness = max(draft.progress.values(), key=lambda best: len(set(best)), default=[])
    curves = grid_curves(case, HOURS, flow) + convergence(case, [1 / value for value in fitness if value])
    return TrialResult({case: figures}, curves)
