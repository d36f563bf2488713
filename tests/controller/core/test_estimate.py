"""The estimate stage's parts, each alone."""

import math

import pytest

from controller.core.estimate.charger_load import Explanation
from controller.core.estimate.draw import Draw
from controller.core.estimate.lease_book import LeaseBook
from controller.core.estimate.other_load import CYCLE_HOLD_S, OtherLoadEstimator
from controller.core.estimate.values import Bias
from controller.core.leases import Lease, Setpoint

NO_CHARGING = Explanation(0, 0, 0, 0, 0)


def see(other, value, now_s, chargers=NO_CHARGING, heard_s=None):
    other.observe(value, chargers, now_s if heard_s is None else heard_s, now_s)
    other.expires_s = now_s + 30
    return pytest.approx(other.most, abs=0.03)


@pytest.mark.parametrize(("value", "other_a"), [(18, 6), (21, 6), (24, 6), (27, 9)])
def test_other_load_moves_no_more_than_it_must_to_agree_with_the_meter(value, other_a):
    other = OtherLoadEstimator(40, 1)
    see(other, 18, 0, Explanation(12, 12, 12, 0, 12))
    assert see(other, value, 10, Explanation(12, 18, 12, 6, 12)) == other_a


@pytest.mark.parametrize(("value", "other_a"), [(45, 15), (54, 30)])
def test_over_the_limit_a_cut_under_way_is_counted_on_only_if_nothing_else_has_risen(value, other_a):
    other = OtherLoadEstimator(40, 1)
    see(other, 45, 0, Explanation(30, 30, 30, 0, 30))
    assert see(other, value, 10, Explanation(24, 30, 30, 0, 24)) == other_a


def test_other_load_rises_at_once_and_falls_on_the_second_sample():
    other = OtherLoadEstimator(40, 1)
    assert [see(other, value, 10 * i) for i, value in enumerate((6, 15, 6, 6))] == [6, 15, 15, 6]


def test_a_fall_waits_for_the_drawing_cars_to_report():
    other = OtherLoadEstimator(40, 1)
    see(other, 15, 0)
    assert [see(other, 6, now_s, heard_s=5) for now_s in (10, 20, 30)] == [15] * 3
    assert see(other, 6, 40, heard_s=35) == 6


def test_load_that_cycles_is_budgeted_until_it_has_stayed_away():
    other = OtherLoadEstimator(40, 1)
    for now_s in range(0, 240, 10):
        see(other, 6 + 9 * (now_s // 60 % 2), now_s)
    after = [see(other, 6, now_s) for now_s in range(240, 240 + int(CYCLE_HOLD_S) + 30, 10)]
    assert (after[10], after[-1]) == (15, 6)


def test_a_cut_frees_current_only_as_readings_show_it():
    draw = Draw(response_s=12)
    draw.allow(20, 20, 0)
    draw.measure(20, 15)
    draw.allow(12, 12, 30)
    assert draw.reserved_a(float) == (12, 20)
    draw.measure(15, 33)
    assert draw.reserved_a(float) == (12, 15)


def test_a_car_that_stayed_under_one_limit_is_not_counted_on_to_stay_under_a_lower_one():
    bias = Bias(6, offset_a=-1, at_a=16)
    assert (bias.draw_a(20), bias.draw_a(10)) == (19, 10)
    assert (bias.limit_a(19), bias.limit_a(10)) == (20, 10)


@pytest.mark.parametrize(
    ("outcome", "span_a"), [("accepted", (10, 10)), ("rejected", (16, 16)), ("unknown", (10, 16))]
)
def test_only_an_answer_says_which_lease_is_in_force(outcome, span_a):
    book = LeaseBook([Lease.assumed(16)])
    book.send(Lease(((0, Setpoint(10)),), math.inf, 1, 0), 0)
    assert book.span(5, 5, 0)[:2] == (10, 16)
    book.answer(1, outcome, 5)
    assert book.span(5, 5, 0)[:2] == span_a
