"""The store's interface. Every test runs against SQLite and against PostgreSQL."""

import json

import pytest

from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.chain.snapshots import state_digest
from fairfill.files.genesis_file import load_genesis
from fairfill.sequencer.housekeeping import Housekeeper, Retention
from fairfill.sequencer.requests import Submission
from fairfill.sequencer.role import Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.store.records import (
    HIGHEST,
    CandleRow,
    ChunkFilter,
    ChunkRow,
    Commit,
    CredentialRow,
    ReceiptRow,
    StoreError,
)
from fairfill.verify.blocks import verify_chain
from fairfill.wire.reading import read_operation
from tests.store.rows import IDENTITY, block, founded
from tests.support.random_ops import RandomFlow


async def test_a_store_is_empty_until_it_is_founded_and_only_once(open_store):
    store = open_store()
    assert await store.identity() is None
    await founded(store)
    assert await open_store().identity() == IDENTITY
    with pytest.raises(StoreError):
        await founded(store)
    await store.transact([("UPDATE meta SET value = ? WHERE key = ?", ("99", "format"))])
    with pytest.raises(StoreError, match="upgrade fairfill"):
        await store.identity()


async def test_a_commit_stores_everything_or_nothing(open_store):
    store = await founded(open_store())
    credentials = [CredentialRow(f"a{n}", b"%d" % n, 1) for n in range(2_500)]
    receipts, chunk = ReceiptRow(1, 1, b"\0r"), ChunkRow("trades:A/B", 1, 1, HIGHEST - 1, 2, b"c")
    candle = CandleRow("A/B", 60, 2**40, b"k")
    commit = Commit(block(1, indexed=1), credentials, receipts, [chunk], [candle])
    clashing = [*credentials, CredentialRow("twin", b"0", 1)]
    with pytest.raises(StoreError):
        await store.commit(Commit(commit.block, clashing, receipts, [chunk], [candle]))
    assert await store.newest_height() == 0
    assert not await store.credentials(0, 9)

    await store.commit(commit)
    other = open_store()
    assert await other.blocks(1, HIGHEST) == [commit.block]
    assert sorted(await other.credentials(1, 1)) == sorted(credentials)
    assert await other.receipts(0, 9, 0, 9) == [receipts]
    assert await other.chunks(chunk.topic, ChunkFilter(), True, 9) == [chunk]
    assert await other.candles("A/B", 60, -1, HIGHEST, True, 9) == [candle]
    assert await other.indexed_height() == 1
    with pytest.raises(StoreError):
        await store.commit(Commit(block(1, hash=b"another")))


async def test_notes_are_stored_with_their_block_or_not_at_all(open_store):
    store = await founded(open_store())
    await store.save_notes({"seed": "7"})
    await store.commit(Commit(block(1), notes={"price": "1", "it's": "é"}))
    await store.commit(Commit(block(2), notes={"price": "2"}))
    with pytest.raises(StoreError):
        await store.commit(Commit(block(2, hash=b"another"), notes={"price": "3"}))
    assert await open_store().notes() == {"seed": "7", "price": "2", "it's": "é"}


async def test_history_and_candles_are_searched_and_pruned(open_store):
    store = await founded(open_store())
    for n in range(1, 7):
        chunks = [ChunkRow(topic, n, 10 * n, 10 * n + 9, n % 2, b"") for topic in ("t", "T")]
        candles = [CandleRow("A/B", 1, n // 2, b"%d" % n)]
        await store.commit(Commit(block(n), [], ReceiptRow(n, n, b""), chunks, candles))

    async def heights(newest_first=False, count=9, **within):
        rows = await store.chunks("t", ChunkFilter(**within), newest_first, count)
        return [row.height for row in rows]

    async def candles():
        return [row.data for row in await store.candles("A/B", 1, -1, HIGHEST, False, 9)]

    assert await heights(after_height=2, until_height=4) == [3, 4]
    assert await heights(True, 2, low_below=50) == [4, 3]
    assert await heights(high_above=29, contents=1, fills_min=1) == [3, 5]
    assert await candles() == [b"1", b"3", b"5", b"6"]

    await store.prune_blocks(3)
    await store.prune_blocks(4)
    await store.prune_candles("A/B", 1, before=9, keep=2)
    assert await store.prune_receipts(below_uptime=4, count=2)
    assert not await store.prune_receipts(below_uptime=4, count=2)
    await store.commit(Commit(block(7)))
    assert (await store.oldest_height(), await store.newest_height()) == (4, 7)
    assert await heights() == [row.height for row in await store.receipts(0, 9, 0, 9)] == [4, 5, 6]
    assert await candles() == [b"5", b"6"]


async def test_only_whole_snapshots_count(open_store):
    store = await founded(open_store())
    for height, part in (1, 1), (1, 0), (2, 1), (2, 0), (3, 1), (2, 1):
        await store.save_snapshot_part(height, part, bytes([height, part]) * 2**20)
    assert await store.snapshot_heights() == [2, 1]
    await store.keep_snapshots([2])
    assert await store.snapshot_heights() == [2]
    assert await store.snapshot_part(2, 1) == bytes([2, 1]) * 2**20
    assert await store.snapshot_part(3, 1) is None


async def test_a_frozen_reader_sees_one_moment(open_store):
    store = await founded(open_store(), last=3)
    await (reader := open_store()).freeze()
    await store.commit(Commit(block(4)))
    await store.prune_blocks(2)
    assert [row.height for row in await reader.blocks(0, 9)] == [0, 1, 2, 3]


async def test_a_chain_recovers_and_verifies_after_snapshots_and_pruning(
    open_store, tmp_path, monkeypatch
):
    monkeypatch.setattr("fairfill.sequencer.snapshot_process.FORKED_OBJECTS_MAX", 0)
    store, flow, path = open_store(), RandomFlow(3, registering=False), tmp_path / "genesis.json"
    path.write_text(json.dumps(flow.genesis))
    await create_or_check_chain(store, load_genesis(path), tmp_path / "keys.json", 0)
    chain = await open_chain(store)
    sequencer = Sequencer(chain, Sealing())
    housekeeper = Housekeeper(chain, Retention(retain_days=1e-8))
    answers = []
    for height in range(1, 100):
        time, ops = flow.next_block()
        readable = [read_operation(op) for op in ops]
        sequencer.queue.submit(Submission(readable, answers.append, key=f"k {height}"))
        await sequencer.seal(lambda last, time=time: time, None)
        if height % 30 == 0:
            await housekeeper.snapshot(in_background=height == 60)
            await housekeeper.prune()

    recovered = await open_chain(open_store())

    assert recovered.head == chain.head and recovered.oldest_height > 0
    assert state_digest(recovered.state) == state_digest(chain.state)
    assert recovered.receipts.height_of("k 7") == answers[6].height
    assert (await verify_chain(open_store())).hash == chain.head.hash
