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
from fairfill.engine.state import State
from fairfill.engine.stops.stop import FIRED, stop_of

FIRED_PER_BLOCK_MAX: Final = 10_000


def run_fired(state: State, start: int) -> None:
    """Fires what the trades from that event on meet, and runs the queue as far as the block may."""
    _fire(state, start)
    journal = state.journal
    while state.fired.items and state.fired_left:
        order = state.fired.first()
        if order.terms.tif == "fok" and state.fired_waste >= WASTED_VISITS_MAX:
            return
        state.fired_left -= 1
        # Their allowance is apart, so that they and submits leave each other's alone.
        start, wasted, journal.wasted = len(state.events), journal.wasted, 0
        _run(state, order)
        state.fired_waste += journal.wasted
        journal.wasted = wasted
        _fire(state, start)


def _fire(state: State, start: int) -> None:
    for index in range(start, len(state.events)):
        event = state.events[index]
        if type(event) is Traded and event.market in state.watches:
            watch = state.watches[event.market]
            for order in watch.see_trade(exact_value(event.price)):
                stop = stop_of(order)
                stop.phase, stop.fired_by, stop.serial = FIRED, event.id, state.next_serial()
                state.queue_of(order.side.market).add(stop.serial, order)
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
    side, tif = order.side, order.terms.tif
    if order.capped and order.price is ANY_PRICE:
        orders.release(order, -order.owner.free(side.offered))
    if order.left == 0:
        orders.close(state, order, "cancelled", "insufficient_balance")
    elif tif == "post_only" and placing.would_cross(side, order.price):
        orders.close(state, order, "cancelled", "would_cross")
    elif tif != "fok":
        placing.execute(state, order)
    else:
        result = placing.fill_or_kill(state, order, 0)
        if isinstance(result, Refusal):
            orders.close(state, order, "cancelled", cast(OrderReason, result.reason))
