"""A repeated `newClientOrderId` never trades twice."""

import asyncio
import sqlite3
from contextlib import closing

import ccxt
import pytest

from tests.binance.venue import GOLD, Venue, limit, place
from tests.support.node import Wire, eventually, key_of
from tests.support.postgres import new_database

DUPLICATE = (400, {"code": -2010, "msg": "Duplicate order sent."})


def buy(node, client_id, quantity=1, price=1, account="alice"):
    order = limit("BUY", quantity, price, newClientOrderId=client_id)
    return node.rest("POST order", account, **order)


async def for_sale(node):
    return (await node.ok("GET depth", symbol="GOLDCORE"))["asks"][0][1]


async def test_after_it_has_filled_and_with_other_terms(node, wire, alice):
    await wire.call("submit", ops=[place("bob", "sell", 100, 1)])
    named = {"clientOrderId": "x" * 36}

    assert (await alice.create_order(GOLD, "limit", "buy", 1, 1, named))["status"] == "closed"
    for amount in (1, 2):
        with pytest.raises(ccxt.InvalidOrder, match="Duplicate"):
            await alice.create_order(GOLD, "limit", "buy", amount, 1, named)

    assert await for_sale(node) == "99"
    assert (await buy(node, "x" * 36, account="carol"))[0] == 200


async def test_when_the_repeats_come_at_once(node, wire):
    await wire.call("submit", ops=[place("bob", "sell", 100, 1)])

    replies = await asyncio.gather(*(buy(node, "at-once") for _ in range(10)))

    assert replies.count(DUPLICATE) == 9
    assert await for_sale(node) == "99"


async def test_when_a_native_order_had_the_id(node, wire):
    await buy(node, "first")
    ops = [place("alice", "buy", 1, 1, client_id="native"), place("bob", "sell", 100, 1)]
    await wire.call("submit", ops=ops)

    assert await buy(node, "native") == DUPLICATE


async def test_a_repeat_in_an_edit_leaves_the_old_order(node):
    _, old = await buy(node, "edited")
    edit = limit("BUY", 2, 1, newClientOrderId="edited", cancelOrderId=old["orderId"])

    for mode in ("STOP_ON_FAILURE", "ALLOW_FAILURE"):
        reply = await node.rest("POST order/cancelReplace", "alice", **edit, cancelReplaceMode=mode)
        assert reply == DUPLICATE
    assert [o["orderId"] for o in await node.ok("GET openOrders", "alice")] == [old["orderId"]]


async def test_a_refused_order_leaves_its_id_free(node, wire):
    await wire.call("submit", ops=[place("bob", "sell", 100, 1)])

    for _ in range(2):
        assert "insufficient" in (await buy(node, "refused", 10**12))[1]["msg"]

    assert (await buy(node, "refused"))[1]["status"] == "FILLED"
    assert await buy(node, "refused") == DUPLICATE


async def test_after_a_crash_and_once_every_idempotency_key_has_lapsed(tmp_path):
    with Venue(tmp_path, "--block-ms", 1) as node:
        async with Wire(node.url, "bob") as wire:
            await wire.call("submit", ops=[place("bob", "sell", 100, 1)])
            await buy(node, "stored")
            # This moves the order out of memory, into the stored history.
            while (await wire.call("submit", ops=[]))["height"] < 300:
                pass
        await buy(node, "recent")
        for client_id in ("same", "other"):
            await buy(node, client_id, 10**12)
        node.kill()

        node.start()
        assert "insufficient" in (await buy(node, "same", 10**12))[1]["msg"]
        assert (await buy(node, "other"))[0] == 200
        node.kill()
        with closing(sqlite3.connect(node.data / "chain.sqlite")) as database, database:
            assert database.execute("DELETE FROM receipts").rowcount > 0

        node.start()
        for client_id in ("stored", "recent", "other"):
            assert await buy(node, client_id) == DUPLICATE
        assert await for_sale(node) == "97"


async def test_an_id_is_remembered_until_its_block_is_pruned_and_not_for_ever(tmp_path):
    with Venue(tmp_path, "--retain-days", 0.5 / 86_400) as node:
        async with Wire(node.url, "bob") as wire:
            before = (await wire.call("submit", ops=[place("bob", "sell", 100, 1)]))["height"]
            assert (await buy(node, "old"))[1]["status"] == "FILLED"

            async def free_again():
                await wire.call("submit", ops=[])
                return await buy(node, "old", 2) != DUPLICATE

            await eventually(free_again, "the id to be forgotten")
            assert (await wire.call("info"))["oldest_height"] > before + 1
            assert await for_sale(node) == "97"


async def test_on_a_gateway_and_racing_it_against_the_leader(tmp_path):
    database = ("--database", new_database())
    with (
        Venue(tmp_path / "leader", *database) as leader,
        Venue(tmp_path / "gateway", *database, "--gateway", genesis=None) as gateway,
    ):
        async with gateway.pro("bob") as bob:
            await bob.watch_balance()
            book = await bob.watch_order_book(GOLD)
            first = await bob.create_order(GOLD, "limit", "sell", 100, 2)
            order = await bob.edit_order(first["id"], GOLD, "limit", "sell", 100, 1)

            for number in range(20):
                # Every other pair differs, which the shared idempotency key sees as a conflict.
                racing = (
                    buy(leader, f"race-{number}"),
                    buy(gateway, f"race-{number}", price=1 + number % 2),
                )
                replies = [reply for reply in await asyncio.gather(*racing) if reply != DUPLICATE]
                assert len({body["orderId"] for _, body in replies}) == 1

            await eventually(lambda: book["asks"] == [[1, 80]])
            await eventually(lambda: bob.orders[-1]["filled"] == 20)
            assert len(await bob.fetch_my_trades(GOLD)) == 20
            assert [o["id"] for o in await bob.cancel_all_orders(GOLD)] == [order["id"]]
            assert await bob.fetch_open_orders(GOLD) == []

        # What the leader has just acknowledged, the gateway knows.
        async with Wire(leader.url) as wire:
            for name in ("dave", "erin", "frank"):
                await wire.call("register", account=name, key=key_of(name))
                assert (await buy(gateway, "first", account=name))[0] == 200
                _, order = await buy(leader, "second", account=name)
                await gateway.ok("GET order", name, symbol="GOLDCORE", orderId=order["orderId"])
