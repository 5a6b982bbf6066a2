"""Every operation, query and channel, typed, against a real node."""

import decimal
from decimal import Decimal
from fractions import Fraction
from typing import get_args, get_type_hints

import msgspec
import pytest

import fairfill_client as ff
from fairfill.engine.operations import NODES_OWN_FIELDS, Operation
from fairfill.wire import messages
from fairfill_client import Client, ClientError, Ops, Refused, RequestError, events
from tests.client.exchange import in_one_block, log_in, node_of, take, trade, unused_market


def test_every_operation_has_a_method_with_all_its_fields():
    only_the_nodes = ("register", "set_key", "set_registration", "set_operator")
    for operation in get_args(Operation):
        if (name := operation.__struct_config__.tag) not in only_the_nodes:
            hints = get_type_hints(getattr(Ops, name))
            unpacked = get_args(hints.pop("fields", None) or hints.pop("limits", None))
            arguments = {*hints, *(key for each in unpacked for key in get_type_hints(each))}
            arguments.remove("return")
            not_given = {"account", *NODES_OWN_FIELDS.get(operation, ())}
            assert arguments == set(operation.__struct_fields__) - not_given


@pytest.mark.parametrize(
    ("union", "shapes"),
    [(messages.AccountEvent, events.ACCOUNT_EVENTS), (messages.MarginEvent, events.MARGIN_EVENTS)],
)
def test_every_event_has_a_type_with_all_its_fields(union, shapes):
    for event in get_args(union):
        hints = get_type_hints(event)
        for name in get_args(hints.pop("type")):
            assert {field.encode_name for field in msgspec.structs.fields(shapes[name])} >= {*hints}


async def test_an_order_from_placing_to_history(client, exchange):
    market = unused_market(exchange)
    ada, bob = await log_in(client, "ada", "bob")

    placed = await ada.place(market.lower(), "sell", price=Fraction(10, 3), amount=9, client_id="a")
    await ada.amend(client_id="a", amount=6)
    preview = await client.quote(bob.ops.place(market, "buy", price="market", amount=3))
    await bob.place(market, "buy", price="market", amount=3)
    cancelled = await ada.cancel(placed.order_id)

    assert (preview.own_fills[0].price, preview.own_fills[0].paid) == (Fraction(10, 3), 10)
    assert (cancelled.status, cancelled.filled, cancelled.remaining) == ("cancelled", 3, 3)
    assert (await client.get_order("ada", client_id="a")).price == Fraction(10, 3)
    assert (await client.get_orders("bob", market)).items[0].price is None
    (done,) = (await client.get_trades(market)).items
    assert (done.price, done.exact_price) == (Decimal("3.33333333"), Fraction(10, 3))
    assert (await client.get_fills("ada", market)).items[0].trade_id == done.id
    assert (await client.get_candles(market, "1d")).items[0].total == 10
    assert (await client.get_block(done.height)).fills == preview.fills
    assert (await client.get_book(market)).asks == []


async def test_a_refusal_raises_alone_and_is_a_result_in_a_batch(client):
    (ada,) = await log_in(client, "ada")
    with pytest.raises(Refused) as refused:
        await ada.cancel(10**9)
    done = await client.submit([ada.ops.cancel(10**9), ada.ops.transfer("bob", "CORE", 1)])

    assert [(r.ok, r.reason) for r in done.results] == [(False, refused.value.reason), (True, None)]
    with pytest.raises(RequestError, match="unauthorized"):
        await client.submit([Ops("bob").cancel_all()])
    with pytest.raises(RequestError, match="deadline_passed"):
        await client.submit([ada.ops.cancel_all()], deadline=1)


async def test_nineteen_digits_survive_a_narrow_decimal_context(client):
    (ada,) = await log_in(client, "ada")
    amount = Decimal("1234567.123456789012")
    with decimal.localcontext(prec=3):
        stream = await client.account("bob")
        await ada.transfer("bob", "FINE", amount)
        await ada.transfer("bob", "FINE", Decimal("1E-12"))
        first, second = await take(stream, 2)

    assert first.events == [ff.Transfer(sender="ada", to="bob", asset="FINE", amount=amount)]
    assert second.balances["FINE"].free == Decimal("1234567.123456789013")
    assert stream.snapshot.free("fine") == 0


async def test_market_streams_start_with_a_snapshot(client, exchange):
    market = unused_market(exchange)
    ada, bob = await log_in(client, "ada", "bob")
    await ada.place(market, "sell", price=5, amount=3)
    streams = [
        await client.book_updates(market),
        await client.orders(market),
        await client.candles(market, "1d"),
        await client.ticker(market.lower()),
    ]
    top = await client.book(market, depth=1)
    await bob.place(market, "buy", price=5, amount=1)

    book, orders, candles, ticker = pairs = [await take(stream, 2) for stream in streams]
    assert [[update.snapshot for update in pair] for pair in pairs] == [[True, False]] * 4
    assert [update.asks for update in book] == [[(5, 3)], [(5, 2)]]
    assert [(u.events[0].type, u.events[0].size) for u in orders] == [("add", 3), ("change", 2)]
    assert [[candle.close for candle in update.candles] for update in candles] == [[], [5]]
    assert [update.last for update in ticker] == [None, 5]
    await top.wait_synced(book[1].height)
    assert top.asks == [(5, 2)]


async def test_a_stream_is_followed_once_and_closing_ends_its_loop(client, exchange):
    market = unused_market(exchange)
    await log_in(client, "ada", "bob")
    async with await client.trades(market) as first:
        with pytest.raises(ClientError, match="already follows"):
            await client.trades(market.lower())
    second = await client.trades(market)
    await trade(client, market, 7)

    assert [update async for update in first] == []
    assert (await anext(second)).trades[0].price == 7
    await client.close()
    assert [update async for update in second] == []


async def test_a_swap(client):
    ada, bob = await log_in(client, "ada", "bob")
    await ada.place("GOLD/CORE", "sell", price=4, amount=10)
    stream = await client.account("bob")

    result = await bob.swap(["CORE", "GOLD"], receive=2, max_send=9)

    assert (result.sent, result.received) == (8, 2)
    swap = ff.Swap(account="bob", to="bob", path=["CORE", "GOLD"], sent=8, received=2)
    assert swap in (await anext(stream)).events
    assert (await ada.cancel_all("GOLD/CORE")).cancelled == 1


async def test_a_smartcoin_from_loan_to_revival():
    with node_of(manual=True) as node:
        async with Client(node.url, silence_seconds=None) as client:
            ada, bob, mint = (a.ops for a in await log_in(client, "ada", "bob", "mint"))
            margin, account = await client.margin("usd"), await client.account("bob")

            async def run(*ops, later_ms=0):
                assert all(result.ok for result in await in_one_block(client, *ops))
                await client.advance((await client.info()).time + later_ms)

            await run(
                mint.publish_feed("USD", 1),
                ada.adjust_position("USD", debt=100, collateral=200, target_ratio=2),
                bob.adjust_position("USD", debt=100, collateral=1000),
            )
            await run(mint.publish_feed("USD", Fraction(5, 6)))
            weakest = (await client.get_positions("USD")).items[0]
            calls = (await client.get_book("CORE/USD")).calls
            await run(bob.place("CORE/USD", "buy", price="0.8", total=60))
            await run(bob.cancel_all(), bob.settle("USD", 5), later_ms=2_000)
            await run(mint.global_settle("USD", 1))
            settled = await client.subscribe("account", account="ada")
            await run(bob.settle("USD", 5))
            await run(bob.bid_collateral("USD", debt=200, collateral=1000), later_ms=3_600_000)
            await client.info()

            seen = [event for update in margin.drain() for event in update.events]
            own = [event for update in account.drain() for event in update.events]

    assert margin.snapshot.feed is None
    assert (weakest.account, weakest.called, weakest.call_price) == ("ada", True, Fraction(7, 8))
    assert calls.side == "sell"
    assert settled.snapshot["positions"] == []
    assert {type(event) for event in seen} == set(events.MARGIN_EVENTS.values())
    unrelated = {ff.Transfer, ff.Swap, events.Grant, events.Fired, ff.Suspension, ff.Reset}
    assert {type(e) for e in own} == set(events.ACCOUNT_EVENTS.values()) - unrelated
    assert [e.settlement_price for e in seen if isinstance(e, ff.GlobalSettlement)] == [1]
