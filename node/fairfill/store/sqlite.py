"""The embedded store: one SQLite file, in a data directory that one process locks."""

import asyncio
import errno
import os
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Final, TypeVar

from fairfill.files.atomic import publish
from fairfill.store.base import Statement, Store
from fairfill.store.records import Commit, Damaged, Identity, StoreError

T = TypeVar("T")

FILE_NAME: Final = "chain.sqlite"
LOG_NAME: Final = f"{FILE_NAME}-wal"
LOCK_NAME: Final = "lock"
# Starts the name of the directory in which a backup is written, until it is whole.
UNFINISHED: Final = "unfinished-"
# With one writer, only damage can break a constraint or make a statement wrong.
DAMAGE_CODES: Final = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
)
SCHEMA: Final = """
BEGIN;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE blocks (
    height INTEGER PRIMARY KEY, time INTEGER NOT NULL, uptime INTEGER NOT NULL,
    hash BLOB NOT NULL, parent BLOB NOT NULL, indexed INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE credentials (
    account TEXT PRIMARY KEY, key_hash BLOB NOT NULL UNIQUE, height INTEGER NOT NULL);
CREATE TABLE receipts (height INTEGER PRIMARY KEY, uptime INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE history (
    topic TEXT NOT NULL, height INTEGER NOT NULL, low INTEGER NOT NULL, high INTEGER NOT NULL,
    fills INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX history_by_topic ON history (topic, height, low, high, fills);
CREATE INDEX history_by_height ON history (height);
CREATE TABLE candles (
    market TEXT, seconds INTEGER, time INTEGER, data BLOB NOT NULL,
    PRIMARY KEY (market, seconds, time)) WITHOUT ROWID;
CREATE TABLE snapshots (
    height INTEGER, part INTEGER, data BLOB NOT NULL, PRIMARY KEY (height, part));
COMMIT;
"""


def has_wal_reset_bug(version: tuple[int, int, int]) -> bool:
    """Whether a checkpoint beside a commit can lose commits: sqlite.org/wal.html#walresetbug."""
    backport = {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}.get(version[:2])
    return version < (backport or (3, 51, 3))


def refuse_url(directory: Path) -> None:
    """Taken for a path, it would start a new chain, and put its password in a name and a log."""
    if str(directory).lower().startswith(("postgres:", "postgresql:")):
        raise StoreError("--data takes a directory; a PostgreSQL URL goes with --database")


def _refuse_unfinished_backup(directory: Path) -> None:
    if any(directory.glob(f"{UNFINISHED}*")):
        raise StoreError(
            f"{directory} holds a backup that was never finished; "
            "use another, or empty the directory"
        )


def _file_id(path: str) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_dev, found.st_ino


def require_file(directory: Path) -> None:
    refuse_url(directory)
    if not (directory / FILE_NAME).is_file():
        _refuse_unfinished_backup(directory)
        raise StoreError(f"{directory} holds no chain; give a node's directory with --data")


class SqliteStore(Store):
    """One thread writes and another reads, so that a history query never holds up a commit."""

    _checkpointer: sqlite3.Connection | None = None
    # The files that are open for writing, and what each path led to then.
    _held: Sequence[tuple[str, tuple[int, int] | None]] = ()

    def __init__(self, directory: Path, writable: bool = True) -> None:
        """Without `writable` it takes no lock, and can be opened beside a running node."""
        self.path = directory / FILE_NAME
        self.name = str(directory)
        self.location = directory.absolute()
        self._connections: list[sqlite3.Connection] = []
        try:
            if writable:
                refuse_url(directory)
                directory.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._lock(directory)
                if not self.path.exists():
                    self._create()
                self._writer = self._connect(self.path)
                self._prepare()
                self._checkpointer = self._connect(self.path)
                self._reader = self._connect(self.path)
                paths = [str(self.location / name) for name in (FILE_NAME, LOG_NAME, LOCK_NAME)]
                self._held = [(path, _file_id(path)) for path in paths]
            else:
                require_file(directory)
                self._writer = self._reader = self._connect_to_read(directory)
        except (OSError, sqlite3.Error, UnicodeDecodeError, StoreError) as error:
            self._disconnect()
            raise self._explain(error) from None
        self._writing = ThreadPoolExecutor(1, "store-writer")
        self._reading = ThreadPoolExecutor(1, "store-reader")
        # On the writer's thread a checkpoint cannot overlap a commit. SQLite's own run inside a
        # commit, or when the last connection of any process closes, under an exclusive lock.
        self._checkpointing = (
            self._writing
            if has_wal_reset_bug(sqlite3.sqlite_version_info)
            else ThreadPoolExecutor(1, "store-checkpointer")
        )

    def _connect(self, path: Path, timeout: float = 10, options: str = "") -> sqlite3.Connection:
        # Inserts differ in their number of rows, and a cached statement keeps its last values.
        connection = sqlite3.connect(
            f"{path.absolute().as_uri()}?{options}" if options else path.absolute(),
            timeout=timeout,
            isolation_level=None,
            check_same_thread=False,
            cached_statements=16,
            uri=bool(options),
        )
        self._connections.append(connection)
        # For macOS. Any connection may be the last to close, and so write to the file.
        connection.execute("PRAGMA fullfsync = ON")
        return connection

    def _connect_to_read(self, directory: Path) -> sqlite3.Connection:
        """SQLite makes a log and an index of it even to read, which a read-only place forbids."""
        if os.access(directory, os.W_OK) or (directory / f"{FILE_NAME}-shm").exists():
            return self._connect(self.path)
        if not (directory / LOG_NAME).exists():
            return self._connect(self.path, options="immutable=1")
        # In this mode the log's index is kept in memory. No node runs here, or it would have one.
        connection = self._connect(self.path, options="mode=ro&vfs=unix-none")
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection

    def _lock(self, directory: Path) -> None:
        """SQLite's own file lock works on every system, and ends with the process."""
        try:
            lock = self._connect(directory / LOCK_NAME, timeout=0)
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StoreError(
                f"{directory} is in use by another node; stop it, or choose another --data"
            ) from None

    def _create(self) -> None:
        """The file appears whole, so one that is found empty has lost a chain."""
        _refuse_unfinished_backup(self.path.parent)
        log = self.path.with_name(LOG_NAME)
        if log.exists():
            raise Damaged(
                f"{self.path} is missing, though {log.name} is there; put it back, "
                "or empty the directory to start a new chain"
            )
        draft = self.path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
            connection.executescript(f"PRAGMA page_size = 8192; PRAGMA journal_mode = OFF;{SCHEMA}")
        publish(draft, self.path)

    def _prepare(self) -> None:
        self._writer.execute("SELECT 1 FROM meta").fetchall()
        self._writer.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 33554432;"
            # The first read opens the log.
            "SELECT 1 FROM meta"
        )
        allowed = self._writer.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)
        self.values_max = min(self.values_max, allowed)

    def _explain(self, error: Exception) -> StoreError:
        if isinstance(error, StoreError):
            return error
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code == sqlite3.SQLITE_FULL or getattr(error, "errno", None) == errno.ENOSPC:
            return StoreError(f"the disk of {self.name} is full; free some space and start again")
        if isinstance(error, OSError):
            return StoreError(f"cannot use {self.name}: {error.strerror}; choose another --data")
        if code in DAMAGE_CODES:
            return self._damaged(str(error))
        return StoreError(
            f"cannot read or write {self.path} ({error}); "
            "check the disk, its free space and the permissions, then start again"
        )

    def _damaged(self, detail: str) -> Damaged:
        # SQLite may quote the damaged bytes themselves.
        brief = "".join(c if c.isprintable() else " " for c in detail[:100])
        return Damaged(f"{self.path} is damaged ({brief}); restore the chain from a backup")

    async def _run(self, thread: ThreadPoolExecutor, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(thread, work)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise self._explain(error) from None

    async def fetch(self, sql: str, *values: Any) -> Sequence[Sequence[Any]]:
        return await self._run(self._reading, lambda: self._reader.execute(sql, values).fetchall())

    async def transact(self, statements: list[Statement]) -> None:
        await self._run(self._writing, lambda: self._transact(statements))
        # A write to a deleted file succeeds, and is lost when the process ends.
        for path, file_id in self._held:
            if _file_id(path) != file_id:
                raise StoreError(
                    f"{path} was deleted, moved or replaced while the node ran; "
                    "put the directory back or restore a backup, then start again"
                )

    async def commit(self, commit: Commit) -> None:
        await super().commit(commit)
        # Copying the log into the file here leaves little for SQLite to do inside a later commit.
        # A failure loses nothing: the log keeps its pages, and a commit reports a failing disk.
        if commit.block.indexed and self._checkpointer is not None:
            self._checkpointing.submit(self._checkpointer.executescript, "PRAGMA wal_checkpoint")

    def _transact(self, statements: list[Statement]) -> None:
        if len(statements) == 1:
            self._writer.execute(*statements[0])
            return
        try:
            self._writer.execute("BEGIN IMMEDIATE")
            for sql, values in statements:
                self._writer.execute(sql, values)
            self._writer.execute("COMMIT")
        except sqlite3.Error:
            with suppress(sqlite3.Error):
                self._writer.rollback()
            raise

    async def identity(self) -> Identity | None:
        identity = await super().identity()
        # SQLite keeps its schema as text, and a changed letter there can hide a whole table.
        stored = await self.fetch("SELECT sql FROM sqlite_master WHERE sql IS NOT NULL")
        present = {"".join(str(sql).split()) for (sql,) in stored}
        if not present.issuperset("".join(SCHEMA.split()).split(";")[1:-2]):
            raise self._damaged("its tables differ from those of its format")
        return identity

    async def freeze(self) -> None:
        await self.fetch("BEGIN")
        await self.fetch("SELECT 1 FROM meta")

    async def check_structure(self) -> None:
        (verdict,), *_ = await self.fetch("PRAGMA integrity_check(1)")
        if verdict != "ok":
            raise self._damaged(verdict)

    async def copy_to(self, path: Path) -> None:
        """Writes a compact copy as of one block. A running node is not held up."""
        try:
            await self.fetch("VACUUM INTO ?", str(path.absolute()))
        except Damaged:
            raise
        except StoreError:
            raise StoreError(
                f"cannot copy the chain to {path.parent}; check the free space there and the disks"
            ) from None

    async def close(self) -> None:
        self._reading.shutdown(cancel_futures=True)
        self._writing.shutdown()
        self._checkpointing.shutdown(cancel_futures=True)
        self._disconnect()

    def _disconnect(self) -> None:
        while self._connections:
            self._connections.pop().close()
