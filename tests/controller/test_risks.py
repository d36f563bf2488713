import json
import re

import pytest

from controller.core.core import Core
from controller.files.prices import Prices
from controller.risks import fuse_risks, overloads, risks
from controller.site.loader import parse_site
from sim_chargers.world.fuse import Fuse

METER = {"id": "grid", "bus": "main", "topic": "site/grid"}


def chargers(count=2, bus="main", **keys):
    return [{"id": f"cp{i}", "bus": bus, "max_a": 32} | keys for i in range(count)]


def fused(other_a, *more):
    return {"buses": [{"id": "main", "max_a": 63, "other_load_max_a": other_a}, *more]}


def core_of(**sections):
    values = {"version": 1, "grid": fused(25), "meters": [METER], "chargers": chargers()} | sections
    return Core(parse_site(json.dumps(values)), Prices.flat(0), 0.0)


def warnings(**sections):
    core = core_of(**sections)
    return [*risks(core), *fuse_risks(core, Fuse)]


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"control": {"mode": "cost"}, "prices": {"tariff": [{"price": 0.3}]}},
        {"grid": fused(45), "chargers": chargers(2, max_a=16), "control": {"lease_s": 3600}},
        {"grid": fused(45, {"id": "sub", "parent": "main", "max_a": 32}), "chargers": chargers(2, "sub")},
    ],
    ids=["plain", "a tariff", "chargers too small to melt it", "a sub-board holds them back"],
)
def test_a_sound_site_has_none(sections):
    assert warnings(**sections) == []


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"meters": [], "grid": fused(45)}, "there is no meter"),
        ({"grid": {"buses": [{"id": "main", "other_load_max_a": 0}]}}, "nothing holds the chargers back"),
        ({"grid": {"buses": [{"id": "main", "max_a": 63}]}}, "no other_load_max_a"),
        ({"chargers": chargers(7)}, "no fallback fits for cp6:"),
        ({"chargers": chargers(fallback_a=32)}, "the fallback_a of cp1 does not fit"),
        ({"control": {"mode": "cost"}, "prices": {"vat_pct": 19}}, "every hour costs the same"),
        ({"control": {"lease_s": 30}}, "under three times response_s"),
        ({"http": {"listen": "0.0.0.0:8080"}}, "run will refuse to start"),
        (
            {"grid": fused(40)},
            "61 A of charging and 40 A of other load could melt a warm 63 A gG fuse at main",
        ),
    ],
)
def test_each_risk_has_one_warning(sections, words):
    (warning,) = warnings(**sections)
    assert words in warning


def melts(current_a, seconds):
    """A second at a time, after three hours at the most that the guard allows."""
    fuse = Fuse(63)
    for second in range(-3 * 3600, seconds):
        fuse.carry(63 * 0.97 if second < 0 else current_a, 1)
    return fuse.peak_heat >= 1


@pytest.mark.parametrize("other_a", [36, 40, 45])
def test_the_lease_that_is_named_is_the_longest_that_the_fuse_outlasts(other_a):
    (warning,) = warnings(grid=fused(other_a))
    lease_s = int(re.search(r"lease_s: (\d+) would not", warning)[1])
    assert warnings(grid=fused(other_a), control={"lease_s": lease_s}) == []
    assert len(warnings(grid=fused(other_a), control={"lease_s": lease_s + 1})) == 1
    assert not melts(63 * 0.97 + other_a, lease_s + 12)
    assert melts(63 * 0.97 + other_a, lease_s + 13)


def test_a_meter_too_slow_for_the_fuse():
    def with_timeout(timeout_s):
        return warnings(grid=fused(45), meters=[METER | {"timeout_s": timeout_s}], control={"lease_s": 120})

    slow, _ = with_timeout(120)
    assert slow.startswith("meter grid is too slow for the fuse: it may be silent for 120 s")
    (rest,) = with_timeout(int(re.search(r"timeout_s to (\d+)", slow)[1]))
    assert "lease_s" in rest


def test_no_lease_is_named_that_would_be_too_short_to_use():
    assert "no usable lease is that short" in warnings(grid=fused(55), chargers=chargers(fallback_a=0))[-1]


def test_only_the_phase_that_carries_the_chargers_counts():
    spread = [charger | {"phases": [f"L{i + 1}"]} for i, charger in enumerate(chargers(3))]
    assert list(overloads(core_of(grid=fused(45), chargers=spread), Fuse)) == []
    (overload,) = overloads(core_of(grid=fused(45), chargers=chargers(3, phases=["L2"])), Fuse)
    assert (overload.granted_a, overload.other_a) == pytest.approx((61.11, 45))
