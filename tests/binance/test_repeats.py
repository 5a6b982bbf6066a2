"""As on Binance, a client id is unique among open orders, and finds the newest that had it."""

import asyncio

import ccxt
import pytest

from tests.binance.venue import GOLD, Venue, limit, place, until_heard
from tests.support.node import Wire, eventually, key_of
from tests.support.postgres import new_database

DUPLICATE = (400, {"code": -2010, "msg": "Duplicate order sent."})


def buy(node, client_id, quantity=1, price=1, account="alice", symbol="GOLDCORE"):
    order = limit("BUY", quantity, price, symbol, newClientOrderId=client_id)
    return node.rest("POST order", account, **order)


async def id_of(node, client_id, symbol="GOLDCORE"):
    order = await node.ok("GET order", "alice", symbol=symbol, origClientOrderId=client_id)
    return order["orderId"]


async def test_an_id_is_taken_while_its_order_is_open_and_free_once_it_has_closed(
    dialect, wire, alice
):
    named = {"clientOrderId": "x" * 36}
    await alice.create_order(GOLD, "limit", "buy", 1, 1, named)
    with pytest.raises(ccxt.InvalidOrder, match="Duplicate"):
        await alice.create_order(GOLD, "limit", "buy", 2, 1, named)
    assert (await buy(dialect, "x" * 36, account="carol"))[0] == 200

    await wire.call("submit", ops=[place("bob", "sell", 100, 1)])

    for _ in range(2):
        order = await alice.create_order(GOLD, "limit", "buy", 1, 1, named)
        assert (order["status"], int(order["id"])) == ("closed", await id_of(dialect, "x" * 36))


async def test_of_repeats_that_come_at_once_one_rests(dialect):
    replies = await asyncio.gather(*(buy(dialect, "at-once") for _ in range(10)))

    assert replies.count(DUPLICATE) == 9


async def test_a_native_order_holds_its_id_too(dialect, wire):
    await wire.call("submit", ops=[place("alice", "buy", 1, 1, client_id="native")])

    assert await buy(dialect, "native") == DUPLICATE


@pytest.mark.parametrize("mode", ["STOP_ON_FAILURE", "ALLOW_FAILURE"])
async def test_a_replacement_may_take_the_id_of_the_order_that_it_cancels(dialect, mode):
    await buy(dialect, "edited")
    edit = limit("BUY", 2, 1, newClientOrderId="edited", cancelOrigClientOrderId="edited")

    await dialect.ok("POST order/cancelReplace", "alice", **edit, cancelReplaceMode=mode)

    (left,) = await dialect.ok("GET openOrders", "alice")
    assert (left["clientOrderId"], left["origQty"]) == ("edited", "2")


async def test_a_refused_order_leaves_its_id_free_and_nothing_to_fetch(dialect):
    assert "insufficient" in (await buy(dialect, "refused", 10**12))[1]["msg"]

    named = {"symbol": "GOLDCORE", "origClientOrderId": "refused"}
    assert await dialect.code("GET order", "alice", **named) == -2013
    assert (await buy(dialect, "refused"))[0] == 200


async def test_a_fetch_finds_the_newest_in_its_market_from_storage_and_after_a_crash(tmp_path):
    with Venue(tmp_path, "--block-ms", 1) as node:
        async with Wire(node.url, "bob") as wire:
            asks = [place("bob", "sell", 100, 1, market) for market in (GOLD, "SILVER/CORE")]
            await wire.call("submit", ops=asks)
            ids = [
                (await buy(node, "grid", symbol=symbol))[1]["orderId"]
                for symbol in ("GOLDCORE", "GOLDCORE", "SILVERCORE")
            ]
            # This moves the orders out of memory, into the stored history.
            while (await wire.call("submit", ops=[]))["height"] < 300:
                pass
        recent = (await buy(node, "recent"))[1]["orderId"]
        node.kill()
        node.start()

        assert [await id_of(node, "grid"), await id_of(node, "grid", "SILVERCORE")] == ids[1:]
        assert await id_of(node, "recent") == recent


async def test_on_a_gateway_and_racing_it_against_the_leader(tmp_path):
    database = ("--database", new_database())
    with (
        Venue(tmp_path / "leader", *database) as leader,
        Venue(tmp_path / "gateway", *database, "--gateway", genesis=None) as gateway,
    ):
        async with gateway.pro("bob") as bob:
            book = await bob.watch_order_book(GOLD)
            first = await bob.create_order(GOLD, "limit", "sell", 100, 3)
            order = await bob.edit_order(first["id"], GOLD, "limit", "sell", 100, 2)

            for number in range(20):
                racing = (buy(node, f"race-{number}") for node in (leader, gateway))
                assert (await asyncio.gather(*racing)).count(DUPLICATE) == 1
            await until_heard(bob.watch_orders(GOLD), lambda: buy(gateway, "taker", price=2))

            filled = len(await bob.fetch_my_trades(GOLD))
            await eventually(
                lambda: [book["bids"], book["asks"]] == [[[1, 20]], [[2, 100 - filled]]]
            )
            await eventually(lambda: bob.orders[-1]["filled"] == filled)
            assert [o["id"] for o in await bob.cancel_all_orders(GOLD)] == [order["id"]]
            assert await bob.fetch_open_orders(GOLD) == []

        # What the leader has just acknowledged, the gateway knows.
        async with Wire(leader.url) as wire:
            for name in ("dave", "erin", "frank"):
                await wire.call("register", account=name, key=key_of(name))
                assert (await buy(gateway, "first", account=name))[0] == 200
                _, order = await buy(leader, "second", account=name)
                await gateway.ok("GET order", name, symbol="GOLDCORE", orderId=order["orderId"])
