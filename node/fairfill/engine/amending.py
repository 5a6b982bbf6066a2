"""`cancel`, `cancel_all` and `amend`: the owner changes orders that rest."""

from fairfill.engine import orders, placing, refusals
from fairfill.engine.book import ANY_PRICE, Order
from fairfill.engine.events import OrderChanged, OrderLifted, OrdersCancelled
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import LIMIT, ceil_div, parse_price, parse_ratio
from fairfill.engine.operations import Amend, Cancel, CancelAll
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.engine.rounding import cap4
from fairfill.engine.state import State, check_name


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
    owner = state.accounts.get(op.account) or state.account(op.account)
    order = find(owner, op.client_id, op.order_id)
    if order is None:
        return refusals.UNKNOWN_ORDER
    return orders.close(state, order, "cancelled", None)


def cancel_all(state: State, op: CancelAll) -> OrdersCancelled:
    owner = state.account(op.account)
    market = None if op.market is None else state.market(op.market)
    chosen = [
        order.id for order in owner.orders.values() if market is None or order.side.market is market
    ]
    for order_id in sorted(chosen):
        state.journal.visit()
        orders.close(state, owner.orders[order_id], "cancelled", None)
    event = OrdersCancelled(owner.name, len(chosen))
    state.events.append(event)
    return event


def amend(state: State, op: Amend) -> OrderChanged | Refusal:
    _check_fields(op)
    order = find(state.account(op.account), op.client_id, op.order_id)
    if order is None:
        return refusals.UNKNOWN_ORDER
    side = order.side
    price = order.price
    if op.price is not None:
        price = side.prices.get(op.price) or side.parse_price(op.price)
    size, by_total = order.size, order.by_total
    if op.amount is not None or op.total is not None:
        size, by_total = placing.read_size(side, op.amount, op.total), op.total is not None
    by_amount = side.is_buy and not by_total
    unfilled = max(0, size - (order.received if by_amount else order.paid))
    funds = ceil_div(unfilled * price.d, price.n) if by_amount else unfilled
    keeps_place = price.key == order.price.key and by_total == order.by_total and size <= order.size
    if unfilled and not keeps_place:
        if funds - order.left > order.owner.free(side.offered):
            return refusals.INSUFFICIENT_BALANCE
        if order.terms.tif == "post_only" and placing.would_cross(side, price):
            return refusals.WOULD_CROSS

    if state.journal.depth:
        orders.save_undo(state, order)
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


def _check_fields(op: Amend) -> None:
    """Checks the text before the order is looked up, since a block stores a refused amend too."""
    if op.price is None and op.amount is None and op.total is None:
        raise Malformed("nothing_to_amend", "give a new `price`, `amount` or `total`")
    if op.price is not None:
        if op.price.lower() == ANY_PRICE.text:
            raise Malformed("invalid_price", "an order cannot be amended into a market order")
        parse_price(op.price)
    if op.amount is not None:
        parse_ratio(op.amount, "amount", "invalid_amount")
    if op.total is not None:
        parse_ratio(op.total, "total", "invalid_amount")


def _shrink(state: State, order: Order, funds: int, by_amount: bool) -> OrderChanged:
    orders.release(order, order.left - funds)
    if not order.side.market.cap4:
        return orders.shrink_or_cull(state, order)
    wants = order.size - order.received if by_amount else cap4.UNLIMITED
    restable = cap4.trim(order.price.n, order.price.d, funds, wants)
    if restable == 0:
        return orders.close_spent(state, order)
    orders.release(order, funds - restable)
    return orders.shrink(state, order, "trimmed" if restable < funds else None)
