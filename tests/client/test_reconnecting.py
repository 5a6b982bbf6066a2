"""The client under a node's faults, and behind a relay for the lies that no node tells."""

import asyncio
import shutil
import signal
import time

import pytest

from fairfill_client import (
    ChainChanged,
    Client,
    ConnectionLost,
    OutcomeUnknown,
    OutOfSync,
    RequestError,
    UnknownEvent,
    outbox,
)
from fairfill_client.connection import spared
from tests.client.exchange import genesis, log_in, node_of, take, trade, unused_market
from tests.client.relay import Relay, refusal
from tests.support.node import NodeProcess, eventually, key_of


@pytest.fixture(scope="module")
def shared():
    with node_of() as node:
        yield node


@pytest.fixture
def node(shared):
    yield shared
    shared.fault("clear")


@pytest.fixture
def market(shared):
    return unused_market(shared)


@pytest.fixture
async def exposed(node):
    async with Client(node.url, silence_seconds=None) as client:
        yield client


@pytest.fixture
async def relay(shared):
    async with Relay(shared.url) as relay:
        yield relay


@pytest.fixture
async def client(relay):
    async with Client(relay.url, silence_seconds=None) as client:
        yield client


@pytest.fixture
async def direct(shared):
    async with Client(spared(shared.url), silence_seconds=None) as client:
        await log_in(client, "ada", "bob")
        yield client


def asks(account, market, count):
    return [[account.ops.place(market, "sell", price=10 + n, amount=1)] for n in range(count)]


async def prices_in_order_of_arrival(client, market):
    return [order.price for order in (await client.get_orders("ada", market)).items]


def lose_replies_to(method):
    return lambda message, request: None if request and request["method"] == method else message


async def test_submits_whose_replies_were_lost_run_once_and_in_order(client, relay, direct, market):
    (ada,) = await log_in(client, "ada")
    book = await direct.book(market)
    batches = asks(ada, market, 6)
    relay.alter = lose_replies_to("submit")
    replies = [client.submit_nowait(ops) for ops in batches[:3]]
    await eventually(lambda: len(book.asks) == 3)

    relay.go_down()
    await eventually(lambda: not client.connected)
    replies += [client.submit_nowait(ops) for ops in batches[3:]]
    relay.alter, relay.accepting = lambda message, request: message, True

    ids = [done.results[0].order_id for done in await asyncio.gather(*replies)]
    assert ids == [order.order_id for order in (await client.get_orders("ada", market)).items]
    assert await prices_in_order_of_arrival(client, market) == [10, 11, 12, 13, 14, 15]
    assert (len(relay.sent("submit")), len(relay.sent("login")), client.reconnects) == (9, 2, 1)


@pytest.mark.parametrize("reason", ["unavailable", "shutting_down", "outcome_unknown"])
async def test_a_passing_error_is_retried_with_later_submits_held_behind(
    client, relay, market, reason
):
    (ada,) = await log_in(client, "ada")
    first, second = asks(ada, market, 2)

    def away(request):
        return request["method"] == "submit" and len(relay.sent("submit")) <= 3

    if reason == "outcome_unknown":  # the node does run it
        relay.alter = lambda m, request: refusal(m, reason) if request and away(request) else m
    else:
        relay.intercept = lambda request: away(request) and refusal(request, reason)

    replies = [client.submit_nowait(first)]
    await eventually(lambda: len(relay.sent("submit")) >= 2)
    await client.info()  # reads go on meanwhile
    replies.append(client.submit_nowait(second))
    await asyncio.gather(*replies)

    assert await prices_in_order_of_arrival(client, market) == [10, 11]
    assert len({params["idempotency_key"] for params in relay.sent("submit")}) == 2
    assert client.reconnects == 0


async def test_a_pipeline_of_submits_keeps_its_order_through_stops_and_kills(tmp_path):
    with NodeProcess(tmp_path, "--block-ms", "5", genesis=genesis()) as exchange:
        async with Client(exchange.url) as client:
            (ada,) = await log_in(client, "ada")
            stream, replies = await client.account("bob"), []

            async def send_for_ever():
                while True:
                    transfer = ada.ops.transfer("bob", "CASH", len(replies) + 1)
                    replies.append(client.submit_nowait([transfer]))
                    await asyncio.sleep(0.001)

            sender = asyncio.create_task(send_for_ever())
            for end in (exchange.kill, exchange.stop, exchange.kill):
                at = len(replies) + 20
                await eventually(lambda at=at: len(replies) > at and replies[at].done())
                await asyncio.to_thread(end)
                await asyncio.to_thread(exchange.start)
            sender.cancel()
            last = (await asyncio.gather(*replies))[-1]
            await eventually(lambda: client.height > last.height)

            amounts = [event.amount for update in stream.drain() for event in update.events]
            assert amounts == [*range(1, len(replies) + 1)]


async def test_a_node_that_keeps_turning_submits_away_is_left(node, market, monkeypatch):
    monkeypatch.setattr(outbox, "ROUNDS_PER_NODE", 2)
    node.fault("error", reason="unavailable", method="submit", every=1)
    async with Client(node.url, spared(node.url), silence_seconds=None) as client:
        (ada,) = await log_in(client, "ada")

        assert (await ada.place(market, "sell", price=10, amount=1)).status == "open"
        assert client.url == spared(node.url)


async def test_a_submit_is_not_resent_once_its_key_may_have_lapsed(
    node, exposed, market, monkeypatch
):
    monkeypatch.setattr(outbox, "RESEND_SECONDS_MAX", 0)
    (ada,) = await log_in(exposed, "ada")
    node.fault("disconnect", method="submit")

    with pytest.raises(OutcomeUnknown, match="may have lapsed"):
        await exposed.submit(asks(ada, market, 1)[0])


async def test_giving_up_tells_what_may_have_run_from_what_did_not(relay, market):
    async with Client(relay.url, give_up_seconds=0.3) as client:
        (ada,) = await log_in(client, "ada")
        trades = await client.trades(market)
        relay.alter = lose_replies_to("submit")
        sent = client.submit_nowait(asks(ada, market, 1)[0])
        await eventually(lambda: relay.sent("submit"))
        relay.go_down()
        await eventually(lambda: not client.connected)
        unsent = client.submit_nowait(asks(ada, market, 1)[0])

        errors = await asyncio.gather(sent, unsent, anext(trades), return_exceptions=True)

    assert [type(error) for error in errors] == [OutcomeUnknown, ConnectionLost, ConnectionLost]


async def test_a_registration_whose_reply_was_lost_still_yields_its_key(node, exposed, direct):
    node.fault("disconnect", method="register")
    account = await exposed.register("newcomer")

    assert exposed.reconnects == 1
    assert (await direct.login("newcomer", account.key)).name == "newcomer"


async def test_each_fill_is_seen_once_across_outages(client, relay, direct, market):
    account, trades = await client.account("bob"), await client.trades(market)
    for _ in range(3):
        await trade(direct, market, 10)
        relay.go_down()
        await eventually(lambda: not client.connected)
        await trade(direct, market, 11)
        relay.accepting = True
        await eventually(lambda: client.connected)
    await trade(direct, market, 12)

    assert [t.id for update in await take(trades, 7) for t in update.trades] == [*range(1, 8)]
    fills = [fill for update in await take(account, 7) for fill in update.fills]
    assert [fill.trade_id for fill in fills] == [*range(1, 8)]


async def test_a_long_replay_that_is_cut_again_and_again_misses_nothing(
    node, exposed, direct, market
):
    start = (await direct.info()).height
    for _ in range(40):
        await trade(direct, market, 10)
    node.fault("disconnect", channel="trades", every=9)
    updates = await take(await exposed.trades(market, since=start), 40)

    assert [update.trades[0].id for update in updates] == [*range(1, 41)]
    assert exposed.reconnects >= 4


async def test_a_quiet_stream_resumes_from_the_last_heartbeat(client, relay, direct, market):
    await client.trades(market)
    height = (await trade(direct, "GOLD/CORE", 10)).height
    await eventually(lambda: client.height >= height)
    relay.cut()
    await eventually(lambda: any("since" in params for params in relay.sent("subscribe")))

    (resumed,) = [params for params in relay.sent("subscribe") if "since" in params]
    assert resumed["since"] >= height
    assert resumed["chain"] == client.chain


@pytest.mark.parametrize("fault", ["bad_checksum", "gap"])
async def test_a_book_that_fails_a_check_says_so_and_mends_itself(
    node, exposed, direct, market, fault
):
    book = await exposed.book(market)
    (ada,) = await log_in(direct, "ada")
    node.fault(fault, channel="book")
    node.fault("error", reason="unavailable", method="subscribe", every=1)
    for ops in asks(ada, market, 2):
        await direct.submit(ops)
    await eventually(lambda: book.resyncs)
    with pytest.raises(OutOfSync):
        _ = book.asks

    node.fault("clear")
    await book.wait_synced()
    assert (book.asks, book.resyncs) == ([(10, 1), (11, 1)], 1)


async def test_a_book_cannot_be_read_while_disconnected(client, relay, direct, market):
    book = await client.book(market)
    (ada,) = await log_in(direct, "ada")
    relay.go_down()
    await eventually(lambda: not book.synced)
    await ada.place(market, "sell", price=10, amount=1)

    with pytest.raises(OutOfSync, match="went away"):
        _ = book.best_ask
    relay.accepting = True
    assert (await anext(book)).asks == [(10, 1)]


async def test_a_slow_reader_holds_a_bounded_backlog_and_misses_nothing(relay, direct, market):
    async with Client(relay.url, backlog=3) as client:
        trades = await client.trades(market)
        for _ in range(10):
            height = (await trade(direct, market, 10)).height
        await eventually(lambda: client.height >= height)

        held = trades.drain()
        assert len(held) == 3
        assert [u.trades[0].id for u in held + await take(trades, 7)] == [*range(1, 11)]


async def test_too_new_is_retried_and_too_old_is_never_skipped(client, relay, direct, market):
    def resuming(request):
        return request["method"] == "subscribe" and "since" in request["params"]

    lag = iter([True, True])
    relay.intercept = lambda r: resuming(r) and next(lag, False) and refusal(r, "too_new")
    trades = await client.trades(market, since=(await trade(direct, market, 10)).height - 1)
    assert (await anext(trades)).trades[0].id == 1

    relay.intercept = lambda r: resuming(r) and refusal(r, "too_old")
    relay.cut()
    with pytest.raises(RequestError, match="too_old"):
        await anext(trades)
    assert (await client.info()).chain == client.chain


async def test_a_node_that_is_behind_is_not_read_from(shared, relay):
    def behind(message, request):
        if request and request["method"] == "info":
            message["result"]["height"] = 0
        return message

    async with Relay(shared.url) as lagging, Client(relay.url, lagging.url, shared.url) as client:
        lagging.alter = behind
        relay.go_down()
        await eventually(lambda: client.reconnects)

        assert client.url == shared.url
        assert {request["method"] for request in lagging.requests} == {"info"}


async def test_newer_fields_and_event_types_are_tolerated(client, relay, direct, market):
    def from_the_future(message, request):
        if message.get("method") == "account":
            events = message["params"]["events"]
            events[:] = [{"type": "airdrop", "n": 1}, *({**e, "mood": "fine"} for e in events)]
        return message

    relay.alter = from_the_future
    stream = await client.account("bob")
    await trade(direct, market, 10)

    update = await anext(stream)
    assert update.events[0] == UnknownEvent(type="airdrop", fields={"type": "airdrop", "n": 1})
    assert update.fills[0].price == 10


@pytest.mark.parametrize("flags", [("--block-ms", "10"), ("--manual-blocks",)])
async def test_a_frozen_node_is_noticed_and_taken_back_when_it_thaws(tmp_path, flags):
    with NodeProcess(tmp_path, *flags, genesis=genesis()) as exchange:
        async with Client(exchange.url, silence_seconds=0.4) as client:
            book = await client.book("GOLD/CORE")
            exchange.process.send_signal(signal.SIGSTOP)
            await eventually(lambda: not book.synced)
            with pytest.raises(OutOfSync, match="silent"):
                _ = book.bids

            exchange.process.send_signal(signal.SIGCONT)
            await book.wait_synced()
            assert client.reconnects >= 1


async def test_a_program_that_blocks_its_own_loop_does_not_blame_the_node(shared):
    async with Client(shared.url, silence_seconds=1.5) as client:
        blocks = await client.blocks()
        time.sleep(1.6)
        await anext(blocks)
        await client.info()

        assert client.reconnects == 0


async def test_a_wiped_node_stops_everything_and_gets_no_resend(tmp_path):
    with NodeProcess(tmp_path, "--manual-blocks", genesis=genesis()) as exchange:
        async with Client(exchange.url) as client:
            (ada,) = await log_in(client, "ada")
            trades = await client.trades("GOLD/CORE")
            reply = client.submit_nowait(asks(ada, "GOLD/CORE", 1)[0])
            exchange.kill()
            shutil.rmtree(exchange.data)
            await asyncio.to_thread(exchange.start)

            for waiting in (reply, anext(trades), client.info()):
                with pytest.raises(ChainChanged, match="wiped"):
                    await waiting
        async with Client(exchange.url) as fresh:
            assert (await fresh.get_block((await fresh.advance()).height)).ops == []


async def test_a_node_restored_from_an_older_copy_is_noticed(tmp_path):
    with NodeProcess(tmp_path, "--manual-blocks", genesis=genesis()) as exchange:
        exchange.kill()
        shutil.copytree(exchange.data, tmp_path / "copy")
        await asyncio.to_thread(exchange.start)
        async with Client(exchange.url) as client:
            blocks = await client.blocks()
            await client.advance()
            lost = await anext(blocks)
            exchange.kill()
            shutil.rmtree(exchange.data)
            shutil.copytree(tmp_path / "copy", exchange.data)
            await asyncio.to_thread(exchange.start)
            async with Client(exchange.url) as other:
                await other.advance(lost.time + 1)

            with pytest.raises(ChainChanged, match="restored"):
                await anext(blocks)


async def test_cancel_on_disconnect_holds_for_every_connection(node, exposed, direct, market):
    ada = await exposed.login("ada", key_of("ada"), cancel_on_disconnect=True)
    book = await direct.book(market)
    for _ in range(2):
        await ada.place(market, "sell", price=10, amount=1)
        await eventually(lambda: book.asks)
        node.fault("disconnect")
        await eventually(lambda: not book.asks)

    orders = (await exposed.get_orders("ada", market)).items
    assert [order.status for order in orders] == ["cancelled", "cancelled"]
