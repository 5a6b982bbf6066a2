"""A node's copy of the ledger: the engine at the newest block, with its history and keys."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from fairfill.chain.blocks import Head, Header
from fairfill.chain.credentials import Credentials
from fairfill.chain.execution import Execution
from fairfill.chain.receipts import Receipts
from fairfill.chain.replay import end_block, replay_block
from fairfill.engine import Engine
from fairfill.engine.events import Event
from fairfill.engine.rules import BlockParams
from fairfill.engine.state import State
from fairfill.history.index import History
from fairfill.history.topics import BlockTopics
from fairfill.history.view import SECONDS_PER_READ, Pace, unpaced
from fairfill.store.base import Store
from fairfill.store.packing import pack_pieces
from fairfill.store.records import BlockRow, Commit, CredentialRow, ReceiptRow

log = logging.getLogger("fairfill")


class Published(NamedTuple):
    """A block that has just become durable."""

    header: Header
    hash: bytes
    op_count: int
    # The reason for each operation that was refused.
    refusals: list[str]
    event_count: int
    topics: BlockTopics


Listener = Callable[[Published], None]


class Restored(NamedTuple):
    """An engine at `head`, which got there from `snapshot` by so many operations."""

    engine: Engine
    head: Head
    snapshot: Head
    ops_since_snapshot: int


class NotDurable(RuntimeError):
    """A bug: something read the ledger while it was ahead of the disk."""


class Chain:
    def __init__(
        self,
        store: Store,
        chain_id: str,
        restored: Restored,
        history: History,
        credentials: Credentials,
        receipts: Receipts,
        oldest_height: int,
    ) -> None:
        self.store = store
        self.id = chain_id
        # `snapshot` is the one that this copy started from or last wrote.
        self._engine, self.head, self.snapshot, self.ops_since_snapshot = restored
        # As of `head`, so it is safe to read at any time. A market's book or a supply is not.
        self.catalogue = self._engine.state.published()
        self.history = history
        self.credentials = credentials
        self.receipts = receipts
        # False from the start of a block until it is stored.
        self.durable = True
        self._oldest_height = oldest_height
        self._listeners: list[Listener] = []
        self._waiters: list[Callable[[], object]] = []
        self._woken = asyncio.Event()

    @property
    def engine(self) -> Engine:
        if not self.durable:
            raise NotDurable(f"the block after height {self.head.height} is not stored yet")
        return self._engine

    @property
    def state(self) -> State:
        return self.engine.state

    @property
    def oldest_height(self) -> int:
        return max(self._oldest_height, self.store.oldest_seen)

    def open_orders(self, account: str) -> int:
        """For a limit, which may count a block that is not stored yet."""
        holder = self._engine.state.accounts.get(account)
        return 0 if holder is None else holder.order_count

    def is_simulated(self, account: str) -> bool:
        return self._engine.state.accounts[account].simulated

    def note_pruned(self, below: int) -> None:
        self._oldest_height = max(self._oldest_height, below)

    def note_snapshot(self, head: Head, ops_before_it: int) -> None:
        self.snapshot = head
        self.ops_since_snapshot -= ops_before_it

    def listen(self, listener: Listener) -> None:
        """It is told of each block from now on. If it raises, that is logged and no more."""
        self._listeners.append(listener)

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        self.listen(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def when_durable(self, callback: Callable[[], object]) -> None:
        """Calls back once the block in hand is stored."""
        self._waiters.append(callback)

    async def wait_durable(self) -> None:
        """On return, and until the caller's next `await`, memory equals the disk."""
        while not self.durable:
            # An event wakes its tasks in one turn, before a busy sequencer can begin again.
            await self._woken.wait()

    async def height_since(self, time: int, pace: Pace = unpaced) -> int:
        """The first kept block at or after `time`, or the next one to be made."""
        low, high = self.oldest_height, self.head.height + 1
        found = high
        while low < high and time <= self.head.time:
            middle = (low + high) // 2
            height, at = await self.store.height_and_time_from(middle)
            await pace(SECONDS_PER_READ)
            if at >= time:
                high, found = middle, height
            else:
                low = middle + 1
        return found

    def begin(self, params: BlockParams, kept: list[Event] | None = None) -> Execution:
        engine, self.durable = self.engine, False
        height, history = self.head.height + 1, self.history
        history.waiting.begin_block(height, params.time)
        topics = BlockTopics(height, params.time, [], history.followed)
        return Execution(engine, params, history.waiting, topics, kept)

    async def append(
        self,
        execution: Execution,
        uptime: int,
        credentials: list[CredentialRow],
        notes: dict[str, str] | None = None,
    ) -> None:
        """Ends, stores and publishes a block. If this fails, only a restart repairs the copy."""
        header, pieces, block_hash = end_block(execution, self.head)
        height, time, topics = header.height, header.time, execution.topics
        assert topics is not None
        self.history.add_candles(topics)
        indexed, body = self.history.is_due(), pack_pieces(pieces)
        row = BlockRow(height, time, uptime, block_hash, self.head.hash, int(indexed), body)
        commit = Commit(row, credentials, notes=notes or {})
        if execution.keys:
            commit.receipts = ReceiptRow(height, uptime, pack_pieces(execution.receipts.pieces()))
        if indexed:
            commit.chunks = await self.history.chunk_rows()
            commit.candles = self.history.candle_rows()
        await self.store.commit(commit)
        ops, events = execution.op_count, execution.event_count()
        published = Published(header, block_hash, ops, execution.refusals, events, topics)
        self._publish(row, published, credentials, execution.keys)

    def follow(self, row: BlockRow, credentials: Sequence[CredentialRow], keys: list[str]) -> None:
        """Runs the next block, which another node has stored."""
        engine, self.durable = self.engine, False
        block = replay_block(engine, self.head, row)
        topics = self.history.add(row.height, row.time, block.events)
        ops, events = len(block.ops), len(block.events)
        refusals = [code for code in block.codes if type(code) is str]
        published = Published(block.header, row.hash, ops, refusals, events, topics)
        self._publish(row, published, credentials, keys)

    def _publish(
        self,
        row: BlockRow,
        published: Published,
        credentials: Sequence[CredentialRow],
        keys: list[str],
    ) -> None:
        self.head = Head.of(row)
        self.catalogue = self._engine.state.published(self.catalogue)
        self.ops_since_snapshot += published.op_count
        if row.indexed:
            self.history.mark_written()
        self.credentials.add(credentials)
        self.receipts.add(row.height, row.uptime, keys)
        self.durable = True
        for listener in self._listeners:
            try:
                listener(published)
            except Exception:
                # A listener only reads the ledger, so its bug is no reason to stop trading.
                log.exception("a listener failed on the block at height %d", row.height)
        self.wake()

    def wake(self) -> None:
        """Calls those who wait for a block, unless one is in hand."""
        if not self.durable:
            return
        # Soon, not now: the replies of this block go out first.
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            asyncio.get_running_loop().call_soon(waiter)
        self._woken.set()
        self._woken.clear()
