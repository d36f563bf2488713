"""The journals, records and known tags of back ends: their tables, and the changes that await them."""

import asyncio
import sqlite3
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

from ocpp_gateway.backend.records import THINNABLE, JournalEntry, KnownTag, LinkRecord
from ocpp_gateway.backend.store import StoredLink, ThinnableEntry

T = TypeVar("T")

READS_AT_ONCE = 8  # a write queues behind these, and a raised limit waits for that write
_ENTRY = ", ".join(JournalEntry._fields)


class BackendRows(NamedTuple):
    """One batch. None deletes."""

    links: dict[str, str | None]
    tags: dict[str, KnownTag | None]
    entries: dict[str, dict[int, JournalEntry | None]]  # by link and number


class BackendTables:
    """Every method blocks, as the database's do."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def write(self, rows: BackendRows) -> None:
        """Within the caller's transaction."""
        run = self._connection.executemany
        entries = [
            (link, number, entry) for link, own in rows.entries.items() for number, entry in own.items()
        ]
        kept = [(*entry, len(entry.payload)) for _, _, entry in entries if entry]
        run(f"REPLACE INTO backend_journal ({_ENTRY}, size) VALUES ({', '.join('?' * 11)})", kept)
        run(
            "DELETE FROM backend_journal WHERE link = ? AND number = ?",
            [row[:2] for row in entries if not row[2]],
        )
        run("REPLACE INTO backend_links VALUES (?, ?)", [row for row in rows.links.items() if row[1]])
        gone = [(key,) for key, record in rows.links.items() if not record]
        run("DELETE FROM backend_links WHERE link = ?", gone)
        run("DELETE FROM backend_journal WHERE link = ?", gone)
        run(
            "REPLACE INTO backend_tags VALUES (?, ?, ?, ?, ?, ?)",
            [(key, *tag) for key, tag in rows.tags.items() if tag],
        )
        run(
            "DELETE FROM backend_tags WHERE digest = ?", [(key,) for key, tag in rows.tags.items() if not tag]
        )

    def links(self) -> list[StoredLink]:
        run, found = self._connection.execute, []
        for key, record in run("SELECT * FROM backend_links").fetchall():
            sums = "SELECT count(*), total(set_aside), total(size), max(number) FROM backend_journal"
            count, set_aside, size, number = run(f"{sums} WHERE link = ?", (key,)).fetchone()
            last = run(f"SELECT {_ENTRY} FROM backend_journal WHERE link = ? AND number = ?", (key, number))
            summary = count - int(set_aside), int(set_aside), int(size), next(map(_entry, last), None)
            found.append(StoredLink(LinkRecord.load(record), *summary))
        return found

    def tags(self) -> dict[str, KnownTag]:
        rows = self._connection.execute("SELECT * FROM backend_tags ORDER BY rowid")
        return {digest: KnownTag(bool(accepted), *rest) for digest, accepted, *rest in rows}

    def entries(self, link: str, after: int, limit: int, set_aside: bool) -> list[JournalEntry]:
        wanted = "link = ? AND number > ? AND set_aside = ? ORDER BY number LIMIT ?"
        query = f"SELECT {_ENTRY} FROM backend_journal WHERE {wanted}"
        return list(map(_entry, self._connection.execute(query, (link, after, set_aside, limit))))

    def thinnable(self, link: str, after: int) -> list[ThinnableEntry]:
        wanted = "link = ? AND number > ? AND kind IN (?, ?) ORDER BY number"
        query = f"SELECT number, kind, series, size FROM backend_journal WHERE {wanted}"
        return list(map(ThinnableEntry._make, self._connection.execute(query, (link, after, *THINNABLE))))


def _entry(row: tuple[object, ...]) -> JournalEntry:
    return JournalEntry._make((*row[:-1], bool(row[-1])))


@dataclass(slots=True)
class _Changes:
    links: dict[str, Callable[[], str] | None] = field(default_factory=dict)
    tags: dict[str, KnownTag | None] = field(default_factory=dict)
    entries: dict[str, dict[int, JournalEntry | None]] = field(default_factory=lambda: defaultdict(dict))


class BatchWriter(Protocol):
    problem: str | None

    def write_soon(self) -> None: ...

    def saved(self) -> asyncio.Future[None]: ...

    def ask_backends(self, query: Callable[[BackendTables], T]) -> Awaitable[T]: ...


class StoredBackends:
    """The gateway's store. Its changes go into the same transactions as the core's sessions."""

    def __init__(self, tables: BackendTables, writer: BatchWriter) -> None:
        self._tables, self._writer = tables, writer
        self._waiting, self._in_flight = _Changes(), _Changes()
        self._readers = asyncio.Semaphore(READS_AT_ONCE)

    @property
    def behind(self) -> bool:
        return bool(self._waiting.links or self._waiting.tags or self._waiting.entries)

    def take_batch(self) -> BackendRows:
        batch = self._in_flight = self._waiting
        self._waiting = _Changes()
        return BackendRows(
            {key: dump and dump() for key, dump in batch.links.items()}, batch.tags, batch.entries
        )

    def batch_over(self, *, written: bool) -> None:
        batch, self._in_flight = self._in_flight, _Changes()
        if not written:
            batch.links |= self._waiting.links
            batch.tags |= self._waiting.tags
            for link, own in self._waiting.entries.items():
                batch.entries[link] |= own
            self._waiting = batch

    @property
    def failing(self) -> bool:
        return self._writer.problem is not None

    def load(self) -> tuple[list[StoredLink], dict[str, KnownTag]]:
        return self._tables.links(), self._tables.tags()

    def keep_link(self, key: str, dump: Callable[[], str] | None) -> None:
        self._waiting.links[key] = dump
        self._writer.write_soon()

    def keep_tag(self, digest: str, tag: KnownTag | None) -> None:
        self._waiting.tags[digest] = tag
        self._writer.write_soon()

    def keep_entry(self, link: str, number: int, entry: JournalEntry | None) -> None:
        self._waiting.entries[link][number] = entry
        self._writer.write_soon()

    def saved(self) -> asyncio.Future[None]:
        return self._writer.saved()

    async def entries(self, link: str, after: int, limit: int, *, set_aside: bool) -> list[JournalEntry]:
        found: list[JournalEntry] = []
        while len(found) < limit:
            stored = await self._read(lambda tables: tables.entries(link, after, limit, set_aside))  # noqa: B023
            merged = {entry.number: entry for entry in stored} | self._unwritten(link, after)
            last = stored[-1].number if len(stored) == limit else max(merged, default=after)
            wanted = (entry for number, entry in sorted(merged.items()) if number <= last)
            found += (entry for entry in wanted if entry and entry.set_aside == set_aside)
            if len(stored) < limit:
                break
            after = last
        return found[:limit]

    async def thinnable(self, link: str, after: int) -> list[ThinnableEntry]:
        stored = await self._read(lambda tables: tables.thinnable(link, after))
        unwritten = self._unwritten(link, after)
        new = (e for e in unwritten.values() if e and e.kind in THINNABLE)
        added = (ThinnableEntry(e.number, e.kind, e.series, len(e.payload)) for e in new)
        return sorted((*(entry for entry in stored if entry.number not in unwritten), *added))

    def _unwritten(self, link: str, after: int) -> dict[int, JournalEntry | None]:
        """Reads and writes share one thread. So all that a read has missed is still here when it returns."""
        both = self._in_flight.entries.get(link, {}) | self._waiting.entries.get(link, {})
        return {number: entry for number, entry in both.items() if number > after}

    async def _read(self, query: Callable[[BackendTables], T]) -> T:
        try:
            async with self._readers:
                return await self._writer.ask_backends(query)
        except sqlite3.Error as error:
            raise OSError(str(error)) from None
