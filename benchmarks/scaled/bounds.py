"""Costs that have a bound of their own, each on a fresh node so that freed memory hides nothing."""

import asyncio
from collections.abc import AsyncIterator
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.scaled.node import Node, genesis_of
from tests.support.node import Wire, key_of
from tests.support.orders import borrow, buy, feed, place, sell


class Bound(NamedTuple):
    name: str
    value: float
    most: float
    unit: str


async def bounds(scratch: Path) -> AsyncIterator[Bound]:
    for measure in (_foks, _misspelt, _sockets, _subscriptions, _prices):
        async with Node.serving(scratch / measure.__name__, genesis_of(100, 50, 3_000)) as node:
            yield await measure(node)
    async with Node.serving(scratch / "fired", genesis_of(600, 499, 0)) as node:
        yield await _stop_behind_foks(node)
        yield await _halts(node)
    async for bound in _standings(scratch / "standings"):
        yield bound
    few, many = [await _positions_seconds(scratch, count) for count in (100, 100_000)]
    yield Bound("a block on `positions`, among 100,000 against 100", many / few, 2, "times")
    few, many = [await _account_bytes(scratch, assets) for assets in (20, 1_000)]
    yield Bound("an account with one asset, among 1,000 against 20", many / few, 1.5, "times")


async def _foks(node: Node) -> Bound:
    await node.block([sell(10 + n, 1) for n in range(999)])
    with node.measured():
        await node.block([buy(2_000, 1_000, tif="fok")] * 1_000, ok=False)
    return Bound("1,000 foks that cannot fill, on 999 orders", node.seconds, 1, "s")


async def _stop_behind_foks(node: Node) -> Bound:
    await node.block([*[sell(2, 1)] * 999, sell(2, 1, "bob")])
    await node.block([buy(2, 1_000, tif="fok", stp="cancel_taker", stop_loss="1")] * 6_000)
    silver = {"market": "SILVER/CORE"}
    await node.block([sell(1, 1, **silver), buy(1, 1, "carol", tif="fok", stop_loss="1", **silver)])
    first = await node.block([sell(1, 1), buy(1, 1), sell(1, 1, **silver), buy(1, 1, **silver)])
    height = first
    while (await node.call("get_account", account="carol"))["orders"]:
        height = await node.block([])
    await node.block([{"op": "cancel_all", "account": "bob"}])
    return Bound("the wait of a stop behind 6,000 fired foks", height - first, 3, "blocks")


async def _halts(node: Node) -> Bound:
    halt = {"op": "set_market", "account": "mint", "status": "halted"}
    for owner in "alice", "carol":
        await node.block([sell(9, 1, owner, stop_loss="1/2")] * 60_000)
    await node.block([sell("1/2", 2), buy("1/2", 2), halt | {"market": "GOLD/CORE"}])
    await node.block([])
    with node.measured():
        await node.block([halt | {"market": f"A{n}/CORE"} for n in range(499)])
    return Bound("halting 499 markets beside 110,000 fired stops", node.seconds, 0.2, "s")


async def _standings(directory: Path) -> AsyncIterator[Bound]:
    """Each of 999 assets is priced in the one before, at a ratio of two 63-bit numbers."""
    symbols = ["CORE", *(f"A{n}" for n in range(999))]
    genesis = genesis_of(0, 0, 100_000)
    genesis["assets"] = [{"symbol": symbol, "precision": 0} for symbol in symbols]
    genesis["markets"] = [
        {"base": base, "quote": quote, "opening_price": f"{2**63 - 1 - n}/{2**62 + 3 * n}"}
        for n, (quote, base) in enumerate(pairwise(symbols))
    ]
    for account in genesis["accounts"]:
        account["balances"] = {"CORE": "5", "A9": "7"}
    async with Node.serving(directory, genesis | {"faucet": {"CORE": "5", "A9": "7"}}) as node:
        with node.measured():
            await node.block([{"op": "start_round", "account": "mint", "reset": True}] * 60)
        yield Bound("60 resets of 100,000 accounts that need none", node.seconds, 2, "s")
        with node.measured():
            await node.block([{"op": "start_round", "account": "mint"}] * 60)
        yield Bound("60 rounds among 100,000 accounts", node.seconds, 1, "s")
        with node.measured():
            page = await node.call("get_standings", limit=1_000)
        yield Bound("ranking 100,000 accounts through 999 markets", node.seconds, 1, "s")
        ranking = node.seconds
        with node.measured():
            while page["next"]:
                await node.block([])
                page = await node.call("get_standings", limit=1_000, after=page["next"])
        yield Bound("its other 100 pages, against that", node.seconds / ranking, 2, "times")


async def _positions_seconds(scratch: Path, count: int) -> float:
    async with Node.serving(scratch / f"positions{count}", genesis_of(20, 0, count)) as node:
        for start in range(0, count, 1_000):
            users = [f"user{n}" for n in range(start, min(count, start + 1_000))]
            await asyncio.gather(*(node.call("login", account=n, key=key_of(n)) for n in users))
            await node.block([feed(1), *(borrow(user, 100, 1_000) for user in users)])
        await node.call("subscribe", channel="positions", asset="USD")
        seconds = []
        for run in range(21):
            with node.measured():
                await node.block([feed(2 + run), *(borrow(f"user{n}", 0, 1) for n in range(10))])
            seconds.append(node.seconds)
        return median(seconds)


async def _misspelt(node: Node) -> Bound:
    with node.measured():
        await node.block([{"op": "adjust_positon"}, sell(1, 1, clientid="a")] * 500, ok=False)
    return Bound("1,000 misspelt operations", node.seconds, 0.05, "s")


async def _sockets(node: Node) -> Bound:
    async def come_and_go(count: int) -> int:
        for _ in range(count):
            async with node.socket("/ws-api/v3") as node.api:
                await node.ask("userDataStream.subscribe.signature", "alice")
            async with node.socket("/ws/goldcore@depth"):
                pass
        return node.resident_bytes()

    # A socket is freed a second after it closes, so memory first rises by a second's worth.
    before = await come_and_go(1_500)
    kept = (await come_and_go(1_500) - before) / 3_000
    return Bound("memory that a closed dialect socket keeps", kept, 1_000, "bytes")


async def _subscriptions(node: Node) -> Bound:
    await node.block([sell(10 + n, 1) for n in range(2_000)])
    async with Wire(node.process.url) as wire:
        await wire.call("subscribe", channel="book", market="GOLD/CORE", depth=1_000)
        before = node.resident_bytes()
        for depth in range(500, 1_000):
            await wire.call("subscribe", channel="book", market="GOLD/CORE", depth=depth)
        each = (node.resident_bytes() - before) / 500
    return Bound("memory of a quiet subscription to a deep book", each, 10_000, "bytes")


async def _prices(node: Node) -> Bound:
    async def send(prices: range) -> int:
        ops = [place("bob", "buy", n, f"A{n % 50}/CORE", amount=1, tif="ioc") for n in prices]
        for start in range(0, len(ops), 1_000):
            await node.block(ops[start : start + 1_000])
        return node.resident_bytes()

    # The first orders fill the buffers of history, which have a bound of their own.
    before = await send(range(1, 50_001))
    kept = (await send(range(50_001, 250_001)) - before) / 2**20
    return Bound("memory kept by 200,000 ioc orders at different prices", kept, 16, "MiB")


async def _account_bytes(scratch: Path, assets: int) -> float:
    genesis = genesis_of(assets, 0, 0) | {"faucet": {"CORE": "1"}}
    async with Node.serving(scratch / f"assets{assets}", genesis) as node:
        before = node.resident_bytes()
        for batch in range(10):
            names = [f"new{batch}-{n}" for n in range(500)]
            replies = [await node.wire.send("register", account=name) for name in names]
            await node.block([])
            for reply in replies:
                await reply
        return (node.resident_bytes() - before) / 5_000
