"""The embedded store: one SQLite file, in a data directory that one process locks."""

import asyncio
import errno
import os
import secrets
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Final, TypeVar

from fairfill.files.atomic import publish
from fairfill.store.base import Statement, Store
from fairfill.store.file_guard import LOG_BYTES_MAX, FileGuard
from fairfill.store.records import FIRST_ID_LENGTH, Commit, Damaged, Identity, StoreError

T = TypeVar("T")

FILE_NAME: Final = "chain.sqlite"
LOG_NAME: Final = f"{FILE_NAME}-wal"
LOCK_NAME: Final = "lock"
# Starts the name of the directory in which a backup is written, until it is whole.
UNFINISHED: Final = "unfinished-"
# Bytes 18 and 19 of the file. A node leaves its own in WAL mode, and a backup is not.
NOT_IN_WAL_MODE: Final = b"\1\1"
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


def _refuse_foreign_log(path: Path) -> None:
    """SQLite would lay the log over a backup that was copied in beside it, and so destroy both."""
    log = path.with_name(LOG_NAME)
    if log.exists() and log.stat().st_size:
        with path.open("rb") as file:
            if file.read(20)[18:] == NOT_IN_WAL_MODE:
                raise StoreError(
                    f"{path} is a backup, and {log.name} is the log of the file that it replaced; "
                    "move the log away, or restore into an empty directory"
                )


def require_file(directory: Path) -> None:
    refuse_url(directory)
    if not (directory / FILE_NAME).is_file():
        _refuse_unfinished_backup(directory)
        raise StoreError(f"{directory} holds no chain; give a node's directory with --data")


class SqliteStore(Store):
    """One thread writes and another reads, so that a history query never holds up a commit."""

    _guard: FileGuard | None = None
    _is_inline = False
    # Set by the test kit in its node's process: a directory that ends with that process.
    throwaway: ClassVar[Path | None] = None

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
                _refuse_foreign_log(self.path)
                self._writer = self._connect(self.path)
                self._prepare()
                self._reader = self._connect(self.path, options="mode=ro")
                self._reader.execute("SELECT 1 FROM meta").fetchall()
                names = FILE_NAME, LOG_NAME, LOCK_NAME
                self._guard = FileGuard(*(self.location / name for name in names))
            else:
                require_file(directory)
                _refuse_foreign_log(self.path)
                self._writer = self._reader = self._connect_to_read(directory)
        except (OSError, sqlite3.Error, UnicodeDecodeError, StoreError) as error:
            self._disconnect()
            raise self._explain(error) from None
        self._writing = ThreadPoolExecutor(1, "store-writer")
        self._reading = ThreadPoolExecutor(1, "store-reader")
        self._is_throwaway = writable and self.location.parent == self.throwaway
        if self._is_throwaway:
            self._guard = None
            self._writer.execute("PRAGMA wal_autocheckpoint = 1000")
            self._work_inline(True, syncs=False)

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
        # SQLite removes the log's index before the log, so an index alone shows a deleted log.
        left = [self.path.with_name(f"{FILE_NAME}-{end}").exists() for end in ("shm", "wal")]
        is_backup = self._writer.execute("PRAGMA journal_mode").fetchall() != [("wal",)]
        if is_backup or left == [True, False]:
            # New blocks will take the heights of those that this file lacks.
            sql = f"UPDATE meta SET value = ? || substr(value, -{FIRST_ID_LENGTH}) WHERE key = ?"
            self._writer.execute(sql, (f"{secrets.token_hex(6)}-", "chain"))
        self._writer.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 0;"
            f"PRAGMA journal_size_limit = {LOG_BYTES_MAX};"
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

    @contextmanager
    def inline(self, syncs: bool) -> Iterator[None]:
        """Works on the caller's thread, which is quicker and repeatable. No write may be under way.

        Unless it `syncs`, a power cut meanwhile may lose the newest blocks, but harms no others.
        """
        self._writing.submit(int).result()
        self._work_inline(True, syncs)
        try:
            yield
            if self._guard is not None:
                self._checkpoint(self._guard)
        finally:
            self._work_inline(self._is_throwaway, syncs=not self._is_throwaway)

    def _work_inline(self, is_inline: bool, syncs: bool) -> None:
        self._is_inline = is_inline
        self._writer.execute(f"PRAGMA synchronous = {'FULL' if syncs else 'NORMAL'}")

    async def _run(self, thread: ThreadPoolExecutor, work: Callable[[], T]) -> T:
        try:
            if self._is_inline:
                return work()
            return await asyncio.get_running_loop().run_in_executor(thread, work)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise self._explain(error) from None

    async def fetch(self, sql: str, *values: Any) -> Sequence[Sequence[Any]]:
        return await self._run(self._reading, lambda: self._reader.execute(sql, values).fetchall())

    async def transact(self, statements: list[Statement]) -> None:
        await self._write(statements, then_checkpoint=False)

    async def commit(self, commit: Commit) -> None:
        await self._write(self.statements(commit), then_checkpoint=bool(commit.block.indexed))

    async def _write(self, statements: list[Statement], then_checkpoint: bool) -> None:
        if (guard := self._guard) is None:
            return await self._run(self._writing, lambda: self._transact(statements))

        def write() -> None:
            guard.check()
            self._transact(statements)
            guard.check()

        await self._run(self._writing, write)
        if then_checkpoint or guard.is_log_long:
            if self._is_inline:
                self._checkpoint(guard)
            else:
                self._writing.submit(self._checkpoint, guard)

    def _checkpoint(self, guard: FileGuard) -> None:
        """Copies the log into the file. If that fails the log keeps its pages, so nothing is lost.

        It runs between commits, since beside one it can lose it: sqlite.org/wal.html#walresetbug.
        """
        guard.check()
        database_bytes = None
        with suppress(sqlite3.Error):
            ((busy, logged, copied),) = self._writer.execute("PRAGMA wal_checkpoint")
            if not busy and copied == logged:
                sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
                ((database_bytes,),) = self._writer.execute(sql)
        guard.note_checkpoint(database_bytes)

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

    def mark_as_backup(self) -> None:
        """For a chain that goes on elsewhere. After this the store can only be closed."""
        self._reader.close()
        self._guard = None
        with suppress(sqlite3.OperationalError):
            self._writer.execute("PRAGMA journal_mode = DELETE")

    async def close(self) -> None:
        self._reading.shutdown(cancel_futures=True)
        self._writing.shutdown()
        if self._guard is not None:
            with suppress(StoreError):
                self._guard.check()
            if self._guard.is_overwritten:
                # The last connection to close copies the log into the file, unless it only reads.
                self._writer.close()
        self._disconnect()

    def _disconnect(self) -> None:
        while self._connections:
            self._connections.pop().close()
