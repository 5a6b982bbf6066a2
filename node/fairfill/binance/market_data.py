"""A market's book and its trades."""

from typing import Final

from fairfill.binance import present
from fairfill.binance.call import BinanceCall
from fairfill.binance.paging import PageRange
from fairfill.binance.present import Json
from fairfill.binance.routes import TIMES, route
from fairfill.chain.archive import DatedTrade
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount
from fairfill.streams.stream import Topic

DEPTH: Final = 100
DEPTH_MAX: Final = 5_000


@route("GET depth", "depth", "symbol limit symbolStatus", like="get_book")
def depth(call: BinanceCall) -> Json:
    market, asked = call.market(), call.params.limit(DEPTH, DEPTH_MAX)
    topic = Topic("book", market.name, min(asked, call.context.limits.depth_max))
    book = call.context.hub.snapshot(topic)
    return {"lastUpdateId": call.height, "bids": book["bids"], "asks": book["asks"]}


async def _trades(
    call: BinanceCall, market: Market, period: PageRange, count: int
) -> list[DatedTrade]:
    within = await call.archive.between(period.start, period.end)
    within.high_above = (period.first_id or 0) - 1
    return await call.archive.trades(market.name, within, count, period.backwards)


@route("GET trades", "trades.recent", "symbol limit")
@route("GET historicalTrades", "trades.historical", "symbol limit fromId")
async def trades(call: BinanceCall) -> list[Json]:
    market, period = call.market(), PageRange.read(call.params)
    found = await _trades(call, market, period, period.limit)
    return [
        {
            "id": trade.id,
            "price": format_amount(trade.tick, market.price_decimals),
            "qty": format_amount(trade.amount, market.base.precision),
            "quoteQty": format_amount(trade.total, market.quote.precision),
            "time": time,
            "isBuyerMaker": trade.side == "sell",
            "isBestMatch": True,
        }
        for trade, _, time in (found[::-1] if period.backwards else found)
    ]


@route("GET aggTrades", "trades.aggregate", f"symbol fromId {TIMES}")
async def aggregate_trades(call: BinanceCall) -> list[Json]:
    market, period = call.market(), PageRange.read(call.params)
    found = period.page(
        await _trades(call, market, period, period.limit + 1), lambda each: each.time
    )
    return [present.short_trade(market, trade, time, True) for trade, _, time in found]
