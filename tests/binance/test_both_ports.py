"""What the one request path gives both ports alike."""

import asyncio
import json
import socket
import tracemalloc
from contextlib import AsyncExitStack
from unittest.mock import Mock
from urllib.parse import urlencode, urlsplit

import aiohttp
from websockets.asyncio.client import connect

from fairfill.binance.feeds import Form
from fairfill.files.genesis_file import genesis_from
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import launch
from fairfill.streams.stream import Stream, Topic
from tests.binance.venue import GOLD, Venue, genesis, now_ms, place
from tests.server.test_limits import metric
from tests.support.node import Wire, key_of, signature

MIB = 2**20
TRADES_A_BLOCK = 5_000


async def test_no_route_tells_of_a_market_whose_block_is_not_yet_stored(tmp_path, monkeypatch):
    given = genesis_from(genesis() | {"operator": "mint"}, "the test's genesis")
    config = NodeConfig(location=tmp_path, genesis=given, port=0, binance_port=0, block_ms=5)
    async with launch(config) as node, node.running(), Wire(node.url, "mint") as wire:
        store, is_storing, may_store = node.role.chain.store, asyncio.Event(), asyncio.Event()
        commit, dialect = store.commit, node.ports.address("http", node.ports.binance)

        await node.role.chain.wait_durable()
        listed = node.role.chain.state.listed

        async def commit_late(block):
            if "A/CORE" in listed:
                is_storing.set()
                await may_store.wait()
            await commit(block)

        async def lists_it(url):
            async with aiohttp.request("GET", url, headers={"X-MBX-APIKEY": key}) as response:
                assert response.status == 200
                return '"ACORE"' in (await response.text()).replace("/", "")

        monkeypatch.setattr(store, "commit", commit_late)
        key, query = key_of("alice"), urlencode({"timestamp": now_ms(), "recvWindow": 60_000})
        urls = [
            f"{dialect}/sapi/v1/asset/tradeFee?{query}&signature={signature(key, query)}",
            *(f"{dialect}/api/v3/{path}" for path in ("exchangeInfo", "ticker/price")),
        ]
        listing = {"op": "create_market", "account": "mint", "base": "A", "quote": "CORE"}
        reply = await wire.send("submit", ops=[listing])
        await is_storing.wait()
        asking = [asyncio.create_task(lists_it(url)) for url in urls]

        answered, _ = await asyncio.wait(asking, timeout=0.2)
        may_store.set()

        assert not any(task.result() for task in answered)
        await asyncio.gather(reply, *asking)
        assert all([await lists_it(url) for url in urls])


async def test_readers_that_stall_under_large_bursts_are_dropped_and_quick_ones_are_not(tmp_path):
    flags = "--manual-blocks", "--unsent-bytes-max", MIB // 2, "--submit-ops-max", 10**4
    with Venue(tmp_path, *flags) as node:
        subscribe = {
            "id": 1,
            "method": "subscribe",
            "params": {"channel": "trades", "market": GOLD},
        }
        feeds = f"{node.sockets}/ws/goldcore@trade/goldcore@aggTrade"

        async def reader(url, receive_bytes):
            tcp = socket.socket()
            tcp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
            tcp.connect(("127.0.0.1", urlsplit(url).port))
            opening = connect(url, sock=tcp, proxy=None, max_size=None, close_timeout=0)
            websocket = await stack.enter_async_context(opening)
            if url == node.url:
                await websocket.send(json.dumps(subscribe))
                await websocket.recv()
            return websocket

        async with AsyncExitStack() as stack, Wire(node.url, "alice", "bob") as wire:
            for url in [node.url, feeds] * 10:
                (await reader(url, 4096)).transport.pause_reading()
            native, dialect = [await reader(url, MIB) for url in (node.url, feeds)]
            await wire.block(place("bob", "sell", 10**6, 1))
            blocks = 0
            while metric(node, "fairfill_dropped_readers_total") < 20:
                # The kernel takes up to 4 MiB of each socket before the node holds any.
                assert (blocks := blocks + 1) <= 7
                await wire.block(*[place("alice", "buy", 1, 1)] * TRADES_A_BLOCK)
                assert len(await native.recv()) > MIB
                assert sum([len(await dialect.recv()) for _ in range(2 * TRADES_A_BLOCK)]) > MIB

            assert metric(node, "fairfill_dropped_readers_total") == 20


def test_a_short_message_that_waits_for_its_reader_takes_little_memory():
    native, dialect = Mock(topic=Topic("blocks"), params={}), Form(None, "", b"", False)
    tracemalloc.start()
    try:
        waiting = [Stream.encode(native, {}, height, 0, 0) for height in range(100)]
        waiting += dialect.encode({"events": [{"t": number} for number in range(100)]})
        assert tracemalloc.get_traced_memory()[0] < 300 * len(waiting)
    finally:
        tracemalloc.stop()
