"""The routes that place, amend and cancel. Each takes one block, and answers once it is durable.

None of them reads the ledger: what Binance checks is checked when the request's turn comes, in
`sequencer/binance_orders.py`.
"""

from typing import Final, cast

from fairfill.binance import errors, filters, present
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.new_orders import NEW_LIST, NEW_ORDER, read_list, read_order, response_type
from fairfill.binance.present import NO_ID, Json, Step, steps_of
from fairfill.binance.routes import OLD_ORDER, route
from fairfill.chain.archive import other_leg
from fairfill.engine import refusals
from fairfill.engine.book import Market
from fairfill.engine.events import OrderChanged, OrdersCancelled, PairPlaced, Traded
from fairfill.engine.exchange import Result
from fairfill.engine.operations import Amend, Cancel, CancelAll
from fairfill.engine.refusals import Refusal
from fairfill.history.topics import ACCOUNT
from fairfill.sequencer.binance_orders import LIST_PREFIX, check_filters
from fairfill.sequencer.requests import Outcome
from fairfill.wire.requests import PAGE_ITEMS_MAX

ACK_FIELDS: Final = ("symbol", "orderId", "orderListId", "clientOrderId", "transactTime")
CANCEL: Final = f"{OLD_ORDER} newClientOrderId"
CANCEL_LIST: Final = "symbol orderListId listClientOrderId newClientOrderId"
REPLACED_ORDER: Final = ("cancelOrderId", "cancelOrigClientOrderId", "cancelNewClientOrderId")
REPLACE: Final = " ".join((NEW_ORDER, "cancelReplaceMode", *REPLACED_ORDER))
# The reply to an amendment has names of its own for these.
AMENDED_NAMES: Final = {
    "origQty": "qty",
    "origQuoteOrderQty": "quoteOrderQty",
    "cummulativeQuoteQty": "cumulativeQuoteQty",
}


@route("POST order", "order.place", NEW_ORDER, signed=True)
def place_order(call: BinanceCall) -> None:
    market = call.market()
    place, detail = read_order(call, market), response_type(call.params)
    call.submit(market, [place], lambda done: _placed(call, market, done, done.results[0], detail))


@route("POST order/test", "order.test", NEW_ORDER, signed=True, kind="memory", like="quote")
def check_order(call: BinanceCall) -> Json:
    response_type(call.params)
    if (refusal := check_filters(call.state, read_order(call, call.market()))) is not None:
        raise errors.refused(refusal)
    return {}


def _placed(
    call: BinanceCall, market: Market, done: Outcome, result: Result, detail: str
) -> Json | BinanceError:
    if isinstance(result, Refusal):
        return errors.refused(result)
    event = cast(OrderChanged, result)
    row = present.order(call.venue, event)
    row["transactTime"], row["workingTime"] = done.time, present.working_time(event)
    if detail == "ACK":
        return {field: row[field] for field in ACK_FIELDS}
    if detail == "FULL":
        row["fills"] = [
            present.fill(market, trade, True) | {"tradeId": trade.id}
            for trade in done.events
            if type(trade) is Traded and trade.taker_order_id == event.order_id and event.paid
        ]
    return row


@route("POST orderList/oco", "orderList.place.oco", NEW_LIST, signed=True)
def place_list(call: BinanceCall) -> None:
    market, detail = call.market(), response_type(call.params, "RESULT")

    def placed(done: Outcome) -> Json:
        if isinstance(result := done.results[0], Refusal):
            is_price = result.reason in ("would_cross", "would_trigger")
            raise errors.refused(Refusal("invalid_legs", "") if is_price else result)
        legs: list[OrderChanged] = [*cast(PairPlaced, result).orders()]
        is_done = any(leg.status != "open" for leg in legs)
        reports = [_placed(call, market, done, leg, detail) for leg in legs]
        return present.order_list(call.venue, legs, done.time, is_done) | {"orderReports": reports}

    call.submit(market, [read_list(call, market)], placed)


def _read_cancel(call: BinanceCall, by_id: str, by_client_id: str, own_id: str) -> Cancel:
    order_id, client_id = call.params.order_reference(by_id, by_client_id)
    return Cancel(call.account, client_id, order_id, alias=call.params.client_id(own_id))


@route("DELETE order", "order.cancel", CANCEL, signed=True)
def cancel_order(call: BinanceCall) -> None:
    market = call.market()
    cancel = _read_cancel(call, "orderId", "origClientOrderId", "newClientOrderId")
    call.submit(market, [cancel], lambda done: _cancelled(call, done))


@route("DELETE orderList", "orderList.cancel", CANCEL_LIST, signed=True)
def cancel_list(call: BinanceCall) -> None:
    market, params = call.market(), call.params
    number, name = params.order_reference("orderListId", "listClientOrderId")
    alias = params.client_id("newClientOrderId")
    cancel = Cancel(call.account, LIST_PREFIX + (name or ""), number, alias=alias)
    call.submit(market, [cancel], lambda done: _cancelled(call, done, as_list=True))


def _cancelled(call: BinanceCall, done: Outcome, as_list: bool = False) -> Json | BinanceError:
    """The cancel is the first of the operations. A list's other leg closes just before its own."""
    if isinstance(result := done.results[0], Refusal):
        return errors.refused(result, errors.CANCEL_REJECTED)
    steps = _steps_until(call, done, result)
    is_pair = len(steps) > 1 and steps[-2].event.order_id == other_leg(steps[-1].event)
    return _cancel_report(call, steps[-2:] if is_pair else steps[-1:], done.time, as_list)


def _steps_until(call: BinanceCall, done: Outcome, result: Result) -> list[Step]:
    end = next(index for index, event in enumerate(done.events, 1) if event is result)
    return steps_of(call.account, done.events[:end], done.height)


def _cancel_report(call: BinanceCall, steps: list[Step], time: int, as_list: bool = False) -> Json:
    """For one order, or for both legs of a list."""
    reports = [
        present.order(call.venue, step.event, steps[-1].event)
        | {"origClientOrderId": step.event.client_id or "", "transactTime": time}
        | {"clientOrderId": present.cancel_id(step)}
        for step in sorted(steps, key=lambda step: step.event.order_id)
    ]
    if len(steps) == 1 and not as_list:
        return reports[0]
    whole = present.order_list(call.venue, [step.event for step in steps], time, is_done=True)
    return whole | {"orderReports": reports}


@route("DELETE openOrders", "openOrders.cancelAll", "symbol", signed=True)
def cancel_open_orders(call: BinanceCall) -> None:
    async def cancelled(done: Outcome) -> list[Json]:
        if not (count := cast(OrdersCancelled, done.results[0]).count):
            raise errors.refused(refusals.UNKNOWN_ORDER, errors.CANCEL_REJECTED)
        groups: dict[int, list[Step]] = {}
        for step in _steps_until(call, done, done.results[0])[-count:]:
            number = present.list_id(step.event)
            groups.setdefault(step.event.order_id if number == NO_ID else number, []).append(step)
        reports = []
        for steps in groups.values():
            reports.append(_cancel_report(call, steps, done.time))
            if len(reports) % PAGE_ITEMS_MAX == 0:
                # An account may hold 100,000, and blocks must go on meanwhile.
                await call.archive.pace(0)
        return reports

    market = call.market()
    call.submit(market, [CancelAll(call.account, market.name)], cancelled)


@route("POST order/cancelReplace", "order.cancelReplace", REPLACE, signed=True)
def cancel_replace(call: BinanceCall) -> None:
    mode = call.params.choice("cancelReplaceMode", ("STOP_ON_FAILURE", "ALLOW_FAILURE"))
    market, detail = call.market(), response_type(call.params)
    cancel, place = _read_cancel(call, *REPLACED_ORDER), read_order(call, market)

    def replaced(done: Outcome) -> Json:
        if done.filtered is not None:
            raise errors.refused(done.filtered)
        placed = [_placed(call, market, done, result, detail) for result in done.results[1:]]
        return _replacement(_cancelled(call, done), placed[0] if placed else None)

    call.submit(market, [cancel, place], replaced, stops_on_failure=mode == "STOP_ON_FAILURE")


def _replacement(cancelled: Json | BinanceError, placed: Json | BinanceError | None) -> Json:
    report: Json = {}
    for half, response in (("cancel", cancelled), ("newOrder", placed)):
        verdict = "FAILURE" if response else "NOT_ATTEMPTED"
        report[f"{half}Result"] = "SUCCESS" if isinstance(response, dict) else verdict
        body = response.as_json() if isinstance(response, BinanceError) else response
        report[f"{half}Response"] = body
    if isinstance(cancelled, dict) and isinstance(placed, dict):
        return report
    if isinstance(cancelled, dict) or isinstance(placed, dict):
        message = "Order cancel-replace partially failed."
        raise BinanceError(errors.REPLACE_HALF_FAILED, message, 409, report)
    raise BinanceError(errors.REPLACE_FAILED, "Order cancel-replace failed.", 400, report)


@route("PUT order/amend/keepPriority", "order.amend.keepPriority", f"{CANCEL} newQty", signed=True)
def amend_order(call: BinanceCall) -> None:
    market, name = call.market(), call.client_id("newClientOrderId")
    order_id, client_id = call.params.order_reference("orderId", "origClientOrderId")
    amount = filters.read_quantity(call.params, market, "newQty")
    amend = Amend(call.account, client_id, order_id, amount=amount, rename=name)
    call.submit(market, [amend], lambda done: _amended(call, done))


async def _amended(call: BinanceCall, done: Outcome) -> Json:
    if isinstance(event := done.results[0], Refusal):
        raise errors.refused(event, errors.AMEND_REJECTED)
    # An execution id counts all that the block did to the account, so the rest is read back.
    events = await call.archive.events_at(ACCOUNT, call.account, done.height)
    step = next(step for step in steps_of(call.account, events, done.height) if step.event == event)
    row = present.order(call.venue, step.event)
    amended = {AMENDED_NAMES.get(name, name): value for name, value in row.items()}
    amended |= {"origClientOrderId": step.alias, "preventedQty": "0"}
    amended["workingTime"] = present.working_time(step.event)
    reply = {"transactTime": done.time, "executionId": step.execution_id, "amendedOrder": amended}
    number = other_leg(step.event)
    if number is not None and (other := await call.archive.order(call.account, number)):
        legs, is_done = [step.event, other.event], other.event.status != "open"
        reply["listStatus"] = present.order_list(call.venue, legs, done.time, is_done)
    return reply
