"""Decides what goes to a back end next, and what follows when it refuses a message or does not answer.

A message leaves the journal only once it is answered, and that is on disk before the next goes out. So a lost
answer or a crash repeats at most the one message, unchanged.
"""

import asyncio
import math
from dataclasses import dataclass
from typing import Protocol

from ocpp_gateway.backend.backlog import Backlog
from ocpp_gateway.backend.connection import BackendConnection, Listener
from ocpp_gateway.backend.records import THINNABLE, EntryKind, JournalEntry, LinkRecord
from ocpp_gateway.backend.store import LinkStore
from ocpp_gateway.backend.uplink import SharedParts, Uplink
from ocpp_gateway.clock import expiring, resolve
from ocpp_gateway.events import Version
from ocpp_gateway.fields import number, word
from ocpp_gateway.transport.frames import Answer, Call, encode, payload_of
from ocpp_gateway.transport.rate import tokens_for

PROMPT_S = 1.0  # how long a charger waits for an answer that decides nothing
TIMEOUT_S = (
    30.0,
    240.0,
)  # for an answer: at first, and at most, since it doubles for a back end that is slow
RETRY_S = (2.0, 60.0)  # after an error: the first pause, doubling up to the second
PATIENCE_S = 900.0  # with errors that may pass, while no like message gets through
SET_ASIDE_S = 900.0  # between tries of what was set aside
HEARTBEAT_S = (5.0, 86_400.0)
BOOT = "BootNotification"
# Errors that may pass. Any other says that the message itself is wrong.
_PASSING = ("internalerror", "genericerror", "securityerror")
# After an error that says so, and after one that may pass or a lost answer.
_TRIES: dict[EntryKind, tuple[int, int]] = {
    **dict.fromkeys(THINNABLE, (1, 3)),
    "kept": (3, 3),
    "start": (3, 10),
    "stop": (3, 10),
}
_STUCK_TRIES = 5  # of one message, before the operator is told


class Sender(Listener, Protocol):
    @property
    def version(self) -> Version | None:
        """Of its charger, while that is connected and has to do with this back end."""

    def payload(self, entry: JournalEntry) -> str | None:
        """As the back end is to get it. None while that has not taken the start that it belongs to."""

    def delivered(self, entry: JournalEntry, answer: Answer, *, repeated: bool) -> None: ...

    def ask_boot(self) -> None: ...


@dataclass(eq=False, slots=True)
class _Awaited:
    """The one call of the charger's that is waiting for its answer."""

    subject: int | Call  # an entry's number, or a call that is not journaled
    answer: asyncio.Future[Answer | None]


class Courier:
    def __init__(
        self, record: LinkRecord, store: LinkStore, backlog: Backlog, sender: Sender, shared: SharedParts
    ) -> None:
        self._record, self._store, self._backlog, self._sender = record, store, backlog, sender
        self._clock, self._turns = shared.clock, shared.turns
        self.uplink = Uplink(record, shared, sender, lambda: self._tell(None, None))
        self._awaited: _Awaited | None = None
        self._timeout_s = TIMEOUT_S[0]
        self._slow = False
        self._doubted = False  # the last answer was an error or was lost: is it the message or the back end?
        self._tries = 0  # of the first entry
        self._failing_s: dict[tuple[str, EntryKind], float] = {}  # since when
        self._urgent: float = math.inf if backlog else 0  # the number of the latest start or stop
        self._maybe_sent = bool(backlog)  # the first entry, before our restart
        self._aside_after = 0  # the number that the present round through those has come to
        self._preceded = 0, 0  # the stop, and its try, that the last such round went before
        self._resume_s = self._aside_s = -math.inf  # these and the next are steady times
        self._heartbeat_s = math.inf
        self._boot_asked = False
        self.delivered = 0

    @property
    def prompt(self) -> bool:
        """A new message would go out at once, and be answered soon."""
        connection = self.uplink.connection
        if connection is None or self._backlog or self._slow or self._doubted:
            return False
        return self.uplink.problem is None and not self._must_boot(connection.version)

    @property
    def awaited(self) -> bool:
        """The charger is waiting for an answer that the back end has yet to give."""
        return self._awaited is not None and not self._awaited.answer.done()

    @property
    def stuck_on(self) -> str | None:
        """The action of a first message that keeps failing while the back end is there."""
        entry = self._backlog.oldest
        return entry.action if entry and self._tries >= _STUCK_TRIES and not self.uplink.problem else None

    def hurry(self, number: int) -> None:
        """This entry is a start or a stop. One that keeps failing ahead of it gets no more than its tries."""
        self._urgent = number
        if self._tries and self.uplink.problem is None:
            self._resume_s = -math.inf

    async def run(self) -> None:
        await self.uplink.keep(self._version, self._serve)

    async def answer_to(self, subject: int | Call, wait_s: float) -> Answer | None:
        """A call jumps the queue, and is not sent at all once nobody waits for it."""
        self.uplink.wake()
        # A back end that has not accepted the boot may still ask for reports.
        reports = isinstance(subject, Call) and subject.action != "Authorize" and self._awaits_acceptance
        if wait_s <= 0 or (self.uplink.problem is not None and not reports):
            return None
        self._awaited = awaited = _Awaited(subject, expiring(self._clock, wait_s, None))
        try:
            return await awaited.answer
        finally:
            self._awaited = None if self._awaited is awaited else self._awaited

    def send_heartbeat(self) -> None:
        self._heartbeat_s = -math.inf
        self.uplink.wake()

    def send_boot(self, *, asked: bool = False) -> None:
        self._record.registered, self._resume_s, self._boot_asked = None, -math.inf, asked
        self.uplink.wake()

    def retry_set_aside(self) -> None:
        self._aside_s = -math.inf
        self.uplink.wake()

    @property
    def _awaits_acceptance(self) -> bool:
        connection = self.uplink.connection
        return connection is not None and self._must_boot(connection.version)

    def _must_boot(self, version: Version) -> bool:
        """Without a boot to give, the back end is taken to know the charger from before."""
        boot = self._record.boot
        return boot is not None and boot[0] == version and self._record.registered != version

    async def _version(self) -> Version | None:
        """Each message goes on the version that it came on, even if the charger has changed since."""
        entry = await self._backlog.first()
        return entry.version if entry else self._sender.version

    async def _serve(self, connection: BackendConnection) -> None:
        self._heartbeat_s = self._clock.steady() + self._record.heartbeat_s
        if self._must_boot(connection.version):
            self._resume_s = -math.inf
        while await self._version() == connection.version and not (connection.closed or self.uplink.outdated):
            now_s, awaited = self._clock.steady(), self._awaited
            must_boot = self._must_boot(connection.version)
            if awaited and isinstance(awaited.subject, Call) and not awaited.answer.done():
                await self._pass_live(connection, awaited, awaited.subject, must_boot)
            elif now_s < self._resume_s:
                await self.uplink.nap(self._resume_s)
            elif must_boot:
                await self._boot(connection)
            elif self._doubted or self.uplink.problem is not None or now_s >= self._heartbeat_s:
                await self._heartbeat(connection)
            elif self._set_aside_is_due(now_s):
                await self._send_set_aside(connection)
            elif entry := self._backlog.oldest:
                await self._send_first(connection, entry)
            else:
                await self.uplink.nap(
                    min(self._heartbeat_s, self._aside_s if self._backlog.set_aside else math.inf)
                )

    def _set_aside_is_due(self, now_s: float) -> bool:
        """Also before each try of a stop, which must not overtake its start if the back end takes both."""
        entry = self._backlog.oldest
        if entry and entry.kind == "stop" and self._preceded != (this_try := (entry.number, self._tries)):
            self._preceded, self._aside_after, self._aside_s = this_try, 0, -math.inf
        return bool(self._backlog.set_aside) and now_s >= self._aside_s

    async def _call(self, connection: BackendConnection, action: str, payload: str) -> Answer | None:
        sent_s = self._clock.steady()
        answer = await connection.call(action, payload, self._timeout_s)
        took_s = self._clock.steady() - sent_s
        self._slow = took_s > PROMPT_S
        if answer is None and not connection.closed:
            # Its answer may yet come, so the next call needs a new connection.
            self._timeout_s = min(2 * self._timeout_s, TIMEOUT_S[1])
            self.uplink.away("it does not answer")
            connection.abort()
        elif answer is not None and action != "Heartbeat":
            self._timeout_s = max(TIMEOUT_S[0], min(self._timeout_s, 2 * took_s))
        if answer is not None and answer.error == "securityerror" and action != BOOT:
            self._record.registered = None  # it has forgotten the charger
            if self._record.boot is None:
                self._sender.ask_boot()
        return answer

    async def _pass_live(
        self, connection: BackendConnection, awaited: _Awaited, call: Call, must_boot: bool
    ) -> None:
        if must_boot and self._clock.steady() >= self._resume_s:
            await self._boot(connection)
        elif connection.version != self._sender.version:
            resolve(awaited.answer, None)
        else:
            resolve(awaited.answer, await self._call(connection, call.action, call.text))

    async def _boot(self, connection: BackendConnection) -> None:
        assert self._record.boot is not None
        await self._turns.take(1)
        payload = self._record.boot[1]
        if self._boot_asked and connection.version != "1.6":
            payload = encode(payload_of(payload) | {"reason": "Triggered"})
        if answer := await self._call(connection, BOOT, payload):
            self._boot_asked = False
            self._booted(connection.version, answer)

    def _booted(self, version: Version, answer: Answer) -> None:
        record, status = self._record, word(answer.payload.get("status"))
        interval_s = number(answer.payload.get("interval")) or 0
        interval_s = min(max(interval_s if interval_s > 0 else RETRY_S[1], HEARTBEAT_S[0]), HEARTBEAT_S[1])
        if status == "accepted":
            record.registered, record.reached, record.heartbeat_s = version, True, interval_s
            self._heartbeat_s, self._doubted = self._clock.steady() + interval_s, False
            self.uplink.back()
        else:
            record.registered, self._resume_s = None, self._clock.steady() + interval_s
            said = status.title() if status in ("pending", "rejected") else "an error"
            self.uplink.away(f"it answers the charger's boot with {said}")
        self._store.touch()

    async def _heartbeat(self, connection: BackendConnection) -> None:
        self._heartbeat_s = self._clock.steady() + self._record.heartbeat_s
        await self._turns.take(1)
        if (answer := await self._call(connection, "Heartbeat", "{}")) is None:
            return
        if answer.error not in _PASSING:
            self._doubted = False
            self.uplink.back()
        elif not self._must_boot(connection.version):
            self._resume_s = self._clock.steady() + RETRY_S[1] / 2
            self._failing_s.clear()  # no message is to blame
            self.uplink.away("it answers even a heartbeat with an error")

    async def _send_first(self, connection: BackendConnection, entry: JournalEntry) -> None:
        if (payload := self._sender.payload(entry)) is None:
            self._backlog.give_up_first()
            await self._turns.take(1)
            return
        await self._store.saved()
        await self._turns.take(tokens_for(len(payload)))
        if connection.closed:
            return
        answer = await self._call(connection, entry.action, payload)
        if answer is not None and answer.error is None:
            self._deliver(entry, answer, repeated=self._maybe_sent or self._tries > 0)
            self._tries, self._maybe_sent = 0, False
            self._failing_s.pop((entry.action, entry.kind), None)
        else:
            self._failed(entry, answer)

    def _failed(self, entry: JournalEntry, answer: Answer | None) -> None:
        now_s, may_pass = self._clock.steady(), answer is None or answer.error in _PASSING
        self._tries, self._doubted, patient = self._tries + 1, True, False
        if answer is not None:
            self._tell(entry.number, None)
            since_s = self._failing_s.setdefault((entry.action, entry.kind), now_s)
            patient = may_pass and now_s < since_s + PATIENCE_S and entry.number >= self._urgent
        if self._tries >= _TRIES[entry.kind][may_pass] and not patient:
            self._tries, self._aside_s = 0, now_s + SET_ASIDE_S
            self._backlog.give_up_first()
        elif answer is not None:
            self._resume_s = now_s + min(RETRY_S[0] * 2 ** min(self._tries - 1, 10), RETRY_S[1])

    async def _send_set_aside(self, connection: BackendConnection) -> None:
        await self._store.saved()
        await self._turns.take(1)
        if (entry := await self._backlog.next_set_aside(self._aside_after)) is None:
            self._aside_after, self._aside_s = 0, self._clock.steady() + SET_ASIDE_S
            return
        self._aside_after, payload = entry.number, self._sender.payload(entry)
        if payload is not None and entry.version == connection.version:
            answer = await self._call(connection, entry.action, payload)
            if answer is not None and answer.error is None:
                self._deliver(entry, answer, repeated=True)

    def _deliver(self, entry: JournalEntry, answer: Answer, *, repeated: bool) -> None:
        self._backlog.remove(entry)
        self.delivered += 1
        if entry.action == BOOT:
            self._booted(entry.version, answer)
        self._sender.delivered(entry, answer, repeated=repeated)
        self._tell(entry.number, answer)

    def _tell(self, number: int | None, answer: Answer | None) -> None:
        """Whoever waits for that entry, or for anything."""
        if self._awaited is not None and number in (None, self._awaited.subject):
            resolve(self._awaited.answer, answer)
