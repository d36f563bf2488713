"""Limits other than a three-phase fuse, each used up and none broken."""

import dataclasses

import numpy as np
import pytest

from tests.controller.core.replay import Replay, told
from tests.end_to_end.sites import VOLTS, charger, layout, load, root_a, stay


def on(*buses, chargers, limits=None, **sections):
    return layout(chargers, **sections) | {"grid": {"buses": list(buses), "limits": limits or {}}}


def test_a_dc_charger_is_limited_in_watts_at_its_output():
    dc = {"id": "dc", "bus": "main", "dc": True, "max_kw": 100, "efficiency": 0.9}
    site = Replay(layout([dc], other_a=0)).wait(120)
    assert root_a(site.world) == pytest.approx([61.1] * 3, abs=0.2)
    assert site.sent[-1][2][0].limit_w == pytest.approx(0.9 * 3 * VOLTS * 61.1, rel=0.003)
    assert site.world.judge.over_limit_s == 0


def test_connectors_share_their_cabinet():
    dc = {"id": "dc", "bus": "main", "dc": True, "max_kw": 50, "connectors": 2}
    site = Replay(layout([dc], 400, 0), [stay("dc"), dataclasses.replace(stay("dc"), connector=2)]).wait(300)
    limits_w = [each.setpoint.current_a * 3 * VOLTS * 0.95 for each in site.core.estimator.fleet.connectors]
    assert 49_500 < sum(limits_w) <= 50_001
    assert sum(root_a(site.world)) * VOLTS * 0.95 == pytest.approx(sum(limits_w), rel=0.01)


@pytest.mark.parametrize("key", ["max_imbalance_a", "max_neutral_a"])
def test_one_phase_cars_stay_within_the_gap_between_phases(key):
    main = {"id": "main", "max_a": 100, "other_load_max_a": 0, key: 20}
    site = Replay(on(main, chargers=[charger(f"cp{i}", phases=["L1"]) for i in range(3)])).wait(300)
    assert root_a(site.world) == pytest.approx([19.4, 0, 0], abs=0.15)
    site.world.set_load(load(0, 10, 10))
    assert root_a(site.wait(300).world) == pytest.approx([29.4, 10, 10], abs=0.15)
    assert site.world.judge.over_limit_s == 0


def test_a_charger_between_two_lines_loads_both():
    chargers = [charger(f"cp{i}", phases=["L1", "L2"], line_to_line=True) for i in range(3)]
    site = Replay(layout(chargers, 40, 0)).wait(300)
    assert np.abs(root_a(site.world)) == pytest.approx([38.8, 38.8, 0], abs=0.15)
    assert site.world.judge.over_limit_s == 0


def test_a_consenting_car_gives_back_while_other_load_alone_breaks_the_fuse():
    chargers = [charger(name, "2.1", discharge_kw=11, v2g=name == "willing") for name in ("willing", "not")]
    stays = [told(config["id"], 36_000, 5, battery=(60, 0.7)) for config in chargers]
    site = Replay(layout(chargers, other_a=70), stays).wait(60)
    site.world.set_load(load(70, 70, 70))
    site.wait(30)
    assert (site.draw_a("willing") < -7, site.draw_a("not")) == (True, 0)
    assert max(root_a(site.world)) <= 63


def test_a_waiting_car_takes_up_solar_power_that_would_raise_the_voltage_too_far():
    roof = {"id": "roof", "parent": "main", "r_ohm": 0.6, "load_kw": -36}
    values = on(
        {"id": "main"}, roof, chargers=[charger("cp1", bus="roof")], meters=[], control={"mode": "cost"}
    )
    site = Replay(values, [told("cp1", 36_000, 20)])
    assert site.world.state.voltage_v.max() > 1.1 * VOLTS
    assert site.wait(40).world.state.voltage_v.max() <= 1.1 * VOLTS


def test_measured_voltage_holds_the_floor_on_a_line_that_is_weaker_than_declared():
    def street(r_ohm):
        end = {"id": "end", "parent": "main", "r_ohm": r_ohm, "x_ohm": r_ohm / 4}
        return on({"id": "main"}, end, chargers=[charger(f"cp{i}", bus="end") for i in range(3)], meters=[])

    site = Replay(street(0.3), truth=street(0.39)).wait(600)
    assert 0.9 <= site.world.state.voltage_v.min() / VOLTS < 0.91
    assert site.world.judge.avoidable_over_limit_s == 0
