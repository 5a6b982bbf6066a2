"""`place`: read the order, fund it, match it, and decide what becomes of the rest."""

from typing import Final, cast

from msgspec.structs import astuple, replace

from fairfill.engine import depth, matching, orders, refusals
from fairfill.engine.book import ANY_PRICE, PLAIN_TERMS, Order, Price, Side, Terms
from fairfill.engine.events import OrderChanged, OrderReason
from fairfill.engine.journal import VISITS_MAX, WASTED_VISITS_MAX
from fairfill.engine.numbers import LIMIT, ceil_div, parse_size
from fairfill.engine.operations import OrderDetails, Place, SelfTradePolicy, TimeInForce
from fairfill.engine.refusals import Malformed, Refusal, TooMuchWork
from fairfill.engine.rounding import cap4
from fairfill.engine.rules import RULES_2, RULES_3
from fairfill.engine.smartcoins import margin_calls
from fairfill.engine.state import State, check_name
from fairfill.engine.stops import waiting
from fairfill.engine.stops.stop import Stop, read_trigger

Text = str | None
# A field that is only tested for None is an `object`, whose type compiled code need not check.
PlaceFields = tuple[
    str,
    str,
    str,
    str,
    Text,
    Text,
    Text,
    object,
    object,
    object,
    object,
    object,
    object,
    object,
    object,
]
_astuple: Final = astuple
NO_DETAILS: Final = OrderDetails()
SIMPLE_TERMS: Final = {
    "gtc": PLAIN_TERMS,
    "ioc": Terms("ioc", None, None, None),
    "fok": Terms("fok", None, None, None),
    "post_only": Terms("post_only", None, None, None),
}


def place(state: State, op: Place) -> OrderChanged | Refusal:
    # In compiled code, this one call is quicker than looking up each attribute.
    fields: PlaceFields = _astuple(op)
    (
        account, market_name, side_name, price_text, amount, total, client_id,
        tif, expires, stp, session, stop_loss, take_profit, trail, details,
    ) = fields  # fmt: skip
    owner = state.accounts.get(account) or state.account(account)
    market = state.recent_market
    if market is None or market.name != market_name:
        state.recent_market = market = state.listed.get(market_name) or state.market(market_name)
    side = market.bids if side_name == "buy" else market.asks
    price = side.prices.get(price_text) or side.parse_price(price_text)
    size = read_size(side, amount, total)
    if client_id is not None and not (
        client_id.isalnum() and client_id.isascii() and len(client_id) <= 64
    ):
        check_name(client_id, "client_id")
    terms = PLAIN_TERMS
    plain = tif is None and expires is None and stp is None and session is None and details is None
    waits = stop_loss is not None or take_profit is not None or trail is not None
    if not plain or waits or price is ANY_PRICE:
        terms = _read_terms(state, op, price, waits)
    if owner.suspended:
        return refusals.ACCOUNT_SUSPENDED
    if market.halted:
        return refusals.MARKET_HALTED
    limits = market.limits
    if limits is not None and state.rules >= RULES_2 and not owner.exempt:
        refusal = limits.check_order(side, price, size, total is not None)
        if refusal is not None:
            return refusal
    if not plain:
        if terms.expires is not None and terms.expires < state.now:
            return refusals.ALREADY_EXPIRED
        if terms.tif == "post_only" and not waits and would_cross(side, price):
            return refusals.WOULD_CROSS
    if market.post_only and not waits and (terms.tif in ("ioc", "fok") or would_cross(side, price)):
        return refusals.NOT_OPEN_YET

    if client_id is not None and client_id in owner.by_client_id:
        return refusals.DUPLICATE_CLIENT_ID
    is_full = owner.order_count >= state.open_orders_max and not owner.exempt
    if is_full and terms.tif != "ioc" and terms.tif != "fok":
        return refusals.TOO_MANY_ORDERS
    capped = side.is_buy and total is None
    order = Order(
        state.last_order_id + 1,
        owner,
        side,
        price,
        client_id,
        terms,
        state.block_time,
        total is not None,
        capped,
        size,
        0,
    )
    if waits:
        return waiting.place(state, order)
    balance = owner.balances.get(side.offered.symbol)
    if balance is None or balance.free == 0:
        return owner.short_of(
            side.offered, waiting.funds_for(side, price, size, None) or 1 if capped else size
        )
    funds = size
    if capped:
        funds = balance.free if price is ANY_PRICE else ceil_div(size * price.d, price.n)
    if funds > balance.free:
        return owner.short_of(side.offered, funds)
    if terms is not PLAIN_TERMS:
        is_strict = op.details is not None and op.details.is_strict
        if orders.is_tentative(order, is_strict):
            return _try_new_order(state, order, funds, is_strict)
    state.last_order_id = order.id
    order.left = funds
    balance.move(-funds, funds)
    return execute(state, order)


def read_size(side: Side, amount: str | None, total: str | None) -> int:
    if total is None and amount is not None:
        return parse_size(amount, side.market.base.precision, "amount")
    if amount is None and total is not None and side.is_buy:
        return parse_size(total, side.offered.precision, "total")
    raise Malformed("invalid_size", "a sell gives `amount`; a buy gives either `amount` or `total`")


def read_tif(given: TimeInForce | None, price: Price) -> TimeInForce:
    tif: TimeInForce = given or ("ioc" if price is ANY_PRICE else "gtc")
    if price is ANY_PRICE and tif != "ioc" and tif != "fok":
        raise Malformed("invalid_tif", f"a market order never rests, so it cannot be {tif}")
    return tif


def _read_terms(state: State, op: Place, price: Price, waits: bool) -> Terms:
    tif, expires = read_tif(op.tif, price), op.expires
    if expires is not None and not 0 <= expires < LIMIT:
        raise Malformed("invalid_time", "`expires` is a time in milliseconds since 1970")
    stp = None if op.stp == "allow" else op.stp
    details = read_details(state, op.details, stp, waits)
    if waits:
        state.need_rules_2("a stop order")
        stop = Stop(read_trigger(op.stop_loss, op.take_profit, op.trail), None)
        return Terms(tif, stp, expires, op.session, stop, details)
    if stp is None and expires is None and op.session is None and details is None:
        return SIMPLE_TERMS[tif]
    return Terms(tif, stp, expires, op.session, None, details)


def read_details(
    state: State, given: OrderDetails | None, stp: SelfTradePolicy | None, waits: bool
) -> OrderDetails | None:
    """None for an order whose plain events say all that there is."""
    if given is not None:
        state.need_rules_3("`details`")
    details = given or NO_DETAILS
    if state.rules < RULES_3 or not (waits or stp is not None or details.total is not None):
        return None
    return details if details.stp == stp else replace(details, stp=stp)


def would_cross(side: Side, price: Price) -> bool:
    if side.opposite.first(price.reach) is not None:
        return True
    return side.coin is not None and margin_calls.in_line(side.coin, price, None) is not None


def _worst_price(state: State, order: Order) -> Price:
    limits = order.side.market.limits
    if order.price is ANY_PRICE and limits is not None and state.rules >= RULES_2:
        return limits.worst_price(order.side)
    return order.price


def _try_new_order(
    state: State, order: Order, funds: int, is_strict: bool
) -> OrderChanged | Refusal:
    result = all_or_nothing(state, order, funds, is_strict)
    if not (isinstance(result, Refusal) and is_strict and order.terms.tif == "fok"):
        return result
    state.last_order_id = order.id
    orders.release(order, -funds)
    return orders.close(state, order, "cancelled", cast(OrderReason, result.reason))


def all_or_nothing(
    state: State, order: Order, funds: int, is_strict: bool
) -> OrderChanged | Refusal:
    """A `fok` must fill, and a strict market buy be paid for. It has yet to lock `funds`."""
    is_fok = order.terms.tif == "fok"
    if is_fok and state.rules >= RULES_2 and state.may_waste():
        limit = _worst_price(state, order)
        if depth.is_surely_too_thin(state.journal, order, order.left + funds, limit):
            return refusals.CANNOT_FILL
    # Binance has no limit on the orders that one may meet, so this is as high as a block's.
    mark = state.begin(WASTED_VISITS_MAX if is_strict else VISITS_MAX)
    state.last_order_id = max(state.last_order_id, order.id)
    orders.save_undo(state, order)
    orders.release(order, -funds)
    refusal = refusals.CANNOT_FILL if is_fok else refusals.INSUFFICIENT_BALANCE
    try:
        event = execute(state, order)
        if event.status == "filled" if is_fok else event.reason != "insufficient_balance":
            state.journal.commit()
            return event
    except TooMuchWork:
        refusal = state.too_much_work()
    state.journal.roll_back(mark)
    return refusal


def execute(state: State, order: Order) -> OrderChanged:
    """Matches a funded order, then rests or closes it."""
    side, price, is_cap4 = order.side, order.price, order.side.market.cap4
    best = side.opposite.best
    meets = best is not None and best.price.key <= price.reach
    if meets or side.coin is not None or price is ANY_PRICE:
        limit = _worst_price(state, order)
        if is_cap4:
            end = matching.walk_cap4(state, order, limit, cap4.ORDER)
        else:
            end = matching.walk_bsip35(state, order, limit)
        if end == matching.SELF_TRADE:
            return orders.close(state, order, "cancelled", "self_trade")
        if price is ANY_PRICE:
            return _close_market_order(state, order, end)
        if end != matching.NO_MAKER_LEFT:
            return orders.close_spent(state, order)

    if is_cap4:
        wants = order.size - order.received if order.capped else cap4.UNLIMITED
        restable = orders.restable(order, wants)
    else:
        restable = 0 if orders.is_spent(order) else order.left
    if restable * price.n < price.d:
        return orders.close_spent(state, order)
    if order.terms is not PLAIN_TERMS and (order.terms.tif == "ioc" or order.terms.tif == "fok"):
        return orders.close(state, order, "cancelled", "ioc")
    if is_cap4:
        return _rest_trimmed(state, order, restable)
    return orders.rest(state, order, None)


def _rest_trimmed(state: State, order: Order, restable: int) -> OrderChanged:
    # A buy by amount may have reserved more than it needs. Releasing that spare part is no trim:
    # the order counts as trimmed only if it can now buy less.
    if order.capped:
        trimmed = restable * order.price.n // order.price.d < order.size - order.received
    else:
        trimmed = restable < order.left
    if restable < order.left:
        orders.release(order, order.left - restable)
    # CAP-0004 stores a resting buy as a sale of its funds, so its amount no longer limits it.
    order.capped = False
    return orders.rest(state, order, "trimmed" if trimmed else None)


def _close_market_order(state: State, order: Order, end: matching.WalkEnd) -> OrderChanged:
    if end == matching.NO_MAKER_LEFT:
        return orders.close(state, order, "cancelled", "ioc")
    # Under `cap4`, rounding too can leave a buy short of its amount.
    short = order.capped and order.size - order.received >= order.side.market.lot
    if short and (end == matching.OUT_OF_FUNDS or not order.side.market.cap4):
        return orders.close(state, order, "cancelled", "insufficient_balance")
    return orders.close_spent(state, order)
