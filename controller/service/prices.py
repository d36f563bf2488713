"""The prices that a site pays: from its file, its tariff, a URL or a message."""

import asyncio
import datetime as dt
import logging
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.document import SITE_KEYS, Document
from controller.files.download import download, redacted, source_name
from controller.files.prices import Prices, merge_prices, parse_prices, read_prices
from controller.files.text import decode_text
from controller.site.prices import PricesConfig
from controller.site.schema import Site
from ocpp_gateway.clock import Clock, sleep

__all__ = ["follow_prices", "merge_prices", "prices_from_bytes", "site_prices", "told_prices"]

log = logging.getLogger(__name__)

MAX_BYTES = 1_000_000
TIMEOUT_S = 30.0  # real seconds, because it waits for the network
FIRST_RETRY_S = 60.0
KEPT_S = 7 * 86_400.0


def site_prices(site: Site) -> Prices:
    """From what is on disk: the site's price file, and over it the prices last fetched."""
    return _charged(site, _from_file(site), _kept(site))


def prices_from_bytes(site: Site, payload: bytes, name: str = "the price message") -> Prices:
    """Any format of price file, with the site's tariff, fee and VAT added. Raises InputError."""
    return _config(site).charged(_spot(site, payload, name))


def told_prices(site: Site, payload: bytes, earlier: Prices | None, now_s: float) -> Prices:
    """A message's prices, over those of earlier messages. Raises InputError."""
    name = "the price message"
    prices = _current(site, prices_from_bytes(site, payload, name), name, now_s)
    return _recent(merge_prices(earlier, prices) if earlier else prices, now_s)


async def follow_prices(
    site: Site, clock: Clock, on_prices: Callable[[Prices], None], on_problem: Callable[[str | None], None]
) -> None:
    """Polls `prices.url` until cancelled, or returns at once if there is none.

    `on_prices` gets all of the site's prices whenever a fetch changes them. `on_problem` gets a sentence
    that is safe to log when the trouble changes, and None when it is over.
    """
    config = _config(site)
    if config.url is None:
        return
    url = config.url.get_secret_value()
    base, known = await asyncio.to_thread(lambda: (_from_file(site), _kept(site)))
    reported, saved, retry_s = None, known, FIRST_RETRY_S
    while True:
        problem = None
        try:
            fetched = await _fetch(site, url, clock.now())
            merged = _recent(merge_prices(known, fetched) if known else fetched, clock.now())
            if known is None or not _same(merged, known):
                known = merged
                on_prices(_charged(site, base, known))
            if known is not saved:
                await asyncio.to_thread(_keep, site, known)
                saved = known
        except InputError as error:
            problem = redacted(str(error), url)
        if problem != reported:
            on_problem(reported := problem)
        await sleep(clock, min(retry_s, config.poll_s) if problem else config.poll_s)
        retry_s = min(2 * retry_s, config.poll_s) if problem else FIRST_RETRY_S


async def _fetch(site: Site, url: str, now_s: float) -> Prices:
    name = f"prices from {source_name(url)}"

    async def of_day(day: dt.date) -> Prices:
        payload = await download(url.replace("{date}", day.isoformat()), name, MAX_BYTES, TIMEOUT_S)
        return await asyncio.to_thread(_spot, site, payload, name)

    today = dt.datetime.fromtimestamp(now_s, site.zone).date()
    prices = await of_day(today)
    if "{date}" in url:
        try:
            prices = merge_prices(prices, await of_day(today + dt.timedelta(days=1)))
        except InputError as error:  # as it is each day until the auction closes
            log.debug("none for tomorrow: %s", redacted(str(error), url))
    return _current(site, prices, name, now_s)


def _current(site: Site, prices: Prices, name: str, now_s: float) -> Prices:
    if prices.edges_s[-1] <= now_s or prices.edges_s[0] > now_s + KEPT_S:
        begin, end = (dt.datetime.fromtimestamp(at_s, site.zone) for at_s in prices.edges_s[[0, -1]])
        raise InputError(
            f"{name}: they are not current, but for {begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
        )
    return prices


def _config(site: Site) -> PricesConfig:
    return site.prices or PricesConfig()


def _spot(site: Site, payload: bytes, name: str) -> Prices:
    if len(payload) > MAX_BYTES:
        raise InputError(f"{name}: too large; the limit is {MAX_BYTES:,} bytes")
    config = _config(site)
    document = Document(name, decode_text(payload, name), site.zone, config.dates, config.area, SITE_KEYS)
    return parse_prices(document).prices


def _from_file(site: Site) -> Prices:
    config = _config(site)
    if config.file is None:
        return replace(Prices.flat(0.0), zone=site.zone)
    return parse_prices(Document.read(config.file, site.zone, config.dates, config.area, SITE_KEYS)).prices


def _charged(site: Site, base: Prices, fetched: Prices | None) -> Prices:
    return _config(site).charged(merge_prices(base, fetched) if fetched else base)


def _recent(prices: Prices, now_s: float) -> Prices:
    first = max(int(prices.edges_s.searchsorted(now_s - KEPT_S, side="right")) - 1, 0)
    return replace(prices, edges_s=prices.edges_s[first:], per_kwh=prices.per_kwh[first:])


def _same(one: Prices, other: Prices) -> bool:
    return np.array_equal(one.edges_s, other.edges_s) and np.array_equal(one.per_kwh, other.per_kwh)


def _kept_path(site: Site) -> Path | None:
    polled = site.storage is not None and _config(site).url is not None
    return Path(f"{site.storage}-prices.csv") if polled else None


def _kept(site: Site) -> Prices | None:
    path = _kept_path(site)
    if path is None or not path.exists():
        return None
    try:
        return read_prices(path, site.zone)
    except InputError as error:
        log.warning("the prices last fetched are not used: %s", error)
        return None


def _as_csv(prices: Prices) -> str:
    """A last row with no price marks the end."""
    starts = (dt.datetime.fromtimestamp(edge_s, dt.UTC).isoformat() for edge_s in prices.edges_s)
    rows = zip(starts, [*prices.per_kwh.tolist(), ""], strict=True)
    return "start,price\n" + "".join(f"{start},{price}\n" for start, price in rows)


def _keep(site: Site, prices: Prices) -> None:
    """Without tariff, fee and VAT, so that a change to those applies to these prices too."""
    if (path := _kept_path(site)) is None:
        return
    draft = path.with_suffix(".new")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(_as_csv(prices))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: the prices cannot be kept for a restart ({error.strerror})") from None
