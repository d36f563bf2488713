"""Tasks that run beside the core, and are begun again when what they were made from changes."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import AsyncIterator, Callable, Coroutine

log = logging.getLogger(__name__)

Work = Coroutine[object, object, None]


@contextlib.asynccontextmanager
async def background(work: Work) -> AsyncIterator[asyncio.Task[None]]:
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


class Jobs:
    def __init__(self) -> None:
        self._running: dict[str, tuple[object, contextlib.AsyncExitStack]] = {}

    async def keep(self, name: str, basis: object, begin: Callable[[], Work | None]) -> None:
        """Leaves the job alone while `basis` is equal to the last. `begin` gives None for no job."""
        if name in self._running:
            if self._running[name][0] == basis:
                return
            await self._running.pop(name)[1].aclose()
        stack = contextlib.AsyncExitStack()
        self._running[name] = (basis, stack)
        if (work := begin()) is not None:
            await stack.enter_async_context(background(work))

    async def close(self) -> None:
        while self._running:
            await self._running.popitem()[1][1].aclose()


async def until_signalled() -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):  # on Windows, Ctrl-C cancels the task instead
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await stop.wait()
