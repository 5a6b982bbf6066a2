"""Snapshots and pruning."""

import asyncio
import os

import pytest

from fairfill.chain import receipts
from fairfill.chain.snapshots import load_snapshot, state_digest
from fairfill.engine.numbers import format_amount
from fairfill.engine.refusals import InvariantBroken
from fairfill.sequencer import housekeeping, snapshot_process
from fairfill.sequencer.housekeeping import DAY_MS, Housekeeper, Retention
from fairfill.server.methods import history as history_methods
from fairfill.store.sqlite import SqliteStore
from fairfill.streams.hub import Hub
from fairfill.streams.stream import Topic
from fairfill.verify.blocks import verify_chain
from fairfill.wire import requests
from fairfill.wire.errors import RpcError
from tests.chain.building import LAST, SNAPSHOTS, Writer, call_on, found, opened, run_sql
from tests.support.node import eventually


@pytest.mark.parametrize("forked_max", [10**6, 0], ids=["forked", "rebuilt"])
async def test_a_snapshot_holds_its_own_height_while_blocks_go_on(
    data, truth, monkeypatch, forked_max
):
    monkeypatch.setattr(snapshot_process, "FORKED_OBJECTS_MAX", forked_max)
    async with opened(data) as chain:
        writer, digest = Writer(chain, truth.flow), state_digest(chain.state)
        taking = asyncio.create_task(Housekeeper(chain, Retention()).snapshot(in_background=True))
        await asyncio.sleep(0)
        await writer.block()
        await taking
        assert await chain.store.snapshot_heights() == [LAST, SNAPSHOTS[-1]]
        restored = await load_snapshot(chain.store, chain.state.genesis, LAST)
        assert state_digest(restored.state) == digest != state_digest(chain.state)


@pytest.mark.parametrize("in_background", [True, False])
async def test_a_state_that_breaks_an_invariant_is_not_saved(data, in_background):
    async with opened(data) as chain:
        chain.state.accounts["ann"].holdings()[0].free += 1
        with pytest.raises(InvariantBroken, match="balances_add_up"):
            await Housekeeper(chain, Retention()).snapshot(in_background)
        assert await chain.store.snapshot_heights() == sorted(SNAPSHOTS, reverse=True)


async def test_a_snapshot_whose_process_dies_leaves_a_warning_and_no_parts(
    data, truth, monkeypatch, caplog
):
    def half_a_snapshot(*_):
        yield 1, bytes(100_000)
        os._exit(1)

    monkeypatch.setattr(snapshot_process, "snapshot_parts", half_a_snapshot)
    async with opened(data) as chain:
        keeping = asyncio.create_task(Housekeeper(chain, Retention(snapshot_blocks=1)).run())
        await asyncio.sleep(0)
        await Writer(chain, truth.flow).block()
        await eventually(lambda: "a snapshot failed" in caplog.text)
        stored = "SELECT DISTINCT height FROM snapshots ORDER BY height"
        await eventually(lambda: run_sql(data, stored) == [(height,) for height in SNAPSHOTS])
        assert not keeping.done()
        keeping.cancel()
        assert await chain.store.snapshot_heights() == sorted(SNAPSHOTS, reverse=True)


async def test_retention_holds_the_disk_flat_and_keeps_candles(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeping, "SECOND_CANDLES_KEPT", 5)
    monkeypatch.setattr(receipts, "LIFETIME_MS", 30_000)
    store = SqliteStore(tmp_path)
    writer = await found(store)
    chain = writer.chain
    listed = chain.state.markets.get("GOLD/CORE") or chain.state.markets["CORE/GOLD"]
    market, base, quote = listed.name, listed.base, listed.quote
    keeper = Housekeeper(chain, Retention(retain_days=40_000 / DAY_MS))
    order = {"op": "place", "market": market, "price": f"{base.unit}/{quote.unit}"}
    order["amount"] = format_amount(1, base.precision)
    pair = [order | {"account": "ann", "side": side} for side in ("buy", "sell")]
    sizes, rounds = [], 30
    for _ in range(rounds):
        for _ in range(20):
            writer.submit(pair * 10, f"ann key-{chain.head.height}")
            await writer.block(ops=0, later_ms=1_000)
        await keeper.snapshot(in_background=False)
        await keeper.prune()
        sizes.append(run_sql(tmp_path, "PRAGMA page_count")[0][0])

    assert sizes[-1] <= sizes[rounds // 3] + 2
    assert 40 <= chain.head.height - chain.oldest_height <= 80
    minutes = await history_methods.get_candles(call_on(chain), requests.CandlesParams(market))
    assert sum(candle["trades"] for candle in minutes["items"]) == rounds * 20 * 10
    with pytest.raises(RpcError, match="has been pruned") as block:
        await history_methods.get_block(
            call_on(chain), requests.GetBlockParams(chain.oldest_height - 1)
        )
    with pytest.raises(RpcError, match="has been pruned") as stream:
        Hub(chain).subscribe(None, Topic("trades", market), since=chain.oldest_height - 2)
    assert block.value.reason == stream.value.reason == "too_old"
    assert (await verify_chain(store)).first == chain.oldest_height
    await store.close()


async def test_an_idempotency_key_lasts_ten_minutes_of_uptime_and_is_then_pruned(data, truth):
    for later_ms, is_known in (receipts.LIFETIME_MS, True), (1, False):
        async with opened(data) as chain:
            await Writer(chain, truth.flow).block(ops=0, later_ms=later_ms)
        async with opened(data) as chain:
            await Housekeeper(chain, Retention()).prune()
            assert chain.receipts.height_of(f"ann key-{LAST}") == (LAST if is_known else None)
        assert run_sql(data, "SELECT COUNT(*) FROM receipts") == [(int(is_known),)]


async def test_a_missing_block_does_not_send_a_search_by_time_too_far(data):
    ((time,),) = run_sql(data, "SELECT time FROM blocks WHERE height = 3")
    async with opened(data) as chain:
        run_sql(data, "DELETE FROM blocks WHERE height = ?", (LAST + 1) // 2)
        assert await chain.height_since(time) == 3
