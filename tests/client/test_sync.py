"""The client with no `await`, and what a blocked event loop does to the async one's book."""

import threading
import time

import pytest

import fairfill_client
from fairfill.testing import Node
from fairfill_client import ClientError, ConnectionLost, OutOfSync, Refused, streams, sync

MARKET = "BTC/USDT"


@pytest.fixture(scope="module")
def node():
    with Node("spot") as node:
        yield node


@pytest.mark.parametrize("name", sync.__all__)
def test_it_has_all_that_the_async_client_has(name):
    public = {each for each in dir(getattr(fairfill_client, name)) if not each.startswith("_")}

    assert public - set(dir(getattr(sync, name))) <= {"apply", "reset", "invalidate"}


def test_every_public_name_loads():
    assert all(getattr(fairfill_client, name) for name in fairfill_client.__all__)


async def test_it_works_inside_a_running_loop_as_in_a_notebook(node):
    node.book(MARKET, bids=[(94_000, 1)])
    client = sync.Client(node.url)
    me = client.register("ada")
    updates = client.account("ada")
    with pytest.raises(TimeoutError):
        updates.next(timeout=0.05)
    with pytest.raises(Refused, match="insufficient_balance"):
        me.place(MARKET, "sell", price=94_000, amount=2)
    sale = me.ops.place(MARKET, "sell", price="market", amount="0.1")
    replies = [client.submit_nowait([sale]) for _ in range(5)]
    ids = [reply.result().results[0].order_id for reply in replies]
    client.info()
    client.close()

    assert ids == sorted(ids)
    assert [fill.order_id for update in updates for fill in update.fills] == ids
    with pytest.raises(ConnectionLost, match="closed"):
        client.info()


def test_a_cell_that_opens_a_stream_can_be_run_again(node):
    with sync.Client(node.url) as client:
        books = [client.book(MARKET) for _ in range(2)]
        old, new = (client.trades(MARKET) for _ in range(2))
        node.book(MARKET, bids=[(92_000, 1)])
        node.trade(MARKET, 92_500)

        assert new.next(10).trades[0].price == 92_500
        assert books[1].best_bid.price == 92_000
        for read in (lambda: next(old), lambda: books[0].bids):
            with pytest.raises(ClientError, match="opened again"):
                read()


async def test_after_a_sleep_the_sync_book_is_current_and_the_async_one_says_it_is_not(node):
    node.book(MARKET, bids=[(94_000, 1)])
    async with fairfill_client.Client(node.url) as client:
        with sync.Client(node.url) as blocking:
            frozen, book = await client.book(MARKET), blocking.book(MARKET)
            before = book.copy()
            node.book(MARKET, bids=[(93_000, 1)])
            time.sleep(streams.FROZEN_SECONDS)

            assert (before.best_bid.price, book.best_bid.price) == (94_000, 93_000)
            assert not frozen.synced
            with pytest.raises(OutOfSync, match="blocked"):
                _ = frozen.bids
            await frozen.wait_synced()
            assert frozen.bids == book.bids


def test_closing_ends_a_loop_in_another_thread_and_leaves_no_thread(node):
    node.client.info()
    threads, seen = threading.active_count(), []
    with sync.Client(node.url) as client:
        reader = threading.Thread(target=seen.extend, args=[client.blocks()])
        reader.start()
        node.wait_until(lambda: seen)
    reader.join(10)

    assert threading.active_count() == threads
