"""A market's figures over a window of time. Each states the window that it really counted."""

import re
from decimal import Context, Decimal
from typing import Final

from fairfill.binance import errors
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.intervals import DAY_MS
from fairfill.binance.present import NO_ID, Json
from fairfill.binance.routes import SYMBOLS, route
from fairfill.binance.venue import Venue
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount, shown
from fairfill.history.candles import MINUTE_MS, Candle, day_start, sum_of
from fairfill.store.records import HIGHEST
from fairfill.streams import market_data
from fairfill.streams.book import ShownBook

# Wide enough that no sum of amounts or prices is rounded.
EXACT: Final = Context(prec=100)
HOUR_MS: Final = 60 * MINUTE_MS
AVERAGE_MINUTES: Final = 5
WINDOW: Final = re.compile(r"([1-9][0-9]?)([mhd])")
# By unit: its length, and the most of it that a window may have.
WINDOW_UNITS: Final = {"m": (MINUTE_MS, 59), "h": (HOUR_MS, 23), "d": (DAY_MS, 7)}
NO_TRADE: Final = Candle(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
BOOK_FIELDS: Final = ("symbol", "bidPrice", "bidQty", "askPrice", "askQty")
MINI_FIELDS: Final = (
    *("symbol", "openPrice", "highPrice", "lowPrice", "lastPrice"),
    *("volume", "quoteVolume", "openTime", "closeTime", "firstId", "lastId", "count"),
)


def _newest(venue: Venue, market: Market) -> Candle:
    recent = venue.chain.history.series[market.name]["1m"].recent
    return recent[-1] if recent else NO_TRADE


def _mean_price(market: Market, amount: int, total: int) -> str:
    mean = EXACT.divide(total * market.base.unit, amount * market.quote.unit) if amount else 0
    return f"{mean:.{market.price_decimals}f}"


def trade_ids(market: Market, count: int) -> tuple[int, int]:
    """The first and the last of the newest `count`."""
    return (market.last_trade_id - count + 1, market.last_trade_id) if count else (NO_ID, NO_ID)


def _since(venue: Venue, market: Market, start: int, traded: Candle | None) -> Json:
    """`traded` is the sum from `start` until now. As on Binance, zero stands for no price."""
    bar = traded or _newest(venue, market).flat_at(start)
    native, (first_id, last_id) = market_data.candle(market, bar), trade_ids(market, bar.trades)
    change = EXACT.subtract(Decimal(native["close"]), Decimal(native["open"]))
    percent = EXACT.divide((bar.close - bar.open) * 100, bar.open) if bar.open else 0
    return {
        "symbol": venue.symbol(market.name),
        "priceChange": f"{change:f}",
        "priceChangePercent": f"{percent:.3f}",
        "weightedAvgPrice": _mean_price(market, bar.amount, bar.total),
        "openPrice": native["open"],
        "highPrice": native["high"],
        "lowPrice": native["low"],
        "lastPrice": native["close"],
        "volume": native["amount"],
        "quoteVolume": native["total"],
        "openTime": max(0, start),
        "closeTime": venue.chain.head.time,
        "firstId": first_id,
        "lastId": last_id,
        "count": bar.trades,
    }


def last_day(venue: Venue, market: Market, book: ShownBook) -> Json:
    now, minutes = venue.chain.head.time, venue.chain.history.series[market.name]["1m"]
    before = minutes.newest_before(day_start(now)) or NO_TRADE
    nothing = format_amount(0, market.price_decimals), "0"
    bid, ask = book.bids.best() or nothing, book.asks.best() or nothing
    return _since(venue, market, day_start(now), minutes.last_day(now)) | {
        "prevClosePrice": format_amount(before.close, market.price_decimals),
        "lastQty": format_amount(max(0, _newest(venue, market).last_amount), market.base.precision),
        "bidPrice": bid[0],
        "bidQty": bid[1],
        "askPrice": ask[0],
        "askQty": ask[1],
    }


def average(venue: Venue, market: Market) -> Json:
    """Weighted by volume, or with no trade in the window the last price."""
    now, seconds = venue.chain.head.time, venue.chain.history.series[market.name]["1s"]
    bars = seconds.between(now - AVERAGE_MINUTES * MINUTE_MS, HIGHEST)
    newest, amount = _newest(venue, market), sum(bar.amount for bar in bars)
    price = format_amount(newest.close, market.price_decimals)
    if amount:
        price = _mean_price(market, amount, sum(bar.total for bar in bars))
    return {
        "mins": AVERAGE_MINUTES,
        "price": price,
        "closeTime": max(newest.time, newest.last_time),
    }


def _reply(
    call: BinanceCall, tickers: list[Json], fields: tuple[str, ...] | None = None
) -> Json | list[Json]:
    if call.params.choice("type", ("FULL", "MINI"), "FULL") == "MINI":
        fields = MINI_FIELDS
    if fields is not None:
        tickers = [{field: ticker[field] for field in fields} for ticker in tickers]
    return tickers[0] if "symbol" in call.params else tickers


def _last_days(call: BinanceCall) -> list[Json]:
    return [last_day(call.venue, market, ShownBook(market)) for market in call.markets()]


@route("GET ticker/24hr", "ticker.24hr", f"{SYMBOLS} type")
def day_ticker(call: BinanceCall) -> Json | list[Json]:
    return _reply(call, _last_days(call))


@route("GET ticker/bookTicker", "ticker.book", SYMBOLS)
def book_ticker(call: BinanceCall) -> Json | list[Json]:
    return _reply(call, _last_days(call), BOOK_FIELDS)


@route("GET ticker/price", "ticker.price", SYMBOLS)
def price_ticker(call: BinanceCall) -> Json | list[Json]:
    return _reply(
        call, [{"symbol": t["symbol"], "price": t["lastPrice"]} for t in _last_days(call)]
    )


@route("GET avgPrice", "avgPrice", "symbol")
def average_price(call: BinanceCall) -> Json:
    return average(call.venue, call.market())


def _named_markets(call: BinanceCall) -> list[Market]:
    if "symbols" not in call.params:
        call.params.text("symbol")
    return call.markets()


@route("GET ticker/tradingDay", "ticker.tradingDay", f"{SYMBOLS} type timeZone")
def trading_day_ticker(call: BinanceCall) -> Json | list[Json]:
    call.params.check_utc()
    chain, tickers = call.venue.chain, []
    start = chain.head.time // DAY_MS * DAY_MS
    for market in _named_markets(call):
        today = sum_of(chain.history.series[market.name]["1d"].between(start - 1, HIGHEST))
        tickers.append(_since(call.venue, market, start, today) | {"closeTime": start + DAY_MS - 1})
    return _reply(call, tickers)


@route("GET ticker", "ticker", f"{SYMBOLS} type windowSize")
async def rolling_ticker(call: BinanceCall) -> Json | list[Json]:
    """From the start of a minute."""
    found = WINDOW.fullmatch(text := call.params.values.get("windowSize", "1d"))
    if found is None or int(found[1]) > WINDOW_UNITS[found[2]][1]:
        message = f"windowSize {shown(text)} is not served; use 1m to 59m, 1h to 23h, or 1d to 7d."
        raise BinanceError(errors.BAD_VALUE, message)
    length, tickers = int(found[1]) * WINDOW_UNITS[found[2]][0], []
    start = call.venue.chain.head.time // MINUTE_MS * MINUTE_MS - length
    for market in _named_markets(call):
        traded = await call.archive.traded_since(market.name, start)
        tickers.append(_since(call.venue, market, start, traded))
    return _reply(call, tickers)
