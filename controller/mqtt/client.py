"""aiomqtt's client, made to leave nothing behind. All use of its private parts is in this file."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self, cast

import aiomqtt


class OneUseClient(aiomqtt.Client):
    """For one attempt to connect.

    The plain client keeps its socket open and watched when a broker accepts and never answers, which over
    a long outage would use up the process's files. It also has the event loop log tracebacks: for errors
    that nobody fetched, and for a socket that closes between the asking to watch it and the watching.
    """

    async def __aenter__(self) -> Self:
        self._released = False
        self._dialling = threading.Lock()
        self._loop = cast(asyncio.AbstractEventLoop, _WatchOnlyOpen(self._loop, self._open_fd))
        try:
            return await super().__aenter__()
        except BaseException:
            self._release()
            raise

    async def __aexit__(
        self, exc_type: type[BaseException] | None, exc: BaseException | None, tb: TracebackType | None
    ) -> None:
        try:
            await super().__aexit__(exc_type, exc, tb)
        finally:
            self._release()

    def _client_connect(self) -> None:
        # This runs in a thread, which a cancellation does not stop.
        with self._dialling:
            super()._client_connect()
        if self._released:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._release)

    def _open_fd(self) -> int | None:
        sock = self._client.socket()
        return None if sock is None or self._released else sock.fileno()

    def _release(self) -> None:
        self._released = True
        if not self._dialling.locked():
            self._client._sock_close()
        # Or each publisher would wait out its time-out for a write that can no longer happen.
        for written in self._pending_publishes.values():
            written.set()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()


class _WatchOnlyOpen:
    """The event loop, except that it does not begin to watch a socket that has been closed."""

    def __init__(self, loop: asyncio.AbstractEventLoop, open_fd: Callable[[], int | None]) -> None:
        self._loop = loop
        self._open_fd = open_fd

    def add_reader(self, fd: int, callback: Callable[[], None]) -> None:
        if fd == self._open_fd():
            self._loop.add_reader(fd, callback)

    def add_writer(self, fd: int, callback: Callable[[], None]) -> None:
        if fd == self._open_fd():
            self._loop.add_writer(fd, callback)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)
