"""Starts and stops the parts of the live controller."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import AsyncIterator
from dataclasses import dataclass

from controller.core.core import Core
from controller.core.estimate.metering import Metering
from controller.core.reload import after_clock_step, reload
from controller.errors import InputError
from controller.files.prices import Prices
from controller.forecast.load import DAYS
from controller.meters.feed import MeterFeed
from controller.mqtt.address import Broker
from controller.service import wiring
from controller.service.bridge.bridge import Bridge
from controller.service.controls import Controls
from controller.service.exposure import open_broker, unprotected
from controller.service.faults import Faults
from controller.service.jobs import Jobs, Work, background
from controller.service.loop import ControlLoop
from controller.service.planner import Planner
from controller.service.status import ServiceStatus
from controller.site.schema import Site
from controller.snapshot.alerts import Alert
from controller.snapshot.timeline import SAMPLE_S, Trace
from controller.store.database import Database
from controller.store.journal import Journal
from ocpp_gateway.clock import Clock, sleep
from ocpp_gateway.server import Gateway
from ocpp_gateway.settings import Settings

__all__ = ["Pace", "Service", "background", "embedded_broker", "running"]

log = logging.getLogger(__name__)

QUIET_START_S = 10.0  # chargers and meters have this long to appear before their absence is logged
TURN_S = 0.0001  # real seconds for each charger, in which the cuts that a reload has held up get out
CLOCK_ALERT_S = 600.0
DAY_S = 86_400.0
FORECAST_FROM_S = (DAYS // 2 * 7 + 1) * DAY_S  # long enough to hold that many days of weekends
_LOGGED_AT_SOURCE = ("broker_down", "reload_failed", "guard_failed", "job_failed")


@dataclass(frozen=True, slots=True)
class Pace:
    """What differs between real time and a simulation's."""

    plan_budget_s: float | None  # None: each search runs to its end
    least_heartbeat_s: int


LIVE = Pace(plan_budget_s=3.0, least_heartbeat_s=60)


class Service:
    """Puts the parts together. They know one another, but none knows this."""

    def __init__(self, site: Site, clock: Clock, prices: Prices, database: Database, pace: Pace) -> None:
        self.clock, self._pace, now_s = clock, pace, clock.now()
        quarters = database.quarters(*_wanted_quarters(site, now_s))
        stored = (database.resumable(), database.chargers(), database.meters(), quarters)
        core = Core(site, prices, now_s, *stored)
        self.journal = Journal(database, lambda: self.loop.core.take_records(), clock)
        self.planner = Planner(site.control.algorithm, pace.plan_budget_s)
        self.faults = Faults(clock)
        self.loop: ControlLoop = ControlLoop(
            core, clock, self.journal, self.planner, self.faults, lambda c: self.gateway.send(c)
        )
        self.status = ServiceStatus(
            site, clock, self.loop, self.journal, self.planner, self.faults, Trace(site, quarters, now_s)
        )
        self.gateway: Gateway = Gateway(
            self._gateway_settings(), clock, self.loop.on_event, self.status.backends
        )
        self.broker = site.mqtt.to_broker() if site.mqtt.embedded is None else None
        self.jobs, self._clock_steps = Jobs(clock, self.faults), 0
        self.controls = Controls(self.status, self.loop, self.journal, database.settings(), prices)

    @property
    def site(self) -> Site:
        return self.status.site

    async def change_site(self, site: Site, prices: Prices, metering: Metering) -> None:
        former = self.site
        reload(self.loop.core, site, prices, metering, self.clock.now())
        self.status.site = site
        if (site.grid, site.control.algorithm) != (former.grid, former.control.algorithm):
            self.planner.start_afresh(site.control.algorithm)
        # Prices that came in a message hold the former fee and VAT.
        self.controls.set_prices(prices, forget_told=site.prices != former.prices)
        self.controls.apply()
        await asyncio.sleep(TURN_S * len(site.chargers))
        self.gateway.admit(self._gateway_settings())
        await self.start_jobs()

    async def start_jobs(self) -> None:
        site, steps = self.site, self._clock_steps
        meters = [(meter, site.nominal_v(meter.bus), site.meter_timeout_s(meter)) for meter in site.meters]
        await self.jobs.keep("meters", meters, self._read_meters)
        await self.jobs.keep("retention", site.retention_days, self._trim_history)
        announced = (site.name, [(charger.id, charger.connectors) for charger in site.chargers])
        await self.jobs.keep("bridge", (site.mqtt, site.prices, announced, steps), self._bridge)

    async def follow_clock(self) -> bool:
        """If the host's has been set. Whether it had."""
        caps = self.status.snapshot().caps()
        if not (step_s := self.clock.follow_host()):
            return False
        self.journal.save()
        self.loop.adopt(after_clock_step(self.loop.core, step_s, self.clock.now()))
        self.gateway.follow_clock(step_s)
        self.controls.follow_clock(step_s, caps)
        self.status.trace = Trace(self.site, (), self.clock.now())
        if self.status.feed is not None:
            self.status.feed.forget()
        message = f"the host's clock was set {'forward' if step_s > 0 else 'back'} by {abs(step_s):.0f} s"
        self.status.report("clock_stepped", "clock", f"{message}; all limits were given anew", CLOCK_ALERT_S)
        self._clock_steps += 1
        await self.start_jobs()
        return True

    async def log_alerts(self, every_s: float = 2.0) -> None:
        known: dict[tuple[str, str], Alert] = {}
        await sleep(self.clock, min(QUIET_START_S, self.site.control.meter_timeout_s))
        while True:
            current = {
                (a.kind, a.subject): a for a in self.status.alerts() if a.kind not in _LOGGED_AT_SOURCE
            }
            for key in current.keys() - known.keys():
                log.warning("%s", current[key].message)
            for key in known.keys() - current.keys():
                log.info("over: %s", known[key].message)
            known = current
            await sleep(self.clock, every_s)

    async def keep_trace(self) -> None:
        while True:
            await sleep(self.clock, SAMPLE_S)
            self.status.trace.sample(self.status.snapshot())

    def _gateway_settings(self) -> Settings:
        snapshot = self.status.snapshot()
        return wiring.gateway_settings(
            self.site, snapshot.dialect, self._pace.least_heartbeat_s, snapshot.starts()
        )

    def _read_meters(self) -> Work | None:
        self.status.feed = feed = None
        if self.site.meters and self.broker:
            readers = wiring.meter_readers(self.site)
            self.status.feed = feed = MeterFeed(readers, self.broker, self.clock, self.loop.on_sample)
        return feed.run() if feed else None

    def _bridge(self) -> Work | None:
        self.status.bridge_link = None
        if self.site.mqtt.topic is None or self.broker is None:
            return None
        bridge = Bridge(self, self.broker, self.site.mqtt.topic)
        self.status.bridge_link = bridge.link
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
        stack.push_async_callback(service.loop.close)
        service.loop.wake()
        service.status.ready = True
        try:
            yield service
        finally:
            service.status.ready = False
