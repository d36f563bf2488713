"""The messages that one back end has yet to acknowledge: in order, on disk, and within a bound."""

import asyncio
import contextlib
from collections import defaultdict, deque

from ocpp_gateway.backend.records import THINNABLE, JournalEntry
from ocpp_gateway.backend.store import LinkStore, StoredLink, ThinnableEntry

WINDOW = 8  # entries in memory
MAX_UNWRITTEN = 100  # then no more samples wait in memory for a failing disk
THINNED_TO = 0.75  # of the bound
REFUSING_FROM = 16  # times the bound: the charger has to keep what comes then


class Backlog:
    """Owns the journal of one link. Only samples and statuses are ever dropped to make room."""

    def __init__(self, store: LinkStore, stored: StoredLink, bound: int) -> None:
        self._store = store
        self.bound = bound
        self.size, self.set_aside = stored.size, stored.set_aside
        self.thinned = 0
        self._window: deque[JournalEntry] = deque()  # the oldest
        self._read_to = 0  # the number up to which entries have been in the window
        self._discarded_to = 0
        self._unwritten = 0  # entries since the disk has failed
        self._unread = stored.waiting
        self._unsaved: JournalEntry | None = None
        self._thinned_size = 0  # what the last thinning left
        self._thinning: asyncio.Task[None] | None = None
        self._reading = asyncio.Lock()

    def __len__(self) -> int:
        return len(self._window) + self._unread

    @property
    def oldest(self) -> JournalEntry | None:
        return self._window[0] if self._window else None

    @property
    def full(self) -> bool:
        """Of what cannot be thinned."""
        return min(self.size, self._thinned_size) > THINNED_TO * self.bound

    @property
    def refusing(self) -> bool:
        return self.size >= REFUSING_FROM * self.bound

    def add(self, entry: JournalEntry, *, at_once: bool) -> None:
        """One that goes out `at_once` reaches the disk only if it is still here at `secure`."""
        self._unwritten = self._unwritten + 1 if self._store.shared.failing else 0
        if entry.kind == "sample" and self and (self.full or self._unwritten > MAX_UNWRITTEN):
            self.thinned += 1
            return
        if at_once and not self:
            self._unsaved = entry
        else:
            self._store.keep_entry(entry.number, entry)
        if self._unread or len(self._window) >= WINDOW:
            self._unread += 1
        else:
            self._window.append(entry)
            self._read_to = entry.number
        self.size += len(entry.payload)
        due = max(self.bound, self._thinned_size + (1 - THINNED_TO) * self.bound)
        if self.size > due and self._thinning is None:
            self._thinning = asyncio.create_task(self._thin())

    def secure(self) -> None:
        if (entry := self._unsaved) is not None:
            self._unsaved = None
            self._store.keep_entry(entry.number, entry)

    async def first(self) -> JournalEntry | None:
        """Raises OSError."""
        if self._unread and not self._window:
            async with self._reading:
                unread, store = self._unread, self._store
                self._window += await store.shared.entries(store.key, self._read_to, WINDOW, set_aside=False)
                self._unread -= len(self._window) or unread  # or somebody has deleted them
                self._read_to = self._window[-1].number if self._window else self._read_to
        return self.oldest

    def remove(self, entry: JournalEntry) -> None:
        """The first, or one that was set aside."""
        if entry.set_aside and entry.number <= self._discarded_to:
            return  # while it was being tried
        if entry.set_aside:
            self.set_aside -= 1
        else:
            self._window.popleft()
        if entry is self._unsaved:
            self._unsaved = None
        else:
            self._store.keep_entry(entry.number, None)
        self.size -= len(entry.payload)
        self._thinned_size = min(self._thinned_size, self.size)

    def give_up_first(self) -> None:
        """A sample or a status is dropped, and any other is set aside."""
        if self._window[0].kind in THINNABLE:
            self.thinned += 1
            self.remove(self._window[0])
            return
        self.secure()
        entry = self._window.popleft()
        self.set_aside += 1
        self._store.keep_entry(entry.number, entry._replace(set_aside=True))

    async def next_set_aside(self, after: int) -> JournalEntry | None:
        found = await self._store.shared.entries(self._store.key, after, 1, set_aside=True)
        return found[0] if found else None

    async def discard_set_aside(self) -> int:
        count = 0
        while entry := await self.next_set_aside(self._discarded_to):
            self.remove(entry)
            self._discarded_to, count = entry.number, count + 1
        return count

    def close(self) -> None:
        if self._thinning is not None:
            self._thinning.cancel()

    async def _thin(self) -> None:
        async with self._reading:
            with contextlib.suppress(OSError):  # the store reports its own failure
                entries = await self._store.shared.thinnable(self._store.key, self._read_to)
                unread = [entry for entry in entries if entry.number > self._read_to]
                for entry in _surplus(unread, self.size - THINNED_TO * self.bound):
                    self._store.keep_entry(entry.number, None)
                    self.size -= entry.size
                    self._unread -= 1
                    self.thinned += 1
        self._thinning, self._thinned_size = None, self.size


def _surplus(entries: list[ThinnableEntry], excess: float) -> list[ThinnableEntry]:
    """Every second one of each series, again and again until that frees so much. The newest of each stays."""
    dropped: list[ThinnableEntry] = []
    for kind in THINNABLE:
        by_series = defaultdict(list)
        for entry in reversed(entries):
            if entry.kind == kind:
                by_series[entry.series].append(entry)
        newest_first = list(by_series.values())
        while excess > 0 and (half := [entry for series in newest_first for entry in series[1::2]]):
            newest_first = [series[::2] for series in newest_first]
            excess -= sum(entry.size for entry in half)
            dropped += half
    return dropped
