"""The two market orders that the engine sizes otherwise than Binance: both need the book."""

from collections.abc import Iterator
from fractions import Fraction
from math import ceil
from typing import Final, cast

from msgspec.structs import replace

from fairfill.binance import errors
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.placing import submit_once
from fairfill.engine.book import ANY_PRICE, Market
from fairfill.engine.numbers import format_amount
from fairfill.engine.operations import Operation, Place
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import Outcome
from fairfill.streams.stream import Topic
from fairfill.wire.errors import RpcError

# Most orders end within the first, so the rest of a deep book is not spelled for them.
DEPTHS_READ: Final = (10, 100, 1_000)


def _levels(call: Call, market: Market, side: str) -> Iterator[tuple[Fraction, int]]:
    """Best first: units of quote for one of base, and units of base. Only while durable."""
    seen = 0
    for depth in DEPTHS_READ:
        book = call.venue.context.hub.snapshot(Topic("book", market.name, depth))
        levels = cast(list[tuple[str, str]], book[side])
        for price, size in levels[seen:]:
            each = Fraction(price) * market.quote.unit / market.base.unit
            yield each, int(Fraction(size) * market.base.unit)
        if (seen := len(levels)) < depth:
            return


async def amount_worth(call: Call, market: Market, total: str) -> str:
    """The amount that the bids would now pay `total` for: the engine sells by amount."""
    await call.venue.catch_up()
    await call.chain.wait_durable()
    units, wanted, each = 0, Fraction(total) * market.quote.unit, Fraction(0)
    for each, offered in _levels(call, market, "bids"):
        taken = min(offered, wanted // each) if each else 0
        units, wanted = units + taken, wanted - taken * each
        if taken < offered:
            break
    else:
        # The bids run out. An order for only what they hold would end as if it had fetched it all.
        spare = call.chain.state.accounts[call.account].free(market.base) - units
        units += max(0, min(wanted // each, spare)) if each else 0
    units -= units % (1 if market.limits is None else market.limits.lot)
    if not units:
        message = "Order book liquidity is less than LOT_SIZE filter minimum quantity."
        raise BinanceError(errors.ORDER_REJECTED, message)
    return format_amount(units, market.base.precision)


def is_open_ended(place: Place) -> bool:
    """Whether it is a market buy that the engine would let spend the whole free balance."""
    is_stop = place.stop_loss or place.take_profit or place.trail
    return place.price == "market" and place.side == "buy" and not (place.total or is_stop)


async def _estimate(call: Call, place: Place) -> tuple[bool, bool]:
    """Whether the asks hold all of it, and whether the account can pay for what they hold of it."""
    await call.venue.catch_up()
    await call.chain.wait_durable()
    state = call.chain.state
    market = state.markets[place.market]
    edge = ANY_PRICE if market.limits is None else market.limits.worst_price(market.bids)
    wanted, cost = int(Fraction(place.amount or 0) * market.base.unit), 0
    for each, offered in _levels(call, market, "asks"):
        if each * edge.n > edge.d:
            break
        taken = min(wanted, offered)
        wanted, cost = wanted - taken, cost + ceil(taken * each)
        if not wanted:
            break
    return not wanted, cost <= state.accounts[call.account].free(market.quote)


async def submit_order(call: Call, before: list[Operation], place: Place) -> Outcome:
    """As `submit_once`, but a market buy that its owner cannot pay for spends nothing.

    Where the book can fill it, it goes as a `fok`, which holds whatever else its block does.
    Such a buy may take two blocks, so nothing may come `before` it.
    """
    if not is_open_ended(place):
        return await submit_once(call, before, place)
    assert not before
    is_offered, is_affordable = await _estimate(call, place)
    if is_offered:
        try:
            outcome = await submit_once(call, [], replace(place, tif="fok"))
        except RpcError as error:
            if error.limit != call.session.allowance.visits.name:
                raise
        else:
            result = outcome.results[-1]
            if not (
                isinstance(result, Refusal) and result.reason in ("cannot_fill", "too_much_work")
            ):
                return outcome
            _, is_affordable = await _estimate(call, place)
    if not is_affordable:
        raise errors.refused("insufficient_balance")
    return await submit_once(call, [], place)
