"""Bañol Arias et al.: tabu search, GRASP and their hybrid on 449 nodes, with priorities and generators."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sim_chargers.studies import arias_system as system
from sim_chargers.studies.searches import BRIEF_EFFORT, cpu_deadline, relaxed_kw, search_of
from sim_chargers.studies.study import Study, Trial, TrialResult, convergence, cost_alone, grid_curves
from solver.algorithms.draft import Draft
from solver.algorithms.ga import evolve
from solver.algorithms.published import arias
from solver.algorithms.published.arias_cost import GENERATION_PER_KWH, OperatingCost
from solver.model.fleet import Fleet
from solver.problem import Problem, Weights
from solver.search.context import Search

SEARCH_S, PLANNER_S = 300.0, 10.0  # of CPU time, at full size
_UNTIL_STOPPED = 10.0  # an effort that outlasts the time
SMALL_STREETS, SMALL_MOVES = 3, 200
METHODS = {"arias-grasp": arias.grasp, "arias-tabu": arias.tabu, "arias-hybrid": arias.hybrid}

# Table 2 at 300 s, in the order of `METHODS`.
_PAPER_COST = {
    "A-47%": (-1540.67, -1540.67, -1540.67),
    "B-47%": (-1616.62, -1614.93, -1616.28),
    "C-47%": (515.12, 515.47, 514.85),
    "D-47%": (449.12, 450.69, 448.90),
    "A-63%": (-2856.42, -2856.76, -2856.92),
    "B-63%": (-2926.39, -2926.43, -2927.51),
    "C-63%": (557.82, 2264.29, 557.41),
    "D-63%": (492.35, 493.73, 491.98),
}
# Table 4. Its hybrid is the best of all its runs.
_PARTS = ("loss_cost", "energy_cost", "priority_reward")
_PAPER_PARTS = {
    ("A-47%", "uncoordinated"): (19.94, 575.71, 2793.47),
    ("C-47%", "uncoordinated"): (13.80, 499.33, 0.0),
    ("A-63%", "uncoordinated"): (22.97, 651.13, 4190.21),
    ("C-63%", "uncoordinated"): (15.93, 536.55, 0.0),
    ("A-47%", "arias-hybrid"): (16.61, 563.11, 2120.38),
    ("B-47%", "arias-hybrid"): (14.66, 497.22, 2129.18),
    ("C-47%", "arias-hybrid"): (13.59, 501.00, 0.0),
    ("D-47%", "arias-hybrid"): (12.04, 436.26, 0.0),
    ("A-63%", "arias-hybrid"): (19.32, 638.45, 3515.10),
    ("B-63%", "arias-hybrid"): (16.60, 570.76, 3515.07),
    ("C-63%", "arias-hybrid"): (15.43, 541.15, 0.0),
    ("D-63%", "arias-hybrid"): (13.94, 477.34, 0.0),
}


@dataclass(frozen=True, slots=True)
class AriasCase:
    letter: str
    share_pct: int
    full: bool

    @property
    def name(self) -> str:
        return f"{self.letter}-{self.share_pct}%"

    @property
    def streets(self) -> int:
        return system.STREETS if self.full else SMALL_STREETS

    def problem(self) -> Problem:
        return system.problem(self.share_pct, self.letter in "AB", self.letter in "BD", self.streets)


def study(full: bool) -> Study:
    trials = []
    for case in (AriasCase(letter, share, full) for share in system.CARS_PER_STREET for letter in "ABCD"):
        trials.append(Trial("uncoordinated", partial(_uncoordinated, case), seeded=False))
        trials += [Trial(name, partial(_method, case, name)) for name in METHODS]
        trials.append(Trial("ga", partial(_default_planner, case)))
        trials.append(Trial("relaxed", partial(_relaxed, case), seeded=False))
    paper = {
        (case, name, "cost"): cost
        for case, costs in _PAPER_COST.items()
        for name, cost in zip(METHODS, costs, strict=True)
    }
    for (case_name, name), parts in _PAPER_PARTS.items():
        paper |= {(case_name, name, metric): value for metric, value in zip(_PARTS, parts, strict=True)}
    size = (
        f"449 nodes; {SEARCH_S:g} s of CPU time for each method and {PLANNER_S:g} s for the default planner."
        if full
        else f"{SMALL_STREETS} of the 22 streets and {SMALL_MOVES} moves, so costs are far below the paper's."
    )
    return Study(
        "Arias: tabu search, GRASP and their hybrid",
        (size, "Stand-ins: the feeder, the load curve, the prices and the cars' places. Costs are in $."),
        trials,
        paper,
        rivals=[("arias-hybrid", "arias-grasp"), ("arias-hybrid", "arias-tabu"), ("ga", "arias-hybrid")],
        long=full,
        limits={"voltage": [0.9]},
    )


def _uncoordinated(case: AriasCase, _: int) -> TrialResult:
    problem = case.problem()
    return _judged(case, problem, Draft(np.where(arias.uncoordinated(Fleet(problem)), system.CAR_KW, 0.0)))


def _method(case: AriasCase, name: str, seed: int) -> TrialResult:
    problem = case.problem()
    if case.full:
        draft = METHODS[name](search_of(problem, seed, cpu_deadline(SEARCH_S)), moves=10**9)
    else:
        draft = METHODS[name](search_of(problem, seed), moves=SMALL_MOVES)
    return _judged(case, problem, draft)


def _default_planner(case: AriasCase, seed: int) -> TrialResult:
    problem = case.problem()
    if case.full:  # a running controller has long since loaded its compiled kernels
        evolve(_on_the_objective(system.problem(case.share_pct, True, True, streets=1), seed, None))
    search = _on_the_objective(problem, seed, PLANNER_S if case.full else None)
    return _judged(case, problem, Draft(search.scorer.secure(evolve(search).take(slice(1))).p_kw[0]))


def _relaxed(case: AriasCase, _: int) -> TrialResult:
    problem = case.problem()
    return cost_alone(_judged(case, problem, Draft(relaxed_kw(_on_the_objective(problem, 0, None)))))


def _on_the_objective(problem: Problem, seed: int, budget_s: float | None) -> Search:
    """The default planner's search, with the reward for priority as one more term.

    It has one price for losses, that of the cheap hours in which most cars charge. It dispatches no
    generator, so it takes the setpoints that the line search finds with no cars.
    """
    assert problem.extra_kva is not None
    stop, effort = (cpu_deadline(budget_s), _UNTIL_STOPPED) if budget_s else (lambda: False, BRIEF_EFFORT)
    cost = OperatingCost(Fleet(problem))
    cost.dispatch(np.zeros(cost.fleet.present.shape))
    priced = replace(
        problem,
        demands=tuple(replace(car, mode="cost", priority=0) for car in problem.demands),
        extra_kva=problem.extra_kva + cost.withheld_kva(cost.output),
        weights=Weights(losses_per_kwh=float(np.quantile(problem.price, 0.25)), switching=0.0),
    )
    search = Search(Fleet(priced), None, seed, stop, effort)
    objective = search.scorer.objective
    objective.charge_per_kwh = objective.charge_per_kwh - objective.per_money * cost.reward_per_kwh
    search.scorer.rank_slots()
    return search


def _judged(case: AriasCase, problem: Problem, draft: Draft) -> TrialResult:
    """Whoever made the schedule, the paper's line search dispatches the generator for it."""
    fleet = Fleet(problem)
    cost, p_kw = OperatingCost(fleet), draft.p_kw
    cost.dispatch(p_kw)
    energy, reward, penalty = cost.parts(cost.probe.slots, p_kw.T, cost.output)
    flow = cost.probe.flow(cost.probe.slots, p_kw.T, cost.withheld_kva(cost.output))
    hydro_kw = -sum(load.kva.real for _, load in problem.grid.live_loads() if load.profile)
    hydro_cost = GENERATION_PER_KWH * hydro_kw * fleet.slot_h.sum()
    loss_cost = flow.loss_kw @ problem.price
    figures = {
        "cost": energy.sum() + hydro_cost - reward.sum(),
        "energy_cost": energy.sum() + hydro_cost - loss_cost,
        "loss_cost": loss_cost,
        "priority_reward": reward.sum(),
        "v_min_pu": flow.v_pu.min(),
        "hours_over_limit": np.count_nonzero(penalty),
        "shortfall_kwh": fleet.shortfall_kwh(p_kw).sum(),
    }
    progress = [value + hydro_cost for value in draft.progress.get(0, [])]
    return TrialResult(
        {case.name: figures}, grid_curves(case.name, system.HOURS, flow) + convergence(case.name, progress)
    )
