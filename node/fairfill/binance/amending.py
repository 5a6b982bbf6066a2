"""`order/amend/keepPriority`: a native `amend` that only makes an order smaller."""

from fractions import Fraction
from typing import Final

from fairfill.binance import errors, order_records, pairs, trading
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.new_orders import read_quantity
from fairfill.binance.order_records import Record
from fairfill.binance.spelling import Json
from fairfill.binance.user_feed import execution_id
from fairfill.engine.events import OrderChanged
from fairfill.engine.operations import Amend
from fairfill.engine.refusals import Refusal

# This one reply has names of its own for these.
RENAMED: Final = {
    "qty": "origQty",
    "quoteOrderQty": "origQuoteOrderQty",
    "cumulativeQuoteQty": "cummulativeQuoteQty",
    "origClientOrderId": "clientOrderId",
}


def _objection(call: Call, order: Record, amount: Fraction) -> str | None:
    if order["status"] != "open":
        return errors.UNKNOWN_ORDER_TEXT
    if order["unit"] == "total":
        return "An order that was sized by its total cannot keep its priority."
    if amount > Fraction(order["size"]):
        return "Order amend (quantity increase) is not supported."
    if amount == Fraction(order["size"]):
        return "The requested action would change no state; rejecting"
    if amount <= Fraction(order["filled"]):
        return "newQty must be more than the executed quantity."
    if call.params.client_id("newClientOrderId") not in (None, order["client_id"]):
        return "An order keeps its client id on this fairfill node; leave newClientOrderId out."
    return None


async def amend_order(call: Call) -> Json:
    """Both legs of a pair shrink together."""
    market, reference = call.market(), call.params.order_reference("orderId", "origClientOrderId")
    amount = read_quantity(call.params, market, "newQty")
    await call.venue.catch_up()
    legs = [order := await order_records.find(call, market, *reference)]
    if (objection := _objection(call, order, Fraction(amount))) is not None:
        raise BinanceError(errors.AMEND_REJECTED, objection)
    other = None if order["oco"] is None else await order_records.get(call, order["oco"])
    if other and other["status"] == "open" and Fraction(other["size"]) > Fraction(amount):
        legs.append(other)
    amends = (Amend(call.account, order_id=leg["order_id"], amount=amount) for leg in legs)
    outcome = await call.run(*amends)
    events = [result for result in outcome.results if isinstance(result, OrderChanged)]
    for event in events:
        call.venue.amendments.set(call.account, event.order_id, {"time": outcome.time})
    if isinstance(refusal := outcome.results[0], Refusal):
        raise errors.refused(refusal.reason, refusal.message)
    (row,) = await trading.changed(call, events[:1], outcome.time)
    reply = {
        "transactTime": outcome.time,
        "executionId": execution_id(row["orderId"], "REPLACED", row["origQty"], outcome.time),
        "amendedOrder": row
        | {"preventedQty": "0"}
        | {new: row[old] for new, old in RENAMED.items()},
    }
    if other is not None:
        reply["listStatus"] = pairs.order_list(
            call.venue, call.account, [order, other], outcome.time
        )
    return reply
