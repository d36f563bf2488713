"""Reactive power adds energy, calmly and within the band. The numbers are those of the field cases."""

import math

import pytest

from tests.controller.core.awkward import Awkward, line, points, two_that_help
from tests.controller.core.replay import told
from tests.end_to_end.sites import T0, VOLTS, charger, delivered_kwh, stay


def test_a1_a2_reactive_power_adds_energy_and_never_breaks_the_floor():
    def energy_kwh(x_ohm, kvar):
        keys = {"bus": "far", "reactive_kvar": kvar}
        chargers = [charger(f"cp{i}", "2.1", phases=[f"L{i}"], **keys) for i in (1, 2, 3)]
        stays = [told(f"cp{i}", 3600, 7, 60 * (i - 1)) for i in (1, 2, 3)]
        site = Awkward(line(chargers, 0.5, x_ohm, 0.94), stays).wait(3599)
        assert site.world.judge.v_min_pu >= 0.94
        return sum(delivered_kwh(site.world, name) for name in site.drawn)

    helped_kwh = energy_kwh(0.0833, 7)
    assert helped_kwh > energy_kwh(0.0833, 0) > 15
    assert helped_kwh == pytest.approx(energy_kwh(0.0834, 7), rel=0.01)


def test_a3_two_cars_that_help_one_another_are_steady():
    site = Awkward(two_that_help()).wait(3600)
    assert sum(site.draws_a()) > 26
    assert [site.limits_a(name, 600) for name in site.drawn] == [[], []]
    assert not site.overloads_s()


def test_reactive_current_explains_no_more_of_a_meters_reading_than_it_can_add():
    site = Awkward(two_that_help()).wait(900)
    estimator, chargers = site.core.estimator, site.world.chargers.values()
    [meter] = estimator.metering.meters.values()
    reactive_a = sum(each.reactive_kvar for each in chargers) * 1000 / 3 / VOLTS
    [on_l1] = estimator.chargers.explain((0,), meter.taken)
    assert on_l1.high == pytest.approx(math.hypot(sum(site.draws_a()), reactive_a), abs=0.5)


def test_a4_charging_that_deepens_an_overload_counts_against_it():
    values = points(2, 32, quirks=["ignores-limits"])
    values["grid"]["buses"][0] = {"id": "main", "max_a": 32, "load_kw": 22.3}
    site = Awkward(values, [stay("cp1"), stay("cp2")]).wait(3600)
    assert site.world.judge.avoidable_over_limit_s > 3500


def test_a_car_that_gives_reactive_power_is_seen_to_change_its_phases():
    changes = ((T0 + 600, 2), (T0 + 1200, 3))
    site = Awkward(two_that_help(), [stay("cp1", phase_changes=changes), stay("cp2")])
    [connector, _] = site.core.estimator.fleet.connectors
    for phases in (3, 2, 3):
        assert site.wait(590).world.chargers["cp1"].reactive_kvar
        assert connector.car.phases == phases
        assert connector.active.measured_a == pytest.approx(site.draw_a("cp1"), abs=0.3)


@pytest.mark.parametrize("drops_s", [600, 604, 608])
def test_a_car_that_drops_two_phases_is_cut_within_the_bound(drops_s):
    """Its current now comes back through the neutral, which lowers the voltage of the phase that it keeps."""
    car = stay("cp1", phase_changes=((T0 + drops_s, 1),), delay_s=2)
    site = Awkward(line([charger("cp1", bus="far")], 0.5, 0.1, 0.94, r0_ohm=2, x0_ohm=0.4), [car]).wait(599)
    assert site.draw_a("cp1") > 20
    assert 0 < sum(site.wait(200).overloads_s()) <= 10 + 12
    assert site.draw_a("cp1") > 10
