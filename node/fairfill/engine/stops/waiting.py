"""Placing an order that waits: what refuses it, what it locks, and where it starts to track."""

from fairfill.engine import orders, refusals
from fairfill.engine.book import ANY_PRICE, Market, Order, Price, Side
from fairfill.engine.events import OrderChanged
from fairfill.engine.numbers import Ratio, ceil_div, exact_value
from fairfill.engine.refusals import Refusal
from fairfill.engine.state import State
from fairfill.engine.stops.stop import PRICE_UNMET, TRAILING, Trigger, stop_of


def last_trade(market: Market) -> Ratio | None:
    return None if market.last_price is None else exact_value(market.last_price)


def first_extreme(market: Market, trigger: Trigger) -> Ratio | None:
    return last_trade(market) if trigger.price is None else None


def check_trigger(side: Side, trigger: Trigger) -> Refusal | None:
    price, limits, last = trigger.price, side.market.limits, last_trade(side.market)
    if price is None:
        return None
    off_tick = None if limits is None else limits.check_tick(price)
    if off_tick is not None or last is None:
        return off_tick
    rise = trigger.needs_rise(side.is_buy)
    if last.below(price) if rise else price.below(last):
        return None
    field, way = "stop_loss" if trigger.is_loss else "take_profit", "above" if rise else "below"
    return refusals.WOULD_TRIGGER.saying(
        f"a {side.name}'s {field} must be {way} the last trade, which was at {last.text()}"
    )


def check_trail(side: Side, trigger: Trigger, extreme: Ratio | None) -> Refusal | None:
    """A trail may not be tightened past the last trade."""
    last, price = last_trade(side.market), trigger.firing_price(side.is_buy, extreme)
    if extreme is None or last is None or price is None:
        return None
    if last.below(price) if side.is_buy else price.below(last):
        return None
    return refusals.WOULD_TRIGGER.saying(
        f"that trail fires at {price.text()}, which the last trade, at {last.text()}, already meets"
    )


def funds_for(side: Side, price: Price, amount: int, firing_price: Ratio | None) -> int:
    """What a buy by `amount` locks."""
    if price is ANY_PRICE:
        if firing_price is None:
            return 0
        price = side.price_of(firing_price)
    return ceil_div(amount * price.d, price.n)


def funds_needed(order: Order) -> int:
    """For an order that is not yet placed."""
    side, trigger = order.side, stop_of(order).trigger
    if not order.capped:
        return order.size
    firing_price = trigger.firing_price(side.is_buy, first_extreme(side.market, trigger))
    return funds_for(side, order.price, order.size, firing_price)


def start(state: State, order: Order, funds: int) -> OrderChanged:
    trigger = stop_of(order).trigger
    orders.release(order, -funds)
    extreme = first_extreme(order.side.market, trigger)
    orders.hold(state, order, trigger, TRAILING if trigger.price is None else PRICE_UNMET, extreme)
    return orders.report_waiting(state, order)


def place(state: State, order: Order) -> OrderChanged | Refusal:
    """`order` has no funds yet."""
    owner, side, funds = order.owner, order.side, funds_needed(order)
    refusal = check_trigger(side, stop_of(order).trigger)
    if refusal is not None:
        return refusal
    if owner.order_count >= state.open_orders_max:
        return refusals.TOO_MANY_ORDERS
    if funds > owner.free(side.offered):
        return owner.short_of(side.offered, funds)
    state.last_order_id = order.id
    return start(state, order, funds)
