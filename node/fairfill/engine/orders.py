"""An order's life: waiting, resting, shrinking and closing, each with its event."""

from collections.abc import Collection
from typing import Any, Final

from msgspec.structs import replace
from sortedcontainers import SortedList

from fairfill.engine.book import ANY_PRICE, PLAIN_TERMS, Level, Order, Terms
from fairfill.engine.events import (
    DetailedOrder,
    Move,
    OrderChanged,
    OrderReason,
    OrderStatus,
    StopChanged,
    fields_of,
)
from fairfill.engine.ledger import FEW_ORDERS
from fairfill.engine.numbers import Ratio
from fairfill.engine.operations import OrderDetails
from fairfill.engine.ranked import ID_BITS
from fairfill.engine.rounding import cap4, lots
from fairfill.engine.rounding.bsip35 import is_dust
from fairfill.engine.rules import RULES_3
from fairfill.engine.state import State
from fairfill.engine.stops.stop import FIRED, NOT_WAITING, Phase, Trigger, stop_of
from fairfill.engine.stops.watch import Watch, extreme_of

# The values of `Move`. They stand here because compiled code inlines a compiled module's constants.
STAYED_OFF: Final = 0
JOINED: Final = 1
STAYED_ON: Final = 2
LEFT: Final = 3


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
    event = OrderChanged(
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
    return event if terms.stop is None and terms.details is None else _with_terms(event, terms)


def _with_terms(event: OrderChanged, terms: Terms) -> OrderChanged:
    stop = terms.stop
    more: tuple[object, ...] = (False, None, None, None, None, None)
    if stop is not None:
        more = (stop.phase != NOT_WAITING, *stop.trigger.texts(), stop.oco, stop.fired_by)
    fields: tuple[Any, ...] = fields_of(event) + more
    return (
        StopChanged(*fields) if terms.details is None else DetailedOrder(*(*fields, terms.details))
    )


def describe_open(order: Order) -> OrderChanged:
    """As it stands. A trail moves with no event, so this adds where it would fire now."""
    event, stop = describe(order, "open", None, STAYED_OFF), order.terms.stop
    if stop is None or stop.trigger.trail is None:
        return event
    price = stop.trigger.firing_price(order.side.is_buy, extreme_of(order))
    if price is None:
        return event
    details = replace(order.terms.details or OrderDetails(), trails_at=price.text())
    fields = fields_of(event) if order.terms.details is None else fields_of(event)[:-1]
    return DetailedOrder(*(*fields, details))


def touch(state: State, order: Order) -> None:
    if state.rules >= RULES_3:
        order.updated = state.block_time


def is_tentative(order: Order, is_strict: bool) -> bool:
    """Whether all that it does may have to be undone."""
    return order.terms.tif == "fok" or (is_strict and order.capped and order.price is ANY_PRICE)


def rename(state: State, order: Order, client_id: str | None) -> None:
    old = order.client_id
    _rename(state, order, client_id)
    if state.journal.depth:
        state.journal.undo.append(lambda: _rename(state, order, old))


def _rename(state: State, order: Order, client_id: str | None) -> None:
    _unindex(state, order)
    order.client_id = client_id
    index(state, order)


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
    if order.terms.stop is not None and order.paid:
        cancel_partner(state, order)
    order.side.resize(order, level, order.base_size())
    touch(state, order)
    event = describe(order, "open", reason, STAYED_ON)
    state.events.append(event)
    return event


def close(
    state: State, order: Order, status: OrderStatus, reason: OrderReason | None
) -> OrderChanged:
    """Ends an order, resting or not, and refunds what is left."""
    stop = order.terms.stop
    if stop is not None:
        cancel_partner(state, order)
        if stop.phase != NOT_WAITING:
            unhold(state, order)
    level = order.level
    if level is not None:
        if state.journal.depth:
            save_undo(state, order)
        order.side.remove(order, level)
        _unindex(state, order)
    if order.left:
        order.owner.balances[order.side.offered.symbol].move(order.left, -order.left)
    event = describe(order, status, reason, STAYED_OFF if level is None else LEFT)
    state.events.append(event)
    return event


def cancel_many(state: State, found: Collection[Order], reason: OrderReason | None) -> None:
    """Oldest first."""
    state.journal.expect(len(found))
    by_id = {order.id: order for order in found}
    for order_id in sorted(by_id):
        state.journal.visit()
        order = by_id[order_id]
        # The second leg of a pair goes with the first.
        if order_id in order.owner.orders:
            close(state, order, "cancelled", reason)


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
    if order.side.market.lot == 1:
        return is_dust(order.price.n, order.price.d, order.left)
    size = order.base_size()
    return size == 0 if order.side.is_buy else is_dust(order.price.n, order.price.d, size)


def restable(order: Order, wants: int) -> int:
    """How much of what a `cap4` order has left may rest, if it buys at most `wants`."""
    n, d, lot = order.price.n, order.price.d, order.lot()
    if order.side.market.lot == 1:
        return cap4.trim(n, d, order.left, wants)
    if order.side.is_buy:
        return lots.trim_buy(lot, d, n, order.left, wants)
    return lots.trim_sell(lot, n, d, order.left)


def shrink_or_cull(state: State, maker: Order) -> OrderChanged:
    """After each fill, a `bsip35` maker closes if it is spent, and otherwise stays on the book."""
    return close_spent(state, maker) if is_spent(maker) else shrink(state, maker, None)


def release(order: Order, amount: int) -> None:
    """Hands part of what is for sale back to the owner; a negative amount takes more."""
    order.left -= amount
    order.owner.balance(order.side.offered).move(amount, -amount)


def index(state: State, order: Order) -> None:
    owner, terms = order.owner, order.terms
    owner.order_count += 1
    if order.client_id is None or owner.by_id is not None:
        owner.orders[order.id] = order
    if order.client_id is not None:
        owner.by_client_id[order.client_id] = order
    if owner.by_market is not None:
        owner.by_market.setdefault(order.side.market.name, set()).add(order)
    if owner.sorted_ids is not None:
        market = order.side.market.name
        if market not in owner.sorted_ids:
            owner.sorted_ids[market] = SortedList()
        owner.sorted_ids[market].add(order.id)
    if terms is not PLAIN_TERMS:
        if terms.expires is not None:
            state.expiring.add(terms.expires << ID_BITS | order.id, order)
        if terms.session is not None:
            state.sessions.setdefault(terms.session, {})[order.id] = order


def lift(state: State, order: Order, level: Level) -> None:
    """Takes an order off the book and out of every index."""
    order.side.remove(order, level)
    _unindex(state, order)


def _unindex(state: State, order: Order) -> None:
    owner, terms = order.owner, order.terms
    owner.order_count -= 1
    if owner.by_id is not None:
        del owner.by_id[order.id]
    if order.client_id is not None:
        del owner.by_client_id[order.client_id]
    if owner.by_market is not None:
        in_market = owner.by_market[order.side.market.name]
        in_market.remove(order)
        if not in_market:
            del owner.by_market[order.side.market.name]
    if owner.sorted_ids is not None:
        owner.sorted_ids[order.side.market.name].remove(order.id)
        if owner.order_count < FEW_ORDERS // 2:
            owner.sorted_ids = None
    if terms is not PLAIN_TERMS:
        if terms.expires is not None:
            state.expiring.remove(terms.expires << ID_BITS | order.id)
        if terms.session is not None:
            marked = state.sessions[terms.session]
            del marked[order.id]
            if not marked:
                del state.sessions[terms.session]


def hold(state: State, order: Order, trigger: Trigger, phase: Phase, extreme: Ratio | None) -> None:
    """Makes an order wait, for a trade or in the queue of fired orders."""
    _hold(state, order, trigger, phase, extreme)
    if state.journal.depth:
        state.journal.undo.append(lambda: _unhold(state, order))


def unhold(state: State, order: Order) -> None:
    """Takes a waiting order out of every index."""
    stop = stop_of(order)
    trigger, phase, extreme = stop.trigger, stop.phase, extreme_of(order)
    _unhold(state, order)
    if state.journal.depth:
        state.journal.undo.append(lambda: _hold(state, order, trigger, phase, extreme))


def _hold(
    state: State, order: Order, trigger: Trigger, phase: Phase, extreme: Ratio | None
) -> None:
    stop, market = stop_of(order), order.side.market.name
    stop.trigger, stop.phase = trigger, phase
    if phase == FIRED:
        state.fired.add(stop.serial, order)
    else:
        if market not in state.watches:
            state.watches[market] = Watch()
        state.watches[market].add(order, extreme)
    index(state, order)


def _unhold(state: State, order: Order) -> None:
    stop, market = stop_of(order), order.side.market.name
    if stop.phase == FIRED:
        queue = state.fired if stop.serial in state.fired.items else order.side.market.held
        queue.remove(stop.serial)
    else:
        state.watches[market].remove(order)
        if state.watches[market].count == 0:
            del state.watches[market]
    stop.phase = NOT_WAITING
    _unindex(state, order)


def report_waiting(state: State, order: Order) -> OrderChanged:
    is_detailed = state.rules >= RULES_3
    event = describe_open(order) if is_detailed else describe(order, "open", None, STAYED_OFF)
    state.events.append(event)
    return event


def partner_of(order: Order) -> Order | None:
    stop = order.terms.stop
    return None if stop is None else stop.partner


def share_funds(state: State, one: Order, other: Order, paired: bool) -> None:
    """A pair locks only what its larger leg needs. Parted, each leg locks its own again."""
    stop = stop_of(one)
    was_paired, was_shared = stop.partner is not None, stop.shared
    shared = min(one.left, other.left) if paired else 0
    one.owner.balance(one.side.offered).move(shared - was_shared, was_shared - shared)
    link(state, one, other, paired, shared)
    if state.journal.depth:
        state.journal.undo.append(lambda: link(state, one, other, was_paired, was_shared))


def link(state: State, one: Order, other: Order, paired: bool, shared: int) -> None:
    first, second = stop_of(one), stop_of(other)
    first.partner, second.partner = (other, one) if paired else (None, None)
    first.shared = second.shared = shared
    details = one.terms.details
    if details is not None and details.pair is not None:
        name = f"{one.owner.name} {details.pair}"
        if paired:
            state.named_pairs[name] = one if one.id < other.id else other
        else:
            del state.named_pairs[name]


def cancel_partner(state: State, order: Order) -> None:
    partner = partner_of(order)
    if partner is not None:
        share_funds(state, order, partner, False)
        close(state, partner, "cancelled", "oco")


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
    updated, details = order.updated, order.terms.details

    def undo() -> None:
        if order.level is not None:
            lift(state, order, order.level)
        order.price, order.by_total, order.capped, order.size = price, by_total, capped, size
        order.left, order.paid, order.received = left, paid, received
        order.updated, order.terms.details = updated, details
        if resting:
            order.side.insert(order, before)
            index(state, order)

    state.journal.undo.append(undo)


def next_expiry(state: State) -> int | None:
    return state.expiring.keys[0] >> ID_BITS if state.expiring.items else None


def expire(state: State) -> None:
    while state.expiring.items and state.expiring.keys[0] >> ID_BITS <= state.now:
        close(state, state.expiring.first(), "cancelled", "expired")
