"""Readers and senders that are behind, on a real chain with no sockets."""

import asyncio

import orjson
import pytest

from fairfill.chain.archive import Archive
from fairfill.engine.genesis import LIMIT_FIELDS
from fairfill.store.sqlite import SqliteStore
from fairfill.streams import hub
from fairfill.streams.stream import Topic
from tests.chain.building import fill
from tests.support.node import eventually
from tests.support.orders import cancel, place
from tests.support.random_ops import OPERATOR

ANN = Topic("account", "ann")


class Reader:
    def __init__(self, reading=True):
        self.messages, self.reading = [], asyncio.Event()
        if reading:
            self.reading.set()

    def deliver(self, topic, message):
        self.messages.append(orjson.loads(message))

    def heights(self, channel):
        return [m["params"]["height"] for m in self.messages if m["method"] == channel]

    async def drained(self):
        await self.reading.wait()


@pytest.fixture
async def writer(tmp_path):
    store = SqliteStore(tmp_path / "data")
    yield await fill(store)
    await store.close()


async def test_a_stalled_resume_gives_up_its_place_and_later_misses_nothing(writer, monkeypatch):
    monkeypatch.setattr(hub, "SCAN_TURN_SECONDS", 0.01)
    streams, scans = hub.Hub(writer.chain), asyncio.Semaphore(1)
    stalled, eager = Reader(reading=False), Reader()
    for reader in stalled, eager:
        streams.subscribe(reader, hub.BLOCKS)
        streams.subscribe(reader, ANN, since=0, scans=scans)
    await writer.block(ops=0)
    await eventually(lambda: eager.messages and eager.messages[-1]["method"] == "blocks")
    assert len(stalled.messages) == 1 < 20 < len(eager.messages)
    stalled.reading.set()
    await eventually(lambda: stalled.messages[-1]["method"] == "blocks")
    assert stalled.messages == eager.messages


@pytest.mark.parametrize("channel", ["account", "orders"])
async def test_a_resume_ends_even_if_a_block_comes_with_every_step(writer, channel):
    market, sealed = next(iter(writer.chain.state.listed)), []
    ops = [place("eve", "buy", "0.5", market, amount=10, client_id="a"), cancel("a", "eve")]

    async def seal_another(seconds):
        assert len(sealed) < 50, "the resume never catches up"
        writer.submit(ops, None)
        await writer.block(ops=0)
        sealed.append(writer.chain.head.height)

    # The flow may have halted the market, limited it, suspended her or reset her funds.
    no_limits = dict.fromkeys(LIMIT_FIELDS)
    opening = {"op": "set_market", "market": market, "status": "open", **no_limits}
    pardon = {"op": "set_account", "holder": "eve", "suspended": False}
    funds = {"op": "grant", "to": "eve", "asset": market.split("/")[1], "amount": "5"}
    writer.submit([op | {"account": OPERATOR} for op in (opening, pardon, funds)], None)
    await writer.block(ops=0)
    streams, reader, since = hub.Hub(writer.chain), Reader(), writer.chain.head.height
    await seal_another(0)
    streams.subscribe(reader, hub.BLOCKS)
    topic = Topic(channel, "eve" if channel == "account" else market)
    streams.subscribe(reader, topic, since=since, pace=seal_another)
    await eventually(lambda: reader.heights("blocks"))
    await seal_another(0)
    assert reader.heights(channel) == sealed and reader.heights("blocks") == sealed[1:]


@pytest.mark.parametrize("channel", ["account", "orders"])
async def test_a_resume_ends_though_each_read_takes_longer_than_its_turn(
    writer, channel, monkeypatch
):
    async def slow_entries(archive, *asked):
        await asyncio.sleep(0.1)
        async for entry in entries(archive, *asked):
            yield entry

    entries, market = Archive.entries, next(iter(writer.chain.state.listed))
    monkeypatch.setattr(Archive, "entries", slow_entries)
    monkeypatch.setattr(hub, "SCAN_TURN_SECONDS", 0.05)
    streams, reader = hub.Hub(writer.chain), Reader()
    streams.subscribe(reader, hub.BLOCKS)
    topic = ANN if channel == "account" else Topic(channel, market)
    streams.subscribe(reader, topic, since=writer.chain.head.height)
    await writer.block(ops=0)
    await eventually(lambda: reader.heights("blocks"))


async def test_repeats_that_wait_together_read_each_block_once(writer, monkeypatch):
    store, reads, first = writer.chain.store, [], dict(writer.answers)
    receipts = store.receipts

    async def counted(height, *more):
        reads.append(height)
        return await receipts(height, *more)

    monkeypatch.setattr(store, "receipts", counted)
    writer.answers.clear()
    for height in [59, 58] * 50:
        writer.submit([], f"ann key-{height}")
    await writer.sequencer.stop()
    assert reads == [58, 59]
    assert {key: answer.recorded for key, answer in writer.answers.items()} == {
        key: first[key].recorded for key in ("ann key-58", "ann key-59")
    }
