"""The routes that place and cancel. Each answers once its block is durable."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final, cast

from fairfill.binance import errors, order_records, spelling
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.market_orders import is_open_ended, submit_order
from fairfill.binance.new_orders import Names, notes_on, read_order, response_type
from fairfill.binance.outcomes import closed_with, steps_of
from fairfill.binance.placing import claimed
from fairfill.binance.spelling import Json
from fairfill.engine.events import OrderChanged, OrdersCancelled
from fairfill.engine.operations import Cancel, CancelAll, Place
from fairfill.engine.placing import read_size
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import Outcome
from fairfill.wire import present

ACK_FIELDS: Final = ("symbol", "orderId", "orderListId", "clientOrderId", "transactTime")
REPLACE_MODES: Final = ("STOP_ON_FAILURE", "ALLOW_FAILURE")
# Ids count from 1, so a cancel of this is refused like that of any unknown order.
NO_ORDER: Final = 0


@asynccontextmanager
async def _placing(call: Call, place: Place) -> AsyncIterator[None]:
    async with claimed(call, place.client_id, "newClientOrderId" in call.params):
        # Before the block, whose reports on the user stream need the notes.
        notes = notes_on(call.params, Names())
        call.venue.order_notes.set(call.account, place.client_id or "", notes)
        yield


async def _read_cancel(call: Call, by_id: str, by_client_id: str) -> Cancel:
    market, (order_id, client_id) = call.market(), call.params.order_reference(by_id, by_client_id)
    await call.chain.wait_durable()
    owner = call.chain.state.accounts[call.account]
    if order_id is None:
        order, cancel = owner.by_client_id.get(client_id or ""), Cancel(call.account, client_id)
    else:
        order, cancel = owner.orders.get(order_id), Cancel(call.account, order_id=order_id)
    # One that is not here yet may be in the queue, or in a block that a gateway has yet to follow.
    if order is None or (order.side.market is market and client_id in (None, order.client_id)):
        return cancel
    return Cancel(call.account, order_id=NO_ORDER)


async def changed(call: Call, events: list[OrderChanged], time: int) -> list[Json]:
    records = [order_records.record_of(call, event, time) for event in events]
    return [row | {"transactTime": time} for row in await order_records.spell(call, records, time)]


async def cancellations(call: Call, events: list[OrderChanged], time: int) -> list[Json]:
    """The reply goes under the cancel's own client id, if it was given one."""
    values = call.params.values
    name = values.get(
        "cancelNewClientOrderId" if "cancelReplaceMode" in values else "newClientOrderId"
    )
    return [
        row
        | {"origClientOrderId": row["clientOrderId"], "clientOrderId": name or row["clientOrderId"]}
        for row in await changed(call, events, time)
    ]


def _placed(call: Call, outcome: Outcome) -> Json | BinanceError:
    """The order is the last of the operations."""
    if isinstance(event := outcome.results[-1], Refusal):
        return errors.refused(event.reason, event.message)
    assert isinstance(event, OrderChanged)
    catalogue, kind = call.chain.catalogue, response_type(call.params)
    order = call.venue.order(call.account, present.order(catalogue, event), outcome.time)
    order["transactTime"] = outcome.time
    if kind == "ACK":
        return {field: order[field] for field in ACK_FIELDS}
    if kind == "FULL":
        steps = steps_of(call.account, outcome.events)
        order["fills"] = [
            spelling.fill(catalogue.markets[event.market], fill) | {"tradeId": trade.id}
            for trade in next(trades for step, trades in steps if step is event)
            for fill in present.fills(catalogue, trade, call.account)
            if fill["order_id"] == event.order_id
        ]
    return order


async def _cancelled(call: Call, outcome: Outcome) -> Json | BinanceError:
    """The cancel is the first of the operations."""
    if isinstance(event := outcome.results[0], Refusal):
        return errors.refused(event.reason, event.message)
    assert isinstance(event, OrderChanged)
    return (await cancellations(call, [event], outcome.time))[0]


def _or_raise(response: Json | BinanceError) -> Json:
    if isinstance(response, BinanceError):
        raise response
    return response


async def check_order(call: Call) -> Json:
    """Applies the filters, including those that the engine would."""
    place, market = await read_order(call), call.market()
    await call.chain.wait_durable()
    if market.limits is not None:
        side = market.bids if place.side == "buy" else market.asks
        price, size = side.parse_price(place.price), read_size(side, place.amount, place.total)
        if refusal := market.limits.check_order(side, price, size, place.total is not None):
            raise errors.refused(refusal.reason, refusal.message)
    return {}


async def place_order(call: Call) -> Json:
    place = await read_order(call)
    async with _placing(call, place):
        return _or_raise(_placed(call, await submit_order(call, [], place)))


async def cancel_order(call: Call) -> Json:
    call.params.client_id("newClientOrderId")
    cancel = await _read_cancel(call, "orderId", "origClientOrderId")
    return _or_raise(await _cancelled(call, await call.run(cancel)))


async def cancel_open_orders(call: Call) -> list[Json]:
    outcome = await call.run(CancelAll(call.account, call.market().name))
    result = cast(OrdersCancelled, outcome.results[0])
    events = sorted(closed_with(outcome, result, result.count), key=lambda event: event.order_id)
    return await cancellations(call, events, outcome.time)


async def cancel_replace(call: Call) -> Json:
    """No operation can depend on another, so STOP_ON_FAILURE takes a block for each half."""
    mode, place = call.params.choice("cancelReplaceMode", REPLACE_MODES), await read_order(call)
    call.params.client_id("cancelNewClientOrderId")
    cancel = await _read_cancel(call, "cancelOrderId", "cancelOrigClientOrderId")
    placed: Json | BinanceError | None = None
    async with _placing(call, place):
        if mode == "ALLOW_FAILURE" and not is_open_ended(place):
            outcome = await submit_order(call, [cancel], place)
            return _replacement(await _cancelled(call, outcome), _placed(call, outcome))
        cancelled = await _cancelled(call, await call.run(cancel))
        if isinstance(cancelled, dict) or mode == "ALLOW_FAILURE":
            try:
                placed = _placed(call, await submit_order(call, [], place))
            except Exception as error:
                # The old order is gone, and the client must be told so, whatever stopped the new.
                placed = errors.as_binance_error(error)
                if placed.code == errors.TIMEOUT:
                    raise
    return _replacement(cancelled, placed)


def _replacement(cancelled: Json | BinanceError, placed: Json | BinanceError | None) -> Json:
    report: Json = {}
    for half, response in (("cancel", cancelled), ("newOrder", placed)):
        verdict = "FAILURE" if response else "NOT_ATTEMPTED"
        report[f"{half}Result"] = "SUCCESS" if isinstance(response, dict) else verdict
        spelled = response.as_json() if isinstance(response, BinanceError) else response
        report[f"{half}Response"] = spelled
    if isinstance(cancelled, dict) and isinstance(placed, dict):
        return report
    if placed is None:
        # Nothing has changed. ccxt knows Binance's -2022 only on Binance's own hosts.
        raise BinanceError(errors.CANCEL_REJECTED, errors.UNKNOWN_ORDER_TEXT, 400, report)
    if isinstance(cancelled, dict) or isinstance(placed, dict):
        message = "Order cancel-replace partially failed."
        raise BinanceError(errors.REPLACE_HALF_FAILED, message, 409, report)
    raise BinanceError(errors.REPLACE_FAILED, "Order cancel-replace failed.", 400, report)
