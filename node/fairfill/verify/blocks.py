"""Runs the stored blocks again, and checks their links and the snapshots on the way."""

from hashlib import sha256
from typing import NamedTuple

from fairfill.chain.blocks import Head, read_block
from fairfill.chain.creation import stored_genesis
from fairfill.chain.recovery import check_tail, stored_blocks
from fairfill.chain.replay import BugFound, Diverged, replay_block
from fairfill.chain.snapshots import load_snapshot, state_digest
from fairfill.engine import Engine
from fairfill.engine.genesis import Genesis
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import InvariantBroken
from fairfill.files.scenario import Progress
from fairfill.store.base import Store
from fairfill.store.packing import damaged
from fairfill.store.records import BlockRow, Damaged
from fairfill.verify.indexes import IndexAudit


class Verified(NamedTuple):
    first: int
    # Operations were run again after this height: 0, or a pruned chain's oldest snapshot.
    replayed_after: int
    last: int
    hash: bytes
    ops: int
    snapshots: int


async def verify_chain(store: Store, progress: Progress = lambda done, total: None) -> Verified:
    """Raises a `FairfillError` that names the height of the first thing wrong."""
    await store.freeze()
    identity = await store.founded()
    verifier = _Verifier(store, stored_genesis(identity), identity.genesis)
    try:
        return await verifier.run(progress)
    except InvariantBroken as error:
        raise BugFound(f"at height {verifier.height}", error) from None
    except Diverged:
        raise Damaged(
            f"the block at height {verifier.height} gives another result when it is run "
            "again; check that this is the version of fairfill that wrote it"
        ) from None
    except Damaged as error:
        if "height" in str(error):
            raise
        raise Damaged(f"after height {verifier.height}: {error}") from None


class _Verifier:
    def __init__(self, store: Store, genesis: Genesis, genesis_text: str) -> None:
        self.store = store
        self.genesis = genesis
        self.genesis_hash = sha256(genesis_text.encode()).digest()
        self.height = 0

    async def run(self, progress: Progress) -> Verified:
        store, snapshots = self.store, await self.store.snapshot_heights()
        await check_tail(store, snapshots)
        first, last = await store.oldest_height(), await store.newest_height()
        engine, start = await self._first_state(first, snapshots)
        indexes = IndexAudit(store, engine.state, first, last)
        previous, ops = None, 0
        async for row in stored_blocks(store, first, last):
            self.height = row.height
            self._check_link(previous, row)
            if previous is None or row.height <= start:
                block = read_block(row)
            else:
                block = replay_block(engine, Head.of(previous), row)
                if row.height in snapshots:
                    await self._check_snapshot(engine)
            await indexes.check_block(row, block)
            previous, ops = row, ops + len(block.ops)
            progress(row.height - first + 1, last - first + 1)
        assert previous is not None
        check_everything(engine.state)
        await indexes.finish()
        await store.check_structure()
        return Verified(first, start, last, previous.hash, ops, len(snapshots))

    async def _first_state(self, first: int, snapshots: list[int]) -> tuple[Engine, int]:
        if first == 0:
            return Engine(self.genesis), 0
        if not snapshots:
            raise Damaged(
                f"the blocks before height {first} are gone, and there is no snapshot; "
                "restore the chain from a backup"
            )
        self.height = snapshots[-1]
        engine = await self._load_snapshot()
        check_everything(engine.state)
        return engine, self.height

    def _check_link(self, previous: BlockRow | None, row: BlockRow) -> None:
        if previous is None:
            linked = row.height > 0 or row.parent == self.genesis_hash
        else:
            in_order = previous.time <= row.time and previous.uptime <= row.uptime
            linked = in_order and row.parent == previous.hash
        if not linked:
            raise damaged(f"the block at height {row.height}")

    async def _load_snapshot(self) -> Engine:
        try:
            return await load_snapshot(self.store, self.genesis, self.height)
        except Damaged:
            raise Damaged(
                f"the snapshot at height {self.height} is damaged; a node does without it while "
                "it has another, and replaces it as it runs"
            ) from None

    async def _check_snapshot(self, engine: Engine) -> None:
        check_everything(engine.state)
        if state_digest((await self._load_snapshot()).state) != state_digest(engine.state):
            raise Damaged(
                f"the snapshot at height {self.height} differs from the state that the blocks "
                "give; restore the chain from a backup"
            )
