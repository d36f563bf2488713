"""Cars and chargers that do not do the obvious thing."""

import dataclasses

import numpy as np
import pytest

from controller.files.prices import Prices
from controller.snapshot.snapshot import Snapshot
from ocpp_gateway import events
from sim_chargers.devices.charger import Charger
from sim_chargers.devices.connector import SimulatedConnector
from tests.controller.core.awkward import Awkward, even, points
from tests.controller.core.replay import told
from tests.end_to_end.sites import T0, charger, delivered_kwh, layout, load, stay


def test_a_session_that_ends_before_its_status_changes_stops_no_other_car():
    site = Awkward(points(3, 40), loads=even((0, 12))).wait(600)
    now_s, leaving = site.world.now_s, site.world.chargers["cp1"]
    site.world.unplug(site.world.present["cp1", 1])
    statuses = [event for event in leaving.outbox if isinstance(event, events.Status)]
    leaving.outbox[:] = [event for event in leaving.outbox if event not in statuses]
    site.world.at(now_s + 2, lambda: leaving.outbox.extend(statuses))
    assert site.wait(120).draws_a() == pytest.approx([0, 13.3, 13.3], abs=0.3)
    assert min(site.limits_a("cp2", 599)) > 8.5


def test_a_car_gets_its_minimum_until_a_reading_shows_the_phases_that_were_assumed(monkeypatch):
    monkeypatch.setattr(Charger, "request_reading", lambda *_: False)
    values = points(1, 25, defaults={"car_phases": 1})
    site = Awkward(values, [stay("cp1", 30)], [(0, load(3, 16, 3))], every_s=60).wait(600)
    assert not site.overloads_s()
    assert site.draw_a("cp1") == pytest.approx(8, abs=0.3)


def test_a_car_that_takes_less_than_its_charger_gives_is_not_put_off_for_too_long():
    cheap_late = Prices(T0 + 3600 * np.array([0.0, 2, 24]), np.array([0.5, 0.1]))
    car = told("cp1", 4 * 3600, 33, max_a=16, delay_s=3, ramp_a_per_s=1)
    site = Awkward(points(1, 63, mode="cost"), [car], even((0, 3)), prices=cheap_late).wait(7200)
    assert 10 < delivered_kwh(site.world, "cp1") < 18
    assert delivered_kwh(site.wait(7199).world, "cp1") > 32.9


def test_a_car_that_is_slow_to_wake_starts_beside_a_hungry_one():
    site = Awkward(points(2, 25), [stay("cp1"), stay("cp2", 300, delay_s=70)], even((0, 6))).wait(480)
    assert site.draw_a("cp2") >= 6


def test_a_cut_is_not_taken_for_more_other_load_in_the_sample_that_called_for_it():
    site = Awkward(points(3, 63), loads=even((0, 6), (600, 20)), every_s=1).wait(700)
    assert [len(site.limits_a(name, 599)) for name in site.drawn] == [1, 1, 1]


def report(monkeypatch, **fields):
    """Every charger's readings have these in place of the true values."""
    whole = SimulatedConnector.reading
    monkeypatch.setattr(SimulatedConnector, "reading", lambda *a: dataclasses.replace(whole(*a), **fields))


def test_cars_on_one_phase_are_told_by_their_power_alone(monkeypatch):
    report(monkeypatch, current_a=events.UNREPORTED)
    orders = (["L1", "L2", "L3"], ["L2", "L3", "L1"], ["L3", "L1", "L2"])
    values = layout([charger(f"cp{i}", phases=order) for i, order in enumerate(orders)], 32)
    site = Awkward(values, [stay(f"cp{i}", 30, phase_count=1) for i in range(3)], even((0, 4))).wait(420)
    assert site.draws_a() == pytest.approx([26.7] * 3, abs=0.5)
    assert not site.overloads_s()


def test_a_car_that_would_not_fit_even_alone_is_not_said_to_wait_its_turn():
    values = layout([charger("cp1", phases=["L1"]), charger("cp2", phases=["L2"])], 25)
    site = Awkward(values, loads=[(0, load(3, 20, 3))]).wait(300)
    assert site.draw_a("cp1") > 20
    assert site.reason("cp2").startswith("Waiting for room under the limit on L2")


def pause(site, name, seconds, monkeypatch):
    """The car takes nothing for so long, of its own accord."""
    device = site.world.chargers[name]
    car = device.connectors[1].car
    monkeypatch.setattr(car, "spec", dataclasses.replace(car.spec, timer_s=site.world.now_s + seconds))
    for time_s in (site.world.now_s, car.spec.timer_s):  # clearing no profile makes the charger look again
        site.world.at(time_s, lambda time_s=time_s: device.clear_profiles(lambda _: False, time_s))


@pytest.mark.parametrize("charged_s", [60, 1200], ids=["under 1 kWh", "over"])
@pytest.mark.parametrize(("pause_s", "lost_s"), [(5, 15), (30, 40), (90, 260)])
def test_a_car_that_pauses_by_itself_soon_charges_again(charged_s, pause_s, lost_s, monkeypatch):
    site = Awkward(points(2, 25), loads=even((0, 6))).wait(charged_s)
    pause(site, "cp1", pause_s, monkeypatch)
    assert site.wait(900).draws_a() == pytest.approx([9, 9], abs=0.4)
    assert pause_s <= site.pauses_s("cp1")[-1] <= lost_s
    assert not site.overloads_s()


def test_a_car_on_its_timer_is_not_said_to_be_full():
    site = Awkward(points(2, 40), [stay("cp1", timer_s=T0 + 3600), stay("cp2", energy_kwh=2)]).wait(1800)
    snapshot = Snapshot(site.core, site.world.now_s)
    assert [snapshot.activity((name, 1)) for name in site.drawn] == ["waiting", "full"]


def test_a_car_behind_a_lost_link_is_not_counted_as_other_load_too():
    site = Awkward(points(2, 40, 16), loads=even((0, 6), (323, 12))).wait(300)
    site.set_link("cp2", False)
    assert site.wait(60).draws_a() == pytest.approx([10.2, 16.2], abs=0.5)
    assert site.wait(500).draws_a() == pytest.approx([15.1, 11.4], abs=0.5)
    assert max(site.overloads_s()) <= 22


def test_other_load_is_not_blamed_for_what_cars_without_readings_draw(monkeypatch):
    def blamed(from_s):
        site.wait(T0 + from_s - site.world.now_s)
        alerts = [Snapshot(site.wait(1).core, site.world.now_s).alerts() for _ in range(90)]
        return any(alert.kind == "limit_broken" for each in alerts for alert in each)

    report(monkeypatch, current_a=events.UNREPORTED, power_w=None)
    site = Awkward(points(2, 32), loads=even((0, 4), (600, 11), (1200, 34)))
    assert (blamed(600), blamed(1200)) == (False, True)
