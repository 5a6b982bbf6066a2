"""Stop orders as a bot meets them: typed calls, the streams, history, and a restart."""

import asyncio
from decimal import Decimal

import pytest

from fairfill.engine.journal import WASTED_VISITS_MAX
from fairfill.testing import Node
from fairfill_client import Client, Fired, Leg, Refused
from tests.client.exchange import in_one_block, log_in
from tests.support.node import eventually, key_of, small_genesis

MARKET = "GOLD/CORE"


def trade_at(account, price):
    return [account.ops.place(MARKET, side, price=price, amount=1) for side in ("sell", "buy")]


async def test_a_pair_is_quoted_placed_fired_and_found_again_after_a_kill():
    with Node(genesis=small_genesis(), manual=True) as node:
        async with Client(node.url, silence_seconds=None) as client:
            alice, bob = await log_in(client, "alice", "bob")
            account, book = await client.account("alice"), await client.orders(MARKET)
            legs = [Leg(110), Leg(85, stop_loss=90, client_id="guard")]
            pair = alice.ops.place_oco(MARKET, "sell", amount=10, legs=legs)
            assert (await client.quote(pair)).locked == {"GOLD": 10}
            (result,) = await in_one_block(client, pair)
            assert [(leg.order_id, leg.waiting) for leg in result.orders] == [(1, False), (2, True)]
            assert (await client.quote(alice.ops.cancel(2))).locked == {"GOLD": -10}
            guard = await client.get_order("alice", client_id="guard")
            assert (guard.status, guard.waiting, guard.stop_loss, guard.oco) == (
                "open",
                True,
                90,
                1,
            )
            seen = [
                (event.type, event.order_id) for update in book.drain() for event in update.events
            ]
            assert seen == [("add", 1)]

            await asyncio.to_thread(node.restart)
            bid = bob.ops.place(MARKET, "buy", price=88, amount=10)
            results = await in_one_block(client, bid, *trade_at(bob, 90))
            assert (await client.get_block(2)).results == results
            fired, *_ = account.drain()[-1].events
            assert fired == Fired(
                order_id=2, client_id="guard", market=MARKET, trade_id=1, price=90
            )
            orders = (await client.get_orders("alice")).items
            assert [(o.status, o.reason, o.fired_by) for o in orders] == [
                ("cancelled", "oco", None),
                ("filled", None, 1),
            ]
            assert await client.get_order("alice", client_id="guard") == orders[1]
            account.close()
            assert (await anext(await client.account("alice", since=1))).events[0] == fired


async def test_limits_reach_info_and_a_closed_session_takes_its_waiting_orders():
    genesis = small_genesis()
    genesis["markets"][0] |= {"tick_size": "0.5"}
    genesis["assets"][0] |= {"description": "<b>money</b>"}
    with Node(genesis=genesis, block_ms=10) as node:
        async with Client(node.url) as watcher:
            info = await watcher.info()
            assert (info.market(MARKET).tick_size, info.market(MARKET).price_decimals) == (
                Decimal("0.5"),
                1,
            )
            assert info.asset("CORE").description == "<b>money</b>"
            async with Client(node.url) as client:
                alice = await client.login("alice", key_of("alice"), cancel_on_disconnect=True)
                with pytest.raises(Refused, match=r"the nearest are 9 and 9\.5"):
                    await alice.place(MARKET, "sell", price="market", amount=1, stop_loss="9.2")
                await alice.place(MARKET, "sell", price="market", amount=1, trail="0.1")
                await alice.place_oco(MARKET, "sell", amount=1, legs=[Leg(20), Leg(5, stop_loss=9)])

            async def is_clear():
                return not (await watcher.get_account("alice")).orders

            await eventually(is_clear)


async def test_a_submit_never_meets_the_allowance_that_others_used():
    with Node(genesis=small_genesis(), manual=True) as node:
        async with Client(node.url, silence_seconds=None) as client:
            alice, bob = await log_in(client, "alice", "bob")
            asks = [
                who.ops.place(MARKET, "sell", price=2, amount=1) for who in [alice] * 999 + [bob]
            ]
            await in_one_block(client, *asks)
            fok = bob.ops.place(MARKET, "buy", price=2, amount=1_000, tif="fok", stp="cancel_taker")
            replies = [client.submit_nowait([fok] * (WASTED_VISITS_MAX // 1_500)) for _ in range(2)]
            assert (await client.advance()).height == 3
            first, second = await asyncio.gather(*replies)
            assert (first.height, second.height) == (2, 3)
            assert {result.reason for result in first.results + second.results} == {"cannot_fill"}
