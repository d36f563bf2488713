"""One connection to one charger: its frames in order, its pace, and its liveness."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from websockets.exceptions import ConnectionClosed, ConnectionClosedError
from websockets.frames import CloseCode

from ocpp_gateway.backend.router import Router
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.clock import Clock, Timer
from ocpp_gateway.delivery import Delivery
from ocpp_gateway.events import Connected, Disconnected, Version, Violation
from ocpp_gateway.intake import Intake
from ocpp_gateway.settings import Settings
from ocpp_gateway.transport import frames
from ocpp_gateway.transport.rate import tokens_for
from ocpp_gateway.transport.sockets import ChargerSocket

logger = logging.getLogger(__name__)

_SILENT_HEARTBEATS = 3
# A charger should wait for each answer. Beyond this many frames, its socket is no longer read.
_MAX_BACKLOG = 16
_TOKENS_PER_TURN = 8


class ChargerLink:
    def __init__(
        self,
        socket: ChargerSocket,
        charger: AdmittedCharger,
        settings: Settings,
        clock: Clock,
        delivery: Delivery,
        router: Callable[[], Router | None],
    ) -> None:
        """`router` gives the charger's, if it has a back end: a reload may give it one at any time."""
        self._router = router
        self._socket = socket
        self._charger = charger
        self._settings = settings
        self._clock = clock
        self._delivery = delivery
        self._backlog: deque[tuple[frames.Frame, int]] = deque()  # each with its cost in tokens
        self._room = asyncio.Event()
        self._timers: dict[str, Timer] = {}
        self._answering: asyncio.Task[None] | None = None
        self._throttled_s: float | None = None
        self.closed = False

    @property
    def idle(self) -> bool:
        """Waiting for the clock, as for the boot grace or the rate limit, counts as idle."""
        return self.closed or (self._answering is None and self._charger.calls.idle)

    def open(self, version: Version) -> None:
        self._charger.connect(version, self._socket.write)
        # Some chargers boot again and again if they are called before their boot is answered.
        self._timers["grace"] = self._clock.call_at(
            self._clock.now() + self._settings.boot_grace_s, lambda: self._charger.set_up(booted=False)
        )
        self._watch_liveness()
        logger.info("Charger %s connected with OCPP %s", self._charger.id, version)
        self._delivery.emit(Connected(self._charger.id, version))
        if router := self._router():
            router.attach(self._charger)

    async def read(self) -> None:
        """Return when the connection has ended."""
        tokens = 0
        try:
            while not self.closed:
                # As bytes, so that a stray Latin-1 character does not cost the connection.
                message = await self._socket.recv(decode=False)
                if self.closed:
                    return
                cost = tokens_for(len(message))
                self._receive(frames.parse(message), cost)
                if len(self._backlog) >= _MAX_BACKLOG:
                    self._room.clear()
                    await self._room.wait()
                # `recv` does not yield while frames are buffered, and the other chargers need their turn.
                tokens += cost
                if tokens >= _TOKENS_PER_TURN:
                    tokens = 0
                    await asyncio.sleep(0)
        except ConnectionClosedError as end:
            if end.sent and end.sent.code == CloseCode.MESSAGE_TOO_BIG and not self.closed:
                self._delivery.emit(Violation(self._charger.id, "frame_size"))
        except ConnectionClosed:
            pass

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        for timer in self._timers.values():
            timer.cancel()
        if self._answering is not None:
            self._answering.cancel()
        if router := self._router():
            router.detach()
        self._backlog.clear()
        self._room.set()
        self._charger.calls.abandon()
        logger.info("Charger %s disconnected", self._charger.id)
        self._delivery.emit(Disconnected(self._charger.id))

    def abort(self) -> None:
        self.close()
        self._socket.abort()

    def _receive(self, frame: frames.Frame, cost: int) -> None:
        if not (isinstance(frame, frames.Answer) and self._charger.calls.take(frame)):
            self._backlog.append((frame, cost))
            self._work()

    def _work(self) -> None:
        rate = self._charger.rate
        while self._backlog and self._answering is None and "rate" not in self._timers:
            if rate.exhausted:
                self._throttle(rate.free_at_s)
                return
            frame, cost = self._backlog.popleft()
            rate.spend(cost)
            self._room.set()
            self._handle(frame)

    def _throttle(self, until_s: float) -> None:
        """Slow the charger down rather than refuse it: it drops a message that keeps failing."""

        def resume() -> None:
            del self._timers["rate"]
            self._work()

        self._call_at("rate", until_s, resume)
        if self._throttled_s is None or until_s - self._throttled_s >= self._settings.heartbeat_s:
            self._throttled_s = until_s
            self._delivery.emit(Violation(self._charger.id, "rate"))

    def _handle(self, frame: frames.Frame) -> None:
        intake = Intake(frame, self._charger, self._delivery, self._timers["grace"].cancel)
        router = self._router()
        if isinstance(frame, frames.Call):
            self._charger.has_called()
            if router is not None and router.takes(frame):
                self._answering = asyncio.create_task(self._answer_later(intake, router))
                return
        elif isinstance(frame, frames.Unanswerable) and router and self._charger.mapping.version == "2.1":
            router.send(frame)
        intake.read()
        if intake.unsafe:
            self._answering = asyncio.create_task(self._answer_later(intake, None))
        else:
            self._reply(intake, intake.response)

    async def _answer_later(self, intake: Intake, router: Router | None) -> None:
        """Once a back end has had its say and the events are stored. An error has the charger repeat it."""
        response = intake.response
        if router is not None and isinstance(intake.frame, frames.Call):
            try:
                response = await router.answer(intake.frame, intake)
            except Exception:
                logger.exception("A call of charger %s could not be passed on", self._charger.id)
                intake.read()
                response = intake.response if intake.booted else frames.INTERNAL_ERROR
        if intake.unsafe:
            await asyncio.wait(intake.unsafe)
        if not intake.booted and any(future.cancelled() or future.exception() for future in intake.unsafe):
            response = frames.INTERNAL_ERROR if isinstance(intake.frame, frames.Call) else None
        self._answering = None
        self._reply(intake, response)
        self._work()

    def _reply(self, intake: Intake, response: frames.Response | None) -> None:
        if response is not None and isinstance(intake.frame, frames.Call | frames.Malformed):
            self._socket.write(response.to(intake.frame.id or ""))
        self._charger.calls.hold(None)
        if intake.booted:
            self._charger.set_up(booted=True)

    def _call_at(self, name: str, steady_s: float, callback: Callable[[], None]) -> None:
        self._timers[name] = self._clock.call_at(
            steady_s + (self._clock.now() - self._clock.steady()), callback
        )

    def _watch_liveness(self) -> None:
        deadline_s = self._socket.heard_s + _SILENT_HEARTBEATS * self._settings.heartbeat_s + 1
        if self._clock.steady() < deadline_s:
            self._call_at("liveness", deadline_s, self._watch_liveness)
        else:
            logger.warning(
                "Charger %s has been silent for %d heartbeats", self._charger.id, _SILENT_HEARTBEATS
            )
            self.abort()
