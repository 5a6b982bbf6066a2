"""A cluster node's store: it writes only while it holds the leader's lock.

The lock only elects. What keeps one chain is the schema, so a mistake here costs time, not blocks.
"""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import Final

from msgspec import Struct

from fairfill.sequencer.role import Sealing
from fairfill.store.packing import encode
from fairfill.store.postgres import CHANNEL, INSIST_ON_DURABILITY, LEADER_LOCK, PostgresStore
from fairfill.store.postgres_session import Conflict, Connection, Unreachable
from fairfill.store.records import BlockRow, ChunkFilter, ChunkRow, Commit, Damaged

# How long a leader tries to learn whether its block was stored, before it says that it cannot.
DOUBT_SECONDS: Final = 5
RETRY_SECONDS: Final = 0.05
REGAIN_TRIES: Final = 4
ANNOUNCE: Final = f"""
WITH stored AS (
    INSERT INTO leader (notice) VALUES ($1) ON CONFLICT (one) DO UPDATE SET notice = $1
) SELECT pg_notify('{CHANNEL}', '')
"""
# No timeout covers a client that falls silent between the messages of one statement.
EVICT: Final = f"""
SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
WHERE locktype = 'advisory' AND granted AND (classid, objid, objsubid) = ({LEADER_LOCK}, 2)
AND datname = current_database() AND usename = session_user AND wait_event_type = 'Client'
AND state_change < now() - $1 * interval '1 millisecond'
"""


class Deposed(Unreachable):
    """This node no longer leads."""


class LeaderRecord(Struct, frozen=True):
    """What a leader tells the others. The secret is new with every term."""

    host: str
    port: int
    secret: bytes
    lease_ms: int
    sealing: Sealing


class ClusterStore(PostgresStore):
    def __init__(self, url: str, lease_ms: int) -> None:
        super().__init__(url, write_seconds=lease_ms / 1000 + 2)
        self.url = url
        self.lease_ms = lease_ms
        self._locked = False
        self._record: str | None = None
        self._regaining = asyncio.Lock()

    async def prepare_writer(self, connection: Connection) -> None:
        self._locked = False
        await connection.execute(
            f"SET idle_session_timeout = {self.lease_ms};"
            f"SET idle_in_transaction_session_timeout = {self.lease_ms};{INSIST_ON_DURABILITY}"
        )

    def holds_lock(self) -> bool:
        return self._locked and self.writer.is_open()

    def is_leased(self) -> bool:
        """False also after a pause so long that the server may have ended the session."""
        return self.holds_lock() and monotonic() - self.writer.heard < self.lease_ms / 1000

    async def _try_lock(self) -> bool:
        await self.writer.open()
        return bool(await self.writer.value(f"SELECT pg_try_advisory_lock({LEADER_LOCK})"))

    async def stand(self, record: LeaderRecord) -> bool:
        """Returns whether this node is now the leader."""
        if not await self._try_lock():
            return False
        self._record = encode(record).decode()
        await self.writer.fetch(ANNOUNCE, self._record)
        self._locked = True
        return True

    async def evict_silent_leader(self, lease_ms: int) -> None:
        await self.writer.fetch(EVICT, lease_ms)

    def resign(self) -> None:
        self._record = None
        self.writer.close()

    async def _regain(self) -> bool:
        """A term outlasts a lost session, if no other node has led meanwhile."""
        async with self._regaining:
            if not self.holds_lock() and self._record is not None and await self._try_lock():
                if await self.writer.value("SELECT min(notice) FROM leader") == self._record:
                    self._locked = True
                else:
                    self.resign()
            return self.holds_lock()

    async def open_writer(self) -> None:
        # The server may take a moment to end a lost session of this node's own.
        for _ in range(REGAIN_TRIES):
            if self.holds_lock() or await self._regain():
                return
            await asyncio.sleep(RETRY_SECONDS)
        raise Deposed("the leader's lock has passed to another node")

    async def keep_lease(self) -> None:
        """Raises `Unreachable` when the term is over."""
        while True:
            await self.open_writer()
            if monotonic() - self.writer.heard > self.lease_ms / 4000:
                with suppress(Unreachable):
                    await self.writer.fetch("SELECT 1")
            await asyncio.sleep(RETRY_SECONDS)

    async def commit(self, commit: Commit) -> None:
        """Returns only if the block is stored. After `Unreachable` it may still be."""
        try:
            await super().commit(commit)
        except (Unreachable, Conflict):
            await self._settle_doubt(commit)

    async def _settle_doubt(self, commit: Commit) -> None:
        give_up, height = monotonic() + DOUBT_SECONDS, commit.block.height
        while True:
            try:
                # The lock first: whoever has it knows that the old session's commit is over.
                leads = await self._regain()
                stored = await self._is_stored(commit.block)
                if stored is None and leads:
                    await super().commit(commit)
                    return
                if stored:
                    # A write of our own waits until a synchronous standby has that block too.
                    await self.writer.fetch("UPDATE meta SET value = value WHERE key = 'format'")
                    return
            except Unreachable:
                if monotonic() > give_up:
                    raise
                stored = None
            except Conflict:
                if await self._is_stored(commit.block) is None:
                    raise lost_blocks(self.name, height - 1) from None
                continue
            if stored is False:
                raise Deposed(f"another node stored the block at height {height}")
            if monotonic() > give_up:
                raise Deposed(f"cannot tell whether the block at height {height} is stored")
            await asyncio.sleep(RETRY_SECONDS)

    async def _is_stored(self, block: BlockRow) -> bool | None:
        """None while the chain has not reached its height."""
        await self.writer.open()
        sql = "SELECT hash, uptime, indexed FROM blocks WHERE height >= $1 ORDER BY height LIMIT 1"
        rows = await self.writer.fetch(sql, block.height)
        return tuple(rows[0]) == (block.hash, block.uptime, block.indexed) if rows else None

    async def chunks(
        self, topic: str, within: ChunkFilter, newest_first: bool, count: int
    ) -> list[ChunkRow]:
        rows = await super().chunks(topic, within, newest_first, count)
        if not self.is_leased():
            # The leader may have pruned some of what was just read.
            self.oldest_seen = await self.oldest_height()
        return rows


def lost_blocks(name: str, height: int) -> Damaged:
    return Damaged(
        f"{name} no longer holds the block at height {height} that this node has; the database "
        "was restored or failed over with a loss, so check it, then restart every node"
    )
