"""Each term of the objective, on a problem small enough to work out on paper."""

from dataclasses import replace

import numpy as np
import pytest

from solver.grid import Bus
from solver.planning import plan
from solver.problem import Battery, Weights
from tests.solver.cases import assert_sound, car, hourly

FUSE = [Bus("main", max_a=32)]
LINE = [Bus("main", None, 0.3, 0.2)]
THREE = (0, 1, 2)


def smooth(*args, mode="cost", **more):
    """A car with no minimum, so that the optimum is that of the terms alone."""
    return replace(car(*args, mode=mode, **more), min_kw=0.0)


def other(*kw):
    return np.array(kw, complex)[:, None, None] * np.ones(3) / 3


def planned(buses, cars, price, weights=None, **more):
    problem = hourly(buses, cars, price, weights=Weights(**weights or {}), **more)
    result = plan(problem)
    assert_sound(problem, result)
    return result


@pytest.mark.parametrize(("weight", "slot"), [(1, 2), (0, 0)])
def test_energy_cost(weight, slot):
    result = planned(FUSE, [smooth("a", 5, 3)], [0.3, 0.2, 0.1], {"energy_cost": weight})
    assert result.p_kw[0] == pytest.approx(5 * np.eye(3)[slot])


@pytest.mark.parametrize(("export_price", "p_kw", "cost"), [(0.05, [2, 3], 0.55), (0.25, [5, 0], 1.0)])
def test_export_revenue_is_what_surplus_costs(export_price, p_kw, cost):
    tariff = {"extra_kva": other(0, -3), "export_price": np.full(2, export_price)}
    result = planned(FUSE, [smooth("a", 5, 2)], [0.2, 0.3], **tariff)
    assert (*result.p_kw[0], result.cost) == pytest.approx([*p_kw, cost], abs=1e-3)


@pytest.mark.parametrize(("paid_kw", "p_kw", "cost"), [(0, [3, 3], 0.9 + 30), (5, [1, 5], 0.7)])
def test_a_demand_charge_holds_the_peak_to_what_is_paid_for(paid_kw, p_kw, cost):
    result = planned(FUSE, [smooth("a", 6, 2)], [0.2, 0.1], demand_charge_per_kw=10, peak_kw=paid_kw)
    assert (*result.p_kw[0], result.cost) == pytest.approx([*p_kw, cost], abs=1e-3)


@pytest.mark.parametrize(("wear", "discharges"), [(None, True), (0.28, True), (0.29, False)])
def test_wear_must_be_paid_for(wear, discharges):
    # A kWh sells for 0.4, and costs 0.1 / 0.92^2 = 0.118 to put back.
    lender = smooth("a", 0, 3, discharge_kw=7.0, battery=Battery(20, 30))
    result = planned(FUSE, [lender], [0.4, 0.1, 0.1], {"wear_per_kwh": wear})
    assert result.p_kw[0, 0] == pytest.approx(-7 * discharges)


@pytest.mark.parametrize(("bonus", "p_kw"), [(0.05, [5, 0]), (0.15, [2, 3])])
def test_own_solar(bonus, p_kw):
    result = planned(
        FUSE, [smooth("a", 5, 2)], [0.2, 0.3], {"own_solar_per_kwh": bonus}, extra_kva=other(0, -3)
    )
    assert result.p_kw[0] == pytest.approx(p_kw, abs=1e-3)


@pytest.mark.parametrize(("need_kwh", "p_kw"), [(5, [0, 3, 2, 0]), (9, [0, 3, 4, 2])])
def test_solar_mode_takes_the_surplus_first_and_the_rest_at_the_best_price(need_kwh, p_kw):
    cars = [smooth("a", need_kwh, 4, mode="solar")]
    result = planned(FUSE, cars, [0.2, 0.3, 0.3, 0.1], extra_kva=other(1, -3, -4, 1))
    assert result.p_kw[0] == pytest.approx(p_kw, abs=1e-3)


@pytest.mark.parametrize(("per_kwh_h", "slot"), [(0.04, 2), (0.06, 0)])
def test_delay(per_kwh_h, slot):
    result = planned(FUSE, [smooth("a", 5, 3)], [0.2, 0.2, 0.1], {"delay_per_kwh_h": per_kwh_h})
    assert result.p_kw[0].argmax() == slot


def test_losses_spread_the_load():
    cars = [smooth("a", 16, 4, phases=THREE)]
    assert planned(LINE, cars, [0.2] * 4).p_kw[0] == pytest.approx([16, 0, 0, 0])
    assert planned(LINE, cars, [0.2] * 4, {"losses_per_kwh": 1}).p_kw[0] == pytest.approx([4] * 4, abs=0.3)


def test_flatness_fills_valleys():
    result = planned(FUSE, [smooth("a", 8, 3)], [0.2] * 3, {"flatness_per_h": 1}, extra_kva=other(5, 1, 4))
    assert result.p_kw[0] == pytest.approx([1, 5, 2], abs=0.1)


@pytest.mark.parametrize("buses", [FUSE, LINE], ids=["by current", "by voltage"])
def test_unbalance_moves_a_car_to_when_the_other_phases_are_loaded(buses):
    extra_kva = np.array([[[0, 0, 0]], [[0, 4, 4]]], complex)
    for weight, p_kw in ((0, [4, 0]), (10, [0, 4])):
        result = planned(
            buses, [smooth("a", 4, 2)], [0.2, 0.2], {"unbalance_per_h": weight}, extra_kva=extra_kva
        )
        assert result.p_kw[0] == pytest.approx(p_kw, abs=0.3)


def test_voltage_deviation_calls_for_reactive_power_within_the_limits():
    cars = [smooth("a", 3, 1, phases=THREE, reactive_kvar=8)]
    assert not planned(LINE, cars, [0.2]).q_kvar.any()
    # The drop goes with r p + x q.
    result = planned(LINE, cars, [0.2], {"voltage_deviation_per_h": 1})
    assert result.q_kvar[0, 0] == pytest.approx(-3 * 0.3 / 0.2, abs=0.3)


def test_priority_counts_for_as_many_kwh_as_its_weight():
    # Each kW to the van keeps 3 kW from the car on three phases.
    cars = [smooth("van", 7.36, 1, priority=1), smooth("car", 22.08, 1, phases=THREE)]
    for weight, short_kwh in ((4, [0, 22.08]), (2, [7.36, 0])):
        assert planned(FUSE, cars, [0.2], {"priority": weight}).shortfall_kwh == pytest.approx(
            short_kwh, abs=1e-3
        )


def test_fairness_shares_a_shortfall_in_proportion_to_need():
    cars = [smooth("a", 7.36, 2), smooth("b", 14.72, 2), smooth("c", 7.36, 2)]
    assert planned(FUSE, cars, [0.2, 0.2]).shortfall_kwh == pytest.approx([3.68, 7.36, 3.68], abs=0.01)
    assert planned(FUSE, cars, [0.2, 0.2], {"fairness": 0}).shortfall_kwh.min() == 0


@pytest.mark.parametrize(("weight", "on"), [(0, [1, 0, 1]), (100, [1, 1, 0])])
def test_switching_keeps_a_car_on_through_a_slightly_dearer_hour(weight, on):
    cars = [replace(car("a", 14.72, 3, mode="cost", present_kw=7.36), min_kw=7.36)]
    result = planned(FUSE, cars, [0.2, 0.201, 0.2], {"switching": weight})
    assert result.p_kw[0] == pytest.approx(7.36 * np.array(on))


def test_a_negative_price_earns_nothing_beyond_the_need():
    result = planned(FUSE, [car("a", 3, 3, mode="cost")], [-0.1, -0.3, -0.2])
    assert result.p_kw[0] == pytest.approx([0, 3, 0])


def test_room_is_kept_for_a_car_to_come_but_never_at_the_cost_of_one_that_is_there():
    coming = (smooth("later", 7.36, 2, from_h=1),)
    for need_kwh, expected, p_kw in (
        (7.36, (), [0, 7.36]),
        (7.36, coming, [7.36, 0]),
        (12, coming, [7.36, 4.64]),
    ):
        result = planned(FUSE, [car("a", need_kwh, 2, mode="cost")], [0.3, 0.1], expected=expected)
        assert result.ids == ("a",)
        assert result.p_kw[0] == pytest.approx(p_kw, abs=1e-3)


@pytest.mark.parametrize("weights", [{"losses_per_kwh": -1}, {"priority": 0.5}, {"fairness": np.nan}])
def test_a_bad_weight_is_refused(weights):
    with pytest.raises(ValueError, match=next(iter(weights))):
        planned(FUSE, [car("a", 1, 1)], [1], weights)
