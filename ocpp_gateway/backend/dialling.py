"""Opening a WebSocket to a back end, on security profile 1, 2 or 3. Nothing here blocks the event loop."""

import asyncio
import base64
import os
import socket
import ssl
from asyncio import sslproto
from collections import defaultdict
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar, cast
from urllib.parse import quote, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.frames import Frame, Opcode
from websockets.protocol import Event
from websockets.typing import Subprotocol

from ocpp_gateway.backend.turns import TOKENS_PER_TURN, LoopTurns
from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Version
from ocpp_gateway.passwords import HEX_KEY
from ocpp_gateway.settings import BackendSettings
from ocpp_gateway.transport.frames import MAX_FRAME_BYTES
from ocpp_gateway.transport.rate import RateLimit
from ocpp_gateway.transport.sockets import READ_BYTES, OcppSocket, silent_logger

# These three are in real time, as the server's are. Pings keep a router's address translation alive.
_OPEN_TIMEOUT_S = 15
_PING_EVERY_S = 45
_CLOSE_TIMEOUT_S = 1
_AT_ONCE = 16  # handshakes with one back end
_MANY_FAILURES, _SPARED_S = 32, 0.2
_PERSONAL = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND)
_LOOKUP_LIFE_S = 30.0
_OTHER_FRAMES = (100, 2000)  # pings and fragments: each second, and in a burst
_TLS_BUFFER_BYTES = 17 * 1024  # one TLS record

T = TypeVar("T")


class Unreachable(Exception):
    """Says why in words that may be logged: no path, since that may hold a token."""

    def __init__(self, cause: str, *, personal: bool = False) -> None:
        """A `personal` cause says nothing of the other chargers at that back end."""
        super().__init__(cause)
        self.personal = personal


@dataclass(slots=True)
class _Host:
    slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_AT_ONCE))
    failures: int = 0  # in a row
    tried_s: float = 0.0
    problem: str = ""


class BackendSocket(OcppSocket, ClientConnection):
    def __init__(self, *args: Any, clock: Clock, **kwargs: Any) -> None:
        super().__init__(*args, clock=clock, **kwargs)
        self._other_frames = RateLimit(clock, *_OTHER_FRAMES)

    def process_event(self, event: Event) -> None:
        """Messages are read at our pace. Nothing holds back the frames that are not whole messages."""
        super().process_event(event)
        if isinstance(event, Frame) and not (event.fin and event.opcode in (Opcode.TEXT, Opcode.BINARY)):
            self._other_frames.spend()
            if self._other_frames.exhausted:
                self.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        """Frees its 70 kB at once. Held in cycles, they would wait for the controller's hourly collection."""
        super().connection_lost(exc)
        self.transport = gone = _Gone()
        self.recv_messages.pause = self.recv_messages.resume = gone.abort
        self.keepalive_task = self.recv_exc = self.protocol.parser_exc = None
        self.protocol.parser.close()
        self.logger = self.protocol.logger = silent_logger()


class _Gone(asyncio.Transport):
    def is_closing(self) -> bool:
        return True

    def abort(self) -> None:
        pass

    close = abort


class _Dial(connect):
    def process_redirect(self, exc: Exception) -> Exception | str:
        """None is followed: the password is for this address alone."""
        return exc


def host_of(url: str) -> str:
    """The part of it that may be shown."""
    return urlsplit(url).netloc.rpartition("@")[2]


def client_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """Verifies the server's certificate and name. Raises OSError."""
    context = ssl.create_default_context(cafile=ca)
    if cert is not None:
        context.load_cert_chain(cert, key, password="")  # or OpenSSL would ask at the terminal
    return context


class Dialler:
    """Shared by all links, so that a thousand of them look up a name once and load the certificates once."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._socket = partial(BackendSocket, clock=clock, buffer=memoryview(bytearray(READ_BYTES)))
        self._turns = LoopTurns()
        self._hosts: dict[str, _Host] = defaultdict(_Host)
        # A name server that is away holds a thread for long, and the loop's own threads serve the meters.
        self._threads = ThreadPoolExecutor(4, thread_name_prefix="backend")
        self._lookups: dict[Hashable, tuple[float, asyncio.Future[Any]]] = {}

    def forget(self) -> None:
        """Read the certificates anew, and give every link its try."""
        for host in self._hosts.values():
            host.failures = 0
        self._lookups.clear()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def dial(self, settings: BackendSettings, version: Version) -> BackendSocket:
        """Raises Unreachable. A back end that has failed many links in a row is spared most tries."""
        host, now_s = self._hosts[urlsplit(settings.url).netloc], self._clock.steady()
        if host.failures >= _MANY_FAILURES and now_s < host.tried_s + _SPARED_S:
            raise Unreachable(host.problem)
        host.tried_s = now_s
        try:
            opened = await self._dial(settings, version, host.slots)
        except Unreachable as cause:
            host.failures, host.problem = 0 if cause.personal else host.failures + 1, str(cause)
            raise
        host.failures = 0
        return opened

    async def _dial(
        self, settings: BackendSettings, version: Version, slots: asyncio.Semaphore
    ) -> BackendSocket:
        url, personal = urlsplit(settings.url), False
        secure, options = url.scheme == "wss", {}
        if secure:
            options["ssl"] = await self._context(settings)
        uri = url._replace(path=f"{url.path.rstrip('/')}/{quote(settings.id, safe='')}").geturl()
        port, problem = url.port or (443 if secure else 80), "it has no address"
        for address in await self._addresses(url.hostname or "", port):
            for headers in _credentials(settings):
                try:
                    async with slots:
                        await self._turns.take(TOKENS_PER_TURN)  # a TLS handshake takes milliseconds
                        return await self._open(uri, version, headers, host=address, port=port, **options)
                except InvalidStatus as refusal:
                    problem = _refusal(refusal.response.status_code)
                    personal = refusal.response.status_code in _PERSONAL
                    if refusal.response.status_code != HTTPStatus.UNAUTHORIZED:
                        break
                except (OSError, EOFError, ValueError, WebSocketException) as error:
                    problem = _cause(error)
                    break
        raise Unreachable(problem, personal=personal)

    async def _open(
        self, uri: str, version: Version, headers: dict[str, str], **options: Any
    ) -> BackendSocket:
        opened = await _Dial(
            uri,
            subprotocols=[Subprotocol(f"ocpp{version}")],
            additional_headers=headers,
            user_agent_header="Feederwise",
            create_connection=cast(type[ClientConnection], self._socket),
            proxy=None,
            compression=None,
            open_timeout=_OPEN_TIMEOUT_S,
            ping_interval=_PING_EVERY_S,
            ping_timeout=_PING_EVERY_S,
            close_timeout=_CLOSE_TIMEOUT_S,
            max_size=MAX_FRAME_BYTES,
            max_queue=4,
            logger=silent_logger(),
            **options,
        )
        assert isinstance(opened, BackendSocket)
        if opened.subprotocol is None:
            opened.abort()
            raise Unreachable(f"it does not speak OCPP {version}, as this charger does", personal=True)
        return opened

    async def _context(self, settings: BackendSettings) -> ssl.SSLContext:
        # Left to itself, asyncio holds 256 KiB for each TLS connection, and has no option for that.
        sslproto.SSLProtocol.max_size = _TLS_BUFFER_BYTES
        try:
            return await self._look_up(client_context, settings.ca, settings.cert, settings.key, lasts=True)
        except OSError:
            raise Unreachable(
                "its ca, cert and key must exist, be unencrypted PEM, and match", personal=True
            ) from None

    async def _addresses(self, host: str, port: int) -> list[str]:
        try:
            try:
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
            except socket.gaierror:
                found = await self._look_up(
                    socket.getaddrinfo, host, port, 0, socket.SOCK_STREAM, lasts=False
                )
        except (OSError, UnicodeError):
            raise Unreachable("its name cannot be looked up") from None
        return list(dict.fromkeys(str(entry[4][0]) for entry in found))

    async def _look_up(self, work: Callable[..., T], *arguments: Hashable, lasts: bool) -> T:
        """A result that `lasts` is kept until `forget`. Any other, and any failure, is kept for a while."""
        now_s = self._clock.steady()
        until_s, result = self._lookups.get(arguments, (now_s, None))
        if result is None or (now_s >= until_s and result.done() and (result.exception() or not lasts)):
            result = asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)
            self._lookups[arguments] = now_s + _LOOKUP_LIFE_S, result
        return cast(T, await asyncio.shield(result))


def _credentials(settings: BackendSettings) -> list[dict[str, str]]:
    """A 1.6 AuthorizationKey is written in hexadecimal. Some back ends want that text, and some its bytes."""
    if (password := settings.password) is None:
        return [{}]
    spellings = [password.encode(), *([bytes.fromhex(password)] if HEX_KEY.fullmatch(password) else [])]
    pairs = (base64.b64encode(f"{settings.id}:".encode() + each).decode() for each in spellings)
    return [{"Authorization": f"Basic {pair}"} for pair in pairs]


def _refusal(status: int) -> str:
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return f"it refuses this id or password (HTTP {status})"
    if status == HTTPStatus.NOT_FOUND:
        return "it does not know this id or path (HTTP 404)"
    return f"it answers HTTP {status}" + (", a redirect, which is not followed" if status // 100 == 3 else "")


def _cause(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS fails: {error.reason}"
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "it does not open a WebSocket; check ws or wss, and whether it wants a client certificate"
