"""Keeps one charger connected to its back end while there is a reason to, and knows when that is away."""

import asyncio
import logging
import math
import random
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from ocpp_gateway.backend.connection import BackendConnection, Listener
from ocpp_gateway.backend.dialling import Dialler, Unreachable
from ocpp_gateway.backend.records import LinkRecord
from ocpp_gateway.backend.tags import KnownTags
from ocpp_gateway.backend.turns import LoopTurns
from ocpp_gateway.clock import Clock, expiring, resolve
from ocpp_gateway.events import Event, Version
from ocpp_gateway.settings import BackendSettings

logger = logging.getLogger(__name__)

REDIAL_S = (1.0, 30.0)  # the first pause, doubling up to the second; each is shortened by up to a half
STABLE_S = 60.0  # a connection that has lasted this long may drop once without the back end counting as away


class SharedParts(NamedTuple):
    """What all links of a site have in common."""

    clock: Clock
    dialler: Dialler
    turns: LoopTurns
    tags: KnownTags
    emit: Callable[[Event], None]


class Uplink:
    """Once the back end counts as away, only an answer from it shows that it is back."""

    def __init__(
        self, record: LinkRecord, shared: SharedParts, listener: Listener, on_away: Callable[[], None]
    ) -> None:
        self._record = record
        self._shared = shared
        self._clock = shared.clock
        self._listener = listener
        self._on_away = on_away
        self._jitter = random.Random(record.charger)
        self._woken = False
        self._napping: asyncio.Future[None] | None = None
        self._dialled: BackendSettings = record.settings
        self.connection: BackendConnection | None = None
        self.problem: str | None = None
        self.away_s: float | None = None  # since when, by the steady clock
        self.stopping = False

    @property
    def outdated(self) -> bool:
        """Its connection is to be given up, once no call is outstanding."""
        now, then = self._record.settings, self._dialled
        return self.stopping or (now is not then and _dialled_with(now) != _dialled_with(then))

    def away(self, problem: str) -> None:
        self.problem, self.away_s = problem, self._clock.steady() if self.away_s is None else self.away_s
        self._on_away()

    def back(self) -> None:
        self.problem = self.away_s = None

    def wake(self) -> None:
        self._woken = not resolve(self._napping, None)

    async def nap(self, until_s: float) -> None:
        """Until this steady time, or `wake`."""
        if not self._woken:
            self._napping = expiring(self._clock, until_s - self._clock.steady(), None)
            await self._napping
        self._woken = False

    async def keep(
        self,
        wanted: Callable[[], Awaitable[Version | None]],
        serve: Callable[[BackendConnection], Awaitable[None]],
    ) -> None:
        """`wanted` says on which version, if at all. `serve` returns when a connection is lost or spare."""
        pause_s = REDIAL_S[0]
        while not self.stopping:
            self._dialled, began_s = self._record.settings, self._clock.steady()
            try:
                if (version := await wanted()) is None:
                    self.back()
                    await self.nap(math.inf)
                    continue
                if await self._visit(version, serve):
                    continue
                if self.problem is None and self._clock.steady() - began_s >= STABLE_S:
                    pause_s = REDIAL_S[0]
                else:
                    self.away(self.problem or "it closes the connection")
            except Unreachable as cause:
                self.away(str(cause))
            except Exception as error:
                if self.problem != (problem := f"a fault on our side: {type(error).__name__}"):
                    logger.exception("The link from charger %s to its back end failed", self._record.charger)
                self.away(problem)
            until_s = self._clock.steady() + pause_s * self._jitter.uniform(0.5, 1)
            pause_s = min(2 * pause_s, REDIAL_S[1])
            while self._clock.steady() < until_s and not self.outdated:
                await self.nap(until_s)

    async def _visit(self, version: Version, serve: Callable[[BackendConnection], Awaitable[None]]) -> bool:
        """False if the connection was lost."""
        late = self._clock.call_at(
            self._clock.now() + self._dialled.wait_s, lambda: self.away(self.problem or "it does not answer")
        )
        try:
            socket = await self._shared.dialler.dial(self._dialled, version)
        finally:
            late.cancel()
        connection = BackendConnection(socket, version, self._listener, self._clock, self._shared.turns)
        try:
            self.connection = connection
            await serve(connection)
            self.connection = None
            if connection.closed:
                return False
            await connection.close()
            return True
        finally:
            self.connection = None
            connection.abort()


def _dialled_with(settings: BackendSettings) -> tuple[object, ...]:
    return settings.url, settings.id, settings.password, settings.ca, settings.cert, settings.key
