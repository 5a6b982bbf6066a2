"""Pages, klines and windows, on a node whose clock the test sets."""

import gzip
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest
from websockets.asyncio.client import connect

from fairfill.store.sqlite import FILE_NAME
from tests.binance.venue import Venue, genesis, messages_before_reply, now_ms, place
from tests.support.node import Wire, fairfill

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
GOLD = {"symbol": "GOLDCORE"}
FORMATS = Path(__file__).parents[1] / "data" / "formats"


def at(*date):
    return int(datetime(*date, tzinfo=UTC).timestamp() * 1000)


START = at(2024, 1, 31)


@pytest.fixture
def manual(tmp_path):
    with Venue(tmp_path, "--manual-blocks", genesis=genesis() | {"time": START - 1}) as manual:
        yield manual
        assert "Traceback" not in manual.output()


@pytest.fixture
async def wire(manual):
    async with Wire(manual.url, "alice", "bob") as wire:
        yield wire


def trade(taker_side, amount, price):
    maker_side = "sell" if taker_side == "buy" else "buy"
    return [place("bob", maker_side, amount, price), place("alice", taker_side, amount, price)]


def numbers(row):
    return [Decimal(value) for value in row]


async def test_a_page_by_time_does_not_end_inside_a_millisecond(manual, wire):
    for block in range(4):
        await wire.block(*trade("buy", 1, 2) * 300, time=START + block)

    for route, account, time, key in (
        ("GET aggTrades", None, "T", "a"),
        ("GET myTrades", "alice", "time", "id"),
        ("GET allOrders", "alice", "time", "orderId"),
    ):
        forwards, since = [], 0
        while page := await manual.ok(route, account, **GOLD, startTime=since, limit=1000):
            forwards, since = forwards + page, page[-1][time] + 1
        backwards, until = [], {}
        while page := await manual.ok(route, account, **GOLD, **until, limit=5000):
            backwards, until = page + backwards, {"endTime": page[0][time] - 1}
        assert forwards == backwards
        assert len({row[key] for row in forwards}) == len(forwards) == 1200
        assert await manual.ok(route, account, **GOLD, startTime=0, limit=100) == forwards[:100]
        assert await manual.ok(route, account, **GOLD, limit=400) == forwards[-400:]
    assert len(await manual.ok("GET aggTrades", **GOLD, fromId=1, limit=5000)) == 1000


async def test_quiet_minutes_have_flat_klines_on_the_stream_too(manual, wire):
    async with connect(
        f"{manual.sockets}/ws/goldcore@kline_1m", proxy=None, max_queue=None
    ) as socket:
        await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")
        await wire.block(*trade("buy", 3, 2), *trade("sell", 1, 2), time=START)
        await wire.block(*trade("sell", 1, 5), time=START + 3 * MINUTE)
        await wire.block(time=START + 19 * MINUTE)
        told = [event["k"] for event in await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")]

    rows = await manual.ok("GET klines", **GOLD, interval="1m")

    assert [row[0] for row in rows] == [START + minute * MINUTE for minute in range(20)]
    assert numbers(rows[0]) == [START, 2, 2, 2, 2, 4, START + MINUTE - 1, 8, 2, 3, 6, 0]
    assert numbers(rows[19])[1:] == [5, 5, 5, 5, 0, START + 20 * MINUTE - 1, 0, 0, 0, 0, 0]
    closed = [kline for kline in told if kline["x"]]
    assert [[kline[name] for name in "tohlcvTqnVQB"] for kline in [*closed, told[-1]]] == rows
    assert [(k["f"], k["L"]) for k in closed[:4]] == [(1, 2), (-1, -1), (-1, -1), (3, 3)]
    for params, expected in (
        ({"limit": 2}, rows[18:]),
        ({"startTime": 0, "limit": 2}, rows[:2]),
        ({"startTime": START + 1, "endTime": START + 5 * MINUTE}, rows[1:6]),
        ({"startTime": (START + 17 * MINUTE) * 1000 + 1}, rows[18:]),
        ({"endTime": START + 3 * MINUTE - 1, "timeZone": "+00:00"}, rows[:3]),
        ({"endTime": START - 1}, []),
        ({"startTime": START + 20 * MINUTE}, []),
    ):
        assert await manual.ok("GET uiKlines", **GOLD, interval="1m", **params) == expected, params
    assert len((await wire.call("get_candles", market="GOLD/CORE"))["items"]) == 2
    assert await manual.ok("GET klines", symbol="SILVERCORE", interval="1m") == []


async def test_weeks_and_months_follow_the_calendar_and_a_long_gap_is_bounded(manual, wire):
    streams = f"{manual.sockets}/ws/goldcore@kline_1s/goldcore@kline_1M"
    async with connect(streams, proxy=None, max_queue=None) as socket:
        await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")
        for time, price in ((START, 2), (at(2024, 2, 4), 3), (at(2024, 2, 29), 4)):
            await wire.block(*trade("buy", 1, price), time=time)
        await wire.block(time=at(2024, 4, 1))
        told = [event["k"] for event in await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")]

    months = await manual.ok("GET klines", **GOLD, interval="1M")
    weeks = await manual.ok("GET klines", **GOLD, interval="1w", limit=2, startTime=0)
    days = await manual.ok("GET klines", **GOLD, interval="3d")

    assert [(row[0], row[6] + 1, Decimal(row[4]), row[8]) for row in months] == [
        (at(2024, month, 1), at(2024, month + 1, 1), close, count)
        for month, close, count in ((1, 2, 1), (2, 4, 2), (3, 4, 0), (4, 4, 0))
    ]
    assert [(row[0], row[8]) for row in weeks] == [(at(2024, 1, 29), 2), (at(2024, 2, 5), 0)]
    assert {row[0] % (3 * DAY) for row in days} == {0} and sum(row[8] for row in days) == 3
    closed = [[k[name] for name in "tohlcvTqnVQB"] for k in told if k["i"] == "1M" and k["x"]]
    assert closed == months[:3]
    assert len(told) < 400
    assert (
        len(await manual.ok("GET klines", **GOLD, interval="1s", startTime=0, limit=9999)) == 1000
    )


async def test_each_window_holds_just_the_trades_that_it_counts(manual, wire):
    now = START + 3 * DAY + 5 * HOUR + 30 * MINUTE + 20_000
    ages = (3 * DAY, DAY - 10_000, DAY - 50_000, 6 * HOUR, 2 * HOUR + 10_000, 299_000, 1)
    for price, age in enumerate(ages, 1):
        await wire.block(*trade("buy", 10 * price, price), time=now - age)
    await wire.block(time=now)
    trades = await manual.ok("GET trades", **GOLD)

    day = await manual.ok("GET ticker/24hr", **GOLD)
    rolling = [
        await manual.ok("GET ticker", **GOLD, windowSize=size) for size in ("1m", "2h", "3d")
    ]
    for ticker in (day, *rolling, await manual.ok("GET ticker/tradingDay", **GOLD, type="MINI")):
        inside = [t for t in trades if ticker["openTime"] <= t["time"] <= ticker["closeTime"]]
        ids = inside[0]["id"], inside[-1]["id"], len(inside)
        assert (ticker["firstId"], ticker["lastId"], ticker["count"]) == ids
        assert ticker["openPrice"] == inside[0]["price"]
        assert int(ticker["volume"]) == sum(int(t["qty"]) for t in inside)
    assert [ticker["count"] for ticker in (day, *rolling)] == [5, 1, 3, 7]
    assert numbers((day["prevClosePrice"], day["lastQty"])) == [2, 70]
    average = await manual.ok("GET avgPrice", **GOLD)
    assert average == {"mins": 5, "price": "6.53846154", "closeTime": now - 1}
    async with connect(
        f"{manual.sockets}/ws/goldcore@ticker/goldcore@avgPrice", proxy=None
    ) as socket:
        ticker, mean = await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")
    names = ("openTime", "closeTime", "firstId", "lastId", "prevClosePrice", "lastQty")
    assert [ticker[short] for short in "OCFLxQ"] == [day[name] for name in names]
    assert (mean["w"], mean["T"]) == (average["price"], now - 1)
    assert await manual.code("GET ticker", **GOLD, windowSize="24h") == -1130


async def test_an_open_order_was_updated_by_its_last_fill(manual, wire):
    await wire.block(place("bob", "sell", 10, 2), time=START)
    await wire.block(place("alice", "buy", 1, 2), time=START + 5)
    await wire.block(*[place("bob", "sell", 1, 9)] * 2, time=START + 9)

    orders = await manual.ok("GET openOrders", "bob")

    assert [order["updateTime"] - START for order in orders] == [5, 9, 9]


async def test_times_go_in_microseconds_to_those_who_ask(manual, wire):
    url = f"{manual.sockets}/ws/goldcore@trade/goldcore@kline_1m?timeUnit=microsecond"
    async with connect(url, proxy=None) as socket:
        await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")
        await wire.block(*trade("buy", 1, 2), time=START)
        heard, kline = await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")
    micro = {"headers": {"X-MBX-TIME-UNIT": "MICROSECOND"}, **GOLD, "startTime": START * 1000}

    signing = {"timestamp": now_ms() * 1000, "recvWindow": "59999.5"}
    (order,) = await manual.ok("GET allOrders", "alice", **micro, **signing)
    (row,) = await manual.ok("GET klines", **micro, interval="1m")

    assert {order["time"], heard["T"], heard["E"], row[0], kline["k"]["t"]} == {START * 1000}
    assert row[6] == kline["k"]["T"] == (START + MINUTE) * 1000 - 1
    assert (heard["t"], order["orderId"]) == (1, 2)
    assert await manual.code("GET time", headers={"X-MBX-TIME-UNIT": "HOUR"}) == -1130


async def test_candles_of_the_first_format_get_their_takers_from_the_trades(tmp_path):
    (data := tmp_path / "data").mkdir()
    (data / FILE_NAME).write_bytes(gzip.decompress((FORMATS / "1.sqlite.gz").read_bytes()))
    checked, told = 0, []
    with Venue(tmp_path, "--manual-blocks", genesis=None) as manual:
        for day in await manual.ok("GET ticker/24hr"):
            trades = await manual.ok("GET trades", symbol=day["symbol"], limit=1000)
            assert not trades or day["lastQty"] == trades[-1]["qty"]
            for interval in ("1m", "1w"):
                for row in await manual.ok("GET klines", symbol=day["symbol"], interval=interval):
                    inside = [t for t in trades if row[0] <= t["time"] <= row[6]]
                    bought = [t for t in inside if not t["isBuyerMaker"]]
                    sums = [sum(Decimal(t[name]) for t in bought) for name in ("qty", "quoteQty")]
                    assert numbers(row[9:11]) == sums
                    checked += len(bought)
            if trades:
                url = f"{manual.sockets}/ws/{day['symbol']}@kline_1M"
                async with connect(url, proxy=None) as socket:
                    (running,) = await messages_before_reply(socket, "LIST_SUBSCRIPTIONS")
                told.append(running["k"]["V"])
        assert manual.stop() == 0
    assert None in told
    assert checked > 10
    assert fairfill("verify", "--data", data).returncode == 0
