"""A real node with a market for each test, and small steps that the client's tests share."""

import asyncio
from weakref import WeakKeyDictionary

from fairfill.testing import Node
from tests.support.node import PATIENCE_SECONDS, key_of, with_keys

START = 1_700_000_000_000
ROUNDINGS = ("bsip35", "cap4")
# Assets in whole units, each traded against CASH, so that tests can share a node.
SPARE = {rounding: [f"{rounding.upper()}X{n}" for n in range(20)] for rounding in ROUNDINGS}
_UNUSED = WeakKeyDictionary()


def genesis():
    whole = ["CASH", *SPARE["bsip35"], *SPARE["cap4"]]
    funds = dict.fromkeys([*whole, "CORE", "GOLD"], "10000000000")
    coin = {"backing": "CORE", "issuer": "mint", "feeders": ["mint"], "settle_delay": 1}
    return with_keys(
        {
            "time": START,
            "faucet": {"CORE": "100000", "GOLD": "50"},
            "assets": [
                {"symbol": "CORE", "precision": 4},
                {"symbol": "GOLD", "precision": 4},
                {"symbol": "FINE", "precision": 12},
                {"symbol": "USD", "precision": 4, **coin},
                *({"symbol": symbol, "precision": 0} for symbol in whole),
            ],
            "markets": [
                {"base": "GOLD", "quote": "CORE", "rounding": "cap4"},
                {"base": "CORE", "quote": "USD"},
                *({"base": b, "quote": "CASH", "rounding": r} for r in ROUNDINGS for b in SPARE[r]),
            ],
            "accounts": [
                {"name": "ada", "balances": {**funds, "FINE": "9000000"}},
                {"name": "bob", "balances": funds},
                {"name": "-A1", "balances": funds},
                {"name": "mint"},
            ],
        }
    )


def node_of(**options):
    return Node(genesis=genesis(), **{"block_ms": 10} | options)


def unused_market(node, rounding="bsip35"):
    unused = _UNUSED.setdefault(node, {each: iter(symbols) for each, symbols in SPARE.items()})
    return f"{next(unused[rounding])}/CASH"


async def log_in(client, *names):
    return [await client.login(name, key_of(name)) for name in names]


async def in_one_block(client, *ops):
    reply = client.submit_nowait(ops)
    await client.advance()
    return (await reply).results


async def trade(client, market, price):
    """Bob buys one from Ada, on a node with timed blocks."""
    order = {"op": "place", "market": market, "price": str(price), "amount": "1"}
    sides = [{"account": "ada", "side": "sell"}, {"account": "bob", "side": "buy"}]
    done = await client.submit([order | side for side in sides])
    assert done.results[1].status == "filled"
    return done


async def take(stream, count):
    async with asyncio.timeout(PATIENCE_SECONDS):
        return [await anext(stream) for _ in range(count)]
