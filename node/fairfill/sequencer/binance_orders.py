"""Runs a request of the Binance dialect when its turn in a block comes.

What Binance checks or works out from the book is done here, so that nothing can come between that
and the operation. The block holds only the plain operations that it comes to.
"""

import heapq
from fractions import Fraction
from typing import Final

from msgspec.structs import replace

from fairfill.chain.execution import Execution
from fairfill.engine import Engine, orders, placing, refusals
from fairfill.engine.book import ANY_PRICE, Market, Order
from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.numbers import format_amount, parse_price, parse_size
from fairfill.engine.operations import Amend, Cancel, Operation, OrderDetails, Place
from fairfill.engine.refusals import Refusal
from fairfill.engine.smartcoins.margin_calls import offer
from fairfill.engine.state import State
from fairfill.sequencer.requests import BinanceTerms, Outcome

# A cancel whose `client_id` starts with this is of a list, by its name or by its first leg's id.
LIST_PREFIX: Final = "list/"


def run(
    execution: Execution, height: int, ops: list[Operation | Refusal], terms: BinanceTerms
) -> Outcome:
    state, time, last = execution.engine.state, execution.params.time, ops[-1]
    results: list[Result] = []
    events: list[Event] = []
    if len(ops) > 1 and isinstance(last, Place) and (refusal := check_filters(state, last)):
        return Outcome(height, time, results, events, refusal)
    for op in ops:
        plain = _prepare(execution.engine, op, terms.market)
        results.append(
            plain if isinstance(plain, Refusal) else execution.run(plain, b"", events)[0]
        )
        if terms.stops_on_failure and isinstance(results[-1], Refusal):
            break
    return Outcome(height, time, results, events)


def check_filters(state: State, op: Place) -> Refusal | None:
    """The engine's own checks of a new order that Binance has as filters."""
    market = state.markets[op.market]
    side, limits = market.bids if op.side == "buy" else market.asks, market.limits
    stop, unit = op.stop_loss or op.take_profit, market.quote if op.total else market.base
    if market.halted:
        return refusals.MARKET_HALTED
    if limits is not None:
        size = parse_size(op.total or op.amount or "", unit.precision, "size")
        refusal = limits.check_order(side, side.parse_price(op.price), size, op.total is not None)
        if refusal := refusal or (limits.check_tick(parse_price(stop)) if stop else None):
            return refusal
    stays_open = stop or op.trail or (op.price != "market" and op.tif not in ("ioc", "fok"))
    is_full = state.accounts[op.account].order_count >= state.open_orders_max
    return refusals.TOO_MANY_ORDERS if stays_open and is_full else None


def _prepare(
    engine: Engine, op: Operation | Refusal, market: str
) -> list[Operation | Refusal] | Refusal:
    """The first operation's result is the request's."""
    state = engine.state
    if isinstance(op, Place) and op.total is not None:
        return check_filters(state, op) or _size_by_total(state, op, op.total)
    if not isinstance(op, (Cancel, Amend)):
        return [op]
    if (order := _find(state, op)) is None or order.side.market.name != market:
        return refusals.UNKNOWN_ORDER
    if isinstance(op, Cancel):
        return [Cancel(op.account, order_id=order.id, alias=op.alias)]
    return _shrink(engine, op, order)


def _size_by_total(state: State, op: Place, total: str) -> list[Operation | Refusal] | Refusal:
    """The engine sells only by amount, so a sell gets the amount that fetches its total now."""
    market = state.markets[op.market]
    if op.side == "buy":
        return [op] if placing.would_cross(market.bids, ANY_PRICE) else refusals.BOOK_TOO_THIN
    units = parse_size(total, market.quote.precision, "total")
    amount = _amount_worth(market, units, state.accounts[op.account].free(market.base))
    if not amount:
        return refusals.BOOK_TOO_THIN
    text, details = format_amount(amount, market.base.precision), OrderDetails(True, total=units)
    return [replace(op, amount=text, total=None, details=details)]


def _amount_worth(market: Market, total: int, free: int) -> int:
    # Best first: units of the quote for one of the base, and how many are wanted at that.
    levels = (market.bids.levels[key] for key in market.bids.sorted_keys())
    bids = ((Fraction(level.price.d, level.price.n), level.size) for level in levels if level.size)
    calls = []
    if (coin := market.asks.coin) is not None and coin.called:
        wanted = sum(offer(coin, coin.positions[name]) for name in coin.called)
        calls.append((Fraction(coin.squeeze.n, coin.squeeze.d), wanted))
    amount, missing, price = 0, Fraction(total), Fraction(0)
    for price, size in heapq.merge(bids, calls, reverse=True):
        taken = min(size, missing // price)
        amount, missing = amount + taken, missing - taken * price
        if taken < size or amount > free:
            break
    else:
        # The bids run out. An order for only what they hold would end as if it had fetched it all.
        amount += min(missing // price, free - amount) if price else 0
    return amount - amount % market.lot


def _find(state: State, op: Cancel | Amend) -> Order | None:
    """Where both an id and a name are given, they must agree."""
    owner, name = state.accounts[op.account], op.client_id
    by_id = None if op.order_id is None else owner.orders.get(op.order_id)
    if name is None:
        return by_id
    if not name.startswith(LIST_PREFIX):
        named = owner.by_client_id.get(name)
    elif name != LIST_PREFIX:
        name = name.removeprefix(LIST_PREFIX)
        # The others are for a pair with no name of its own: see `binance/present.list_name`.
        legs = [owner.by_client_id.get(each) for each in (f"{name}:above", f"{name}:below", name)]
        named = _first_leg(
            state.named_pairs.get(f"{owner.name} {name}") or next(filter(None, legs), None)
        )
    else:
        named = _first_leg(by_id)
    return named if op.order_id is None or named is by_id else None


def _first_leg(leg: Order | None) -> Order | None:
    other = None if leg is None else orders.partner_of(leg)
    return None if leg is None or other is None else leg if leg.id < other.id else other


def _shrink(engine: Engine, op: Amend, order: Order) -> list[Operation | Refusal] | Refusal:
    """Both legs of a pair shrink together, or neither does."""
    size = parse_size(op.amount or "", order.side.market.base.precision, "amount")
    objection = None
    if order.by_total:
        objection = "An order that was sized by its total cannot keep its priority."
    elif size > order.size:
        objection = "Order amend (quantity increase) is not supported."
    elif size == order.size:
        objection = "The requested action would change no state; rejecting"
    elif size <= (order.received if order.side.is_buy else order.paid):
        objection = "newQty must be more than the executed quantity."
    if objection is not None:
        return Refusal("not_smaller", objection)
    amends: list[Operation | Refusal] = [
        Amend(op.account, None, order.id, amount=op.amount, rename=op.rename)
    ]
    if (other := orders.partner_of(order)) is not None and other.size > size:
        amends.append(Amend(op.account, None, other.id, amount=op.amount))
        for amend in amends:
            if isinstance(result := engine.quote(amend)[0], Refusal):
                return result
    return amends
