"""The routes that need no key."""

from typing import Final, cast

from fairfill.binance import errors, spelling, times
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.signing import now_ms
from fairfill.binance.spelling import Json
from fairfill.engine.numbers import shown
from fairfill.history.candles import INTERVAL_SECONDS
from fairfill.server import history_queries
from fairfill.store.records import HIGHEST
from fairfill.streams.stream import Topic
from fairfill.wire import messages, requests
from fairfill.wire.requests import PAGE_ITEMS_MAX

PAGE_ITEMS: Final = 500
DEPTH: Final = 100
DEPTH_MAX: Final = 5_000
BOOK_TICKER_FIELDS: Final = ("symbol", "bidPrice", "bidQty", "askPrice", "askQty")
MINI_TICKER_FIELDS: Final = (
    *("symbol", "openPrice", "highPrice", "lowPrice", "lastPrice"),
    *("volume", "quoteVolume", "openTime", "closeTime", "count"),
)


def page_limit(call: Call) -> int:
    return call.params.bounded("limit", PAGE_ITEMS, PAGE_ITEMS_MAX)


def read_interval(text: str) -> requests.Interval:
    if text not in INTERVAL_SECONDS:
        message = f"Interval {shown(text)} is not served; use one of {', '.join(INTERVAL_SECONDS)}."
        raise BinanceError(errors.BAD_INTERVAL, message)
    return cast(requests.Interval, text)


async def ping(call: Call) -> Json:
    return {}


async def system_status(call: Call) -> Json:
    if (trouble := call.venue.context.role.trouble()) is None:
        return {"status": 0, "msg": "normal"}
    return {"status": 1, "msg": trouble}


async def server_time(call: Call) -> Json:
    return {"serverTime": now_ms()}


async def exchange_info(call: Call) -> Json:
    return {
        "timezone": "UTC",
        "serverTime": now_ms(),
        "rateLimits": [],
        "exchangeFilters": [],
        "symbols": [call.venue.symbols.describe(market) for market in call.markets()],
    }


async def depth(call: Call) -> Json:
    market, asked = call.market(), call.params.bounded("limit", DEPTH, DEPTH_MAX)
    topic = Topic("book", market.name, min(asked, call.venue.context.limits.depth_max))
    await call.chain.wait_durable()
    book = call.venue.context.hub.snapshot(topic)
    return {"lastUpdateId": call.chain.head.height, "bids": book["bids"], "asks": book["asks"]}


async def _trades(call: Call) -> list[messages.Trade]:
    market, limit, first = call.market(), page_limit(call), call.params.whole("fromId")
    call.params.at_most_one("fromId", "startTime")
    call.params.at_most_one("fromId", "endTime")
    start, end = times.time_range(call)
    if start is not None:
        first = await times.trade_id_since(call, market, start)
    if first is not None:
        asked = requests.TradesParams(market.name, after=max(0, first - 1), limit=limit)
    else:
        before = None if end == HIGHEST else await times.trade_id_since(call, market, end + 1)
        asked = requests.TradesParams(market.name, before=before, limit=limit)
    page = await history_queries.get_trades(call.chain, asked, call.pace)
    return [trade for trade in page["items"] if trade["time"] <= end]


async def trades(call: Call) -> list[Json]:
    return [spelling.trade(trade) for trade in await _trades(call)]


async def aggregate_trades(call: Call) -> list[Json]:
    return [spelling.short_trade(trade, True) for trade in await _trades(call)]


async def klines(call: Call) -> list[list[object]]:
    name, interval = call.market().name, read_interval(call.params.text("interval"))
    (start, end), limit = times.time_range(call), page_limit(call)
    if start is None:
        asked = requests.CandlesParams(name, interval, before=end + 1, limit=limit)
    else:
        asked = requests.CandlesParams(name, interval, after=start - 1, limit=limit)
    page = await history_queries.get_candles(call.chain, asked, call.pace)
    length = INTERVAL_SECONDS[interval] * 1000
    return [
        [
            *(bar[field] for field in ("time", "open", "high", "low", "close", "amount")),
            *(bar["time"] + length - 1, bar["total"], bar["trades"]),
        ]
        for bar in page["items"]
        if bar["time"] <= end
    ]


async def _tickers(call: Call, fields: tuple[str, ...] | None) -> list[Json]:
    markets, hub = call.markets(), call.venue.context.hub
    await call.chain.wait_durable()
    tickers = []
    for market in markets:
        native = cast(messages.Ticker, hub.snapshot(Topic("ticker", market.name)))
        whole = spelling.ticker(call.symbol(market), market, native, call.chain.head.time)
        tickers.append({field: whole[field] for field in fields or whole})
    return tickers


def _one_or_all(call: Call, tickers: list[Json]) -> Json | list[Json]:
    return tickers[0] if "symbol" in call.params else tickers


async def day_ticker(call: Call) -> Json | list[Json]:
    mini = call.params.choice("type", ("FULL", "MINI"), "FULL") == "MINI"
    return _one_or_all(call, await _tickers(call, MINI_TICKER_FIELDS if mini else None))


async def book_ticker(call: Call) -> Json | list[Json]:
    return _one_or_all(call, await _tickers(call, BOOK_TICKER_FIELDS))


async def price_ticker(call: Call) -> Json | list[Json]:
    tickers = await _tickers(call, ("symbol", "lastPrice"))
    return _one_or_all(call, [{"symbol": t["symbol"], "price": t["lastPrice"]} for t in tickers])
