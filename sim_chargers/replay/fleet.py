"""A simulated site on the network: its chargers on WebSockets, its meters on MQTT."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping

from controller.mqtt.address import Broker
from controller.mqtt.link import MqttLink
from controller.service.service import background
from ocpp_gateway.clock import Clock
from sim_chargers.stations.station import Station
from sim_chargers.world.meters import Encoder
from sim_chargers.world.world import World


class NetworkedSite:
    def __init__(
        self,
        world: World,
        clock: Clock,
        ocpp_url: str,
        broker: Broker | None,
        passwords: Mapping[str, str],
        validate: bool,
    ) -> None:
        self.world, self._clock = world, clock
        self.stations = {
            name: Station(charger, ocpp_url, clock, self.wake, passwords.get(name), validate=validate)
            for name, charger in world.chargers.items()
        }
        self.link = MqttLink(broker, clock, [], lambda *_: None) if broker and world.meters else None
        self.published = 0
        self._encoders = {meter: Encoder(meter.config) for meter in world.meters}
        self._changed = asyncio.Event()

    def wake(self) -> None:
        """Something has been done to the world from outside."""
        self._changed.set()

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            for station in self.stations.values():
                await stack.enter_async_context(background(station.run()))
            if self.link:
                await stack.enter_async_context(background(self.link.run()))
            yield

    async def step(self) -> None:
        """Bring the world up to the clock, and send what is due."""
        self.world.advance(self._clock.now())
        for station in self.stations.values():
            station.flush()
        for meter in self.world.read_meters():
            if self.link and meter.last:
                for topic, payload in self._encoders[meter].messages(meter.last):
                    self.published += await self.link.publish(topic, payload)

    async def follow_clock(self) -> None:
        """Run until cancelled."""
        while True:
            self._changed.clear()
            await self.step()
            timer = self._clock.call_at(min(self.world.next_s, self._clock.now() + 60), self.wake)
            try:
                await self._changed.wait()
            finally:
                timer.cancel()
