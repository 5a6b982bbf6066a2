"""Orders of events that the simulation found, too rare for its short run."""

import asyncio

import orjson

from fairfill.streams.hub import BLOCKS, Hub
from fairfill.streams.stream import Topic
from tests.chain.building import Writer, opened


class StalledReader:
    def __init__(self):
        self.channels = []

    def deliver(self, topic, message):
        self.channels.append(orjson.loads(message)["method"])

    async def drained(self):
        await asyncio.Future()


async def test_held_blocks_wait_for_the_reply_that_replaces_an_unfinished_resume(data, truth):
    async with opened(data) as chain:
        hub, reader, account = Hub(chain), StalledReader(), Topic("account", "ann")
        hub.subscribe(reader, BLOCKS)
        hub.subscribe(reader, account, since=0)
        await Writer(chain, truth.flow).block()
        hub.subscribe(reader, account)
        assert "blocks" not in reader.channels
        await asyncio.sleep(0)
        assert reader.channels[-1] == "blocks"
