"""A link of its own, so that a burst of state never stands between a meter and the guard."""

import asyncio
import math

from controller.mqtt.address import Broker
from controller.mqtt.link import MqttLink
from controller.service.bridge import discovery, inbox, outbox
from controller.service.controls import ServiceView
from controller.service.jobs import background

EVERY_S = 10.0
REPEAT_S = 60.0  # what has not changed is sent again, since none of it is retained


class Bridge:
    def __init__(self, service: ServiceView, broker: Broker, root: str) -> None:
        self._service, self._root, self._prefix = service, root, service.status.site.mqtt.discovery
        self._requests = [f"{root}/set/{name}" for name in inbox.HANDLERS]
        self._status = f"{root}/status"
        topics = [*self._requests, self._status]
        if self._prefix is not None:
            # Our own retained configurations show which sensors have since gone from the site file.
            topics += [f"{self._prefix}/status", f"{self._prefix}/sensor/{discovery.node_id(root)}/+/config"]
        will = (self._status, "offline")
        self.link = MqttLink(broker, service.status.clock, topics, self._on_message, self._on_connect, will)
        self._due = asyncio.Event()
        self._online_s = -math.inf  # when we last said so
        self._announced = False
        self._wanted: set[str] = set()
        self._configured: set[str] = set()
        self._sent: dict[str, tuple[bytes, float]] = {}

    async def run(self) -> None:
        clock = self._service.status.clock
        async with background(self.link.run()) as linking:
            linking.add_done_callback(lambda _: self._due.set())
            try:
                while await self._due.wait():
                    self._due.clear()
                    if linking.done():
                        linking.result()  # its fault is this job's
                    if self.link.connected:
                        await self._publish()
                        timer = clock.call_at(clock.now() + EVERY_S, self._due.set)
                        await self._due.wait()
                        timer.cancel()
            finally:
                await self.link.publish(self._status, "offline", retain=True)

    async def _publish(self) -> None:
        service, link = self._service, self.link
        # It is repeated for a broker that does not let us read the topic, and so see a late will.
        if service.status.clock.now() >= self._online_s + REPEAT_S:
            self._online_s = service.status.clock.now()
            await link.publish(self._status, "online", retain=True)
        if not self._announced:
            self._announced, self._wanted = True, set()
            if self._prefix is not None:
                for topic, config in discovery.configurations(service.status.site, self._root, self._prefix):
                    self._wanted.add(topic)
                    await link.publish(topic, config, retain=True)
        while self._configured:
            if (topic := self._configured.pop()) not in self._wanted:
                await link.publish(topic, "", retain=True)
        now_s = service.status.clock.now()
        for topic, payload in outbox.messages(service.status, self._root):
            last, last_s = self._sent.get(topic, (b"", -math.inf))
            if payload != last or now_s >= last_s + REPEAT_S:
                self._sent[topic] = (payload, now_s)
                await link.publish(topic, payload)
            else:
                await asyncio.sleep(0)

    def _on_connect(self) -> None:
        self._announced, self._online_s = False, -math.inf
        self._sent.clear()
        self._due.set()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic in self._requests:
            inbox.receive(self._service, topic, payload, retained)
        elif topic == self._status:
            if payload != b"online" and not retained:
                # The will of an earlier connection, which the broker has only now found to be dead.
                self._online_s = -math.inf
                self._due.set()
        elif topic == f"{self._prefix}/status":
            self._sent.clear()  # Home Assistant has started, and knows no state
        elif retained and payload:
            self._configured.add(topic)
