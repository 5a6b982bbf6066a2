"""A node with the dialect on, and ccxt and bare clients that can reach only that node."""

import asyncio
import json
import re
import time
from contextlib import asynccontextmanager
from urllib.parse import urlencode, urlsplit

import aiohttp

from fairfill_client.binance import ccxt_exchange
from tests.support.node import NodeProcess, key_of, signature, small_genesis, with_keys

GOLD = "GOLD/CORE"


def genesis():
    """COIN/CASH has decimals and fees. AB/C and A/BC are the same without their slash."""
    plain = small_genesis()
    fees = {"issuer": "mint", "maker_fee": "0.001", "taker_fee": "0.002"}
    assets = [
        {"symbol": "COIN", "precision": 4, **fees},
        {"symbol": "CASH", "precision": 2, **fees},
        *({"symbol": symbol, "precision": 0} for symbol in ("A", "AB", "BC", "C", "XBT")),
    ]
    markets = [
        {"base": "COIN", "quote": "CASH", "price_decimals": 2},
        {"base": "AB", "quote": "C"},
        {"base": "A", "quote": "BC"},
        {"base": "XBT", "quote": "CASH"},
    ]
    funds = dict.fromkeys(("CORE", "GOLD", "SILVER", "COIN", "CASH", "A", "AB"), "1000000000")
    accounts = [{"name": name, "balances": funds} for name in ("alice", "bob", "carol")]
    return with_keys(
        plain
        | {
            "assets": plain["assets"] + assets,
            "markets": plain["markets"] + markets,
            "accounts": [*accounts, {"name": "mint"}, {"name": "oracle"}],
        }
    )


def all_urls(urls):
    if isinstance(urls, str):
        return [urls]
    nested = urls.values() if isinstance(urls, dict) else urls if isinstance(urls, list) else ()
    return [url for inner in nested for url in all_urls(inner)]


def assert_points_only_at(exchange, address):
    assert urlsplit(address).hostname == "127.0.0.1"
    assert {urlsplit(url).netloc for url in all_urls(exchange.urls)} == {urlsplit(address).netloc}


def now_ms():
    return time.time_ns() // 1_000_000


def signed_request(number, method, account, **params):
    params = {"apiKey": key_of(account), "timestamp": now_ms(), "recvWindow": 60_000} | params
    text = "&".join(f"{name}={params[name]}" for name in sorted(params))
    params["signature"] = signature(key_of(account), text)
    return json.dumps({"id": number, "method": method, "params": params})


async def messages_before_reply(socket, method):
    await socket.send(json.dumps({"id": "last", "method": method}))
    messages = []
    while (message := json.loads(await socket.recv())).get("id") != "last":
        assert "error" not in message
        messages.append(message)
    return messages


async def until_heard(watching, act):
    """ccxt does not say when it has subscribed, so this acts until the watcher hears of it."""
    task = asyncio.ensure_future(watching)
    async with asyncio.timeout(60):
        while not task.done():
            await act()
            await asyncio.wait([task], timeout=0.05)
    return task.result()


def limit(side, quantity, price, symbol="GOLDCORE", **more):
    order = {"symbol": symbol, "side": side, "type": "LIMIT", "timeInForce": "GTC"}
    return order | {"quantity": quantity, "price": price} | more


def place(account, side, amount, price, market=GOLD, **more):
    order = {"op": "place", "account": account, "market": market, "side": side}
    return order | {"amount": str(amount), "price": str(price)} | more


class Venue(NodeProcess):
    def __init__(self, directory, *flags, **options):
        options.setdefault("genesis", genesis())
        super().__init__(directory, "--binance-port", 0, "--block-ms", 10, *flags, **options)

    @property
    def binance(self):
        return re.search(r"the Binance dialect is at (\S+)", self.output())[1]

    @property
    def sockets(self):
        return self.binance.replace("http", "ws", 1)

    def ccxt(self, account=None, **config):
        config = {"timeout": 60_000, "options": {"recvWindow": 60_000}} | config
        exchange = ccxt_exchange(self.binance, account and key_of(account), **config)
        assert_points_only_at(exchange, self.binance)
        return exchange

    @asynccontextmanager
    async def pro(self, account=None, **config):
        exchange = self.ccxt(account, pro=True, **config)
        try:
            await exchange.load_markets()
            yield exchange
        finally:
            await exchange.close()

    async def rest(self, route, account=None, headers=None, **params):
        """`route` is such as "GET depth". Returns the status and the decoded body."""
        verb, _, path = route.partition(" ")
        headers = dict(headers or {})
        if account is not None:
            params = {"timestamp": now_ms(), "recvWindow": 60_000} | params
            params["signature"] = signature(key_of(account), urlencode(params))
            headers["X-MBX-APIKEY"] = key_of(account)
        url, text = f"{self.binance}/api/v3/{path}", urlencode(params)
        url, body = (url, text) if verb == "POST" else (f"{url}?{text}", None)
        async with aiohttp.request(verb, url, data=body, headers=headers) as response:
            return response.status, await response.json()

    async def ok(self, route, account=None, **params):
        status, body = await self.rest(route, account, **params)
        assert status == 200, body
        return body

    async def code(self, route, account=None, **params):
        status, body = await self.rest(route, account, **params)
        assert status >= 400 and body["msg"], body
        return body["code"]
