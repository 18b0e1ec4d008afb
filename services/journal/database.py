"""An SQLite file that several threads and processes share: one writer at a time, and readers that never wait."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from services.journal.schema import APPLICATION_ID, MIGRATIONS
from twin.errors import InputError

log = logging.getLogger(__name__)

_IDLE_READERS = 1
_BEING_MADE = 2.0  # s for which an empty file may be another process's new journal
_WAL_BYTE, _IN_WAL_MODE = 18, b"\x02"  # of the file's header
_ROWS_A_STATEMENT = (512, 64, 8, 1)
_OPEN: list[Path] = []  # the journals that this process has open


class JournalError(OSError):
    """The journal cannot be read or written at present, most often because the disk is full."""


class JournalDamaged(JournalError):
    """Its file is corrupt, and waiting will not mend it."""


def damage(path: Path, cause: object) -> str:
    return (
        f"the journal {path} is damaged: {cause}. Stop `serve`, and put a backup in its place with `pipetwin restore`, "
        "or move the file away to start afresh."
    )


def check_whole(connection: sqlite3.Connection, path: Path) -> None:
    """Reads every page. Raises `InputError`."""
    try:
        finding = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        finding = str(error)
    if finding != "ok":
        raise InputError(damage(path, finding.splitlines()[-1]))


class Transaction:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def run(self, sql: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(sql, values)

    def insert(self, into: str, rows: Sequence[Sequence[object]]) -> int:
        """Add rows to `table (columns)`, less those whose key it has, and return how many were added.

        `executemany` would hand Python's interpreter lock to a busy twin after every row.
        """
        added = done = 0
        most_values = self._connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)  # 999 before SQLite 3.32
        for size in _ROWS_A_STATEMENT:
            while len(rows) - done >= size and size * len(rows[0]) <= most_values:
                places = ",".join([f"({','.join('?' * len(rows[0]))})"] * size)
                values = chain.from_iterable(rows[done : done + size])
                added += self.run(f"INSERT OR IGNORE INTO {into} VALUES {places}", *values).rowcount
                done += size
        return added

    def last(self, table: str) -> int:
        return self.run(f"SELECT coalesce(max(seq), 0) FROM {table}").fetchone()[0]

    def set_mark(self, name: str, value: int | str) -> None:
        self.run("INSERT OR REPLACE INTO marks VALUES (?, ?)", name, value)

    def count(self, name: str, more: int) -> None:
        self.run("INSERT INTO marks VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = value + ?", name, more, more)


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._readers: list[sqlite3.Connection] = []
        self._is_durable = True
        self.damaged = ""  # the message, once a statement has met damage
        _look_before_opening(path)
        try:
            self._writer = self._connect()
        except sqlite3.OperationalError as error:
            raise InputError(f"{path}: {error}. Give --data a folder that you may write to.") from None
        except sqlite3.DatabaseError as error:
            raise InputError(damage(path, error)) from None
        try:
            self._upgrade()
        except BaseException as error:
            self._writer.close()
            raise (InputError(str(error)) if isinstance(error, JournalDamaged) else error) from None
        _OPEN.append(path.resolve())

    def check(self) -> None:
        with self._lock, self._explained():
            check_whole(self._writer, self.path)

    @contextmanager
    def write(self, durable: bool = True) -> Iterator[Transaction]:
        """All or nothing. A commit that is not `durable` survives a crash, but perhaps not a power cut."""
        with self._lock, self._explained():
            if durable != self._is_durable:
                self._writer.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                self._is_durable = durable
            self._writer.execute("BEGIN IMMEDIATE")
            try:
                yield Transaction(self._writer)
                self._writer.execute("COMMIT")
            finally:
                if self._writer.in_transaction:
                    self._writer.execute("ROLLBACK")

    def rows(self, sql: str, *values: object) -> list[Any]:
        with self._explained():
            try:
                reader = self._readers.pop()
            except IndexError:
                reader = self._connect()
            try:
                return reader.execute(sql, values).fetchall()
            finally:
                if len(self._readers) < _IDLE_READERS:
                    self._readers.append(reader)
                else:
                    reader.close()

    def mark(self, name: str, default: Any = 0) -> Any:
        rows = self.rows("SELECT value FROM marks WHERE name = ?", name)
        return rows[0][0] if rows else default

    def size(self) -> int:
        """Bytes in use."""
        used = "SELECT (page_count - freelist_count) * page_size"
        return self.rows(f"{used} FROM pragma_page_count, pragma_freelist_count, pragma_page_size")[0][0]

    def close(self) -> None:
        with self._lock:
            while self._readers:
                self._readers.pop().close()
            self._writer.close()
            with suppress(ValueError):
                _OPEN.remove(self.path.resolve())

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, timeout=30, isolation_level=None, check_same_thread=False)
        connection.execute("PRAGMA cache_size = -256")  # KiB; a process may hold hundreds of connections
        return connection

    def _upgrade(self) -> None:
        with self._explained():
            is_current = self._format() == len(MIGRATIONS)
            for setting in ("journal_mode = WAL", "synchronous = FULL", "journal_size_limit = 8000000"):
                self._writer.execute(f"PRAGMA {setting}")
        if is_current:
            return
        with self.write() as transaction:
            for statement in chain.from_iterable(MIGRATIONS[self._format() :]):  # another process may have been first
                transaction.run(statement)
            transaction.run(f"PRAGMA application_id = {APPLICATION_ID}")
            transaction.run(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _format(self) -> int:
        application, version, tables = self._writer.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != APPLICATION_ID:
            raise InputError(f"{self.path} is not a pipetwin journal. Move it away, or give another --data folder.")
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self.path} has format {version}, and this pipetwin reads up to {len(MIGRATIONS)}. Upgrade pipetwin."
            )
        return version

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                self.damaged = damage(self.path, error)
                raise JournalDamaged(self.damaged) from error
            raise JournalError(f"the journal {self.path.name} cannot be used: {error}") from error


def _look_before_opening(path: Path) -> None:
    """SQLite takes an empty file for a new database, and applies any write-ahead log that lies beside a file."""
    wal = path.with_name(f"{path.name}-wal")
    try:
        found, logged = path.stat(), wal.stat().st_size if wal.exists() else 0
    except OSError:
        return
    if not found.st_size and (
        logged or path.with_suffix(".lock").exists() or time.time() - found.st_mtime > _BEING_MADE
    ):
        raise InputError(damage(path, "it is empty"))
    if logged and _is_a_copy(path):
        log.warning("%s is from before %s was put back by hand, and is set aside", wal.name, path.name)
        wal.replace(wal.with_name(f"{wal.name}.stale"))
        path.with_name(f"{path.name}-shm").unlink(missing_ok=True)


def _is_a_copy(path: Path) -> bool:
    """Whether it is a backup, which is not in WAL mode. Closing a file drops this process's locks on it, so one that
    the process has open is not looked at."""
    if path.resolve() in _OPEN:
        return False
    with path.open("rb") as file:
        return file.read(_WAL_BYTE + 1)[_WAL_BYTE:] != _IN_WAL_MODE


def limits(start: float | None, end: float | None) -> tuple[float, float]:
    """A range of time whose open ends SQL can compare with."""
    return -math.inf if start is None else start, math.inf if end is None else end
