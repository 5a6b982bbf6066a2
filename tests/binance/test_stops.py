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


async def test_a_stop_waits_and_keeps_its_id_and_type_when_it_fires(dialect, wire):
    async with user_stream(dialect) as heard:
        ack = await dialect.ok("POST order", "alice", **SELL, type="STOP_LOSS", stopPrice=90)
        waiting = await dialect.ok("GET order", "alice", **SYMBOL, orderId=ack["orderId"])
        await wire.call("submit", ops=print_at(90))
        events = await heard()
    done = await dialect.ok("GET order", "alice", **SYMBOL, orderId=ack["orderId"])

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


async def test_a_trailing_stop_says_since_when_it_tracks(dialect, wire):
    trailing = SELL | {"type": "TAKE_PROFIT", "trailingDelta": 500}
    async with user_stream(dialect) as heard:
        at_once = await dialect.ok("POST order", "alice", **trailing)
        await dialect.ok("POST order", "alice", **trailing, stopPrice=105)
        assert [event["D"] for event in await heard()] == [at_once["transactTime"], -1]
    await wire.call("submit", ops=print_at(105))
    (reached,) = await dialect.ok("GET trades", **SYMBOL, limit=1)

    times = [order["trailingTime"] for order in await dialect.ok("GET openOrders", "alice")]
    assert times == [at_once["transactTime"], reached["time"]]


async def test_a_refused_order_changes_nothing_about_the_one_with_its_id(dialect):
    named = SELL | {"trailingDelta": 500, "newClientOrderId": "taken"}
    await dialect.ok("POST order", "alice", **named, type="STOP_LOSS")
    before = await dialect.ok("GET openOrders", "alice")

    assert await dialect.code("POST order", "alice", **named, type="TAKE_PROFIT") == -2010

    assert await dialect.ok("GET openOrders", "alice") == before


async def test_a_fill_of_one_leg_expires_the_other(dialect, wire):
    async with user_stream(dialect) as heard:
        placed = await dialect.ok("POST orderList/oco", "alice", **OCO, listClientOrderId="exit")
        (listed,) = await dialect.ok("GET openOrderList", "alice")
        await wire.call("submit", ops=[place("bob", "buy", 4, 110)])
        events = await heard()

    assert placed == listed | {"orderReports": placed["orderReports"]}
    assert [gist(event) for event in events] == [
        *("EXEC_STARTED", "STOP_LOSS NEW NEW", "LIMIT_MAKER NEW NEW", "ALL_DONE"),
        *("STOP_LOSS EXPIRED EXPIRED", "LIMIT_MAKER TRADE PARTIALLY_FILLED"),
    ]
    assert events[-2]["eR"] == "OCO_TRIGGER"
    assert {event["g"] for event in events} == {placed["orderListId"]}
    done = await dialect.ok("GET orderList", "alice", origClientOrderId="exit")
    assert (done["listOrderStatus"], done["transactionTime"]) == ("ALL_DONE", events[-1]["T"])
    assert (await dialect.ok("GET allOrderList", "alice", startTime=placed["transactionTime"])) == [
        done
    ]
    assert (await dialect.ok("GET myTrades", "alice", **SYMBOL))[-1]["orderListId"] == done[
        "orderListId"
    ]


async def test_a_list_shrinks_and_is_cancelled_whole(dialect):
    names = {"listClientOrderId": "both", "aboveClientOrderId": "up", "belowClientOrderId": "down"}
    async with user_stream(dialect) as heard:
        await dialect.ok("POST orderList/oco", "alice", **OCO, **names)
        await heard()
        amend = "PUT order/amend/keepPriority"
        renamed = SYMBOL | {"origClientOrderId": "up", "newClientOrderId": "less"}
        amended = await dialect.ok(amend, "alice", **renamed, newQty=6)
        for name, quantity in ("less", 7), ("less", 6), ("up", 5):
            refused = SYMBOL | {"origClientOrderId": name, "newQty": quantity}
            assert await dialect.code(amend, "alice", **refused) == -2038
        open_orders = await dialect.ok("GET openOrders", "alice")
        cancelled = await dialect.ok(
            "DELETE orderList", "alice", **SYMBOL, listClientOrderId="both"
        )
        events = await heard()

    assert (amended["amendedOrder"]["qty"], amended["executionId"]) == ("6", events[0]["I"])
    assert (events[0]["c"], events[0]["C"]) == ("less", "up")
    assert {(o["origQty"], o["updateTime"]) for o in open_orders} == {
        ("6", amended["transactTime"])
    }
    assert [(o["origClientOrderId"], o["status"]) for o in cancelled["orderReports"]] == [
        ("down", "CANCELED"),
        ("less", "CANCELED"),
    ]
    assert [(event.get("X"), event["C"]) for event in events[2:]] == [
        (None, "both"),
        ("CANCELED", "less"),
        ("CANCELED", "down"),
    ]
    fetched = await dialect.ok("GET order", "alice", **SYMBOL, origClientOrderId="less")
    assert fetched["status"] == "CANCELED"
    assert (
        await dialect.code("DELETE orderList", "alice", **SYMBOL, listClientOrderId="both") == -2011
    )


async def test_a_lists_name_is_unique_among_open_lists(dialect):
    def named(leg):
        return OCO | {"aboveClientOrderId": f"{leg}-up", "belowClientOrderId": f"{leg}-down"}

    post, once = "POST orderList/oco", {"listClientOrderId": "once"}
    assert (
        await dialect.code(post, "alice", **named("a") | {"belowStopPrice": 105}, **once) == -2010
    )
    first = await dialect.ok(post, "alice", **named("b"), **once)

    _, refusal = await dialect.rest(post, "alice", **named("c"), **once)

    assert refusal["msg"] == "Duplicate order sent."
    found = await dialect.ok("GET orderList", "alice", origClientOrderId="once")
    assert [found] == await dialect.ok("GET openOrderList", "alice")
    assert found["orderListId"] == first["orderListId"]
    await dialect.ok("DELETE orderList", "alice", **SYMBOL, **once)
    again = await dialect.ok(post, "alice", **named("c"), **once)
    found = await dialect.ok("GET orderList", "alice", origClientOrderId="once")
    assert found["orderListId"] == again["orderListId"]


@pytest.mark.parametrize(("total", "status"), [("80000", "FILLED"), ("90000", "EXPIRED")])
async def test_a_sell_for_a_total_is_filled_only_if_the_bids_pay_it(dialect, total, status):
    sell = {"side": "SELL", "type": "MARKET", "quoteOrderQty": total}

    order = await dialect.ok("POST order", "alice", **SYMBOL, **sell)

    assert (order["status"], order["origQuoteOrderQty"]) == (status, total)
    assert order["cummulativeQuoteQty"] == "80000"


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"side": "BUY"}, -1165),
        ({"abovePrice": 85}, -2010),
        ({"belowStopPrice": 105}, -2010),
        ({"belowPrice": 89}, -1106),
        ({"aboveClientOrderId": "same", "belowClientOrderId": "same"}, -2010),
        ({"selfTradePreventionMode": "DECREMENT"}, -1130),
    ],
)
async def test_a_bad_list_places_neither_leg(dialect, changes, code):
    assert await dialect.code("POST orderList/oco", "alice", **OCO | changes) == code
    assert await dialect.ok("GET openOrders", "alice") == []


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    directory, database = tmp_path_factory.mktemp("cluster"), ("--database", new_database())
    with (
        Venue(directory / "leader", *database) as leader,
        Venue(directory / "gateway", *database, "--gateway", genesis=None) as gateway,
    ):
        yield leader, gateway


async def test_replies_leave_out_what_their_orders_fired_on_a_gateway_too(cluster):
    async with Wire(cluster[0].url, "bob", "carol") as wire:
        for node in cluster:
            bids = [place("bob", "buy", 1, 90), place("bob", "buy", 10, 80)]
            await wire.call("submit", ops=[*print_at(100), *bids])
            await node.ok("POST orderList/oco", "alice", **OCO)
            firing = await node.ok("POST order", "alice", **limit("SELL", 1, 90))
            assert [Decimal(fill["price"]) for fill in firing["fills"]] == [90]
            await wire.call("submit", ops=print_at(100))
            lists = [await node.ok("POST orderList/oco", "alice", **OCO) for _ in range(2)]
            first = {"orderListId": lists[0]["orderListId"]}
            one = await node.ok("DELETE orderList", "alice", **SYMBOL, **first)
            (rest,) = await node.ok("DELETE openOrders", "alice", **SYMBOL)
            reports = one["orderReports"] + rest["orderReports"]
            assert [(o["orderId"], o["status"]) for o in reports] == [
                (leg["orderId"], "CANCELED") for each in lists for leg in each["orders"]
            ]


async def test_records_are_the_same_on_every_node_and_after_a_restart(cluster):
    async def records(node):
        orders = await node.ok("GET allOrders", "alice", **SYMBOL, limit=6)
        return orders + await node.ok("GET allOrderList", "alice", limit=1)

    leader, gateway = cluster
    async with Wire(leader.url, "bob", "carol") as wire:
        await wire.call("submit", ops=[*print_at(100), place("bob", "buy", 1000, 80)])
    for order in (
        SELL | {"type": "MARKET", "selfTradePreventionMode": "EXPIRE_BOTH"},
        SELL | {"type": "TAKE_PROFIT", "trailingDelta": 5000},
        SYMBOL | {"side": "SELL", "type": "MARKET", "quoteOrderQty": 160},
        limit("BUY", 5, 70, newClientOrderId="shrunk"),
    ):
        await gateway.ok("POST order", "alice", **order)
    shrink = SYMBOL | {"origClientOrderId": "shrunk", "newQty": 2}
    amended = await gateway.ok("PUT order/amend/keepPriority", "alice", **shrink)
    pair = {"listClientOrderId": "pair", "aboveClientOrderId": "a", "belowStopPrice": 60}
    await gateway.ok("POST orderList/oco", "alice", **OCO | pair)
    before = await records(gateway)

    assert before[0]["selfTradePreventionMode"] == "EXPIRE_BOTH"
    assert before[1]["type"] == "TAKE_PROFIT"
    assert before[2]["origQuoteOrderQty"] == "160"
    assert before[3]["updateTime"] == amended["transactTime"]
    assert before[6]["listClientOrderId"] == "pair"
    assert await records(leader) == before
    leader.kill()
    leader.start()
    assert await records(leader) == before
