"""The client under a node's faults: outages, lost messages and passing errors."""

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
    subscription,
)
from fairfill_client.connection import spared
from tests.client.exchange import genesis, log_in, node_of, take, trade
from tests.client.tampering import tamper
from tests.support.node import NodeProcess, eventually


async def cut_off(exchange, client):
    """Until the faults are cleared."""
    exchange.fault("error", reason="unavailable", method="info", every=1)
    exchange.fault("disconnect")
    await eventually(lambda: not client.connected)


def asks(account, market, count):
    return [[account.ops.place(market, "sell", price=10 + n, amount=1)] for n in range(count)]


async def prices_in_order_of_arrival(client, market):
    return [order.price for order in (await client.get_orders("ada", market)).items]


async def test_submits_whose_replies_were_lost_run_once_and_in_order(
    exchange, client, others, market
):
    (ada,) = await log_in(client, "ada")
    book = await others.book(market)
    batches = asks(ada, market, 6)
    exchange.fault("lose_reply", method="submit", count=3)
    replies = [client.submit_nowait(ops) for ops in batches[:3]]
    await eventually(lambda: len(book.asks) == 3)

    await cut_off(exchange, client)
    replies += [client.submit_nowait(ops) for ops in batches[3:]]
    exchange.fault("clear")

    ids = [done.results[0].order_id for done in await asyncio.gather(*replies)]
    assert ids == [order.order_id for order in (await client.get_orders("ada", market)).items]
    assert await prices_in_order_of_arrival(client, market) == [10, 11, 12, 13, 14, 15]
    assert client.reconnects == 1


@pytest.mark.parametrize("reason", ["unavailable", "shutting_down", "outcome_unknown"])
async def test_a_passing_error_is_retried_with_later_submits_held_behind(
    exchange, client, market, reason, monkeypatch
):
    def count(message, method, url):
        if "error" in message:
            message["error"]["data"]["reason"] = reason
            errors.append(method)

    errors = []
    tamper(count, monkeypatch.setattr)
    (ada,) = await log_in(client, "ada")
    first, second = asks(ada, market, 2)
    like = "unavailable" if reason == "shutting_down" else reason
    exchange.fault("error", reason=like, method="submit", count=3)

    replies = [client.submit_nowait(first)]
    await eventually(lambda: errors)
    await client.info()  # reads go on meanwhile
    replies.append(client.submit_nowait(second))
    await asyncio.gather(*replies)

    assert await prices_in_order_of_arrival(client, market) == [10, 11]
    assert (errors, client.reconnects) == (["submit"] * 3, 0)


async def test_a_pipeline_of_submits_keeps_its_order_through_stops_and_kills(tmp_path):
    with NodeProcess(tmp_path, "--block-ms", "5", genesis=genesis()) as process:
        async with Client(process.url) as client:
            (ada,) = await log_in(client, "ada")
            stream, replies = await client.account("bob"), []

            async def send_for_ever():
                while True:
                    transfer = ada.ops.transfer("bob", "CASH", len(replies) + 1)
                    replies.append(client.submit_nowait([transfer]))
                    await asyncio.sleep(0.001)

            sender = asyncio.create_task(send_for_ever())
            for end in (process.kill, process.stop, process.kill):
                at = len(replies) + 20
                await eventually(lambda at=at: len(replies) > at and replies[at].done())
                await asyncio.to_thread(end)
                await asyncio.to_thread(process.start)
            sender.cancel()
            last = (await asyncio.gather(*replies))[-1]
            await eventually(lambda: client.height > last.height)

            amounts = [event.amount for update in stream.drain() for event in update.events]
            assert amounts == [*range(1, len(replies) + 1)]


async def test_a_node_that_keeps_turning_submits_away_is_left(exchange, market, monkeypatch):
    monkeypatch.setattr(outbox, "ROUNDS_PER_NODE", 2)
    exchange.fault("error", reason="unavailable", method="submit", every=1)
    async with Client(exchange.url, spared(exchange.url), silence_seconds=None) as client:
        (ada,) = await log_in(client, "ada")

        assert (await ada.place(market, "sell", price=10, amount=1)).status == "open"
        assert client.url == spared(exchange.url)


async def test_a_submit_is_not_resent_once_its_key_may_have_lapsed(
    exchange, client, market, monkeypatch
):
    monkeypatch.setattr(outbox, "RESEND_SECONDS_MAX", 0)
    (ada,) = await log_in(client, "ada")
    exchange.fault("disconnect", method="submit")

    with pytest.raises(OutcomeUnknown, match="may have lapsed"):
        await client.submit(asks(ada, market, 1)[0])


async def test_giving_up_tells_what_may_have_run_from_what_did_not(exchange, others, market):
    book = await others.book(market)
    async with Client(exchange.url, give_up_seconds=0.5) as client:
        (ada,) = await log_in(client, "ada")
        trades = await client.trades(market)
        exchange.fault("lose_reply", method="submit")
        sent = client.submit_nowait(asks(ada, market, 1)[0])
        await eventually(lambda: book.asks)
        await cut_off(exchange, client)
        unsent = client.submit_nowait(asks(ada, market, 1)[0])

        errors = await asyncio.gather(sent, unsent, anext(trades), return_exceptions=True)

    assert [type(error) for error in errors] == [OutcomeUnknown, ConnectionLost, ConnectionLost]


async def test_a_registration_whose_reply_was_lost_still_yields_its_key(exchange, client, others):
    exchange.fault("disconnect", method="register")
    account = await client.register("newcomer")

    assert client.reconnects == 1
    assert (await others.login("newcomer", account.key)).name == "newcomer"


async def test_each_fill_is_seen_once_across_outages(exchange, client, others, market):
    account, trades = await client.account("bob"), await client.trades(market)
    for _ in range(3):
        await trade(others, market, 10)
        await cut_off(exchange, client)
        await trade(others, market, 11)
        exchange.fault("clear")
        await eventually(lambda: client.connected)
    await trade(others, market, 12)

    assert [t.id for update in await take(trades, 7) for t in update.trades] == [*range(1, 8)]
    fills = [fill for update in await take(account, 7) for fill in update.fills]
    assert [fill.trade_id for fill in fills] == [*range(1, 8)]


async def test_a_long_replay_that_is_cut_again_and_again_misses_nothing(
    exchange, client, others, market
):
    start = (await others.info()).height
    for _ in range(40):
        await trade(others, market, 10)
    exchange.fault("disconnect", channel="trades", every=9)
    updates = await take(await client.trades(market, since=start), 40)

    assert [update.trades[0].id for update in updates] == [*range(1, 41)]
    assert client.reconnects >= 4


async def test_a_fill_that_a_gap_hid_is_read_after_a_disconnect(exchange, client, others, market):
    account = await client.account("bob")
    exchange.fault("gap", channel="account")
    height = (await trade(others, market, 10)).height
    await eventually(lambda: client.height > height)
    exchange.fault("disconnect")
    await eventually(lambda: client.reconnects)
    await trade(others, market, 11)

    assert [(await anext(account)).fills[0].price for _ in range(2)] == [10, 11]


@pytest.mark.parametrize("is_told", [True, False], ids=["pruned before", "pruned as it resumes"])
async def test_a_quiet_stream_resumes_though_its_last_message_is_pruned(is_told, monkeypatch):
    def hide_the_pruning(message, method, url):
        if method == "info" and url == node.url and not is_told:
            message["result"]["oldest_height"] = 0

    flags = ["--retain-days", 10 / 86_400, "--snapshot-blocks", 2]
    with node_of(manual=True, flags=flags) as node:
        tamper(hide_the_pruning, monkeypatch.setattr)
        async with Client(node.url) as client:
            trades = await client.trades("GOLD/CORE")
            await eventually(lambda: node.advance(60) and node.client.info().oldest_height > 1)
            height = node.advance(1)
            await eventually(lambda: client.height == height)
            node.fault("disconnect")
            await eventually(lambda: client.reconnects and trades.live)
            node.trade("GOLD/CORE", 10, 1)

            assert (await anext(trades)).trades[0].id == 1


async def test_a_replaced_key_logs_out_its_own_account_alone(exchange, client, others, market):
    (bob,), cy = await log_in(client, "bob"), await client.register("cy")
    await others.login("cy", cy.key)
    exchange.fault("lose_reply", method="submit")
    in_doubt = client.submit_nowait([cy.ops.transfer("bob", "GOLD", 1)])
    await eventually(lambda: exchange.client.get_account("cy").free("GOLD") == 49)
    key = await others.set_key("cy")
    exchange.fault("disconnect")

    with pytest.raises(OutcomeUnknown, match="unauthorized"):
        await in_doubt
    assert (await bob.place(market, "sell", price=10, amount=1)).ok
    with pytest.raises(RequestError, match="unauthorized"):
        await cy.cancel_all()
    assert (await (await client.login("cy", key)).cancel_all()).ok


@pytest.mark.parametrize("fault", ["bad_checksum", "gap"])
async def test_a_book_that_fails_a_check_says_so_and_mends_itself(
    exchange, client, others, market, fault
):
    book = await client.book(market)
    (ada,) = await log_in(others, "ada")
    exchange.fault(fault, channel="book")
    exchange.fault("error", reason="unavailable", method="subscribe", every=1)
    for ops in asks(ada, market, 2):
        await others.submit(ops)
    await eventually(lambda: book.resyncs)
    with pytest.raises(OutOfSync):
        _ = book.asks

    exchange.fault("clear")
    await book.wait_synced()
    assert (book.asks, book.resyncs) == ([(10, 1), (11, 1)], 1)


async def test_a_book_cannot_be_read_while_disconnected(exchange, client, others, market):
    book = await client.book(market)
    (ada,) = await log_in(others, "ada")
    await cut_off(exchange, client)
    await ada.place(market, "sell", price=10, amount=1)

    with pytest.raises(OutOfSync, match="went away"):
        _ = book.best_ask
    exchange.fault("clear")
    assert (await anext(book)).asks == [(10, 1)]


async def test_a_slow_reader_holds_a_bounded_backlog_and_misses_nothing(exchange, others, market):
    async with Client(exchange.url, backlog=3) as client:
        trades = await client.trades(market)
        for _ in range(10):
            height = (await trade(others, market, 10)).height
        await eventually(lambda: client.height >= height)

        held = trades.drain()
        assert len(held) == 3
        assert [u.trades[0].id for u in held + await take(trades, 7)] == [*range(1, 11)]


async def test_too_new_is_retried(client, others, market):
    ahead = (await others.info()).height + 1
    subscribing = asyncio.create_task(client.trades(market, since=ahead))
    await client.info()
    await trade(others, "GOLD/CORE", 10)
    trades = await subscribing
    await trade(others, market, 10)

    assert (await anext(trades)).trades[0].id == 1


async def test_missed_history_that_is_pruned_is_never_skipped():
    flags = ["--retain-days", 10 / 86_400, "--snapshot-blocks", 2]
    with node_of(manual=True, flags=flags) as node:
        async with Client(node.url) as client:
            trades = await client.trades("GOLD/CORE")
            orders, resumed = (
                await client.orders("GOLD/CORE"),
                await client.orders("CORE/USD", since=0),
            )
            await cut_off(node, client)
            node.trade("GOLD/CORE", 10, 1)
            missed = node.client.info().height
            await eventually(lambda: node.advance(60) and node.client.info().oldest_height > missed)
            node.fault("clear")

            for stream in trades, resumed:
                with pytest.raises(RequestError, match="too_old"):
                    await anext(stream)
            assert [update.snapshot for update in await take(orders, 2)] == [True, True]
            assert (await client.info()).chain == client.chain


async def test_orders_resume_after_an_outage_and_skip_a_long_quiet_time(
    exchange, client, others, market, monkeypatch
):
    def note(message, method, url):
        if method == "subscribe" and message.get("result", {}).get("resumed"):
            resumed_at.append(message["result"]["height"])

    resumed_at = []
    monkeypatch.setattr(subscription, "QUIET_ORDER_BLOCKS_MAX", 1)
    tamper(note, monkeypatch.setattr)
    orders = await client.orders(market)
    first = await anext(orders)
    for _ in range(3):
        quiet = await trade(others, "GOLD/CORE", 10)
    await eventually(lambda: orders.height >= quiet.height)
    await cut_off(exchange, client)
    missed = await trade(others, market, 10)
    exchange.fault("clear")

    await eventually(lambda: orders.live and client.height > missed.height)
    assert orders.height == missed.height - 1
    (update,) = orders.drain()
    assert (update.height, [e.type for e in update.events]) == (missed.height, ["add", "remove"])
    assert first.snapshot and resumed_at[0] >= quiet.height - 1


async def test_a_node_that_is_behind_is_not_read_from(exchange, others, monkeypatch):
    def behind(message, method, url):
        if url == lagging:
            asked.add(method)
            message["result"]["height"] = 0

    lagging, current, asked = f"{exchange.url}?lagging", spared(exchange.url), set()
    await trade(others, "GOLD/CORE", 10)
    tamper(behind, monkeypatch.setattr)
    async with Client(exchange.url, lagging, current) as client:
        exchange.fault("disconnect")
        await eventually(lambda: client.reconnects)

        assert (client.url, asked) == (current, {"info"})


async def test_newer_fields_and_event_types_are_tolerated(client, others, market, monkeypatch):
    def from_the_future(message, method, url):
        if method == "account":
            events = message["params"]["events"]
            events[:] = [{"type": "airdrop", "n": 1}, *({**e, "mood": "fine"} for e in events)]

    tamper(from_the_future, monkeypatch.setattr)
    stream = await client.account("bob")
    await trade(others, market, 10)

    update = await anext(stream)
    assert update.events[0] == UnknownEvent(type="airdrop", fields={"type": "airdrop", "n": 1})
    assert update.fills[0].price == 10


@pytest.mark.parametrize("flags", [("--block-ms", "10"), ("--manual-blocks",)])
async def test_a_frozen_node_is_noticed_and_taken_back_when_it_thaws(tmp_path, flags):
    with NodeProcess(tmp_path, *flags, genesis=genesis()) as process:
        async with Client(process.url, silence_seconds=0.4) as client:
            book = await client.book("GOLD/CORE")
            process.process.send_signal(signal.SIGSTOP)
            await eventually(lambda: not book.synced)
            with pytest.raises(OutOfSync, match="silent"):
                _ = book.bids

            process.process.send_signal(signal.SIGCONT)
            await book.wait_synced()
            assert client.reconnects >= 1


async def test_a_program_that_blocks_its_own_loop_does_not_blame_the_node(exchange):
    async with Client(exchange.url, silence_seconds=1.5) as client:
        blocks = await client.blocks()
        time.sleep(1.6)
        await anext(blocks)
        await client.info()

        assert client.reconnects == 0


async def test_a_wiped_node_stops_everything_and_gets_no_resend(tmp_path):
    with NodeProcess(tmp_path, "--manual-blocks", genesis=genesis()) as process:
        async with Client(process.url) as client:
            (ada,) = await log_in(client, "ada")
            trades = await client.trades("GOLD/CORE")
            reply = client.submit_nowait(asks(ada, "GOLD/CORE", 1)[0])
            process.kill()
            shutil.rmtree(process.data)
            await asyncio.to_thread(process.start)

            for waiting in (reply, anext(trades), client.info()):
                with pytest.raises(ChainChanged, match="wiped"):
                    await waiting
        async with Client(process.url) as fresh:
            assert (await fresh.get_block((await fresh.advance()).height)).ops == []


async def test_a_node_restored_from_an_older_copy_is_noticed(tmp_path):
    with NodeProcess(tmp_path, "--manual-blocks", genesis=genesis()) as process:
        process.kill()
        shutil.copytree(process.data, tmp_path / "copy")
        await asyncio.to_thread(process.start)
        async with Client(process.url) as client:
            blocks = await client.blocks()
            await client.advance()
            lost = await anext(blocks)
            process.kill()
            shutil.rmtree(process.data)
            shutil.copytree(tmp_path / "copy", process.data)
            await asyncio.to_thread(process.start)
            async with Client(process.url) as other:
                await other.advance(lost.time + 1)

            with pytest.raises(ChainChanged, match="restored"):
                await anext(blocks)


async def test_cancel_on_disconnect_holds_for_every_connection(exchange, client, others, market):
    ada = await client.login("ada", exchange.account("ada"), cancel_on_disconnect=True)
    book = await others.book(market)
    for _ in range(2):
        await ada.place(market, "sell", price=10, amount=1)
        await eventually(lambda: book.asks)
        exchange.fault("disconnect")
        await eventually(lambda: not book.asks)

    orders = (await client.get_orders("ada", market)).items
    assert [order.status for order in orders] == ["cancelled", "cancelled"]
