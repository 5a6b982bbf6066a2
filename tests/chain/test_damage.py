"""Damage is refused in one line, or worked around. It is never served as good."""

import random

import pytest

from fairfill.chain.snapshots import state_digest
from fairfill.errors import FairfillError
from fairfill.sequencer.housekeeping import DAY_MS, Housekeeper, Retention
from fairfill.server.methods import history as history_methods
from fairfill.store.packing import encode, pack
from fairfill.store.records import Damaged
from fairfill.store.sqlite import FILE_NAME, SqliteStore
from fairfill.verify.blocks import verify_chain
from fairfill.wire import requests
from tests.chain.building import LAST, SNAPSHOTS, Writer, call_on, opened, run_sql

DAMAGE_SNAPSHOT = "UPDATE snapshots SET data = flip(data) WHERE height = ? AND part = 1"


async def refusal(data):
    with pytest.raises(FairfillError) as caught:
        async with opened(data):
            pass
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("sql", "complaint"),
    [
        ("UPDATE blocks SET body = flip(body) WHERE height = 55", "height 55 is damaged; restore"),
        ("UPDATE blocks SET hash = flip(hash) WHERE height = 60", "height 60 is damaged; restore"),
        ("UPDATE blocks SET time = time + 1 WHERE height = 55", "height 55 is damaged; restore"),
        ("UPDATE blocks SET body = 5 WHERE height = 55", "is damaged; restore"),
        ("DELETE FROM blocks WHERE height = 55", "height 55 is missing; restore"),
        ("DELETE FROM blocks WHERE height > 41", "height 42 is missing; restore"),
        ("UPDATE receipts SET data = flip(data) WHERE height = 7", "keys at height 7 is damaged"),
        ("UPDATE candles SET data = flip(data)", "is damaged; restore"),
        ("UPDATE meta SET value = replace(value, 'ann', 'amy')", "genesis at height 0 is damaged"),
        ("ALTER TABLE history DROP COLUMN data", "its tables differ"),
        ("UPDATE meta SET value = '9' WHERE key = 'format'", "format 9, and this fairfill reads"),
    ],
)
async def test_a_node_does_not_start_on(data, sql, complaint):
    run_sql(data, sql)
    assert complaint in await refusal(data)


@pytest.mark.parametrize("kept", [0, 50, 20_000])
async def test_a_file_cut_short_is_refused_and_left_as_it_is(data, kept):
    path = data / FILE_NAME
    path.write_bytes(cut := path.read_bytes()[:kept])
    assert "restore the chain from a backup" in await refusal(data)
    assert path.read_bytes() == cut


async def test_a_log_without_its_database_starts_no_new_chain(data):
    (data / FILE_NAME).rename(data / f"{FILE_NAME}-wal")
    assert "chain.sqlite is missing" in await refusal(data)


async def test_a_newer_snapshot_asks_for_an_upgrade(data):
    run_sql(data, "UPDATE snapshots SET data = ? WHERE part = 0", pack(encode({"version": 99})))
    assert "version 99, and this fairfill reads up to 3; upgrade" in await refusal(data)


@pytest.mark.parametrize(("damaged", "start"), [([], 45), ([45], 25), ([45, 25], 0)])
async def test_a_damaged_snapshot_falls_back(data, truth, caplog, damaged, start):
    for height in damaged:
        run_sql(data, DAMAGE_SNAPSHOT, height)
    async with opened(data) as chain:
        assert (chain.snapshot.height, chain.head) == (start, truth.chain.head)
        assert state_digest(chain.state) == state_digest(truth.chain.state)
    assert caplog.messages == [
        f"the snapshot at height {height} is damaged; using the state before it"
        for height in damaged
    ]


async def test_pruning_does_not_rely_on_damaged_snapshots(data):
    for height in SNAPSHOTS:
        run_sql(data, DAMAGE_SNAPSHOT, height)
    async with opened(data) as chain:
        await Housekeeper(chain, Retention(retain_days=1 / DAY_MS)).prune()
    async with opened(data) as chain:
        assert (chain.oldest_height, chain.head.height) == (0, LAST)


async def test_a_pruned_chain_with_no_good_snapshot_is_refused(data):
    async with opened(data) as chain:
        await Housekeeper(chain, Retention(retain_days=1 / DAY_MS)).prune()
    for height in SNAPSHOTS:
        run_sql(data, DAMAGE_SNAPSHOT, height)
    assert "no good snapshot, and its first blocks are pruned" in await refusal(data)


async def test_damage_that_a_start_does_not_read_fails_only_its_own_reads(data):
    run_sql(data, "UPDATE blocks SET body = flip(body) WHERE height = 5")
    run_sql(data, "UPDATE history SET data = flip(data) WHERE topic = 'account:ann'")
    async with opened(data) as chain:
        with pytest.raises(Damaged, match="the block at height 5 is damaged"):
            await history_methods.get_block(call_on(chain), requests.GetBlockParams(5))
        with pytest.raises(Damaged, match=r"the history of account:ann at height \d+ is damaged"):
            await history_methods.get_orders(call_on(chain), requests.AccountPageParams("ann"))
        assert (await history_methods.get_block(call_on(chain), requests.GetBlockParams(6)))["ops"]
        assert (
            await history_methods.get_orders(call_on(chain), requests.AccountPageParams("bob"))
        )["items"]


async def test_a_repeat_whose_receipt_is_damaged_does_not_run_again(data, truth, caplog):
    async with opened(data) as chain:
        run_sql(data, "UPDATE receipts SET data = flip(data) WHERE height = 7")
        writer = Writer(chain, truth.flow)
        writer.submit([{"op": "cancel_all", "account": "ann"}], "ann key-7")
        assert writer.sequencer.queue.weight == 0
        await writer.sequencer.stop()
    assert writer.answers["ann key-7"].reason == "outcome_unknown"
    assert "idempotency keys at height 7 is damaged" in caplog.text


async def contents(store):
    tables = ("blocks", "history", "candles", "receipts")
    return [await store.fetch(f"SELECT * FROM {table}") for table in tables]


async def test_a_flipped_bit_anywhere_is_refused_or_harmless(data, truth, flips=40):
    path, rng = data / FILE_NAME, random.Random(1)
    async with opened(data) as chain:
        whole = await contents(chain.store)
    good, refused = path.read_bytes(), 0
    # Half of the flips go to the heads of pages and rows, which no checksum of ours covers.
    structure = [at for at, byte in enumerate(good) if 0 < byte < 16 or at % 8192 < 24]
    for number in range(flips):
        at = rng.choice(structure) if number % 2 else rng.randrange(len(good))
        path.write_bytes(good[:at] + bytes([good[at] ^ 1 << rng.randrange(8)]) + good[at + 1 :])
        store = None
        try:
            async with opened(data) as chain:
                assert chain.head.hash == truth.chain.head.hash, at
                assert state_digest(chain.state) == state_digest(truth.chain.state), at
            await verify_chain(store := SqliteStore(data, writable=False))
            assert await contents(store) == whole, at
        except FairfillError as error:
            assert "\n" not in str(error)
            refused += 1
        finally:
            if store is not None:
                await store.close()
    assert 0 < refused < flips
