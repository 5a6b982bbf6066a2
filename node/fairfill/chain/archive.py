"""Searches of a chain's past, in the engine's own values. Both ports present what these find."""

import heapq
from collections.abc import AsyncIterator
from itertools import islice
from typing import Final, NamedTuple, cast

from fairfill.chain.blocks import events_text
from fairfill.chain.chain import Chain
from fairfill.chain.recovery import stored_blocks
from fairfill.engine import orders
from fairfill.engine.book import Order
from fairfill.engine.events import (
    DetailedRow,
    Event,
    GloballySettled,
    OrderChanged,
    StopChanged,
    StopRow,
    Traded,
)
from fairfill.engine.numbers import Ratio
from fairfill.history.candles import Candle, sum_of
from fairfill.history.chunks import ANY_FILL, CLOSED_LEG, closed_orders_in, fills_in
from fairfill.history.index import CHUNK_BLOCKS_MAX
from fairfill.history.topics import ACCOUNT, MARGIN, ORDERS, TRADES, BlockTopics, Entry, Followed
from fairfill.history.view import SECONDS_PER_BYTE, Pace, Piece, unpaced
from fairfill.store.packing import encode
from fairfill.store.records import HIGHEST, ChunkFilter, Damaged
from fairfill.wire.errors import RpcError
from fairfill.wire.event_json import decode_events

HOUR_MS: Final = 3_600_000
# What it costs to read a block that holds nothing.
SECONDS_PER_BLOCK: Final = 25e-6

# How the stored events that may be of a pair's leg begin.
LEG_TAGS: Final = tuple(encode([row.__struct_config__.tag])[:-1] for row in (StopRow, DetailedRow))

# A fill's height, and its place among the account's fills in that block.
FillId = tuple[int, int]


class DatedTrade(NamedTuple):
    event: Traded
    height: int
    time: int


class DatedFill(NamedTuple):
    event: Event
    # Which of the account's fills in the event it is. A trade with oneself has two.
    nth: int
    id: FillId
    time: int


class DatedOrder(NamedTuple):
    """An order as it stands, and when it last changed."""

    event: OrderChanged
    time: int

    @classmethod
    def of(cls, order: Order) -> "DatedOrder":
        return cls(orders.describe_open(order), order.updated)


class Archive:
    """Each search starts from a durable block, and later blocks do not disturb it.

    What a search gives runs away from where it starts: newest first if it goes `backwards`.
    """

    def __init__(self, chain: Chain, pace: Pace = unpaced) -> None:
        self.chain = chain
        self.pace = pace

    async def scan(
        self, channel: str, name: str, within: ChunkFilter, backwards: bool = False
    ) -> AsyncIterator[Piece]:
        await self.chain.wait_durable()
        view = self.chain.history.view(channel, name, self.pace)
        async for piece in view.scan(within, backwards):
            yield piece

    def check_since(self, height: int) -> None:
        """Raises unless all that came after `height` can be read."""
        oldest, newest = self.chain.oldest_height, self.chain.head.height
        if height > newest:
            raise RpcError("too_new", f"height {height} is past the newest block, {newest}")
        if height + 1 < oldest:
            raise RpcError("too_old", f"history before height {oldest} has been pruned")

    async def entries(self, channel: str, name: str, since: int) -> AsyncIterator[Entry]:
        """A stream's events after a height, block by block. Some blocks may come with none.

        For `ORDERS`, an empty name gives those of every market, one market after another.
        """
        await self.chain.wait_durable()
        if channel == ORDERS:
            found = self._from_blocks(channel, name, since + 1, self.chain.head.height)
        else:
            found = self.chain.history.view(channel, name, self.pace).entries_after(since)
        async for entry in found:
            if channel == MARGIN and any(type(event) is GloballySettled for event in entry[2]):
                # The history has the positions that it seized only under their accounts.
                (entry,) = [e async for e in self._from_blocks(channel, name, entry[0], entry[0])]
            self.check_since(since)
            yield entry
            since = entry[0]
        self.check_since(since)

    async def _from_blocks(
        self, channel: str, name: str, first: int, last: int
    ) -> AsyncIterator[Entry]:
        store, followed, quoted = self.chain.store, Followed(), encode(name)
        for each in [name] if name else self.chain.catalogue.listed:
            followed.count(channel, each, 1)
        try:
            async for row in stored_blocks(store, first, last):
                text, first = events_text(row), row.height + 1
                events = decode_events(text) if not name or quoted in text else []
                found = BlockTopics(row.height, row.time, events, followed).by_channel[channel]
                events = [e for n in ([name] if name else sorted(found)) for e in found.get(n, [])]
                await self.pace(SECONDS_PER_BLOCK + len(text) * SECONDS_PER_BYTE)
                yield row.height, row.time, events
        except Damaged:
            # The block may just have been pruned, perhaps by another node.
            self.chain.note_pruned(await store.oldest_height())
            self.check_since(first - 1)
            raise

    async def events_at(self, channel: str, name: str, height: int) -> list[Event]:
        _end_at(within := ChunkFilter(height - 1), height)
        return [event async for piece in self.scan(channel, name, within) for event in piece.events]

    async def height_since(self, time: int) -> int:
        return await self.chain.height_since(time, self.pace)

    async def candles(
        self, market: str, interval: str, bounds: tuple[int, int], count: int
    ) -> list[Candle]:
        """The oldest `count` strictly between the two times, or the newest -`count`."""
        await self.chain.wait_durable()
        return await self.chain.history.candles(market, interval, bounds, count, self.pace)

    async def traded_since(self, market: str, start: int) -> Candle | None:
        """The sum from the start of a minute in the last week, to the newest block on return."""
        hour = start + -start % HOUR_MS
        is_past_hour = hour <= self.chain.head.time
        bars = await self.candles(market, "1m", (start - 1, hour), 60) if is_past_hour else []
        await self.chain.wait_durable()
        # Memory holds a day of minutes, and more than a week of hours.
        interval, since = ("1h", hour) if is_past_hour else ("1m", start)
        return sum_of(
            bars + self.chain.history.series[market][interval].between(since - 1, HIGHEST)
        )

    async def trades(
        self, market: str, within: ChunkFilter, count: int, backwards: bool
    ) -> list[DatedTrade]:
        found: list[DatedTrade] = []
        low, high = within.high_above, within.low_below
        async for height, time, events, _ in self.scan(TRADES, market, within, backwards):
            trades = [trade for trade in cast(list[Traded], events) if low < trade.id < high]
            for trade in (trades[::-1] if backwards else trades)[: count - len(found)]:
                found.append(DatedTrade(trade, height, time))
            if len(found) == count:
                break
        return found

    async def fills(
        self, account: str, market: str | None, cursor: FillId, backwards: bool
    ) -> AsyncIterator[DatedFill]:
        """Those beyond the cursor."""
        contents = ANY_FILL if market is None else self.chain.history.contents.fill_in(market)
        within = ChunkFilter(contents=contents, fills_min=1)
        within.containing = () if market is None else (market.encode(),)
        if backwards:
            _end_at(within, cursor[0])
            within.fill_below = cursor
        else:
            within.after_height, within.fill_above = min(HIGHEST, cursor[0] - 1), cursor
        async for height, time, events, before in self.scan(ACCOUNT, account, within, backwards):
            numbered = list(enumerate(fills_in(events, account), before))
            for index, (event, nth) in reversed(numbered) if backwards else numbered:
                is_beyond = (height, index) < cursor if backwards else (height, index) > cursor
                if is_beyond and market in (None, getattr(event, "market", None)):
                    yield DatedFill(event, nth, (height, index), time)

    async def orders(
        self, account: str, market: str | None, ids: tuple[int, int], count: int, backwards: bool
    ) -> list[DatedOrder]:
        """Open and closed, strictly between two ids. One may close long after later ones."""
        await self.chain.wait_durable()
        owner, (low, high) = self.chain.state.accounts[account], ids
        runs = [
            open_ids.irange(low + 1, high - 1, reverse=backwards)
            for name, open_ids in owner.ids_by_market().items()
            if market in (None, name)
        ]
        nearest = islice(heapq.merge(*runs, reverse=backwards), count)
        found = {number: DatedOrder.of(owner.orders[number]) for number in nearest}
        within = self._closed_in(market)
        within.high_above, within.low_below, within.nearest_ids_first = max(0, low), high, True
        return await self._nearest(account, market, within, found, count, backwards)

    async def legs(
        self, account: str, ids: tuple[int, int], count: int, backwards: bool
    ) -> list[DatedOrder]:
        """The closed legs of pairs, strictly between two ids."""
        # Storage format 1 had no pairs, and no chunk of it has so many fills.
        within = ChunkFilter(high_above=max(0, ids[0]), low_below=ids[1], fills_min=HIGHEST)
        within.contents, within.containing, within.nearest_ids_first = CLOSED_LEG, LEG_TAGS, True
        return await self._nearest(account, None, within, {}, count, backwards)

    async def _nearest(
        self,
        account: str,
        market: str | None,
        within: ChunkFilter,
        found: dict[int, DatedOrder],
        count: int,
        backwards: bool,
    ) -> list[DatedOrder]:
        """Adds closed orders to `found`. Once it is full, only nearer ids still matter."""

        def narrow() -> list[int]:
            nearest = sorted(found, reverse=backwards)[:count]
            if len(nearest) == count and backwards:
                within.high_above = nearest[-1]
            elif len(nearest) == count:
                within.low_below = nearest[-1]
            return nearest

        narrow()
        async for _, time, events, _ in self.scan(ACCOUNT, account, within, backwards):
            for event in closed_orders_in(events):
                if (
                    within.high_above < event.order_id < within.low_below
                    and market in (None, event.market)
                    and (within.contents != CLOSED_LEG or other_leg(event) is not None)
                ):
                    found[event.order_id] = DatedOrder(event, time)
            if len(found) >= count:
                found = {number: found[number] for number in narrow()}
        return [found[number] for number in narrow()]

    def _closed_in(self, market: str | None) -> ChunkFilter:
        if market is None:
            return ChunkFilter(high_above=0)
        contents = self.chain.history.contents.order_closed_in(market)
        return ChunkFilter(high_above=0, contents=contents, containing=(market.encode(),))

    async def order(self, account: str, order_id: int) -> DatedOrder | None:
        await self.chain.wait_durable()
        if (order := self.chain.state.accounts[account].orders.get(order_id)) is not None:
            return DatedOrder.of(order)
        within = ChunkFilter(high_above=order_id - 1, low_below=min(HIGHEST, order_id + 1))
        within.containing = (encode(order_id),)
        async for _, time, events, _ in self.scan(ACCOUNT, account, within, True):
            for event in closed_orders_in(events):
                if event.order_id == order_id:
                    return DatedOrder(event, time)
        return None

    async def order_named(
        self, account: str, client_id: str, market: str | None = None
    ) -> DatedOrder | None:
        """The newest with that client id, in one market or in any."""
        await self.chain.wait_durable()
        if (order := self.chain.state.accounts[account].by_client_id.get(client_id)) is not None:
            found: DatedOrder | None = DatedOrder.of(order)
        else:
            number = await self.chain.history.closed_order_id(account, client_id, self.pace)
            found = None if number is None else await self.order(account, number)
        if found is None or market in (None, found.event.market):
            return found
        # The index has only the newest use of an id, and that was in another market.
        within = self._closed_in(market)
        within.containing = (encode(client_id),)
        async for _, time, events, _ in self.scan(ACCOUNT, account, within, True):
            for event in reversed(closed_orders_in(events)):
                if (event.client_id, event.market) == (client_id, market):
                    return DatedOrder(event, time)
        return None

    async def order_id_since(self, account: str, time: int) -> int:
        """The account's first from then on. Each order has an event in the block that made it."""
        within = ChunkFilter(await self.height_since(time) - 1)
        async for piece in self.scan(ACCOUNT, account, within):
            for event in piece.events:
                if isinstance(event, OrderChanged) and event.created >= time:
                    return event.order_id
        return HIGHEST

    async def between(self, start: int | None, end: int) -> ChunkFilter:
        """For the blocks from one time to another, both included."""
        within = ChunkFilter(-1 if start is None else await self.height_since(start) - 1)
        if end < HIGHEST:
            _end_at(within, await self.height_since(end + 1) - 1)
        return within


def _end_at(within: ChunkFilter, height: int) -> None:
    """A chunk is stored at the height of its last block."""
    within.until_height, within.last_height = min(HIGHEST, height + CHUNK_BLOCKS_MAX), height


def past_prices(chain: Chain) -> dict[str, Ratio]:
    """Trades under the first rules left no last price in the state, but they left candles."""
    return {
        name: Ratio(days[-1].close, market.ticks_per_whole)
        for name, market in chain.state.listed.items()
        if market.last_trade_id
        and market.last_price is None
        and (days := chain.history.series[name]["1d"].recent)
    }


def other_leg(event: OrderChanged) -> int | None:
    return event.oco if isinstance(event, StopChanged) else None
