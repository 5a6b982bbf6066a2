"""The engine's orders and trades, in Binance's words. Each follows from stored events alone."""

from fractions import Fraction
from hashlib import blake2b
from typing import Any, Final, NamedTuple

from fairfill.binance.venue import Venue
from fairfill.chain.archive import DatedOrder, other_leg
from fairfill.engine.book import Market
from fairfill.engine.events import (
    Event,
    OrderAliased,
    OrderChanged,
    StopChanged,
    Traded,
    details_of,
)
from fairfill.engine.numbers import ceil_div, exact_value, format_amount
from fairfill.engine.operations import SelfTradePolicy

Json = dict[str, Any]

BASIS_POINTS: Final = 10_000
# What Binance gives for an id or a time that does not apply.
NO_ID: Final = -1
# An execution id is its block's height, and then so many bits for its place among the account's.
EXECUTION_BITS: Final = 20
SELF_TRADE_MODES: Final[dict[SelfTradePolicy | None, str]] = {
    None: "NONE",
    "cancel_taker": "EXPIRE_TAKER",
    "cancel_maker": "EXPIRE_MAKER",
    "cancel_both": "EXPIRE_BOTH",
}
# By the reason for which the engine closed an order. Any other is EXCHANGE_CANCELED.
EXPIRY_REASONS: Final[dict[str | None, str]] = {
    "ioc": "UNFILLED_IOC_QUANTITY_EXPIRED",
    "market": "INSUFFICIENT_LIQUIDITY",
    "cannot_fill": "UNFILLED_FOK_ORDER_EXPIRED",
    "oco": "OCO_TRIGGER",
    **dict.fromkeys(("insufficient_balance", "would_cross", "too_much_work"), "REJECTED"),
}


class Step(NamedTuple):
    """A change to an order, the trades that led to it, and the first of its execution ids."""

    event: OrderChanged
    trades: list[Traded]
    # The cancel's own client id, or the order's before it was amended.
    alias: str | None
    execution_id: int


def steps_of(account: str, events: list[Event], height: int) -> list[Step]:
    """`events` are from one block. A trade or an alias comes before its order's change."""
    steps: list[Step] = []
    trades: dict[int | None, list[Traded]] = {}
    aliases: dict[int, str] = {}
    number = height << EXECUTION_BITS
    for event in events:
        if isinstance(event, OrderChanged) and event.account == account:
            own = trades.pop(event.order_id, [])
            steps.append(Step(event, own, aliases.pop(event.order_id, None), number))
            number += len(own) + 2
        elif type(event) is Traded:
            if event.taker == account:
                trades.setdefault(event.taker_order_id, []).append(event)
            if event.maker == account:
                trades.setdefault(event.maker_order_id, []).append(event)
        elif type(event) is OrderAliased:
            aliases[event.order_id] = event.client_id
    return steps


def on_tick(market: Market, price: str, up: bool) -> str:
    """An exact price, which may be `n/d`, as a display price."""
    exact = exact_value(price)
    n, d = exact.n * market.ticks_per_whole, exact.d
    return format_amount(ceil_div(n, d) if up else n // d, market.price_decimals)


def list_id(event: OrderChanged) -> int:
    """A pair goes by the id of its first leg."""
    other = other_leg(event)
    return NO_ID if other is None else min(other, event.order_id)


def as_stop(event: OrderChanged) -> StopChanged | None:
    if isinstance(event, StopChanged) and (event.stop_loss or event.take_profit or event.trail):
        return event
    return None


def working_time(event: OrderChanged) -> int:
    if (stop := as_stop(event)) is None:
        return event.created
    if (details := details_of(event)) is not None:
        return NO_ID if details.ran_at is None else details.ran_at
    # A stop from before rules 3 does not say when it ran.
    return event.created if stop.fired_by and not stop.waiting and stop.reason != "oco" else NO_ID


def is_withdrawn(leg: OrderChanged | None) -> bool:
    """Its owner cancelled the pair by it, so the other leg is `CANCELED` too, and not `EXPIRED`."""
    if not isinstance(leg, StopChanged) or leg.status != "cancelled" or leg.reason or leg.paid:
        return False
    return as_stop(leg) is None or working_time(leg) == NO_ID


def _status(event: OrderChanged, other: OrderChanged | None) -> str:
    if event.status == "open":
        return "PARTIALLY_FILLED" if event.paid else "NEW"
    if event.status == "filled":
        return "FILLED"
    if event.reason is None or (event.reason == "oco" and is_withdrawn(other)):
        return "CANCELED"
    return "EXPIRED_IN_MATCH" if event.reason == "self_trade" else "EXPIRED"


def _quantity(market: Market, event: OrderChanged) -> int:
    """A buy by total has none of its own: it counts what it got, and what its rest would buy."""
    if not event.by_total:
        return event.size
    if event.price == "market" or event.status == "filled":
        return event.received
    price = exact_value(event.price)
    rest = event.remaining * market.base.unit * price.d // (market.quote.unit * price.n)
    return event.received + rest


def order(venue: Venue, event: OrderChanged, other: OrderChanged | None = None) -> Json:
    """The fields that every reply has. `other` is the other leg, where that closed this one."""
    market, details = venue.chain.catalogue.markets[event.market], details_of(event)
    base, quote = market.base.precision, market.quote.precision
    buying, is_market = event.side == "buy", event.price == "market"
    post_only = event.tif == "post_only"
    total = event.size if event.by_total else (details and details.total) or 0
    row: Json = {
        "symbol": venue.symbol(event.market),
        "orderId": event.order_id,
        "orderListId": list_id(event),
        "clientOrderId": event.client_id or "",
        # The level at which it stands in the book.
        "price": on_tick(market, "0" if is_market else event.price, not buying),
        "origQty": format_amount(_quantity(market, event), base),
        "executedQty": format_amount(event.received if buying else event.paid, base),
        "origQuoteOrderQty": format_amount(total, quote) if total else "0",
        "cummulativeQuoteQty": format_amount(event.paid if buying else event.received, quote),
        "status": _status(event, other),
        "timeInForce": "GTC" if post_only or is_market else event.tif.upper(),
        "type": "MARKET" if is_market else "LIMIT_MAKER" if post_only else "LIMIT",
        "side": "BUY" if buying else "SELL",
        "selfTradePreventionMode": SELF_TRADE_MODES[None if details is None else details.stp],
    }
    if row["status"] == "EXPIRED":
        reason = "market" if is_market and event.reason == "ioc" else event.reason
        row["expiryReason"] = EXPIRY_REASONS.get(reason, "EXCHANGE_CANCELED")
    return row if (stop := as_stop(event)) is None else row | _stop_fields(market, stop)


def _stop_fields(market: Market, stop: StopChanged) -> Json:
    details, price = details_of(stop), stop.stop_loss or stop.take_profit
    # Of a pair, it is the second leg that takes the profit.
    is_marked = details is not None and details.takes_profit and stop.order_id > (stop.oco or 0)
    kind = "TAKE_PROFIT" if stop.take_profit or (is_marked and not price) else "STOP_LOSS"
    fields: Json = {"type": kind if stop.price == "market" else f"{kind}_LIMIT"}
    if price is not None:
        # A stop between ticks shows at the first tick that would fire it.
        fires_on_rise = (stop.side == "buy") == (stop.take_profit is None)
        fields["stopPrice"] = on_tick(market, price, fires_on_rise)
    if stop.trail is not None:
        since = stop.created if price is None else details and details.tracks_since
        fields["trailingDelta"] = round(Fraction(stop.trail) * BASIS_POINTS)
        fields["trailingTime"] = NO_ID if since is None else since
    return fields


def queried_order(venue: Venue, dated: DatedOrder, other: OrderChanged | None = None) -> Json:
    row, working = order(venue, dated.event, other), working_time(dated.event)
    row.setdefault("stopPrice", "0")
    times = {"time": dated.event.created, "updateTime": dated.time, "workingTime": working}
    return row | times | {"icebergQty": "0", "isWorking": working != NO_ID}


def cancel_id(step: Step) -> str:
    """Binance makes one up for a cancel that has none. This one is the same on every node."""
    seed = b"%d" % (list_id(step.event) if other_leg(step.event) else step.event.order_id)
    return step.alias or blake2b(seed, digest_size=11).hexdigest()


def order_list(venue: Venue, legs: list[OrderChanged], time: int, is_done: bool) -> Json:
    legs = sorted(legs, key=lambda leg: leg.order_id)
    symbol = venue.symbol(legs[0].market)
    return {
        "orderListId": list_id(legs[0]),
        "contingencyType": "OCO",
        "listStatusType": "ALL_DONE" if is_done else "EXEC_STARTED",
        "listOrderStatus": "ALL_DONE" if is_done else "EXECUTING",
        "listClientOrderId": list_name(legs),
        "transactionTime": time,
        "symbol": symbol,
        "orders": [
            {"symbol": symbol, "orderId": leg.order_id, "clientOrderId": leg.client_id or ""}
            for leg in legs
        ],
    }


def list_name(legs: list[OrderChanged]) -> str:
    """A native pair goes by its first leg's. Before rules 3, a leg was called `LIST:above`."""
    if (details := details_of(legs[0])) is not None and details.pair is not None:
        return details.pair
    names = [leg.client_id or "" for leg in legs]
    return next((name[:-6] for name in names if name.endswith((":above", ":below"))), names[0])


def fill(market: Market, trade: Traded, is_taker: bool) -> Json:
    """One side of a trade."""
    received = market.base if (trade.side == "buy") == is_taker else market.quote
    fee = trade.taker_fee if is_taker else trade.maker_fee
    return {
        "price": format_amount(trade.tick, market.price_decimals),
        "qty": format_amount(trade.amount, market.base.precision),
        "quoteQty": format_amount(trade.total, market.quote.precision),
        "commission": format_amount(fee, received.precision),
        "commissionAsset": received.symbol,
    }


def short_trade(market: Market, trade: Traded, time: int, aggregate: bool) -> Json:
    """Nothing is aggregated. Binance has no `quoteQty` here, but ccxt reads it as the cost."""
    return {
        **dict.fromkeys("afl" if aggregate else "t", trade.id),
        "p": format_amount(trade.tick, market.price_decimals),
        "q": format_amount(trade.amount, market.base.precision),
        "quoteQty": format_amount(trade.total, market.quote.precision),
        "T": time,
        "m": trade.side == "sell",
        "M": True,
    }
