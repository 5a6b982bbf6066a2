"""Opens a stored chain: the newest good snapshot, plus the blocks after it."""

import logging
from collections.abc import AsyncIterator
from typing import Final

from fairfill.chain.blocks import Head, read_block
from fairfill.chain.chain import Chain, Restored
from fairfill.chain.creation import stored_genesis
from fairfill.chain.credentials import Credentials
from fairfill.chain.receipts import Receipts
from fairfill.chain.replay import replay_block
from fairfill.chain.snapshots import load_snapshot
from fairfill.engine import Engine
from fairfill.engine.genesis import Genesis
from fairfill.history.index import History
from fairfill.store.base import Store
from fairfill.store.records import HIGHEST, BlockRow, Damaged

BLOCKS_PER_READ: Final = 64

log = logging.getLogger("fairfill")


def missing_block(height: int) -> Damaged:
    return Damaged(f"the block at height {height} is missing; restore the chain from a backup")


async def stored_blocks(store: Store, first: int, last: int) -> AsyncIterator[BlockRow]:
    while first <= last:
        rows = await store.blocks(first, min(BLOCKS_PER_READ, last - first + 1))
        if not rows:
            raise missing_block(first)
        for row in rows:
            if row.height != first:
                raise missing_block(first)
            yield row
            first += 1


async def check_tail(store: Store, snapshots: list[int]) -> None:
    """A snapshot is taken only of a stored block, so one past the last shows a loss."""
    if snapshots and snapshots[0] > (last := await store.newest_height()):
        raise missing_block(last + 1)


async def open_chain(store: Store) -> Chain:
    """No other node may write to `store` meanwhile, or else it must be frozen."""
    identity, indexed = await store.founded(), await store.indexed_height()
    engine, head, snapshot, ops = await restore(store, indexed, HIGHEST)
    history = await History.load(store, engine.state.listed, indexed)
    # The history of the newest blocks was only in memory.
    async for row in stored_blocks(store, indexed + 1, await store.newest_height()):
        if row.height > head.height:
            block = replay_block(engine, head, row)
            head, ops = Head.of(row), ops + len(block.ops)
        else:
            block = read_block(row)
        history.add(row.height, row.time, block.events)
    return Chain(
        store,
        identity.chain,
        Restored(engine, head, snapshot, ops),
        history,
        Credentials(await store.credentials(0, head.height)),
        await Receipts.load(store, head.height, head.uptime),
        await store.oldest_height(),
    )


async def restore(store: Store, height: int, snapshot_height_max: int) -> Restored:
    """The state at `height`, or at the newest good snapshot if that is later."""
    genesis = stored_genesis(await store.founded())
    engine, start = await _newest_good_state(store, genesis, snapshot_height_max)
    (row,) = [row async for row in stored_blocks(store, start, start)]
    read_block(row)
    snapshot = head = Head.of(row)
    ops = 0
    async for row in stored_blocks(store, start + 1, height):
        ops += len(replay_block(engine, head, row).ops)
        head = Head.of(row)
    return Restored(engine, head, snapshot, ops)


async def _newest_good_state(store: Store, genesis: Genesis, until: int) -> tuple[Engine, int]:
    snapshots = [height for height in await store.snapshot_heights() if height <= until]
    await check_tail(store, snapshots)
    for height in snapshots:
        try:
            return await load_snapshot(store, genesis, height), height
        except Damaged:
            log.warning("the snapshot at height %d is damaged; using the state before it", height)
    if await store.oldest_height() > 0:
        raise Damaged(
            f"{store.name} has no good snapshot, and its first blocks are pruned; "
            "restore the chain from a backup"
        )
    return Engine(genesis), 0
