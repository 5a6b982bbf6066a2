"""The routes that place and cancel. Each answers once its block is durable."""

from typing import Final, cast

from fairfill.binance import errors, spelling
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.new_orders import read_order
from fairfill.binance.outcomes import steps_of
from fairfill.binance.placing import claimed, submit_once
from fairfill.binance.spelling import Json
from fairfill.engine.events import OrderChanged, OrdersCancelled
from fairfill.engine.operations import Cancel, CancelAll, Place
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import Outcome
from fairfill.wire import present

RESPONSE_TYPES: Final = ("ACK", "RESULT", "FULL")
ACK_FIELDS: Final = ("symbol", "orderId", "orderListId", "clientOrderId", "transactTime")
REPLACE_MODES: Final = ("STOP_ON_FAILURE", "ALLOW_FAILURE")
# Ids count from 1, so a cancel of this is refused like that of any unknown order.
NO_ORDER: Final = 0


def _response_type(call: Call) -> str:
    return call.params.choice("newOrderRespType", RESPONSE_TYPES, "FULL")


async def _read_order(call: Call) -> Place:
    _response_type(call)
    return await read_order(call)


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


def _changed(call: Call, event: OrderChanged, time: int) -> Json:
    native = present.order(call.chain.catalogue, event)
    return call.venue.order(native, time) | {"transactTime": time}


def _cancellation(call: Call, event: OrderChanged, time: int) -> Json:
    return _changed(call, event, time) | {"origClientOrderId": event.client_id or ""}


def _placed(call: Call, outcome: Outcome) -> Json | BinanceError:
    """The order is the last of the operations."""
    if isinstance(event := outcome.results[-1], Refusal):
        return errors.refused(event.reason, event.message)
    assert isinstance(event, OrderChanged)
    order, response_type = _changed(call, event, outcome.time), _response_type(call)
    if response_type == "ACK":
        return {field: order[field] for field in ACK_FIELDS}
    if response_type == "FULL":
        catalogue, steps = call.chain.catalogue, steps_of(call.account, outcome.events())
        order["fills"] = [
            spelling.fill(catalogue.markets[event.market], fill) | {"tradeId": trade.id}
            for trade in next(trades for step, trades in steps if step is event)
            for fill in present.fills(catalogue, trade, call.account)
            if fill["order_id"] == event.order_id
        ]
    return order


def _cancelled(call: Call, outcome: Outcome) -> Json | BinanceError:
    """The cancel is the first of the operations."""
    if isinstance(event := outcome.results[0], Refusal):
        return errors.refused(event.reason, event.message)
    assert isinstance(event, OrderChanged)
    return _cancellation(call, event, outcome.time)


async def _cancel_alone(call: Call, cancel: Cancel) -> Json | BinanceError:
    return _cancelled(call, await call.run(cancel))


async def _place_alone(call: Call, place: Place) -> Json | BinanceError:
    return _placed(call, await submit_once(call, [], place))


def _or_raise(response: Json | BinanceError) -> Json:
    if isinstance(response, BinanceError):
        raise response
    return response


async def check_order(call: Call) -> Json:
    await _read_order(call)
    return {}


async def place_order(call: Call) -> Json:
    place = await _read_order(call)
    async with claimed(call, place):
        return _or_raise(await _place_alone(call, place))


async def cancel_order(call: Call) -> Json:
    cancel = await _read_cancel(call, "orderId", "origClientOrderId")
    return _or_raise(await _cancel_alone(call, cancel))


async def cancel_open_orders(call: Call) -> list[Json]:
    outcome = await call.run(CancelAll(call.account, call.market().name))
    count = cast(OrdersCancelled, outcome.results[0]).count
    # The orders stand just before the operation's own event.
    events = cast(list[OrderChanged], outcome.events()[-1 - count : -1])
    return [_cancellation(call, event, outcome.time) for event in events]


async def cancel_replace(call: Call) -> Json:
    """No operation can depend on another, so STOP_ON_FAILURE takes a block for each half."""
    mode, place = call.params.choice("cancelReplaceMode", REPLACE_MODES), await _read_order(call)
    cancel = await _read_cancel(call, "cancelOrderId", "cancelOrigClientOrderId")
    placed: Json | BinanceError | None = None
    async with claimed(call, place):
        if mode == "ALLOW_FAILURE":
            outcome = await submit_once(call, [cancel], place)
            cancelled, placed = _cancelled(call, outcome), _placed(call, outcome)
        elif isinstance(cancelled := await _cancel_alone(call, cancel), dict):
            try:
                placed = await _place_alone(call, place)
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
