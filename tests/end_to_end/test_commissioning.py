"""The commissioning test, on simulated sites that are not wired as their files say."""

import copy

import pytest

from tests.end_to_end.lockstep import bench
from tests.end_to_end.sites import charger, layout, load, root_a, stay

CHARGERS = [
    charger("yard", "1.6", phases=["L1"], max_a=16),
    charger("hall", "2.0.1", bus="hall", phases=["L2", "L3", "L1"], max_a=16),
]
FILE = layout(CHARGERS, control={"response_s": 2})
FILE["grid"]["buses"].append({"id": "hall", "parent": "main", "max_a": 32, "other_load_max_a": 5})
FILE["meters"].append({"id": "sub", "bus": "hall", "topic": "site/sub"})
CARS = [stay("yard"), stay("hall", phase_count=1)]


async def commission(site, meanwhile=lambda: None):
    await site.run(20)
    progress = (await site.http.post("/api/commissioning")).raise_for_status().json()
    while progress["running"]:
        meanwhile()
        await site.run(15)
        progress = (await site.http.get("/api/commissioning")).json()
    return progress["findings"]


@pytest.mark.parametrize(
    ("section", "index", "really", "expected", "words"),
    [
        ("chargers", 0, {}, set(), "first terminal on L2"),
        ("chargers", 0, {"phases": ["L3"]}, {("wrong_phase", "yard")}, "on L3 of meter grid, where the file"),
        ("chargers", 1, {"phases": ["L1", "L2", "L3"]}, {("wrong_phase", "hall")}, "the file says L2"),
        ("chargers", 0, {"bus": "hall"}, {("wrong_bus", "yard")}, "it is at or below hall"),
        ("chargers", 1, {"bus": "main"}, {("wrong_bus", "hall")}, "it is not at or below hall"),
        ("meters", 1, {"invert": [False, True, False]}, {("reversed_clamp", "sub")}, "load on L2 as export"),
    ],
)
async def test_a_planted_fault_is_found(section, index, really, expected, words):
    truth = copy.deepcopy(FILE)
    truth[section][index] |= really
    async with bench(FILE, CARS, truth, meter_period_s=3) as site:
        site.world.set_load(load(12, 7, 3, buses=2))
        findings = await commission(site)
        assert {(f["kind"], f["subject"]) for f in findings if f["kind"] != "ok"} == expected
        assert any(finding["fault"] for finding in findings) == bool(expected)
        assert words in " ".join(finding["message"] for finding in findings)
        assert site.world.judge.over_limit_s == 0


async def test_a_charger_without_a_car_is_not_passed():
    async with bench(FILE, []) as site:
        assert [finding["kind"] for finding in await commission(site)] == ["untested"] * 2


async def test_restless_other_load_accuses_nobody():
    async with bench(FILE, CARS[:1], meter_period_s=3) as site:
        steps_a = iter([0, 12, 0, 0, 12, 12, 0, 12])
        findings = await commission(site, lambda: site.world.set_load(load(0, next(steps_a), 0, buses=2)))
        assert {finding["kind"] for finding in findings} == {"untested"}


async def test_one_test_runs_at_a_time_and_cars_resume_when_it_is_cancelled():
    async with bench(FILE, CARS, meter_period_s=3) as site:
        await site.run(20)
        assert [(await site.http.post("/api/commissioning")).status_code for _ in "12"] == [202, 409]
        await site.run(5)
        assert root_a(site.world) == [0, 0, 0]
        assert not (await site.http.delete("/api/commissioning")).json()["running"]
        await site.run(70)
        assert root_a(site.world) == pytest.approx([16, 16, 0])
