"""Klines. Unlike native candles, there is one for every interval since a market's first trade."""

from itertools import groupby
from typing import Final

from fairfill.binance.call import BinanceCall
from fairfill.binance.intervals import KlineInterval, read_interval
from fairfill.binance.paging import PageRange
from fairfill.binance.present import Json
from fairfill.binance.routes import TIMES, route
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount
from fairfill.history.candles import INTERVAL_SECONDS, UNKNOWN, Candle, candle_of, sum_of
from fairfill.history.topics import TRADES
from fairfill.store.records import HIGHEST
from fairfill.streams import market_data

COLUMNS: Final = "tohlcvTqnVQB"
RECOUNTED_TRADES_MAX: Final = 100_000


def kline(market: Market, interval: KlineInterval, bar: Candle) -> Json:
    """Under the stream's names."""
    native, is_known = market_data.candle(market, bar), bar.bought != UNKNOWN
    return {
        "t": bar.time,
        "T": interval.close_time(bar.time),
        "o": native["open"],
        "h": native["high"],
        "l": native["low"],
        "c": native["close"],
        "v": native["amount"],
        "q": native["total"],
        "n": bar.trades,
        "V": format_amount(bar.bought, market.base.precision) if is_known else None,
        "Q": format_amount(bar.bought_total, market.quote.precision) if is_known else None,
        "B": "0",
    }


def filled_in(
    interval: KlineInterval, numbers: range, before: Candle | None, candles: list[Candle]
) -> list[Candle]:
    """A kline for each of those periods, from the native candles in them and the one before."""
    groups = groupby(candles, lambda candle: interval.number_at(candle.time))
    traded = {number: sum_of(list(group)) for number, group in groups}
    bars = []
    for number in numbers:
        start = interval.start_of(number)
        if (whole := traded.get(number)) is not None:
            bars.append(before := whole.moved_to(start))
        elif before is not None:
            bars.append(before.flat_at(start))
    return bars


@route("GET klines", "klines", f"symbol interval timeZone {TIMES}")
@route("GET uiKlines", "uiKlines", f"symbol interval timeZone {TIMES}")
async def klines(call: BinanceCall) -> list[list[object]]:
    market, interval = call.market(), read_interval(call.params.text("interval"))
    start, end, _, limit = PageRange.read(call.params)
    call.params.check_utc()

    async def read(after: int, before: int, count: int) -> list[Candle]:
        return await call.archive.candles(market.name, interval.source, (after, before), count)

    last = interval.number_at(min(end, call.venue.chain.head.time))
    first = last - limit + 1 if start is None else interval.number_at(start - 1) + 1
    if first > last:
        return []
    earlier = await read(-1, interval.start_of(first), -1)
    if not earlier:
        if not (oldest := await read(-1, HIGHEST, 1)):
            return []
        first = max(first, interval.number_at(oldest[0].time))
    numbers = range(first, last + 1)[:limit]
    if not numbers:
        return []
    low, high = interval.start_of(first), interval.start_of(numbers.stop)
    candles = await read(low - 1, high, (high - low) // (INTERVAL_SECONDS[interval.source] * 1000))
    bars = filled_in(interval, numbers, earlier[0] if earlier else None, candles)
    await _recount_takers(call, market, interval, bars)
    named = (kline(market, interval, bar) for bar in bars)
    return [[fields[column] for column in COLUMNS] for fields in named]


async def _recount_takers(
    call: BinanceCall, market: Market, interval: KlineInterval, bars: list[Candle]
) -> None:
    """Candles of storage format 1 lack what takers bought. It is counted from the kept trades."""
    unknown, budget = {}, RECOUNTED_TRADES_MAX
    for bar in reversed(bars):
        if bar.bought == UNKNOWN and (budget := budget - bar.trades) >= 0:
            unknown[interval.number_at(bar.time)] = bar
    if not unknown:
        return
    within = await call.archive.between(interval.start_of(min(unknown)), HIGHEST)
    last = max(unknown)
    counted = {number: bar.flat_at(bar.time) for number, bar in unknown.items()}
    async for _, time, trades, _ in call.archive.scan(TRADES, market.name, within):
        if (number := interval.number_at(time)) > last:
            break
        if number in unknown:
            bar, so_far = unknown[number], counted[number]
            so_far.absorb(candle_of(trades, time))
            if (so_far.trades, so_far.amount) == (bar.trades, bar.amount):
                bar.bought, bar.bought_total = so_far.bought, so_far.bought_total
