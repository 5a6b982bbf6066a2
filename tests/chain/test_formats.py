"""A chain that any released fairfill wrote opens whole, and carries on."""

import gzip
import json
from hashlib import sha256
from pathlib import Path

import pytest

from fairfill.chain.credentials import hash_key
from fairfill.engine import RULES_VERSION
from fairfill.files.expectations import describe_state
from fairfill.history.view import unpaced
from fairfill.server import history_queries
from fairfill.store.packing import unpack
from fairfill.store.records import FORMAT_VERSION
from fairfill.store.sqlite import FILE_NAME
from fairfill.verify.blocks import verify_chain
from fairfill.wire import requests
from tests.chain.building import Writer, opened
from tests.data.formats.make import SEED
from tests.support.node import key_of
from tests.support.random_ops import RandomFlow

FORMATS = Path(__file__).parents[1] / "data" / "formats"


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
            page = await history_queries.get_trades(
                chain, requests.TradesParams(market, limit=999), unpaced
            )
            assert [[t["id"], t["maker"], t["taker"]] for t in page["items"]] == trades
            page = await history_queries.get_candles(chain, requests.CandlesParams(market), unpaced)
            assert sum(candle["trades"] for candle in page["items"]) == len(trades)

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
