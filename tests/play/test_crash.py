"""A crash is recorded from a live demo, and played again."""

import asyncio
import json
import re
import time
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from fairfill_client import Client
from fairfill_client.binance import ccxt_exchange
from tests.support.node import NodeProcess, Wire, eventually, fairfill, key_of, signature
from tests.support.orders import place

MARKET = "CORE/USD"
CHANNELS = [
    *({"channel": name, "market": MARKET} for name in ("book", "orders", "trades", "ticker")),
    {"channel": "candles", "market": MARKET, "interval": "1s"},
    *({"channel": name, "asset": "USD"} for name in ("margin", "positions")),
    {"channel": "account", "account": "ann"},
    {"channel": "blocks"},
]
KINDS = "depth depth5 trade aggTrade kline_1s avgPrice ticker bookTicker forceOrder"
FEEDS = [*(f"coreusd@{kind}" for kind in KINDS.split()), "!miniTicker@arr"]


def dialect_of(node):
    return re.search(r"the Binance dialect is at (\S+)", node.output())[1]


@asynccontextmanager
async def listening(node):
    """Gives every stream's messages by its name. They are whole once the node has stopped."""
    heard, sockets = defaultdict(list), dialect_of(node).replace("http", "ws")

    async def gather(socket):
        with suppress(ConnectionClosed):
            while message := json.loads(await socket.recv()):
                name = message.get("method") or message.get("stream") or "user"
                if "id" not in message:
                    heard[name].append(
                        message.get("params") or message.get("data") or message["event"]
                    )

    urls = node.url, f"{sockets}/stream?streams={'/'.join(FEEDS)}", f"{sockets}/ws-api/v3"
    async with AsyncExitStack() as stack:
        native, _, user = everyone = [
            await stack.enter_async_context(connect(url, proxy=None, max_size=None)) for url in urls
        ]
        signed = {"apiKey": key_of("ann"), "timestamp": int(time.time() * 1000)}
        text = "&".join(f"{name}={value}" for name, value in signed.items())
        signed["signature"] = signature(key_of("ann"), text)
        method = "userDataStream.subscribe.signature"
        await user.send(json.dumps({"id": 1, "method": method, "params": signed}))
        assert json.loads(await user.recv())["status"] == 200
        for params in CHANNELS:
            await native.send(json.dumps({"id": 1, "method": "subscribe", "params": params}))
        readers = asyncio.gather(*map(gather, everyone))
        yield heard
        assert await asyncio.to_thread(node.stop) == 0
        await readers


async def record(directory):
    flags = "--no-browser", "--seed", 1, "--history", "1m", "--block-ms", 20
    with NodeProcess(directory, *flags, command="demo") as node:
        async with Client(node.url) as client:
            await client.register("ann", key_of("ann"))
        async with listening(node) as heard:
            await eventually(lambda: heard["blocks"])
            first = heard["blocks"][-1]["height"]
            async with Client(node.url) as client:
                ann = await client.login("ann", key_of("ann"), cancel_on_disconnect=True)
                await client.submit([ann.ops.place(MARKET, "sell", price=9, amount=100)])
                await client.call("shake", kind="crash")
            async with ccxt_exchange(dialect_of(node), key_of("ann"), pro=True) as exchange:
                for _ in range(3):
                    await exchange.create_market_sell_order(MARKET, 100)
            await eventually(lambda: len(heard["coreusd@forceOrder"]) > 2 < len(heard["margin"]))
    return node.data, first, heard


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return asyncio.run(record(tmp_path_factory.mktemp("demo")))


def is_later(message, block):
    event = message[0] if isinstance(message, list) else message
    height = event.get("height") or event.get("lastUpdateId") or event.get("u")
    return event["E"] > block["time"] if "E" in event else height > block["height"]


async def test_every_stream_of_both_ports_says_the_same(recorded, tmp_path):
    source, first, original = recorded
    flags = "--play", source, "--from-height", first, "--speed", "max", "--binance-port", 0
    with NodeProcess(tmp_path, *flags) as node:
        async with listening(node) as played:
            await eventually(lambda: node.output().count(" behind, at height ") == 3)

    assert played.keys() == {*FEEDS, "user", *(params["channel"] for params in CHANNELS)}
    last = original["blocks"][-1]
    for name, messages in played.items():
        # A stream's first message tells when it was opened, and a feed may open with the present.
        said = [message for message in messages if not is_later(message, last)][1:]
        assert said and said == original[name][-len(said) :], name
    assert played["blocks"][0]["height"] == first + 1
    assert "its hash is the recorded one" in node.output()
    assert (node.data / "keys.json").read_text() == (source / "keys.json").read_text()


async def test_a_visitor_trades_in_it_and_the_chain_verifies(recorded, tmp_path):
    source, first, original = recorded
    with NodeProcess(tmp_path, "--play", source, "--from-height", first, "--speed", 4) as node:
        async with Wire(node.url) as wire:
            await wire.call("register", account="guest")
            await wire.call("subscribe", channel="account", account="guest")
            while "played the last block" not in node.output():
                ops = [place("guest", "sell", price, MARKET, amount=100) for price in ("market", 9)]
                await wire.call("submit", ops=ops)
            orders = (await wire.call("get_account", account="ann"))["orders"]
            now = (await wire.call("info"))["time"]
        assert node.stop() == 0

    assert "fill" in {event["type"] for each in wire.stream("account") for event in each["events"]}
    # Her order had another id this time, and her connection's end cancelled it by id.
    assert orders == []
    assert 0 <= now - original["blocks"][-1]["time"] < 5_000
    assert "its hash is the recorded one" not in node.output()
    assert fairfill("verify", "--data", node.data).stdout.startswith("ok")
