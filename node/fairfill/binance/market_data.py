"""A market's book and its trades."""

from typing import Final

from fairfill.binance import spelling, times
from fairfill.binance.call import Call
from fairfill.binance.spelling import Json
from fairfill.server import history_queries
from fairfill.store.records import HIGHEST
from fairfill.streams.stream import Topic
from fairfill.wire import messages, requests

DEPTH: Final = 100
DEPTH_MAX: Final = 5_000


async def depth(call: Call) -> Json:
    market, asked = call.market(), call.params.limit(DEPTH, DEPTH_MAX)
    topic = Topic("book", market.name, min(asked, call.venue.context.limits.depth_max))
    await call.chain.wait_durable()
    book = call.venue.context.hub.snapshot(topic)
    return {"lastUpdateId": call.chain.head.height, "bids": book["bids"], "asks": book["asks"]}


async def _trades(call: Call, limit: int) -> list[messages.Trade]:
    market, first = call.market(), call.params.whole("fromId")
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
    return [spelling.trade(trade) for trade in await _trades(call, call.page_limit())]


async def aggregate_trades(call: Call) -> list[Json]:
    found = await _trades(call, call.page_limit() + 1)
    rows = [spelling.short_trade(trade, True) for trade in found]
    return times.cut_to_page(call, rows, "T", "fromId" in call.params)
