"""A request's cost is bounded or charged, and a quiet or closed connection costs nothing."""

import asyncio
import gc
import json
import time
from contextlib import AsyncExitStack

import aiohttp
import pytest
from websockets.asyncio.client import connect

from fairfill.binance import feeds
from fairfill.runtime.launch import launch
from fairfill.server import http, outbound
from fairfill.streams.channels import CHANNELS
from tests.binance.venue import signed_request
from tests.runtime.test_embedding import config
from tests.support.node import Refused, Wire, eventually
from tests.support.orders import buy, cancel, sell


async def rest(wire, count, price=lambda n: 100, **more):
    for start in range(0, count, 1_000):
        numbers = range(start, min(count, start + 1_000))
        await wire.call("submit", ops=[sell(price(n), 1, **more) for n in numbers])


async def turns(count, seconds):
    """Unlike one long sleep, it gives the node its turns even on a busy machine."""
    for _ in range(count):
        await asyncio.sleep(seconds)


async def test_a_block_wakes_only_the_streams_that_it_changes(tmp_path, monkeypatch):
    woken = []

    def spy(kind, method, name_of):
        real = getattr(kind, method)
        monkeypatch.setattr(kind, method, lambda it, p: woken.append(name_of(it)) or real(it, p))

    for channel in CHANNELS.values():
        spy(channel.stream, "update", lambda stream: (stream.topic.channel, stream.topic.depth))
    spy(feeds.Feed, "update", lambda feed: type(feed).__name__)
    streams = ["depth", "depth5", "trade", "kline_1m", "ticker"]
    names = "/".join(f"{symbol}@{s}" for symbol in ("goldcore", "silvercore") for s in streams)
    async with (
        launch(config(tmp_path, binance_port=0, manual_blocks=True)) as node,
        node.running(),
        Wire(node.url, "alice") as wire,
    ):
        await wire.block(
            *[sell(100 + n, 1) for n in range(60)],
            time=node.role.chain.head.time // 60_000 * 60_000 + 60_000,
        )
        for market in "GOLD/CORE", "SILVER/CORE":
            for channel in "book", "orders", "trades", "candles", "ticker":
                await wire.call("subscribe", channel=channel, market=market)
            for depth in range(1, 52):
                await wire.call("subscribe", channel="book", market=market, depth=depth)
        await wire.call("subscribe", channel="margin", asset="USD")
        await wire.call("subscribe", channel="account", account="bob")
        async with connect(
            f"{node.ports.address('ws', node.ports.binance)}/ws/{names}/!ticker@arr"
        ) as dialect:
            await dialect.recv()
            await wire.block()
            assert woken == ["AllTickersFeed"]
            woken.clear()
            await wire.block(sell(149, 1))
    assert woken == [
        ("book", None),
        ("orders", None),
        ("book", 50),
        ("book", 51),
        "DepthFeed",
        "AllTickersFeed",
    ]


async def test_a_reader_at_full_speed_is_not_dropped_for_what_the_node_sends_at_once(start_node):
    node = start_node("--block-ms", 5, "--unsent-bytes-max", 200_000)
    markets = ("GOLD/CORE", "SILVER/CORE")
    async with Wire(node.url, "alice") as bot:
        for market in markets:
            await rest(bot, 20_000, market=market)
        asked = [await bot.send("subscribe", channel="orders", market=m) for m in markets * 4]
        assert [len((await reply)["asks"]) for reply in asked] == [20_000] * 8
        await bot.call("subscribe", channel="account", account="alice")
        done = await bot.call("submit", ops=[{"op": "cancel_all", "account": "alice"}])
        assert done["results"] == [{"ok": True, "cancelled": 40_000}]
        assert [len(message["events"]) for message in bot.stream("orders")] == [20_000] * 2


@pytest.mark.parametrize("backlog", ["burst", "replies"])
async def test_one_that_does_not_read_it_is_dropped_after_all(tmp_path, monkeypatch, backlog):
    monkeypatch.setattr(outbound, "RECOUNT_SECONDS", 0.02)
    limits = {"unsent_bytes_max": 1_000_000}
    async with (
        launch(config(tmp_path, limit_overrides=limits)) as node,
        node.running(),
        Wire(node.url, "alice") as bot,
        Wire(node.url) as stalled,
    ):
        await rest(bot, 40_000 if backlog == "burst" else 1_000)
        if backlog == "burst":
            await stalled.call("subscribe", channel="orders", market="GOLD/CORE")
            await stalled.call("subscribe", channel="account", account="alice")
        stalled.socket.transport.pause_reading()
        for _ in range(200 if backlog == "replies" else 0):
            await stalled.socket.send(
                '{"id":0,"method":"get_account","params":{"account":"alice"}}'
            )
        if backlog == "burst":
            await bot.call("submit", ops=[{"op": "cancel_all", "account": "alice"}])

        async def is_dropped():
            metrics = f"{node.ports.address('http', node.ports.native)}/metrics"
            async with aiohttp.request("GET", metrics) as response:
                return "dropped_readers_total 1.0" in await response.text()

        await eventually(is_dropped)
        stalled.socket.transport.resume_reading()
        await stalled.reader
        assert stalled.socket.close_code == 1013


async def test_an_address_may_keep_only_so_many_orders_over_all_its_accounts(start_node):
    node = start_node("--block-ms", 5, "--address-orders-max", 100)
    async with Wire(node.url, "alice") as first:
        await rest(first, 59)
        await first.call("submit", ops=[sell(100, 1, client_id="mine")])
    async with Wire(node.url, "alice", "bob") as wire:
        queued = [await wire.send("submit", ops=[sell(100, 1, "bob")] * 20) for _ in range(3)]
        *_, refused = await asyncio.gather(*queued, return_exceptions=True)
        assert refused.error["data"] == {"reason": "too_many_orders", "limit": "address_orders_max"}
        await wire.call("submit", ops=[buy(1, 1, tif="ioc"), cancel("mine")])
        await wire.call("submit", ops=[sell(100, 1, "bob")])
        with pytest.raises(Refused, match="cancel some first"):
            await wire.call("submit", ops=[sell(100, 1, "bob")])
    async with Wire(node.url, "carol", local_addr=("127.0.0.2", 0)) as elsewhere:
        await elsewhere.call("submit", ops=[sell(100, 1, "carol")] * 100)


async def test_stops_and_pairs_count_against_an_address_too(start_node):
    node = start_node("--block-ms", 5, "--address-orders-max", 3)
    pair = {"op": "place_oco", "account": "alice", "market": "GOLD/CORE", "side": "sell"}
    pair |= {"amount": "1", "legs": [{"price": "200"}, {"price": "market", "stop_loss": "50"}]}
    stops = [
        sell("market", 1, stop_loss="50"),
        sell(300, 1, tif="fok", take_profit="300"),
        sell(40, 1, tif="ioc", trail="0.1"),
    ]
    async with Wire(node.url, "alice") as wire:
        await wire.call("submit", ops=[pair])
        with pytest.raises(Refused, match="cancel some first"):
            await wire.call("submit", ops=[pair])
        await wire.call("submit", ops=stops[:1])
        for stop in stops:
            with pytest.raises(Refused, match="cancel some first"):
                await wire.call("submit", ops=[stop])
        await wire.call("submit", ops=[sell("MARKET", 1)])


async def test_a_sweep_is_charged_for_its_events_and_fills_its_block(tmp_path, monkeypatch):
    charged = []
    monkeypatch.setattr("fairfill.server.allowances.Work.charge", lambda _, ms: charged.append(ms))
    async with (
        launch(config(tmp_path, limit_overrides={"block_ops_max": 1_000})) as node,
        node.running(),
        Wire(node.url, "alice", "bob") as wire,
    ):
        await rest(wire, 4_000)
        sweeps = [await wire.send("submit", ops=[buy(100, 2_000)]) for _ in range(2)]
        first, second = [(await sweep)["height"] for sweep in sweeps]
    assert first < second
    assert [round(ms) for ms in charged if ms] == [20, 20]


def parts_of_sockets():
    kinds = {"Seat", "Outbound", "Session", "HttpSocket", "RequestHandler", "ServerProtocol"}
    return [each for each in gc.get_objects() if type(each).__name__ in kinds]


@pytest.mark.parametrize("ending", ["close", "abort"])
async def test_sockets_that_were_frozen_leave_nothing_behind(tmp_path, ending):
    async with launch(config(tmp_path, binance_port=0)) as node, node.running():
        dialect = node.ports.address("ws", node.ports.binance)
        resume = {"channel": "trades", "market": "GOLD/CORE", "since": 0}
        gc.unfreeze()
        gc.collect()
        # A simulated crash in an earlier test closes no connection.
        earlier = parts_of_sockets()
        async with AsyncExitStack() as stack:
            for url, request in [
                (node.url, json.dumps({"id": 1, "method": "subscribe", "params": resume})),
                (f"{dialect}/ws/goldcore@depth5", '{"method": "LIST_SUBSCRIPTIONS"}'),
                (
                    f"{dialect}/ws-api/v3",
                    signed_request(1, "userDataStream.subscribe.signature", "alice"),
                ),
            ]:
                socket = await stack.enter_async_context(connect(url, proxy=None))
                await socket.send(request)
                await socket.recv()
                if ending == "abort":
                    stack.callback(socket.transport.abort)
            gc.freeze()
        await eventually(lambda: not node._admission.connections)
        await turns(25, 0.02)
        gc.collect()
        gc.unfreeze()
        left = [each for each in parts_of_sockets() if each not in earlier]
    assert not left


async def test_a_freeze_of_the_node_is_not_taken_for_its_clients_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(http, "SWEEP_SECONDS", 2**-7)
    async with launch(config(tmp_path)) as node, node.running(), Wire(node.url) as wire:
        time.sleep(0.4)
        await turns(60, 2**-7)
        assert await wire.call("info")
        wire.socket.transport.pause_reading()
        await turns(60, 2**-7)
        wire.socket.transport.resume_reading()
        await wire.reader
        assert wire.socket.close_reason == "no answer to pings"


async def test_what_proxies_and_careless_clients_send_gets_the_standard_answer(manual):
    async with aiohttp.request("OPTIONS", f"{manual.http}/health") as response:
        assert response.status == 200
    async with connect(manual.url, proxy=None) as socket:
        for rest_of_it in '"params": [1]', '"extra": 1', '"jsonrpc": "1.0"', '"params": {"x": 1}':
            await socket.send(f'{{"method": "info", {rest_of_it}}}')
        await socket.send('{"method": 7}')
        assert json.loads(await socket.recv())["error"]["message"].endswith("`method`, a string")
        await socket.send(b'{"id": "\xff", "method": "info"}', text=True)
        await socket.wait_closed()
        assert socket.close_code == 1007
