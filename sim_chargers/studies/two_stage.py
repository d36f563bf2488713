"""The two-stage paper: single-phase cars on IEEE 34, with discharge and reactive power."""

from dataclasses import replace
from functools import partial

import numpy as np

from sim_chargers.studies import two_stage_system as system
from sim_chargers.studies.searches import BRIEF_EFFORT, search_of
from sim_chargers.studies.study import Study, Trial, TrialResult, convergence, grid_curves
from sim_chargers.studies.two_stage_reference import best_v_min_pu
from solver.algorithms.draft import Draft
from solver.algorithms.published import two_stage
from solver.algorithms.published.probe import GridProbe
from solver.algorithms.rules import on_arrival_kw
from solver.flow import COLLAPSED_PU
from solver.model.fleet import Fleet
from solver.planning import plan
from solver.problem import Problem, Weights

METHODS = {
    "two-stage-rival-1": two_stage.RIVAL_1,
    "two-stage-rival-2": two_stage.RIVAL_2,
    "two-stage-rival-3": two_stage.RIVAL_3,
    "two-stage": two_stage.PROPOSED,
}
CASES = (*((cars, "winter") for cars in system.FLEETS), (542, "summer"), (542, "spring"), (542, "weekend"))
SMALL_CASES = ((162, "winter"), (542, "winter"))
_JUDGES_SWEEPS = 2000
_SHOWN_SLOT = 2  # the search at the evening peak is the one whose convergence is drawn

# Tables 5 and 6, for 542 cars: uncontrolled, and then in the order of `METHODS`.
_METRICS = ("unbalance_max_pct", "v_min_pu", "v_max_pu", "cost")
_PAPER = {
    "winter": (
        (2.1, 2.2, 4, 2, 1.98),
        (0.825, 0.94, 0.94, 0.95, 0.97),
        (1, 1, 1, 0.98, 1.01),
        (3, 2.7, 2.47, 4.15, 1.723),
    ),
    "summer": (
        (2.1, 2.2, 4, 2.1, 1.98),
        (0.82, 0.925, 0.94, 0.935, 0.98),
        (1, 1.01, 1, 0.99, 1.02),
        (3.015, 2.9, 2.4, 3.61, 1.99),
    ),
    "spring": (
        (2.1, 2.5, 5, 2.1, 1.95),
        (0.85, 0.925, 0.94, 0.925, 0.975),
        (1, 1.01, 1, 0.97, 1.01),
        (3.006, 2.75, 2.169, 4.21, 1.94),
    ),
    "weekend": (
        (2, 2.25, 3.8, 2, 1.98),
        (0.89, 0.96, 0.97, 0.97, 0.99),
        (1.01, 1.03, 1.01, 1.01, 1.02),
        (2.33, 2.11, 2.42, 4.18, 1.76),
    ),
}

Case = tuple[int, str]  # the number of cars, and the day


def study(full: bool) -> Study:
    trials = []
    for case in CASES if full else SMALL_CASES:
        trials += [
            Trial(name, partial(_baseline, case, name), seeded=False) for name in ("no-cars", "uncoordinated")
        ]
        trials += [Trial(name, partial(_method, case, name)) for name in METHODS]
        trials.append(Trial("ga", partial(_default_planner, case, 1.0 if full else BRIEF_EFFORT)))
        trials.append(Trial("relaxed", partial(_relaxed, case), seeded=False))
    paper = {
        (_name((542, day)), name, metric): float(figure)
        for day, table in _PAPER.items()
        for metric, figures in zip(_METRICS, table, strict=True)
        for name, figure in zip(("uncoordinated", *METHODS), figures, strict=True)
    }
    return Study(
        "Two-stage: active power, then reactive power",
        (
            f"IEEE 34 in {'all' if full else 'two'} of seven cases. Voltage and unbalance are at bus 846.",
            "Stand-ins: the loads, the prices and the cars' times. Costs are EUR a car and day, with wear.",
            f"relaxed has batteries that never run out. {COLLAPSED_PU} pu would mean voltage collapse.",
        ),
        trials,
        paper,
        rivals=[("two-stage", name) for name in list(METHODS)[:-1]],
        long=full,
        limits={"voltage": [0.95]},
    )


def _name(case: Case) -> str:
    return f"{case[1]}-{case[0]}"


def _baseline(case: Case, name: str, _: int) -> TrialResult:
    fleet = Fleet(system.problem(*case))
    return _judged(case, fleet, Draft(on_arrival_kw(fleet) * (name == "uncoordinated")))


def _method(case: Case, name: str, seed: int) -> TrialResult:
    search = search_of(system.problem(*case), seed)
    return _judged(case, search.fleet, two_stage.schedule(METHODS[name], search, system.REWARD_PER_KWH))


def _default_planner(case: Case, effort: float, seed: int) -> TrialResult:
    problem = system.problem(*case)
    planned = plan(_in_planners_terms(problem), seed=seed, effort=effort)
    return _judged(case, Fleet(problem), Draft(planned.p_kw, planned.q_kvar))


def _relaxed(case: Case, _: int) -> TrialResult:
    problem = system.problem(*case)
    v_min_pu = best_v_min_pu(Fleet(problem), problem.grid.index[system.WATCHED_BUS])
    return TrialResult({_name(case): {"v_min_pu": v_min_pu}})


def _in_planners_terms(problem: Problem) -> Problem:
    """The paper's four aims as one sum. As in its first stage, the grid weighs twice the whole fleet's
    bill: the squares have that slope at 2 % of unbalance and at 0.05 pu of deviation."""
    bill_per_h = len(problem.demands) * system.CHARGE_KW * float(problem.price.mean())
    # The planner pays the price for discharge and counts wear only on that, so its wear takes up the rest.
    lent_wear = 2 * system.WEAR_PER_KWH / system.EFFICIENCY
    weights = Weights(
        wear_per_kwh=max(float(problem.price.max()) - system.REWARD_PER_KWH + lent_wear, 0.0),
        unbalance_per_h=bill_per_h / 2**2,
        voltage_deviation_per_h=bill_per_h / 5**2,
    )
    return replace(problem, weights=weights)


def _judged(case: Case, fleet: Fleet, draft: Draft) -> TrialResult:
    probe, p_kw = GridProbe(fleet, _JUDGES_SWEEPS), draft.p_kw
    bus = probe.grid.index[system.WATCHED_BUS]
    flow = probe.flow(probe.slots, (p_kw if draft.q_kvar is None else p_kw + 1j * draft.q_kvar).T)
    figures = {
        "v_min_pu": flow.v_pu[:, bus].min(),
        "v_max_pu": flow.v_pu[:, bus].max(),
        "unbalance_max_pct": flow.unbalance_pct[:, bus].max(),
        "hours_below_band": np.count_nonzero(flow.v_pu[:, bus].min(axis=1) < 0.95 - 1e-6),
    }
    if p_kw.any():
        charged_kw, discharged_kw = np.maximum(p_kw, 0), np.maximum(-p_kw, 0)
        costs = {
            aim: (np.vdot(charged_kw, charging) + np.vdot(discharged_kw, discharging)) / len(p_kw)
            for aim, (charging, discharging) in two_stage.owners_costs(fleet, system.REWARD_PER_KWH).items()
        }
        if not discharged_kw.any():
            costs["wear"] *= system.WEAR_WITHOUT_DISCHARGE_PER_KWH / system.WEAR_PER_KWH
        figures |= {
            "cost": sum(costs.values()),
            "wear_cost": costs["wear"],
            "discharged_kwh": np.vdot(discharged_kw, fleet.cars.hours),
            "soc_min_pct": 100
            - 100 * fleet.shortfall_kwh(p_kw).max() * system.EFFICIENCY / system.CAPACITY_KWH,
        }
    name, progress = _name(case), draft.progress.get(_SHOWN_SLOT, [])
    return TrialResult(
        {name: figures}, grid_curves(name, system.HOURS, flow, bus) + convergence(name, progress)
    )
