"""Yang et al.: improved against plain particle swarm optimisation, with discharge and a tap changer."""

from dataclasses import replace
from functools import partial

import numpy as np

from sim_chargers.studies import yang_system as system
from sim_chargers.studies.searches import search_of
from sim_chargers.studies.study import Study, Trial, TrialResult, convergence, grid_curves
from sim_chargers.studies.yang_balanced import BalancedModel
from sim_chargers.studies.yang_reference import least_objective
from solver.algorithms.published import yang
from solver.algorithms.published.yang_model import LOSS_WEIGHT, SMOOTHNESS_WEIGHT, Model
from solver.flow import Flow
from solver.model.fleet import Fleet, Reals
from solver.planning import plan
from solver.problem import Battery, Problem, Weights

CASE = "day"
RUNS, SMALL_RUNS, SMALL_ITERATIONS = 100, 5, 150

_PAPER = {
    "no-cars": {"peak_mw": 1.2011, "valley_mw": 0.2925, "peak_to_valley_mw": 0.9086, "losses_mw": 0.5975},
    "uncoordinated": {"losses_mw": 0.7627},
    "yang-pso": {"cost": 0.7195, "cost_best": 0.6115, "cost_worst": 0.8782, "cost_std": 0.0742},
    "yang-ipso": {
        **{"cost": 0.6716, "cost_best": 0.5721, "cost_worst": 0.7765, "cost_std": 0.048},
        **{"peak_mw": 1.028, "valley_mw": 0.4786, "peak_to_valley_mw": 0.5494},
        **{"losses_mw": 0.5771, "losses_saved_pct": 24.3},
    },
}


def study(full: bool) -> Study:
    steps = yang.ITERATIONS if full else SMALL_ITERATIONS
    trials = [Trial(name, partial(_baseline, name), seeded=False) for name in ("no-cars", "uncoordinated")]
    trials += [Trial(name, partial(_swarm, steps, name == "yang-ipso")) for name in ("yang-pso", "yang-ipso")]
    trials += [Trial("ga", _default_planner, seeded=False), Trial("relaxed", _relaxed, seeded=False)]
    return Study(
        "Yang: improved particle swarm optimisation",
        (
            f"10 buses, 90 cars and {steps} iterations; the paper has {yang.ITERATIONS}, and {RUNS} runs.",
            "The cost is the paper's weighted objective. Losses are summed over the 48 slots, as it does.",
            "Stand-ins: the feeder, the load curve, the day's driving and the first states of charge.",
        ),
        trials,
        {
            (CASE, name, metric): value
            for name, figures in _PAPER.items()
            for metric, value in figures.items()
        },
        rivals=[("yang-ipso", "yang-pso")],
        runs=RUNS if full else SMALL_RUNS,
        limits={"voltage": [0.93]},
    )


def _model() -> Model:
    return Model(Fleet(system.problem()), system.usage())


def _baseline(name: str, _: int) -> TrialResult:
    model, p_kw = _model(), system.uncoordinated_kw() * (name == "uncoordinated")
    flow = model.probe.flow(model.probe.slots, p_kw.T)
    return TrialResult({CASE: _figures(flow, p_kw)}, grid_curves(CASE, system.HOURS, flow))


def _swarm(steps: int, improved: bool, seed: int) -> TrialResult:
    search = search_of(system.problem(), seed)
    found = yang.optimise(search, BalancedModel(search.fleet, system.usage()), steps, improved=improved)
    return _judged(_model(), *found)


def _default_planner(seed: int) -> TrialResult:
    """It leaves the tap at neutral, and its plan is cut to the batteries as a particle is."""
    model = _model()
    night_kw, day_kw = np.split(plan(_in_planners_terms(model), seed=seed).p_kw[:, :-1], 2)
    position = np.vstack((night_kw + day_kw, np.zeros(len(system.HOURS))))
    return _judged(model, np.clip(position, model.low, model.high), [])


def _in_planners_terms(model: Model) -> Problem:
    """Each battery stays twice: to be full by 07:00, and then to lend what driving leaves above its floor.

    The planner has all loans repaid, and the paper does not. A long last slot at the mean load repays them
    for nothing, and makes that load the level to flatten to.
    """
    problem, morning_s, per_kwh = (
        model.fleet.problem,
        3600 * system.MORNING_H,
        1 / (system.SLOT_H * system.BASE_KW),
    )
    assert problem.extra_kva is not None
    edges_s = np.append(problem.edges_s, 100 * problem.edges_s[-1])
    later_kva = np.zeros_like(problem.extra_kva[:1])
    later_kva[0, 0] = model.probe.idle.source_kw.mean() / 3
    lent = Battery((1 - system.DAYTIME_SOC) * system.BUS_KWH - system.DRIVEN_KWH, system.DRIVEN_KWH, 1.0, 0.0)
    nights = [replace(car, departure_s=morning_s, discharge_kw=0.0) for car in problem.demands]
    days = [
        replace(
            car,
            id=f"{car.id} by day",
            arrival_s=morning_s,
            departure_s=edges_s[-1],
            energy_kwh=0.0,
            battery=lent,
        )
        for car in problem.demands
    ]
    weights = Weights(
        losses_per_kwh=LOSS_WEIGHT * per_kwh,
        flatness_per_h=SMOOTHNESS_WEIGHT * per_kwh / system.BASE_KW,
        switching=0,
    )
    extra_kva = np.concatenate((problem.extra_kva, later_kva))
    return Problem(
        problem.grid, edges_s, (*nights, *days), np.zeros(len(extra_kva)), extra_kva, weights=weights
    )


def _relaxed(_: int) -> TrialResult:
    model = _model()
    position, bound = least_objective(model)
    outcome = _judged(model, position, [])
    return TrialResult({CASE: {**outcome.figures[CASE], "cost_bound": bound}}, outcome.curves)


def _judged(model: Model, position: Reals, progress: list[float]) -> TrialResult:
    objective, excess = model.judge(position[None])
    p_kw, balance_kwh, taps = model.decode(position[None])
    flow = model.flow(p_kw, taps)
    uncoordinated = model.probe.flow(model.probe.slots, system.uncoordinated_kw().T)
    morning_kwh = balance_kwh[0, :, round(system.MORNING_H / system.SLOT_H) - 1]
    figures = {"cost": objective[0]} | _figures(flow, p_kw[0])
    figures |= {
        "losses_saved_pct": 100 * (1 - flow.loss_kw.sum() / uncoordinated.loss_kw.sum()),
        "morning_soc": np.mean(system.FIRST_SOC + morning_kwh / system.BUS_KWH),
        "tap_moves": np.count_nonzero(np.diff(taps.round())),
        "slots_over_limit": np.count_nonzero(excess),
    }
    return TrialResult({CASE: figures}, grid_curves(CASE, system.HOURS, flow) + convergence(CASE, progress))


def _figures(flow: Flow, p_kw: Reals) -> dict[str, float]:
    return {
        "peak_mw": flow.source_kw.max() / 1000,
        "valley_mw": flow.source_kw.min() / 1000,
        "peak_to_valley_mw": np.ptp(flow.source_kw) / 1000,
        "losses_mw": flow.loss_kw.sum() / 1000,
        "v_min_pu": flow.v_pu.min(),
        "cars_net_kwh": p_kw.sum() * system.SLOT_H,
    }
