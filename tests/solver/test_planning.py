from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from solver.grid import Bus, Limits
from solver.horizon import rolling_edges
from solver.planning import plan
from solver.problem import Battery, Cabinet
from tests.solver.cases import HOUR, assert_sound, car, depot, hourly, hours, loading, street

ALGORITHMS = ("ga", "llf", "edf", "fcfs")
FUSE = [Bus("main", max_a=32)]
THREE = (0, 1, 2)
V2G = {"discharge_kw": 7.0, "battery": Battery(spare_kwh=20, room_kwh=30)}


def sound_plan(problem, *args, **options):
    result = plan(problem, *args, **options)
    assert_sound(problem, result)
    return result


@pytest.mark.parametrize("seed", range(20))
def test_every_algorithm_is_sound_on_a_weak_street(seed):
    problem = street(seed)
    previous = None
    for algorithm in reversed(ALGORITHMS):
        previous = sound_plan(problem, algorithm, previous)
        assert previous.p_kw.any()


@pytest.mark.parametrize("seed", range(40))
def test_plans_are_sound_with_solar_and_chargers_that_are_only_on_or_off(seed):
    rng, problem = np.random.default_rng(seed), street(seed)
    cars = tuple(
        replace(
            c, min_kw=rng.choice([0, c.min_kw, c.max_kw]), energy_kwh=c.energy_kwh * rng.choice([0.01, 1])
        )
        for c in problem.demands[:8]
    )
    problem = replace(problem, demands=cars, extra_kva=problem.extra_kva * rng.choice([-4, 2]))
    sound_plan(problem, effort=0.2)


def test_a_plan_that_is_kept_holds_on_to_no_other_members_powers():
    result = plan(depot(3, 12))
    assert [powers.base for powers in (result.p_kw, result.q_kvar)] == [None, None]


def test_a_seed_repeats():
    first, second = (plan(depot(3, 12), seed=5) for _ in range(2))
    assert np.array_equal(first.p_kw, second.p_kw)


@pytest.mark.parametrize("polls", [0, 1, 3, 10])
def test_there_is_a_sound_plan_whenever_it_is_stopped(polls):
    polled = count()
    assert sound_plan(street(4), stop=lambda: next(polled) >= polls).p_kw.any()
    assert next(polled) > polls


def test_modes_differ_as_they_should():
    price = [0.3, 0.4, 0.35, 0.2, 0.1, 0.05, 0.1, 0.2]
    finish, peak, bill = {}, {}, {}
    for mode in ("online", "overnight", "cost"):
        cars = [car(f"car{i}", 12, 8, phases=(i % 3,), mode=mode) for i in range(4)]
        result = sound_plan(hourly([Bus("main", max_a=40)], cars, price))
        assert not result.shortfall_kwh.any()
        total_kw = result.p_kw.sum(axis=0)
        finish[mode], peak[mode], bill[mode] = np.flatnonzero(total_kw)[-1], total_kw.max(), result.cost
    assert finish["online"] < min(finish["overnight"], finish["cost"])
    assert peak["overnight"] == pytest.approx(48 / 8, rel=0.01)
    assert peak["overnight"] < min(peak["online"], peak["cost"])
    assert bill["cost"] < min(bill["online"], bill["overnight"])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_overnight_fills_the_valley_under_the_peak_of_other_load(algorithm):
    other_kva = np.array([12, 9, 3, 1, 2, 8], complex)[:, None, None] * np.ones(3) / 3
    problem = hourly(FUSE, [car("a", 12, 6, mode="overnight")], [1] * 6, extra_kva=other_kva)
    assert sound_plan(problem, algorithm).p_kw[0] == pytest.approx([0, 0, 3, 5, 4, 0], abs=0.05)


def test_overnight_is_as_early_as_its_cap_allows():
    cars = [car("soon", 8, 2, mode="overnight"), car("late", 8, 8, mode="overnight")]
    total_kw = sound_plan(hourly(FUSE, cars, [1] * 8)).p_kw.sum(axis=0)
    assert total_kw == pytest.approx([4, 4, 4, 4, 0, 0, 0, 0], abs=0.02)


def test_partial_overnight_charges_only_priority_cars_at_once():
    cars = [
        car("van", 7.36, 5, mode="partial-overnight", priority=1),
        car("rest", 8, 5, phases=(1,), mode="partial-overnight"),
    ]
    result = sound_plan(hourly(FUSE, cars, [1] * 5))
    assert result.p_kw == pytest.approx(np.array([[7.36, 0, 0, 0, 0], [0, 2, 2, 2, 2]]), abs=0.02)


def test_equal_prices_are_taken_early():
    result = sound_plan(hourly(FUSE, [car("a", 7, 4, mode="cost")], [0.3, 0.1, 0.1, 0.1]))
    assert result.p_kw[0] == pytest.approx([0, 7, 0, 0])
    assert (result.cost, result.reference_cost) == pytest.approx((0.7, 0.7))


@pytest.mark.parametrize(("algorithm", "first"), [("ga", 2), ("llf", 2), ("edf", 1), ("fcfs", 0)])
def test_who_is_served_first(algorithm, first):
    cars = [car("early", 7.36, 9, from_h=-1), car("leaving", 7.36, 6), car("empty", 4 * 7.36, 8)]
    assert sound_plan(hourly(FUSE, cars, [1] * 9), algorithm).p_kw[:, 0].argmax() == first


@pytest.mark.parametrize("mode", ["online", "overnight", "cost"])
def test_a_car_that_is_charging_is_not_swapped_for_its_equal(mode):
    cars = [car("waiting", 14.8, 4.1, mode=mode), car("running", 14.72, 4.1, mode=mode, present_kw=7.36)]
    assert sound_plan(hourly(FUSE, cars, [1] * 5)).p_kw[:, 0].argmax() == 1


def test_rolling_use_fills_every_car_with_few_switches():
    rng = np.random.default_rng(0)
    cars = [
        car(f"car{i}", rng.uniform(4, 14), i / 2 + rng.uniform(4, 12), from_h=i / 2, phases=(i % 2,))
        for i in range(12)
    ]
    site, previous, switches = hourly(FUSE, [], [1]), None, 0
    for now_s in np.arange(0, 18 * HOUR, 300):
        here = [i for i, c in enumerate(cars) if c.arrival_s <= now_s < c.departure_s and c.energy_kwh > 0]
        edges_s = rolling_edges(now_s, max((cars[i].departure_s for i in here), default=0), 300)
        demands = tuple(cars[i] for i in here)
        problem = replace(site, edges_s=edges_s, demands=demands, price=np.ones(len(edges_s) - 1))
        previous = plan(problem, previous=previous)
        for d, i in enumerate(here):
            kw = previous.p_kw[d, 0]
            switches += (kw > 0) != (cars[i].present_kw > 0)
            left_kwh = cars[i].energy_kwh - kw * hours(problem)[d, 0]
            cars[i] = replace(cars[i], energy_kwh=round(left_kwh, 6), present_kw=kw)
    assert max(c.energy_kwh for c in cars) <= 0
    assert switches <= 3 * len(cars)


def test_priority_is_served_first_in_a_shortfall_and_the_limit_is_named():
    result = sound_plan(hourly(FUSE, [car("a", 10, 2), car("van", 10, 2, priority=1)], [1, 1]))
    assert result.shortfall_kwh == pytest.approx([20 - 2 * 7.36, 0])
    assert result.causes == {"a": "the 32 A limit of main on L1"}


def test_a_short_stay_and_a_cabinet_are_named():
    cars = [car("brief", 10, 1), car("boxed", 10, 2, phases=(1,))]
    result = sound_plan(hourly(FUSE, cars, [1, 1], cabinets=(Cabinet("wall", ("boxed",), 3),)))
    assert result.causes == {
        "brief": "too short a stay at its 7.4 kW",
        "boxed": "the 3 kW limit of cabinet wall",
    }


def test_other_load_over_a_limit_stops_only_the_cars_on_that_phase():
    buses = [Bus("main", None, 0.03, 0.01, max_a=32, load_kw=(9, 0, 0))]
    result = sound_plan(hourly(buses, [car("a", 5, 2), car("b", 5, 2, phases=(1,))], [1, 1]))
    assert result.shortfall_kwh == pytest.approx([5, 0])
    assert result.causes == {"a": "the 32 A limit of main on L1, which other load alone breaks"}


def test_a_collapsed_grid_gets_no_charging():
    result = plan(hourly([Bus("main", None, 1.0, 0.1, load_kw=(90, 90, 90))], [car("a", 5, 2)], [1, 1]))
    assert not result.p_kw.any()
    assert "voltage floor" in result.causes["a"]


def test_cars_on_other_phases_make_room_under_an_imbalance_limit():
    cars = [car(f"car{phase}", 7.36, 1, phases=(phase,)) for phase in THREE]
    assert not sound_plan(hourly([Bus("main", max_imbalance_a=10)], cars, [1])).shortfall_kwh.any()


def test_reactive_power_comes_before_curtailing():
    weak, limits = [Bus("main", None, 1.0, 0.8)], Limits(v_min_pu=0.95)
    plain = car("a", 20, 4, phases=THREE, max_a=16)
    without, able = (
        sound_plan(hourly(weak, [c], [1] * 4, limits)) for c in (plain, replace(plain, reactive_kvar=5))
    )
    assert able.p_kw[0, 0] > 1.25 * without.p_kw[0, 0]
    assert able.q_kvar[0, 0] < 0
    assert not able.q_kvar[0, 2:].any()


@pytest.mark.parametrize("mode", ["online", "cost"])
def test_curtailing_comes_before_discharging(mode):
    cars = [car("lender", 0, 8, mode=mode, **V2G), car("a", 14, 8, max_a=63)]
    assert sound_plan(hourly(FUSE, cars, [0.2] * 8)).p_kw.min() == 0


def test_discharge_saves_a_neighbour_from_falling_short():
    result = sound_plan(hourly(FUSE, [car("lender", 0, 4, **V2G), car("a", 10, 1, max_a=63)], [1] * 4))
    assert result.p_kw[:, 0] == pytest.approx([7.36 - 10, 10])


@pytest.mark.parametrize(("high", "discharges"), [(0.16, False), (0.4, True)])
def test_discharge_for_money_must_pay_for_losses_and_wear(high, discharges):
    result = sound_plan(hourly(FUSE, [car("a", 2, 3, mode="cost", **V2G)], [high, 0.1, 0.1]))
    assert (result.p_kw[0, 0] < 0) == discharges


@pytest.mark.parametrize(("need_kwh", "relieved"), [(2, True), (14.7, False)])
def test_discharge_relieves_an_overload_but_not_at_the_cost_of_the_target(need_kwh, relieved):
    other_kva = np.zeros((3, 1, 3), complex)
    other_kva[0, 0, 0] = 10
    problem = hourly(FUSE, [car("a", need_kwh, 3, **V2G)], [1] * 3, extra_kva=other_kva)
    result = sound_plan(problem)
    assert not result.shortfall_kwh.any()
    assert (loading(problem, result.p_kw, result.q_kvar).max() < 1 + 1e-6) == relieved


@pytest.mark.parametrize("mode", ["online", "overnight", "cost"])
@pytest.mark.parametrize("algorithm", ["ga", "llf"])
def test_odd_cars_and_a_site_without_limits(mode, algorithm):
    cars = [
        car("full", 0, 2),
        car("gone", 3, -1, from_h=-2),
        car("sip", 0.01, 2),
        car("too weak", 3, 2, max_a=5),
        replace(car("on or off", 9, 2), min_kw=7.36),
        replace(car("no floor", 1, 2), min_kw=0.0),
    ]
    result = sound_plan(hourly([Bus("main")], [replace(c, mode=mode) for c in cars], [0, -0.1]), algorithm)
    assert set(result.causes) == {"gone", "too weak"}


def test_no_cars_give_an_empty_plan():
    assert plan(hourly(FUSE, [], [1, 1])).p_kw.shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": np.array([np.nan])}, "price"),
        ({"edges_s": np.array([5.0, 5.0])}, "edges_s"),
        ({"demands": (car("a", 1, 1, bus="shed"),)}, "unknown bus 'shed'"),
        ({"demands": (car("a", 1, 1), car("a", 1, 1))}, "distinct"),
    ],
)
def test_a_malformed_problem_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        plan(replace(hourly(FUSE, [car("a", 1, 1)], [1]), **change))


def test_an_unknown_algorithm_is_refused():
    with pytest.raises(ValueError, match="choose from ga, llf"):
        plan(depot(0, 2), "magic")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_car_stays_under_its_caps_and_charges_before_they_stop_it(algorithm):
    capped = car("capped", 10, 4, mode="cost", caps_kw=((0, 3.0), (HOUR, np.inf), (2 * HOUR, 0.0)))
    result = sound_plan(hourly(FUSE, [capped], [0.5, 0.4, 0.1, 0.1]), algorithm)
    assert (result.p_kw[0] <= np.array([3, 7.36, 0, 0]) + 1e-6).all()
    assert result.shortfall_kwh[0] == pytest.approx(0, abs=0.01)


def test_a_cap_is_named_as_the_cause_of_a_shortfall():
    result = sound_plan(hourly(FUSE, [car("capped", 10, 2, caps_kw=((0, 3.0),))], [0.1, 0.1]))
    assert result.shortfall_kwh[0] == pytest.approx(4, abs=0.01)
    assert "cap on its charger" in result.causes["capped"]
