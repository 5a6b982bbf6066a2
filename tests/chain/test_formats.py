"""A chain that any released fairfill wrote opens whole, and carries on."""

import gzip
import json
from hashlib import sha256
from pathlib import Path

import pytest

from fairfill.chain.blocks import read_block
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.snapshots import describe_snapshot, load_snapshot
from fairfill.engine import RULES_VERSION
from fairfill.engine.events import DetailedOrder, OrderFired, PairPlaced
from fairfill.engine.stops.stop import PRICE_UNMET, TRAILING
from fairfill.files.expectations import describe_state
from fairfill.sequencer.housekeeping import Housekeeper, Retention
from fairfill.server.methods import history as history_methods
from fairfill.store.packing import unpack
from fairfill.store.records import FORMAT_VERSION
from fairfill.store.sqlite import FILE_NAME
from fairfill.streams.market_data import resting_orders
from fairfill.verify.blocks import verify_chain
from fairfill.wire import requests
from tests.chain.building import Writer, call_on, opened
from tests.data.formats.make import SEED
from tests.support.node import key_of
from tests.support.random_ops import RandomFlow

FORMATS = Path(__file__).parents[1] / "data" / "formats"


async def check_past_events(chain, version):
    asked, sizes = requests.OrderEventsParams(limit=10**6), {}
    for message in (await history_methods.get_order_events(call_on(chain), asked))["items"]:
        sizes |= {event["order_id"]: event["size"] for event in message["events"]}
    sides = [side for market in chain.state.listed.values() for side in (market.bids, market.asks)]
    resting = {order["order_id"]: order["size"] for side in sides for order in resting_orders(side)}
    assert resting and resting.items() <= sizes.items()
    assert not any(float(sizes[closed]) for closed in sizes.keys() - resting.keys())

    asked = requests.MarginEventsParams("USD", limit=10**6)
    messages = (await history_methods.get_margin_events(call_on(chain), asked))["items"]
    calls = [e for message in messages for e in message["events"] if e["type"] == "margin_call"]
    assert {call["feed"] is None for call in calls} == {version < 3}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
async def test_a_stored_chain_opens_whole(tmp_path, version):
    facts = json.loads((FORMATS / f"{version}.json").read_text())
    stored = gzip.decompress((FORMATS / f"{version}.sqlite.gz").read_bytes())
    (tmp_path / FILE_NAME).write_bytes(stored)
    assert facts["state"]["orders"] and facts["state"]["positions"]
    async with opened(tmp_path) as chain:
        assert 0 < chain.snapshot.height < chain.history.indexed_height < chain.head.height
        assert (chain.head.height, chain.head.hash.hex()) == (facts["height"], facts["hash"])
        assert describe_state(chain.state) == facts["state"]
        assert all(chain.credentials.check(name, hash_key(key_of(name))) for name in ("ann", "eve"))
        for market, trades in facts["trades"].items():
            page = await history_methods.get_trades(
                call_on(chain), requests.TradesParams(market, limit=999)
            )
            assert [[t["id"], t["maker"], t["taker"]] for t in page["items"]] == trades
            page = await history_methods.get_candles(call_on(chain), requests.CandlesParams(market))
            assert sum(candle["trades"] for candle in page["items"]) == len(trades)

        await check_past_events(chain, version)

        key, height, results = facts["receipt"]
        receipt = await chain.receipts.read(chain.receipts.height_of(key), key)
        assert (chain.receipts.height_of(key), json.loads(bytes(receipt.results))) == (
            height,
            results,
        )

        chain.history.write_with_next_block()
        await Writer(chain, RandomFlow(SEED, registering=False)).block()
        assert (await verify_chain(chain.store)).last == facts["height"] + 1


async def test_the_encoding_is_as_documented(data):
    async with opened(data) as chain:
        (first, second), identity = await chain.store.blocks(0, 2), await chain.store.identity()
    parent = sha256(identity.genesis.encode()).hexdigest()
    body = f'["{parent}",0,1700000000000,{RULES_VERSION},100000]\n[]\n[]\n[]'.encode()
    assert (unpack(first.body, ""), first.hash) == (body, sha256(body).digest())
    header, ops, codes, events = map(json.loads, unpack(second.body, "").split(b"\n"))
    assert header[:2] == [first.hash.hex(), 1]
    assert (ops[0], codes[0], events[0]) == (
        {"op": "register", "account": "eve"},
        None,
        ["register", "eve"],
    )


async def test_the_second_rules_sample_has_stops_in_its_snapshot_and_its_blocks(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress((FORMATS / "2.sqlite.gz").read_bytes()))
    async with opened(tmp_path) as chain:
        height = chain.snapshot.height
        assert (await describe_snapshot(chain.store, height))["version"] == 2
        stored = (await load_snapshot(chain.store, chain.state.genesis, height)).state
        stops = [order.terms.stop for order in stored.waiting_orders()]
        assert {stop.phase for stop in stops} >= {PRICE_UNMET, TRAILING}
        assert any(stop.partner for stop in stops) and any(m.limits for m in stored.listed.values())
        assert OrderFired in await kinds_of_event(chain, height + 1)


async def kinds_of_event(chain, first):
    rows = await chain.store.blocks(first, 100)
    return {type(event) for row in rows for event in read_block(row).events}


async def test_a_released_chain_carries_on_with_stops_and_verifies_from_its_genesis(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress((FORMATS / "1.sqlite.gz").read_bytes()))
    async with opened(tmp_path) as chain:
        switch = chain.head.height + 1
        assert {market.last_price for market in chain.state.markets.values()} == {None}
        await create_or_check_chain(chain.store, chain.state.genesis, None, 0)
    flow = RandomFlow(SEED, registering=False, weights={"stop": 40, "place_oco": 10})
    for _ in range(3):
        async with opened(tmp_path) as chain:
            writer = Writer(chain, flow)
            for block in range(20):
                await writer.block()
                if block == 10:
                    await Housekeeper(chain, Retention()).snapshot(in_background=False)
    async with opened(tmp_path) as chain:
        assert await kinds_of_event(chain, switch) >= {OrderFired, PairPlaced, DetailedOrder}
        verified = await verify_chain(chain.store)
        assert (verified.replayed_after, verified.last) == (0, switch + 59)
