"""Binance pages by time, and the native history by height and id. This joins the two."""

from fairfill.binance import errors
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.engine.book import Market
from fairfill.engine.events import OrderChanged, Traded
from fairfill.history.topics import ACCOUNT, TRADES
from fairfill.history.view import SECONDS_PER_READ
from fairfill.store.records import HIGHEST, ChunkFilter


def time_range(call: Call) -> tuple[int | None, int]:
    """Both ends are included. With a start, a page is the oldest that fits; else the newest."""
    start, end = call.params.whole("startTime"), call.params.whole("endTime")
    if start is not None and end is not None and start > end:
        raise BinanceError(errors.BAD_COMBINATION, "startTime is after endTime.")
    return start, HIGHEST if end is None else end


async def height_since(call: Call, time: int) -> int:
    """The first kept block at or after `time`, or the next one to be made."""
    chain = call.chain
    low, high = chain.oldest_height, chain.head.height + 1
    while low < high and time <= chain.head.time:
        middle = (low + high) // 2
        at = await chain.store.block_time(middle)
        await call.pace(SECONDS_PER_READ)
        if at is not None and at >= time:
            high = middle
        else:
            low = middle + 1
    return high


async def trade_id_since(call: Call, market: Market, time: int) -> int:
    first = await height_since(call, time)
    await call.chain.wait_durable()
    upcoming = call.chain.state.markets[market.name].last_trade_id + 1
    view = call.chain.history.view(TRADES, market.name, call.pace)
    async for _, at, events, _ in view.scan(ChunkFilter(first - 1), False):
        if at >= time and type(events[0]) is Traded:
            return events[0].id
    return upcoming


async def order_id_since(call: Call, time: int) -> int:
    """Ids rise with time, and every order has an event in the block that made it."""
    first = await height_since(call, time)
    await call.chain.wait_durable()
    upcoming = call.chain.state.last_order_id + 1
    view = call.chain.history.view(ACCOUNT, call.account, call.pace)
    async for _, at, events, _ in view.scan(ChunkFilter(first - 1), False):
        for event in events if at >= time else ():
            if isinstance(event, OrderChanged) and event.created >= time:
                return event.order_id
    return upcoming
