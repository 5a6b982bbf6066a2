"""Memory that is ahead of the disk cannot be read, and a quote never gets ahead of it."""

import asyncio

import pytest

from fairfill.chain.chain import NotDurable
from fairfill.chain.snapshots import state_digest
from fairfill.engine.operations import CreateAsset, SetOperator
from fairfill.engine.refusals import InvariantBroken
from fairfill.sequencer.host import append_block
from fairfill.wire.reading import read_operation
from tests.chain.building import LAST, Writer, opened
from tests.engine.desk import Desk


async def test_reading_the_ledger_during_a_commit_raises(data, truth):
    async with opened(data) as chain:
        sealing = asyncio.create_task(Writer(chain, truth.flow).block())
        await asyncio.sleep(0)
        with pytest.raises(NotDurable):
            chain.state.account("ann")
        assert chain.catalogue.listed
        await sealing
        assert chain.state.account("ann") and chain.head.height == LAST + 1


async def test_the_catalogue_lists_only_what_is_stored(data):
    async with opened(data) as chain:
        await append_block(chain, chain.head.time, [SetOperator("ann")])
        before, listing = chain.catalogue, [CreateAsset("ann", "NEW", 2)]
        storing = asyncio.create_task(append_block(chain, chain.head.time, listing))
        await asyncio.sleep(0)
        assert not chain.durable and chain.catalogue is before
        await storing
        assert ("NEW" in before.assets, "NEW" in chain.catalogue.assets) == (False, True)


async def test_a_listener_that_raises_stops_neither_the_block_nor_the_next_listener(data, truth):
    async with opened(data) as chain:
        heard = []
        chain.listen(lambda published: 1 / 0)
        chain.listen(heard.append)
        await Writer(chain, truth.flow).block()
    assert [published.topics.height for published in heard] == [LAST + 1]


def test_a_quote_that_raises_is_rolled_back():
    engine = Desk().engine
    order = {"op": "place", "market": "CORE/USD", "price": "1", "amount": "5"}
    sell = read_operation(order | {"account": "alice", "side": "sell"})
    engine.run_block(engine.state.now, [sell, sell])
    _, second = engine.state.markets["CORE/USD"].asks.orders()
    second.left = -1
    before = state_digest(engine.state)

    with pytest.raises(InvariantBroken):
        engine.quote(
            read_operation(order | {"account": "bob", "side": "buy", "amount": "9", "tif": "fok"})
        )

    assert state_digest(engine.state) == before
    assert (engine.state.events, engine.state.journal.depth) == ([], 0)
