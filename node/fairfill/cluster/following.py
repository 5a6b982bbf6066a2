"""Reads the blocks that the leader stores, and runs them on this node's copy."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Final

import msgspec

from fairfill.chain.chain import Chain
from fairfill.chain.receipts import read_keys
from fairfill.chain.recovery import BLOCKS_PER_READ, missing_block
from fairfill.cluster.database import LeaderRecord, lost_blocks
from fairfill.sequencer.role import MustReload
from fairfill.store.postgres import CHANNEL, PostgresStore
from fairfill.store.postgres_session import Connection
from fairfill.store.records import CredentialRow, StoreError

POLL_SECONDS: Final = 0.1
# However many clients ask for a fresh look, the database is asked no more often than this.
LOOK_GAP_SECONDS: Final = 0.002
READ_SECONDS: Final = 10
BEHIND_SECONDS: Final = 2
STATUS: Final = """
SELECT (SELECT min(height) FROM blocks), (SELECT max(height) FROM blocks),
    (SELECT hash FROM blocks WHERE height = ?), (SELECT notice FROM leader)
"""

log = logging.getLogger("fairfill")


class _ListeningStore(PostgresStore):
    def __init__(self, url: str, notified: asyncio.Event) -> None:
        super().__init__(url, read_seconds=READ_SECONDS)
        self._notified = notified

    async def prepare_reader(self, connection: Connection) -> None:
        await connection.add_listener(CHANNEL, lambda *_: self._notified.set())


class Follower:
    """It has a connection of its own, so that no client's query holds it up."""

    def __init__(self, url: str, after_block: Callable[[], None]) -> None:
        self.leader: LeaderRecord | None = None
        self._notified = asyncio.Event()
        self._store = _ListeningStore(url, self._notified)
        self._after_block = after_block
        self._waiters: list[Callable[[], object]] = []
        # The copy has every block that was stored before this moment.
        self._level_at = monotonic()
        self._leader_text: str | None = None

    def lag_seconds(self) -> float:
        return monotonic() - self._level_at

    def is_behind(self) -> bool:
        return self.lag_seconds() > BEHIND_SECONDS

    def when_level(self, callback: Callable[[], object]) -> None:
        """Calls back once the copy has every block stored by now, or cannot get them."""
        self._waiters.append(callback)
        self._notified.set()

    def release_waiters(self, count: int | None = None) -> None:
        for waiter in self._waiters[:count]:
            asyncio.get_running_loop().call_soon(waiter)
        del self._waiters[:count]

    async def wait_for_change(self) -> None:
        await asyncio.sleep(self._level_at + LOOK_GAP_SECONDS - monotonic())
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                await self._notified.wait()

    async def catch_up(self, chain: Chain) -> None:
        self._notified.clear()
        began, waiting, head = monotonic(), len(self._waiters), chain.head
        ((oldest, newest, head_hash, leader),) = await self._store.fetch(STATUS, head.height)
        if head_hash != head.hash and (oldest or 0) <= head.height:
            raise lost_blocks(self._store.name, head.height)
        chain.note_pruned(oldest)
        self._read_leader(leader)
        while chain.head.height < newest:
            await self._follow(chain)
        self._level_at = began
        self.release_waiters(waiting)

    def _read_leader(self, text: str | None) -> None:
        if text != self._leader_text:
            try:
                self.leader = msgspec.json.decode(text or "null", type=LeaderRecord | None)
            except msgspec.DecodeError:
                raise StoreError(
                    "cannot read the leader's record; upgrade the followers before the leader"
                ) from None
            self._leader_text = text

    async def _follow(self, chain: Chain) -> None:
        store, first = self._store, chain.head.height + 1
        rows = await store.blocks(first, BLOCKS_PER_READ)
        if not rows or rows[0].height != first:
            if await store.oldest_height() > first:
                log.warning("the blocks after height %d are pruned", chain.head.height)
                raise MustReload
            raise missing_block(first)
        last = rows[-1].height
        credentials: dict[int, list[CredentialRow]] = defaultdict(list)
        for credential in await store.credentials(first, last):
            credentials[credential.height].append(credential)
        receipts = {row.height: row for row in await store.receipts(first, last, 0, len(rows))}
        for row in rows:
            keyed = receipts.get(row.height)
            chain.follow(row, credentials[row.height], read_keys(keyed) if keyed else [])
            self._after_block()
            await asyncio.sleep(0)

    async def close(self) -> None:
        """It connects again when it is next used."""
        self.release_waiters()
        await self._store.close()
