"""python-binance."""

import asyncio
import random
from urllib.parse import urlsplit

import pytest
from binance import AsyncClient, BinanceSocketManager, Client, DepthCacheManager
from binance.base_client import BaseClient

from tests.real_clients.market import HTTP, KEY, MARKET, SOCKETS, SYMBOL, order
from tests.support.node import PATIENCE_SECONDS, eventually


@pytest.fixture(autouse=True)
def every_url_points_at_the_node(monkeypatch):
    for holder in (BaseClient, BinanceSocketManager):
        for name, url in list(vars(holder).items()):
            if name.endswith("_URL"):
                address = SOCKETS if url.startswith("ws") else HTTP
                monkeypatch.setattr(holder, name, address + urlsplit(url).path)


@pytest.fixture
async def client(quoted):
    client = await AsyncClient.create(KEY, KEY)
    yield client
    await client.close_connection()


def test_it_trades_by_rest(quoted):
    client = Client(KEY, KEY)

    bought = client.order_market_buy(symbol=SYMBOL, quantity=5)
    legs = {"aboveType": "LIMIT_MAKER", "abovePrice": "120"}
    legs |= {"belowType": "STOP_LOSS", "belowStopPrice": "90"}
    pair = client.create_oco_order(symbol=SYMBOL, side="SELL", quantity=4, **legs)

    assert (bought["status"], client.get_asset_balance("GOLD")["locked"]) == ("FILLED", "4.0000")
    client.cancel_order(symbol=SYMBOL, orderId=pair["orders"][0]["orderId"])
    assert client.get_open_orders(symbol=SYMBOL) == []
    assert len(client.get_historical_klines(SYMBOL, "1m", "1 hour ago UTC")) >= 30


async def test_it_trades_by_websocket_and_follows_its_streams(client):
    sockets = BinanceSocketManager(client)
    async with (
        asyncio.timeout(PATIENCE_SECONDS),
        sockets.user_socket() as user,
        sockets.miniticker_socket() as tickers,
    ):
        bought = await client.ws_order_limit_buy(symbol=SYMBOL, quantity=2, price="101")
        reports = []
        while len(reports) < 2:
            if (event := await user.recv())["e"] == "executionReport":
                reports.append((event["i"], event["X"]))
        while (await tickers.recv())[0]["c"] != "101.00":
            pass

    assert reports == [(bought["orderId"], "NEW"), (bought["orderId"], "FILLED")]


async def test_its_depth_cache_equals_the_book(client, wire):
    rng, caches = random.Random(1), []

    async def follow():
        async with DepthCacheManager(client, SYMBOL) as manager:
            while True:
                caches.append(await manager.recv())

    async def is_the_same():
        book, cache = await wire.call("get_book", market=MARKET, depth=1000), caches[-1]
        native = [[list(map(float, level)) for level in book[side]] for side in ("bids", "asks")]
        return [cache.get_bids(), cache.get_asks()] == native and len(native[0]) > 5

    following = asyncio.create_task(follow())
    for block in range(120):
        sides = rng.choices((("buy", 99), ("sell", 101)), k=10)
        ops = [
            order(side, rng.randint(1, 9), mid + rng.randint(-12, 12) / 4) for side, mid in sides
        ]
        sweep = [{"op": "cancel_all", "account": "bob"}] * (block % 25 == 0)
        await wire.call("submit", ops=sweep + ops)
    await eventually(lambda: caches and is_the_same(), "the cache to equal the book")
    following.cancel()
    assert len(caches) > 20
