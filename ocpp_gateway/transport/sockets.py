"""A WebSocket for OCPP, a charger's one, and the cap on how many of those there are."""

import asyncio
import logging
from typing import Any

from websockets.asyncio.connection import Connection
from websockets.asyncio.server import ServerConnection, broadcast

from ocpp_gateway.clock import Clock

MAX_UNSENT_BYTES = 2**20
MAX_SPARE_HANDSHAKES = 256
# Left to itself, asyncio allocates 256 KiB for each read and then shrinks that, which fragments the heap.
READ_BYTES = 4096


class Lobby:
    """Sockets that have not been admitted yet. Admitted ones need no cap: each charger has one."""

    def __init__(self, charger_count: int) -> None:
        self.charger_count = charger_count
        self._waiting: dict[ChargerSocket, None] = {}

    def enter(self, socket: "ChargerSocket") -> None:
        # The oldest makes room, so that sockets left hanging cannot lock the chargers out.
        if len(self._waiting) >= self.charger_count + MAX_SPARE_HANDSHAKES:
            oldest = next(iter(self._waiting))
            self.leave(oldest)
            oldest.abort()
        self._waiting[socket] = None

    def leave(self, socket: "ChargerSocket") -> None:
        self._waiting.pop(socket, None)

    def clear(self) -> None:
        for socket in list(self._waiting):
            socket.abort()


class OcppSocket(Connection, asyncio.BufferedProtocol):
    def __init__(self, *args: Any, clock: Clock, buffer: memoryview, **kwargs: Any) -> None:
        """`buffer` takes each read. It is emptied at once, so all sockets of one loop can share it."""
        super().__init__(*args, **kwargs)
        self._buffer = buffer
        self._clock = clock
        self.heard_s = clock.steady()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        # Pings count too: OCPP-J lets a charger send them in place of heartbeats.
        self.heard_s = self._clock.steady()
        self.data_received(bytes(self._buffer[:nbytes]))

    def write(self, frame: str) -> None:
        """Send without waiting. A peer that has stopped reading is cut off."""
        if self.transport.is_closing():
            return
        broadcast([self], frame)
        if self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.abort()

    def abort(self) -> None:
        self.transport.abort()


class ChargerSocket(OcppSocket, ServerConnection):
    def __init__(self, *args: Any, lobby: Lobby, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._lobby = lobby

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._lobby.enter(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._lobby.leave(self)
        super().connection_lost(exc)


def silent_logger() -> logging.Logger:
    """websockets logs headers and frames, so passwords and idTags. No configuration can turn this one on."""
    return logging.Logger("websockets", logging.CRITICAL + 1)
