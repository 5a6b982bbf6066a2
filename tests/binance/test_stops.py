"""Stops, OCO lists and amendments."""

import json
from contextlib import asynccontextmanager
from decimal import Decimal

import ccxt
import pytest
from websockets.asyncio.client import connect

from tests.binance.venue import GOLD, Venue, limit, messages_before_reply, place, signed_request
from tests.support.node import Wire
from tests.support.postgres import new_database

SYMBOL = {"symbol": "GOLDCORE"}
SELL = SYMBOL | {"side": "SELL", "quantity": 10}
OCO = SELL | {"aboveType": "LIMIT_MAKER", "abovePrice": 110}
OCO |= {"belowType": "STOP_LOSS", "belowStopPrice": 90}


def print_at(price):
    return [place("bob", "buy", 1, price), place("carol", "sell", 1, price)]


@pytest.fixture(autouse=True)
async def last_trade_at_100(wire):
    await wire.call("submit", ops=[*print_at(100), place("bob", "buy", 1000, 80)])


@asynccontextmanager
async def user_stream(node):
    """Gives a function that returns the events so far, less balances."""
    async with connect(f"{node.sockets}/ws-api/v3", proxy=None, max_queue=None) as socket:
        await socket.send(signed_request(1, "session.logon", "alice"))
        await socket.send(json.dumps({"id": 2, "method": "userDataStream.subscribe"}))
        await messages_before_reply(socket, "ping")

        async def heard():
            events = [message["event"] for message in await messages_before_reply(socket, "ping")]
            return [event for event in events if event["e"] != "outboundAccountPosition"]

        yield heard


def gist(event):
    return event["l"] if event["e"] == "listStatus" else f"{event['o']} {event['x']} {event['X']}"


async def test_a_stop_waits_and_keeps_its_id_and_type_when_it_fires(node, wire):
    async with user_stream(node) as heard:
        ack = await node.ok("POST order", "alice", **SELL, type="STOP_LOSS", stopPrice=90)
        waiting = await node.ok("GET order", "alice", **SYMBOL, orderId=ack["orderId"])
        await wire.call("submit", ops=print_at(90))
        events = await heard()
    done = await node.ok("GET order", "alice", **SYMBOL, orderId=ack["orderId"])

    assert "status" not in ack
    assert (waiting["status"], waiting["isWorking"], waiting["workingTime"]) == ("NEW", False, -1)
    assert [(gist(event), event["w"]) for event in events] == [
        ("STOP_LOSS NEW NEW", False),
        ("STOP_LOSS NEW NEW", True),
        ("STOP_LOSS TRADE FILLED", False),
    ]
    assert len({event["I"] for event in events}) == 3
    assert (done["type"], done["status"], Decimal(done["stopPrice"])) == ("STOP_LOSS", "FILLED", 90)
    assert done["workingTime"] == events[1]["W"] == events[1]["T"] > done["time"]


async def test_ccxt_places_each_kind_of_stop(alice, wire):
    for kind, price, params in (
        ("limit", 85, {"stopLossPrice": 90}),
        ("limit", 120, {"takeProfitPrice": 120}),
        ("market", None, {"takeProfitPrice": 120}),
        ("market", None, {"trailingPercent": 5, "stopLossOrTakeProfit": "takeProfit"}),
    ):
        await alice.create_order(GOLD, kind, "sell", 1, price, params)
    with pytest.raises(ccxt.OrderImmediatelyFillable, match="would trigger immediately"):
        await alice.create_order(GOLD, "limit", "sell", 1, 99, {"stopLossPrice": 100})

    orders = await alice.fetch_open_orders(GOLD)

    assert [(o["info"]["type"], o["triggerPrice"]) for o in orders] == [
        ("STOP_LOSS_LIMIT", 90),
        ("TAKE_PROFIT_LIMIT", 120),
        ("TAKE_PROFIT", 120),
        ("TAKE_PROFIT", None),
    ]
    assert int(orders[-1]["info"]["trailingDelta"]) == 500
    assert (await wire.call("get_account", account="alice"))["orders"][-1]["trail"] == "0.05"


async def test_a_fill_of_one_leg_expires_the_other(node, wire):
    async with user_stream(node) as heard:
        placed = await node.ok("POST orderList/oco", "alice", **OCO, listClientOrderId="exit")
        (listed,) = await node.ok("GET openOrderList", "alice")
        await wire.call("submit", ops=[place("bob", "buy", 4, 110)])
        events = await heard()

    assert placed == listed | {"orderReports": placed["orderReports"]}
    assert [gist(event) for event in events] == [
        *("EXEC_STARTED", "STOP_LOSS NEW NEW", "LIMIT_MAKER NEW NEW", "ALL_DONE"),
        *("STOP_LOSS EXPIRED EXPIRED", "LIMIT_MAKER TRADE PARTIALLY_FILLED"),
    ]
    assert {event["g"] for event in events} == {placed["orderListId"]}
    done = await node.ok("GET orderList", "alice", origClientOrderId="exit")
    assert (done["listOrderStatus"], done["transactionTime"]) == ("ALL_DONE", events[-1]["T"])
    assert (await node.ok("GET allOrderList", "alice", startTime=placed["transactionTime"])) == [
        done
    ]
    assert (await node.ok("GET myTrades", "alice", **SYMBOL))[-1]["orderListId"] == done[
        "orderListId"
    ]
    assert await node.code("POST orderList/oco", "alice", **OCO, listClientOrderId="exit") == -2010


async def test_a_list_shrinks_and_is_cancelled_whole(node):
    names = {"listClientOrderId": "both", "aboveClientOrderId": "up", "belowClientOrderId": "down"}
    async with user_stream(node) as heard:
        await node.ok("POST orderList/oco", "alice", **OCO, **names)
        await heard()
        amend = "PUT order/amend/keepPriority"
        amended = await node.ok(amend, "alice", **SYMBOL, origClientOrderId="up", newQty=6)
        assert await node.code(amend, "alice", **SYMBOL, origClientOrderId="up", newQty=7) == -2038
        open_orders = await node.ok("GET openOrders", "alice")
        cancelled = await node.ok("DELETE orderList", "alice", **SYMBOL, listClientOrderId="both")
        events = await heard()

    assert (amended["amendedOrder"]["qty"], amended["executionId"]) == ("6", events[0]["I"])
    assert {(o["origQty"], o["updateTime"]) for o in open_orders} == {
        ("6", amended["transactTime"])
    }
    assert [(o["origClientOrderId"], o["status"]) for o in cancelled["orderReports"]] == [
        ("down", "CANCELED"),
        ("up", "CANCELED"),
    ]
    assert [(event.get("X"), event["C"]) for event in events[2:]] == [
        (None, "both"),
        ("CANCELED", "up"),
        ("CANCELED", "down"),
    ]
    fetched = await node.ok("GET order", "alice", **SYMBOL, origClientOrderId="up")
    assert fetched["status"] == "CANCELED"
    assert await node.code("DELETE orderList", "alice", **SYMBOL, listClientOrderId="both") == -2011


async def test_a_lists_name_is_used_once_whatever_its_legs_are_called(node):
    def named(leg):
        return OCO | {"aboveClientOrderId": f"{leg}-up", "belowClientOrderId": f"{leg}-down"}

    post, once = "POST orderList/oco", {"listClientOrderId": "once"}
    assert await node.code(post, "alice", **named("a") | {"belowStopPrice": 105}, **once) == -2010
    first = await node.ok(post, "alice", **named("b"), **once)

    _, refusal = await node.rest(post, "alice", **named("c"), **once)

    assert refusal["msg"] == "Duplicate order sent."
    found = await node.ok("GET orderList", "alice", origClientOrderId="once")
    assert [found] == await node.ok("GET openOrderList", "alice")
    assert found["orderListId"] == first["orderListId"]


@pytest.mark.parametrize(("total", "status"), [("80000", "FILLED"), ("90000", "EXPIRED")])
async def test_a_sell_for_a_total_is_filled_only_if_the_bids_pay_it(node, total, status):
    sell = {"side": "SELL", "type": "MARKET", "quoteOrderQty": total}

    order = await node.ok("POST order", "alice", **SYMBOL, **sell)

    assert (order["status"], order["origQuoteOrderQty"]) == (status, total)
    assert order["cummulativeQuoteQty"] == "80000"


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"side": "BUY"}, -1158),
        ({"abovePrice": 85}, -2010),
        ({"belowStopPrice": 105}, -2010),
        ({"belowPrice": 89}, -1106),
        ({"aboveClientOrderId": "same", "belowClientOrderId": "same"}, -2010),
        ({"selfTradePreventionMode": "EXPIRE_MAKER"}, -1130),
    ],
)
async def test_a_bad_list_places_neither_leg(node, changes, code):
    assert await node.code("POST orderList/oco", "alice", **OCO | changes) == code
    assert await node.ok("GET openOrders", "alice") == []


async def test_replies_leave_out_what_their_orders_fired_on_a_gateway_too(tmp_path):
    url = new_database()
    with (
        Venue(tmp_path / "leader", "--database", url) as leader,
        Venue(tmp_path / "gateway", "--database", url, "--gateway", genesis=None) as gateway,
    ):
        async with Wire(leader.url, "bob", "carol") as wire:
            for node in (leader, gateway):
                bids = [place("bob", "buy", 1, 90), place("bob", "buy", 10, 80)]
                await wire.call("submit", ops=[*print_at(100), *bids])
                await node.ok("POST orderList/oco", "alice", **OCO)
                firing = await node.ok("POST order", "alice", **limit("SELL", 1, 90))
                assert [Decimal(fill["price"]) for fill in firing["fills"]] == [90]
                await wire.call("submit", ops=print_at(100))
                lists = [await node.ok("POST orderList/oco", "alice", **OCO) for _ in range(2)]
                first = {"orderListId": lists[0]["orderListId"]}
                one = await node.ok("DELETE orderList", "alice", **SYMBOL, **first)
                rest = await node.ok("DELETE openOrders", "alice", **SYMBOL)
                assert [(o["orderId"], o["status"]) for o in one["orderReports"] + rest] == [
                    (leg["orderId"], "CANCELED") for each in lists for leg in each["orders"]
                ]


async def test_a_restart_forgets_only_what_the_manual_lists(tmp_path):
    async def records():
        orders = await node.ok("GET allOrders", "alice", **SYMBOL)
        return orders + await node.ok("GET allOrderList", "alice")

    with Venue(tmp_path) as node:
        async with Wire(node.url, "bob", "carol") as wire:
            await wire.call("submit", ops=[*print_at(100), place("bob", "buy", 1000, 80)])
        for order in (
            SELL | {"type": "MARKET", "selfTradePreventionMode": "EXPIRE_BOTH"},
            SELL | {"type": "TAKE_PROFIT", "trailingDelta": 5000},
            SYMBOL | {"side": "SELL", "type": "MARKET", "quoteOrderQty": 160},
            limit("BUY", 5, 70, newClientOrderId="shrunk", selfTradePreventionMode="EXPIRE_BOTH"),
        ):
            await node.ok("POST order", "alice", **order)
        shrink = SYMBOL | {"origClientOrderId": "shrunk", "newQty": 2}
        await node.ok("PUT order/amend/keepPriority", "alice", **shrink)
        names = {"listClientOrderId": "pair", "aboveClientOrderId": "a", "belowClientOrderId": "b"}
        await node.ok("POST orderList/oco", "alice", **OCO | names | {"belowStopPrice": 60})
        before = await records()
        node.kill()
        node.start()
        after = await records()

    assert [
        {field: new[field] for field in old if new[field] != old[field]}
        for old, new in zip(before, after, strict=True)
    ] == [
        {"selfTradePreventionMode": "NONE"},
        {"type": "STOP_LOSS"},
        {"origQuoteOrderQty": "0"},
        {"updateTime": before[3]["time"]},
        {},
        {},
        {"listClientOrderId": "b"},
    ]
