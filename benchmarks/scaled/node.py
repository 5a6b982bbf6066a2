"""A real node that holds `size` times the usual amount of everything, and its meters."""

import asyncio
import json
import resource
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any, Final
from urllib.parse import urlencode

import aiohttp
from websockets.asyncio.client import ClientConnection, connect

from fairfill.binance.routes import Route
from fairfill.binance.signing import socket_payload
from tests.support.node import (
    NodeProcess,
    Wire,
    key_of,
    signature,
    small_genesis,
    with_keys,
)
from tests.support.orders import borrow, buy, feed, sell

Op = dict[str, Any]

# The usual size. Ten times the assets leaves room for the probes to list a few.
ASSETS: Final = 98
MARKETS: Final = 50
ACCOUNTS: Final = 300
ORDERS: Final = 5_000
BLOCKS: Final = 300
BLOCK_FILLS: Final = 2_000
QUIET_SUBSCRIPTIONS: Final = 600
# Smartcoins with one position each, for `global_settle` to use up.
SPARE_COINS: Final = 16
FLAGS: Final = (
    *("--manual-blocks", "--binance-port", 0, "--snapshot-ops", 10**9),
    *("--connection-ops-max", 10**6, "--queued-ops-max", 10**6),
)


def genesis_of(assets: int, markets: int, accounts: int) -> dict[str, Any]:
    genesis = small_genesis(operator="mint")
    coin = genesis["assets"][-1]
    genesis["assets"] += [coin | {"symbol": f"COIN{n}"} for n in range(SPARE_COINS)]
    plain = [f"A{n}" for n in range(assets - len(genesis["assets"]))]
    genesis["assets"] += [{"symbol": symbol, "precision": 0} for symbol in plain]
    genesis["markets"] += [{"base": symbol, "quote": "CORE"} for symbol in plain[:markets]]
    funds = {"CORE": "1000000"}
    genesis["accounts"] += [{"name": f"user{n}", "balances": funds} for n in range(accounts)]
    return dict(with_keys(genesis))


class Node:
    def __init__(self, process: NodeProcess, wire: Wire, stack: AsyncExitStack) -> None:
        self.process, self.wire, self.stack = process, wire, stack
        self.dialect, self.large_block = "", 0
        self.seconds, self.reply_bytes = 0.0, 0

    @classmethod
    @asynccontextmanager
    async def serving(cls, directory: Path, genesis: dict[str, Any]) -> AsyncIterator["Node"]:
        async with AsyncExitStack() as stack:
            process = stack.enter_context(NodeProcess(directory, *FLAGS, genesis=genesis))
            wire = Wire(process.url, "alice", "bob", "carol", "mint", "oracle", ping_interval=None)
            node = cls(process, await stack.enter_async_context(wire), stack)
            node.dialect = f"127.0.0.1:{(await wire.call('info'))['binance_port']}"
            node.api = await stack.enter_async_context(node.socket("/ws-api/v3"))
            node.http = await stack.enter_async_context(aiohttp.ClientSession())
            yield node

    api: ClientConnection
    http: aiohttp.ClientSession

    def socket(self, path: str) -> connect:
        return connect(f"ws://{self.dialect}{path}", proxy=None, max_size=None, ping_interval=None)

    @contextmanager
    def measured(self) -> Iterator[None]:
        """The node's CPU time, in which neither the disk's wait nor this client's work counts."""
        # Linux's clock for another process, as clock_getcpuclockid(3) makes it.
        clock = (~self.process.process.pid << 3) | 2
        started, self.reply_bytes = time.clock_gettime(clock), 0
        yield
        self.seconds = time.clock_gettime(clock) - started

    def resident_bytes(self) -> int:
        pages = Path(f"/proc/{self.process.process.pid}/statm").read_text().split()[1]
        return int(pages) * resource.getpagesize()

    async def call(self, method: str, /, **params: Any) -> Any:
        result = await self.wire.call(method, **params)
        self.reply_bytes += len(json.dumps(result))
        return result

    async def block(self, ops: Sequence[Op], ok: bool = True) -> int:
        """Returns its height. Every operation must succeed, or without `ok` be refused."""
        starts = range(0, len(ops), 1_000)
        replies = [await self.wire.send("submit", ops=ops[n : n + 1_000]) for n in starts]
        head = await self.wire.call("advance")
        for reply in await asyncio.gather(*replies):
            if wrong := [result for result in reply["results"] if result["ok"] != ok]:
                raise RuntimeError(f"{ops[0]} and the rest gave {wrong[0]}")
        return int(head["height"])

    async def ask(self, method: str, account: str | None = None, **params: Any) -> Any:
        """On the dialect's websocket API. Blocks are sealed for as long as it waits for one."""
        values = {name: str(value) for name, value in params.items()}
        if account is not None:
            values |= {"apiKey": key_of(account), "timestamp": str(int(time.time() * 1000))}
            values["signature"] = signature(key_of(account), socket_payload(values).decode())
        await self.api.send(json.dumps({"id": 1, "method": method, "params": values}))
        is_queued = any(word in method for word in (".place", ".cancel", ".amend"))
        reading = asyncio.ensure_future(self._next_reply())
        while is_queued and not (await asyncio.wait([reading], timeout=0.02))[0]:
            await self.wire.call("advance")
        reply = await reading
        if reply["status"] != 200:
            raise RuntimeError(f"{method} {params} gave {reply}")
        return reply["result"]

    async def _next_reply(self) -> Any:
        """The user stream's events are passed over, but their size counts."""
        while True:
            self.reply_bytes += len(text := await self.api.recv())
            if "status" in (message := json.loads(text)):
                return message

    async def get(self, route: Route, account: str, **params: Any) -> None:
        """On the dialect's REST API."""
        query = urlencode(params)
        if route.is_signed:
            query += f"&timestamp={int(time.time() * 1000)}"
            query += f"&signature={signature(key_of(account), query)}"
        url, headers = (
            f"http://{self.dialect}{route.path}?{query}",
            {"X-MBX-APIKEY": key_of(account)},
        )
        async with self.http.get(url, headers=headers, raise_for_status=True) as response:
            self.reply_bytes += len(await response.read())

    async def fill(self, size: int) -> None:
        """Alice gets the long history and the open orders. Her markets from A0 on stay empty."""
        await self.block([feed(1), sell(5, 1, client_id="oldest"), buy(5, 1)])
        users = [f"user{n}" for n in range(ACCOUNTS * size)]
        await asyncio.gather(*(self.call("login", account=n, key=key_of(n)) for n in users))
        await self.block([borrow(user, 100, 1_000 + n) for n, user in enumerate(users)])
        await self.block([borrow("bob", 100_000, 10**7)])
        coins = [{"asset": f"COIN{n}"} for n in range(SPARE_COINS)]
        await self.block([op | coin for coin in coins for op in (feed(1), borrow("bob", 9, 99))])
        await self.block([settle_globally(SPARE_COINS - 1)])
        fills = BLOCK_FILLS * size
        self.large_block = await self.block([*[sell(5, 1)] * fills, buy(5, fills)])
        for number in range(BLOCKS * size):
            await self.block(
                [*(sell(5, 1, client_id=f"{number}-{n}") for n in range(5)), buy(5, 5)]
            )
        for account, market in ("alice", "GOLD/CORE"), ("carol", "SILVER/CORE"):
            prices = range(100, 100 + ORDERS * size)
            deep = [sell(price, 1, account, market=market) for price in prices]
            await self.block([sell(10, 10**6, account, market=market), *deep])
        await self._subscribe_quietly(size)

    async def _subscribe_quietly(self, size: int) -> None:
        for group in range(size):
            topics: list[dict[str, Any]] = []
            markets = [f"A{group * MARKETS + n}" for n in range(10, MARKETS)]
            for market in markets:
                for channel in ("orders", "trades", "candles", "ticker"):
                    topics.append({"channel": channel, "market": f"{market}/CORE"})
            topics += [
                {"channel": "account", "account": f"user{group * ACCOUNTS + n}"}
                for n in range(ACCOUNTS)
            ]
            topics += [
                {"channel": "book", "market": f"{markets[0]}/CORE", "depth": depth + 1}
                for depth in range(QUIET_SUBSCRIPTIONS - len(topics))
            ]
            wire = await self.stack.enter_async_context(Wire(self.process.url, ping_interval=None))
            await asyncio.gather(*(wire.call("subscribe", **topic) for topic in topics))
            kinds = ("trade", "depth", "depth5", "bookTicker")
            names = [f"{market.lower()}core@{kind}" for market in markets for kind in kinds]
            socket = await self.stack.enter_async_context(self.socket("/ws"))
            await socket.send(json.dumps({"id": 1, "method": "SUBSCRIBE", "params": names}))
            if "error" in (reply := json.loads(await socket.recv())):
                raise RuntimeError(f"SUBSCRIBE gave {reply}")


def settle_globally(coin: int) -> Op:
    return {"op": "global_settle", "account": "mint", "asset": f"COIN{coin}", "price": "1"}
