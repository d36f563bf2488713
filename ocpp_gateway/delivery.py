"""Handing events to the controller, in order, whatever its callback does."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable

from ocpp_gateway.events import Event

logger = logging.getLogger(__name__)

OnEvent = Callable[[Event], Awaitable[None] | None]


class Delivery:
    def __init__(self, on_event: OnEvent) -> None:
        self._on_event = on_event
        self._deferred: deque[Event] = deque()
        self._unfinished: set[asyncio.Future[None]] = set()

    @property
    def idle(self) -> bool:
        return not self._deferred and not self._unfinished

    def deliver(self, event: Event) -> asyncio.Future[None] | None:
        """A future if the event is not safe yet, or could not be taken at all."""
        try:
            pending = self._on_event(event)
        except Exception as error:
            future: asyncio.Future[None] = asyncio.get_running_loop().create_future()
            future.set_exception(error)
        else:
            if pending is None:
                return None
            future = asyncio.ensure_future(pending)
        self._unfinished.add(future)
        future.add_done_callback(self._finished)
        return future

    def emit(self, event: Event) -> None:
        self.deliver(event)

    def defer(self, event: Event) -> None:
        """Deliver once the caller has returned."""
        self._deferred.append(event)
        asyncio.get_running_loop().call_soon(lambda: self.deliver(self._deferred.popleft()))

    async def drain(self, timeout_s: float) -> None:
        await asyncio.sleep(0)
        if self._unfinished:
            await asyncio.wait(self._unfinished, timeout=timeout_s)

    def _finished(self, future: asyncio.Future[None]) -> None:
        self._unfinished.discard(future)
        if not future.cancelled() and (error := future.exception()):
            logger.error("An event could not be handled", exc_info=error)
