"""The routes for OCO lists."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AsyncExitStack
from fractions import Fraction
from typing import Final

from fairfill.binance import errors, filters, new_orders, order_records, pairs, times, trading
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.new_orders import Names
from fairfill.binance.order_records import Record
from fairfill.binance.outcomes import closed_with
from fairfill.binance.placing import claimed, submit_once
from fairfill.binance.spelling import Json, list_id
from fairfill.engine import orders
from fairfill.engine.events import OrderChanged, PairPlaced
from fairfill.engine.genesis import NAME
from fairfill.engine.operations import Cancel, Leg, PlaceOco
from fairfill.engine.refusals import Refusal
from fairfill.store.records import HIGHEST

LOSS_TYPES: Final = ("STOP_LOSS", "STOP_LOSS_LIMIT")
PROFIT_TYPES: Final = ("LIMIT_MAKER", "TAKE_PROFIT", "TAKE_PROFIT_LIMIT")
NO_LIST_TEXT: Final = "Order list does not exist."


def _spell(call: Call, legs: Sequence[Record]) -> Json:
    time = min((leg["closed"] for leg in legs if leg["closed"]), default=legs[0]["created"])
    return pairs.order_list(call.venue, call.account, legs, time)


def _level(leg: Leg) -> Fraction | None:
    """The price at which it starts to trade, unless it only trails."""
    price = leg.stop_loss or leg.take_profit or (None if leg.trail else leg.price)
    return None if price is None else Fraction(price)


def _read_legs(call: Call, name: str) -> dict[str, Leg]:
    """By place. The stop loss comes first, as on Binance."""
    params, legs = call.params, {}
    places = pairs.PLACES if new_orders.read_side(params) == "buy" else pairs.PLACES[::-1]
    for place, kinds in zip(places, (LOSS_TYPES, PROFIT_TYPES), strict=True):
        names, carrying = Names.under(place), pairs.leg_name(name, place)
        params.choice(names.kind, kinds, code=errors.BAD_LEG_TYPE)
        default_id = carrying if NAME.fullmatch(carrying) else None
        legs[place] = new_orders.read_leg(params, call.market(), names, default_id)
    above, below = _level(legs["above"]), _level(legs["below"])
    if above is not None and below is not None and above <= below:
        message = "The relationship of the prices for the orders is not correct."
        raise BinanceError(errors.ORDER_REJECTED, message)
    return legs


async def place_oco(call: Call) -> Json:
    params, market, venue = call.params, call.market(), call.venue
    params.choice("selfTradePreventionMode", ("NONE",), "NONE")
    new_orders.response_type(params)
    chosen_name = params.client_id("listClientOrderId")
    name = chosen_name or secrets.token_hex(11)
    legs, amount = _read_legs(call, name), new_orders.read_quantity(params, market)
    for leg in legs.values():
        filters.check_worth(market, leg.price, amount)
    ids = {place: leg.client_id or "" for place, leg in legs.items()}
    chosen = [ids[place] for place in ids if chosen_name or Names.under(place).client_id in params]
    op = PlaceOco(
        call.account, market.name, new_orders.read_side(params), amount, (*legs.values(),)
    )
    async with AsyncExitStack() as claims:
        for client_id in ids.values():
            await claims.enter_async_context(claimed(call, client_id, client_id in chosen))
        if chosen_name:
            # No client id has a slash.
            await claims.enter_async_context(claimed(call, f"list/{chosen_name}", False))
            if await _find(call, None, chosen_name):
                raise errors.refused("duplicate_client_id")
        for place, client_id in ids.items():
            venue.order_notes.set(
                call.account, client_id, new_orders.notes_on(params, Names.under(place))
            )
        first = next(iter(ids.values()))
        venue.list_notes.set(call.account, first, {"name": chosen_name} if chosen_name else {})
        if chosen_name:
            venue.list_notes.set(call.account, f"list/{chosen_name}", {"leg": first})
        outcome = await submit_once(call, [], op, chosen[0] if chosen else first)
    if isinstance(result := outcome.results[0], Refusal):
        raise errors.refused(result.reason, result.message)
    assert isinstance(result, PairPlaced)
    events: list[OrderChanged] = [*result.orders()]
    reports = await trading.changed(call, events, outcome.time)
    if new_orders.response_type(params) == "ACK":
        reports = [{field: report[field] for field in trading.ACK_FIELDS} for report in reports]
    records = [order_records.record_of(call, event, outcome.time) for event in events]
    return _spell(call, records) | {"orderReports": reports}


async def _legs_of(call: Call, leg: Record | None) -> list[Record]:
    """Empty unless it is a leg. One that has been pruned is left out."""
    if leg is None or leg["oco"] is None:
        return []
    other = await order_records.get(call, leg["oco"])
    return sorted([leg] if other is None else [leg, other], key=lambda each: each["order_id"])


async def _find(call: Call, number: int | None, name: str | None) -> list[Record]:
    """Empty if there is no such list."""
    wanted: list[tuple[int | None, str | None]] = [(number, None)]
    if number is None and name is not None:
        noted = call.venue.list_notes.of(call.account, f"list/{name}").values()
        carriers = (pairs.leg_name(name, place) for place in pairs.PLACES)
        wanted = [(None, client_id) for client_id in (*noted, *carriers, name)]
    for reference in wanted:
        legs = await _legs_of(call, await order_records.get(call, *reference))
        if (
            legs
            and number in (None, list_id(legs[0]))
            and name in (None, pairs.list_name(call.venue, call.account, legs))
        ):
            return legs
    return []


async def list_status(call: Call) -> Json:
    reference = call.params.order_reference("orderListId", "origClientOrderId")
    if not (legs := await _find(call, *reference)):
        raise BinanceError(errors.NO_SUCH_ORDER, NO_LIST_TEXT)
    return _spell(call, legs)


async def cancel_list(call: Call) -> Json:
    market = call.market()
    call.params.client_id("newClientOrderId")
    await call.venue.catch_up()
    legs = await _find(call, *call.params.order_reference("orderListId", "listClientOrderId"))
    still_open = [leg for leg in legs if leg["status"] == "open" and leg["market"] == market.name]
    if not still_open:
        raise errors.refused("unknown_order")
    # Whichever leg has begun to trade by then, one of these meets it.
    cancels = [Cancel(call.account, order_id=leg["order_id"]) for leg in still_open]
    outcome = await call.run(*cancels)
    closed = [result for result in outcome.results if isinstance(result, OrderChanged)]
    if not closed:
        raise errors.refused("unknown_order")
    (event,) = closed
    if len(still_open) == 2 and not event.paid and getattr(event, "fired_by", None) is None:
        closed += closed_with(outcome, event, 1)
    closed.sort(key=lambda leg: leg.order_id)
    reports = await trading.cancellations(call, closed, outcome.time)
    legs = [leg | {"status": "cancelled"} for leg in legs]
    return pairs.order_list(call.venue, call.account, legs, outcome.time) | {
        "orderReports": reports
    }


def _open_pairs(call: Call) -> dict[int, list[Record]]:
    """Each has a leg that waits, so this reads the account's orders or all that wait: the fewer."""
    state = call.chain.state
    owner = state.accounts[call.account]
    waiting = sum(watch.count for watch in state.watches.values()) + len(state.fired.items)
    found = {}
    for order in state.waiting_orders() if waiting < owner.order_count else owner.orders.values():
        if order.owner is owner and (partner := orders.partner_of(order)) is not None:
            events = (
                orders.describe(leg, "open", None, orders.STAYED_ON) for leg in (order, partner)
            )
            found[min(order.id, partner.id)] = [
                order_records.record_of(call, event, order.created) for event in events
            ]
    return found


async def open_lists(call: Call) -> list[Json]:
    await call.chain.wait_durable()
    return [_spell(call, legs) for _, legs in sorted(_open_pairs(call).items())]


async def all_lists(call: Call) -> list[Json]:
    params, count = call.params, call.page_limit() + 1
    params.at_most_one("fromId", "startTime")
    params.at_most_one("fromId", "endTime")
    (start, end), first = times.time_range(call), params.whole("fromId")
    if start is not None:
        first = await times.order_id_since(call, start)
    low, backwards = first or 0, first is None
    high = HIGHEST if end == HIGHEST else await times.order_id_since(call, end + 1)
    await call.chain.wait_durable()
    found = defaultdict(list, {n: legs for n, legs in _open_pairs(call).items() if low <= n < high})
    within = order_records.legs_between(low - 1, high)
    async for leg in order_records.closed_legs(call, within, backwards):
        if list_id(leg) >= low:
            found[list_id(leg)].append(leg)
        if len(found) > 2 * count:
            nearest = sorted(found, reverse=backwards)[:count]
            found = defaultdict(list, {number: found[number] for number in nearest})
            if backwards:
                within.high_above = nearest[-1] - 1
            else:
                within.low_below = nearest[-1] + 2
    rows = []
    for number in sorted(sorted(found, reverse=backwards)[:count]):
        legs = found[number] if len(found[number]) == 2 else await _legs_of(call, found[number][0])
        rows.append({"created": legs[0]["created"], "list": _spell(call, legs)})
    return [row["list"] for row in times.cut_to_page(call, rows, "created", "fromId" in params)]
