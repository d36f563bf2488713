"""A meter's faults cause neither an overload nor a stop. The numbers are those of the field cases."""

import pytest

from controller.meters.sample import MeterSample
from controller.snapshot.snapshot import Snapshot
from controller.store.database import Database
from tests.controller.core.awkward import Awkward, even, points
from tests.end_to_end.sites import T0, charger, delivered_kwh, layout, load, stay


def test_the_overload_in_the_architecture_page():
    site = Awkward(points(2, 40), loads=even((0, 6 / 1.01), (600, 15 / 1.01)), noise_a=0)
    assert site.wait(599).draws_a() == pytest.approx([16.4, 16.4], abs=0.25)
    assert site.wait(23).draws_a() == pytest.approx([11.9, 11.9], abs=0.25)


@pytest.mark.parametrize("late_s", [0, 5, 9])
@pytest.mark.parametrize("arrival_s", [20, 23, 27])
def test_a9_a_report_that_overtakes_the_meter_causes_no_overload(late_s, arrival_s):
    car = stay("cp1", arrival_s, ramp_a_per_s=1, delay_s=2)
    site = Awkward(points(1, 25), [car], even((0, 6)), late_s).wait(600)
    assert not site.overloads_s()
    assert site.draw_a("cp1") > 17.5


def test_a10_a_kettle_costs_one_cut():
    car = stay("cp1", ramp_a_per_s=1, delay_s=2)
    site = Awkward(points(1, 28), [car], even((0, 6), (900, 15)), 5).wait(1080)
    assert site.limits_a("cp1", 900) == [pytest.approx(12, abs=0.4)]
    assert max(site.overloads_s()) <= 10 + 5 + 12


def test_a10_a_cycling_oven_stops_no_car():
    oven = even(*((600 + 45 * i, 6 + 9 * (i % 2)) for i in range(80)))
    car = stay("cp1", ramp_a_per_s=1, delay_s=2)
    site = Awkward(points(1, 28), [car], even((0, 6)) + oven, 5).wait(4200)
    assert len(site.pauses_s("cp1")) == 1
    assert max(episode.end_s for episode in site.world.judge.episodes) < T0 + 900  # then it is budgeted


def test_a11_a_car_that_takes_up_more_phases_is_cut_within_the_bound():
    car = stay("cp1", phase_count=1, phase_changes=((T0 + 905, 3),), delay_s=2)
    values = points(1, 25, max_a=16, defaults={"car_phases": 1})
    site = Awkward(values, [car], [(0, load(2, 18, 2))], every_s=60).wait(900)
    assert site.draw_a("cp1") == 16
    assert 0 < sum(site.wait(300).overloads_s()) <= 10 + 12


def test_a14_one_wild_reading_costs_seconds():
    site = Awkward(points(1, 25), [stay("cp1", delay_s=2)], even((0, 6))).wait(605)
    site.core.measure(MeterSample("grid", (94.6, 94.6, 94.6)), site.world.now_s)
    assert site.wait(3).draw_a("cp1") == 0
    assert site.wait(17).draw_a("cp1") >= 6


def test_a15_a_car_keeps_its_lease_through_a_short_restart(tmp_path):
    site = Awkward(points(1, 25, 22), loads=even((0, 6)))
    site.database = Database(tmp_path / "site.db")
    site.wait(601).kill()
    site.wait(3).restart()
    assert site.wait(400).draw_a("cp1") > 17.5
    assert len(site.pauses_s("cp1")) == 1


@pytest.mark.parametrize(
    ("loads", "noise_a", "most"),
    [
        (even((0, 6)), 0.05, 32),
        (even((0, 6)), 1, 45),
        (even(*((200 * i, (4, 13, 5, 4, 7, 8)[i % 6]) for i in range(60))), 0.05, 45),
    ],
    ids=["quiet", "noise", "household"],
)
def test_a20_few_profiles_are_written(loads, noise_a, most):
    site = Awkward(points(1, 25), loads=loads, noise_a=noise_a).wait(3 * 3600)
    assert sum(time_s > 3600 for time_s, *_ in site.sent) / 2 <= most
    assert delivered_kwh(site.world, "cp1") > 20


def test_under_a_silent_meter_the_load_that_is_shown_is_what_the_guard_assumes():
    site = Awkward(points(2, 40, 22), loads=even((0, 6))).wait(300)
    site.broker_up = False
    snapshot = Snapshot(site.wait(300).core, site.world.now_s)
    [bus] = snapshot.buses()
    assert (bus.measured, bus.other_a) == (False, [22] * 3)
    assert bus.current_a[0] + bus.headroom_a[0] == pytest.approx(38.8, abs=0.2)
    assert snapshot.power_kw()[0] == pytest.approx(3 * bus.current_a[0] * 0.231, rel=0.01)


def test_a_second_step_of_other_load_does_not_hide_behind_the_cut_for_the_first():
    """The earlier steps show the meter's delay. The car follows its cut two seconds before a sample."""
    earlier = [(400 * i + 3, 4 + 12 * (i % 2)) for i in range(9)]
    loads = even(*earlier, (4001, 16), (4012, 23))
    site = Awkward(points(1, 40), [stay("cp1", delay_s=7.8)], loads).wait(4100)
    assert 4012 < site.world.judge.episodes[-1].end_s - T0 <= 4012 + 22


def test_a_step_that_shows_on_one_phase_does_not_hide_behind_a_starting_car_on_another():
    values = layout([charger("cp1", phases=["L2"])], 25)
    loads = [(0, load(4, 4, 4)), (303, load(14, 9, 4))]
    site = Awkward(values, [stay("cp1", 305, delay_s=9)], loads).wait(310.5)
    assert site.core.estimator.metering.others[0][1].most == pytest.approx(9, abs=0.3)
    assert site.wait(90).draw_a("cp1") == pytest.approx(15, abs=0.3)


def test_a_car_that_ignores_a_cut_corrects_no_sample_from_before_it_was_overdue(monkeypatch):
    """Those have allowed for its draw already. It is cut at 610 s, and has 12 s."""
    site = Awkward(points(1, 25), [stay("cp1", delay_s=30)], even((0, 4), (603, 12))).wait(611)
    corrected_s = []
    monkeypatch.setattr(
        site.core.estimator.metering, "correct", lambda _, since_s: corrected_s.append(since_s)
    )
    site.wait(15)
    assert corrected_s == [T0 + 622]
