"""Starts and stops the parts of the live controller."""

import contextlib
import logging
import math
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass

from controller.core.alerts import Alert, alerts
from controller.core.core import Core
from controller.core.state.session import Need, Session
from controller.core.succession import succeed
from controller.errors import InputError
from controller.files.prices import Prices
from controller.forecast.load import DAYS
from controller.meters.feed import MeterFeed
from controller.meters.sample import MeterSample
from controller.mqtt.address import Broker
from controller.mqtt.link import MqttLink
from controller.service import wiring
from controller.service.commissioning import Commissioning
from controller.service.controls import Controls
from controller.service.exposure import open_broker, unprotected
from controller.service.jobs import Jobs, Work, background
from controller.service.planner import Planner
from controller.service.prices import merge_prices, told_prices
from controller.service.pump import Pump
from controller.service.status.timeline import SAMPLE_S, Trace
from controller.site.schema import Site
from controller.store.database import Database
from controller.store.journal import Journal
from ocpp_gateway.clock import Clock, sleep
from ocpp_gateway.server import Gateway

__all__ = ["Pace", "Service", "background", "embedded_broker", "running"]

log = logging.getLogger(__name__)

QUIET_START_S = 10.0  # chargers and meters have this long to appear before their absence is logged
DAY_S = 86_400.0
FORECAST_FROM_S = (DAYS // 2 * 7 + 1) * DAY_S  # long enough to hold that many days of weekends
_LOGGED_AT_SOURCE = ("broker_down", "reload_failed")


@dataclass(frozen=True, slots=True)
class Pace:
    """What differs between real time and a simulation's."""

    plan_budget_s: float | None  # None: each search runs to its end
    least_heartbeat_s: int


LIVE = Pace(plan_budget_s=3.0, least_heartbeat_s=60)


class Service:
    """`site` and `core` are replaced by a reload, so nothing may keep them."""

    def __init__(self, site: Site, clock: Clock, prices: Prices, database: Database, pace: Pace) -> None:
        self.site, self.clock, self._pace, now_s = site, clock, pace, clock.now()
        quarters = database.quarters(*_wanted_quarters(site, now_s))
        self.core = Core(site, prices, now_s, database.resumable(), database.chargers(), quarters)
        self.trace = Trace(site, quarters, now_s)
        self.journal = Journal(database, self.core, clock)
        self.planner = Planner(site.control.algorithm, pace.plan_budget_s)
        self.pump = Pump(self.core, clock, self.journal, self.planner, lambda c: self.gateway.send(c))
        settings = wiring.gateway_settings(site, self.core.fleet, pace.least_heartbeat_s)
        self.gateway = Gateway(settings, clock, self.pump.on_event)
        self.broker = site.mqtt.to_broker() if site.mqtt.embedded is None else None
        self.feed: MeterFeed | None = None
        self.bridge_link: MqttLink | None = None
        self.commissioning: Commissioning | None = None
        self.reload: Callable[[], Awaitable[None]] | None = None  # set where there is a file to read
        self.jobs = Jobs()
        self.ready = False
        self._own_prices = prices
        self._told_prices: Prices | None = None
        self._troubles: dict[tuple[str, str], tuple[str, float]] = {}
        self.controls = Controls(self, database.settings())

    @property
    def idle(self) -> bool:
        """Nothing more will happen until time passes or a message arrives."""
        return self.pump.idle and self.journal.idle and self.gateway.idle

    def alerts(self) -> list[Alert]:
        now_s = self.clock.now()
        found = [Alert(*key, text) for key, (text, until_s) in self._troubles.items() if now_s < until_s]
        if self.journal.problem:
            message = f"the store cannot be written ({self.journal.problem}); records wait in memory"
            found.append(Alert("store_failed", "store", message))
        if self.planner.problem:
            message = f"the planner {self.planner.problem}; sharing by least laxity until it is back"
            found.append(Alert("planner_failed", "planner", message))
        links = (self.feed and self.feed.link, self.bridge_link)
        if problem := next((link.problem for link in links if link and link.problem), None):
            found.append(Alert("broker_down", "mqtt", f"the MQTT broker {problem}"))
        return found + alerts(self.core, now_s)

    def report(self, kind: str, subject: str, message: str | None, for_s: float = math.inf) -> None:
        """Raise an alert, or with no message end it."""
        self._troubles.pop((kind, subject), None)
        if message is not None:
            self._troubles[kind, subject] = (message, self.clock.now() + for_s)

    async def state_need(self, session: Session, need: Need) -> None:
        self.core.state_need(session, need, self.clock.now())
        self.pump.wake()
        await self.journal.saved()

    def set_prices(self, prices: Prices) -> None:
        """The site's own, from its file or its URL."""
        self._own_prices, told = prices, self._told_prices
        self.core.set_prices(merge_prices(prices, told) if told else prices, self.clock.now())
        self.pump.wake()

    def tell_prices(self, payload: bytes) -> None:
        """These go over the site's own. Raises InputError."""
        self._told_prices = told_prices(self.site, payload, self._told_prices, self.clock.now())
        self.set_prices(self._own_prices)

    async def change_site(self, site: Site, prices: Prices) -> None:
        former = self.site
        self.journal.save()
        self.core = self.journal.core = succeed(self.core, site, prices, self.clock.now())
        self.site = site
        self.pump.adopt(self.core)
        self.gateway.admit(wiring.gateway_settings(site, self.core.fleet, self._pace.least_heartbeat_s))
        if (site.grid, site.control.algorithm) != (former.grid, former.control.algorithm):
            self.planner.start_afresh(site.control.algorithm)
        if site.prices != former.prices:
            self._told_prices = None  # they hold the former fee and VAT
        self.set_prices(prices)
        self.controls.apply()
        await self.start_jobs()

    async def start_jobs(self) -> None:
        site = self.site
        meters = [(meter, site.nominal_v(meter.bus), site.meter_timeout_s(meter)) for meter in site.meters]
        await self.jobs.keep("meters", meters, self._read_meters)
        await self.jobs.keep("retention", site.retention_days, self._trim_history)
        announced = (site.name, [(charger.id, charger.connectors) for charger in site.chargers])
        await self.jobs.keep("bridge", (site.mqtt, site.prices, announced), self._bridge)

    async def log_alerts(self, every_s: float = 2.0) -> None:
        known: dict[tuple[str, str], Alert] = {}
        await sleep(self.clock, min(QUIET_START_S, self.site.control.meter_timeout_s))
        while True:
            current = {(a.kind, a.subject): a for a in self.alerts() if a.kind not in _LOGGED_AT_SOURCE}
            for key in current.keys() - known.keys():
                log.warning("%s", current[key].message)
            for key in known.keys() - current.keys():
                log.info("over: %s", known[key].message)
            known = current
            await sleep(self.clock, every_s)

    async def keep_trace(self) -> None:
        while True:
            await sleep(self.clock, SAMPLE_S)
            self.trace.sample(self.core, self.clock.now())

    def _read_meters(self) -> Work | None:
        def on_sample(sample: MeterSample) -> None:
            if sample.meter in self.core.guard.other.meters:  # or a reload has just removed it
                self.pump.on_sample(sample)

        self.feed = None
        if self.site.meters and self.broker:
            self.feed = MeterFeed(wiring.meter_readers(self.site), self.broker, self.clock, on_sample)
        return self.feed.run() if self.feed else None

    def _bridge(self) -> Work | None:
        self.bridge_link = None
        if self.site.mqtt.topic is None or self.broker is None:
            return None
        from controller.service.bridge.bridge import Bridge

        bridge = Bridge(self, self.broker, self.site.mqtt.topic)
        self.bridge_link = bridge.link
        return bridge.run()

    async def _trim_history(self) -> None:
        def trim(database: Database) -> None:
            database.keep_quarters(*_wanted_quarters(self.site, self.clock.now()))
            if self.site.retention_days is not None:
                database.forget_before(self.clock.now() - self.site.retention_days * DAY_S)

        while True:
            with contextlib.suppress(sqlite3.Error):  # the journal reports a failing disk
                await self.journal.ask(trim)
            await sleep(self.clock, DAY_S / 24)


def _wanted_quarters(site: Site, now_s: float) -> tuple[float, str, float]:
    """The forecast looks back some weeks, and a demand charge needs the root's whole billing period."""
    return now_s - FORECAST_FROM_S, site.network.buses[0].id, site.objective.billed_from_s(now_s, site.zone)


@contextlib.asynccontextmanager
async def embedded_broker(site: Site) -> AsyncIterator[Broker]:
    from controller.mqtt.embedded import EmbeddedBroker

    mqtt = site.mqtt
    assert mqtt.embedded is not None
    if faults := open_broker(site):
        raise InputError(faults[0])
    password = None if mqtt.password is None else mqtt.password.get_secret_value()
    broker = EmbeddedBroker(*mqtt.embedded, mqtt.username, password)
    with wiring.listening("mqtt.embedded", mqtt.embedded):
        await broker.start()
    try:
        yield mqtt.to_broker(broker.port)
    finally:
        await broker.close()


@contextlib.asynccontextmanager
async def running(site: Site, clock: Clock, prices: Prices, pace: Pace = LIVE) -> AsyncIterator[Service]:
    """The controller, all but its HTTP side. Raises InputError if it cannot start."""
    if faults := unprotected(site):
        raise InputError("\n".join(faults))
    wiring.check_algorithm(site.control.algorithm)
    async with contextlib.AsyncExitStack() as stack:
        service = Service(site, clock, prices, Database(site.storage), pace)
        stack.push_async_callback(service.journal.close)
        if site.mqtt.embedded is not None:
            service.broker = await stack.enter_async_context(embedded_broker(site))
        with wiring.listening("ocpp", site.ocpp.listen):
            await service.gateway.start()
        stack.push_async_callback(service.gateway.close)
        stack.push_async_callback(service.jobs.close)
        await service.start_jobs()
        await service.planner.start()
        stack.push_async_callback(service.planner.close)
        stack.push_async_callback(service.pump.close)
        service.pump.wake()
        service.ready = True
        try:
            yield service
        finally:
            service.ready = False
