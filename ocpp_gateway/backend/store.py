"""What links to back ends need of a store."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ocpp_gateway.backend.records import EntryKind, JournalEntry, KnownTag, LinkRecord


class StoredLink(NamedTuple):
    record: LinkRecord
    waiting: int = 0  # entries
    set_aside: int = 0
    size: int = 0  # of both
    last: JournalEntry | None = None


class ThinnableEntry(NamedTuple):
    number: int
    kind: EntryKind
    series: str
    size: int


class BackendStore(Protocol):
    """Changes that are made with no `await` between them reach the disk together. Reads see them at once."""

    @property
    def failing(self) -> bool:
        """Changes are waiting in memory for a disk that does not take them."""

    def load(self) -> tuple[list[StoredLink], dict[str, KnownTag]]:
        """Once, at the start. The tags are in the order in which they were learnt."""

    def keep_link(self, key: str, dump: Callable[[], str] | None) -> None:
        """None forgets it and its entries."""

    def keep_tag(self, digest: str, tag: KnownTag | None) -> None: ...

    def keep_entry(self, link: str, number: int, entry: JournalEntry | None) -> None: ...

    def saved(self) -> asyncio.Future[None]:
        """Done once all changes so far are on disk, or the disk has failed."""

    async def entries(self, link: str, after: int, limit: int, *, set_aside: bool) -> list[JournalEntry]:
        """In order. Raises OSError."""

    async def thinnable(self, link: str, after: int) -> list[ThinnableEntry]:
        """In order. Raises OSError."""


class LinkStore:
    """One link's use of the store. A link that has changed nothing does not wait for the disk."""

    def __init__(self, shared: BackendStore, record: LinkRecord) -> None:
        self.shared = shared
        self.key = record.key
        self._record = record
        self._changed = False
        self._saving: asyncio.Future[None] | None = None

    def touch(self) -> None:
        """The record has changed."""
        self._changed = True
        self.shared.keep_link(self.key, self._record.dump)

    def keep_entry(self, number: int, entry: JournalEntry | None) -> None:
        self._changed = True
        self.shared.keep_entry(self.key, number, entry)

    async def saved(self) -> None:
        if self._changed:
            self._changed, self._saving = False, self.shared.saved()
        if self._saving is not None and not self._saving.done():
            await asyncio.shield(self._saving)
