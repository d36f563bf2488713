"""The central system: one port, every version, events out and commands in."""

import logging
from dataclasses import replace
from functools import partial
from typing import cast

from websockets.asyncio.server import Server, ServerConnection, serve

from ocpp_gateway.backend.router import Router
from ocpp_gateway.backend.routers import Routers
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.clock import Clock
from ocpp_gateway.commands import Command, Unanswered
from ocpp_gateway.delivery import Delivery, OnEvent
from ocpp_gateway.events import Answered
from ocpp_gateway.link import ChargerLink
from ocpp_gateway.settings import Settings
from ocpp_gateway.transport import handshake
from ocpp_gateway.transport.frames import MAX_FRAME_BYTES
from ocpp_gateway.transport.sockets import READ_BYTES, ChargerSocket, Lobby, silent_logger

logger = logging.getLogger(__name__)

# These two are in real time: they bound the transport, and no simulation waits for them.
_HANDSHAKE_TIMEOUT_S = 30
_CLOSE_TIMEOUT_S = 1


class Gateway:
    """`on_event` may return an awaitable, and the charger is then acknowledged only once that is done.

    Without `backends`, every charger is local.
    """

    def __init__(
        self, settings: Settings, clock: Clock, on_event: OnEvent, backends: Routers | None = None
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._delivery = Delivery(on_event)
        self._lobby = Lobby(len(settings.chargers))
        self._chargers: dict[str, AdmittedCharger] = {}
        self._links: dict[str, ChargerLink] = {}
        self._server: Server | None = None
        self._backends = backends
        self.port = settings.port
        self.admit(settings)

    def admit(self, settings: Settings) -> None:
        """Take the chargers, tags and back ends of these. One whose admission changes or ends is cut off."""
        if settings.backends and self._backends is None:
            raise ValueError("A back end needs a store for its journal")
        self._settings = replace(
            self._settings,
            chargers=settings.chargers,
            entry_keys=settings.entry_keys,
            backends=settings.backends,
            running=settings.running,
        )
        self._doorkeeper = handshake.Doorkeeper(self._settings, self._clock)
        self._lobby.charger_count = len(settings.chargers)
        tags = None if settings.id_tags is None else frozenset(tag.casefold() for tag in settings.id_tags)
        former, self._chargers = self._chargers, {}
        for admission in settings.chargers:
            charger = former.get(admission.id)
            if (
                not charger
                or replace(charger.reports.admission, remembered=admission.remembered) != admission
            ):
                charger = AdmittedCharger(admission, self._settings, tags, self._clock, self._delivery.emit)
            charger.reports.id_tags = tags
            self._chargers[admission.id] = charger
        for name, link in list(self._links.items()):
            if self._chargers.get(name) is not former.get(name):
                link.abort()
        self._lobby.clear()  # those are being checked against the former admissions
        if self._server is not None:
            self._link_backends()

    async def start(self) -> None:
        """Listen. Raises OSError if the port is taken or the TLS files cannot be used."""
        settings = self._settings
        buffer = memoryview(bytearray(READ_BYTES))
        socket_factory = partial(ChargerSocket, clock=self._clock, lobby=self._lobby, buffer=buffer)
        self._server = await serve(
            self._serve,
            settings.host,
            settings.port,
            ssl=handshake.tls_context(settings.tls) if settings.tls else None,
            process_request=lambda socket, request: self._doorkeeper.check(socket, request),
            select_subprotocol=handshake.select_subprotocol,
            create_connection=cast(type[ServerConnection], socket_factory),
            compression=None,  # its buffers would be most of a connection's memory
            ping_interval=None,  # some chargers never answer a ping
            open_timeout=_HANDSHAKE_TIMEOUT_S,
            close_timeout=_CLOSE_TIMEOUT_S,
            max_size=MAX_FRAME_BYTES,
            max_queue=4,
            backlog=max(128, len(settings.chargers)),
            server_header=None,
            logger=silent_logger(),
        )
        self.port = next(iter(self._server.sockets)).getsockname()[1]
        self._link_backends()

    async def close(self) -> None:
        server, self._server = self._server, None
        if server is None:
            return
        server.close()
        self._lobby.clear()
        for link in list(self._links.values()):
            link.close()
        if self._backends is not None:
            await self._backends.close()
        await server.wait_closed()
        await self._delivery.drain(_CLOSE_TIMEOUT_S)

    def send(self, command: Command) -> None:
        """Queue a command. Its `Answered` comes later, never from within this call."""
        if charger := self._connected(command.charger):
            if overtaken := charger.queue(command):
                self._delivery.defer(overtaken)
        elif not isinstance(command, Unanswered):
            self._delivery.defer(Answered(command.charger, command.serial, "unsent"))

    def follow_clock(self, step_s: float) -> None:
        """Our clock has been set. Commands under way are given up, and chargers are told the time."""
        for name, charger in self._chargers.items():
            charger.follow_clock(step_s, connected=self._connected(name) is not None)

    @property
    def idle(self) -> bool:
        """Nothing more will happen until a charger speaks, a command is sent or the clock moves."""
        return self._delivery.idle and all(link.idle for link in self._links.values())

    def _connected(self, name: str) -> AdmittedCharger | None:
        link = self._links.get(name)
        return None if link is None or link.closed else self._chargers[name]

    def _router(self, name: str) -> Router | None:
        return self._backends.get(name) if self._backends else None

    def _link_backends(self) -> None:
        if self._backends is not None:
            self._backends.configure(self._settings, self._connected)

    async def _serve(self, socket: ServerConnection) -> None:
        assert isinstance(socket, ChargerSocket)
        assert socket.request is not None
        self._lobby.leave(socket)
        charger = self._chargers[handshake.charger_id(socket.request)]
        version = handshake.version_of(socket.request, charger.reports.admission)
        if version is None or self._server is None:
            return
        # The charger has given up on its old socket, even if that still looks open from here.
        if old := self._links.get(charger.id):
            old.abort()
        link = self._links[charger.id] = ChargerLink(
            socket, charger, self._settings, self._clock, self._delivery, partial(self._router, charger.id)
        )
        try:
            link.open(version)
            await link.read()
        except Exception:
            logger.exception("The connection to charger %s failed", charger.id)
        finally:
            link.close()
            if self._links.get(charger.id) is link:
                del self._links[charger.id]
