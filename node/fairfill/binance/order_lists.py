"""The routes that read OCO lists, which are the engine's pairs."""

from collections import defaultdict

from fairfill.binance import errors, present
from fairfill.binance.account_data import order_ids
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.paging import PageRange
from fairfill.binance.present import Json, list_id
from fairfill.binance.routes import TIMES, route
from fairfill.chain.archive import DatedOrder, other_leg
from fairfill.engine import orders
from fairfill.history.client_id_entries import PAIR_PREFIX


def _as_list(call: BinanceCall, legs: list[DatedOrder]) -> Json:
    """A list is done once either leg has closed, though the other may stay on the book."""
    closed = [leg.time for leg in legs if leg.event.status != "open"]
    time = min(closed, default=legs[0].event.created)
    return present.order_list(call.venue, [leg.event for leg in legs], time, bool(closed))


async def _both_legs(call: BinanceCall, leg: DatedOrder | None) -> list[DatedOrder]:
    """Empty unless it is a leg. One that has been pruned is left out."""
    if leg is None or (number := other_leg(leg.event)) is None:
        return []
    other = await call.archive.order(call.account, number)
    return [leg] if other is None else [leg, other]


@route("GET orderList", "orderList.status", "orderListId origClientOrderId", signed=True)
async def list_status(call: BinanceCall) -> Json:
    number, name = call.params.order_reference("orderListId", "origClientOrderId")
    if number is None and (first := call.state.named_pairs.get(f"{call.account} {name}")):
        number = first.id
    # The last three are for a pair with no name of its own: see `present.list_name`.
    for client_id in (f"{PAIR_PREFIX}{name}", f"{name}:above", f"{name}:below", f"{name}"):
        if number is None:
            leg = await call.archive.order_named(call.account, client_id)
        else:
            leg = await call.archive.order(call.account, number)
        if legs := await _both_legs(call, leg):
            found = _as_list(call, legs)
            is_numbered = number in (None, found["orderListId"])
            if is_numbered and name in (None, found["listClientOrderId"]):
                return found
        if number is not None:
            break
    raise BinanceError(errors.NO_SUCH_ORDER, "Order list does not exist.")


def _open_pairs(call: BinanceCall) -> dict[int, list[DatedOrder]]:
    """Each has a leg that waits, so this reads the account's orders or all that wait: the fewer."""
    state = call.state
    owner = state.accounts[call.account]
    waiting = sum(watch.count for watch in state.watches.values()) + len(state.fired.items)
    searched = state.waiting_orders() if waiting < owner.order_count else owner.orders.values()
    return {
        min(order.id, partner.id): [DatedOrder.of(order), DatedOrder.of(partner)]
        for order in searched
        if order.owner is owner and (partner := orders.partner_of(order)) is not None
    }


@route("GET openOrderList", "openOrderLists.status", signed=True)
def open_lists(call: BinanceCall) -> list[Json]:
    return [_as_list(call, legs) for _, legs in sorted(_open_pairs(call).items())]


@route("GET allOrderList", "allOrderLists", f"fromId {TIMES}", signed=True)
async def all_lists(call: BinanceCall) -> list[Json]:
    period, still_open = PageRange.read(call.params, a_day_at_most=True), _open_pairs(call)
    (low, high), count = await order_ids(call, period), period.limit + 1
    closed = defaultdict(list)
    for leg in await call.archive.legs(call.account, (low, high), 2 * count + 1, period.backwards):
        closed[list_id(leg.event)].append(leg)
    lists = still_open | closed
    numbers = sorted((n for n in lists if low < n < high), reverse=period.backwards)[:count]
    return [
        _as_list(call, legs if len(legs) == 2 else await _both_legs(call, legs[0]))
        for legs in period.page([lists[n] for n in numbers], lambda legs: legs[0].event.created)
    ]
