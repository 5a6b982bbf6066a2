"""ccxt.pro's `watch_*`, and the sockets beneath them."""

import asyncio
import json
import os
import random
import time

import pytest
from websockets.asyncio.client import connect

from tests.binance.venue import (
    GOLD,
    Venue,
    limit,
    messages_before_reply,
    place,
    signed_request,
    until_heard,
)
from tests.support.node import Wire, eventually

COIN = "COIN/CASH"
LOAD_SECONDS = float(os.environ.get("FAIRFILL_BOOK_LOAD_SECONDS", 2))


async def reply_to(socket, request):
    await socket.send(request if isinstance(request, str) else json.dumps(request))
    return json.loads(await socket.recv())


def floats(levels):
    return [[float(price), float(size)] for price, size in levels]


async def test_trades_candles_and_tickers(alice, wire):
    ops = [place("bob", "sell", 10**6, "3/8"), place("bob", "buy", 40, "0.25")]
    await wire.call("submit", ops=ops)

    def trade():
        return wire.call("submit", ops=[place("carol", "buy", 26, 1)])

    heard = (await until_heard(alice.watch_trades(GOLD), trade))[-1]
    candle = list((await alice.watch_ohlcv(GOLD, "1d"))[-1])
    ticker = await alice.watch_ticker(GOLD)

    assert [heard[name] for name in ("side", "price", "amount", "cost")] == ["buy", 0.375, 26, 10]
    assert candle == (await alice.fetch_ohlcv(GOLD, "1d"))[-1]
    fetched = await alice.fetch_ticker(GOLD)
    for name in ("bid", "ask", "askVolume", "last", "baseVolume", "quoteVolume"):
        assert ticker[name] == fetched[name] > 0
    assert (await until_heard(alice.watch_ticker(GOLD), trade))["baseVolume"] > ticker["baseVolume"]
    assert (await until_heard(alice.watch_ohlcv(GOLD, "1d"), trade))[-1][5] > candle[5]
    assert (await alice.watch_tickers([GOLD]))[GOLD]["last"] == 0.375
    assert sorted(await alice.watch_tickers()) == alice.symbols
    assert (await alice.watch_bids_asks([GOLD]))[GOLD]["bid"] == 0.25
    await alice.un_watch_trades(GOLD)


async def test_balance_orders_and_own_trades(alice, bob):
    before = (await alice.fetch_balance())["CASH"]["free"]
    order = await alice.create_order(COIN, "limit", "buy", 10, 100)
    watching = [alice.watch_my_trades(COIN), alice.watch_orders(COIN), alice.watch_balance()]

    trades, orders, _ = await until_heard(
        asyncio.gather(*watching), lambda: bob.create_order(COIN, "market", "sell", 0.1)
    )
    await bob.create_order(COIN, "market", "sell", 10)

    trade = trades[-1]
    assert (trade["order"], trade["amount"], trade["cost"]) == (order["id"], 0.1, 10)
    assert (trade["takerOrMaker"], trade["fee"]) == ("maker", {"cost": 0.0001, "currency": "COIN"})
    assert orders[-1]["clientOrderId"] == order["clientOrderId"]
    await eventually(lambda: alice.orders[-1]["status"] == "closed")
    assert (alice.orders[-1]["filled"], alice.orders[-1]["cost"]) == (10, 1000)
    await eventually(lambda: alice.balance["spot"]["CASH"]["total"] == before - 1000)


async def test_execution_reports_tell_each_step_of_an_order(dialect, wire):
    async with connect(f"{dialect.sockets}/ws-api/v3", proxy=None) as socket:
        subscribe = signed_request(1, "userDataStream.subscribe.signature", "alice")
        assert (await reply_to(socket, subscribe))["result"] == {"subscriptionId": 0}
        mine = {"account": "alice", "client_id": "mine"}
        await wire.call(
            "submit",
            ops=[
                place("bob", "sell", 1, 2),
                place("bob", "sell", 2, 3),
                place("alice", "buy", 4, 3, tif="ioc"),
                place("alice", "buy", 5, 1, client_id="mine"),
                {"op": "amend", **mine, "price": "2"},
                place("alice", "sell", 1, 2),
                {"op": "cancel", **mine},
            ],
        )
        events = [json.loads(await socket.recv())["event"] for _ in range(11)]

    assert events[-1]["e"] == "outboundAccountPosition"
    assert [" ".join(event[name] for name in "SxXlzZ") for event in events[:-1]] == [
        "BUY NEW NEW 0 0 0",
        "BUY TRADE PARTIALLY_FILLED 1 1 2",
        "BUY TRADE PARTIALLY_FILLED 2 3 8",
        "BUY EXPIRED EXPIRED 0 3 8",
        "BUY NEW NEW 0 0 0",
        "BUY REPLACED NEW 0 0 0",
        "BUY TRADE PARTIALLY_FILLED 1 1 2",
        "SELL NEW NEW 0 0 0",
        "SELL TRADE FILLED 1 1 2",
        "BUY CANCELED CANCELED 0 1 2",
    ]


async def test_a_transfer_is_a_balance_update_for_both_accounts(dialect, wire):
    async with connect(f"{dialect.sockets}/ws-api/v3", proxy=None) as socket:
        for name in ("alice", "bob"):
            await reply_to(socket, signed_request(1, "userDataStream.subscribe.signature", name))
        transfer = {"op": "transfer", "account": "alice", "to": "bob", "asset": "CASH"}
        await wire.call("submit", ops=[transfer | {"amount": "1.5"}])
        events = [message["event"] for message in await messages_before_reply(socket, "ping")]

    assert [event["e"] for event in events] == ["balanceUpdate", "outboundAccountPosition"] * 2
    assert {(event["a"], event["d"]) for event in events[::2]} == {
        ("CASH", "-1.50"),
        ("CASH", "1.50"),
    }


async def test_margin_calls_stand_in_the_book_and_fill_on_the_liquidation_stream(alice, wire):
    market = "CORE/USD"

    def feed(price):
        return {"op": "publish_feed", "account": "oracle", "asset": "USD", "price": price}

    def borrow(account, collateral):
        position = {"asset": "USD", "debt": "100000", "collateral": collateral}
        return {"op": "adjust_position", "account": account, **position}

    book = await alice.watch_order_book(market)
    ops = [feed("1"), borrow("bob", "200000"), borrow("alice", "900000"), feed("0.8")]
    assert all(result["ok"] for result in (await wire.call("submit", ops=ops))["results"])
    native = await wire.call("get_book", market=market)
    assert native["calls"] is not None
    await eventually(lambda: book["asks"] == floats(native["asks"]))

    liquidations = await until_heard(
        alice.watch_liquidations_for_symbols([]),
        lambda: alice.create_order(market, "market", "buy", 11),
    )

    heard = liquidations[-1]
    assert (heard["symbol"], heard["side"], heard["contracts"]) == (market, "sell", 11)
    assert heard["price"] == pytest.approx(float(native["calls"]["price"]))


async def test_a_cancel_may_follow_its_order_without_waiting(dialect):
    async with connect(f"{dialect.sockets}/ws-api/v3", proxy=None) as socket:
        order = limit("BUY", 1, 1, newClientOrderId="pipelined")
        await socket.send(signed_request(1, "order.place", "carol", **order))
        cancel = {"symbol": "GOLDCORE", "origClientOrderId": "pipelined"}
        await socket.send(signed_request(2, "order.cancel", "carol", **cancel))
        replies = [json.loads(await socket.recv()) for _ in range(2)]

    assert {r["id"]: r["result"]["status"] for r in replies} == {1: "NEW", 2: "CANCELED"}


async def test_streams_named_in_the_url_and_a_candle_that_closes(dialect, wire):
    url = f"{dialect.sockets}/stream?streams=goldcore@depth5/goldcore@kline_1s"
    await wire.call("submit", ops=[place("bob", "sell", 9, price) for price in range(11, 18)])
    async with connect(url, proxy=None) as socket:
        top = json.loads(await socket.recv())
        await wire.call("submit", ops=[place("alice", "buy", 1, 11)])
        while True:
            kline = json.loads(await socket.recv())["data"].get("k")
            if kline and kline["x"] and float(kline["c"]) == 11:
                break
        listed = await reply_to(socket, {"id": 1, "method": "LIST_SUBSCRIPTIONS"})
        while "id" not in listed:
            listed = json.loads(await socket.recv())

    assert top["stream"] == "goldcore@depth5"
    assert floats(top["data"]["asks"]) == [[price, 9] for price in range(11, 16)]
    assert kline["T"] - kline["t"] == 999
    assert listed == {"id": 1, "result": ["goldcore@depth5", "goldcore@kline_1s"]}


@pytest.mark.parametrize(
    ("path", "frame", "code"),
    [
        ("stream/ws/0", '{"id": 7, "method": "SUBSCRIBE", "params": ["nope@trade"]}', -1121),
        ("ws", '{"id": 7, "method": "SUBSCRIBE", "params": ["goldcore@ticker_4h"]}', -1020),
        ("ws", '{"id": 7, "method": "SUBSCRIBE", "params": ["goldcore@kline_2w"]}', -1120),
        ("ws", '{"id": 7, "method": "SUBSCRIBE", "params": [1]}', -1100),
        ("ws", '{"id": 7, "method": "GET_PROPERTY"}', -1020),
        ("ws-api/v3", '{"id": 7, "method": "sor.order.place"}', -1020),
        ("ws-api/v3", '{"id": 7, "method": "session.logon"}', -2014),
        ("ws-api/v3", '{"id": 7, "method": "userDataStream.subscribe"}', -1002),
        ("ws-api/v3", '{"id": 7, "method": "ping", "params": []}', -1100),
        ("ws-api/v3", '{"id": 7, "method": "ping", "params": {"x": 1}}', -1103),
        ("ws-api/v3", '{"id": 7, "method": "account.status"}', -2014),
        ("ws-api/v3", '{"id": 7, "method": "userDataStream.subscribe.signature"}', -2014),
    ],
)
async def test_a_socket_refuses_by_id_and_stays_open(dialect, path, frame, code):
    async with connect(f"{dialect.sockets}/{path}", proxy=None) as socket:
        assert (await reply_to(socket, "[" * 5000))["error"]["code"] == -1100
        refusal = await reply_to(socket, frame)

    assert (refusal["id"], refusal["error"]["code"]) == (7, code)


def random_ops(rng, market):
    """Crossing orders at decimal prices and at fractions, and now and then a clean sweep."""
    for _ in range(rng.randint(1, 40)):
        account, side = rng.choice(("alice", "bob", "carol")), rng.choice(("buy", "sell"))
        cents = round(rng.gauss(10_000 + (-60 if side == "buy" else 60), 60))
        if rng.random() < 0.002:
            yield {"op": "cancel_all", "account": account, "market": market}
        price = f"{cents}/{rng.choice((100, 100, 99))}"
        yield place(account, side, rng.randint(1, 50), price, market)


async def test_under_load_the_watched_book_equals_the_native_one(tmp_path):
    """At every height that ccxt reaches, with a watcher that joins while the book is moving."""
    rng, seen, native = random.Random(10), {}, {}
    with Venue(tmp_path) as node:
        async with Wire(node.url, "alice", "bob", "carol") as wire, node.pro() as exchange:
            await wire.call("subscribe", channel="book", market=COIN)

            async def watch():
                while True:
                    book = await exchange.watch_order_book(COIN)
                    seen[book["nonce"]] = [[*map(tuple, book[side])] for side in ("bids", "asks")]

            async def load():
                reply = await wire.call("submit", ops=list(random_ops(rng, COIN)))
                return len(reply["results"])

            ops = sum([await load() for _ in range(5)])
            watcher = asyncio.create_task(watch())
            end = time.monotonic() + LOAD_SECONDS
            while (time.monotonic() < end or len(seen) < 20) and not watcher.done():
                ops += await load()
            last = wire.stream("book")[-1]["height"]
            await eventually(lambda: watcher.done() or last in seen)
            assert not watcher.done(), watcher.exception()
            watcher.cancel()

    # The first height that ccxt holds is its snapshot's, at which the book may have had no news.
    messages = wire.stream("book")
    held = {"bids": {}, "asks": {}}
    for height in sorted(seen):
        while messages and messages[0]["height"] <= height:
            message = messages.pop(0)
            for side, levels in held.items():
                levels.update(floats(message[side]))
        bids, asks = ([level for level in held[side].items() if level[1]] for side in held)
        native[height] = [sorted(bids, reverse=True), sorted(asks)]
    assert seen == native
    assert min(map(len, seen[last])) > 10
    print(f"{len(seen)} books compared over {ops} operations, {sum(map(len, seen[last]))} levels")
