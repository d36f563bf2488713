import asyncio
import contextlib
import json
import logging
import math
import pickle
import ssl
from datetime import datetime

import numpy as np
import pytest
import trustme

from controller.errors import InputError
from controller.service import prices as module
from controller.service.prices import follow_prices, merge_prices, prices_from_bytes, site_prices
from controller.service.service import background
from controller.site.loader import parse_site
from ocpp_gateway.clock import ManualClock
from tests.mosquitto import free_port

SECRET = "s3cr3t-t0ken-4711"
TARIFF = [
    {"price": 0.30},
    {"price": 0.50, "start": "17:00", "end": "19:30", "days": "mon-fri", "months": "nov-mar"},
    {"price": 0.10, "start": "22:00", "end": "6:00"},
]


def instant(iso):
    return datetime.fromisoformat(iso).timestamp()


NOON = instant("2027-01-15T12:00+01:00")


def site_with(folder, **prices):
    values = {"version": 1, "timezone": "Europe/Berlin", "grid": {"buses": [{"id": "main"}]}}
    return parse_site(json.dumps(values | {"prices": prices, "storage": "state.db"}), folder=folder)


def day(date, price):
    return f"start,price\n{date} 00:00,{price}\n{date} 12:00,{price + 1}\n".encode()


@pytest.mark.parametrize(
    ("time", "price"),
    [
        ("2027-01-15T16:59+01:00", 0.30),
        ("2027-01-15T17:00+01:00", 0.50),
        ("2027-01-15T19:30+01:00", 0.30),
        ("2027-01-16T18:00+01:00", 0.30),  # a Saturday
        ("2027-07-15T18:00+02:00", 0.30),
        ("2019-07-15T22:00+02:00", 0.10),
        ("2027-01-16T05:59+01:00", 0.10),
    ],
)
def test_a_tariff_follows_the_local_clock_and_calendar(tmp_path, time, price):
    prices = pickle.loads(pickle.dumps(site_prices(site_with(tmp_path, tariff=TARIFF))))
    assert prices.at(instant(time)) == price
    assert list(prices.mean([instant(time), instant(time) + 60])) == [price]


def test_the_cheap_night_is_an_hour_longer_when_the_clocks_go_back(tmp_path):
    prices = site_prices(site_with(tmp_path, tariff=TARIFF))
    (mean,) = prices.mean([instant("2026-10-24T21:00+02:00"), instant("2026-10-25T07:00+01:00")])
    assert mean == pytest.approx((2 * 0.30 + 9 * 0.10) / 11)


def test_tariff_and_fee_add_to_spot_prices_and_vat_is_on_all(tmp_path):
    (tmp_path / "spot.csv").write_bytes(day("2027-01-15", -0.5))
    site = site_with(tmp_path, file="spot.csv", tariff=TARIFF, fee_per_kwh=0.1, vat_pct=25)
    prices = site_prices(site)
    assert list(prices.mean(NOON + 3600 * np.array([-1, 0, 5, 6]))) == pytest.approx([-0.125, 1.125, 1.375])
    merged = merge_prices(prices, prices_from_bytes(site, day("2027-01-16", 1).decode().encode("utf-16")))
    assert [merged.at(NOON), merged.at(NOON + 86_400)] == pytest.approx([1.125, 3.0])


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        ({"tariff": TARIFF[2:]}, "no price for 06:00 on a Monday in January"),
        ({"tariff": [{"price": 1, "start": "25:00"}]}, r"tariff\[0\].start: must be a time of day"),
        ({"tariff": [{"price": 1, "days": "workdays"}]}, "such as mon-fri"),
        ({"url": f"file:///{SECRET}"}, "prices.url: must be an http:// or https:// address$"),
        ({"file": "unclear.csv"}, "say which with prices.dates in the site file"),
    ],
)
def test_refusals(tmp_path, prices, cause):
    (tmp_path / "unclear.csv").write_bytes(day("01/02/2027", 1))
    with pytest.raises(InputError, match=cause):
        site_prices(site_with(tmp_path, **prices))


@pytest.mark.parametrize(
    "payload", [b"", b"\xff\xfe\x00", b"0.3", b"{}", b"[" * 9999, b" " * 1_000_001], ids=len
)
def test_a_bad_message_is_refused(tmp_path, payload):
    with pytest.raises(InputError, match="the price message"):
        prices_from_bytes(site_with(tmp_path), payload)


def reply(body, status=200, headers=""):
    return f"HTTP/1.1 {status} X\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


class Source:
    """A web server on loopback. `answer` takes a request's target, and gives bytes, or None to hang."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.clock = ManualClock(NOON)
        self.answer = lambda _: reply(day("2027-01-15", 1))
        self.prices, self.problems = [], []

    def site(self, target=f"/p?token={SECRET}", scheme="http"):
        return site_with(self.folder, url=f"{scheme}://127.0.0.1:{self.port}{target}", fee_per_kwh=0.5)

    async def _serve(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            request = await reader.readuntil(b"\r\n\r\n")
            writer.write(self.answer(request.split()[1].decode()) or b"HTTP/1.1 200 X\r\n")
            await reader.read()

    async def listen(self, tls=None):
        return await asyncio.start_server(self._serve, "127.0.0.1", self.port, ssl=tls)

    @contextlib.asynccontextmanager
    async def followed(self, site):
        work = follow_prices(site, self.clock, self.prices.append, self.problems.append)
        async with background(work) as self.task:
            await self._polled()
            yield

    async def poll(self):
        """Gives the seconds that the poller had meant to wait."""
        waited_s = self.clock.next_timer_s - self.clock.now()
        self.clock.advance_to(self.clock.next_timer_s)
        await self._polled()
        return waited_s

    async def _polled(self):
        while math.isinf(self.clock.next_timer_s):
            assert not self.task.done()
            await asyncio.sleep(0.002)


@pytest.fixture
def source(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("no_proxy", "*")
    caplog.set_level(logging.DEBUG)
    source = Source(tmp_path)
    yield source
    assert SECRET[:8] not in repr(source.problems) + "".join(
        r.getMessage() for r in caplog.get_records("call")
    )


async def test_the_last_good_prices_outlast_a_failure_and_a_restart(source):
    site = source.site()
    assert site_prices(site).at(NOON) == 0.5
    async with await source.listen(), source.followed(site):
        assert await source.poll() == 3600
        assert [prices.at(NOON) for prices in source.prices] == [2.5]
        source.answer = lambda _: reply(b"", 503)
        assert [await source.poll() for _ in range(4)] == [3600, 60, 120, 240]
        source.answer = lambda _: reply(day("2027-01-16", 7))
        await source.poll()
    assert source.problems == ["prices from 127.0.0.1: the server answered with status 503", None]
    async with source.followed(site):
        assert source.problems[2:] == ["prices from 127.0.0.1: it cannot be reached"]
    for prices in (source.prices[-1], site_prices(site)):
        assert list(prices.per_kwh) == [1.5, 2.5, 7.5, 8.5]
        assert prices.edges_s[-1] == instant("2027-01-17T00:00+01:00")


async def test_a_date_in_the_url_asks_for_today_and_tomorrow(source):
    published = {"/2027-01-15": reply(day("2027-01-15", 1))}
    source.answer = lambda target: published.get(target, reply(b"", 204))
    async with await source.listen(), source.followed(source.site("/{date}")):
        published["/2027-01-16"] = reply(b"", 302, f"Location: /moved/{SECRET}\r\n")
        published[f"/moved/{SECRET}"] = reply(day("2027-01-16", 3))
        await source.poll()
    assert [list(prices.per_kwh) for prices in source.prices] == [[1.5, 2.5], [1.5, 2.5, 3.5, 4.5]]
    assert source.problems == []


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "no whole answer within 0.3 s"),
        (reply(b"x" * 1_000_001), "too large"),
        (reply(b"", 302, f"Location: /p?token={SECRET}\r\n"), "more than 5 redirects"),
        (f"bad {SECRET}\r\n\r\n".encode(), "the request failed"),
        (reply(b"<html>Log in</html>"), "no known header or format"),
        (reply(f"start,price\n2027-01-15,{'x' * 50}{SECRET}".encode()), "is not a number"),
        (reply(day("2026-01-15", 1)), "not current"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_answer_changes_nothing(source, monkeypatch, answer, cause):
    async with await source.listen(), source.followed(source.site()):
        source.answer = lambda _: answer
        if answer is None:
            monkeypatch.setattr(module, "TIMEOUT_S", 0.3)
        await source.poll()
    (problem,) = source.problems
    assert cause in problem
    assert len(source.prices) == 1
    assert site_prices(source.site()).at(NOON) == 2.5


async def test_https_needs_a_trusted_certificate(source, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(source.folder / "ca.pem")
    async with await source.listen(tls), source.followed(source.site(scheme="https")):
        monkeypatch.setenv("SSL_CERT_FILE", str(source.folder / "ca.pem"))
        await source.poll()
    assert source.problems == ["prices from 127.0.0.1: its certificate is not trusted", None]


async def test_a_disk_that_fails_costs_only_the_restart(source):
    kept = source.folder / "state.db-prices.csv"
    kept.mkdir()
    async with await source.listen(), source.followed(source.site()):
        assert source.prices[0].at(NOON) == 2.5
        assert "cannot be kept" in source.problems[0]
        kept.rmdir()
        await source.poll()
    assert site_prices(source.site()).at(NOON) == 2.5


async def test_only_a_week_of_the_past_is_kept(source):
    source.answer = lambda target: reply(day(target[1:], 1))
    async with await source.listen(), source.followed(source.site("/{date}")):
        for _ in range(10):
            source.clock.advance_to(source.clock.now() + 86_400 - 3600)
            await source._polled()
            await source.poll()
    assert 7 <= (source.clock.now() - source.prices[-1].edges_s[0]) / 86_400 <= 7.5
