"""Starts and stops the parts of the live controller."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import AsyncIterator, Coroutine
from dataclasses import dataclass

from controller.core.alerts import Alert, alerts
from controller.core.core import Core
from controller.core.state.session import Need, Session
from controller.errors import InputError
from controller.files.prices import Prices
from controller.meters.feed import MeterFeed
from controller.mqtt.address import Broker
from controller.service import wiring
from controller.service.exposure import open_broker, unprotected
from controller.service.planner import Planner
from controller.service.pump import Pump
from controller.site.schema import Site
from controller.store.database import Database
from controller.store.journal import Journal
from ocpp_gateway.clock import Clock, sleep
from ocpp_gateway.server import Gateway

log = logging.getLogger(__name__)

QUIET_START_S = 10.0  # chargers and meters have this long to appear before their absence is logged
DAY_S = 86_400.0


@dataclass(frozen=True, slots=True)
class Pace:
    """What differs between real time and a simulation's."""

    plan_budget_s: float | None  # None: each search runs to its end
    least_heartbeat_s: int


LIVE = Pace(plan_budget_s=3.0, least_heartbeat_s=60)


class Service:
    def __init__(self, site: Site, clock: Clock, prices: Prices, database: Database, pace: Pace) -> None:
        self.site, self.clock = site, clock
        self.core = Core(site, prices, clock.now(), database.resumable(), database.chargers())
        self.journal = Journal(database, self.core, clock)
        self.planner = Planner(site.control.algorithm, pace.plan_budget_s)
        self.pump = Pump(self.core, clock, self.journal, self.planner, lambda c: self.gateway.send(c))
        settings = wiring.gateway_settings(site, self.core.fleet, pace.least_heartbeat_s)
        self.gateway = Gateway(settings, clock, self.pump.on_event)
        self.broker = site.mqtt.to_broker() if site.mqtt.embedded is None else None
        self.feed: MeterFeed | None = None
        self.ready = False

    @property
    def idle(self) -> bool:
        """Nothing more will happen until time passes or a message arrives."""
        return self.pump.idle and self.journal.idle and self.gateway.idle

    def alerts(self) -> list[Alert]:
        found = alerts(self.core, self.clock.now())
        if self.journal.problem:
            message = f"the store cannot be written ({self.journal.problem}); records wait in memory"
            found.append(Alert("store_failed", "store", message))
        if self.planner.problem:
            message = f"the planner {self.planner.problem}; sharing by least laxity until it is back"
            found.append(Alert("planner_failed", "planner", message))
        if self.feed and self.feed.link.problem:
            found.append(Alert("broker_down", "mqtt", f"the MQTT broker {self.feed.link.problem}"))
        return found

    async def state_need(self, session: Session, need: Need) -> None:
        self.core.state_need(session, need, self.clock.now())
        self.pump.wake()
        await self.journal.saved()

    async def log_alerts(self, every_s: float = 2.0) -> None:
        known: dict[tuple[str, str], Alert] = {}
        await sleep(self.clock, min(QUIET_START_S, self.site.control.meter_timeout_s))
        while True:
            # The link to the broker logs its own state.
            current = {(a.kind, a.subject): a for a in self.alerts() if a.kind != "broker_down"}
            for key in current.keys() - known.keys():
                log.warning("%s", current[key].message)
            for key in known.keys() - current.keys():
                log.info("over: %s", known[key].message)
            known = current
            await sleep(self.clock, every_s)

    async def trim_history(self, days: float) -> None:
        while True:
            with contextlib.suppress(sqlite3.Error):  # the journal reports a failing disk
                await self.journal.ask(
                    lambda database: database.forget_before(self.clock.now() - days * DAY_S)
                )
            await sleep(self.clock, DAY_S / 24)


@contextlib.asynccontextmanager
async def background(work: Coroutine[object, object, None]) -> AsyncIterator[asyncio.Task[None]]:
    task = asyncio.create_task(work)
    task.add_done_callback(_log_failure)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


def _log_failure(task: asyncio.Task[None]) -> None:
    if not task.cancelled() and task.exception():
        log.error("a part of the service has stopped", exc_info=task.exception())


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
        if site.meters and service.broker:
            service.feed = MeterFeed(
                wiring.meter_readers(site), service.broker, clock, service.pump.on_sample
            )
            await stack.enter_async_context(background(service.feed.run()))
        if site.retention_days is not None:
            await stack.enter_async_context(background(service.trim_history(site.retention_days)))
        await service.planner.start()
        stack.push_async_callback(service.planner.close)
        stack.push_async_callback(service.pump.close)
        service.pump.wake()
        service.ready = True
        try:
            yield service
        finally:
            service.ready = False
