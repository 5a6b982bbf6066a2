"""`exchangeInfo` says what is enforced, and an order spends only what it can pay."""

import asyncio
import json
from decimal import Decimal

import aiohttp
import ccxt
import pytest
from websockets.asyncio.client import connect

from tests.binance.venue import Venue, genesis, limit, now_ms, place, signed_request
from tests.support.node import key_of

COIN = {"symbol": "COINCASH"}
PAGE = "https://page.example"
MARKET_BUY = {"symbol": "GOLDCORE", "side": "BUY", "type": "MARKET"}


@pytest.fixture(scope="module")
def shared_node(tmp_path_factory):
    given = genesis()
    (market,) = (market for market in given["markets"] if market["base"] == "COIN")
    market |= {"tick_size": "0.05", "lot_size": "0.1", "min_total": "5", "price_band": "3"}
    market["opening_price"] = "10"
    given["accounts"] += [
        {"name": name, "balances": {"CORE": "100"}, "key": key_of(name)}
        for name in ("pat", "sam", "kim")
    ]
    flags = "--open-orders-max", 3, "--ops-per-second", 1000, "--origin", PAGE
    with Venue(tmp_path_factory.mktemp("filters"), *flags, genesis=given) as node:
        yield node


async def test_each_published_filter_is_enforced_by_name(dialect):
    (market,) = (await dialect.ok("GET exchangeInfo", **COIN))["symbols"]
    filters = {each["filterType"]: each for each in market["filters"]}
    most = filters["LOT_SIZE"]["maxQty"]

    assert (filters["PRICE_FILTER"]["tickSize"], filters["LOT_SIZE"]["stepSize"]) == (
        "0.05",
        "0.1000",
    )
    assert (filters["NOTIONAL"]["minNotional"], filters["MAX_NUM_ORDERS"]["maxNumOrders"]) == (
        "5.00",
        3,
    )
    assert filters["PERCENT_PRICE_BY_SIDE"]["bidMultiplierUp"] == "3"
    for name, quantity, price in (
        ("PRICE_FILTER", 2, "10.03"),
        ("PRICE_FILTER", 2, Decimal(filters["PRICE_FILTER"]["maxPrice"]) + 1),
        ("LOT_SIZE", "1.25", 10),
        ("LOT_SIZE", Decimal(most) + 1, 10),
        ("NOTIONAL", "0.4", 10),
        ("NOTIONAL", most, 10),
        ("PERCENT_PRICE_BY_SIDE", 2, "30.05"),
        ("PERCENT_PRICE_BY_SIDE", 2, "3.30"),
    ):
        for route in ("POST order", "POST order/test"):
            _, body = await dialect.rest(route, "alice", **limit("BUY", quantity, price, **COIN))
            assert (body["code"], body["msg"].split()[2]) == (-1013, name)
    for quantity, price in (("0.5", 10), (2, 30), (2, "3.35")):
        await dialect.ok("POST order", "alice", **limit("BUY", quantity, price, **COIN))
    _, body = await dialect.rest("POST order", "alice", **limit("BUY", 1, 10, **COIN))
    assert (body["code"], body["msg"].split()[2]) == (-1013, "MAX_NUM_ORDERS")
    sale = await dialect.ok(
        "POST order", "bob", **COIN, side="SELL", type="MARKET", quoteOrderQty=50
    )
    assert sale["executedQty"] == "1.6000"


@pytest.mark.parametrize("mode", ["STOP_ON_FAILURE", "ALLOW_FAILURE"])
async def test_a_replacement_that_breaks_a_filter_cancels_nothing(dialect, mode):
    old = await dialect.ok("POST order", "alice", **limit("BUY", 1, 10, **COIN))
    edit = {"cancelReplaceMode": mode, "cancelOrderId": old["orderId"], **COIN}

    for quantity, price in (2, "10.03"), ("1.25", 10), ("0.4", 10), (2, 1000):
        new = limit("BUY", quantity, price, **edit)
        assert await dialect.code("POST order/cancelReplace", "alice", **new) == -1013

    assert [o["orderId"] for o in await dialect.ok("GET openOrders", "alice")] == [old["orderId"]]


async def test_markets_are_listed_by_permission_and_status(dialect):
    async def count(**params):
        return len((await dialect.ok("GET exchangeInfo", **params))["symbols"])

    assert await count(permissions="SPOT") == await count(permissions='["MARGIN","SPOT"]') == 7
    assert await count(permissions="MARGIN") == await count(symbolStatus="HALT") == 0
    (market,) = (await dialect.ok("GET exchangeInfo", **COIN, showPermissionSets="false"))[
        "symbols"
    ]
    assert market["permissionSets"] == []
    assert await dialect.code("GET depth", **COIN, symbolStatus="HALT") == -1220


@pytest.mark.parametrize("offered", [15, 1000])
async def test_a_market_buy_that_cannot_be_paid_for_spends_nothing(dialect, wire, offered):
    await wire.call("submit", ops=[place("bob", "sell", offered, 10)])

    assert await dialect.code("POST order", "pat", **MARKET_BUY, quantity=20) == -2010

    assert (await dialect.ok("GET account", "pat"))["balances"][0]["free"] == "100"
    assert await dialect.ok("GET allOrders", "pat", symbol="GOLDCORE") == []


async def test_of_market_buys_that_race_for_one_balance_none_is_cut_short(dialect, wire):
    await wire.call("submit", ops=[place("bob", "sell", 1000, 10)])

    buys = (dialect.rest("POST order", "sam", **MARKET_BUY, quantity=6) for _ in range(4))
    replies = [str(body.get("status", body.get("code"))) for _, body in await asyncio.gather(*buys)]

    assert sorted(replies) == ["-2010", "-2010", "-2010", "FILLED"]
    assert (await dialect.ok("GET account", "sam"))["balances"][0]["free"] == "40"


async def test_a_fired_stop_buy_that_cannot_be_paid_for_spends_nothing(dialect, wire):
    await wire.call("submit", ops=[place("bob", "sell", 1, 3), place("carol", "buy", 1, 3)])
    stop = MARKET_BUY | {"type": "STOP_LOSS", "stopPrice": 4, "quantity": 20}
    number = (await dialect.ok("POST order", "kim", **stop))["orderId"]

    await wire.call("submit", ops=[place("bob", "sell", 1000, 10), place("carol", "buy", 1, 10)])

    order = await dialect.ok("GET order", "kim", symbol="GOLDCORE", orderId=number)
    assert (order["status"], order["expiryReason"]) == ("EXPIRED", "REJECTED")
    held = (await dialect.ok("GET account", "kim", omitZeroBalances="true"))["balances"]
    assert held == [{"asset": "CORE", "free": "100", "locked": "0"}]


async def test_a_market_buy_needs_funds_only_for_what_is_offered(dialect, wire):
    last = Decimal((await dialect.ok("GET ticker/price", **COIN))["price"]) or 10
    await wire.call("submit", ops=[place("bob", "sell", 2, last, "COIN/CASH")])

    order = await dialect.ok("POST order", "alice", **MARKET_BUY | COIN, quantity=10**9)

    assert (order["status"], order["executedQty"], order["timeInForce"]) == (
        "EXPIRED",
        "2.0000",
        "GTC",
    )


async def test_fees_in_the_account_and_by_market(dialect):
    account = await dialect.ok("GET account", "alice")
    gold = await dialect.ok("GET account/commission", "alice", symbol="GOLDCORE")

    assert (account["makerCommission"], account["takerCommission"]) == (10, 20)
    assert (account["commissionRates"]["taker"], gold["standardCommission"]["taker"]) == (
        "0.002",
        "0",
    )


def test_ccxt_starts_on_its_stock_options(dialect):
    stock = ccxt.binance({"apiKey": key_of("alice"), "secret": key_of("alice")})
    stock.urls, stock.enableRateLimit = dialect.ccxt().urls, False

    assert stock.load_markets()["COIN/CASH"]["limits"]["cost"]["min"] == 5


async def test_a_logon_signs_for_later_requests_until_the_logout(dialect):
    async with connect(f"{dialect.sockets}/ws-api/v3", proxy=None) as socket:

        async def ask(method, **params):
            await socket.send(json.dumps({"id": 1, "method": method, "params": params}))
            return json.loads(await socket.recv())

        assert (await ask("session.status"))["result"]["apiKey"] is None
        await socket.send(signed_request(1, "session.logon", "alice"))
        assert json.loads(await socket.recv())["result"]["apiKey"] == key_of("alice")
        placed = await ask(
            "order.place", **limit("BUY", 1, 1), timestamp=now_ms(), recvWindow=60_000
        )
        assert "rateLimits" not in await ask("ping", returnRateLimits=False)
        await ask("userDataStream.subscribe")
        assert (await ask("userDataStream.subscribe"))["error"]["code"] == -2035
        assert (await ask("session.logout"))["event"]["e"] == "eventStreamTerminated"
        assert json.loads(await socket.recv())["result"]["userDataStream"] is False
        assert (await ask("account.status", timestamp=now_ms()))["error"]["code"] == -2014

    (published,) = (await dialect.ok("GET exchangeInfo"))["rateLimits"]
    assert (published["intervalNum"], published["limit"]) == (5, 5000)
    assert placed["rateLimits"][0].items() > published.items()
    named = {
        "symbol": "GOLDCORE",
        "orderId": placed["result"]["orderId"],
        "newClientOrderId": "bye",
    }
    assert (await dialect.ok("DELETE order", "alice", **named))["clientOrderId"] == "bye"


async def test_headers_for_an_allowed_page(dialect):
    async def headers(verb, origin):
        url = f"{dialect.binance}/api/v3/ping"
        async with aiohttp.request(verb, url, headers={"Origin": origin}) as response:
            return response.headers

    asked, got = await headers("OPTIONS", PAGE), await headers("GET", PAGE)

    assert asked["Access-Control-Allow-Origin"] == got["Access-Control-Allow-Origin"] == PAGE
    assert "X-MBX-APIKEY" in asked["Access-Control-Allow-Headers"]
    weights = [int(each["X-MBX-USED-WEIGHT-1M"]) for each in (asked, got)]
    assert weights[1] in (weights[0] + 1, 1)
    assert "Access-Control-Allow-Origin" not in await headers("GET", "https://other.example")


async def test_a_limited_request_says_how_long_to_wait(tmp_path):
    with Venue(tmp_path, "--failed-logins-per-minute", 1) as node:
        assert await node.code("GET account", "nobody") == -2015
        url = f"{node.binance}/api/v3/account?timestamp=1&signature=0"
        async with aiohttp.request("GET", url, headers={"X-MBX-APIKEY": "wrong"}) as response:
            assert response.status == 429 and 10 < int(response.headers["Retry-After"]) <= 60
