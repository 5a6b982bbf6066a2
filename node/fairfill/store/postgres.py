"""The shared store: the schema `fairfill` of a PostgreSQL database."""

import asyncio
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from hashlib import sha256
from itertools import count
from typing import Any, Final

from fairfill.store.base import (
    BLOCK_COLUMNS,
    REPLACING_KEY,
    REPLACING_NOTE,
    Statement,
    Store,
    note_rows,
)
from fairfill.store.postgres_session import QUERY_SECONDS, Connection, DatabaseSession, Unreachable
from fairfill.store.records import FIRST_ID_LENGTH, Commit, Identity

# Advisory locks belong to one database. The first number is "fair" in ASCII.
CREATION_LOCK: Final = "1717659506, 1"
LEADER_LOCK: Final = "1717659506, 2"
CHANNEL: Final = "fairfill"

# The keys of `blocks` are what keeps one chain, whoever believes that they lead: a height is taken
# once, and only on top of its parent. The oldest block alone has no `parent_height`.
SCHEMA: Final = """
CREATE TABLE meta (key text PRIMARY KEY, value text NOT NULL);
CREATE TABLE blocks (
    height bigint PRIMARY KEY, time bigint NOT NULL, uptime bigint NOT NULL,
    hash bytea NOT NULL, parent bytea NOT NULL, indexed bigint NOT NULL, body bytea NOT NULL,
    parent_height bigint UNIQUE CHECK (parent_height = height - 1),
    UNIQUE (height, hash),
    FOREIGN KEY (parent_height, parent) REFERENCES blocks (height, hash) INITIALLY DEFERRED);
CREATE UNIQUE INDEX one_oldest_block ON blocks ((true)) WHERE parent_height IS NULL;
CREATE TABLE credentials (
    account text PRIMARY KEY, key_hash bytea NOT NULL UNIQUE, height bigint NOT NULL);
CREATE INDEX credentials_by_height ON credentials (height);
CREATE TABLE receipts (height bigint PRIMARY KEY, uptime bigint NOT NULL, data bytea NOT NULL);
CREATE TABLE history (
    topic text COLLATE "C", height bigint, low bigint NOT NULL, high bigint NOT NULL,
    fills bigint NOT NULL, data bytea NOT NULL, PRIMARY KEY (topic, height));
CREATE INDEX history_by_height ON history (height);
CREATE TABLE candles (
    market text COLLATE "C", seconds bigint, time bigint, data bytea NOT NULL,
    PRIMARY KEY (market, seconds, time));
CREATE TABLE snapshots (
    height bigint, part bigint, data bytea NOT NULL, PRIMARY KEY (height, part));
CREATE TABLE leader (
    one boolean PRIMARY KEY DEFAULT true CHECK (one), notice text NOT NULL);
-- These are compressed already.
ALTER TABLE blocks ALTER body SET STORAGE EXTERNAL;
ALTER TABLE receipts ALTER data SET STORAGE EXTERNAL;
ALTER TABLE history ALTER data SET STORAGE EXTERNAL;
ALTER TABLE snapshots ALTER data SET STORAGE EXTERNAL;
"""
HAS_TABLES: Final = "SELECT to_regclass('fairfill.meta') IS NOT NULL"
# One statement, so one round trip, and no transaction that a frozen node could leave open.
COMMIT: Final = f"""
WITH new_block AS (
    INSERT INTO blocks ({BLOCK_COLUMNS}, parent_height)
    VALUES ($1, $2, $3, $4, $5, $6, $7, NULLIF($1::bigint - 1, -1))
), new_credentials AS (
    INSERT INTO credentials SELECT * FROM unnest($8::text[], $9::bytea[], $10::bigint[])
    {REPLACING_KEY}
), new_receipts AS (
    INSERT INTO receipts SELECT * FROM unnest($11::bigint[], $12::bigint[], $13::bytea[])
), new_history AS (
    INSERT INTO history SELECT * FROM unnest(
        $14::text[], $15::bigint[], $16::bigint[], $17::bigint[], $18::bigint[], $19::bytea[])
), new_candles AS (
    INSERT INTO candles
    SELECT * FROM unnest($20::text[], $21::bigint[], $22::bigint[], $23::bytea[])
    ON CONFLICT (market, seconds, time) DO UPDATE SET data = excluded.data
), new_notes AS (
    INSERT INTO meta SELECT * FROM unnest($24::text[], $25::text[]) {REPLACING_NOTE}
) SELECT pg_notify('{CHANNEL}', $1::text)
"""
# Set for the session, so that no reload of the server's settings can turn it off. Any other level
# waits for the disk, and some for a standby too, so those are kept.
INSIST_ON_DURABILITY: Final = """
SELECT set_config(
    'synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false)
"""
# A standby has its primary's. Whatever is restored from a dump has another.
TABLE_ID: Final = """(
SELECT system_identifier || '/' || 'fairfill.meta'::regclass::oid FROM pg_control_system())"""
RECORD_TABLE_ID: Final = f"""
INSERT INTO meta SELECT 'table', {TABLE_ID} FROM meta WHERE key = 'chain' ON CONFLICT DO NOTHING
"""
# No row unless the chain was restored. Every node works out the same new id, so none need write it.
RESTORED_AS: Final = f"""
SELECT value || ' ' || {TABLE_ID} FROM meta WHERE key = 'table' AND value <> {TABLE_ID}
"""


def numbered(sql: str) -> str:
    numbers = count(1)
    return re.sub(r"\?", lambda _: f"${next(numbers)}", sql)


def _columns(rows: Sequence[Sequence[Any]], width: int) -> list[Sequence[Any]]:
    return list(zip(*rows, strict=True)) if rows else [()] * width


async def create_tables(connection: Connection) -> None:
    """Call it in a transaction, holding the creation lock."""
    if not await connection.fetchval(HAS_TABLES):
        # An administrator may have made the schema for a role that could not.
        if await connection.fetchval("SELECT to_regnamespace('fairfill') IS NULL"):
            await connection.execute("CREATE SCHEMA fairfill")
        await connection.execute(SCHEMA)


class PostgresStore(Store):
    """One connection writes and another reads. Each is made when it is first needed."""

    pruning = (*Store.pruning, "UPDATE blocks SET parent_height = NULL WHERE height = ?")

    def __init__(
        self,
        url: str,
        primary: bool = True,
        *,
        read_seconds: float = QUERY_SECONDS,
        write_seconds: float | None = QUERY_SECONDS,
    ) -> None:
        """Without `primary`, a read-only replica will do."""
        self.reader = DatabaseSession(url, primary, read_seconds, self.prepare_reader)
        self.writer = DatabaseSession(url, primary, write_seconds, self.prepare_writer)
        self.name = self.reader.name
        self.location = url
        self._frozen = False

    async def prepare_reader(self, connection: Connection) -> None:
        """Runs on each new connection."""

    async def prepare_writer(self, connection: Connection) -> None:
        await connection.execute(INSIST_ON_DURABILITY)

    async def fetch(self, sql: str, *values: Any) -> Sequence[Sequence[Any]]:
        if not self._frozen:
            if self.reader.is_open():
                try:
                    return await self.reader.fetch(numbered(sql), *values)
                except Unreachable:
                    pass  # It may have been cut while it was idle.
            await self.reader.open()
        return await self.reader.fetch(numbered(sql), *values)

    async def transact(self, statements: list[Statement]) -> None:
        await self.open_writer()
        if len(statements) == 1:
            await self.writer.fetch(numbered(statements[0][0]), *statements[0][1])
            return
        async with self.writer.using() as connection, connection.transaction():
            for sql, values in statements:
                await connection.execute(numbered(sql), *values)

    async def open_writer(self) -> None:
        await self.writer.open()

    async def close(self) -> None:
        self.reader.close()
        self.writer.close()

    async def freeze(self) -> None:
        if not self._frozen:
            await self.reader.open()
            await self.reader.fetch("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            self._frozen = True
            # The moment is that of the first query.
            await self.reader.fetch("SELECT 1")

    @asynccontextmanager
    async def one_view(self) -> AsyncIterator[None]:
        """Frozen only inside."""
        try:
            await self.freeze()
            yield
        finally:
            self._frozen = False
            self.reader.close()

    @asynccontextmanager
    async def creating(self) -> AsyncIterator[None]:
        """Of several nodes that find a database empty, one at a time gets in here."""
        await self.writer.open()
        try:
            while not await self.writer.value(f"SELECT pg_try_advisory_lock({CREATION_LOCK})"):
                await asyncio.sleep(0.05)
            yield
            await self.writer.open()
            await self.writer.fetch(RECORD_TABLE_ID)
        finally:
            self.writer.close()

    async def identity(self) -> Identity | None:
        identity = await super().identity() if await self._number(HAS_TABLES) else None
        if identity is None or not (rows := await self.fetch(RESTORED_AS)):
            return identity
        prefix = sha256(rows[0][0].encode()).hexdigest()[:12]
        return identity._replace(chain=f"{prefix}-{identity.chain[-FIRST_ID_LENGTH:]}")

    async def create(self, identity: Identity, genesis_block: Commit) -> None:
        await self.open_writer()
        async with self.writer.using() as connection, connection.transaction():
            await create_tables(connection)
        await super().create(identity, genesis_block)

    def statements(self, commit: Commit) -> list[Statement]:
        values = [
            *commit.block,
            *_columns(commit.credentials, 3),
            *_columns([commit.receipts] if commit.receipts else [], 3),
            *_columns(commit.chunks, 6),
            *_columns(commit.candles, 4),
            *_columns(note_rows(commit.notes), 2),
        ]
        return [(COMMIT, values)]
