"""Cars get the room that there is. The numbers in the names are those of the field cases."""

import numpy as np
import pytest

from controller.files.prices import Prices
from tests.controller.core.awkward import Awkward, even, points
from tests.controller.core.replay import told
from tests.end_to_end.sites import T0, delivered_kwh, load, stay


@pytest.mark.parametrize("finishes_s", [-2, 0, 1, 3])
def test_a5_a_car_that_finishes_as_its_limit_moves_leaves_its_room_to_the_other(finishes_s):
    def run(energy_kwh):
        stays = [stay("cp1", energy_kwh=energy_kwh, delay_s=2), stay("cp2", 600)]
        return Awkward(points(2, 25, max_a=16), stays, even((0, 10)))

    site = run(delivered_kwh(run(99).wait(600 + finishes_s).world, "cp1")).wait(720)
    assert site.draw_a("cp1") == 0
    assert site.draw_a("cp2") >= 6
    assert site.wait(180).draw_a("cp2") > 7.5
    assert not site.overloads_s()


def test_a6_a_car_that_has_had_much_shares_with_a_new_one():
    site = Awkward(points(2, 25), [stay("cp1"), stay("cp2", 7500)], even((0, 6))).wait(7680)
    assert delivered_kwh(site.world, "cp1") > 25
    assert site.draws_a() == pytest.approx([9, 9], abs=0.6)


def test_a7_like_cars_get_like_currents_and_keep_them():
    site = Awkward(points(6, 63), loads=even((0, 9.6))).wait(3600)
    assert site.draws_a() == pytest.approx([8.5] * 6, abs=0.15)
    assert [site.limits_a(name, 600) for name in site.drawn] == [[]] * 6


@pytest.mark.parametrize(("max_a", "energy_kwh", "counted_a"), [(16, 10, 16), (32, 10, 16), (32, 45, 22)])
def test_a_plan_counts_on_no_more_than_a_car_has_shown_or_must_take(max_a, energy_kwh, counted_a):
    cars = [stay("cp2"), stay("cp3"), told("cp1", 3 * 3600, energy_kwh, max_a=max_a)]
    site = Awkward(points(3, 40), cars, even((0, 4))).wait(11)
    demands = {each.id: each for each in site.core.problem(site.world.now_s).demands}
    assert demands[site.core.session_at("cp1", 1).id].max_kw == pytest.approx(counted_a * 0.69, rel=0.02)
    assert delivered_kwh(site.wait(3 * 3600 - 12).world, "cp1") >= energy_kwh - 0.05


def test_a8_cars_whose_minimums_do_not_fit_take_turns():
    site = Awkward(points(8, 34), loads=even((0, 6))).wait(3 * 3600)
    for name in site.drawn:
        assert site.pauses_s(name)[0] < 10 + 180
        assert max(site.pauses_s(name)) < 3600
    got_kwh = [delivered_kwh(site.world, name) for name in site.drawn]
    assert min(got_kwh) > 0.6 * max(got_kwh)
    assert sum(got_kwh) > 0.9 * 27 * 0.69 * 3


def test_a12_a_car_on_its_own_timer_starts_within_a_turn():
    stays = [stay("cp1"), stay("cp2", timer_s=T0 + 4000)]
    site = Awkward(points(2, 25), stays, even((0, 6))).wait(4000 + 900)
    assert site.draw_a("cp2") >= 6
    assert not site.overloads_s()


def test_a13_a_slow_car_that_stays_under_its_limit_is_given_all():
    car = told("cp1", 3 * 3600, 70, ramp_a_per_s=0.3, offset_a=-1)
    site = Awkward(points(1, 43, mode="cost"), [car], even((0, 5.7))).wait(600)
    assert (site.sent[-1][2][0].limit_a, site.draw_a("cp1")) == (32, 31)


def test_a16_a_solar_car_follows_the_surplus_and_rides_out_a_cloud():
    sun = even((0, -10.1), (1000, -2), (1090, -10.1), (2000, -2))
    values = points(1, 40, mode="solar")
    site = Awkward(values, [told("cp1", 12 * 3600, 10)], sun).wait(999)
    assert site.draw_a("cp1") == pytest.approx(10, abs=0.5)
    assert site.wait(30).draw_a("cp1") == 6
    assert site.wait(970).draw_a("cp1") == pytest.approx(10, abs=0.5)
    assert len(site.pauses_s("cp1")) == 1


@pytest.mark.parametrize(("need_kwh", "draws"), [(5, False), (45, True)])
def test_a_solar_car_sits_out_a_cycling_oven_only_with_sun_to_spare(need_kwh, draws):
    oven = [step for from_s in range(600, 3000, 150) for step in ((from_s, -4), (from_s + 50, -8))]
    site = Awkward(points(1, 40, mode="solar"), [told("cp1", 9 * 3600, need_kwh)], even((0, -8), *oven))
    before_kwh = delivered_kwh(site.wait(1500).world, "cp1")
    assert delivered_kwh(site.wait(1400).world, "cp1") - before_kwh == pytest.approx(1.9 * draws, abs=0.3)
    assert site.wait(900).draw_a("cp1") == pytest.approx(8, abs=0.5)


@pytest.mark.parametrize("mode", ["online", "overnight", "cost", "solar"])
def test_a17_a_full_car_may_preheat_in_every_mode(mode):
    car = told("cp1", 4 * 3600, 5, preheat_s=T0 + 3.5 * 3600)
    site = Awkward(points(1, 40, mode=mode), [car], even((0, -10), (7200, 3))).wait(3.5 * 3600 - 1)
    assert (delivered_kwh(site.world, "cp1"), site.draw_a("cp1")) == (pytest.approx(5, abs=0.01), 0)
    assert site.wait(60).draw_a("cp1") >= 6


@pytest.mark.parametrize("defaults", [{"car_phases": 1}, {}])
def test_a18_a_car_on_one_phase_starts_where_that_is_stated(defaults):
    values = points(1, 32, defaults=defaults)
    site = Awkward(values, [stay("cp1", phase_count=1)], [(0, load(9, 26, 9))]).wait(300)
    if defaults:
        assert site.draw_a("cp1") > 21
    else:
        assert "defaults.car_phases" in site.reason("cp1")
    assert not site.overloads_s()


@pytest.mark.parametrize("mode", ["overnight", "cost", "solar"])
def test_a19_what_is_put_off_for_an_unknown_car_can_be_made_up(mode):
    car = stay("cp1", departure_s=8 * 3600 + 10, energy_kwh=60)
    cheap_late = Prices(T0 + 3600 * np.array([0.0, 6, 24]), np.array([0.5, 0.1]))
    site = Awkward(points(1, 40, mode=mode, max_a=16), [car], even((0, 3)), prices=cheap_late).wait(600)
    assert "It is assumed to" in site.reason("cp1")
    assert delivered_kwh(site.wait(8 * 3600 - 600).world, "cp1") > 59.4
