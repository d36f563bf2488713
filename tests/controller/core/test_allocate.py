"""The allocate stage alone: who is on, and at what current."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import optimize

from controller.core.allocate.allocation import Allocation, allocate
from controller.core.estimate.values import TURN_S, EvState
from controller.core.grid.room import Room
from controller.core.leases import Setpoint
from tests.controller.core.estimates import NOW_S, car, estimate, hungry


def targets(site):
    before = Allocation({c.id: c.setpoint for c in site.connectors})
    return list(allocate(site, None, before, None).targets.values())


def limits_a(site):
    return [target.current_a for target in targets(site)]


@pytest.mark.parametrize(
    ("cars", "room_a", "expected_a"),
    [
        ([car(), car(), car()], 30, [10, 10, 10]),
        ([car(), car(), car(8, ev_max_a=8)], 30, [11, 11, 8]),
        ([car(16), car(16)], 12.5, [6.3, 6.2]),
        ([car(16), car(16)], 11.8, [6, 6]),
        ([car(16), car()], 11.8, [11.8, 0]),
        ([car(10), car(10.4)], 20.3, [10, 10.4]),
        ([car(12, TURN_S - 1), car(0, TURN_S - 1)], 11, [11, 0]),
        ([car(11, TURN_S), car(0, TURN_S)], 11, [0, 11]),
        ([car(11, 300), car(0, math.inf)], 11, [0, 11]),
        ([car(16), car(0, state=EvState.FULL)], 20, [20, 0]),
        ([car(16), car(16, responsive=False)], 25, [9, 16]),
        ([car(16), car(6, stuck_a=16)], 25, [9, 6]),
        ([car(16), car(16, stuck_a=16)], 25, [9, 6]),
    ],
    ids=[
        "alike",
        "own-maximum",
        "lower-before-stopping",
        "running-within-the-tolerance",
        "not-starting-within-it",
        "not-worth-a-change",
        "in-its-turn",
        "after-its-turn",
        "new-car",
        "full-car",
        "silent-charger",
        "disobedient-car",
        "asked-again-though-its-limit-has-risen-to-meet-it",
    ],
)
def test_sharing_one_fuse(cars, room_a, expected_a):
    assert limits_a(estimate(cars, room_a)) == expected_a


def test_a_car_that_holds_back_keeps_its_spare_room_but_is_offered_no_more():
    assert limits_a(estimate([car(12, ev_max_a=8), car(6, ev_max_a=8)], 60)) == [12, 8]


def test_a_need_with_no_time_to_spare_comes_before_a_share():
    pressed = hungry(informed=True, charging_s=36_000.0)
    assert limits_a(estimate([car(16), car(16)], 34, demands=[hungry(), pressed])) == [0, 32]


def test_reactive_current_comes_before_curtailing_and_fits_the_inverter():
    # An ampere sags the line by 0.002 pu, and one that is supplied lifts it by 0.001.
    def target(room_pu):
        site = estimate([car(20, reactive_max_a=20)], room_pu, [[0.002], [0.001], [-0.001]], margin=0.005)
        return targets(site)[0]

    assert target(0.07)[:2] == (32, 0)
    current_a, reactive_a, _ = target(0.04)
    assert 0.002 * current_a + 0.001 * reactive_a == pytest.approx(0.04, abs=2e-4)
    assert 31.5 < math.hypot(current_a, reactive_a) <= 32.05


def test_spare_room_does_not_displace_reactive_current_that_another_car_leans_on():
    site = estimate(
        [car(20, reactive_max_a=20), car(10)], 0.01, [[0], [0.002], [0.001], [-0.001]], margin=0.005
    )
    current_a, reactive_a, _ = targets(site)[0]
    assert reactive_a < -5
    assert math.hypot(current_a, reactive_a) <= 32.05


def test_help_goes_to_a_limit_that_a_disobedient_car_breaks_before_it_makes_room_for_others():
    cars, per_a = [car(6, stuck_a=30), car(8, reactive_max_a=20)], [[0.002], [0.002], [0.001], [-0.001]]
    stuck, other = targets(estimate(cars, 0.045, per_a, margin=0.005))
    sag_pu = 0.002 * (max(stuck.current_a, 30) + other.current_a) + 0.001 * other.reactive_a
    assert sag_pu == pytest.approx(0.045)


@pytest.mark.parametrize(("waited_s", "expected_a"), [(10, [15, 15]), (60, [13, 13])])
def test_others_make_room_for_a_lasting_doubt_that_keeps_a_new_car_from_starting(waited_s, expected_a):
    site = estimate([car(15), car(0, math.inf)], 30, demands=[hungry(), hungry(started_s=NOW_S - waited_s)])
    before = Allocation(dict.fromkeys((0, 1), Setpoint(15, 0, 3)))
    found = allocate(dataclasses.replace(site, unsure=np.array([4.0])), None, before, None)
    assert [target.current_a for target in found.targets.values()] == expected_a


def test_a_car_on_another_phase_helps_only_by_what_it_is_seen_to_draw():
    per_a = [[0.002, -0.001], [-0.001, 0.002]]
    first_a, second_a = limits_a(estimate([car(10), car(10)], [0.03, 0.03], per_a, margin=0.005))
    assert (first_a, second_a) == pytest.approx((20, 20), abs=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_shares_leave_no_room_that_anyone_could_use(seed):
    chance = np.random.default_rng(seed)
    cars, constraints = chance.integers(1, 12), chance.choice((2, 60))
    harm = chance.random((cars, constraints)) * (chance.random((cars, constraints)) < 0.5)
    left, most_a = chance.uniform(0, 40, constraints), chance.uniform(6, 32, cars)
    room = Room(harm, left, np.zeros(cars))
    room.share(np.arange(cars), most_a, chance.uniform(0.25, 4, cars))
    assert (room.given_a @ harm <= left + 1e-6).all()
    more = optimize.linprog(
        -np.ones(cars), harm.T, left + 1e-7, bounds=np.column_stack([room.given_a, most_a])
    )
    assert -more.fun == pytest.approx(room.given_a.sum(), abs=1e-3)
