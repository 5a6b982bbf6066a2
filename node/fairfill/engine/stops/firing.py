"""Trades fire waiting orders, and those run from one queue.

Trades are read from the events once an operation has ended, so an undone one is never seen.
"""

from typing import Final, cast

from fairfill.engine import orders, placing
from fairfill.engine.book import ANY_PRICE, Order
from fairfill.engine.events import OrderFired, OrderReason, Traded
from fairfill.engine.journal import WASTED_VISITS_MAX
from fairfill.engine.numbers import exact_value
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import RULES_3
from fairfill.engine.state import State
from fairfill.engine.stops.stop import FIRED, stop_of

# A `fok` that is put off has its turn in the bits from this one up, so it sorts behind all others.
TURN_SHIFT: Final = 64


def run_fired(state: State, start: int) -> None:
    """Fires what the trades from that event on meet, and runs the queue as far as the block may."""
    _fire(state, start)
    budget = state.firing
    while state.fired.items and budget.orders_left:
        order = state.fired.first()
        serial, market = stop_of(order).serial, order.side.market
        if not market.is_open():
            state.fired.remove(serial)
            market.held.add(serial, order)
        elif not _is_tentative(order) or budget.wasted < WASTED_VISITS_MAX:
            budget.orders_left -= 1
            _run_on_budget(state, order)
        elif state.rules >= RULES_3 and not serial >> TURN_SHIFT:
            budget.orders_left -= 1
            _put_off(state, order)
        else:
            return


def _is_tentative(order: Order) -> bool:
    return orders.is_tentative(order, order.terms.is_strict())


def _run_on_budget(state: State, order: Order) -> None:
    """Its visits are counted apart, so that fired orders and submits never pay for each other."""
    journal, budget, start = state.journal, state.firing, len(state.events)
    visits, wasted, journal.wasted = journal.visits, journal.wasted, 0
    _run(state, order)
    if journal.wasted:
        owner = order.owner.name
        budget.wasted += journal.wasted
        budget.wasted_by[owner] = budget.wasted_by.get(owner, 0) + journal.wasted
    journal.visits, journal.wasted = visits, wasted
    _fire(state, start)


def _put_off(state: State, order: Order) -> None:
    """Accounts take turns: each one's first comes before anyone's second."""
    stop, turns = stop_of(order), state.firing.put_off
    turns[order.owner.name] = turn = turns.get(order.owner.name, 0) + 1
    state.fired.remove(stop.serial)
    stop.serial |= turn << TURN_SHIFT
    state.fired.add(stop.serial, order)


def _fire(state: State, start: int) -> None:
    for index in range(start, len(state.events)):
        event = state.events[index]
        if type(event) is Traded and event.market in state.watches:
            watch = state.watches[event.market]
            for order in watch.see_trade(exact_value(event.price), state.block_time):
                stop = stop_of(order)
                stop.phase, stop.fired_by, stop.serial = FIRED, event.id, state.next_serial()
                state.fired.add(stop.serial, order)
                state.events.append(
                    OrderFired(
                        order.owner.name,
                        order.id,
                        order.client_id,
                        event.market,
                        event.id,
                        event.price,
                    )
                )
            if watch.count == 0:
                del state.watches[event.market]


def _run(state: State, order: Order) -> None:
    orders.unhold(state, order)
    orders.cancel_partner(state, order)
    orders.touch(state, order)
    order.terms.add_details(ran_at=state.block_time)
    side, tif = order.side, order.terms.tif
    if order.capped and order.price is ANY_PRICE:
        orders.release(order, -order.owner.free(side.offered))
    if order.left == 0:
        orders.close(state, order, "cancelled", "insufficient_balance")
    elif tif == "post_only" and placing.would_cross(side, order.price):
        orders.close(state, order, "cancelled", "would_cross")
    elif not _is_tentative(order):
        placing.execute(state, order)
    else:
        result = placing.all_or_nothing(state, order, 0, order.terms.is_strict())
        if isinstance(result, Refusal):
            orders.close(state, order, "cancelled", cast(OrderReason, result.reason))
