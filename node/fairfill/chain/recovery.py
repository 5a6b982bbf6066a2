"""Starting a chain, and carrying one on: the newest good snapshot plus the blocks after it."""

import logging
import secrets
from collections.abc import AsyncIterator
from hashlib import sha256
from typing import Final

import msgspec
from msgspec.structs import replace

from fairfill.chain.blocks import Block, Header, encode, read_block
from fairfill.chain.chain import Chain, Head
from fairfill.chain.credentials import hash_key
from fairfill.chain.snapshots import load_snapshot
from fairfill.engine import RULES_VERSION, Engine
from fairfill.engine.genesis import Genesis
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.state import OPEN_ORDERS_MAX
from fairfill.errors import FairfillError
from fairfill.history.index import History
from fairfill.history.topics import BlockTopics
from fairfill.store.base import Store
from fairfill.store.packing import damaged, pack
from fairfill.store.records import HIGHEST, BlockRow, Commit, CredentialRow, Damaged, Identity

BLOCKS_PER_READ: Final = 64

log = logging.getLogger("fairfill")


def without_keys(genesis: Genesis) -> Genesis:
    return replace(genesis, accounts=[replace(account, key=None) for account in genesis.accounts])


async def create_chain(store: Store, genesis: Genesis, keys: dict[str, str]) -> None:
    """`genesis` has its time, and `keys` holds every account's. Block 0's parent is its hash."""
    assert genesis.time is not None
    text = encode(without_keys(genesis))
    parent = sha256(text).digest()
    header = Header(parent.hex(), 0, genesis.time, RULES_VERSION, OPEN_ORDERS_MAX)
    body = Block(header, [], [], []).body()
    row = BlockRow(0, genesis.time, 0, sha256(body).digest(), parent, 1, pack(body))
    credentials = [CredentialRow(account, hash_key(key), 0) for account, key in keys.items()]
    # The id ends in a digest of the genesis, which stays checkable after block 0 is pruned.
    chain_id = secrets.token_hex(12) + parent[:4].hex()
    await store.create(Identity(chain_id, text.decode()), Commit(row, credentials))


def stored_genesis(identity: Identity) -> Genesis:
    if not identity.chain.endswith(sha256(identity.genesis.encode()).digest()[:4].hex()):
        raise damaged("the genesis at height 0")
    return msgspec.json.decode(identity.genesis, type=Genesis)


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


def broken_invariant(height: int, error: InvariantBroken) -> FairfillError:
    return FairfillError(
        f"an invariant broke at height {height} ({error}); "
        "this is a bug in fairfill, so please report it"
    )


async def check_tail(store: Store, snapshots: list[int]) -> None:
    """A snapshot is taken only of a stored block, so one past the last shows a loss."""
    if snapshots and snapshots[0] > (last := await store.newest_height()):
        raise missing_block(last + 1)


async def open_chain(store: Store) -> Chain:
    identity = await store.founded()
    genesis = stored_genesis(identity)
    engine, start = await _newest_good_state(store, genesis)
    history = History(store, engine.state.listed)
    await history.load()
    last = await store.newest_height()
    async for row in stored_blocks(store, history.indexed_height + 1, start):
        history.add(BlockTopics(row.height, row.time, read_block(row).events))
    (row,) = [row async for row in stored_blocks(store, start, start)]
    read_block(row)
    chain = Chain(store, identity.chain, engine, Head.of(row), history)
    async for row in stored_blocks(store, start + 1, last):
        try:
            chain.follow(row)
        except InvariantBroken as error:
            raise broken_invariant(row.height, error) from None
    chain.oldest_height = await store.oldest_height()
    chain.credentials.add(await store.credentials(0, last))
    await chain.receipts.load(last, chain.head.uptime)
    return chain


async def state_at(store: Store, height: int) -> Chain:
    """A copy with no history or keys, as it stood at `height`."""
    identity = await store.founded()
    engine, start = await _newest_good_state(store, stored_genesis(identity), height)
    history = History(store, ())
    history.indexed_height = height
    (row,) = [row async for row in stored_blocks(store, start, start)]
    chain = Chain(store, identity.chain, engine, Head.of(row), history)
    async for row in stored_blocks(store, start + 1, height):
        chain.follow(row)
    return chain


async def _newest_good_state(
    store: Store, genesis: Genesis, until: int = HIGHEST
) -> tuple[Engine, int]:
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
