"""Whatever native clients do, the dialect's streams add up to what its routes say."""

import asyncio
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from fractions import Fraction

from websockets.asyncio.client import connect

from tests.binance.venue import Venue, messages_before_reply, signed_request
from tests.support.node import Wire, with_keys
from tests.support.random_ops import RandomFlow

SEED = 1
BLOCKS = 150
STREAMS = ("depth", "depth5", "trade", "kline_1m", "ticker", "bookTicker", "forceOrder")
ORDER_FIELDS = ("status", "executedQty", "type", "orderListId", "stopPrice", "workingTime")


async def balances_of(node, name):
    held = (await node.ok("GET account", name))["balances"]
    return {each["asset"]: (each["free"], each["locked"]) for each in held}


def totals(balances):
    return Counter({asset: sum(map(Fraction, held)) for asset, held in balances.items()})


async def check_account(node, name, balances, events, markets, trade_prices):
    """Returns how many fills the account's stream told of."""
    last, fills, own_sums, execution_id = {}, Counter(), totals(balances), 0
    lists = defaultdict(list)
    sums = defaultdict(lambda: [0, 0])
    for event in events:
        if event["e"] == "outboundAccountPosition":
            balances |= {held["a"]: (held["f"], held["l"]) for held in event["B"]}
            assert own_sums == totals(balances)
            continue
        if event["e"] == "balanceUpdate":
            own_sums[event["a"]] += Fraction(event["d"])
            continue
        if event["e"] == "listStatus":
            lists[event["g"]].append(event)
            continue
        assert event["I"] > execution_id
        before, execution_id = last.get(event["i"]), event["I"]
        starts_working = before is not None and "W" in event and "W" not in before
        assert (event["x"] == "NEW") == (before is None or starts_working)
        last[event["i"]], so_far = event, sums[event["i"]]
        so_far[:] = so_far[0] + Fraction(event["l"]), so_far[1] + Fraction(event["Y"])
        assert so_far == [Fraction(event["z"]), Fraction(event["Z"])]
        if event["x"] == "TRADE":
            assert event["L"] == trade_prices[event["s"], event["t"]]
            fills[event["s"], event["t"], event["i"], event["l"], event["Y"], event["n"]] += 1
            sign, market = 1 if event["S"] == "BUY" else -1, markets[event["s"]]
            own_sums[market["baseAsset"]] += sign * Fraction(event["l"])
            own_sums[market["quoteAsset"]] -= sign * Fraction(event["Y"])
            own_sums[event["N"]] -= Fraction(event["n"])

    assert balances == await balances_of(node, name)
    statuses, listed = {}, Counter()
    for symbol in markets:
        for order in await node.ok("GET allOrders", name, symbol=symbol, limit=1000):
            statuses[order["orderId"]] = tuple(order[field] for field in ORDER_FIELDS)
            assert order["updateTime"] == last[order["orderId"]]["T"]
        for trade in await node.ok("GET myTrades", name, symbol=symbol, limit=1000):
            assert trade["price"] == trade_prices[symbol, trade["id"]]
            if trade["orderId"] != -1:
                assert trade["orderListId"] == last[trade["orderId"]]["g"]
                fields = ("symbol", "id", "orderId", "qty", "quoteQty", "commission")
                listed[tuple(trade[field] for field in fields)] += 1
    assert statuses == {n: (*(e[k] for k in "XzogP"), e.get("W", -1)) for n, e in last.items()}
    told = {number: [event["l"] for event in each] for number, each in lists.items()}
    fetched = await node.ok("GET allOrderList", name)
    assert told == {
        each["orderListId"]: list(dict.fromkeys(["EXEC_STARTED", each["listStatusType"]]))
        for each in fetched
    }
    assert await node.ok("GET openOrderList", name) == [
        each for each in fetched if each["listOrderStatus"] == "EXECUTING"
    ]
    assert await node.ok("GET allOrderList", name, fromId=0, limit=2) == fetched[:2]
    assert await node.ok("GET allOrderList", name, limit=2) == fetched[-2:]
    assert listed == fills
    return fills.total()


async def test_streams_and_routes_agree(tmp_path):
    weights = {"stop": 30, "place_oco": 15, "create_asset": 0, "create_market": 0}
    flow = RandomFlow(SEED, registering=False, weights=weights)
    names = [account["name"] for account in flow.genesis["accounts"]]
    with Venue(tmp_path, "--manual-blocks", genesis=with_keys(flow.genesis)) as node:
        markets = {each["symbol"]: each for each in (await node.ok("GET exchangeInfo"))["symbols"]}
        opening = {name: await balances_of(node, name) for name in names}
        streams = "/".join(f"{symbol}@{stream}" for symbol in markets for stream in STREAMS)
        async with AsyncExitStack() as stack:
            wire = await stack.enter_async_context(Wire(node.url, *names))
            market, user = [
                await stack.enter_async_context(connect(url, proxy=None, max_queue=None))
                for url in (f"{node.sockets}/ws/{streams}", f"{node.sockets}/ws-api/v3")
            ]
            for name in names:
                await user.send(signed_request(1, "userDataStream.subscribe.signature", name))
            await messages_before_reply(user, "ping")
            for _ in range(BLOCKS):
                time, ops = flow.next_block()
                known = [op for op in ops if isinstance(op, dict) and op.get("account") in names]
                await wire.block(*known, time=time)
            more, public = await asyncio.gather(
                messages_before_reply(user, "ping"),
                messages_before_reply(market, "LIST_SUBSCRIPTIONS"),
            )

        prices = {(e["s"], e["t"]): e["p"] for e in public if e.get("e") == "trade"}
        fills = 0
        for number, name in enumerate(names):
            events = [m["event"] for m in more if m.get("subscriptionId") == number]
            fills += await check_account(node, name, opening[name], events, markets, prices)
        assert fills > 20
        reports = [message["event"] for message in more]
        assert sum(e.get("l") == "ALL_DONE" for e in reports) > 10
        assert sum(e.get("x") == "TRADE" and e["o"].startswith("STOP") for e in reports) > 0
