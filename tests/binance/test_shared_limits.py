"""Each limit has one meaning, and one allowance, on both ports."""

import json
from contextlib import AsyncExitStack

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.binance.venue import GOLD, Venue, place
from tests.support.node import Refused, Wire, eventually


@pytest.mark.parametrize("on_native", [0, 1, 3])
async def test_connections_are_counted_together(tmp_path, on_native):
    with Venue(tmp_path, "--connections-max", 3) as node:
        urls = node.url, f"{node.sockets}/ws"
        async with AsyncExitStack() as held:
            for number in range(3):
                await held.enter_async_context(connect(urls[number >= on_native], proxy=None))
            for url in urls:
                with pytest.raises(InvalidStatus, match="429"):
                    await connect(url, proxy=None)

        async def is_let_in():
            return (await node.rest("GET ping"))[0] == 200

        await eventually(is_let_in)


async def test_depth_is_cut_to_the_limit_and_depths_are_counted_together(tmp_path):
    with Venue(tmp_path, "--depth-max", 7, "--address-depths-max", 2) as node:
        async with Wire(node.url, "alice") as wire, connect(f"{node.sockets}/ws") as socket:
            await wire.call("submit", ops=[place("alice", "sell", 1, 10 + n) for n in range(30)])
            for asked, levels in (5, 5), (100, 7), (5_000, 7):
                book = await node.ok("GET depth", symbol="GOLDCORE", limit=asked)
                assert len(book["asks"]) == levels

            await socket.send(json.dumps({"method": "SUBSCRIBE", "params": ["goldcore@depth20"]}))
            await socket.recv()
            assert len(json.loads(await socket.recv())["asks"]) == 7
            await wire.call("subscribe", channel="book", market=GOLD, depth=3)
            with pytest.raises(Refused, match="address_depths_max"):
                await wire.call("subscribe", channel="book", market=GOLD, depth=4)
            await socket.send(json.dumps({"method": "SUBSCRIBE", "params": ["goldcore@depth5"]}))
            assert "address_depths_max" in json.loads(await socket.recv())["error"]["msg"]
