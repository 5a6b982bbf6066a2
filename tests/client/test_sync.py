"""The client with no `await`, and what a blocked event loop does to the async one's book."""

import gc
import subprocess
import sys
import threading
import time

import pytest

import fairfill_client
from fairfill_client import ClientError, ConnectionLost, OutOfSync, Refused, streams, sync

MARKET = "GOLD/CORE"


@pytest.mark.parametrize("name", sync.__all__)
def test_it_has_all_that_the_async_client_has(name):
    public = {each for each in dir(getattr(fairfill_client, name)) if not each.startswith("_")}

    assert public - set(dir(getattr(sync, name))) <= {"apply", "reset", "invalidate"}


def test_every_public_name_exists():
    assert all(getattr(fairfill_client, name) for name in fairfill_client.__all__)


async def test_it_works_inside_a_running_loop_as_in_a_notebook(exchange):
    exchange.book(MARKET, bids=[(94_000, 1)])
    client = sync.Client(exchange.url)
    me = client.register("cy")
    updates = client.account("cy")
    with pytest.raises(TimeoutError):
        updates.next(timeout=0.05)
    with pytest.raises(Refused, match="insufficient_balance"):
        me.place(MARKET, "sell", price=94_000, amount=200)
    sale = me.ops.place(MARKET, "sell", price="market", amount="0.1")
    replies = [client.submit_nowait([sale]) for _ in range(5)]
    ids = [reply.result().results[0].order_id for reply in replies]
    client.info()
    client.close()

    assert ids == sorted(ids)
    assert [fill.order_id for update in updates for fill in update.fills] == ids
    with pytest.raises(ConnectionLost, match="closed"):
        client.info()


def test_a_cell_that_opens_a_stream_can_be_run_again(exchange):
    with sync.Client(exchange.url) as client:
        books = [client.book(MARKET) for _ in range(2)]
        old, new = (client.trades(MARKET) for _ in range(2))
        exchange.book(MARKET, bids=[(92_000, 1)])
        exchange.trade(MARKET, 92_500)

        assert new.next(10).trades[0].price == 92_500
        assert books[1].best_bid.price == 92_000
        for read in (lambda: next(old), lambda: books[0].bids):
            with pytest.raises(ClientError, match="opened again"):
                read()


async def test_after_a_sleep_the_sync_book_is_current_and_the_async_one_says_it_is_not(exchange):
    exchange.book(MARKET, bids=[(94_000, 1)])
    async with fairfill_client.Client(exchange.url) as client:
        with sync.Client(exchange.url) as blocking:
            frozen, book = await client.book(MARKET), blocking.book(MARKET)
            before = book.copy()
            exchange.book(MARKET, bids=[(93_000, 1)])
            time.sleep(streams.FROZEN_SECONDS)

            assert (before.best_bid.price, book.best_bid.price) == (94_000, 93_000)
            assert not frozen.synced
            with pytest.raises(OutOfSync, match="blocked"):
                _ = frozen.bids
            await frozen.wait_synced()
            assert frozen.bids == book.bids


def test_closing_ends_a_loop_in_another_thread_and_leaves_no_thread(exchange):
    exchange.client.info()
    threads, seen = threading.active_count(), []
    with sync.Client(exchange.url) as client:
        reader = threading.Thread(target=seen.extend, args=[client.blocks()])
        reader.start()
        exchange.wait_until(lambda: seen)
    reader.join(10)

    assert threading.active_count() == threads


def test_a_dropped_client_leaves_no_thread_once_its_account_is_dropped_too(exchange):
    key, threads = exchange.account("ada"), set(threading.enumerate())
    ada = sync.Client(exchange.url).login("ada", key)
    gc.collect()
    assert ada.cancel_all().ok
    (thread,) = set(threading.enumerate()) - threads

    del ada
    gc.collect()
    thread.join(10)
    assert not thread.is_alive()


FORKING = """
import os, signal, sys
from fairfill_client import ConnectionLost, sync

url, key, market = sys.argv[1:]
with sync.Client(url) as client, client.book(market) as book:
    bob = client.login("bob", key, cancel_on_disconnect=True)
    if not (child := os.fork()):
        signal.alarm(30)
        for call in client.info, bob.cancel_all, lambda: book.bids:
            try:
                call()
            except ConnectionLost as error:
                print(error)
        sys.exit(print(sync.Client(url).chain, client.connected))
    assert os.waitpid(child, 0)[1] == 0
    bob.place(market, "sell", price=10, amount=1)
    if os.fork():
        print(client.reconnects)
    sys.stdin.read()
"""


def test_a_forked_child_is_told_at_once_and_holds_up_nothing(exchange, market):
    command = [sys.executable, "-uc", FORKING, exchange.url, exchange.account("bob"), market]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as bot:
        *errors, fresh, reconnects = [bot.stdout.readline().strip() for _ in range(5)]
        assert exchange.client.get_book(market).asks
        bot.kill()
        exchange.wait_until(lambda: not exchange.client.get_book(market).asks)

    assert set(errors) == {"a client does not survive a fork: make a new one in this process"}
    assert (fresh, reconnects) == (f"{exchange.client.chain} False", "0")
