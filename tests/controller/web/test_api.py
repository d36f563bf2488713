import re
from pathlib import Path

import pytest

from controller.web.gate import MAX_BODY_BYTES
from tests.end_to_end.lockstep import bench
from tests.end_to_end.sites import VERSIONS, charger, delivered_kwh, layout, load, root_a, stay

DOCS = Path(__file__).parents[3] / "docs"
JSON = {"content-type": "application/json"}


@pytest.fixture
async def site():
    async with bench(layout(1, timezone="Europe/Berlin"), meter_period_s=5) as site:
        await site.run(30)
        yield site


async def test_a_session_is_listed(site):
    (session,) = await site.sessions()
    assert session.items() >= {"charger": "cp1", "connector": 1, "active": True, "limit_a": 32}.items()
    assert session["started"] == "2026-01-15T17:00:10+01:00"
    assert session["energy_kwh"] == pytest.approx(delivered_kwh(site.world, "cp1"), abs=0.002)
    assert session["transaction_id"].isdigit()


async def test_a_need_and_a_mode_change_the_charging(site):
    path = f"/api/sessions/{(await site.sessions())[0]['id']}"
    await site.http.patch(path, json={"departure": "2026-01-16T07:00", "need_kwh": 100})
    changed = (await site.http.patch(path, json={"mode": "overnight"})).json()
    assert (changed["departure"], changed["need_kwh"]) == ("2026-01-16T07:00:00+01:00", 100)
    await site.run(30)
    assert 6 <= root_a(site.world)[0] <= 11  # 100 kWh over 14 hours is 10.3 A


async def test_a_bad_need_is_refused_and_changes_nothing(site):
    before = await site.sessions()
    for body in (
        *(
            '{"need_kwh": -1}',
            '{"need_kwh": NaN}',
            '{"need_kwh": true}',
            '{"soc": 40}',
            '{"kwh": 1}',
            "{",
            "[]",
        ),
        *('{"mode": "\\ud800"}', '{"\\ud800": 1}', '{"need_kwh": 5, "departure": "2020-01-01T00:00Z"}'),
        *('{"departure": "0001-01-01T00:00"}', '{"departure": "9999-12-31T23:59"}'),
    ):
        answer = await site.http.patch(f"/api/sessions/{before[0]['id']}", content=body, headers=JSON)
        assert (answer.status_code, type(answer.json()["detail"])) == (422, str), body
    assert (await site.http.patch("/api/sessions/absent", json={})).status_code == 404
    assert (await site.http.get("/api/sessions?limit=-1")).status_code == 422
    assert await site.sessions() == before


@pytest.mark.parametrize("version", VERSIONS)
async def test_remote_stop_and_start(version):
    async with bench(layout([charger("hall/1", version)]), meter_period_s=5) as site:
        await site.run(20)
        (first,) = await site.sessions()
        assert (await site.http.post(f"/api/sessions/{first['id']}/stop")).json() == {"outcome": "accepted"}
        await site.run(5)
        assert root_a(site.world) == [0, 0, 0]
        assert (await site.http.post("/api/chargers/hall%2F1/start")).json() == {"outcome": "accepted"}
        await site.run(10)
        assert [session["active"] for session in await site.sessions()] == [True, False]
        assert root_a(site.world) == pytest.approx([32] * 3)

        site.stations["hall/1"].cut()
        await site.run(1)
        assert (await site.http.post("/api/chargers/hall%2F1/start")).json() == {"outcome": "unsent"}
        assert (await site.http.post("/api/chargers/absent/start")).status_code == 404


async def test_pages_hold_each_session_once():
    stays = [*(stay("cp1", 10 * i, 10 * i + 5) for i in range(1, 4)), stay("cp1", 40)]
    async with bench(layout(1, meters=[]), stays) as site:
        await site.run(45)
        pages = [(await site.http.get(f"/api/sessions?limit=2&offset={n}")).json() for n in (0, 2, 4)]
    assert [[s["started"][17:19] for s in page] for page in pages] == [["40", "30", "20"], ["10"], []]


async def test_pages_of_other_sites_and_large_bodies_are_refused(site):
    for headers in ({"host": "rebound.example"}, {"origin": "http://other.example"}, {"origin": "null"}):
        assert (await site.http.post("/api/commissioning", headers=headers)).status_code == 403
    assert (await site.http.get("/readyz", headers={"host": "probe.example"})).status_code == 200
    assert (await site.http.post("/api/commissioning", content="x" * (MAX_BODY_BYTES + 1))).status_code == 413
    assert not (await site.http.get("/api/commissioning")).json()["running"]


async def test_the_metrics_show_the_true_state(site):
    site.world.set_load(load(0, 10, 0))
    await site.run(12)
    metrics = await site.metrics()
    expected = {
        ("bus_current_amperes", "main", "L1"): 32,
        ("bus_current_amperes", "main", "L2"): 42,
        ("bus_other_current_amperes", "main", "L2"): 10,
        ("bus_current_limit_amperes", "main", "L2"): 63,
        ("bus_headroom_amperes", "main", "L2"): 63 * 0.97 - 42,
        ("bus_voltage_volts", "main", "L3"): 230.94,
        ("charger_limit_amperes", "cp1", "1"): 32,
        ("charger_current_amperes", "cp1", "1", "L3"): 32,
        ("meter_age_seconds", "grid"): 2,
        ("sessions_active",): 1,
        ("plan_shortfall_kwh",): 0,
    }
    assert {key: metrics[key] for key in expected} == pytest.approx(expected, abs=0.1)


async def test_every_metric_and_route_is_documented(site):
    served = set(re.findall(r"^# TYPE (\w+)", (await site.http.get("/metrics")).text, re.MULTILINE))
    assert served == set(
        re.findall(r"^\| `(feederwise_\w+)`", (DOCS / "metrics.md").read_text(), re.MULTILINE)
    )
    paths, manual = (await site.http.get("/openapi.json")).json()["paths"], (DOCS / "http-api.md").read_text()
    routes = [f"`{method.upper()} {path}`" for path, methods in paths.items() for method in methods]
    assert [route for route in routes if route not in manual] == []
