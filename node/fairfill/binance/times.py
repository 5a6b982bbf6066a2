"""Binance pages by time, and the native history by height and id. This joins the two."""

from fairfill.binance import errors
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.spelling import Json
from fairfill.engine.book import Market
from fairfill.engine.events import OrderChanged, Traded
from fairfill.history.topics import ACCOUNT, TRADES
from fairfill.store.records import HIGHEST, ChunkFilter
from fairfill.wire.requests import PAGE_ITEMS_MAX


def time_range(call: Call) -> tuple[int | None, int]:
    """Both ends are included. With a start, a page is the oldest that fits; else the newest."""
    start, end = call.params.time("startTime", round_up=True), call.params.time("endTime")
    if end is not None and (call.params.time("startTime") or 0) > end:
        raise BinanceError(errors.BAD_COMBINATION, "startTime is after endTime.")
    return start, HIGHEST if end is None else end


def cut_to_page(call: Call, rows: list[Json], field: str, by_id: bool) -> list[Json]:
    """`rows` are oldest first, and hold one more than the page if there is one.

    A client goes on from the next millisecond, so a page that it asked for by time does not end
    inside one, unless that one fills it. Paging backwards starts with a full page and no time.
    """
    limit, params = call.page_limit(), call.params
    if len(rows) <= limit:
        return rows
    forwards = by_id or "startTime" in params
    page, beyond = (rows[:limit], rows[limit]) if forwards else (rows[-limit:], rows[-limit - 1])
    if by_id or not (forwards or "endTime" in params or limit == PAGE_ITEMS_MAX):
        return page
    return [row for row in page if row[field] != beyond[field]] or page


async def height_since(call: Call, time: int) -> int:
    """The first kept block at or after `time`, or the next one to be made."""
    return await call.chain.height_since(time, call.pace)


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
