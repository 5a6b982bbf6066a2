"""One or more requests for every method, operation, channel and route.

A probe has the same effects on a node of any size. Its name starts with what it covers.
"""

import json
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, Final

from benchmarks.scaled.node import ACCOUNTS, SPARE_COINS, Node, Op, settle_globally
from fairfill.binance.routes import BY_METHOD, BY_PATH
from fairfill.binance.site import METHOD_NAMES
from fairfill.server.methods import METHODS
from fairfill.streams.channels import CHANNELS
from fairfill.wire.reading import OPERATIONS
from tests.support.node import Refused, key_of
from tests.support.orders import borrow, buy, cancel, feed, place, sell

# Given the number of the run.
Probe = Callable[[Node, int], Awaitable[None]]

PROBES: Final[dict[str, Probe]] = {}
RUNS_MAX: Final = SPARE_COINS - 1
# Ends the name of a probe that must visit all accounts, and so may grow as they do.
EVERY_ACCOUNT: Final = ": of every account"
GOLD: Final = {"market": "GOLD/CORE"}
SYMBOL: Final = {"symbol": "GOLDCORE"}
# By its name in the websocket API, or else by its path.
ROUTES: Final = {route.method or route.path: route for route in BY_PATH.values()}
ROUTES.update((name, BY_METHOD[name]) for name in METHOD_NAMES)


def uncovered() -> list[str]:
    wanted = [
        *(f"method {name}" for name in METHODS),
        *(f"operation {name}" for name in OPERATIONS),
        *(f"channel {name}" for name in CHANNELS),
        *(f"dialect {name}" for name in ROUTES),
    ]
    covered = {part for name in PROBES for part in name.partition(":")[0].split(", ")}
    return [name for name in wanted if name not in covered]


def probe(name: str) -> Callable[[Probe], Probe]:
    return lambda run: PROBES.setdefault(name, run)


# Operations


def operation(
    name: str,
    ops: Sequence[Op],
    before: Sequence[Op] = (),
    after: Sequence[Op] = (),
    ok: bool = True,
) -> None:
    @probe(f"operation {name}")
    async def run(node: Node, _: int) -> None:
        await node.block(before)
        with node.measured():
            await node.block(ops, ok)
        await node.block(after)


def op(name: str, account: str, **fields: Any) -> Op:
    return {"op": name, "account": account, **fields}


IDS: Final = [f"probe{n}" for n in range(100)]
RESTING: Final = [sell(150 + n, 2, client_id=name) for n, name in enumerate(IDS)]
CANCELS: Final = [cancel(name) for name in IDS]
BIDS: Final = [place("alice", "buy", 1, "A0/CORE", amount=1)] * 100

operation("place: rests", RESTING, after=CANCELS)
operation("place: fills", [buy(10, 1)] * 100)
operation("place: fok that cannot fill", [buy(1_000, 2 * 10**6, tif="fok")] * 20, ok=False)
STOPS: Final = [sell(1, 1, client_id=name, stop_loss="2") for name in IDS]
PAIRS: Final = [
    op("place_oco", "alice", **GOLD, side="sell", amount="1", legs=legs)
    for legs in ([{"price": "150", "client_id": n}, {"price": "1", "stop_loss": "2"}] for n in IDS)
]
operation("place: waits for a trigger", STOPS, after=CANCELS)
operation("place_oco", PAIRS, after=CANCELS)
operation("cancel", CANCELS, before=RESTING)
operation("amend", [op("amend", "alice", client_id=n, price="300") for n in IDS], RESTING, CANCELS)
operation("cancel_all: 100 orders", [op("cancel_all", "alice", market="A0/CORE")], before=BIDS)
operation("cancel_all: an empty market", [op("cancel_all", "alice", market="A0/CORE")] * 1_000)
operation("cancel_all: no orders", [op("cancel_all", "bob")] * 1_000)
operation("transfer", [op("transfer", "alice", to="bob", asset="GOLD", amount="1")] * 100)
operation("swap", [op("swap", "bob", path=["CORE", "SILVER"], send="10", min_receive="1")] * 100)
operation("adjust_position", [borrow("bob", 1, 100)] * 100)
operation("publish_feed", [feed("1.01"), feed(1)] * 50)
operation("settle", [op("settle", "bob", asset="USD", amount="1")] * 100)
operation(
    "bid_collateral",
    [op("bid_collateral", "bob", asset=f"COIN{SPARE_COINS - 1}", debt="1", collateral="1")] * 100,
)


@probe("operation global_settle")
async def global_settle(node: Node, run: int) -> None:
    with node.measured():
        await node.block([settle_globally(run)])


operation("set_market", [op("set_market", "mint", market="A2/CORE", lot_size="1")] * 100)
operation("grant", [op("grant", "mint", to="bob", asset="GOLD", amount="1")] * 100)
operation("set_faucet", [op("set_faucet", "mint", balances={"CORE": "1000000"})] * 100)
operation("start_round: of every account", [op("start_round", "mint")])
operation("set_account", [op("set_account", "mint", holder="bob", suspended=False)] * 100)
operation("set_operator: refused from a client", [op("set_operator", "mint")] * 100, ok=False)


@probe("operation create_asset, operation create_market")
async def listing(node: Node, run: int) -> None:
    asset = op("create_asset", "mint", symbol=f"NEW{run}", precision=0)
    with node.measured():
        await node.block([asset, op("create_market", "mint", base=f"NEW{run}", quote="CORE")])


# The native port


def queued_method(name: str, params_of_run: Callable[[int], Op]) -> None:
    @probe(f"method {name}, operation {name}")
    async def run(node: Node, number: int) -> None:
        with node.measured():
            reply = await node.wire.send(name, **params_of_run(number))
            await node.block([])
            await reply


queued_method("set_key", lambda run: {"account": f"user{ACCOUNTS - 1 - run}"})
queued_method("set_registration", lambda run: {"mode": "open"})


@probe("method register, operation register")
async def register(node: Node, run: int) -> None:
    with node.measured():
        replies = [await node.wire.send("register", account=f"new{run}-{n}") for n in range(20)]
        await node.block([])
        for reply in replies:
            await reply


@probe("method advance: an empty block")
async def advance(node: Node, _: int) -> None:
    with node.measured():
        await node.block([])


@probe("method submit: with a key")
async def submit(node: Node, run: int) -> None:
    with node.measured():
        reply = await node.wire.send("submit", ops=[buy(10, 1)], idempotency_key=f"key{run}")
        await node.block([])
        await reply


@probe("method fault: refused without --faults")
async def fault(node: Node, _: int) -> None:
    with node.measured(), suppress(Refused):
        await node.call("fault", kind="clear")


@probe("method shake: refused outside the demo")
async def shake(node: Node, _: int) -> None:
    with node.measured(), suppress(Refused):
        await node.call("shake", kind="dip")


def method(name: str, **params: Any) -> None:
    @probe(f"method {name}")
    async def run(node: Node, _: int) -> None:
        with node.measured():
            await node.call(name.partition(":")[0], **params)


method("info")
method("check_code", code="sesame")
method("login", account="alice", key=key_of("alice"))
method("quote", op=buy(10, 1))
method("get_account: no orders", account="bob")
method("get_account: many orders", account="alice")
method("get_book", **GOLD, depth=20)
method("get_ticker", **GOLD)
method("get_positions", asset="USD", limit=20)
method("get_accounts", limit=20)
method("get_standings: of every account", limit=20)
method("get_block", height=1)
method("get_trades: newest", **GOLD, limit=20)
method("get_trades: in a large block", **GOLD, after=1_000, limit=1)
method("get_order_events", **GOLD, limit=1)
method("get_margin_events", asset="USD", limit=1)
method("get_candles", **GOLD, interval="1s", limit=20)
method("get_fills: newest", account="alice", limit=20)
method("get_fills: a market with none", account="alice", market="A1/CORE")
method("get_orders: newest", account="alice", limit=20)
method("get_orders: in a large block", account="alice", after=1_000, limit=1)
method("get_orders: a market with none", account="alice", market="A1/CORE")
method("get_order: an old id", account="alice", order_id=1)
method("get_order: an old client id", account="alice", client_id="oldest")


def page(path: str) -> None:
    @probe(f"GET {path}")
    async def run(node: Node, _: int) -> None:
        with node.measured():
            async with node.http.get(node.process.http + path, raise_for_status=True) as response:
                await response.read()


page("/api/get_ticker?market=GOLD/CORE")
page("/api/get_block?height=1")
page("/metrics")
page("/wire.d.ts")


@probe("method get_fills: in a large block")
async def fills_in_a_large_block(node: Node, _: int) -> None:
    with node.measured():
        await node.call("get_fills", account="alice", after=f"{node.large_block}-1000", limit=1)


def channel(name: str, **params: Any) -> None:
    @probe(f"channel {name}, method subscribe, method unsubscribe")
    async def run(node: Node, _: int) -> None:
        with node.measured():
            await node.call("subscribe", channel=name, **params)
        joining = node.seconds
        with_snapshot = node.reply_bytes
        with node.measured():
            await node.block([buy(10, 1), feed("1.01"), feed(1)])
            await node.call("unsubscribe", channel=name, **params)
        node.seconds += joining
        node.reply_bytes = with_snapshot
        node.wire.messages.clear()


channel("book", **GOLD, depth=20)
channel("orders", **GOLD)
channel("trades", **GOLD)
channel("margin", asset="USD")
channel("positions", asset="USD")
channel("account", account="bob")
channel("candles", **GOLD)
channel("ticker", **GOLD)
channel("blocks")
channel("markets")


@probe("channel positions: a block that changes a few")
async def few_positions(node: Node, _: int) -> None:
    await node.call("subscribe", channel="positions", asset="USD")
    with node.measured():
        await node.block([borrow("bob", 1, 100), feed("1.01"), feed(1)])
    await node.call("unsubscribe", channel="positions", asset="USD")
    node.wire.messages.clear()


# The dialect's port

ORDER: Final = SYMBOL | {"side": "SELL", "type": "LIMIT", "timeInForce": "GTC", "quantity": 1}
EMPTY: Final = {"symbol": "A0CORE"}


def dialect(name: str, before: Sequence[Op] = (), **params: Any) -> None:
    route = ROUTES[name.partition(":")[0]]

    @probe(f"dialect {name}")
    async def run(node: Node, _: int) -> None:
        await node.block(before)
        with node.measured():
            if route.verb == "GET" and route.path:
                await node.get(route, "alice", **params)
            if route.method is not None:
                await node.ask(route.method, "alice" if route.is_signed else None, **params)


for route in ROUTES.values():
    if route.method is None and not route.is_signed:
        dialect(route.path)
for plain in ("ping", "time", "account.status", "account.rateLimits.orders"):
    dialect(plain)
for of_symbol in ("avgPrice", "ticker", "ticker.tradingDay", "account.commission"):
    dialect(of_symbol, **SYMBOL)
for of_symbol in ("exchangeInfo", "ticker.24hr", "ticker.price", "ticker.book"):
    dialect(of_symbol, **SYMBOL)
for paged in ("depth", "trades.recent", "trades.aggregate", "allOrders", "myTrades"):
    dialect(paged, **SYMBOL, limit=20)
dialect("/sapi/v1/asset/tradeFee", **SYMBOL)
dialect("trades.historical: in a large block", **SYMBOL, fromId=1_000, limit=1)
dialect("klines", **SYMBOL, interval="1s", limit=20)
dialect("klines: from the first", **SYMBOL, interval="1s", startTime=0, limit=20)
dialect("uiKlines", **SYMBOL, interval="1M")
dialect("order.status: an old client id", **SYMBOL, origClientOrderId="oldest")
dialect("openOrders.status: an empty market", **EMPTY)
dialect("allOrders: a market with none", symbol="A1CORE")
dialect("myTrades: a market with none", symbol="A1CORE")
dialect("myTrades: of an old order", **SYMBOL, orderId=1)
dialect("order.test", **ORDER, price=200)
dialect("order.place", **ORDER, price=200)
dialect("order.cancel", RESTING[:1], **SYMBOL, origClientOrderId=IDS[0])
dialect(
    "order.cancelReplace",
    RESTING[:1],
    **ORDER,
    price=200,
    cancelReplaceMode="STOP_ON_FAILURE",
    cancelOrigClientOrderId=IDS[0],
)
dialect("openOrders.cancelAll", BIDS[:10], **EMPTY)
dialect("order.place: a market buy", **SYMBOL, side="BUY", type="MARKET", quantity=1)


def dialect_with_order(name: str, first: Op, **params: Any) -> None:
    """The order has the client id `IDS[0]`, and lasts for the one run."""

    @probe(f"dialect {name}")
    async def run(node: Node, _: int) -> None:
        await node.block([first])
        with node.measured():
            await node.ask(name, "alice", **params)
        if ROUTES[name].verb != "DELETE":
            await node.block(CANCELS[:1])


NAMED: Final = {"origClientOrderId": IDS[0]}
SHRUNK: Final = SYMBOL | NAMED | {"newClientOrderId": IDS[0], "newQty": 1}
dialect_with_order("order.amend.keepPriority", RESTING[0], **SHRUNK)
dialect_with_order("orderList.status", PAIRS[0], **NAMED)
dialect_with_order("openOrderLists.status", PAIRS[0])
dialect_with_order("allOrderLists", PAIRS[0], limit=1)
dialect_with_order("orderList.cancel", PAIRS[0], **SYMBOL, listClientOrderId=IDS[0])
LEGS: Final = {"aboveType": "LIMIT_MAKER", "belowType": "STOP_LOSS", "belowStopPrice": 2}
dialect("orderList.place.oco", **SYMBOL, **LEGS, side="SELL", quantity=1, abovePrice=150)


SESSION: Final = {
    "userDataStream.subscribe.signature": "alice",
    "userDataStream.unsubscribe": None,
    "session.logon": "alice",
    "userDataStream.subscribe": None,
    "session.subscriptions": None,
    "session.status": None,
    "session.logout": None,
}


@probe(", ".join(f"dialect {name}" for name in SESSION))
async def user_stream(node: Node, _: int) -> None:
    with node.measured():
        for name, signer in SESSION.items():
            await node.ask(name, signer)


@probe("dialect market streams")
async def market_streams(node: Node, _: int) -> None:
    kinds = ("trade", "aggTrade", "depth", "depth20", "bookTicker", "ticker", "kline_1m")
    request = {"id": 1, "method": "SUBSCRIBE", "params": [f"goldcore@{kind}" for kind in kinds]}
    with node.measured():
        async with node.socket("/ws") as socket:
            await socket.send(json.dumps(request))
            if "error" in (reply := json.loads(await socket.recv())):
                raise RuntimeError(f"SUBSCRIBE gave {reply}")
            await node.block([buy(10, 1)])
            await socket.recv()
