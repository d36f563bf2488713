"""One charger's link to one back end. It outlives connections on both sides, and our restarts."""

import asyncio
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Literal, Protocol

from ocpp_gateway.backend.backlog import Backlog
from ocpp_gateway.backend.courier import BOOT, Courier
from ocpp_gateway.backend.dialling import host_of
from ocpp_gateway.backend.profiles import HeldProfiles
from ocpp_gateway.backend.records import BilledTransaction, EntryKind, JournalEntry
from ocpp_gateway.backend.store import BackendStore, LinkStore, StoredLink
from ocpp_gateway.backend.tags import OfflineAuthority
from ocpp_gateway.backend.transactions import MAX_TRANSACTIONS, BilledTransactions
from ocpp_gateway.backend.uplink import SharedParts
from ocpp_gateway.charger import AdmittedCharger
from ocpp_gateway.events import Version
from ocpp_gateway.settings import BackendSettings
from ocpp_gateway.transport.calls import Job, Request, ask
from ocpp_gateway.transport.frames import Answer, Call, Response, Unanswerable


@dataclass(frozen=True, slots=True)
class BackendStatus:
    """One link, as an operator sees it. It holds no password and no tag."""

    charger: str
    host: str
    id: str
    retired: bool  # the site file no longer names it, and it is only being given what it is owed
    state: Literal["up", "away", "idle"]  # idle: not connected, and nothing is known against it
    problem: str | None
    away_for_s: float
    backlog: int
    backlog_bytes: int
    oldest_s: float | None  # when the first message in the backlog came
    set_aside: int
    stuck_on: str | None
    full: bool
    revoked_s: float | None
    profiles: int
    delivered: int  # these three count from our start
    thinned: int
    violations: int


class Switchboard(Protocol):
    """The charger's side of a link."""

    charger: AdmittedCharger | None  # while it is connected

    def request(self, link: "BackendLink", call: Call, version: Version) -> Awaitable[Response]: ...

    def tidy(self) -> None:
        """A retired link may have nothing left to do."""


class BackendLink:
    """Owns what one back end is owed and what it has set. A message that is posted here will reach it."""

    def __init__(
        self, stored: StoredLink, store: BackendStore, shared: SharedParts, owner: Switchboard
    ) -> None:
        self.record = record = stored.record
        self._clock, self._owner = shared.clock, owner
        self.store = LinkStore(store, record)
        self.backlog = Backlog(self.store, stored, record.settings.journal_bytes)
        self.authority = OfflineAuthority(shared.tags, record, shared.clock)
        self.transactions = BilledTransactions(record, self.store, self.authority, shared.clock, shared.emit)
        self.profiles = HeldProfiles(record, self.store, shared.clock)
        self.courier = Courier(record, self.store, self.backlog, self, shared)
        self.retired = True  # until the site file is found to name it
        marks = (max(each.number, each.asked, each.last_entry) for each in record.transactions)
        self._number = max(stored.last.number if stored.last else 0, *marks, 0)
        self.sampled_s: dict[int | None, float] = {}  # the last periodic one that was passed on, by connector
        self._violations = 0
        self._task: asyncio.Task[None] | None = None

    @property
    def version(self) -> Version | None:
        charger = self._owner.charger
        spare = self.retired and not (self.transactions.running or self.backlog.set_aside)
        if charger is None or spare or self.record.given_up:
            return None
        return charger.mapping.version

    @property
    def owed(self) -> bool:
        return bool(self.backlog or self.backlog.set_aside or self.transactions.running)

    @property
    def refusing(self) -> bool:
        return self.backlog.refusing or len(self.record.transactions) >= MAX_TRANSACTIONS

    def start(self) -> None:
        self._task = self._task or asyncio.create_task(self.courier.run())
        self.courier.uplink.wake()

    def stop(self) -> asyncio.Task[None] | None:
        """Its task, if that is worth waiting for: an answer that is not waited for means a repeat."""
        uplink = self.courier.uplink
        uplink.stopping = True
        uplink.wake()
        self.backlog.close()
        if self._task is not None and uplink.connection is None:
            self._task.cancel()
        return self._task

    def configure(self, settings: BackendSettings) -> None:
        self.retired, self.backlog.bound = False, settings.journal_bytes
        if settings != self.record.settings or self.record.given_up:
            self.record.settings, self.record.given_up = settings, False
            self.store.touch()

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def post(
        self,
        version: Version,
        call: Call,
        kind: EntryKind,
        series: str = "",
        transaction: BilledTransaction | None = None,
    ) -> int:
        """Returns its number. Unless it is a start or a stop, `settle` must follow."""
        number, owner = self.next_number(), transaction.number if transaction else None
        entry = JournalEntry(
            self.record.key, number, self._clock.now(), version, call.action, call.text, kind, series, owner
        )
        if self.record.given_up:
            return number
        if urgent := kind in ("start", "stop"):
            self.courier.hurry(number)
        self.backlog.add(entry, at_once=self.courier.prompt and not urgent)
        if transaction is not None:
            transaction.last_entry = number
        self.courier.uplink.wake()
        return number

    async def settle(self, number: int, wait_s: float) -> Answer | None:
        """The back end's answer, if that comes in time. If not, the entry is on its way to the disk."""
        try:
            return await self.courier.answer_to(number, 0 if self.record.given_up else wait_s)
        finally:
            self.backlog.secure()

    def booted(self, version: Version, payload_text: str) -> None:
        """A back end that knows the charger gets the boot in its turn, and any other before all else."""
        self.record.boot = version, payload_text
        self.store.touch()
        if self.record.registered == version:
            self.post(version, Call.of(BOOT, payload_text), "status", BOOT)
            self.backlog.secure()
        else:
            self.courier.send_boot()

    def status(self) -> BackendStatus:
        record, backlog, courier, uplink = self.record, self.backlog, self.courier, self.courier.uplink
        return BackendStatus(
            charger=record.charger,
            host=host_of(record.settings.url),
            id=record.settings.id,
            retired=self.retired,
            state="away" if uplink.problem else "up" if uplink.connection else "idle",
            problem=uplink.problem,
            away_for_s=0.0 if uplink.away_s is None else self._clock.steady() - uplink.away_s,
            backlog=len(backlog),
            backlog_bytes=backlog.size,
            oldest_s=backlog.oldest.at_s if backlog.oldest else None,
            set_aside=backlog.set_aside,
            stuck_on=courier.stuck_on,
            full=backlog.full or self.refusing,
            revoked_s=record.revoked_s,
            profiles=0 if self.retired else len(record.profiles),
            delivered=courier.delivered,
            thinned=backlog.thinned,
            violations=self._violations,
        )

    # What follows is for the courier and the connection.

    def payload(self, entry: JournalEntry) -> str | None:
        return self.transactions.payload(entry)

    def delivered(self, entry: JournalEntry, answer: Answer, *, repeated: bool) -> None:
        if not self.record.reached and entry.action != BOOT:
            self.record.reached = True
            self.store.touch()
        self.transactions.delivered(entry, answer.payload, repeated=repeated)
        if entry.kind == "stop" and not (entry.set_aside or self.backlog.set_aside):
            self.transactions.prune(entry.number)
        if self.retired:
            self._owner.tidy()

    def ask_boot(self) -> None:
        if (charger := self._owner.charger) is not None:
            trigger = Request("TriggerMessage", {"requestedMessage": BOOT})
            charger.calls.add(Job(ask(trigger), key=BOOT))

    def answer(self, call: Call, version: Version) -> Awaitable[Response]:
        return self._owner.request(self, call, version)

    def sent(self, frame: Unanswerable) -> None:
        charger = self._owner.charger
        if charger and charger.mapping.version == "2.1" and not self.retired and (passed := frame.passing()):
            charger.write(passed)

    def violated(self) -> None:
        self._violations += 1

    def lost(self) -> None:
        self.courier.uplink.wake()
