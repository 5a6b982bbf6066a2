"""A cluster node's store: it writes only while it holds the leader's lock.

The lock only elects. What keeps one chain is the schema, so a mistake here costs time, not blocks.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Final

from msgspec import Struct
from msgspec.structs import replace

from fairfill.cluster.lease import Stalls
from fairfill.sequencer.role import Sealing
from fairfill.store.packing import encode
from fairfill.store.postgres import CHANNEL, INSIST_ON_DURABILITY, LEADER_LOCK, PostgresStore
from fairfill.store.postgres_session import Conflict, Connection, Unreachable
from fairfill.store.records import BlockRow, ChunkFilter, ChunkRow, Commit, Damaged

# How long a leader tries to learn whether its block was stored, before it says that it cannot.
DOUBT_SECONDS: Final = 5
RETRY_SECONDS: Final = 0.05
REGAIN_TRIES: Final = 4
WRITE_SLACK_SECONDS: Final = 2
ANNOUNCE: Final = f"""
WITH stored AS (
    INSERT INTO leader (notice) VALUES ($1) ON CONFLICT (one) DO UPDATE SET notice = $1
) SELECT pg_notify('{CHANNEL}', ''), set_config('idle_session_timeout', $2, false),
    set_config('idle_in_transaction_session_timeout', $2, false)
"""
# No timeout covers a client that falls silent between the messages of one statement.
EVICT: Final = f"""
SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
WHERE locktype = 'advisory' AND granted AND (classid, objid, objsubid) = ({LEADER_LOCK}, 2)
AND datname = current_database() AND usename = session_user AND wait_event_type = 'Client'
AND state_change < now() - interval '1 millisecond' * ($1 + coalesce(
    (SELECT (notice::json ->> 'grace_ms')::int FROM leader), 0))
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
    # How much longer than its lease it may be silent just now, because a block could take long.
    grace_ms: int = 0


class ClusterStore(PostgresStore):
    def __init__(self, url: str, lease_ms: int) -> None:
        super().__init__(url, write_seconds=lease_ms / 1000 + WRITE_SLACK_SECONDS)
        self.url = url
        self.lease_ms = lease_ms
        self._locked = False
        # The grace that the database is known to hold this node to.
        self.grace_ms = 0
        self.stalls = Stalls()
        self._record: LeaderRecord | None = None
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
        silent_ms = (monotonic() - self.writer.heard) * 1000
        return self.holds_lock() and silent_ms < self.lease_ms + self.grace_ms

    async def _try_lock(self) -> bool:
        await self.writer.open()
        return bool(await self.writer.value(f"SELECT pg_try_advisory_lock({LEADER_LOCK})"))

    async def stand(self, record: LeaderRecord) -> bool:
        """Returns whether this node is now the leader."""
        if not await self._try_lock():
            return False
        await self._announce(record)
        self._locked = True
        return True

    async def _announce(self, record: LeaderRecord) -> None:
        """Only with the lock."""
        self._record, self.grace_ms = record, min(self.grace_ms, record.grace_ms)
        silence_ms = record.lease_ms + record.grace_ms
        await self.writer.fetch(ANNOUNCE, encode(record).decode(), str(silence_ms))
        self.grace_ms = record.grace_ms
        self.writer.seconds = silence_ms / 1000 + WRITE_SLACK_SECONDS

    async def evict_silent_leader(self, lease_ms: int) -> None:
        await self.writer.fetch(EVICT, lease_ms)

    def resign(self) -> None:
        self._record = None
        self.writer.close()

    async def _regain(self) -> bool:
        """A term outlasts a lost session, if no other node has led meanwhile."""
        async with self._regaining:
            if not self.holds_lock() and self._record is not None and await self._try_lock():
                notice = await self.writer.value("SELECT min(notice) FROM leader") or ""
                if self._record is not None and encode(self._record.secret).decode() in notice:
                    await self._announce(self._record)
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

    async def keep_lease(self, grace_needed: Callable[[], int]) -> None:
        """Raises `Unreachable` when the term is over."""
        while True:
            await self.open_writer()
            needed_ms = grace_needed()
            with suppress(Unreachable):
                # With room on both sides, so that it is seldom announced.
                if self._record and not needed_ms <= self.grace_ms <= 2 * needed_ms:
                    await self._announce(replace(self._record, grace_ms=needed_ms * 5 // 4))
                elif monotonic() - self.writer.heard > self.lease_ms / 4000:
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
