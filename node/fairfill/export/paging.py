"""Reads paged methods to their end, whether a node answers them or a stored chain."""

import heapq
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, Final

from fairfill.export.query import Period, Rows
from fairfill.export.tables import Row
from fairfill.wire.requests import PAGE_ITEMS_MAX

# Takes a method's name and its params.
CallMethod = Callable[..., Awaitable[Any]]

# A page of each market or account is held at once, so the more there are the smaller it is.
HELD_ITEMS: Final = 50_000
PAGE_ITEMS_MIN: Final = 20


async def pages(call: CallMethod, method: str, cursor: object = 0, **params: Any) -> Rows:
    params.setdefault("limit", PAGE_ITEMS_MAX)
    while cursor is not None:
        page = await call(method, after=cursor, **params)
        yield page["items"]
        cursor = page["next"]


def page_size(sources: int) -> int:
    return min(PAGE_ITEMS_MAX, max(PAGE_ITEMS_MIN, HELD_ITEMS // max(1, sources)))


async def labelled(source: Rows, **labels: object) -> Rows:
    async for items in source:
        yield [item | labels for item in items]


async def candles(call: CallMethod, markets: Sequence[str], interval: str, period: Period) -> Rows:
    async def of_market(market: str) -> Rows:
        params = {"market": market, "interval": interval, "limit": page_size(len(markets))}
        # No cursor lies below a candle that starts at time 0.
        if period.start <= 0:
            yield (await call("get_candles", before=1, **params))["items"]
        async for items in pages(call, "get_candles", max(period.start - 1, 0), **params):
            yield items

    sources = [labelled(of_market(market), market=market) for market in sorted(markets)]
    async for rows in merged(sources, "time", period.end):
        yield rows


async def merged(sources: Sequence[AsyncIterator[list[Row]]], key: str, end: int) -> Rows:
    """In the order of `key` and then of `sources`, until `key` reaches `end`."""
    held: list[deque[Row]] = [deque() for _ in sources]
    heads: list[tuple[int, int]] = []

    async def line_up(index: int) -> None:
        while not held[index] and (items := await anext(sources[index], None)) is not None:
            held[index] += items
        if held[index] and held[index][0][key] < end:
            heapq.heappush(heads, (held[index][0][key], index))

    for index in range(len(sources)):
        await line_up(index)
    rows = []
    while heads:
        _, index = heapq.heappop(heads)
        rows.append(held[index].popleft())
        await line_up(index)
        # An item may be a whole block's events, so no more than a page of each source is gathered.
        if len(rows) == PAGE_ITEMS_MAX or len(held[index]) == 1:
            yield rows
            rows = []
    yield rows


async def first_height_at(
    time: int, oldest: int, newest: int, time_of: Callable[[int], Awaitable[int]]
) -> int:
    """Of the first block at `time` or later. One past `newest` if there is none."""
    low, high = oldest, newest + 1
    while low < high and time > 0:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if await time_of(middle) < time else (low, middle)
    return low
