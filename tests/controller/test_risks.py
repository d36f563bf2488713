import json
import re

import pytest

from controller.core.core import Core
from controller.files.prices import Prices
from controller.overloads import overloads
from controller.risks import risks
from controller.site.loader import parse_site
from controller.site.protection import GATES_A, SAFE_HEAT, Heat, protection

METER = {"id": "grid", "bus": "main", "topic": "site/grid"}
FULLEST = 1 - 0.75 * 0.03  # the guard lets a quarter of the margin of 3 % be used


def chargers(count=2, bus="main", **keys):
    return [{"id": f"cp{i}", "bus": bus, "max_a": 32} | keys for i in range(count)]


def fused(other_a, *more):
    return {"buses": [{"id": "main", "max_a": 63, "other_load_max_a": other_a}, *more]}


def core_of(**sections):
    values = {"version": 1, "grid": fused(25), "meters": [METER], "chargers": chargers()} | sections
    return Core(parse_site(json.dumps(values)), Prices.flat(0), 0.0)


def warnings(**sections):
    return risks(core_of(**sections))


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"control": {"mode": "cost"}, "prices": {"tariff": [{"price": 0.3}]}},
        {"grid": fused(45), "chargers": chargers(2, max_a=14), "control": {"lease_s": 3600}},
        {"grid": fused(36), "control": {"lease_s": "auto"}},
        {"grid": fused(45, {"id": "sub", "parent": "main", "max_a": 32}), "chargers": chargers(2, "sub")},
    ],
    ids=["plain", "a tariff", "chargers too small to melt it", "auto", "a sub-board holds them back"],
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
        ({"mqtt": {"embedded": "127.0.0.1:1883", "topic": "fw", "discovery": "homeassistant"}}, "MQTT 5"),
        ({"http": {"listen": "0.0.0.0:8080"}}, "run will refuse to start"),
        (
            {"grid": fused(40)},
            "62 A of charging and 40 A of other load could bring a warm 63 A gG fuse at main to 90 %",
        ),
    ],
)
def test_each_risk_has_one_warning(sections, words):
    (warning,) = warnings(**sections)
    assert words in warning


def heat(current_a, seconds):
    """A second at a time, after three hours at the most that the guard allows."""
    fuse, found = protection("gG", 63), Heat()
    for second in range(-3 * 3600, seconds):
        found = fuse.after(found, 63 * FULLEST if second < 0 else current_a, 1)
    return found.total


@pytest.mark.parametrize("other_a", [30, 33, 36])
def test_the_lease_that_is_named_is_the_longest_that_keeps_the_fuse_under_its_safe_heat(other_a):
    (warning,) = warnings(grid=fused(other_a))
    lease_s = int(re.search(r"lease_s: (\d+) would not", warning)[1])
    assert warnings(grid=fused(other_a), control={"lease_s": lease_s}) == []
    assert len(warnings(grid=fused(other_a), control={"lease_s": lease_s + 1})) == 1
    worst_a = 63 * FULLEST + other_a
    assert heat(worst_a, lease_s + 12) < SAFE_HEAT < heat(worst_a, lease_s + 13)


@pytest.mark.parametrize(("rating_a", "gate_a"), GATES_A.items())
def test_c4_each_link_only_just_holds_its_own_gate_for_10_s_and_its_conventional_current(rating_a, gate_a):
    fuse = protection("gG", rating_a)
    assert fuse.after(Heat(), gate_a, 10).total == pytest.approx(1)
    assert 0.99 < fuse.after(Heat(), 1.25 * rating_a, 3600).total < 1


def test_c4_a_25_a_fuse_with_13_a_of_other_load_melts_in_128_s():
    grid = {"buses": [{"id": "main", "max_a": 25, "other_load_max_a": 13}]}
    sections = {"grid": grid, "chargers": chargers(1)}
    (warning,) = warnings(**sections)
    fuse = protection("gG", 25)
    before, after = (fuse.after(fuse.steady(24.25), 24.25 + 13, seconds).total for seconds in (128, 129))
    assert before < 1 < after
    # It is less with the quarter of the margin that chargers may have been left.
    assert re.search("a warm 25 A gG fuse at main .* melt it in 111 s", warning)
    margin_pct, most_a = map(int, re.search(r"margin_pct: (\d+), .* max_a to (\d+) A", warning).groups())
    for max_a, count in ((most_a, 0), (most_a + 1, 1)):
        lowered = [sections["chargers"][0] | {"max_a": max_a}]
        assert len(warnings(grid=grid, chargers=lowered, control={"lease_s": "auto"})) == count
    assert warnings(**sections, control={"lease_s": "auto", "margin_pct": margin_pct}) == []


@pytest.mark.parametrize("kind", ["B", "C", "d"])
def test_c4_a_breaker_is_counted_on_for_no_more_than_1_13_times_its_rating(kind):
    def with_other(other_a):
        bus = {"id": "main", "max_a": 63, "protection": kind, "other_load_max_a": other_a}
        return warnings(grid={"buses": [bus]}, control={"lease_s": "auto"})

    assert with_other(5) == []
    assert re.search(f"a warm 63 A {kind.upper()} breaker at main .* trip it in", with_other(11)[0])
    assert "90 % of the heat that trips it" in with_other(9)[0]


def test_the_part_of_the_margin_that_the_guard_lets_chargers_use_counts():
    """31.5 A and 6 A would only just be safe, but the chargers may have 32.4 A."""
    bus = {"id": "main", "max_a": 35, "protection": "C", "other_load_max_a": 6}
    (warning,) = warnings(grid={"buses": [bus]}, control={"lease_s": "auto", "margin_pct": 10})
    assert warning.startswith("32 A of charging and 6 A of other load")


def test_a_meter_too_slow_for_the_fuse():
    def with_timeout(timeout_s):
        return warnings(
            grid=fused(33), meters=[METER | {"timeout_s": timeout_s}], control={"lease_s": "auto"}
        )

    (slow,) = with_timeout(120)
    assert slow.startswith("meter grid is too slow for its limit: it may be silent for 120 s")
    assert with_timeout(int(re.search(r"timeout_s to (\d+)", slow)[1])) == []


def test_no_lease_is_named_that_would_be_too_short_to_use():
    assert "no usable lease is that short" in warnings(grid=fused(55), chargers=chargers(fallback_a=0))[-1]


def test_only_the_phase_that_carries_the_chargers_counts():
    spread = [charger | {"phases": [f"L{i + 1}"]} for i, charger in enumerate(chargers(3))]
    assert list(overloads(core_of(grid=fused(40), chargers=spread), 3)) == []
    (overload,) = overloads(core_of(grid=fused(45), chargers=chargers(3, phases=["L2"])), 3)
    assert (overload.granted_a, overload.other_a) == pytest.approx((63 * FULLEST, 45))


@pytest.mark.parametrize(
    ("backend", "keys", "warning"),
    [
        ({"url": "ws://billing.example.org"}, {}, "cross the network unencrypted"),
        ({"url": "wss://billing.example.org", "ca": "none.pem"}, {}, "must exist"),
        ({"url": "wss://billing.example.org/cp1"}, {}, "ends in the id of cp1"),
        ({"url": "ws://127.0.0.1:1"}, {"auto_start": True}, "which the back end must accept"),
    ],
)
def test_the_risks_of_a_back_end(backend, keys, warning):
    (found,) = warnings(ocpp={"backend": backend}, chargers=chargers(**keys))
    assert warning in found


def test_a_back_ends_call_counts_against_a_slow_meter():
    def longest_timeout_s(**sections):
        found = " ".join(warnings(grid=fused(33), meters=[METER | {"timeout_s": 170}], **sections))
        return int(re.search(r"set its timeout_s to (\d+)", found)[1])

    assert longest_timeout_s(ocpp={"backend": {"url": "ws://127.0.0.1:1"}}) == longest_timeout_s() - 10
