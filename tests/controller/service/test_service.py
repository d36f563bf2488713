import asyncio
import sqlite3
import threading
from contextlib import closing

import pytest

from controller.errors import InputError
from controller.files.prices import Prices
from controller.service.exposure import unprotected
from controller.service.service import DAY_S, running
from controller.store.database import Database
from controller.store.journal import PATIENCE_S, RETRY_S
from ocpp_gateway.clock import ManualClock
from ocpp_gateway.events import Started
from tests.controller.store.records import session, store_sessions
from tests.end_to_end.lockstep import bench
from tests.end_to_end.sites import T0, charger, layout, root_a, site_of

EVERYWHERE = "0.0.0.0:0"
TLS = {"cert": "cert.pem", "key": "key.pem"}


@pytest.mark.parametrize(
    ("section", "keys", "words"),
    [
        ("ocpp", {"listen": EVERYWHERE}, "anyone could connect as cp2;"),
        ("ocpp", {"listen": "[::]:0", "tls": TLS}, "anyone could connect as cp2;"),
        ("http", {"listen": EVERYWHERE}, "set http.token"),
        ("mqtt", {"embedded": EVERYWHERE}, "set mqtt.username and mqtt.password"),
    ],
)
async def test_an_open_listener_is_refused_before_anything_starts(tmp_path, section, keys, words):
    values = layout([charger("cp1", password="secret"), charger("cp2", password="")], **{section: keys})
    site = site_of(values | {"storage": str(tmp_path / "state.db")})
    assert unprotected(site), "the service would bind every interface"
    with pytest.raises(InputError, match=words):
        async with running(site, ManualClock(T0), Prices.flat(0)):
            pass
    assert list(tmp_path.iterdir()) == []
    assert unprotected(site_of(values | {section: keys | {"allow_anyone": True}})) == []


@pytest.mark.parametrize(
    "sections",
    [
        {"ocpp": {"listen": EVERYWHERE}, "chargers": [charger("cp1", password="secret")]},
        {"ocpp": {"listen": EVERYWHERE, "tls": TLS | {"client_ca": "ca.pem"}}},
        {"http": {"listen": EVERYWHERE, "token": "twelve-chars"}},
        {"mqtt": {"embedded": EVERYWHERE, "username": "meters", "password": "secret"}},
        {"ocpp": {"listen": "[::1]:0"}, "http": {"listen": "localhost:0"}},
    ],
)
def test_credentials_or_loopback_close_a_listener(sections):
    assert unprotected(site_of(layout(1) | sections)) == []


async def test_history_is_kept_for_retention_days(tmp_path):
    with closing(Database(tmp_path / "state.db")) as database:
        ends_s = {"old": T0 - 31 * DAY_S, "due": T0 - 30 * DAY_S + 1800, "new": T0 - DAY_S}
        store_sessions(database, *(session(name, s - 60, stopped_s=s) for name, s in ends_s.items()))
    values = layout(1, meters=[], storage=str(tmp_path / "state.db"), retention_days=30)
    async with bench(values, []) as site:
        assert [s["transaction_id"] for s in await site.sessions()] == ["new", "due"]
        await site.run(3601)
        assert [s["transaction_id"] for s in await site.sessions()] == ["new"]


async def test_records_wait_in_memory_while_the_disk_is_full(monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async with bench(layout(3), meter_period_s=5) as site:
        with monkeypatch.context() as patch:
            patch.setattr(Database, "write", full)
            await site.run(40)
            assert (site.alerts(), min(root_a(site.world)) >= 55) == ({"store_failed"}, True)
        await site.run(RETRY_S)
        assert (site.alerts(), len(await site.service.journal.ask(Database.resumable))) == (set(), 3)


async def test_a_start_waits_for_the_disk_but_not_for_ever(monkeypatch):
    freed = threading.Event()
    async with bench(layout(1, meters=[]), []) as site:
        monkeypatch.setattr(site.service.journal._database, "on_disk", True)
        monkeypatch.setattr(Database, "write", lambda *_: freed.wait())
        try:
            saved = site.service.loop.on_event(Started("cp1", 1, "7", T0, None, 0.0, None))
            for _ in range(20):
                await asyncio.sleep(0)
            assert not saved.done()
            site.wire.clock.advance_to(T0 + PATIENCE_S)
            assert (saved.done(), "store_failed" in site.alerts()) == (True, True)
        finally:
            freed.set()


async def test_a_guard_that_fails_is_unhealthy_until_it_runs_again(monkeypatch):
    async with bench(layout(1), meter_period_s=5) as site:
        with monkeypatch.context() as patch:
            patch.setattr(site.service.loop.core, "step", lambda _: 1 / 0)
            await site.run(12)
            assert (await site.http.get("/healthz")).status_code == 503
        await site.run(10)
        assert (await site.http.get("/healthz")).status_code == 200
        assert root_a(site.world) == pytest.approx([32] * 3)
