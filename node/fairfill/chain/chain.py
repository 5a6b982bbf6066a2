"""A node's copy of the ledger: the engine at the newest block, with its history and keys."""

import asyncio
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import NamedTuple

from fairfill.chain.blocks import Block, Header, read_ops
from fairfill.chain.credentials import Credentials
from fairfill.chain.execution import Execution
from fairfill.chain.receipts import Receipt, Receipts, receipt_row
from fairfill.engine import RULES_VERSION, Engine
from fairfill.engine.state import State
from fairfill.history.index import History
from fairfill.history.topics import BlockTopics
from fairfill.store.base import Store
from fairfill.store.packing import damaged, pack
from fairfill.store.records import BlockRow, Commit, CredentialRow, Damaged


class Head(NamedTuple):
    height: int
    time: int
    uptime: int
    hash: bytes

    @classmethod
    def of(cls, row: BlockRow) -> "Head":
        return cls(row.height, row.time, row.uptime, row.hash)


class Published(NamedTuple):
    """A block that has just become durable."""

    block: Block
    hash: bytes
    topics: BlockTopics


class Diverged(Damaged):
    """A stored block's operations do not give the stored results."""


class Chain:
    def __init__(
        self, store: Store, chain_id: str, engine: Engine, head: Head, history: History
    ) -> None:
        self.store = store
        self.id = chain_id
        self.engine = engine
        self.head = head
        self.history = history
        self.credentials = Credentials()
        self.receipts = Receipts(store)
        self.oldest_height = 0
        # The snapshot that this copy started from or last wrote, and the work done since.
        self.snapshot = head
        self.ops_since_snapshot = 0
        # False while memory is ahead of the disk. Nothing may be read from `state` then.
        self.durable = True
        self.listeners: list[Callable[[Published], None]] = []
        self._waiters: list[Callable[[], object]] = []
        self._sleepers: list[asyncio.Future[None]] = []

    @property
    def state(self) -> State:
        return self.engine.state

    def when_durable(self, callback: Callable[[], object]) -> None:
        """Calls back once the block in hand is stored."""
        self._waiters.append(callback)

    async def wait_durable(self) -> None:
        """On return, and until the caller's next `await`, memory equals the disk."""
        while not self.durable:
            # A bare future wakes its task in one turn, before a busy sequencer can begin again.
            self._sleepers.append(stored := asyncio.get_running_loop().create_future())
            await stored

    def begin(self, time: int, open_orders_max: int) -> Execution:
        self.durable = False
        return Execution(self.engine, time, open_orders_max)

    async def append(
        self,
        execution: Execution,
        uptime: int,
        credentials: list[CredentialRow],
        receipts: list[Receipt],
    ) -> None:
        """Ends, stores and publishes a block. If this fails, only a restart repairs the copy."""
        block, body, block_hash = self._end(execution)
        height, time = block.header.height, block.header.time
        topics = BlockTopics(height, time, block.events)
        self.history.add(topics)
        indexed = self.history.is_due()
        row = BlockRow(height, time, uptime, block_hash, self.head.hash, int(indexed), pack(body))
        commit = Commit(row, credentials, receipt_row(height, uptime, receipts))
        if indexed:
            commit.chunks, commit.candles = self.history.chunk_rows(), self.history.candle_rows()
        await self.store.commit(commit)
        self._publish(row, Published(block, block_hash, topics), credentials, receipts)

    def follow(
        self,
        row: BlockRow,
        credentials: Sequence[CredentialRow] = (),
        receipts: Sequence[Receipt] = (),
    ) -> None:
        """Runs the next block from the store, and checks that it comes to the same hash."""
        if row.height != self.head.height + 1 or row.parent != self.head.hash:
            raise damaged(f"the block at height {self.head.height + 1}")
        header, ops = read_ops(row)
        execution = self.begin(header.time, header.open_orders_max)
        execution.run(ops)
        block, _, block_hash = self._end(execution)
        if block_hash != row.hash:
            raise Diverged(
                f"the block at height {row.height} gives another result when it is run again; "
                "run `fairfill verify`, and check that every node has the same version"
            )
        topics = BlockTopics(row.height, row.time, block.events)
        if row.height > self.history.indexed_height:
            self.history.add(topics)
        self._publish(row, Published(block, block_hash, topics), credentials, list(receipts))

    def _end(self, execution: Execution) -> tuple[Block, bytes, bytes]:
        header = Header(
            self.head.hash.hex(),
            self.head.height + 1,
            execution.time,
            RULES_VERSION,
            execution.open_orders_max,
        )
        block = Block(header, execution.ops, execution.codes, self.engine.end_block())
        body = block.body()
        return block, body, sha256(body).digest()

    def _publish(
        self,
        row: BlockRow,
        published: Published,
        credentials: Sequence[CredentialRow],
        receipts: list[Receipt],
    ) -> None:
        self.head = Head.of(row)
        self.ops_since_snapshot += len(published.block.ops)
        if row.indexed and row.height > self.history.indexed_height:
            self.history.mark_written()
        self.credentials.add(credentials)
        self.receipts.add(row.height, row.uptime, receipts)
        self.durable = True
        for listener in self.listeners:
            listener(published)
        self.wake()

    def wake(self) -> None:
        """Calls those who wait for a block, unless one is in hand."""
        if not self.durable or not (self._waiters or self._sleepers):
            return
        # Soon, not now: the replies of this block go out first.
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            asyncio.get_running_loop().call_soon(waiter)
        sleepers, self._sleepers = self._sleepers, []
        for sleeper in sleepers:
            if not sleeper.done():
                sleeper.set_result(None)
