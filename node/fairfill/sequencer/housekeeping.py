"""Snapshots, so that a restart stays quick, and pruning, so that the disk stays flat."""

import asyncio
import logging
from contextlib import aclosing
from dataclasses import dataclass
from typing import Final

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain, Published
from fairfill.chain.snapshots import snapshot_parts
from fairfill.engine.invariants import check_everything
from fairfill.history import client_ids
from fairfill.sequencer.snapshot_process import parts_from_elsewhere
from fairfill.store.records import Damaged

DAY_MS: Final = 86_400_000
BLOCKS_PER_DELETE: Final = 100
# Longer candles are kept for good, but a day of these weighs as much as two months of the rest.
SECOND_CANDLES_KEPT: Final = 86_400

log = logging.getLogger("fairfill")


@dataclass(frozen=True, slots=True)
class Retention:
    snapshot_ops: int = 500_000
    snapshot_blocks: int = 10_000
    retain_days: float | None = None
    # False takes snapshots on the event loop, as a simulation with no processes must.
    in_background: bool = True


class Housekeeper:
    """Only the node that writes blocks has one."""

    def __init__(self, chain: Chain, retention: Retention) -> None:
        self.chain = chain
        self.retention = retention
        days = retention.retain_days
        self._retain_ms = None if days is None else round(days * DAY_MS)
        self._due = asyncio.Event()
        # Pruning stops at the older snapshot, the fallback. A newer pair would let it go on.
        self._pruning_is_held = False

    async def run(self) -> None:
        store = self.chain.store
        with self.chain.listening(self._on_block):
            while True:
                await self.prune()
                await self._due.wait()
                try:
                    await self.snapshot(self.retention.in_background)
                except OSError as error:
                    log.warning("a snapshot failed (%s); it will be tried again", error)
                    # Or the parts of one failed try after another would fill the disk.
                    await store.keep_snapshots(await store.snapshot_heights())
                    await asyncio.sleep(60)
                self._due.clear()

    async def keep_index(self) -> None:
        """After each write of the history, keeps the tree of client ids quick to search."""
        history, written = self.chain.history, asyncio.Event()
        with self.chain.listening(lambda _: None if history.waiting.blocks else written.set()):
            while True:
                await written.wait()
                written.clear()
                try:
                    await client_ids.hand_down(self.chain.store)
                except Damaged as error:
                    # Trading does not need it.
                    log.error("%s", error)
                    return

    def _on_block(self, published: Published) -> None:
        chain, retention = self.chain, self.retention
        if (
            self._pruning_is_held
            or chain.ops_since_snapshot >= retention.snapshot_ops
            or chain.head.height - chain.snapshot.height >= retention.snapshot_blocks
            or (self._retain_ms and chain.head.time - chain.snapshot.time >= self._retain_ms / 4)
        ):
            self._due.set()

    async def snapshot(self, in_background: bool) -> None:
        """Checks every invariant on the way. Without `in_background` the node waits meanwhile."""
        chain, store = self.chain, self.chain.store
        await chain.wait_durable()
        head, ops = chain.head, chain.ops_since_snapshot
        if head.height == chain.snapshot.height:
            return
        if in_background:
            async with aclosing(parts_from_elsewhere(chain)) as parts:
                async for number, data in parts:
                    await store.save_snapshot_part(head.height, number, data)
        else:
            check_everything(chain.state)
            for number, data in list(snapshot_parts(chain.state, head.height, head.hash)):
                await store.save_snapshot_part(head.height, number, data)
        fallback = chain.snapshot
        chain.note_snapshot(head, ops)
        await store.keep_snapshots([head.height, fallback.height])

    async def prune(self) -> None:
        chain, store = self.chain, self.chain.store
        while await store.prune_receipts(
            chain.receipts.oldest_uptime(chain.head.uptime), BLOCKS_PER_DELETE
        ):
            pass
        if self._retain_ms is not None:
            await self._prune_blocks(chain.head, chain.head.time - self._retain_ms)

    async def _prune_blocks(self, head: Head, horizon: int) -> None:
        chain, store = self.chain, self.chain.store
        wanted = min(head.height, await chain.height_since(horizon))
        snapshots = await store.snapshot_heights()
        # Those newer than the one that this node started from were found damaged.
        good = [height for height in snapshots if height <= chain.snapshot.height]
        fallback = good[-1] if len(good) > 1 else 0
        self._pruning_is_held = wanted > fallback
        # Blocks whose history is not written yet are the only copy of it.
        if wanted > chain.history.indexed_height:
            chain.history.write_with_next_block()
            self._pruning_is_held = True
        cut = min(wanted, fallback, chain.history.indexed_height)
        if cut <= chain.oldest_height:
            return
        while chain.oldest_height < cut:
            chain.note_pruned(min(cut, chain.oldest_height + BLOCKS_PER_DELETE))
            await store.prune_blocks(chain.oldest_height)
        for oldest in await store.blocks(cut, 1):
            for market in list(chain.catalogue.listed):
                await store.prune_candles(market, 1, oldest.time, SECOND_CANDLES_KEPT)
