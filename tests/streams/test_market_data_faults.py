"""Faults that users report on other venues, each ruled out against a real node process."""

import asyncio
import random
from contextlib import AsyncExitStack
from decimal import Decimal

import pytest

from fairfill_client import Book, Client, Connection, Ops, RequestError
from tests.client.exchange import START, in_one_block, log_in, node_of, take, unused_market
from tests.support.node import eventually

ada, bob = Ops("ada"), Ops("bob")
both_roundings = pytest.mark.parametrize("rounding", ["bsip35", "cap4"])


@pytest.fixture(scope="module")
def by_hand():
    with node_of(manual=True) as node:
        yield node


@pytest.fixture
async def client(by_hand):
    async with Client(by_hand.url, silence_seconds=None) as client:
        await log_in(client, "ada", "bob")
        yield client


def sell(market, price, amount=1, **fields):
    return ada.place(market, "sell", price=price, amount=amount, **fields)


def buy(market, price, amount=1, **fields):
    return bob.place(market, "buy", price=price, amount=amount, **fields)


async def after_block(client, book, *ops):
    """The local book once a block has run. It must equal the node's, with no check failed."""
    results = await in_one_block(client, *ops)
    assert all(result.ok for result in results)
    await book.wait_synced(client.height)
    assert book.resyncs == 0
    return results


def random_op(rng, market):
    trader, name = rng.choice([ada, bob]), f"o{rng.randrange(60)}"
    price = f"{rng.randint(280, 320)}/3"
    match rng.choice(["place", "place", "place", "cancel", "amend"]):
        case "cancel":
            return trader.cancel(client_id=name)
        case "amend":
            return trader.amend(client_id=name, price=price)
    side = rng.choice(["buy", "sell"])
    return trader.place(market, side, price=price, amount=rng.randint(1, 9), client_id=name)


async def test_a_hundred_clients_that_subscribe_under_load_end_with_the_same_book():
    rng, market, depths = random.Random(4), "GOLD/CORE", [None, 1, 5, 10]
    with node_of(block_ms=5) as node:
        async with AsyncExitStack() as stack:

            async def connect():
                return await stack.enter_async_context(Client(node.url, silence_seconds=None))

            async def watch(depth, moment):
                watcher = await connect()
                await eventually(lambda: rounds >= moment)
                return watcher, await watcher.book(market, depth)

            rounds, trader = 0, await connect()
            await log_in(trader, "ada", "bob")
            joining = asyncio.gather(*(watch(depths[n % 4], rng.randrange(50)) for n in range(100)))
            while not joining.done() or rounds < 70:
                done = await trader.submit([random_op(rng, market) for _ in range(20)])
                rounds += 1

            watchers = await joining
            await eventually(lambda: all(watcher.height > done.height for watcher, _ in watchers))
            truth = {depth: await trader.get_book(market, depth) for depth in depths}
            assert len(truth[None].bids) + len(truth[None].asks) > 5
            for n, (watcher, book) in enumerate(watchers):
                expected = truth[depths[n % 4]]
                assert (book.bids, book.asks) == (expected.bids, expected.asks)
                assert (book.resyncs, watcher.reconnects) == (0, 0)


async def test_a_level_cancelled_outside_the_window_does_not_come_back(client, by_hand):
    market = unused_market(by_hand)
    book = await client.book(market, depth=10)
    levels = await after_block(client, book, *(sell(market, price) for price in range(11, 22)))
    (newcomer,) = await after_block(client, book, sell(market, 10))
    assert [level.price for level in book.asks] == [*range(10, 20)]

    await in_one_block(client, ada.cancel(levels[9].order_id))
    await after_block(client, book, ada.cancel(newcomer.order_id))

    assert [level.price for level in book.asks] == [*range(11, 20), 21]


@pytest.mark.parametrize("price", ["1.10", "0.00000001", "1/3"])
async def test_checksums_hold_for_awkward_prices_and_short_books(client, by_hand, price):
    market = unused_market(by_hand)
    shown = {"1.10": "1.1", "0.00000001": "1E-8", "1/3": "0.33333334"}[price]
    book = await client.book(market)
    assert (book.asks, book.checksum) == ([], 0)

    steps = [
        ([sell(market, price, 3 * 10**8)], 1),
        ([sell(market, higher) for higher in range(2, 10)], 9),
        ([ada.cancel_all(market)], 0),
    ]
    for ops, count in steps:
        await after_block(client, book, *ops)
        fresh = await client.get_book(market)  # which checks the snapshot's checksum
        assert (len(book.asks), book.asks, book.checksum) == (count, fresh.asks, fresh.checksum)
        assert book.asks[:1] == [(Decimal(shown), 3 * 10**8)][:count]


@both_roundings
async def test_a_sweep_that_rests_never_shows_a_crossed_book(client, by_hand, rounding):
    market = unused_market(by_hand, rounding)
    await in_one_block(client, *(sell(market, price) for price in (10, 11, 12, 14)))
    stream, orders = await client.subscribe("book", market=market), await client.orders(market)
    await in_one_block(client, buy(market, 13, 5))

    book, (snapshot, change) = Book(), await take(stream, 2)
    book.reset(snapshot)
    book.apply(change)
    assert (book.bids, book.asks) == ([(13, 2)], [(14, 1)])
    events = (await take(orders, 2))[1].events
    assert [(e.type, e.price) for e in events] == [
        *(("remove", price) for price in (10, 11, 12)),
        ("add", 13),
    ]
    await client.info()
    assert stream.drain() == []


async def test_a_one_unit_fill_does_not_stretch_the_candle(client, by_hand):
    market = unused_market(by_hand)
    await in_one_block(client, bob.place(market, "buy", price="1.9", total=190))
    await in_one_block(client, sell(market, "1.9", 10), sell(market, "1"))
    await in_one_block(client, bob.cancel_all(market), sell(market, "1.9", 100))
    await in_one_block(client, buy(market, "2"))

    trades = (await client.get_trades(market)).items
    assert [(t.amount, t.total) for t in trades] == [(10, 19), (1, 1), (1, 2)]
    candles = (await client.get_candles(market, "1d")).items
    assert {p for c in candles for p in (c.open, c.high, c.low, c.close)} == {Decimal("1.9")}


@pytest.mark.parametrize(
    ("rounding", "reason", "total"), [("bsip35", "dust", 375), ("cap4", "trimmed", 3)]
)
async def test_what_rounding_takes_off_an_order_is_announced_and_refunded(
    client, by_hand, rounding, reason, total
):
    market = unused_market(by_hand, rounding)
    base = market.split("/")[0]
    stream = await client.account("ada")
    await in_one_block(client, sell(market, "3/8", 1002))
    await in_one_block(client, bob.place(market, "buy", price="3/8", total=total))
    await client.info()

    updates = stream.drain()
    changes = [order for update in updates for order in update.orders]
    last = changes[-1]
    paid = sum(fill.paid for update in updates for fill in update.fills)
    held = last.remaining if last.status == "open" else 0
    assert reason in [order.reason for order in changes]
    assert paid + held < 1002
    balance = updates[-1].balances[base]
    assert (balance.free, balance.locked) == (stream.snapshot.free(base) - paid - held, held)


async def test_a_submit_resent_at_any_moment_is_one_order_with_one_reply():
    market = "GOLD/CORE"
    with node_of(manual=True) as node:
        async with Client(node.url, silence_seconds=None) as client:
            await log_in(client, "ada", "bob")

            def send(price=10):
                return client.submit_nowait([sell(market, price)], idempotency_key="once")

            queued = asyncio.gather(send(), send())
            await client.advance()
            first, while_queued = await queued
            await in_one_block(client, buy(market, 10))
            after_fill = await send()
            await asyncio.to_thread(node.restart)
            after_restart = await send()
            await client.advance()

            assert first.results[0].status == "open"
            assert [while_queued, after_fill, after_restart] == [first] * 3
            assert [order.status for order in (await client.get_orders("ada")).items] == ["filled"]
            with pytest.raises(RequestError, match="idempotency_conflict"):
                await send(price=11)


@both_roundings
@pytest.mark.parametrize(
    ("cancel_first", "wanted", "traded"), [(True, 4, 0), (False, 4, 4), (False, 10, 10)]
)
async def test_a_cancel_that_races_a_fill_says_what_filled(
    client, by_hand, rounding, cancel_first, wanted, traded
):
    market = unused_market(by_hand, rounding)
    (resting,) = await in_one_block(client, sell(market, 10, 10))
    ops = [ada.cancel(resting.order_id), buy(market, 10, wanted, tif="ioc")]
    order = 1 if cancel_first else -1
    replies = [client.submit_nowait([op]) for op in ops[::order]]
    await client.advance()
    cancel, taker = (await asyncio.gather(*replies))[::order]

    assert cancel.height == taker.height
    assert taker.results[0].filled == traded
    said = (cancel.results[0].reason, cancel.results[0].filled)
    assert said == (("unknown_order", None) if traded == 10 else (None, traded))
    assert (await client.get_order("ada", resting.order_id)).filled == traded


async def test_an_idle_market_has_heartbeats_and_a_bad_subscription_harms_no_other():
    with node_of(block_ms=100) as node:
        heard = []
        async with await Connection.open(node.url, lambda *news: heard.append(news)) as raw:
            await raw.call("subscribe", {"channel": "blocks"})
            await raw.call("subscribe", {"channel": "book", "market": "GOLD/CORE"})
            with pytest.raises(RequestError, match="unknown_market"):
                await raw.call("subscribe", {"channel": "book", "market": "NO/SUCH"})
            await eventually(lambda: len(heard) >= 2)
            assert {(channel, message["ops"]) for channel, message in heard} == {("blocks", 0)}

            async with Client(node.url) as client:
                await log_in(client, "ada")
                await client.submit([sell("GOLD/CORE", 10)])
            await eventually(lambda: any(channel == "book" for channel, _ in heard))


async def test_kills_between_trades_leave_the_history_of_an_unbroken_run():
    market = "GOLD/CORE"

    async def run(kills):
        with node_of(manual=True) as node:
            async with Client(node.url, silence_seconds=None) as client:
                await log_in(client, "ada", "bob")
                stream, seen = await client.trades(market), []
                for n, price in enumerate([10, 14, 8]):
                    if kills and n:
                        await asyncio.to_thread(node.restart)
                    ticker = await client.ticker(market)
                    reply = client.submit_nowait([sell(market, price), buy(market, price)])
                    await client.advance(START + 25_000 * (n + 1))
                    await reply
                    seen += [await take(ticker, 2), await anext(stream)]
                    ticker.close()
                candles = [(await client.get_candles(market, i)).items for i in ("1s", "1m", "1d")]
                return seen, candles, (await client.get_trades(market)).items

    unbroken = await run(kills=False)
    assert await run(kills=True) == unbroken
    assert [(trade.id, trade.price) for trade in unbroken[2]] == [(1, 10), (2, 14), (3, 8)]
