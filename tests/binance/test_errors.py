"""Signatures, refusals, and what is not served."""

import sys
from urllib.parse import urlencode

import aiohttp
import ccxt
import pytest

from fairfill_client import ClientError
from fairfill_client.binance import ccxt_exchange
from tests.binance.venue import GOLD, assert_points_only_at, limit, now_ms
from tests.support.node import key_of, signature


async def test_ccxt_maps_the_refusals(dialect, alice):
    with pytest.raises(ccxt.InsufficientFunds):
        await alice.create_order(GOLD, "limit", "sell", 10**12, 1)
    with pytest.raises(ccxt.OrderNotFound):
        await alice.cancel_order("999999", GOLD)
    with pytest.raises(ccxt.OrderNotFound):
        await alice.fetch_order("999999", GOLD)
    with pytest.raises(ccxt.BadSymbol):
        await alice.public_get_depth({"symbol": "NOPE"})
    with pytest.raises(ccxt.InvalidOrder, match="LOT_SIZE"):
        await alice.private_post_order(limit("BUY", "0", "1"))
    with pytest.raises(ccxt.BadRequest, match="too much precision"):
        await alice.private_post_order(limit("BUY", "1", "1.001", "COINCASH"))
    with pytest.raises(ccxt.BadRequest, match=r"icebergQty.*not served"):
        await alice.create_order(GOLD, "limit", "buy", 10, 1, {"icebergAmount": 1})
    with pytest.raises(ccxt.BadRequest, match=r"sapi/v1/capital/deposit/hisrec.*not served"):
        await alice.fetch_deposits()
    with pytest.raises(ccxt.InvalidNonce):
        await alice.fetch_balance({"timestamp": now_ms() - 61_000})
    with pytest.raises(ccxt.InvalidNonce):
        await alice.fetch_balance({"timestamp": now_ms() + 60_000})
    alice.secret = key_of("bob")
    with pytest.raises(ccxt.AuthenticationError, match="-1022"):
        await alice.create_order(GOLD, "limit", "buy", 1, 1)
    with pytest.raises(ccxt.AuthenticationError, match="-1022"):
        await alice.create_order_ws(GOLD, "limit", "buy", 1, 1)
    with pytest.raises(ccxt.AuthenticationError, match="-2015"):
        dialect.ccxt("nobody").fetch_balance()
    assert await dialect.ok("GET openOrders", "alice") == []


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"side": "HOLD"}, -1117),
        ({"type": "TRAILING_STOP_MARKET"}, -1116),
        ({"type": "STOP_LOSS_LIMIT"}, -1102),
        ({"type": "STOP_LOSS_LIMIT", "trailingDelta": 10_000}, -1013),
        ({"timeInForce": "GTD"}, -1115),
        ({"timeInForce": None}, -1102),
        ({"type": "MARKET"}, -1106),
        ({"type": "LIMIT_MAKER"}, -1106),
        ({"quoteOrderQty": "1"}, -1106),
        ({"quantity": "1e3"}, -1100),
        ({"quantity": "-1"}, -1100),
        ({"quantity": "0"}, -1013),
        ({"quantity": "1.5"}, -1111),
        ({"price": "1.000000001"}, -1111),
        ({"symbol": "goldcore"}, -1100),
        ({"quantity": "9" * 30}, -1013),
        ({"price": "3/8"}, -1100),
        ({"price": "market"}, -1100),
        ({"newClientOrderId": "two words"}, -1100),
        ({"newClientOrderId": "x" * 37}, -1100),
        ({"newOrderRespType": "ALL"}, -1130),
        ({"selfTradePreventionMode": "DECREMENT"}, -1130),
        ({"recvWindow": 60_001}, -1130),
        ({"timestamp": "soon"}, -1100),
        ({"stopPrice": "1"}, -1106),
    ],
)
async def test_a_bad_order_is_refused_and_nothing_is_placed(dialect, changes, code):
    order = {name: value for name, value in (limit("BUY", 1, 1) | changes).items() if value}

    assert await dialect.code("POST order", "alice", **order) == code
    assert await dialect.ok("GET openOrders", "alice") == []


async def test_bad_queries(dialect):
    gold = {"symbol": "GOLDCORE"}
    assert await dialect.code("GET depth") == -1102
    assert await dialect.code("GET depth", **gold, limit=0) == -1130
    assert await dialect.code("GET aggTrades", **gold, startTime=2, endTime=1) == -1128
    assert await dialect.code("GET klines", **gold, interval="2w") == -1120
    assert await dialect.code("GET klines", **gold, interval="1m", timeZone="8") == -1103
    assert await dialect.code("GET ticker/24hr", symbols="GOLDCORE") == -1100
    assert await dialect.code("GET account") == -2014
    assert await dialect.code("GET order", "alice", **gold) == -1102
    day = {"startTime": 1, "endTime": 1 + 86_400_000}
    for route, params in ("myTrades", gold), ("allOrders", gold), ("allOrderList", {}):
        assert await dialect.ok(f"GET {route}", "alice", **params, **day) == []
        assert (
            await dialect.code(f"GET {route}", "alice", **params, **day | {"startTime": 0}) == -1127
        )
    assert await dialect.code("GET myTrades", "alice", **gold, **day, orderId=1) == -1128
    assert await dialect.code("GET ticker") == -1102
    assert await dialect.code("POST userDataStream") == -1020
    assert await dialect.code("PUT order") == -1020
    for query, code in (("symbol=A&symbol=B", -1101), ("symbol=%ff", -1100)):
        async with aiohttp.request("GET", f"{dialect.binance}/api/v3/depth?{query}") as response:
            assert (await response.json())["code"] == code


async def test_a_test_order_places_nothing_and_an_ack_is_short(dialect):
    assert await dialect.ok("POST order/test", "alice", **limit("BUY", 1, 1)) == {}
    assert await dialect.ok("GET openOrders", "alice") == []
    ack = await dialect.ok("POST order", "alice", **limit("BUY", 1, 1, newOrderRespType="ACK"))
    assert sorted(ack) == ["clientOrderId", "orderId", "orderListId", "symbol", "transactTime"]


async def test_the_signature_covers_the_query_and_the_body(dialect):
    key, query = key_of("alice"), urlencode(limit("BUY", 1, 1))
    body = f"recvWindow=60000&timestamp={now_ms()}"
    signed = f"{body}&signature={signature(key, query + body).upper()}"

    for sent, status in ((query.replace("quantity=1", "quantity=2"), 400), (query, 200)):
        url, headers = f"{dialect.binance}/api/v3/order?{sent}", {"X-MBX-APIKEY": key}
        async with aiohttp.request("POST", url, data=signed, headers=headers) as response:
            assert response.status == status
    assert [order["origQty"] for order in await dialect.ok("GET openOrders", "alice")] == ["1"]


async def test_a_client_that_waits_for_leave_to_send_its_body_gets_it(dialect):
    url, timeout = f"{dialect.binance}/api/v3/order", aiohttp.ClientTimeout(5)
    async with aiohttp.request("POST", url, data="no=1", expect100=True, timeout=timeout) as reply:
        assert (await reply.json())["code"] == -1103


@pytest.mark.parametrize("pro", [False, True])
async def test_no_setting_points_the_helper_away_from_the_node(dialect, pro):
    exchange = dialect.ccxt("alice", pro=pro, urls={"api": {"public": "https://elsewhere.invalid"}})

    for switch in (exchange.set_sandbox_mode, exchange.enable_demo_trading):
        for enabled in (True, False):
            switch(enabled)
            assert_points_only_at(exchange, dialect.binance)


@pytest.mark.parametrize("url", ["ws://127.0.0.1:1/ws", "127.0.0.1:1", "http://", "http://h:port"])
def test_the_helper_names_a_bad_address(url):
    with pytest.raises(ClientError, match="--binance-port"):
        ccxt_exchange(url)


async def test_the_helper_says_how_to_get_ccxt(dialect, monkeypatch):
    monkeypatch.setitem(sys.modules, "ccxt", None)

    with pytest.raises(ClientError, match=r"install fairfill\[ccxt\]"):
        ccxt_exchange(dialect.binance)
