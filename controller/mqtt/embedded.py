"""An MQTT broker inside this process, for the demo and for small sites that have none."""

import asyncio
import hmac
import logging

from amqtt.adapters import (
    BufferReader,
    ReaderAdapter,
    StreamReaderAdapter,
    StreamWriterAdapter,
    WriterAdapter,
)
from amqtt.broker import Broker
from amqtt.contexts import BrokerConfig, ListenerConfig, ListenerType
from amqtt.errors import AMQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 500
MAX_PACKET_BYTES = 1 << 20
_CONNECT_TIMEOUT_S = 10.0
_CLOSE_TIMEOUT_S = 1.0
_SESSION_EXPIRY_S = 3600


class EmbeddedBroker:
    def __init__(
        self, host: str, port: int, username: str | None = None, password: str | None = None
    ) -> None:
        if not host:
            raise ValueError("the embedded broker needs a host to listen on, such as 127.0.0.1")
        self.host = host
        self.port = port  # after `start`, the one that was bound
        self._credentials = (
            None if username is None and password is None else (username or "", password or "")
        )
        self._running: tuple[_Broker, asyncio.Server] | None = None
        self._clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def start(self) -> None:
        """Raises OSError if the address cannot be bound."""
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        broker = _Broker(self._credentials)
        # The socket is ours, not amqtt's, which would hide the OSError and the port it was given.
        server = await asyncio.start_server(self._accept, self.host, self.port, start_serving=False)
        await broker.start()
        self._running = broker, server
        self.port = server.sockets[0].getsockname()[1]
        try:
            await server.start_serving()
        except OSError:
            await self.close()
            raise

    async def close(self) -> None:
        if self._running is None:
            return
        (broker, server), self._running = self._running, None
        server.close()
        # Each client's handler sees the end of its stream, and winds down by amqtt's ordinary path.
        for writer in self._clients.values():
            writer.transport.abort()
        if self._clients:
            _, late = await asyncio.wait(self._clients, timeout=_CLOSE_TIMEOUT_S)
            for task in late:
                task.cancel()
        await broker.shutdown()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._running is None or len(self._clients) >= MAX_CONNECTIONS:
            writer.transport.abort()
            return
        task = asyncio.create_task(_serve(self._running[0], reader, writer))
        self._clients[task] = writer
        task.add_done_callback(self._clients.pop)


async def _serve(broker: Broker, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        await broker.external_connected(_BoundedReader(reader), StreamWriterAdapter(writer), "default")
    except Exception as error:
        # amqtt lets all kinds of errors out for bytes that are not MQTT. They end that client only.
        log.debug("a client of the embedded broker was dropped: %s", type(error).__name__)
    finally:
        writer.close()


class _BoundedReader(StreamReaderAdapter):
    async def read(self, n: int = -1) -> bytes:
        if n > MAX_PACKET_BYTES:
            # Not a connection error, after which amqtt would go on to read the body as further packets.
            raise ValueError("packet too large")
        return await super().read(n)


class Admitted(BaseAuthPlugin):
    """amqtt admits nobody without a plugin. Credentials have been checked before it is asked."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


class _Broker(Broker):
    def __init__(self, credentials: tuple[str, str] | None) -> None:
        super().__init__(
            BrokerConfig(
                listeners={"default": ListenerConfig(type=ListenerType.EXTERNAL)},
                plugins={f"{__name__}.{Admitted.__name__}": {}},
                session_expiry_interval=_SESSION_EXPIRY_S,
            )
        )
        self._credentials = credentials
        self._refusal_logged = False

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        """Check credentials first.

        amqtt drops the session that has a newcomer's client id before it asks any plugin, so a client
        with a wrong password could cut a meter off.
        """
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            recorder = _Recorder(reader)
            connect = await ConnectPacket.from_stream(recorder)
        if not self._admits(connect.username, connect.password):
            if not self._refusal_logged:
                log.warning("the embedded broker refused %s: wrong username or password", remote_address)
            self._refusal_logged = True
            await ConnackPacket.build(0, NOT_AUTHORIZED).to_stream(writer)
            raise AMQTTError("not authorised")
        replay = BufferReader(bytes(recorder.seen))
        return await super()._initialize_client_session(replay, writer, remote_address, remote_port)

    def _admits(self, username: str | None, password: str | None) -> bool:
        if self._credentials is None:
            return True
        pairs = zip((username or "", password or ""), self._credentials, strict=True)
        same = [hmac.compare_digest(given.encode(), wanted.encode()) for given, wanted in pairs]
        return all(same)


class _Recorder(ReaderAdapter):
    """Keeps what is read through it."""

    def __init__(self, reader: ReaderAdapter) -> None:
        self._reader = reader
        self.seen = bytearray()

    async def read(self, n: int = -1) -> bytes:
        data = await self._reader.read(n)
        self.seen += data
        return data

    def feed_eof(self) -> None:
        self._reader.feed_eof()
