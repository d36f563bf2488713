"""Running a link against a real socket while the test owns the clock."""

import asyncio
import contextlib
import math

from controller.mqtt.link import MqttLink
from ocpp_gateway.clock import ManualClock


async def until(condition, clock=None):
    """Yield to the loop until the condition holds. Given a clock, fire each timer as soon as it is set."""
    async with asyncio.timeout(20):
        while not condition():
            if clock is not None and clock.next_timer_s < math.inf:
                clock.advance_to(clock.next_timer_s)
            await asyncio.sleep(0)


@contextlib.asynccontextmanager
async def running(service):
    task = asyncio.create_task(service.run())
    try:
        yield service
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


class Listener(MqttLink):
    """A link that keeps what it hears."""

    def __init__(self, address, *topics):
        self.clock = ManualClock(0.0)
        self.heard = []
        super().__init__(address, self.clock, topics, lambda *message: self.heard.append(message))


@contextlib.asynccontextmanager
async def connected(address, *topics):
    async with running(Listener(address, *topics)) as link:
        await until(lambda: link.connected or link.problem)
        assert link.problem is None
        yield link
