"""ccxt's `fetch_*` and its orders, by REST."""

import asyncio
from decimal import Decimal

import ccxt
import pytest

from tests.binance.venue import GOLD, limit, now_ms, place

COIN = "COIN/CASH"


def gist(order):
    return order["status"], order["amount"], order["filled"], order["cost"]


async def test_the_blocking_exchange_loads_markets_and_trades(dialect):
    exchange = dialect.ccxt("alice")

    market = exchange.load_markets()[COIN]
    order = exchange.create_order(COIN, "limit", "buy", 1.23456, 9.5)

    assert (market["id"], market["spot"], market["active"]) == ("COINCASH", True, True)
    assert (market["precision"]["amount"], market["precision"]["price"]) == (0.0001, 0.01)
    assert "XBT/CASH" in exchange.symbols
    assert gist(order) == ("open", 1.2345, 0, 0)
    assert len(order["clientOrderId"]) >= 32
    assert exchange.cancel_order(order["id"], COIN)["status"] == "canceled"
    assert abs(exchange.fetch_time() - now_ms()) < 60_000


async def test_markets_whose_ids_would_collide_stay_apart(alice):
    await alice.create_order("AB/C", "limit", "sell", 1, 7)
    await alice.create_order_ws("A/BC", "limit", "sell", 2, 9)

    assert (await alice.fetch_order_book("AB/C"))["asks"] == [[7, 1]]
    assert (await alice.watch_order_book("A/BC"))["asks"] == [[9, 2]]
    assert [order["symbol"] for order in await alice.fetch_open_orders()] == ["AB/C", "A/BC"]


async def test_a_limit_order_reports_its_fills_fees_and_balances(alice, bob, wire):
    await bob.create_order(COIN, "limit", "sell", 10, 100)
    maker = await bob.create_order(COIN, "limit", "sell", 10, 101)

    order = await alice.create_order(COIN, "limit", "buy", 25, 102)

    assert gist(order) == ("open", 25, 20, 2010)
    fills = [(t["price"], t["amount"], t["cost"], t["fee"]["cost"]) for t in order["trades"]]
    assert fills == [(100, 10, 1000, 0.02), (101, 10, 1010, 0.02)]
    assert gist(await alice.fetch_order(order["id"], COIN)) == gist(order)
    assert gist(await bob.fetch_order(maker["id"], COIN)) == ("closed", 10, 10, 1010)
    assert maker["id"] in [closed["id"] for closed in await bob.fetch_closed_orders(COIN)]
    trade = (await bob.fetch_my_trades(COIN))[-1]
    assert (trade["order"], trade["side"], trade["takerOrMaker"]) == (maker["id"], "sell", "maker")
    assert trade["fee"] == {"cost": 1.01, "currency": "CASH"}
    balance, native = await alice.fetch_balance(), await wire.call("get_account", account="alice")
    for asset, held in native["balances"].items():
        assert (balance[asset]["free"], balance[asset]["used"]) == (*map(float, held.values()),)
    assert balance["CASH"]["used"] >= 510


async def test_market_orders_by_amount_and_by_cost(alice, bob):
    await bob.create_order(COIN, "limit", "sell", 10, 100)
    await bob.create_order(COIN, "limit", "buy", 1, 90)

    assert gist(await alice.create_order(COIN, "market", "buy", 2)) == ("closed", 2, 2, 200)
    assert gist(await alice.create_market_buy_order_with_cost(COIN, 350)) == (
        "closed",
        3.5,
        3.5,
        350,
    )
    assert gist(await alice.create_order(COIN, "market", "sell", 3)) == ("expired", 3, 1, 90)


async def test_a_market_sell_by_cost_or_with_a_price_walks_the_bids(alice, bob):
    with pytest.raises(ccxt.InvalidOrder, match="liquidity"):
        await alice.create_market_sell_order_with_cost(COIN, 100)
    await bob.create_order(COIN, "limit", "buy", 2, 100)
    await bob.create_order(COIN, "limit", "buy", 10, 80)

    with_a_price = await alice.create_order(COIN, "market", "sell", 1, 100)
    across_levels = await alice.create_market_sell_order_with_cost(COIN, 300)
    too_much = await alice.create_market_sell_order_with_cost(COIN, 10_000)

    assert gist(with_a_price) == ("closed", 1, 1, 100)
    assert gist(across_levels) == ("closed", 3.5, 3.5, 300)
    assert gist(too_much) == ("expired", 125, 7.5, 600)


async def test_the_status_and_the_fees_that_a_bot_asks_for_as_it_starts(alice):
    fees = await alice.fetch_trading_fees()

    assert (await alice.fetch_status())["status"] == "ok"
    assert (fees["XBT/CASH"]["maker"], fees["XBT/CASH"]["taker"]) == (0.001, 0.002)
    assert (await alice.fetch_trading_fee(GOLD))["taker"] == 0


async def test_a_budget_finer_than_the_quote_asset_is_never_overspent(alice, bob):
    await bob.create_order(GOLD, "limit", "sell", 100, 1)

    assert (await alice.create_order(GOLD, "market", "buy", 7, 1.1))["cost"] == 7


async def test_post_only_ioc_fok_and_self_trade_prevention(alice, bob):
    await bob.create_order(GOLD, "limit", "sell", 10, 5)

    resting = await alice.create_order(GOLD, "limit", "buy", 1, 4, {"postOnly": True})
    assert (resting["status"], resting["postOnly"]) == ("open", True)
    with pytest.raises(ccxt.OrderImmediatelyFillable):
        await alice.create_order(GOLD, "limit", "buy", 1, 5, {"postOnly": True})
    killed = await alice.create_order(GOLD, "limit", "buy", 11, 5, {"timeInForce": "FOK"})
    assert (
        gist(killed) == gist(await alice.fetch_order(killed["id"], GOLD)) == ("expired", 11, 0, 0)
    )
    assert killed["info"]["expiryReason"] == "UNFILLED_FOK_ORDER_EXPIRED"
    own = await bob.create_order(
        GOLD, "limit", "buy", 1, 5, {"selfTradePrevention": "expire_taker"}
    )
    assert (gist(own), own["info"]["status"]) == (("expired", 1, 0, 0), "EXPIRED_IN_MATCH")
    rest = await alice.create_order(GOLD, "limit", "buy", 11, 5, {"timeInForce": "IOC"})
    assert gist(rest) == ("expired", 11, 10, 50)


async def test_costs_are_what_moved_and_fractions_become_ticks(alice, bob, wire):
    await wire.call(
        "submit", ops=[place("bob", "sell", 1000, "3/8"), place("bob", "sell", 9, "2/3")]
    )
    before = (await alice.fetch_balance())["CORE"]["total"]

    order = await alice.create_order(GOLD, "market", "buy", 26)

    assert before - (await alice.fetch_balance())["CORE"]["total"] == 10
    reports = [
        order,
        order["trades"][0],
        (await alice.fetch_my_trades(GOLD))[-1],
        (await alice.fetch_trades(GOLD))[-1],
    ]
    assert [report["cost"] for report in reports] == [10] * 4
    assert (await alice.fetch_order_book(GOLD))["asks"] == [[0.375, 974], [0.66666667, 9]]
    assert [order["price"] for order in await bob.fetch_open_orders(GOLD)] == [0.375, 0.66666667]


async def test_a_native_buy_by_total_shows_the_amount_that_it_stands_for(bob, wire):
    by_total = {"op": "place", "account": "bob", "market": COIN, "side": "buy"}
    await wire.call("submit", ops=[by_total | {"total": "100", "price": "10/3"}])

    (order,) = await bob.fetch_open_orders(COIN)

    assert [[order["price"], order["amount"]]] == (await bob.fetch_order_book(COIN))["bids"]
    assert (order["price"], order["amount"]) == (3.33, 30)


async def test_cancel_and_cancel_all_keep_to_their_market(alice):
    prices = (1, 2, 3)
    orders = [await alice.create_order(GOLD, "limit", "buy", 1, price) for price in prices]
    other = await alice.create_order(COIN, "limit", "buy", 1, 1)

    with pytest.raises(ccxt.OrderNotFound):
        await alice.cancel_order(other["id"], GOLD)
    with pytest.raises(ccxt.OrderNotFound):
        await alice.fetch_order(other["id"], GOLD)
    by_name = {"origClientOrderId": orders[0]["clientOrderId"]}
    assert (await alice.cancel_order(None, GOLD, by_name))["id"] == orders[0]["id"]
    assert (await alice.fetch_order(None, GOLD, by_name))["status"] == "canceled"
    cancelled = await alice.cancel_all_orders(GOLD)

    assert [(o["id"], o["status"]) for o in cancelled] == [
        (o["id"], "canceled") for o in orders[1:]
    ]
    assert [order["id"] for order in await alice.fetch_open_orders()] == [other["id"]]
    with pytest.raises(ccxt.OrderNotFound):
        await alice.cancel_all_orders(GOLD)


async def test_an_edit_replaces_the_order_and_places_nothing_once_it_is_gone(alice):
    old = await alice.create_order(GOLD, "limit", "buy", 1, 2)

    new = await alice.edit_order(old["id"], GOLD, "limit", "buy", 3, 4)
    with pytest.raises(ccxt.ExchangeError, match="-2022"):
        await alice.edit_order(old["id"], GOLD, "limit", "buy", 5, 6)

    (left,) = await alice.fetch_open_orders(GOLD)
    assert (left["id"], left["amount"], left["price"]) == (new["id"], 3, 4)


@pytest.mark.parametrize(
    ("mode", "exists", "affordable", "code", "results", "prices_left"),
    [
        ("STOP_ON_FAILURE", True, True, None, "SUCCESS SUCCESS", [3]),
        ("STOP_ON_FAILURE", False, True, -2022, "FAILURE NOT_ATTEMPTED", [2]),
        ("STOP_ON_FAILURE", True, False, -2021, "SUCCESS FAILURE", []),
        ("ALLOW_FAILURE", True, True, None, "SUCCESS SUCCESS", [3]),
        ("ALLOW_FAILURE", False, True, -2021, "FAILURE SUCCESS", [2, 3]),
        ("ALLOW_FAILURE", True, False, -2021, "SUCCESS FAILURE", []),
        ("ALLOW_FAILURE", False, False, -2022, "FAILURE FAILURE", [2]),
    ],
)
async def test_cancel_replace(dialect, mode, exists, affordable, code, results, prices_left):
    old = await dialect.ok("POST order", "alice", **limit("BUY", 1, 2))
    new = limit("BUY", 1 if affordable else 10**12, 3, cancelReplaceMode=mode)

    _, body = await dialect.rest(
        "POST order/cancelReplace", "alice", **new, cancelOrderId=old["orderId"] if exists else 0
    )

    report = body.get("data", body)
    assert body.get("code") == code
    assert f"{report['cancelResult']} {report['newOrderResult']}" == results
    left = await dialect.ok("GET openOrders", "alice")
    assert [Decimal(order["price"]) for order in left] == prices_left


async def test_tickers_and_candles_agree_with_the_native_ones(alice, wire):
    market = "SILVER/CORE"
    ops = [place("bob", "sell", 10, price, market) for price in (4, 5, 7)]
    await wire.call("submit", ops=[*ops, place("bob", "buy", 3, 2, market)])
    await alice.create_order(market, "market", "buy", 20)

    ticker, candles = await alice.fetch_ticker(market), await alice.fetch_ohlcv(market, "1h")

    names = ("bid", "bidVolume", "ask", "askVolume", "open", "high", "low", "last")
    assert [ticker[name] for name in names] == [2, 3, 7, 10, 4, 5, 4, 5]
    assert (ticker["baseVolume"], ticker["quoteVolume"], ticker["percentage"]) == (20, 90, 25)
    (native,) = (await wire.call("get_candles", market=market, interval="1h"))["items"]
    assert candles == [[native["time"], 4, 5, 4, 5, 20]]
    assert await alice.fetch_ohlcv(market, "1h", since=native["time"]) == candles
    assert await alice.fetch_ohlcv(market, "1h", params={"until": native["time"] - 1}) == []
    everything = await alice.fetch_tickers()
    assert sorted(everything) == alice.symbols
    assert (everything[market]["last"], everything["XBT/CASH"]["last"]) == (5, None)
    assert list(await alice.fetch_tickers([market])) == [market]
    assert (await alice.fetch_bids_asks([market]))[market]["ask"] == 7
    assert (await alice.fetch_last_prices([market]))[market]["price"] == 5


async def test_history_pages_by_time_and_by_id(dialect, wire):
    await wire.call("submit", ops=[place("bob", "sell", 1000, 1)])
    orders = []
    # Enough blocks that the first of these have left memory for the stored history.
    for _ in range(6):
        orders.append(await dialect.ok("POST order", "carol", **limit("BUY", 1, 1)))
        for _ in range(45):
            await wire.call("submit", ops=[])
    times = [order["transactTime"] for order in orders]
    order_ids = [order["orderId"] for order in orders]
    trade_ids = [order["fills"][0]["tradeId"] for order in orders]

    for route, account, field, ids, first in (
        ("GET aggTrades", None, "a", trade_ids, "fromId"),
        ("GET myTrades", "carol", "id", trade_ids, "fromId"),
        ("GET allOrders", "carol", "orderId", order_ids, "orderId"),
    ):
        for params, expected in (
            ({"limit": 2}, ids[4:]),
            ({"startTime": times[1], "limit": 2}, ids[1:3]),
            ({"startTime": times[0] + 1, "endTime": times[4]}, ids[1:5]),
            ({"endTime": times[3] - 1, "limit": 2}, ids[1:3]),
            ({"startTime": times[5] + 1}, []),
            ({first: ids[2], "limit": 3}, ids[2:5]),
        ):
            found = await dialect.ok(route, account, symbol="GOLDCORE", **params)
            assert [item[field] for item in found] == expected, (route, params)
    found = await dialect.ok("GET myTrades", "carol", symbol="GOLDCORE", orderId=order_ids[1])
    assert [trade["id"] for trade in found] == [trade_ids[1]]


async def test_the_websocket_api_mirrors_the_routes(alice, bob):
    await bob.create_order_ws(GOLD, "limit", "sell", 4, 5)
    order = await alice.create_order_ws(GOLD, "limit", "buy", 10, 5)

    assert gist(order) == gist(await alice.fetch_order_ws(order["id"], GOLD)) == ("open", 10, 4, 20)
    assert (await alice.fetch_my_trades_ws(GOLD))[-1]["order"] == order["id"]
    assert (await alice.fetch_trades_ws(GOLD))[-1]["cost"] == 20
    assert (await alice.fetch_ohlcv_ws(GOLD))[-1][4] == 5
    # ccxt reads this reply as if it were for futures, so only `info` has the balances.
    assert (await alice.fetch_balance_ws())["info"]["balances"][0]["locked"] == "30"
    edited = await alice.edit_order_ws(order["id"], GOLD, "limit", "buy", 2, 3)
    assert (await alice.cancel_order_ws(edited["id"], GOLD))["status"] == "canceled"
    burst = [alice.create_order_ws(GOLD, "limit", "buy", 1, 1 + n) for n in range(30)]
    ids = [order["id"] for order in await asyncio.gather(*burst)]
    assert {order["id"] for order in await alice.fetch_open_orders_ws(GOLD)} == set(ids)
    assert {order["id"] for order in await alice.cancel_all_orders_ws(GOLD)} == set(ids)
    with pytest.raises(ccxt.InsufficientFunds):
        await alice.create_order_ws(GOLD, "limit", "buy", 10**12, 5)
