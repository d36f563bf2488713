"""Writes the core's changes to the database in batches, off the event loop."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from controller.core.core import Records
from controller.core.state.session import Session
from controller.store.backends import BackendTables, StoredBackends
from controller.store.database import Database
from controller.store.rows import Row, charger_row, meter_row, quarter_row, session_row
from controller.store.settings import StoredSettings, settings_rows
from ocpp_gateway.clock import Clock, Timer
from ocpp_gateway.commands import SetLimit

log = logging.getLogger(__name__)

RETRY_S = 5.0
PATIENCE_S = 2.0  # a disk that takes longer than this is not waited for
MAX_WAITING_QUARTERS = 100_000

T = TypeVar("T")


class _Granted(NamedTuple):
    transaction_id: str
    top_a: float
    lasting_a: float

    @classmethod
    def of(cls, session: Session) -> "_Granted":
        if session.granted_a is None:
            return cls(session.transaction_id, math.inf, math.inf)
        return cls(session.transaction_id, session.granted_a[1], session.fallback_a)

    def least(self, other: "_Granted | None") -> "_Granted":
        if other is None or other.transaction_id != self.transaction_id:
            return self
        return self._replace(
            top_a=min(self.top_a, other.top_a), lasting_a=min(self.lasting_a, other.lasting_a)
        )


class Journal:
    """When the disk fails, changes wait in memory and nobody waits for them: charging must go on."""

    def __init__(self, database: Database, take_records: Callable[[], Records], clock: Clock) -> None:
        self._database, self._clock = database, clock
        self._take_records = take_records
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._sessions: dict[str, Session] = {}
        self._chargers: dict[str, Row] = {}
        self._meters: dict[str, Row] = {}
        self._quarters: list[Row] = []
        self._settings: list[Row] = []
        # By connector: the least that a restart at this instant would count on its session having been given.
        self._sure = {(s.charger, s.connector): _Granted.of(s) for s in database.resumable() if s.active}
        self._in_flight: dict[str, Session] = {}
        self._waiting: list[asyncio.Future[None]] = []
        self._writer: asyncio.Task[None] | None = None
        self._retry: Timer | None = None
        self.problem: str | None = None
        self.backends = StoredBackends(database.backends, self)

    @property
    def idle(self) -> bool:
        return self._writer is None

    @property
    def _behind(self) -> bool:
        own = self._sessions or self._chargers or self._meters or self._quarters or self._settings
        return bool(own) or self.backends.behind

    def keep(self, settings: StoredSettings) -> None:
        self._settings = settings_rows(settings)
        self.save()

    def save(self) -> None:
        """Start writing whatever has changed."""
        records = self._take_records()
        if records.quarters:
            self._quarters = [*self._quarters, *map(quarter_row, records.quarters)][-MAX_WAITING_QUARTERS:]
        self._sessions |= {session.id: session for session in records.sessions}
        self._chargers |= {memory.id: charger_row(memory) for memory in records.chargers}
        self._meters |= {memory.id: meter_row(memory) for memory in records.meters}
        self.write_soon()

    def write_soon(self) -> None:
        if self._writer is None and self._retry is None and self._behind:
            self._writer = asyncio.create_task(self._write())

    def saved(self) -> asyncio.Future[None]:
        """Done once all that has changed so far is on disk, or the disk has failed."""
        self.save()
        done = asyncio.get_running_loop().create_future()
        if self._writer is None or self.problem is not None:
            done.set_result(None)
        else:
            self._waiting.append(done)
            timer = self._clock.call_at(self._clock.now() + PATIENCE_S, lambda: self._give_up_on(done))
            done.add_done_callback(lambda _: timer.cancel())
        return done

    def allows(self, limit: SetLimit) -> bool:
        """Whether a restart would count on as much. Of an unknown session, it assumes the most."""
        sure = self._sure.get((limit.charger, limit.connector))
        if sure is None or sure.transaction_id != limit.transaction_id:
            return True
        return limit.periods[0].limit_a <= sure.top_a and limit.periods[-1].limit_a <= sure.lasting_a

    async def ask(self, query: Callable[[Database], T]) -> T:
        if not self._database.on_disk:
            return query(self._database)  # quicker than handing it to a thread
        return await asyncio.get_running_loop().run_in_executor(self._thread, query, self._database)

    async def ask_backends(self, query: Callable[[BackendTables], T]) -> T:
        return await self.ask(lambda database: query(database.backends))

    def unsaved(self) -> list[Session]:
        self.save()
        return list((self._in_flight | self._sessions).values())

    async def close(self) -> None:
        if self._writer is not None:
            await self._writer
        self._try_again()
        if self._writer is not None:
            await self._writer
        if self._retry is not None:
            self._retry.cancel()
        await self.ask(Database.close)
        self._thread.shutdown()

    async def _write(self) -> None:
        try:
            while self._behind:
                await self._write_batch()
        except Exception as error:
            expected = isinstance(error, sqlite3.Error | OSError)
            if not (expected or self.problem):
                log.exception("a record could not be stored")
            self.problem = str(error) if expected else type(error).__name__
            self._retry = self._clock.call_at(self._clock.now() + RETRY_S, self._try_again)
        finally:
            self._writer = None
            _release(self._waiting)

    async def _write_batch(self) -> None:
        sessions, chargers, meters, waiting = self._sessions, self._chargers, self._meters, self._waiting
        self._sessions, self._chargers, self._meters, self._waiting = {}, {}, {}, []
        quarters, settings, self._quarters, self._settings = self._quarters, self._settings, [], []
        self._in_flight = sessions
        granted = {(s.charger, s.connector): _Granted.of(s) for s in sessions.values() if s.active}
        self._sure |= {place: each.least(self._sure.get(place)) for place, each in granted.items()}
        try:
            rows = [session_row(session) for session in sessions.values()]
            batch = self.backends.take_batch()
            await self.ask(
                lambda database: database.write(
                    rows, list(chargers.values()), quarters, settings, list(meters.values()), batch
                )
            )
            self.backends.batch_over(written=True)
            self.problem = None
            self._sure |= granted
        except BaseException:
            self._sessions, self._chargers = sessions | self._sessions, chargers | self._chargers
            self._meters = meters | self._meters
            self.backends.batch_over(written=False)
            self._quarters, self._settings = quarters + self._quarters, self._settings or settings
            raise
        finally:
            self._in_flight = {}
            _release(waiting)

    def _try_again(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        self._retry = None
        self.save()

    def _give_up_on(self, done: asyncio.Future[None]) -> None:
        self.problem = self.problem or "the disk does not answer"
        _release([done])


def _release(waiting: list[asyncio.Future[None]]) -> None:
    while waiting:
        if not (done := waiting.pop(0)).done():
            done.set_result(None)
