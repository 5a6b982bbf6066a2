"""`cancel`, `cancel_all` and `amend`: the owner changes open orders."""

from typing import Final

from msgspec.structs import astuple

from fairfill.engine import orders, placing, refusals
from fairfill.engine.book import ANY_PRICE, Market, Order, Price
from fairfill.engine.events import OrderAliased, OrderChanged, OrderLifted, OrdersCancelled
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import LIMIT, ceil_div, parse_price, parse_ratio
from fairfill.engine.operations import Amend, Cancel, CancelAll
from fairfill.engine.placing import Text
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.engine.rounding import cap4
from fairfill.engine.rules import RULES_2, RULES_3
from fairfill.engine.state import State, check_name
from fairfill.engine.stops import oco, waiting
from fairfill.engine.stops.stop import (
    FIRED,
    NO_TRIGGER,
    NOT_WAITING,
    PRICE_UNMET,
    TRAILING,
    Trigger,
    read_trigger,
    stop_of,
)
from fairfill.engine.stops.watch import extreme_of

# In compiled code, this one call is quicker than looking up each attribute.
_astuple: Final = astuple


def find(owner: Account, client_id: str | None, order_id: int | None) -> Order | None:
    if order_id is None and client_id is not None:
        order = owner.by_client_id.get(client_id)
        if order is None:
            check_name(client_id, "client_id")
        return order
    if client_id is None and order_id is not None and 0 <= order_id < LIMIT:
        return owner.orders.get(order_id)
    raise Malformed("invalid_order_id", "give one of `order_id` (a whole number) and `client_id`")


def cancel(state: State, op: Cancel) -> OrderChanged | Refusal:
    fields: tuple[str, Text, int | None, Text] = _astuple(op)
    account, client_id, order_id, alias = fields
    if alias is not None:
        _check_new_name(state, alias, "alias")
    order = find(state.accounts.get(account) or state.account(account), client_id, order_id)
    if order is None:
        return refusals.UNKNOWN_ORDER
    if alias is not None:
        for leg in (orders.partner_of(order), order):
            if leg is not None:
                state.events.append(OrderAliased(account, leg.id, alias))
    return orders.close(state, order, "cancelled", None)


def _check_new_name(state: State, name: str, field: str) -> None:
    state.need_rules_3(f"`{field}`")
    check_name(name, field)


def cancel_all(state: State, op: CancelAll) -> OrdersCancelled:
    owner = state.account(op.account)
    found = (
        owner.orders.values()
        if op.market is None
        else owner.orders_in(state.market(op.market).name)
    )
    event = OrdersCancelled(owner.name, len(found))
    orders.cancel_many(state, found, None)
    state.events.append(event)
    return event


def amend(state: State, op: Amend) -> OrderChanged | Refusal:
    fields: tuple[str, Text, int | None, Text, Text, Text, Text, Text, Text, Text] = _astuple(op)
    account, client_id, order_id, price_text, amount, total, loss, profit, trail, name = fields
    change = read_trigger(loss, profit, trail)
    _check_fields(state, change, price_text, amount, total, name)
    order = find(state.account(account), client_id, order_id)
    if order is None:
        return refusals.UNKNOWN_ORDER
    side, stop = order.side, order.terms.stop
    price = order.price
    if price_text is not None:
        price = side.prices.get(price_text) or side.parse_price(price_text)
    size, by_total = order.size, order.by_total
    if amount is not None or total is not None:
        size, by_total = placing.read_size(side, amount, total), total is not None
    if side.market.halted:
        return refusals.MARKET_HALTED
    if change is not NO_TRIGGER and (stop is None or stop.phase in (NOT_WAITING, FIRED)):
        return refusals.NOT_WAITING
    refusal = _check_limits(state, order, price, size, by_total)
    if refusal is not None:
        return refusal
    if name is not None and order.owner.by_client_id.get(name, order) is not order:
        return refusals.DUPLICATE_CLIENT_ID
    if order.level is None:
        return _amend_waiting(state, order, price, size, by_total, change, name)
    if price.key != order.price.key:
        oco.check_prices(state, order, price, NO_TRIGGER, None)
    event = _amend_resting(state, order, price, size, by_total, name)
    if not isinstance(event, Refusal):
        _share_again(state, order)
    return event


def _check_limits(
    state: State, order: Order, price: Price, size: int, by_total: bool
) -> Refusal | None:
    """Only what changes is checked, so an order that the band has left behind can still shrink."""
    side, limits = order.side, order.side.market.limits
    repriced, resized = (
        price.key != order.price.key,
        size != order.size or by_total != order.by_total,
    )
    if limits is None or state.rules < RULES_2 or not (repriced or resized) or order.owner.exempt:
        return None
    return (
        (limits.check_price(side, price) if repriced else None)
        or (limits.check_lot(size, by_total) if resized else None)
        or limits.check_total(side, price, size, by_total)
    )


def _check_funds(order: Order, funds: int) -> Refusal | None:
    partner = orders.partner_of(order)
    more = funds - max(order.left, 0 if partner is None else partner.left)
    offered = order.side.offered
    return order.owner.short_of(offered, more) if more > order.owner.free(offered) else None


def _share_again(state: State, order: Order) -> None:
    partner = orders.partner_of(order)
    if partner is not None:
        orders.share_funds(state, order, partner, True)


def _begin_change(state: State, order: Order, name: str | None) -> None:
    """Nothing can refuse the amendment any more. `name` is the order's new client id."""
    if name is not None:
        state.events.append(OrderAliased(order.owner.name, order.id, order.client_id or ""))
        orders.rename(state, order, name)
    if state.journal.depth:
        orders.save_undo(state, order)
    orders.touch(state, order)


def _amend_waiting(
    state: State,
    order: Order,
    price: Price,
    size: int,
    by_total: bool,
    change: Trigger,
    name: str | None,
) -> OrderChanged | Refusal:
    """It keeps its place among fired orders, and its extreme unless its stop price moves."""
    side, stop = order.side, stop_of(order)
    trigger, phase, extreme = stop.trigger, stop.phase, extreme_of(order)
    if state.rules >= RULES_3 and phase == TRAILING and change.repeats_price_of(trigger):
        change = Trigger(None, False, change.trail)
    if change.price is not None:
        trigger = Trigger(change.price, change.is_loss, change.trail or trigger.trail)
        phase, extreme = PRICE_UNMET, None
    elif change.trail is not None:
        trigger = Trigger(trigger.price, trigger.is_loss, change.trail)
        if state.rules < RULES_3 and phase == TRAILING:
            extreme = waiting.last_trade(side.market)
    by_amount, funds = side.is_buy and not by_total, size
    if by_amount:
        funds = waiting.funds_for(side, price, size, trigger.firing_price(True, extreme))
    refusal = (
        waiting.check_trigger(side, change)
        or waiting.check_trail(side, trigger, extreme)
        or _check_funds(order, funds)
    )
    if refusal is not None:
        return refusal
    if change is not NO_TRIGGER:
        oco.check_prices(state, order, price, trigger, extreme)

    _begin_change(state, order, name)
    if phase == PRICE_UNMET:
        order.terms.add_details(tracks_since=None)
    orders.unhold(state, order)
    order.price, order.size, order.by_total, order.capped = price, size, by_total, by_amount
    orders.release(order, order.left - funds)
    orders.hold(state, order, trigger, phase, extreme)
    _share_again(state, order)
    return orders.report_waiting(state, order)


def _amend_resting(
    state: State, order: Order, price: Price, size: int, by_total: bool, name: str | None
) -> OrderChanged | Refusal:
    side = order.side
    by_amount = side.is_buy and not by_total
    unfilled = max(0, size - (order.received if by_amount else order.paid))
    funds = ceil_div(unfilled * price.d, price.n) if by_amount else unfilled
    keeps_place = price.key == order.price.key and by_total == order.by_total and size <= order.size
    if unfilled and not keeps_place:
        refusal = _check_funds(order, funds)
        if refusal is not None:
            return refusal
        must_rest = order.terms.tif == "post_only" or side.market.post_only
        if must_rest and placing.would_cross(side, price):
            return refusals.NOT_OPEN_YET if side.market.post_only else refusals.WOULD_CROSS

    _begin_change(state, order, name)
    order.size, order.by_total = size, by_total
    if unfilled == 0:
        orders.release(order, order.left)
        return orders.close(state, order, "filled", None)
    if keeps_place:
        return _shrink(state, order, min(funds, order.left), by_amount)
    assert order.level is not None
    orders.lift(state, order, order.level)
    state.events.append(
        OrderLifted(order.owner.name, order.id, side.market.name, side.name, order.price.text)
    )
    order.price, order.capped = price, by_amount
    orders.release(order, order.left - funds)
    return placing.execute(state, order)


def _check_fields(
    state: State, change: Trigger, price: Text, amount: Text, total: Text, name: Text
) -> None:
    """Checks the text before the order is looked up, since a block stores a refused amend too."""
    if change is not NO_TRIGGER:
        state.need_rules_2("a stop order")
    elif price is None and amount is None and total is None:
        raise Malformed("nothing_to_amend", "give a new `price`, `amount`, `total` or stop")
    if name is not None:
        _check_new_name(state, name, "rename")
    if price is not None:
        if price.lower() == ANY_PRICE.text:
            raise Malformed("invalid_price", "an order cannot be amended into a market order")
        parse_price(price)
    if amount is not None:
        parse_ratio(amount, "amount", "invalid_amount")
    if total is not None:
        parse_ratio(total, "total", "invalid_amount")


def _shrink(state: State, order: Order, funds: int, by_amount: bool) -> OrderChanged:
    orders.release(order, order.left - funds)
    if not order.side.market.cap4:
        return orders.shrink_or_cull(state, order)
    wants = order.size - order.received if by_amount else cap4.UNLIMITED
    restable = orders.restable(order, wants)
    if restable == 0:
        return orders.close_spent(state, order)
    orders.release(order, funds - restable)
    return orders.shrink(state, order, "trimmed" if restable < funds else None)


def fit_to_lot(state: State, market: Market) -> None:
    """After a change of lot: resizes the resting orders, and closes those left too small."""
    for order in [*market.bids.orders(), *market.asks.orders()]:
        if market.cap4:
            fits = orders.restable(order, cap4.UNLIMITED) == order.left
        else:
            fits = not orders.is_spent(order)
        if not fits or order.base_size() != order.visible_size:
            _shrink(state, order, order.left, False)
            _share_again(state, order)
