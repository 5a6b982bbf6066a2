"""Each fault, on the native port and on the dialect's REST and websockets."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from itertools import count
from urllib.parse import urlencode

import aiohttp
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosedError

from fairfill.testing import Node
from fairfill_client import Book, OutOfSync, RequestError
from fairfill_client.sync import Client
from tests.support.node import Refused, Wire, eventually, fairfill, signature

MARKET = "BTC/USDT"
ORDER = {"op": "place", "market": MARKET, "side": "buy", "price": "90000", "amount": "0.001"}
DIALECT_ORDER = {
    "symbol": "BTCUSDT",
    "side": "BUY",
    "type": "LIMIT",
    "timeInForce": "GTC",
    "price": "90000",
    "quantity": "0.001",
}
NAMES = (f"bot{number}" for number in count())
CUT = (ConnectionClosedError, aiohttp.ClientConnectionError)


@pytest.fixture(scope="module")
def shared():
    with Node("spot") as node:
        yield node


@pytest.fixture
def faulty(shared):
    yield shared
    shared.fault("clear")


def signed(key, **params):
    params = dict(sorted((params | {"timestamp": int(time.time() * 1000)}).items()))
    return params | {"signature": signature(key, urlencode(params))}


# Each gives a function that places an order, and returns "ok" or how it failed.


@asynccontextmanager
async def native(node, name, key):
    async def place():
        try:
            await wire.call("submit", ops=[ORDER | {"account": name}])
        except Refused as error:
            return error.reason
        return "ok"

    async with Wire(node.url) as wire:
        await wire.call("login", account=name, key=key)
        yield place


@asynccontextmanager
async def rest(node, name, key):
    async def place():
        async with session.post("/api/v3/order", params=signed(key, **DIALECT_ORDER)) as reply:
            if reply.status == 429:
                assert reply.headers["Retry-After"] == "1"
            return "ok" if reply.ok else (reply.status, (await reply.json())["code"])

    async with aiohttp.ClientSession(node.binance_url, headers={"X-MBX-APIKEY": key}) as session:
        yield place


def dialect_socket(node, path):
    return connect(node.binance_url.replace("http", "ws") + path, proxy=None)


@asynccontextmanager
async def socket_api(node, name, key):
    async def ask(method, params):
        await socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        reply = json.loads(await socket.recv())
        return "ok" if reply["status"] == 200 else (reply["status"], reply["error"]["code"])

    async with dialect_socket(node, "/ws-api/v3") as socket:
        assert await ask("session.logon", signed(key, apiKey=key)) == "ok"
        yield lambda: ask("order.place", signed(key, apiKey=key, **DIALECT_ORDER))


@pytest.fixture(params=[native, rest, socket_api])
async def bot(request, faulty):
    name = next(NAMES)
    async with request.param(faulty, name, faulty.account(name)) as place:
        place.name, place.is_native = name, request.param is native
        place.orders = lambda: len(faulty.client.get_account(name).orders)
        yield place


@pytest.mark.parametrize(("kind", "ran"), [("lose_request", 0), ("lose_reply", 1)])
async def test_a_lost_request_did_not_run_and_a_lost_reply_did(faulty, bot, kind, ran):
    faulty.fault(kind, method="submit")
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(bot(), 0.3)

    assert await bot() == "ok"
    assert bot.orders() == ran + 1


@pytest.mark.parametrize(
    ("reason", "in_dialect", "ran"),
    [
        ("rate_limited", (429, -1003), 0),
        ("unavailable", (503, -1001), 0),
        ("outcome_unknown", (504, -1007), 1),
    ],
)
async def test_an_error_strikes_so_many_times(faulty, bot, reason, in_dialect, ran):
    faulty.fault("error", reason=reason, count=2)
    failure = reason if bot.is_native else in_dialect

    assert [await bot() for _ in range(3)] == [failure, failure, "ok"]
    assert bot.orders() == 2 * ran + 1


async def test_every_nth_request_of_one_account_fails_until_cleared(faulty, bot):
    faulty.fault("lose_request", account="somebody-else", every=1)
    faulty.fault("lose_request", method="get_book", every=1)
    faulty.fault("error", reason="unavailable", account=bot.name, every=2)
    assert [await bot() == "ok" for _ in range(5)] == [True, False, True, False, True]
    faulty.fault("clear")
    assert await bot() == "ok"


@pytest.mark.parametrize("kind", ["delay", "stall"])
async def test_a_held_reply_comes_late_or_when_cleared(faulty, bot, kind):
    faulty.fault(kind, ms=200)
    started = time.monotonic()
    assert await bot() == "ok"
    assert time.monotonic() - started > (0.19 if kind == "delay" else 0.1)

    faulty.fault(kind, ms=600_000)
    reply = asyncio.ensure_future(bot())
    await eventually(lambda: bot.orders() == 2)
    await asyncio.sleep(0.05)
    assert not reply.done()
    faulty.fault("clear")
    assert await reply == "ok"


async def test_a_disconnect_can_take_the_place_of_a_reply(faulty, bot):
    faulty.fault("disconnect", method="submit")
    with pytest.raises(CUT):
        await bot()

    assert bot.orders() == 1


@pytest.fixture
async def books(faulty):
    faulty.book(MARKET)
    async with Wire(faulty.url) as wire, dialect_socket(faulty, "/ws/btcusdt@depth") as socket:
        snapshot = await wire.call("subscribe", channel="book", market=MARKET)
        yield wire, socket, snapshot


def move_book(node, times):
    for step in range(times):
        node.book(MARKET, asks=[(99_000 + step, "1")])


async def test_a_disconnect_sends_no_close_frame_and_spares_who_asked(faulty, books):
    wire, socket, _ = books
    async with Wire(faulty.url) as asker, Wire(faulty.url) as idle:
        assert (await asker.call("fault", kind="disconnect", channel="book"))["struck"] == 2
        await idle.call("info")
        assert (await asker.call("fault", kind="disconnect"))["struck"] == 1
        await asker.call("fault", kind="lose_request")
        await asker.call("info")
    for each in wire.socket, socket, idle.socket:
        await each.wait_closed()
        assert each.close_code == 1006
    assert faulty.client.reconnects == 0


async def test_a_stall_keeps_every_message_in_order(faulty, books):
    wire, socket, snapshot = books
    faulty.fault("stall", ms=600_000)
    move_book(faulty, 3)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(socket.recv(), 0.1)
    assert wire.messages == []
    faulty.fault("clear")

    updates = [json.loads(await socket.recv()) for _ in range(3)]
    await wire.call("info")
    (book := Book()).reset(snapshot)
    for message, update in zip(wire.stream("book"), updates, strict=True):
        book.apply(message)
        assert update["u"] == book.height


async def test_a_gap_leaves_out_one_message_on_each_port(faulty, books):
    wire, socket, _ = books
    move_book(faulty, 1)
    faulty.fault("gap", channel="book", count=2)
    faulty.book(MARKET)
    move_book(faulty, 1)

    first, third = [json.loads(await socket.recv()) for _ in range(2)]
    assert third["U"] > first["u"] + 1
    await wire.call("info")
    first, third = wire.stream("book")
    assert third["prev"] > first["height"]


async def test_a_bad_checksum_spoils_only_the_checksum_and_only_natively(faulty, books):
    wire, socket, snapshot = books
    faulty.fault("bad_checksum", count=2)
    move_book(faulty, 1)

    update = json.loads(await socket.recv())
    await wire.call("info")
    (book := Book()).reset(snapshot)
    with pytest.raises(OutOfSync, match="checksum"):
        book.apply(message := wire.stream("book")[0])
    assert update["a"] == message["asks"]
    assert faulty.fault("gap").armed == 2


@pytest.mark.parametrize(
    ("fault", "is_answered", "ran"),
    [
        ({"kind": "lose_request"}, False, False),
        ({"kind": "lose_reply"}, False, True),
        ({"kind": "error", "reason": "unavailable"}, True, False),
    ],
)
async def test_a_fault_reaches_a_subscription_in_the_dialect(faulty, fault, is_answered, ran):
    faulty.fault(**fault, method="subscribe", channel="trades")
    async with dialect_socket(faulty, "/ws") as socket:
        for number, streams in enumerate([["ethbtc@depth"], ["ethbtc@kline_1m", "ethbtc@trade"]]):
            await socket.send(json.dumps({"id": number, "method": "SUBSCRIBE", "params": streams}))
        await socket.send(json.dumps({"id": 2, "method": "LIST_SUBSCRIPTIONS"}))
        replies = {}
        while 2 not in replies:
            message = json.loads(await socket.recv())
            replies[message.get("id")] = message

    assert replies[0] == {"id": 0, "result": None}
    assert replies.get(1, {}).keys() == ({"id", "error"} if is_answered else set())
    assert ("ethbtc@trade" in replies[2]["result"]) == ran


async def test_the_account_stream_has_its_counterpart_in_the_dialect(faulty):
    key = faulty.account(name := next(NAMES))
    faulty.fault("error", reason="unavailable", channel="account", account=name)
    async with dialect_socket(faulty, "/ws-api/v3") as socket:
        request = {"id": 1, "method": "userDataStream.subscribe.signature"}
        for status in 503, 200:
            await socket.send(json.dumps(request | {"params": signed(key, apiKey=key)}))
            assert json.loads(await socket.recv())["status"] == status
        faulty.fault("gap", channel="account", account=name)
        for price in "90000", "90001":
            faulty.client.submit([ORDER | {"account": name, "price": price}])
        while (event := json.loads(await socket.recv())["event"])["e"] != "executionReport":
            pass

    assert float(event["p"]) == 90001


def test_a_fault_takes_the_dialects_names_before_its_first_connection():
    with Node("spot") as node:
        assert node.fault("lose_reply", method="order.cancel").armed == 1
        with pytest.raises(RequestError, match=r"did you mean 'order\.cancel'"):
            node.fault("lose_reply", method="order.cancle")


async def test_a_request_that_waits_for_a_block_keeps_its_fault(faulty):
    faulty.fault("error", reason="outcome_unknown", method="login")
    who = {"account": next(NAMES), "key": "a key that is long enough to be taken"}
    async with Wire(faulty.url) as wire:
        # A login waits for the `register` in front of it.
        registered = await wire.send("register", **who)
        with pytest.raises(Refused) as refused:
            await wire.call("login", **who)
        await registered

    assert refused.value.reason == "outcome_unknown"


async def test_a_fault_reaches_the_http_api(faulty):
    faulty.fault("error", reason="unavailable", method="info")
    async with aiohttp.ClientSession(faulty.url.replace("ws", "http", 1)[:-3]) as session:
        assert [(await session.get("/api/info")).status for _ in range(2)] == [503, 200]


def test_the_client_finds_a_gap_in_a_stream_that_it_resumes(faulty):
    with Client(faulty.url) as client:
        trades = client.trades("ETH/USDT")
        faulty.fault("gap", channel="trades")
        faulty.trade("ETH/USDT", 3000)
        faulty.trade("ETH/USDT", 3001)

        assert [trades.next(10).trades[0].price for _ in range(2)] == [3000, 3001]
        assert trades.resyncs == 1


@pytest.mark.parametrize("kind", ["lose_request", "lose_reply"])
def test_the_client_asks_again_on_the_same_connection(faulty, kind):
    name = next(NAMES)
    with Client(faulty.url, silence_seconds=0.6) as client:
        me = client.login(name, faulty.account(name))
        faulty.fault(kind, method="submit")
        faulty.fault(kind, method="subscribe")
        me.place(MARKET, "buy", price=90_000, amount="0.001")

        assert len(client.account(name).snapshot.orders) == 1


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"kind": "stall"}, "need `ms`"),
        ({"kind": "error"}, "needs one"),
        ({"kind": "gap", "method": "submit"}, "`channel`"),
        ({"kind": "gap", "channel": "boook"}, "did you mean 'book'"),
        ({"kind": "lose_reply", "method": "sumbit"}, "did you mean 'submit'"),
        ({"kind": "bad_checksum", "channel": "trades"}, "only the `book`"),
        ({"kind": "clear", "account": "ada"}, "nothing else"),
        ({"kind": "gap", "every": 0}, "every"),
        ({"kind": "gapp"}, "gap"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(faulty, params, words):
    with pytest.raises(RequestError, match=words):
        faulty.fault(**params)


def test_admin_can_end_a_fault_that_loses_every_request(faulty):
    armed = fairfill("admin", faulty.url, "fault", "lose-request", "--every", "1", "--json")
    assert json.loads(armed.stdout) == {"kind": "lose_request", "struck": 0, "armed": 1}
    assert "waiting to strike: 0" in fairfill("admin", faulty.url, "fault", "clear").stdout


def test_a_public_demo_keeps_faults_for_its_operator_and_from_its_traders():
    with Node("spot", traders=True, flags=["--public"], block_ms=100) as node:
        node.wait_until(lambda: node.client.get_book(MARKET).bids, 60)
        with Client(node.url) as stranger:
            with pytest.raises(RequestError, match="not_operator"):
                stranger.fault("clear")
            assert node.fault("disconnect").struck == 1
