"""The sequence stage alone: how far each connector may go towards its target now."""

import pytest

from controller.core.allocate.allocation import Allocation
from controller.core.leases import Setpoint
from controller.core.sequence.moves import sequence
from controller.core.sequence.shedding import cuts_a
from tests.controller.core.estimates import car, estimate

REACTIVE = [[0.002], [0.002], [0.001], [-0.001]]  # two cars, and what the second absorbs and supplies


def moves(site, *targets):
    setpoints = [
        Setpoint(*each, 3) if isinstance(each, tuple) else Setpoint(each, 0.0, 3) for each in targets
    ]
    load = site.drawn_under(setpoints) @ site.per_a
    found = sequence(site, Allocation(dict(enumerate(setpoints)), tuple(range(len(targets))), load))
    return list(found.by_id.values())


def limits_a(site, *targets):
    return [move.setpoint.current_a for move in moves(site, *targets)]


@pytest.mark.parametrize(
    ("reserved_a", "expected_a"), [(24, [12, 0]), (19, [12, 0]), (16, [12, 8]), (12, [12, 12])]
)
def test_a_car_rises_only_into_what_another_has_been_seen_to_leave(reserved_a, expected_a):
    site = estimate([car(12, reserved_range_a=(12, reserved_a)), car()], 24, margin=0)
    assert limits_a(site, 12, 12) == expected_a


def test_only_the_cuts_that_an_overload_needs_are_urgent():
    cut = moves(estimate([car(20), car(12)], 26), 14, 11.5)
    assert [(move.setpoint.current_a, move.urgent) for move in cut] == [(14, True), (11.5, False)]


def test_help_is_withdrawn_only_as_those_who_lean_on_it_come_down():
    def supplied_a(first):
        site = estimate([first, car(0, reactive_a=-20)], 0.04, REACTIVE, margin=0.005)
        return -moves(site, 20, 0)[1].setpoint.reactive_a

    assert supplied_a(car(30)) > 16  # a part of the margin lets it begin
    assert supplied_a(car(20)) == 0


def test_a_car_does_not_lean_on_help_that_has_yet_to_be_measured():
    asked = car(0, reactive_a=-20, reactive_range_a=(-20, 0), drawn_reactive_a=0)
    assert limits_a(estimate([car(20), asked], 0.04, REACTIVE, margin=0), 30, (0, -20))[0] == 20


def test_an_overload_is_cleared_even_if_the_help_that_was_meant_for_it_must_wait():
    # Absorbing would lift the first phase, but the second has no room for it until its car is seen lower.
    per_a = [[0.002, 0], [0, 0.002], [-0.001, 0.001], [0.001, -0.001]]
    second = car(15, reactive_max_a=20, reserved_range_a=(15, 21), moving=True)
    first, _ = moves(estimate([car(25), second], [0.04, 0.04], per_a, margin=0.005), 25, (15, 10))
    assert first.urgent
    assert 20 <= first.setpoint.current_a <= 20.7


def test_an_overloaded_fuse_is_not_relieved_by_taking_away_what_holds_the_voltage():
    per_a = [[0.002, 1], [0.002, 1], [0.001, 0.5], [-0.001, 0.5]]
    site = estimate([car(30), car(0, reactive_a=-20)], [0.04, 32], per_a, margin=[0.005, 1])
    first, second = moves(site, 20, 0)
    assert first.urgent
    assert second.setpoint.reactive_a < -16


def test_a_cut_that_lowers_another_phase_takes_the_cars_on_that_down_with_it():
    site = estimate([car(30), car(20)], [0.03, 0.025], [[0.002, -0.0005], [-0.0005, 0.002]], margin=0)
    first, second = moves(site, 19, 17)
    assert first.urgent
    assert second.urgent
    assert second.setpoint.current_a <= 17.5


def test_near_a_voltage_limit_a_rise_leaves_room_for_the_doubt():
    site = estimate([car(10)], 0.05, [[0.002]], margin=0, doubt=0.5)
    assert limits_a(site, 25) == [20]


@pytest.mark.parametrize(
    ("excess_a", "expected_a"), [(4, [12]), (14, [6, 12]), (20, [6, 6]), (24, [0, 8]), (30, [0, 0])]
)
def test_shedding_stops_a_car_only_if_lowering_all_would_not_do(excess_a, expected_a):
    cars = estimate([car(16), car(16)], 0).connectors
    cuts = cuts_a(cars, lambda _: [1.0], [excess_a])
    assert [(c.id, limit_a) for c, limit_a in cuts] == list(enumerate(expected_a))


def test_shedding_sends_its_stops_before_the_trims_that_free_little():
    cars = estimate([car(6.5)] * 100, 0).connectors
    limits_a = [limit_a for _, limit_a in cuts_a(cars, lambda _: [1.0], [110.0])]
    assert limits_a == [0] * 10 + [6] * 90


def test_shedding_spares_the_cars_that_do_not_load_what_is_over():
    cars = estimate([car(16)] * 3, 0).connectors
    cuts = cuts_a(cars, lambda c: [c.id == 1, c.id == 2], [12.0, 4.0])
    assert [(c.id, limit_a) for c, limit_a in cuts] == [(1, 0), (2, 12)]
