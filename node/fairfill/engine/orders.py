"""An order's life on the book: resting, shrinking and closing, each with its event."""

from typing import Final

from fairfill.engine.book import PLAIN_TERMS, Level, Order
from fairfill.engine.events import Move, OrderChanged, OrderReason, OrderStatus
from fairfill.engine.rounding.bsip35 import is_dust
from fairfill.engine.state import State

# The values of `Move`. They stand here because compiled code inlines a compiled module's constants.
STAYED_OFF: Final = 0
JOINED: Final = 1
STAYED_ON: Final = 2
LEFT: Final = 3

# Compiled code reads a Final name directly, but looks an imported one up on every use.
_order_changed: Final = OrderChanged


def describe(
    order: Order, status: OrderStatus, reason: OrderReason | None, move: Move
) -> OrderChanged:
    side, terms = order.side, order.terms
    if side.is_buy and not order.by_total:
        remaining = (
            max(0, order.size - order.received) if order.level is None else order.visible_size
        )
    else:
        remaining = order.left
    return _order_changed(
        order.owner.name,
        order.id,
        order.client_id,
        side.market.name,
        side.name,
        order.price.text,
        terms.tif,
        terms.expires,
        order.created,
        order.by_total,
        order.size,
        remaining,
        order.paid,
        order.received,
        status,
        reason,
        order.visible_size,
        move,
    )


def rest(state: State, order: Order, reason: OrderReason | None) -> OrderChanged:
    """Puts an order at the back of its price's queue."""
    if state.journal.depth:
        save_undo(state, order)
    order.side.append(order)
    index(state, order)
    event = describe(order, "open", reason, JOINED)
    state.events.append(event)
    return event


def shrink(state: State, order: Order, reason: OrderReason | None) -> OrderChanged:
    """Reports a resting order whose `left` has fallen."""
    level = order.level
    assert level is not None
    order.side.resize(order, level, order.base_size())
    event = describe(order, "open", reason, STAYED_ON)
    state.events.append(event)
    return event


def close(
    state: State, order: Order, status: OrderStatus, reason: OrderReason | None
) -> OrderChanged:
    """Ends an order, resting or not, and refunds what is left."""
    level = order.level
    if level is not None:
        if state.journal.depth:
            save_undo(state, order)
        lift(state, order, level)
    if order.left:
        order.owner.balances[order.side.offered.index].move(order.left, -order.left)
    event = describe(order, status, reason, STAYED_OFF if level is None else LEFT)
    state.events.append(event)
    return event


def close_spent(state: State, order: Order) -> OrderChanged:
    """Ends an order that has all that it asked for, or too little left to trade."""
    by_amount = order.side.is_buy and not order.by_total
    if order.received >= order.size if by_amount else order.left == 0:
        return close(state, order, "filled", None)
    return close(state, order, "filled" if order.paid else "cancelled", "dust")


def is_spent(order: Order) -> bool:
    """Whether a `bsip35` order is dust at its own price, or has all that it asked for."""
    if order.capped and order.received >= order.size:
        return True
    return is_dust(order.price.n, order.price.d, order.left)


def shrink_or_cull(state: State, maker: Order) -> OrderChanged:
    """After each fill, a `bsip35` maker closes if it is spent, and otherwise stays on the book."""
    return close_spent(state, maker) if is_spent(maker) else shrink(state, maker, None)


def release(order: Order, amount: int) -> None:
    """Hands part of what is for sale back to the owner; a negative amount takes more."""
    order.left -= amount
    order.owner.balances[order.side.offered.index].move(amount, -amount)


def index(state: State, order: Order) -> None:
    owner, terms = order.owner, order.terms
    owner.order_count += 1
    if order.client_id is None or owner.by_id is not None:
        owner.orders[order.id] = order
    if order.client_id is not None:
        owner.by_client_id[order.client_id] = order
    if terms is not PLAIN_TERMS:
        if terms.expires is not None:
            key = terms.expires << 64 | order.id
            state.expiring[key] = order
            state.expiry_keys.add(key)
        if terms.session is not None:
            state.sessions.setdefault(terms.session, {})[order.id] = order


def lift(state: State, order: Order, level: Level) -> None:
    """Takes an order off the book and out of every index."""
    order.side.remove(order, level)
    owner, terms = order.owner, order.terms
    owner.order_count -= 1
    if owner.by_id is not None:
        del owner.by_id[order.id]
    if order.client_id is not None:
        del owner.by_client_id[order.client_id]
    if terms is not PLAIN_TERMS:
        if terms.expires is not None:
            key = terms.expires << 64 | order.id
            del state.expiring[key]
            state.expiry_keys.remove(key)
        if terms.session is not None:
            marked = state.sessions[terms.session]
            del marked[order.id]
            if not marked:
                del state.sessions[terms.session]


def visit(state: State, maker: Order) -> None:
    """Call before a match changes a resting order: a savepoint must count it and undo it."""
    if state.journal.depth:
        state.journal.visit()
        save_undo(state, maker)


def save_undo(state: State, order: Order) -> None:
    """Records how to put an order back as it now stands, in its place in the queue."""
    resting, before, price = order.level is not None, order.before, order.price
    by_total, capped, size = order.by_total, order.capped, order.size
    left, paid, received = order.left, order.paid, order.received

    def undo() -> None:
        if order.level is not None:
            lift(state, order, order.level)
        order.price, order.by_total, order.capped, order.size = price, by_total, capped, size
        order.left, order.paid, order.received = left, paid, received
        if resting:
            order.side.insert(order, before)
            index(state, order)

    state.journal.undo.append(undo)


def next_expiry(state: State) -> int | None:
    return state.expiry_keys[0] >> 64 if state.expiring else None


def expire(state: State) -> None:
    while state.expiring and state.expiry_keys[0] >> 64 <= state.now:
        close(state, state.expiring[state.expiry_keys[0]], "cancelled", "expired")
