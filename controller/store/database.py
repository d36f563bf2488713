"""The SQLite file. Every method blocks, and only one thread at a time may call."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from controller.core.state.ledger import REMEMBERED_PER_CHARGER
from controller.core.state.memory import ChargerMemory, MeterMemory
from controller.core.state.session import Session
from controller.errors import InputError
from controller.forecast.load import Quarter
from controller.store.backends import BackendRows, BackendTables
from controller.store.migrations import migrate
from controller.store.rows import Row, to_memory, to_meter, to_quarter, to_session
from controller.store.settings import StoredSettings, to_settings

_WANTED_QUARTERS = "start_s >= ? OR (bus = ? AND start_s >= ?)"


class Database:
    def __init__(self, path: Path | None) -> None:
        """None keeps everything in memory. Raises InputError."""
        self.on_disk = path is not None
        self._lock = None if path is None else _take_lock(path)
        with ExitStack() as undo:
            if self._lock is not None:
                undo.callback(self._lock.close)
            try:
                if path is not None:
                    _create_private(path)
                self._connection = sqlite3.connect(path or ":memory:", check_same_thread=False)
                undo.callback(self._connection.close)
                migrate(self._connection)
                self.backends = BackendTables(self._connection)
                # Damage shows only on reading, and is better reported now than halfway through a start.
                self.chargers()
                self.meters()
                self.resumable()
                self.settings()
                self.backends.links()
                self._connection.commit()
                self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            except sqlite3.Error as error:
                raise InputError(f"{path}: cannot be used as the store: {error}") from None
            except (ValueError, LookupError, TypeError):
                raise InputError(f"{path}: a record in the store is damaged; restore a backup") from None
            self._file = None if path is None else (path, path.stat())
            undo.pop_all()

    def close(self) -> None:
        self._connection.close()
        if self._lock is not None:
            self._lock.close()

    def write(
        self,
        sessions: Sequence[Row],
        chargers: Sequence[Row],
        quarters: Sequence[Row] = (),
        settings: Sequence[Row] = (),
        meters: Sequence[Row] = (),
        backends: BackendRows | None = None,
    ) -> None:
        self._check_file()
        with self._connection as connection:
            connection.executemany(f"REPLACE INTO sessions VALUES ({', '.join('?' * 13)})", sessions)
            connection.executemany("REPLACE INTO chargers VALUES (?, ?, ?)", chargers)
            # SQLite reads NaN as NULL. Such a quarter is left out, rather than fail every later write.
            connection.executemany("INSERT OR IGNORE INTO quarters VALUES (?, ?, ?, ?, ?, ?)", quarters)
            connection.executemany("REPLACE INTO settings VALUES (?, ?)", settings)
            connection.executemany("REPLACE INTO meters VALUES (?, ?, ?, ?)", meters)
            if backends is not None:
                self.backends.write(backends)

    def _check_file(self) -> None:
        """SQLite goes on writing to a file that no longer has a name."""
        if self._file is not None:
            path, opened = self._file
            if not (path.exists() and os.path.samestat(path.stat(), opened)):
                raise OSError(f"{path} has been deleted or replaced")

    def settings(self) -> StoredSettings:
        return to_settings(self._connection.execute("SELECT * FROM settings"))

    def quarters(self, from_s: float, root: str, root_from_s: float) -> list[Quarter]:
        """In order of time. Those of the bus `root` may reach further back."""
        query = f"SELECT * FROM quarters WHERE {_WANTED_QUARTERS} ORDER BY start_s"
        return [to_quarter(row) for row in self._connection.execute(query, (from_s, root, root_from_s))]

    def keep_quarters(self, from_s: float, root: str, root_from_s: float) -> None:
        """Forget all that `quarters` would leave out."""
        with self._connection as connection:
            connection.execute(
                f"DELETE FROM quarters WHERE NOT ({_WANTED_QUARTERS})", (from_s, root, root_from_s)
            )

    def chargers(self) -> list[ChargerMemory]:
        return [to_memory(row) for row in self._connection.execute("SELECT * FROM chargers")]

    def meters(self) -> list[MeterMemory]:
        return [to_meter(row) for row in self._connection.execute("SELECT * FROM meters")]

    def resumable(self) -> list[Session]:
        """The active sessions, and the ended ones that a charger may still send messages about."""
        ranked = (
            "SELECT id, row_number() OVER (PARTITION BY charger ORDER BY started_s DESC) AS n FROM sessions"
        )
        wanted = f"stopped_s IS NULL OR id IN (SELECT id FROM ({ranked}) WHERE n <= ?)"
        query = f"SELECT * FROM sessions WHERE {wanted} ORDER BY started_s"
        return [to_session(row) for row in self._connection.execute(query, (REMEMBERED_PER_CHARGER,))]

    def ended(self, limit: int, offset: int) -> list[Session]:
        """The newest first."""
        query = "SELECT * FROM sessions WHERE stopped_s IS NOT NULL ORDER BY started_s DESC LIMIT ? OFFSET ?"
        return [to_session(row) for row in self._connection.execute(query, (limit, offset))]

    def started(self, after: tuple[float, str], before_s: float, limit: int) -> list[Session]:
        """The oldest first, from just past the start and the id in `after`."""
        wanted = "started_s >= ?1 AND (started_s, id) > (?1, ?2) AND started_s < ?3"
        query = f"SELECT * FROM sessions WHERE {wanted} ORDER BY started_s, id LIMIT ?4"
        return [to_session(row) for row in self._connection.execute(query, (*after, before_s, limit))]

    def forget_before(self, time_s: float) -> None:
        with self._connection as connection:
            connection.execute("DELETE FROM sessions WHERE stopped_s < ?", (time_s,))


def back_up(source: Path, target: Path) -> int:
    """Copy a store, even while a controller writes to it. Returns how many sessions the copy holds."""
    if not source.is_file():
        raise InputError(f"{source}: there is no store here yet")
    if target.exists():
        raise InputError(f"{target}: already exists; a backup never overwrites")
    try:
        _create_private(target)
        with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
            original.backup(copy)
            with copy:  # the limits will have changed by the time of a restore, which must assume the most
                copy.execute("UPDATE chargers SET default_a = NULL")
                unknown = "json_set(state, '$.granted_a', NULL)"
                copy.execute(f"UPDATE sessions SET state = {unknown} WHERE stopped_s IS NULL")
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, whole
            return int(copy.execute("SELECT count(*) FROM sessions").fetchone()[0])
    except sqlite3.Error as error:
        with suppress(OSError):
            target.unlink()
        raise InputError(f"{source}: cannot be copied to {target}: {error}") from None


def _create_private(path: Path) -> None:
    """A store holds idTags. SQLite gives its side files the mode of this one, and reports any failure."""
    if not path.exists():
        with suppress(OSError):
            path.touch(0o600)


def _take_lock(path: Path) -> sqlite3.Connection:
    """An open transaction on a file of its own: portable, gone with the process, and no bar to readers."""
    real = path.resolve()
    if not real.parent.is_dir() or real.is_dir():
        raise InputError(f"{path}: cannot be used as the store: it must be a file in a folder that exists")
    try:
        lock = sqlite3.connect(real.with_name(f"{real.name}.lock"), timeout=0, check_same_thread=False)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.Error as error:
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        cause = "another controller is using this store" if busy else f"cannot be used as the store: {error}"
        raise InputError(f"{path}: {cause}") from None
    return lock
