"""The store's interface. Its SQL is written once, with `?` for values, for both databases."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final, TypeVar

import msgspec

from fairfill.store.records import (
    FORMAT_VERSION,
    HIGHEST,
    BlockRow,
    CandleRow,
    ChunkFilter,
    ChunkRow,
    Commit,
    CredentialRow,
    Damaged,
    Identity,
    ReceiptRow,
    StoreError,
)

R = TypeVar("R")
Statement = tuple[str, Sequence[Any]]

CHUNK_COLUMNS: Final = "topic, height, low, high, fills, data"
BLOCK_COLUMNS: Final = "height, time, uptime, hash, parent, indexed, body"
REPLACING_KEY: Final = (
    "ON CONFLICT (account) DO UPDATE SET key_hash = excluded.key_hash, height = excluded.height"
)
REPLACING_NOTE: Final = "ON CONFLICT (key) DO UPDATE SET value = excluded.value"


def note_rows(notes: dict[str, str]) -> list[tuple[str, str]]:
    return [(f"note {name}", text) for name, text in notes.items()]


def _marks(values: Sequence[object]) -> str:
    return ",".join("?" * len(values))


class Store(ABC):
    """Every failure is a `StoreError` whose text says what to do."""

    # Where the chain is, for messages. Never holds a password.
    name: str
    # How another process opens it: an absolute directory, or a URL with its password.
    location: Path | str
    # The oldest height that a read has found, where another node may be pruning.
    oldest_seen = 0
    # How many values one statement may carry.
    values_max = 12_000
    # The statements of `prune_blocks`. Each takes the oldest height to keep.
    pruning: Sequence[str] = (
        "DELETE FROM blocks WHERE height < ?",
        "DELETE FROM history WHERE height < ?",
    )

    @abstractmethod
    async def fetch(self, sql: str, *values: Any) -> Sequence[Sequence[Any]]: ...

    @abstractmethod
    async def transact(self, statements: list[Statement]) -> None:
        """Runs all or none, and returns once they are durable."""

    @abstractmethod
    async def close(self) -> None: ...

    async def freeze(self) -> None:  # noqa: B027 (a store that nobody writes needs nothing)
        """From now on every read sees the store as it is now, whatever a node writes to it."""

    async def check_structure(self) -> None:  # noqa: B027 (a server looks after its own files)
        """Raises `Damaged` if the database's own pages or indexes are."""

    async def identity(self) -> Identity | None:
        """None if the store holds no chain yet."""
        meta = {row[0]: row[1] for row in await self.fetch("SELECT key, value FROM meta")}
        if not meta:
            return None
        try:
            version = int(meta["format"])
        except (KeyError, TypeError, ValueError):
            raise self._unreadable() from None
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.name} has storage format {version}, and this fairfill reads up to "
                f"{FORMAT_VERSION}; upgrade fairfill"
            )
        return self._typed(Identity, [(meta.get("chain"), meta.get("genesis"))])[0]

    async def founded(self) -> Identity:
        if (identity := await self.identity()) is None:
            raise StoreError(f"{self.name} holds no chain yet; start a node on it first")
        return identity

    async def create(self, identity: Identity, genesis_block: Commit) -> None:
        meta = [("format", str(FORMAT_VERSION)), *identity._asdict().items()]
        await self.transact(self._inserts("meta", meta) + self.statements(genesis_block))

    async def raise_format(self) -> None:
        """Comes before a leader writes. Each format only adds kinds of rows, so no row changes."""
        stored = await self._number("SELECT CAST(value AS bigint) FROM meta WHERE key = 'format'")
        if stored != FORMAT_VERSION:
            sql = "UPDATE meta SET value = ? WHERE key = 'format'"
            await self.transact([(sql, (str(FORMAT_VERSION),))])

    async def commit(self, commit: Commit) -> None:
        await self.transact(self.statements(commit))

    def statements(self, commit: Commit) -> list[Statement]:
        replacing = "ON CONFLICT (market, seconds, time) DO UPDATE SET data = excluded.data"
        return [
            *self._inserts(f"blocks ({BLOCK_COLUMNS})", [commit.block]),
            *self._inserts("credentials", commit.credentials, REPLACING_KEY),
            *self._inserts("receipts", [commit.receipts] if commit.receipts else []),
            *self._inserts("history", commit.chunks),
            *self._inserts("candles", commit.candles, replacing),
            *self._inserts("meta", note_rows(commit.notes), REPLACING_NOTE),
        ]

    async def notes(self) -> dict[str, str]:
        rows = await self.fetch("SELECT key, value FROM meta WHERE key LIKE 'note %'")
        return {row[0].removeprefix("note "): row[1] for row in rows}

    async def save_notes(self, notes: dict[str, str]) -> None:
        await self.transact(self._inserts("meta", note_rows(notes), REPLACING_NOTE))

    def _inserts(self, table: str, rows: Sequence[Sequence[Any]], end: str = "") -> list[Statement]:
        """Many rows to a statement: a thread must win the GIL back after each one that it runs."""
        if not rows:
            return []
        statements: list[Statement] = []
        count = self.values_max // len(rows[0])
        for start in range(0, len(rows), count):
            batch = rows[start : start + count]
            marks = ",".join([f"({_marks(batch[0])})"] * len(batch))
            values = [value for row in batch for value in row]
            statements.append((f"INSERT INTO {table} VALUES {marks} {end}", values))
        return statements

    def _typed(self, kind: type[R], rows: Sequence[Sequence[Any]]) -> list[R]:
        """One flipped bit in a SQLite file can give a column any type."""
        try:
            return [msgspec.convert(tuple(row), kind, builtin_types=[bytes]) for row in rows]
        except msgspec.ValidationError:
            raise self._unreadable() from None

    def _unreadable(self) -> Damaged:
        return Damaged(f"{self.name} is damaged; restore the chain from a backup")

    async def _numbers(self, sql: str, *values: Any) -> Sequence[Sequence[int]]:
        rows = await self.fetch(sql, *values)
        if not all(isinstance(number, int | None) for row in rows for number in row):
            raise self._unreadable()
        return rows

    async def _number(self, sql: str, *values: Any) -> int | None:
        rows = await self._numbers(sql, *values)
        return rows[0][0] if rows else None

    async def oldest_height(self) -> int:
        return await self._number("SELECT height FROM blocks ORDER BY height LIMIT 1") or 0

    async def newest_height(self) -> int:
        return await self._number("SELECT height FROM blocks ORDER BY height DESC LIMIT 1") or 0

    async def indexed_height(self) -> int:
        sql = "SELECT height FROM blocks WHERE indexed = 1 ORDER BY height DESC LIMIT 1"
        return await self._number(sql) or 0

    async def height_and_time_from(self, height: int) -> Sequence[int]:
        """Of the first stored block at that height or above."""
        sql = "SELECT height, time FROM blocks WHERE height >= ? ORDER BY height LIMIT 1"
        return next(iter(await self._numbers(sql, height)), (0, 0))

    async def blocks(self, first: int, count: int) -> list[BlockRow]:
        sql = f"SELECT {BLOCK_COLUMNS} FROM blocks WHERE height BETWEEN ? AND ? ORDER BY height"
        last = min(HIGHEST, first + count - 1)
        return self._typed(BlockRow, await self.fetch(sql, first, last))

    async def credentials(self, first: int, last: int) -> list[CredentialRow]:
        sql = "SELECT account, key_hash, height FROM credentials WHERE height BETWEEN ? AND ?"
        return self._typed(CredentialRow, await self.fetch(sql, first, last))

    async def receipts(self, first: int, last: int, uptime: int, count: int) -> list[ReceiptRow]:
        sql = (
            "SELECT height, uptime, data FROM receipts "
            "WHERE height BETWEEN ? AND ? AND uptime >= ? ORDER BY height LIMIT ?"
        )
        return self._typed(ReceiptRow, await self.fetch(sql, first, last, uptime, count))

    async def chunks(
        self, topic: str, within: ChunkFilter, newest_first: bool, count: int
    ) -> list[ChunkRow]:
        sql = f"SELECT {CHUNK_COLUMNS} FROM history WHERE topic = ? AND height > ? AND height <= ?"
        sql += " AND high > ? AND low < ?"
        values = [within.after_height, within.until_height, within.high_above, within.low_below]
        if within.only_format_1:
            sql += " AND fills >= 0"
        elif within.contents:
            sql += " AND (fills >= ? OR (fills < 0 AND (-1 - fills) & ? <> 0))"
            values += within.fills_min, within.contents
        sql += f" ORDER BY height {'DESC' if newest_first else 'ASC'} LIMIT ?"
        return self._typed(ChunkRow, await self.fetch(sql, topic, *values, count))

    async def oldest_chunk_is_format_1(self) -> bool | None:
        """None if there is no chunk."""
        fills = await self._number("SELECT fills FROM history ORDER BY height LIMIT 1")
        return None if fills is None else fills >= 0

    async def rows_of(self, topics: Sequence[str]) -> list[ChunkRow]:
        """As of one moment."""
        sql = f"SELECT {CHUNK_COLUMNS} FROM history WHERE topic IN ({_marks(topics)})"
        return self._typed(ChunkRow, await self.fetch(sql, *topics))

    async def row_counts(self, topics: Sequence[str]) -> dict[str, tuple[int, int]]:
        """For each topic that has rows: how many, and the sum of their `low`."""
        sql = f"SELECT topic, count(*), sum(low) FROM history WHERE topic IN ({_marks(topics)})"
        rows = await self.fetch(f"{sql} GROUP BY topic", *topics)
        return {topic: (count, int(total)) for topic, count, total in rows}

    async def replace_rows(self, topics: list[str], until: int, rows: list[ChunkRow]) -> None:
        """Deletes the rows of `topics` up to a height, and adds `rows`."""
        sql = "DELETE FROM history WHERE topic = ? AND height <= ?"
        deletes: list[Statement] = [(sql, (topic, until)) for topic in topics]
        await self.transact(deletes + self._inserts("history", rows))

    async def chunks_between(self, after: int, until: int) -> list[ChunkRow]:
        """Of every topic."""
        sql = f"SELECT {CHUNK_COLUMNS} FROM history WHERE height > ? AND height <= ?"
        return self._typed(ChunkRow, await self.fetch(sql, after, until))

    async def candles(
        self, market: str, seconds: int, after: int, before: int, newest_first: bool, count: int
    ) -> list[CandleRow]:
        sql = (
            "SELECT market, seconds, time, data FROM candles "
            "WHERE market = ? AND seconds = ? AND time > ? AND time < ? "
            f"ORDER BY time {'DESC' if newest_first else 'ASC'} LIMIT ?"
        )
        rows = await self.fetch(sql, market, seconds, after, before, count)
        return self._typed(CandleRow, rows)

    async def snapshot_heights(self) -> list[int]:
        """Newest first. Part 0 is written last, so only a whole snapshot has one."""
        sql = "SELECT height FROM snapshots WHERE part = 0 ORDER BY height DESC"
        return [row[0] for row in await self._numbers(sql)]

    async def snapshot_part(self, height: int, part: int) -> bytes | None:
        sql = "SELECT data FROM snapshots WHERE height = ? AND part = ?"
        rows = await self.fetch(sql, height, part)
        return rows[0][0] if rows else None

    async def save_snapshot_part(self, height: int, part: int, data: bytes) -> None:
        replacing = "ON CONFLICT (height, part) DO UPDATE SET data = excluded.data"
        await self.transact(self._inserts("snapshots", [(height, part, data)], replacing))

    async def keep_snapshots(self, heights: Sequence[int]) -> None:
        """Deletes every other one, a part at a time so that no block waits long."""
        for height, part in await self.fetch("SELECT height, part FROM snapshots ORDER BY part"):
            if height not in heights:
                sql = "DELETE FROM snapshots WHERE height = ? AND part = ?"
                await self.transact([(sql, (height, part))])

    async def prune_blocks(self, below: int) -> None:
        await self.transact([(sql, (below,)) for sql in self.pruning])

    async def prune_receipts(self, below_uptime: int, count: int) -> bool:
        """Deletes up to `count` of them, and returns whether there may be more."""
        oldest = await self._numbers(
            "SELECT height, uptime FROM receipts ORDER BY height LIMIT ?", count
        )
        expired = [height for height, uptime in oldest if uptime < below_uptime]
        if expired:
            await self.transact([("DELETE FROM receipts WHERE height <= ?", (expired[-1],))])
        return len(expired) == count

    async def prune_candles(self, market: str, seconds: int, before: int, keep: int) -> None:
        """Deletes candles older than `before`, sparing the newest `keep`."""
        series = "FROM candles WHERE market = ? AND seconds = ?"
        sql = f"SELECT time {series} ORDER BY time DESC LIMIT 1 OFFSET ?"
        if (spared := await self._number(sql, market, seconds, keep - 1)) is not None:
            values = (market, seconds, min(before, spared))
            await self.transact([(f"DELETE {series} AND time < ?", values)])
