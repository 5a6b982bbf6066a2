"""The routes that place and cancel. Each answers once its block is durable."""

from typing import Any, Final

import orjson

from fairfill.binance import errors, spelling
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.new_orders import read_order
from fairfill.binance.placing import claimed, submit_once
from fairfill.binance.spelling import Json
from fairfill.engine.events import OrderChanged
from fairfill.engine.operations import Cancel, CancelAll, Place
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
    return call.venue.order(present.order(call.chain.state, event), time) | {"transactTime": time}


def _cancellation(call: Call, event: OrderChanged, time: int) -> Json:
    return _changed(call, event, time) | {"origClientOrderId": event.client_id or ""}


async def _placed(call: Call, height: int, result: Any) -> Json | BinanceError:
    if not result["ok"]:
        return errors.refused(result["reason"], result["message"])
    outcome, state = await call.venue.outcomes.at(height), call.chain.state
    event, trades = outcome.steps(call.account, result["order_id"])[0]
    order, response_type = _changed(call, event, outcome.time), _response_type(call)
    if response_type == "ACK":
        return {field: order[field] for field in ACK_FIELDS}
    if response_type == "FULL":
        order["fills"] = [
            spelling.fill(state.markets[event.market], fill) | {"tradeId": trade.id}
            for trade in trades
            for fill in present.fills(state, trade, call.account)
            if fill["order_id"] == event.order_id
        ]
    return order


async def _cancelled(call: Call, height: int, result: Any) -> Json | BinanceError:
    if not result["ok"]:
        return errors.refused(result["reason"], result["message"])
    outcome = await call.venue.outcomes.at(height)
    return _cancellation(call, outcome.steps(call.account, result["order_id"])[-1][0], outcome.time)


async def _cancel_alone(call: Call, cancel: Cancel) -> Json | BinanceError:
    answer = await call.submit([cancel])
    return await _cancelled(call, answer.height, orjson.loads(answer.results)[0])


async def _place_alone(call: Call, place: Place) -> Json | BinanceError:
    height, results = await submit_once(call, [], place)
    return await _placed(call, height, results[0])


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
    name = call.market().name
    answer = await call.submit([CancelAll(call.account, name)])
    outcome = await call.venue.outcomes.at(answer.height)
    count = orjson.loads(answer.results)[0]["cancelled"]
    events = outcome.cancelled_together(call.account, name, count)
    return [_cancellation(call, event, outcome.time) for event in events]


async def cancel_replace(call: Call) -> Json:
    """No operation can depend on another, so STOP_ON_FAILURE takes a block for each half."""
    mode, place = call.params.choice("cancelReplaceMode", REPLACE_MODES), await _read_order(call)
    cancel = await _read_cancel(call, "cancelOrderId", "cancelOrigClientOrderId")
    placed: Json | BinanceError | None = None
    async with claimed(call, place):
        if mode == "ALLOW_FAILURE":
            height, results = await submit_once(call, [cancel], place)
            cancelled = await _cancelled(call, height, results[0])
            placed = await _placed(call, height, results[1])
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
