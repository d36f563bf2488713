"""The whole controller against the simulated site over real sockets, on a clock that jumps.

The clock moves only when no message is in flight and the planner has answered, so that how fast the machine
is cannot change what happens.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import asdict

from controller.core.state.session import Need
from controller.files.prices import Prices
from controller.meters.config import MeterConfig
from controller.service.service import Pace, Service, running
from controller.site.fields import Address
from controller.site.schema import HttpConfig, MqttConfig, OcppConfig, Site
from ocpp_gateway.clock import ManualClock
from sim_chargers.replay.fleet import NetworkedSite
from sim_chargers.world.world import World

STUCK_S = 240.0  # real seconds
SPINS = 30  # turns of the loop before waiting for real: most answers need only a few
IN_VAIN_TURNS = 20
# No link dies in silence here, and the heartbeats of idle chargers would be most of a replay's messages.
PACE = Pace(plan_budget_s=None, least_heartbeat_s=900)


def on_the_bench(site: Site) -> Site:
    """The same site on free loopback ports, with no credentials, no back end and nothing on disk."""
    anywhere = Address("127.0.0.1", 0)
    meters = (
        MeterConfig(
            id=meter.id, bus=meter.bus, topic=f"bench/{i}", phases=meter.phases, timeout_s=meter.timeout_s
        )
        for i, meter in enumerate(site.meters)
    )
    changes = {
        "ocpp": OcppConfig(listen=anywhere),
        "http": HttpConfig(listen=anywhere),
        "mqtt": MqttConfig(embedded=anywhere),
        "chargers": tuple(
            charger.model_copy(update={"password": None, "backend": None}) for charger in site.chargers
        ),
        "meters": tuple(meters),
        "storage": None,
    }
    return site.model_copy(update=changes)


class Wire:
    def __init__(self, service: Service, fleet: NetworkedSite, clock: ManualClock) -> None:
        self.service, self.fleet, self.clock = service, fleet, clock
        self._told: set[str] = set()

    async def run(self, until_s: float, on_progress: Callable[[float], None] | None = None) -> None:
        world, clock = self.fleet.world, self.clock
        while True:
            await self.fleet.step()
            await self.settle()
            if tell_needs(world, self.service, self._told):
                await self.service.journal.saved()
                await self.settle()
            world.settle()
            if on_progress:
                on_progress(clock.now())
            if clock.now() >= until_s:
                world.finish()
                return
            clock.advance_to(min(world.next_s, clock.next_timer_s, until_s))

    async def settle(self) -> None:
        began, turns, quiet_turns = time.monotonic(), 0, 0
        while True:
            turns += 1
            await asyncio.sleep(0 if turns < SPINS else 0.001)
            quiet_turns = quiet_turns + 1 if self._quiet() else 0
            if quiet_turns > 1 and self.service.gateway.idle:
                return
            # The gateway is busy while it waits for an answer, even for one that will never come.
            if quiet_turns > IN_VAIN_TURNS and any(
                station.ignored_calls or not station.connected for station in self.fleet.stations.values()
            ):
                return
            if time.monotonic() - began > STUCK_S:
                raise RuntimeError("the simulation is stuck waiting for a message")

    def _quiet(self) -> bool:
        service, fleet = self.service, self.fleet
        if service.status.feed and fleet.link:
            links = (service.status.feed.link, fleet.link)
            if any(not link.connected and link.problem is None for link in links):
                return False
            if service.status.feed.link.received < fleet.published:
                return False
        return service.loop.idle and service.journal.idle and all(s.idle for s in fleet.stations.values())


def tell_needs(world: World, service: Service, told: set[str]) -> bool:
    """What a driver would enter through the API on arrival. `told` holds the sessions that have had that."""
    before = len(told)
    for (charger, connector), stay in world.present.items():
        session = service.loop.core.session_at(charger, connector)
        if session is not None and session.id not in told and stay.told != Need():
            told.add(session.id)
            stated = {key: value for key, value in asdict(stay.told).items() if value is not None}
            service.controls.change_need((charger, connector), stated)
    return len(told) > before


@contextlib.asynccontextmanager
async def wired(world: World, site: Site, prices: Prices) -> AsyncIterator[Wire]:
    """`site` is what the controller believes. Its meters and the world's must publish alike."""
    clock = ManualClock(world.now_s)
    async with running(site, clock, prices, PACE) as service:
        url = f"ws://127.0.0.1:{service.gateway.port}/ocpp"
        fleet = NetworkedSite(world, clock, url, service.broker, {}, validate=False)
        async with fleet.connected():
            wire = Wire(service, fleet, clock)
            await wire.settle()
            yield wire
