"""Each paper's own rules, seen in its drafts before repair."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from solver.algorithms.published import arias, dogan, dogan_heuristics, hajforoosh, two_stage, yang
from solver.algorithms.published.arias_cost import OperatingCost
from solver.algorithms.published.arias_schedule import Schedule
from solver.algorithms.published.probe import GridProbe
from solver.algorithms.published.yang_model import Model
from solver.elements import Load, Transformer
from solver.grid import Bus
from solver.model.fleet import Fleet
from solver.planning import plan
from solver.problem import Battery, Demand
from solver.search.context import Search
from tests.solver.cases import HOUR, hourly


def on_off(name, hours, until_h, bus="main", **more):
    return Demand(name, bus, (0, 1, 2), 0, until_h * HOUR, 4.0 * hours, 4.0, 4.0, **more)


def with_load(problem, load_kw, bus=0):
    extra_kva = np.zeros((len(load_kw), len(problem.grid.buses), 3), complex)
    extra_kva[:, bus] = np.array(load_kw)[:, None] / 3
    return replace(problem, extra_kva=extra_kva)


def search(problem, effort=1.0):
    return Search(Fleet(problem), None, 0, lambda: False, effort)


def test_a_probe_follows_a_cap_that_changes_by_slot():
    problem = replace(hourly([Bus("main")], [on_off("a", 1, 2)], [0, 0]), cap_kw=np.array([2.0, 5.0]))
    probe, p_kw = GridProbe(Fleet(problem)), np.full((2, 1), 4.0)
    assert probe.excess(probe.slots, probe.flow(probe.slots, p_kw), p_kw).ravel() == pytest.approx([1, 0])


@pytest.mark.parametrize(("mode", "cars_on"), [("online", [0, 2, 4, 0, 0]), ("overnight", [0, 0, 2, 2, 2])])
def test_hajforoosh_stays_under_the_no_car_peak_or_the_lowest_flat_cap(mode, cars_on):
    cars = [on_off(str(i), 1, 5, mode=mode) for i in range(6)]
    problem = with_load(hourly([Bus("main")], cars, [0.1] * 5), [30, 21, 12, 12, 12])
    assert (hajforoosh.schedule(search(problem)).p_kw > 0).sum(axis=0).tolist() == cars_on


def test_hajforoosh_charges_only_priority_cars_at_once_in_partial_overnight():
    cars = [on_off(str(i), 1, 4, mode="partial-overnight", priority=int(i == 2)) for i in range(3)]
    problem = with_load(hourly([Bus("main")], cars, [0.1] * 4), [25, 30, 12, 12])
    assert hajforoosh.schedule(search(problem)).p_kw[:, :2].tolist() == [[0, 0], [0, 0], [4, 0]]


@pytest.mark.parametrize("method", [dogan.ga, dogan.pso, dogan.de, dogan.abc], ids=["ga", "pso", "de", "abc"])
@pytest.mark.parametrize(
    ("load_kw", "first_kw"), [(5, [4, 4, 4]), (11, [4, 0, 4]), (15, [4, 0, 0]), (19, [4, -4, 0])]
)
def test_dogan_delays_first_and_never_a_car_that_has_no_time(method, load_kw, first_kw):
    lender = on_off("lender", 1, 4, discharge_kw=4, battery=Battery(20, 4, 1.0))
    cars = [on_off("late", 1, 1), lender, on_off("other", 1, 4)]
    problem = with_load(hourly([Bus("main", max_kw=20)], cars, [0] * 4), [load_kw, 0, 0, 0])
    p_kw = method(search(problem, 0.3)).p_kw
    assert p_kw[0, 0] == 4
    assert sorted(p_kw[:, 0]) == sorted(first_kw)
    assert p_kw.sum(axis=1).tolist() == [4, 4, 4]


@pytest.mark.parametrize("name", ["genetic", "particle_swarm", "differential", "bee_colony"])
def test_each_heuristic_finds_the_bottom_of_a_bowl(name):
    def cost(genes):
        return ((genes - 0.3) ** 2).sum(axis=1)

    rng = np.random.default_rng(0)
    steps = list(itertools.islice(getattr(dogan_heuristics, name)(cost, rng.random((20, 6)), rng), 101))
    values = [value for _, value in steps]
    assert values == sorted(values, reverse=True)
    # As many random draws get no nearer than about 0.03.
    assert cost(steps[-1][0][None])[0] == values[-1] < 0.005


def weak_line(**more):
    buses = [Bus("main", **more), Bus("near", "main", 0.5), Bus("far", "near", 2.0)]
    cars = [
        on_off(bus + name, 2, 4, bus, mode="cost") for bus, name in (("near", ""), ("far", "1"), ("far", "2"))
    ]
    return hourly(buses, cars, [0.08, 0.03, 0.02, 0.05])


@pytest.mark.parametrize("method", [arias.tabu, arias.grasp, arias.hybrid])
def test_arias_finds_the_best_of_all_schedules(method):
    problem = weak_line()
    cost = OperatingCost(Fleet(problem))
    rows = sorted(set(itertools.permutations([4.0, 4, 0, 0])))
    values = [cost.total(np.arange(4), np.array(p_kw).T).sum() for p_kw in itertools.product(rows, repeat=3)]
    draft = method(search(problem), moves=60)
    assert cost.total(np.arange(4), draft.p_kw.T).sum() == pytest.approx(min(values))
    assert draft.p_kw[1:].sum(axis=0).tolist() == [4, 4, 4, 4]


def test_a_move_gains_what_its_table_says():
    fleet = Fleet(weak_line())
    schedule = Schedule(OperatingCost(fleet), arias.uncoordinated(fleet))
    before, move = schedule.value, schedule.best_move()
    schedule.make(move)
    assert before - schedule.value == pytest.approx(move.gain)
    assert move.gain > 100


def test_arias_advises_a_generator_to_run_when_it_is_the_cheaper():
    problem = weak_line(loads=(Load(-10 + 0j), Load(-3 + 0j, profile="sun")))
    advice = plan(problem, "arias-hybrid", effort=0.05).advice
    assert advice.generation_kw["main"] == pytest.approx([10, 0, 0, 10])


def behind_a_tap_changer():
    changer = Transformer(tap_step_pct=2.5, tap_range=(-2, 2))
    buses = [Bus("source"), Bus("main", "source", 0.2, transformer=changer)]
    cars = [replace(on_off("a", 2, 4, discharge_kw=4, battery=Battery(2, 8, 0.9)), min_kw=0)]
    return with_load(hourly(buses, cars, [0.1] * 4), [20, 10, 10, 20], bus=1)


@pytest.mark.parametrize("name", ["yang-pso", "yang-ipso"])
def test_yang_fills_the_valley_and_advises_whole_taps(name):
    result = plan(behind_a_tap_changer(), name, effort=0.1)
    assert result.p_kw[0] == pytest.approx([0, 4, 4, 0], abs=0.1)
    assert result.advice.taps["main"].tolist() == [0, 0, 0, 0]


def test_yang_raises_a_tap_that_the_voltage_needs():
    problem = with_load(behind_a_tap_changer(), [68, 68, 68, 68], bus=1)
    problem = replace(problem, demands=(replace(problem.demands[0], energy_kwh=24, max_kw=6),))
    assert yang.improved(search(problem, 0.1)).progress[0][-1] < 1
    assert Model(Fleet(problem)).judge(np.array([[[6.0] * 4, [0] * 4]]))[1].all()


def test_any_particle_is_a_plan_that_the_battery_can_follow():
    model = Model(Fleet(behind_a_tap_changer()))
    p_kw = model.decode(np.random.default_rng(0).uniform(model.low, model.high, (200, 2, 4)))[0][:, 0]
    stored_kwh = np.where(p_kw > 0, 0.9 * p_kw, p_kw / 0.9).cumsum(axis=1)
    assert stored_kwh.min() == pytest.approx(-2)
    assert stored_kwh[:, -1] == pytest.approx(0.9 * 8)
    assert np.abs(p_kw).max() <= 4 + 1e-9


@pytest.mark.parametrize(
    ("method", "discharges", "reactive"),
    [
        (two_stage.PROPOSED, True, True),
        (two_stage.RIVAL_1, True, False),
        (two_stage.RIVAL_2, True, False),
        (two_stage.RIVAL_3, False, True),
    ],
)
def test_two_stage_methods_use_only_their_own_means(method, discharges, reactive):
    abilities = {"discharge_kw": 4, "reactive_kvar": 4, "max_kva": 6, "battery": Battery(10, 4)}
    cars = [replace(on_off("a", 1, 4, "far", **abilities), min_kw=0)]
    problem = hourly([Bus("main"), Bus("far", "main", 0.4, 0.4)], cars, [0.5, 0.1, 0.1, 0.1])
    run = search(with_load(problem, [20, 10, 10, 10], bus=1), 0.4)
    draft = two_stage.schedule(method, run)
    assert (draft.p_kw[0, 0] < -1) == discharges
    assert not run.fleet.shortfall_kwh(draft.p_kw).any()
    assert draft.q_kvar == pytest.approx(-0.58 * np.abs(draft.p_kw) * reactive, abs=0.02)
