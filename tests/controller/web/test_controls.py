"""What an operator or a driver can set, and what the API then shows."""

import csv
import datetime as dt
import io
import re
from contextlib import closing

import numpy as np
import pytest

from controller.files.prices import Prices
from controller.files.sessions import read_sessions
from controller.store.database import Database
from controller.web import export
from controller.web.drivers import CHANGES_AT_ONCE
from tests.controller.store.records import session, store_sessions
from tests.end_to_end.lockstep import bench
from tests.end_to_end.sites import T0, VOLTS, charger, layout, load, root_a, stay

BRISK = {"min_on_s": 0, "min_off_s": 0}
# Dear until 20:00 UTC.
PRICES = Prices(T0 + 3600 * np.array([-1, 4, 20]), np.array([0.4, 0.1]))


async def get(site, path, **more):
    return (await site.http.get(f"/api/{path}", **more)).raise_for_status().json()


async def cars(site):
    return [each["car"] for each in (await get(site, "connectors"))["connectors"]]


async def tell(site, car, **need):
    (await site.http.patch(f"/api/sessions/{car['session']}", json=need)).raise_for_status()


async def as_driver(site, name, method="GET"):
    link = (await site.http.request(method, "/api/link", params={"charger": name})).json()
    return {"Authorization": f"Bearer {link['url'].partition('#')[2]}"}


async def test_a_cap_holds_until_it_expires():
    async with bench(layout(2, control=BRISK), meter_period_s=5) as site:
        await site.run(30)
        answer = (await site.http.put("/api/site/cap", json={"max_kw": 10, "for_s": 60})).json()
        assert answer["caps"] == [{"source": "operator", "max_kw": 10, "until": "2026-01-15T16:01:30Z"}]
        await site.run(30)
        assert 9 < site.world.state.source_kw <= 10
        assert all("the site cap" in car["reason"] for car in await cars(site))
        await site.run(60)
        assert (min(root_a(site.world)) > 55, (await get(site, "site"))["caps"]) == (True, [])

        for body in (
            *({"max_kw": 5}, {"max_kw": -1, "for_s": 5}, {"max_kw": 5, "for_s": 1e9}),
            *({"max_kw": 5, "until": "2020-01-01T00:00"}, {"max_kw": 5, "until": "9999-12-31T23:59"}),
            {"max_kw": 5, "until": "2026-01-16T00:00", "for_s": 5},
        ):
            assert (await site.http.put("/api/site/cap", json=body)).status_code == 422, body


async def test_boost_goes_first_and_pause_gives_way():
    async with bench(layout(6, max_a=34, other_a=0, control=BRISK), meter_period_s=5) as site:
        await site.run(30)
        waiting = min(await cars(site), key=lambda car: car["limit_a"])
        assert re.fullmatch("Waiting its turn under the limit on L. current at main.", waiting["reason"])
        for change, limit_a, reason in (
            ({"boost": True}, 32, "Charging at full power."),
            ({"paused": True}, 0, "Paused."),
            ({"paused": None}, 32, "Charging at full power."),
        ):
            await tell(site, waiting, **change)
            await site.run(40)
            (car,) = (car for car in await cars(site) if car["session"] == waiting["session"])
            assert (car["limit_a"], car["reason"], 31 < max(root_a(site.world)) < 34) == (
                limit_a,
                reason,
                True,
            )


async def test_a_waiting_car_is_told_why_and_is_full_when_it_was_promised():
    async with bench(layout(1, meters=[]), [stay("cp1", energy_kwh=11)], prices=PRICES) as site:
        await site.run(20)
        await site.http.put("/api/site/mode", json={"mode": "cost"})
        await tell(site, *await cars(site), departure="2026-01-16T06:00", need_kwh=11)
        await site.run(200)
        (car,) = await cars(site)
        assert car["reason"] == "Waiting for cheaper power, until 20:00."
        line = await get(site, "site/timeline")
        assert [price["price"] for price in line["prices"]] == [0.4, 0.1]
        assert line["max_kw"] == pytest.approx(63 * 3 * VOLTS / 1000, abs=0.01)
        assert (
            next(slot for slot in line["planned"] if slot["charging_kw"])["start"] == "2026-01-15T20:00:00Z"
        )

        await site.run(T0 + 4 * 3600 + 60 - site.wire.clock.now())
        promised_s = dt.datetime.fromisoformat((await cars(site))[0]["finish"]).timestamp()
        await site.run(3600)
        assert site.world.chargers["cp1"].visit(1).finished_s == pytest.approx(promised_s, abs=120)
        (car,) = await cars(site)
        assert (car["reason"], car["finish"]) == ("It has the energy that was asked for.", None)


async def test_a_car_that_cannot_be_filled_or_reached_says_so():
    async with bench(layout(1), meter_period_s=5) as site:
        await site.run(20)
        await tell(site, *await cars(site), departure="2026-01-15T17:00", need_kwh=50)
        await site.run(10)
        (car,) = await cars(site)
        assert (car["finish"], car["short_kwh"]) == (None, pytest.approx(50 - 22.1, abs=0.5))
        site.stations["cp1"].cut()
        await site.run(1)
        assert (await cars(site))[0]["reason"].startswith("The charger is offline.")


async def test_the_feeder_shows_the_true_currents_and_voltages():
    buses = [
        {"id": "main", "max_a": 63, "other_load_max_a": 25},
        {"id": "joint", "parent": "main", "r_ohm": 0.02},
        {"id": "far", "parent": "joint", "r_ohm": 0.05},
    ]
    values = layout([charger("cp1", bus="far", phases=["L2"]), charger("cp2")], grid={"buses": buses})
    async with bench(values, [stay("cp1")], meter_period_s=5) as site:
        site.world.set_load(load(5, 0, 10, buses=3))
        await site.run(40)
        main, far = await get(site, "site/feeder")
        assert (far["parent"], main["measured"], far["measured"]) == ("main", True, False)
        for bus, i in ((main, 0), (far, 2)):
            assert bus["current_a"] == pytest.approx(site.world.state.current_a[i], abs=0.2)
            assert bus["voltage_v"] == pytest.approx(site.world.state.voltage_v[i], abs=0.3)
        for query, total, names in (
            ("search=FAR", 1, ["cp1"]),
            ("activity=free", 1, ["cp2"]),
            ("limit=1&offset=1", 2, ["cp2"]),
        ):
            page = await get(site, f"connectors?{query}")
            assert (page["total"], [each["charger"] for each in page["connectors"]]) == (total, names)


async def test_mode_cap_links_and_load_history_survive_a_restart(tmp_path):
    values = layout(1, storage=str(tmp_path / "state.db"))
    async with bench(values, [], meter_period_s=20) as site:
        await site.http.put("/api/site/mode", json={"mode": "overnight"})
        await site.http.put("/api/site/cap", json={"max_kw": 20, "for_s": 7200})
        replaced, link = await as_driver(site, "cp1"), await as_driver(site, "cp1", "POST")
        site.world.set_load(load(10, 10, 10))
        await site.run(1000)
        peak_kw = site.service.loop.core.history.peak_kw("main", T0)
        assert peak_kw == pytest.approx(30 * VOLTS / 1000, rel=0.1)
    async with bench(values, meter_period_s=5) as site:
        await site.run(30)
        assert ((await get(site, "site"))["mode"], (await get(site, "site"))["cap_kw"]) == ("overnight", 20)
        assert site.service.loop.core.history.peak_kw("main", T0) == peak_kw
        assert [each["total_kw"] for each in (await get(site, "site/timeline"))["past"]] == [peak_kw]
        statuses = [(await site.http.get("/api/driver", headers=h)).status_code for h in (link, replaced)]
        assert statuses == [200, 401]
    for mode in ("cost", "online"):  # a change to the file is the later word, and stays so
        async with bench(values | {"control": {"mode": mode}}, []) as site:
            assert (await get(site, "site"))["mode"] == mode


async def test_a_link_opens_its_own_charger_and_nothing_else():
    http = {"listen": "127.0.0.1:0", "token": "twelve-chars", "public_url": "https://charge.example/a/"}
    async with bench(layout(2, http=http, control={"mode": "overnight"}), meter_period_s=5) as site:
        await site.run(20)
        assert (await site.http.get("/api/link?charger=cp1")).status_code == 401
        site.http.headers["Authorization"] = "Bearer twelve-chars"
        assert (await get(site, "link?charger=cp1"))["url"].startswith("https://charge.example/a/driver#")
        own, other = await cars(site)
        site.http.headers.update(await as_driver(site, "cp1"))

        async def status(car, **need):
            return (await site.http.patch(f"/api/driver/sessions/{car['session']}", json=need)).status_code

        assert "cp2" not in (await site.http.get("/api/driver")).text
        for path in ("/api/site", "/api/link?charger=cp2", "/metrics", "/api/driver/%2e%2e/site"):
            assert (await site.http.get(path)).status_code in (401, 404), path
        assert await status(other, need_kwh=1) == 404
        for need in ({"boost": True}, {"priority": 9}, {"mode": "cost"}, {"departure": "2020-01-01T00:00"}):
            assert await status(own, **need) == 422
        for charge_now, mode in ((True, "online"), (False, None)):
            assert await status(own, charge_now=charge_now) == 200
            assert (await get(site, "driver"))["connectors"][0]["car"]["mode"] == mode
        statuses = [await status(own, need_kwh=5) for _ in range(CHANGES_AT_ONCE)]
        assert statuses == [200] * (CHANGES_AT_ONCE - 2) + [429] * 2


async def test_without_a_token_no_name_that_a_stranger_could_own_is_served():
    http = {"listen": "127.0.0.1:0", "allow_anyone": True, "public_url": "https://charge.example"}
    async with bench(layout(1, meters=[], http=http), []) as site:
        for headers, status in (
            *(({"host": name}, 200) for name in ("192.0.2.7:80", "[2001:db8::1]", "pi", "pi.local")),
            *(({"host": name}, 403) for name in ("rebound.example", "pi.local.example", "192.0.2.7.example")),
            ({"host": "Charge.example"}, 200),
            ({"origin": "https://charge.example"}, 200),
            ({"origin": "https://other.example"}, 403),
            ({"origin": "http://127.0.0.1:81"}, 403),
            ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "image"}, 403),
            ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 200),
        ):
            answer = await site.http.get("/api/site", headers=headers)
            assert answer.status_code == status, headers
            assert "default-src 'none'" in answer.headers["content-security-policy"]


async def test_the_export_holds_each_session_once_and_no_formula(tmp_path, monkeypatch):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "a;=1", 'a";"=1', "a\r\n=1", "\uff1d1", "Zoë-7"]
    with closing(Database(tmp_path / "state.db")) as database:
        records = (session(text, T0 - 900, stopped_s=T0 - 60, stop_reason=text) for text in texts)
        store_sessions(database, *records, session("old", T0 - 9e4, stopped_s=T0 - 8e4))
    monkeypatch.setattr(export, "BATCH", 3)
    async with bench(layout([charger("=cp")], meters=[], storage=str(tmp_path / "state.db"))) as site:
        await site.run(20)
        content = (await site.http.get("/api/sessions.csv?from=2026-01-15")).content
        assert (await site.http.get("/api/sessions.csv?to=2026-01-15")).text.count("\r\n") == 2
    text = content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert (len(rows), len({row["id"] for row in rows}), rows[-1]["charger"]) == (12, 12, "'=cp")
    assert {"Zoë-7", "'=1+1"} <= {row["transaction_id"] for row in rows}
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@\uff1d"))] == []
    (tmp_path / "sessions.csv").write_bytes(content)
    replayable = read_sessions(tmp_path / "sessions.csv", dt.UTC).records
    assert [(record.arrival_s, record.energy_kwh) for record in replayable] == [(T0 - 900, 2.5)] * len(texts)
