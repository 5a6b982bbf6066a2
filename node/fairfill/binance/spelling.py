"""The native protocol's orders, fills and trades, in Binance's words."""

from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, Final

from fairfill.engine.book import Market
from fairfill.engine.numbers import Ratio, ceil_div, exact_value, format_amount
from fairfill.engine.operations import SelfTradePolicy
from fairfill.wire import messages

Json = dict[str, Any]

BASIS_POINTS: Final = 10_000
# What Binance gives for an id that does not apply.
NO_ID: Final = -1
# Wide enough that no sum of amounts or prices is rounded.
EXACT: Final = Context(prec=100)
RATES: Final = Context(prec=18)
SELF_TRADE_MODES: Final[dict[SelfTradePolicy | None, str]] = {
    None: "NONE",
    "cancel_taker": "EXPIRE_TAKER",
    "cancel_maker": "EXPIRE_MAKER",
    "cancel_both": "EXPIRE_BOTH",
}


def on_tick(market: Market, price: str, up: bool) -> str:
    """An exact price, which may be `n/d`, as a display price."""
    exact = exact_value(price)
    n, d = exact.n * market.ticks_per_whole, exact.d
    return format_amount(ceil_div(n, d) if up else n // d, market.price_decimals)


def higher_rate(*rates: Ratio) -> str:
    return f"{max(RATES.divide(rate.n, rate.d) for rate in rates):f}"


def order_status(order: messages.Order) -> str:
    if order["status"] == "open":
        return "PARTIALLY_FILLED" if Decimal(order["filled"]) else "NEW"
    if order["status"] == "filled":
        return "FILLED"
    reason = order.get("reason")
    return "EXPIRED_IN_MATCH" if reason == "self_trade" else "EXPIRED" if reason else "CANCELED"


def is_withdrawn(leg: messages.Order) -> bool:
    """Its owner cancelled the pair by it, so the other leg is `CANCELED` too, and not `EXPIRED`."""
    return order_status(leg) == "CANCELED" and not (Decimal(leg["filled"]) or leg["fired_by"])


def _quantity(market: Market, order: messages.Order) -> str:
    """A buy by total has none of its own: it counts what it got, and what its rest would buy."""
    if order["unit"] == "amount":
        return order["size"]
    if order["price"] == "market" or order["status"] == "filled":
        return order["filled_amount"]
    top, _, bottom = order["price"].partition("/")
    rest = EXACT.multiply(Decimal(order["remaining"]), int(bottom or 1) * market.base.unit)
    units = int(order["filled_amount"].replace(".", "")) + int(EXACT.divide_int(rest, Decimal(top)))
    return format_amount(units, market.base.precision)


def is_stop(native: messages.Order) -> bool:
    return bool(native["stop_loss"] or native["take_profit"] or native["trail"])


def list_id(native: messages.Order) -> int:
    """A pair goes by the id of its first leg."""
    return NO_ID if native["oco"] is None else min(native["oco"], native["order_id"])


def _order_type(native: messages.Order) -> str:
    is_market = native["price"] == "market"
    if is_stop(native):
        kind = "TAKE_PROFIT" if native["take_profit"] else "STOP_LOSS"
        return kind if is_market else f"{kind}_LIMIT"
    return "MARKET" if is_market else "LIMIT_MAKER" if native["tif"] == "post_only" else "LIMIT"


def order(symbol: str, market: Market, native: messages.Order, updated: int) -> Json:
    """A fired stop's `workingTime` is left for the caller to correct."""
    is_market, post_only = native["price"] == "market", native["tif"] == "post_only"
    # One trade can fire both legs of a pair, and then only the first runs.
    has_run = native["fired_by"] and not native["waiting"] and native.get("reason") != "oco"
    is_working = not is_stop(native) or bool(has_run)
    stop_price = native["stop_loss"] or native["take_profit"] or "0"
    # A stop between ticks shows at the first tick that would fire it.
    fires_on_rise = (native["side"] == "buy") == (native["take_profit"] is None)
    spelled = {
        "symbol": symbol,
        "orderId": native["order_id"],
        "orderListId": list_id(native),
        "clientOrderId": native["client_id"] or "",
        # The level at which it stands in the book.
        "price": on_tick(market, "0" if is_market else native["price"], native["side"] == "sell"),
        "origQty": _quantity(market, native),
        "executedQty": native["filled_amount"],
        "origQuoteOrderQty": native["size"] if native["unit"] == "total" else "0",
        "cummulativeQuoteQty": native["filled_total"],
        "status": order_status(native),
        "timeInForce": "GTC" if post_only or is_market else native["tif"].upper(),
        "type": _order_type(native),
        "side": native["side"].upper(),
        "time": native["created"],
        "workingTime": native["created"] if is_working else NO_ID,
        "updateTime": updated,
        "stopPrice": on_tick(market, stop_price, fires_on_rise),
        "icebergQty": "0",
        "isWorking": is_working,
    }
    if native["trail"] is not None:
        spelled["trailingDelta"] = round(Fraction(native["trail"]) * BASIS_POINTS)
    return spelled


def fill(market: Market, native: messages.Fill) -> Json:
    """`quoteQty` is what moved, which rounding can part from `price` times `qty`."""
    buying = native["side"] == "buy"
    return {
        "price": on_tick(market, native["price"] or "0", False),
        "qty": native["received"] if buying else native["paid"],
        "quoteQty": native["paid"] if buying else native["received"],
        "commission": native["fee"],
        "commissionAsset": native["received_asset"],
    }


def own_trade(symbol: str, market: Market, native: messages.PastFill, order_list: int) -> Json:
    return {
        "symbol": symbol,
        "id": native["trade_id"],
        "orderId": native["order_id"] or NO_ID,
        "orderListId": order_list,
        **fill(market, native),
        "time": native["time"],
        "isBuyer": native["side"] == "buy",
        "isMaker": native["role"] == "maker",
        "isBestMatch": True,
    }


def trade(native: messages.Trade) -> Json:
    return {
        "id": native["id"],
        "price": native["price"],
        "qty": native["amount"],
        "quoteQty": native["total"],
        "time": native["time"],
        "isBuyerMaker": native["side"] == "sell",
        "isBestMatch": True,
    }


def short_trade(native: messages.Trade, aggregate: bool) -> Json:
    """Nothing is aggregated. Binance has no `quoteQty` here, but ccxt reads it as the cost."""
    return {
        **dict.fromkeys("afl" if aggregate else "t", native["id"]),
        "p": native["price"],
        "q": native["amount"],
        "quoteQty": native["total"],
        "T": native["time"],
        "m": native["side"] == "sell",
        "M": True,
    }
