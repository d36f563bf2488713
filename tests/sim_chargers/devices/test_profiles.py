import math

import pytest

from sim_chargers.devices.car import CarSpec
from sim_chargers.devices.charger import Charger, ChargerSpec
from sim_chargers.devices.profiles import Profile, Step

T0 = 1_767_614_400.0
DAY_S = 86_400


def flat(profile_id, connector, purpose, limit_a, **more):
    return Profile(profile_id, connector, purpose, "A", (Step(0, limit_a),), **more)


def charging(phase_count=3, **spec):
    charger = Charger(ChargerSpec("cp", **spec), T0)
    car = CarSpec("car", math.inf, capacity_kwh=1e6, soc=0.5, phase_count=phase_count, delay_s=0)
    for connector in charger.connectors:
        charger.plug(connector, car, T0)
    return charger


# The profiles in the order sent, and the current at some seconds after the start.
STACKS = {
    "tx beats a higher default": ([flat(1, 1, "tx", 20), flat(2, 0, "default", 8, stack_level=5)], {0: 20}),
    "a connector's default beats the station's": (
        [flat(1, 1, "default", 20), flat(2, 0, "default", 8, stack_level=5)],
        {0: 20},
    ),
    "the maximum caps": ([flat(1, 1, "tx", 20), flat(2, 0, "max", 12, duration_s=50)], {0: 12, 50: 20}),
    "a lower level shows when a higher ends": (
        [flat(1, 1, "tx", 20, stack_level=2, duration_s=100), flat(2, 1, "tx", 8)],
        {99: 20, 100: 8},
    ),
    "the same id replaces": ([flat(1, 1, "tx", 20), flat(1, 0, "default", 8)], {0: 8}),
    "the same purpose and level replace": (
        [flat(1, 1, "tx", 20), flat(2, 1, "tx", 8, duration_s=10)],
        {0: 8, 10: 32},
    ),
    "a later start": ([flat(1, 1, "tx", 8, start_s=T0 + 30)], {29: 32, 30: 8}),
    "validity": (
        [flat(1, 1, "tx", 8, valid_from_s=T0 + 30, valid_to_s=T0 + 70)],
        {29: 32, 30: 8, 69: 8, 70: 32},
    ),
    "daily": (
        [flat(1, 0, "default", 8, start_s=T0 - 3 * DAY_S + 100, duration_s=50, repeat_s=DAY_S)],
        {99: 32, 100: 8, 150: 32, DAY_S + 99: 32, DAY_S + 100: 8},
    ),
}


@pytest.mark.parametrize(("profiles", "expected"), STACKS.values(), ids=STACKS)
def test_which_profile_is_in_force(profiles, expected):
    charger = charging()
    assert all(charger.set_profile(profile, T0) for profile in profiles)
    for after_s, current_a in expected.items():
        charger.advance(T0 + after_s)
        assert charger.draw_a[0] == current_a, after_s


@pytest.mark.parametrize(
    ("unit", "step", "car_phases", "draw_a"),
    [
        ("W", Step(0, 6900), 3, (10, 10, 10)),
        ("W", Step(0, 6900), 1, (10, 0, 0)),
        ("W", Step(0, 6900, phase_count=1), 3, (30, 0, 0)),
        ("A", Step(0, (16, 10, 4)), 3, (16, 10, 0)),
        ("W", Step(0, setpoint=2300), 1, (10, 0, 0)),
        ("A", Step(0, setpoint=30), 3, (10, 10, 10)),
        ("A", Step(0, 8, setpoint=30), 3, (8, 8, 8)),
        ("W", Step(0, setpoint=-6900, discharge_limit=-3450), 3, (-5, -5, -5)),
        ("W", Step(0, setpoint=(-2300, 0, 4600)), 3, (-10, 0, 20)),
    ],
)
def test_a_step_in_amperes(unit, step, car_phases, draw_a):
    charger = charging(car_phases, discharge_kw=11)
    assert charger.set_profile(Profile(1, 1, "tx", unit, (step,)), T0)
    assert charger.draw_a == pytest.approx(draw_a)


def test_a_relative_profile_counts_from_the_start_of_the_transaction():
    charger = charging()
    charger.set_profile(Profile(1, 1, "tx", "A", (Step(0, 20), Step(100, 8))), T0 + 100)
    assert charger.draw_a[0] == 8


def test_a_default_is_for_each_connector_and_a_maximum_for_all_together():
    charger = charging(connectors=2)
    charger.set_profile(flat(1, 0, "default", 16), T0)
    assert charger.draw_a[0] == 32
    charger.set_profile(flat(2, 0, "max", 20), T0)
    assert [socket.draw_a[0] for socket in charger.connectors.values()] == [10, 10]


@pytest.mark.parametrize("profile", [flat(1, 0, "tx", 8), flat(1, 1, "max", 8), flat(1, 2, "default", 8)])
def test_a_profile_on_the_wrong_connector_is_rejected(profile):
    assert not charging().set_profile(profile, T0)
