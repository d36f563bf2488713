"""What operators and drivers ask for."""

import pytest

from controller.core.caps import Cap
from controller.core.state.session import Need
from tests.controller.core.replay import Replay, told
from tests.end_to_end.sites import VOLTS, layout, root_a


def power_kw(site):
    return sum(root_a(site.world)) * VOLTS / 1000


def test_the_lowest_cap_holds_until_it_runs_out():
    site = Replay(layout(3)).wait(300)
    now_s = site.world.now_s
    site.core.set_cap("operator", Cap(30, now_s + 900), now_s)
    site.core.set_cap("grid", Cap(20, now_s + 300), now_s)
    assert power_kw(site.wait(1)) <= 20
    assert [power_kw(site.wait(seconds)) for seconds in (290, 300, 600)] == pytest.approx(
        [0.97 * 20, 0.97 * 30, 3 * VOLTS * 61.1 / 1000], abs=0.4
    )


def test_a_boost_goes_ahead_of_a_more_urgent_car_and_a_pause_gives_way():
    site = Replay(layout(2, 34, 0), [told("cp1", 7200, 40), told("cp2", 72_000, 40)], planned=True).wait(400)
    assert (site.draw_a("cp1"), site.draw_a("cp2")) == (32, 0)
    site.core.state_need(site.session("cp2"), Need(boost=True), site.world.now_s)
    site.wait(200)
    assert (site.draw_a("cp1"), site.draw_a("cp2")) == (0, 32)
    site.core.state_need(site.session("cp2"), Need(paused=True), site.world.now_s)
    site.wait(200)
    assert (site.draw_a("cp1"), site.draw_a("cp2")) == (32, 0)


def test_a_car_that_was_full_charges_again_when_its_driver_asks_for_more():
    hungry = told("cp1", 36_000, 50)
    site = Replay(layout(1, control={"mode": "cost"}), [hungry], planned=True).wait(20)
    site.core.state_need(site.session("cp1"), Need(energy_kwh=1), site.world.now_s)
    assert site.wait(1800).draw_a("cp1") == 0
    site.core.state_need(site.session("cp1"), Need(energy_kwh=30), site.world.now_s)
    assert site.wait(60).draw_a("cp1") > 0
