"""One connection to a back end: a single call of ours at a time, and its own calls at a bounded pace."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import Awaitable
from typing import Protocol

from websockets.exceptions import ConnectionClosed

from ocpp_gateway.backend.dialling import BackendSocket
from ocpp_gateway.backend.turns import LoopTurns
from ocpp_gateway.charger import MAPPINGS
from ocpp_gateway.clock import Clock, expiring, resolve, sleep
from ocpp_gateway.events import Version
from ocpp_gateway.transport import frames
from ocpp_gateway.transport.frames import Answer, Call, Response, Unanswerable
from ocpp_gateway.transport.rate import RateLimit, tokens_for

logger = logging.getLogger(__name__)

MESSAGES_PER_S, MESSAGE_BURST = 100, 2000
MAX_OPEN_CALLS = 16  # a back end should wait for each answer


class Listener(Protocol):
    def answer(self, call: Call, version: Version) -> Awaitable[Response]: ...

    def sent(self, frame: Unanswerable) -> None: ...

    def violated(self) -> None: ...

    def lost(self) -> None: ...


class BackendConnection:
    def __init__(
        self, socket: BackendSocket, version: Version, listener: Listener, clock: Clock, turns: LoopTurns
    ) -> None:
        self.version = version
        self.closed = False
        self._socket = socket
        self._listener = listener
        self._clock = clock
        self._turns = turns
        self._rate = RateLimit(clock, MESSAGES_PER_S, MESSAGE_BURST)
        self._outstanding: tuple[str, asyncio.Future[Answer | None]] | None = None
        self._answering: set[asyncio.Task[None]] = set()
        self._reading = asyncio.create_task(self._read())

    async def call(self, action: str, payload_text: str, timeout_s: float) -> Answer | None:
        """None if the connection is lost or the time runs out. No other call may then follow on it."""
        if self.closed:
            return None
        message_id = str(uuid.uuid4())
        self._outstanding = message_id, expiring(self._clock, timeout_s, None)
        self._socket.write(frames.call(message_id, action, payload_text))
        try:
            return await self._outstanding[1]
        finally:
            self._outstanding = None

    def send(self, frame: Unanswerable) -> None:
        if passed := frame.passing():
            self._socket.write(passed)

    async def close(self) -> None:
        """With a goodbye, which has a second to be heard."""
        self._reading.cancel()
        await self._socket.close()

    def abort(self) -> None:
        self.closed = True
        for task in (self._reading, *self._answering):
            task.cancel()
        self._socket.abort()

    async def _read(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            while True:
                message = await self._socket.recv(decode=False)
                await self._turns.take(cost := tokens_for(len(message)))
                frame = frames.parse(message)
                if isinstance(frame, Answer) and self._take(frame):
                    continue
                self._receive(frame)
                self._rate.spend(cost)
                if self._rate.exhausted:
                    await sleep(self._clock, self._rate.free_at_s - self._clock.steady())
        self.closed = True
        resolve(self._outstanding and self._outstanding[1], None)
        self._listener.lost()

    def _take(self, answer: Answer) -> bool:
        message_id, waiting = self._outstanding or ("", None)
        return answer.id == message_id and resolve(waiting, answer)

    def _receive(self, frame: frames.Frame) -> None:
        if isinstance(frame, Call) and len(self._answering) < MAX_OPEN_CALLS:
            self._answering.add(task := asyncio.create_task(self._answer(frame)))
            task.add_done_callback(self._answering.discard)
        elif isinstance(frame, Unanswerable) and self.version == "2.1" and not frame.refuses_result:
            self._listener.sent(frame)
        else:
            self._listener.violated()
            if isinstance(frame, Call):
                self._socket.write(Response.error("GenericError", "Too many calls at once").to(frame.id))
            elif isinstance(frame, frames.Malformed) and frame.id is not None:
                code = MAPPINGS[self.version].error_code(frame.code)
                self._socket.write(Response.error(code, "Not a well-formed call").to(frame.id))

    async def _answer(self, call: Call) -> None:
        try:
            response = await self._listener.answer(call, self.version)
        except Exception:
            logger.exception("A back end's call could not be handled")
            response = frames.INTERNAL_ERROR
        self._socket.write(response.to(call.id))
