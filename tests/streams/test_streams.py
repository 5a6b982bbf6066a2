"""The channels that the reference traces do not check, and resuming from history."""

import random
from fractions import Fraction

from tests.support.node import Wire, eventually, with_keys
from tests.support.orders import borrow, buy, cancel, feed, sell
from tests.support.random_ops import RandomFlow

DAY_MS = 86_400_000


def apply_order_events(queues, events):
    for event in events:
        queue = queues["bids" if event["side"] == "buy" else "asks"]
        order = {key: value for key, value in event.items() if key != "type"}
        places = [index for index, old in enumerate(queue) if old["order_id"] == event["order_id"]]
        assert len(places) == (event["type"] != "add")
        if event["type"] == "add":
            queue.append(order)
            queue.sort(key=lambda o: Fraction(o["price"]), reverse=event["side"] == "buy")
        else:
            queue[places[0] : places[0] + 1] = [order] if event["type"] == "change" else []


async def test_the_orders_channel_keeps_every_queue_exact(start_node):
    weights = {"set_market": 5, "start_round": 1, "set_account": 1}
    flow = RandomFlow(3, registering=False, weights=weights)
    node = start_node("--manual-blocks", genesis=with_keys(flow.genesis))
    markets = [f"{market['base']}/{market['quote']}" for market in flow.genesis["markets"]]
    async with Wire(node.url, *(account["name"] for account in flow.genesis["accounts"])) as wire:
        queues = {m: await wire.call("subscribe", channel="orders", market=m) for m in markets}
        for _ in range(150):
            time, ops = flow.next_block()
            await wire.block(*(op for op in ops if op.get("account") in wire.accounts), time=time)
        kinds = set()
        for message in wire.stream("orders"):
            apply_order_events(queues[message["market"]], message["events"])
            kinds.update(event["type"] for event in message["events"])
        for market, kept in queues.items():
            page = await wire.call("get_order_events", market=market, limit=1)
            past = page["items"]
            while page["next"]:
                page = await wire.call("get_order_events", market=market, after=page["next"])
                past += page["items"]
            live = [message for message in wire.stream("orders") if message["market"] == market]
            assert [message | {"prev": 0} for message in past] == [m | {"prev": 0} for m in live]
            fresh = await wire.call("subscribe", channel="orders", market=market)
            assert (kept["bids"], kept["asks"]) == (fresh["bids"], fresh["asks"])
    assert kinds == {"add", "change", "remove"}


async def test_the_ticker_forgets_trades_after_24_hours(everyone):
    start = ((await everyone.call("info"))["time"] // DAY_MS + 1) * DAY_MS
    empty = await everyone.call("subscribe", channel="ticker", market="GOLD/CORE")
    await everyone.call("subscribe", channel="candles", market="GOLD/CORE", interval="1d")
    await everyone.block(sell(9, 1), buy(9, 1), sell(7, 5), buy(2, 3), time=start)
    await everyone.block(buy(7, 2), time=start + DAY_MS // 2)
    await everyone.block(time=start + DAY_MS - 1)
    await everyone.block(time=start + DAY_MS)
    await everyone.block(time=start + 2 * DAY_MS)

    assert (empty["bid"], empty["last"], empty["amount"]) == (None, None, "0")
    fields = "height", "ask_size", "last", "open", "high", "amount", "total"
    assert [tuple(ticker[name] for name in fields) for ticker in everyone.stream("ticker")] == [
        (1, "5", "9.00000000", "9.00000000", "9.00000000", "1", "9"),
        (2, "3", "7.00000000", "9.00000000", "9.00000000", "3", "23"),
        (4, "3", "7.00000000", "7.00000000", "7.00000000", "2", "14"),
        (5, "3", "7.00000000", None, None, "0", "0"),
    ]
    prices = {
        "open": "9.00000000",
        "high": "9.00000000",
        "low": "7.00000000",
        "close": "7.00000000",
    }
    day = {"time": start, **prices, "amount": "3", "total": "23", "trades": 2}
    assert everyone.stream("candles")[-1]["candle"] == day


async def test_a_margin_call_takes_its_place_in_a_shallow_window(everyone):
    asks = [sell(price, 1, "bob", market="CORE/USD") for price in (70, 90)]
    await everyone.block(feed(100), borrow("alice", 1000, 20), *asks)
    await everyone.call("subscribe", channel="book", market="CORE/USD", depth=2)
    await everyone.block(feed("82.5"))
    await everyone.block(feed(100))

    called, cleared = everyone.stream("book")
    assert called["asks"] == [["75.00000000", "14"], ["90.00000000", "0"]]
    assert called["calls"] == {"side": "sell", "price": "75.00000000", "size": "14"}
    assert (cleared["asks"], cleared["calls"]) == (
        [["75.00000000", "0"], ["90.00000000", "1"]],
        None,
    )


async def test_positions_tells_only_of_what_changed(everyone):
    await everyone.block(feed(1), borrow("alice", 100, 200), borrow("bob", 100, 1000))
    snapshot = await everyone.call("subscribe", channel="positions", asset="USD")
    assert snapshot["positions"] == (await everyone.call("get_positions", asset="USD"))["items"]
    await everyone.block(feed("0.9"))
    await everyone.block({"op": "settle", "account": "bob", "asset": "USD", "amount": "1"})
    await everyone.block(feed("0.8"), borrow("carol", 10, 50))
    await everyone.block(feed(1), borrow("alice", -100, -200))
    await everyone.block({"op": "global_settle", "account": "mint", "asset": "USD", "price": "1"})

    fields = "account", "debt", "called", "call_price"
    assert [
        (message["feed"], [tuple(map(position.get, fields)) for position in message["positions"]])
        for message in everyone.stream("positions")
    ] == [
        ("0.9", []),
        ("0.8", [("alice", "100", True, "0.875"), ("carol", "10", False, "0.35")]),
        ("1", [("alice", "0", False, None)]),
        ("1", [("carol", "0", False, None), ("bob", "0", False, None)]),
    ]


async def test_unsubscribe_ends_one_stream(everyone):
    for depth in 1, 2:
        await everyone.call("subscribe", channel="book", market="GOLD/CORE", depth=depth)
    await everyone.call("unsubscribe", channel="book", market="GOLD/CORE", depth=1)
    await everyone.block(sell(5, 1, client_id="a"))
    await everyone.call("unsubscribe", channel="book", market="GOLD/CORE")
    await everyone.block(cancel("a"))
    assert [(message["height"], message["depth"]) for message in everyone.stream("book")] == [
        (1, 2)
    ]


async def test_a_resumed_stream_repeats_the_live_one_across_a_crash(manual, everyone):
    streams = {"trades": {"market": "GOLD/CORE"}, "margin": {"asset": "USD"}}
    streams |= {"account": {"account": "bob"}, "orders": {"market": "GOLD/CORE"}}
    for channel, params in streams.items():
        await everyone.call("subscribe", channel=channel, **params)
    chance = random.Random(1)
    for height in range(1, 301):
        busy = [sell(5, 1), buy(5, 1), feed(height)]
        await everyone.block(*(busy if chance.random() < 0.3 and height < 290 else []))
    manual.kill()

    async with Wire(manual.start().url, "alice", "bob", "oracle") as wire:
        await wire.call("subscribe", channel="blocks")
        resumes = [
            await wire.send("subscribe", channel=c, since=40, **p) for c, p in streams.items()
        ]
        await wire.block()
        await wire.block(sell(5, 1), buy(5, 1), feed(1))
        await eventually(lambda: len(wire.stream("blocks")) == 2)

    assert [await reply for reply in resumes] == [{"height": 40, "resumed": True}] * 4
    for channel in streams:
        live = [message for message in everyone.stream(channel) if message["height"] > 40]
        *replayed, newest = wire.stream(channel)
        assert replayed == [live[0] | {"prev": 40}, *live[1:]]
        assert (newest["height"], newest["prev"]) == (302, live[-1]["height"])
    promised = 0
    for message in wire.messages:
        assert message["params"]["height"] > promised
        if message["method"] == "blocks":
            promised = message["params"]["height"]


async def test_a_resume_waits_for_a_slow_reader_instead_of_dropping_it(start_node):
    node = start_node("--manual-blocks", "--unsent-bytes-max", 300_000)
    async with Wire(node.url, "alice") as wire:
        for _ in range(250):
            await wire.block(*[sell(5, 1, client_id="a"), cancel("a")] * 100)
    async with Wire(node.url) as slow:
        slow.socket.transport.pause_reading()
        await slow.send("subscribe", channel="account", account="alice", since=0)
        async with Wire(node.url) as other:
            for _ in range(200):
                await other.call("get_block", height=1)
        slow.socket.transport.resume_reading()
        await eventually(lambda: len(slow.messages) == 250 or slow.reader.done())
        assert [message["height"] for message in slow.stream("account")] == list(range(1, 251))
