"""Each study at its default size, against the paper's own figures where the stand-ins were not fitted."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest

from controller.site.loader import load_site
from sim_chargers import studies
from sim_chargers.studies import arias_system, dogan_system, two_stage_system, yang_system
from sim_chargers.studies.dogan_exact import cheapest
from sim_chargers.studies.feeders import feeder
from sim_chargers.studies.running import run_study
from sim_chargers.studies.yang_balanced import BalancedModel
from solver.algorithms.published.batteries import Batteries
from solver.algorithms.published.dogan import Choice
from solver.algorithms.published.probe import GridProbe
from solver.algorithms.published.yang_model import Model
from solver.flow import solve
from solver.model.fleet import Fleet


def rerun(name, trials=slice(None), runs=1, full=False):
    """Our figures and the paper's, by case, algorithm and metric."""
    study = studies.find(name, full)
    chosen = [study.trials[i] for i in np.arange(len(study.trials))[trials]]
    rows = run_study(dataclasses.replace(study, trials=chosen), runs, lambda *_: None).rows
    keys = [(row.case, row.algorithm, row.metric) for row in rows]
    assert len(set(keys)) == len(keys)
    return tuple(
        {key: getattr(row, field) for key, row in zip(keys, rows, strict=True)}
        for field in ("value", "paper")
    )


def test_dogan():
    ours, paper = rerun("dogan")
    rivals = ["dogan-ga", "dogan-pso", "dogan-de", "dogan-abc"]
    assert ours["18:00", "no-cars", "v_min_pu"] == pytest.approx(0.8942, abs=0.002)
    assert ours["18:00", "uncoordinated", "v_min_pu"] == pytest.approx(0.8768, abs=0.002)
    assert (paper["18:00", "uncoordinated", "v_min_pu"], paper["day", "dogan-abc", "cost"]) == (
        0.8768,
        4169.1,
    )
    for name in [*rivals, "ga"]:
        assert ours["day", name, "v_min_pu"] >= 0.9
        assert ours["day", name, "load_kw"] <= 5000
        assert ours["day", name, "shortfall_kwh"] == 0
    for time in ["18:00", "18:30", "19:00", "19:30"]:
        exact, default = ours[time, "exact", "cost"], ours[time, "ga", "cost"]
        assert exact - 1e-6 <= default <= 1.01 * exact
        assert default < min(ours[time, name, "cost"] for name in rivals)


@pytest.mark.parametrize("sag_kw", [33.0, 45.0])
def test_the_exact_answer_is_the_best_of_all_answers(sag_kw):
    evening = dogan_system.problem()
    far = [
        car for car in evening.demands if car.bus in ("10", "14", "18", "32") and car.battery.spare_kwh > 2
    ]
    cars = tuple(dataclasses.replace(car, arrival_s=0.0) for car in far[:: len(far) // 7][:7])
    extra_kva = 0.1 * evening.grid.nominal_kva[None]
    extra_kva[0, evening.grid.index["18"]] += sag_kw / 3
    fleet = Fleet(dataclasses.replace(evening, demands=cars, extra_kva=extra_kva))
    probe = GridProbe(fleet)
    choice = Choice(probe, Batteries(fleet), fleet.cars.hours[:, 0])
    answers = np.array(
        list(itertools.product(*zip(choice.least_kw, choice.wait_kw, choice.charge_kw, strict=True)))
    )
    best = choice.money(answers[choice.excess(answers) == 0]).min()
    assert choice.discharging == (sag_kw > 40)
    assert choice.money(cheapest(fleet, probe, choice)) == pytest.approx(best)
    assert best > 0


def test_hajforoosh():
    ours, paper = rerun("hajforoosh", [0, 1, 2, 4, 6, 8, 9])
    modes = ["online", "partial-overnight", "overnight"]
    for key in itertools.product(["baseline"], ["no-cars", "uncoordinated"], ["generation_cost"]):
        assert ours[key] == pytest.approx(paper[key], rel=0.005)
    for mode, name in [*((mode, "hajforoosh") for mode in modes), ("cost", "ga")]:
        assert ours[mode, name, "deviation_pct"] < 10
        assert ours[mode, name, "peak_rise_pct"] == ours[mode, name, "shortfall_kwh"] == 0
    costs = [ours["baseline", "uncoordinated", "cost"], *(ours[mode, "hajforoosh", "cost"] for mode in modes)]
    assert costs == sorted(costs, reverse=True)
    assert ours["cost", "ga", "cost"] == pytest.approx(ours["cost", "relaxed", "cost"], rel=0.01)


def test_arias_with_priority_and_generators():
    ours, _ = rerun("arias", slice(30, 36))
    assert ours["B-63%", "uncoordinated", "hours_over_limit"] > 0
    for name in ["arias-grasp", "arias-tabu", "arias-hybrid", "ga"]:
        assert ours["B-63%", name, "hours_over_limit"] == ours["B-63%", name, "shortfall_kwh"] == 0
        assert ours["B-63%", name, "v_min_pu"] >= 0.9
        assert ours["B-63%", name, "cost"] > ours["B-63%", "relaxed", "cost"]
    assert ours["B-63%", "ga", "cost"] <= ours["B-63%", "arias-hybrid", "cost"] + 0.05


def test_arias_stand_in_has_the_papers_size_and_uncoordinated_costs():
    problems = [arias_system.problem(share, True, True) for share in (47, 63)]
    assert [(len(each.grid.buses), len(each.demands)) for each in problems] == [(449, 198), (449, 264)]
    ours, paper = rerun("arias", slice(None, None, 6), full=True)
    for key in itertools.product(
        ["A-47%", "C-47%", "A-63%", "C-63%"], ["uncoordinated"], ["energy_cost", "priority_reward"]
    ):
        assert ours[key] == pytest.approx(paper[key], rel=0.001)


def test_yang():
    ours, paper = rerun("yang")
    for key in itertools.product(["day"], ["no-cars"], ["peak_mw", "valley_mw", "losses_mw"]):
        assert ours[key] == pytest.approx(paper[key], abs=1e-4)
    best, bound = ours["day", "relaxed", "cost"], ours["day", "relaxed", "cost_bound"]
    assert 0.99 * best < bound <= best < ours["day", "ga", "cost"] < ours["day", "yang-ipso", "cost"]
    for name in ["yang-pso", "yang-ipso", "ga"]:
        assert ours["day", name, "slots_over_limit"] == 0
        assert ours["day", name, "losses_mw"] < ours["day", "uncoordinated", "losses_mw"]


def test_yangs_balanced_model_judges_as_the_three_phase_one():
    fleet, usage = Fleet(yang_system.problem()), yang_system.usage()
    model = Model(fleet, usage)
    position = np.random.default_rng(0).uniform(model.low, model.high, (50, *model.low.shape))
    (objective, broken), quick = model.judge(position), BalancedModel(fleet, usage).judge(position)
    assert quick[0] == pytest.approx(objective, abs=1e-6)
    assert quick[1] == pytest.approx(broken, abs=1e-5)
    assert 0 < np.count_nonzero(broken) < broken.size


def test_two_stage():
    ours, _ = rerun("two-stage", slice(8))
    for name in ["two-stage", "two-stage-rival-1", "two-stage-rival-2", "two-stage-rival-3", "ga"]:
        assert ours["winter-162", name, "soc_min_pct"] >= 95
        assert ours["winter-162", name, "v_min_pu"] > ours["winter-162", "uncoordinated", "v_min_pu"]
        assert ours["winter-162", name, "v_min_pu"] < ours["winter-162", "relaxed", "v_min_pu"]


def test_an_hour_close_to_collapse_is_judged_by_its_true_voltage():
    ours, _ = rerun("two-stage", slice(10, 11))
    assert 0.5 < ours["winter-542", "two-stage-rival-1", "v_min_pu"] < 0.8


def test_two_stage_stand_ins_give_the_uncontrolled_figures():
    assert [len(two_stage_system.problem(cars, "winter").demands) for cars in (162, 271, 407, 542)] == [
        162,
        271,
        407,
        542,
    ]
    ours, paper = rerun("two-stage", slice(25, None, 8), full=True)
    for day, metric in itertools.product(two_stage_system.DAYS, ["v_min_pu", "v_max_pu", "cost"]):
        key = f"{day}-542", "uncoordinated", metric
        assert ours[key] == pytest.approx(paper[key], abs=0.002)


def test_the_packaged_feeders_are_the_public_ones():
    example = load_site(Path(__file__).parents[3] / "examples" / "ieee33.yaml").network
    assert feeder("ieee33").buses == example.buses
    # OpenDSS's figures for the same model and taps.
    flow = solve(feeder("ieee34"))
    assert (flow.source_kw[0], flow.v_pu.min()) == pytest.approx((2047.058, 0.923096), rel=1e-4)
