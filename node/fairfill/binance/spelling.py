"""The native protocol's orders, fills, trades and tickers, in Binance's words."""

from decimal import Context, Decimal
from typing import Any, Final

from fairfill.engine.book import Market
from fairfill.engine.numbers import Ratio, ceil_div, format_amount
from fairfill.wire import messages

Json = dict[str, Any]

DAY_MS: Final = 86_400_000
# What Binance gives for an id that does not apply.
NO_ID: Final = -1
# Wide enough that no sum of amounts or prices is rounded.
EXACT: Final = Context(prec=100)
RATES: Final = Context(prec=18)


def on_tick(market: Market, price: str, up: bool) -> str:
    """An exact price, which may be `n/d`, as a display price."""
    top, slash, bottom = price.partition("/")
    n, d = (int(top), int(bottom)) if slash else Decimal(price).as_integer_ratio()
    n *= market.ticks_per_whole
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


def order(symbol: str, market: Market, native: messages.Order, updated: int) -> Json:
    is_market, post_only = native["price"] == "market", native["tif"] == "post_only"
    return {
        "symbol": symbol,
        "orderId": native["order_id"],
        "orderListId": NO_ID,
        "clientOrderId": native["client_id"] or "",
        # The level at which it stands in the book.
        "price": on_tick(market, "0" if is_market else native["price"], native["side"] == "sell"),
        "origQty": _quantity(market, native),
        "executedQty": native["filled_amount"],
        "origQuoteOrderQty": native["size"] if native["unit"] == "total" else "0",
        "cummulativeQuoteQty": native["filled_total"],
        "status": order_status(native),
        "timeInForce": "GTC" if post_only else native["tif"].upper(),
        "type": "MARKET" if is_market else "LIMIT_MAKER" if post_only else "LIMIT",
        "side": native["side"].upper(),
        "time": native["created"],
        "workingTime": native["created"],
        "updateTime": updated,
    }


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


def own_trade(symbol: str, market: Market, native: messages.PastFill) -> Json:
    return {
        "symbol": symbol,
        "id": native["trade_id"],
        "orderId": native["order_id"] or NO_ID,
        "orderListId": NO_ID,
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


def ticker(symbol: str, market: Market, native: messages.Ticker, time: int) -> Json:
    """Zero stands for a price that there is not, as on Binance."""
    zero = format_amount(0, market.price_decimals)
    last = native["last"] or zero
    first, amount = Decimal(native["open"] or last), Decimal(native["amount"])
    change = EXACT.subtract(Decimal(last), first)
    percent = EXACT.divide(change * 100, first) if first else Decimal(0)
    average = EXACT.divide(Decimal(native["total"]), amount) if amount else Decimal(0)
    return {
        "symbol": symbol,
        "priceChange": f"{change:f}",
        "priceChangePercent": f"{percent:.3f}",
        "weightedAvgPrice": f"{average:.{market.price_decimals}f}",
        "lastPrice": last,
        "bidPrice": native["bid"] or zero,
        "bidQty": native["bid_size"] or "0",
        "askPrice": native["ask"] or zero,
        "askQty": native["ask_size"] or "0",
        "openPrice": native["open"] or last,
        "highPrice": native["high"] or last,
        "lowPrice": native["low"] or last,
        "volume": native["amount"],
        "quoteVolume": native["total"],
        "openTime": max(0, time - DAY_MS),
        "closeTime": time,
        "count": native["trades"],
    }
