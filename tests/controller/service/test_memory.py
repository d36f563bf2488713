"""With the collector on our own timer, garbage of any age must still go."""

import asyncio
import gc
import weakref

import pytest

from controller.service import memory
from controller.service.jobs import background
from ocpp_gateway.clock import ManualClock


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


async def test_new_garbage_goes_at_once_and_old_garbage_within_the_hour(no_collector, monkeypatch):
    monkeypatch.setattr(memory, "trim_heap", lambda: None)
    clock, held = ManualClock(0), Cycle()
    new, old = weakref.ref(Cycle()), weakref.ref(held)

    async def wait(seconds):
        for _ in range(round(seconds / memory.TIDY_EVERY_S)):
            await asyncio.sleep(0)
            clock.advance_to(clock.now() + memory.TIDY_EVERY_S)
            await asyncio.sleep(0)

    async with background(memory.keep_tidy(clock)):
        await wait(2)
        assert new() is None
        del held
        await wait(3500)
        assert old() is not None
        await wait(100)
        assert old() is None
