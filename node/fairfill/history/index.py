"""Past events by account, market and smartcoin.

A row for every event would cost more than matching does. So the newest blocks' events wait in
memory, and are written every so often as one chunk a topic, in the same transaction as a block.
After a crash they are read back from the blocks themselves.
"""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Final

import msgspec

from fairfill.engine.events import Event
from fairfill.history import client_id_entries, client_ids
from fairfill.history.candles import INTERVAL_SECONDS, UNKNOWN, Candle, Series, candle_of
from fairfill.history.chunks import Contents, Waiting
from fairfill.history.client_ids import UnindexedOrders
from fairfill.history.topics import ACCOUNT, TRADES, BlockTopics, Followed
from fairfill.history.view import SECONDS_PER_BYTE, SECONDS_PER_READ, Pace, TopicView, unpaced
from fairfill.store.base import Store
from fairfill.store.packing import damaged, encode, pack, unpack
from fairfill.store.records import HIGHEST, CandleRow, ChunkFilter, ChunkRow

# Part of the storage format: a search by height relies on no chunk spanning more blocks.
CHUNK_BLOCKS_MAX: Final = 256
# A write costs much the same for each topic, however few its events. So large blocks share one too.
WAITING_EVENTS_ENOUGH: Final = 20_000
WAITING_BLOCKS_ENOUGH: Final = 8
WAITING_EVENTS_MAX: Final = 150_000
# Packing so many takes a few milliseconds.
ROWS_PER_TURN: Final = 100


def read_candle(row: CandleRow) -> Candle:
    what = f"a candle of {row.market}"
    candle = Candle(*msgspec.json.decode(unpack(row.data, what)))
    if candle.time != row.time:
        raise damaged(what)
    return candle


def _new_series() -> dict[str, Series]:
    return {name: Series(seconds) for name, seconds in INTERVAL_SECONDS.items()}


class History:
    def __init__(self, store: Store, listed: Collection[str], indexed_height: int) -> None:
        """`listed` is the catalogue's own table of markets, so it gains any that is added."""
        self.store = store
        self.indexed_height = indexed_height
        self.contents = Contents(listed)
        self.waiting = Waiting(self.contents)
        self.followed = Followed()
        self._listed = listed
        self._write_soon = False
        self._is_all_indexed = False
        # The `indexed_height` at which the store was found to have no chunk.
        self._empty_at: int | None = None
        self._unindexed: defaultdict[str, UnindexedOrders] = defaultdict(UnindexedOrders)
        # By market and interval.
        self.series: defaultdict[str, dict[str, Series]] = defaultdict(_new_series)

    @classmethod
    async def load(cls, store: Store, listed: Collection[str], indexed_height: int) -> "History":
        """No node may write the history meanwhile, or else `store` must be frozen."""
        history = cls(store, listed, indexed_height)
        for market in listed:
            # A market that has never traded is found out by one query.
            if not await store.candles(market, INTERVAL_SECONDS["1d"], -1, HIGHEST, True, 1):
                continue
            for series in history.series[market].values():
                rows = await store.candles(market, series.seconds, -1, HIGHEST, True, series.length)
                series.recent.extend(read_candle(row) for row in reversed(rows))
            await history._recall_last_trade(market)
        return history

    async def _recall_last_trade(self, market: str) -> None:
        """A candle of format 1 does not say what its last trade was."""
        for newest in self.series[market]["1m"].recent[-1:]:
            if newest.last_time == UNKNOWN:
                async for piece in self.view(TRADES, market).scan(ChunkFilter(), True):
                    last = candle_of(piece.events, piece.time)
                    newest.last_amount, newest.last_time = last.last_amount, last.last_time
                    break

    def add(self, height: int, time: int, events: list[Event]) -> BlockTopics:
        self.waiting.add_block(height, time, events)
        self.add_candles(topics := BlockTopics(height, time, events, self.followed))
        return topics

    def add_candles(self, topics: BlockTopics) -> None:
        """For a block whose events went to `waiting` as they happened."""
        for market, trades in topics.by_channel[TRADES].items():
            if market in self._listed:
                candle = candle_of(trades, topics.time)
                for series in self.series[market].values():
                    series.add(candle)

    def write_with_next_block(self) -> None:
        self._write_soon = True

    def is_due(self) -> bool:
        blocks, events = self.waiting.blocks, self.waiting.events
        is_enough = blocks >= WAITING_BLOCKS_ENOUGH and events >= WAITING_EVENTS_ENOUGH
        is_full = blocks >= CHUNK_BLOCKS_MAX or events >= WAITING_EVENTS_MAX
        return is_enough or is_full or self._write_soon

    async def chunk_rows(self) -> list[ChunkRow]:
        """Packing many chunks takes longer than a block does, so the loop gets turns meanwhile."""
        rows: list[ChunkRow] = []
        for row in self.waiting.rows():
            rows.append(row)
            if len(rows) % ROWS_PER_TURN == 0:
                await asyncio.sleep(0)
        return rows

    def unwritten_series(self) -> Iterator[tuple[str, Series]]:
        for market in self.waiting.chunks[TRADES].newest_parts:
            for series in self.series[market].values() if market in self._listed else ():
                yield market, series

    def candle_rows(self) -> list[CandleRow]:
        return [
            CandleRow(market, series.seconds, candle.time, pack(encode(candle.fields())))
            for market, series in self.unwritten_series()
            for candle in series.recent[len(series.recent) - series.unwritten :]
        ]

    def mark_written(self) -> None:
        for _, series in self.unwritten_series():
            series.unwritten = 0
        self.indexed_height = self.waiting.height
        self.waiting = Waiting(self.contents)
        self._write_soon = False

    def view(self, channel: str, name: str, pace: Pace = unpaced) -> TopicView:
        """The topic as it is now. Take it only while the chain is durable."""
        parts = self.waiting.chunks[channel].parts(name)
        return TopicView(self.store, f"{channel}:{name}", self.indexed_height, parts, pace)

    async def candles(
        self, market: str, interval: str, bounds: tuple[int, int], count: int, pace: Pace
    ) -> list[Candle]:
        """The oldest `count` strictly between the bounds, or the newest -`count`, newest first.

        Call it only while the chain is durable. Later blocks do not disturb the result.
        """
        series, (low, high) = self.series[market][interval], bounds
        backwards, count = count < 0, abs(count)
        bars = series.between(low, high)
        recent = [bar.moved_to(bar.time) for bar in (bars[::-1] if backwards else bars)[:count]]
        # Memory is newer than the store, so it answers for every candle that it holds.
        stored = []
        below = min(high, series.recent[0].time) if len(series.recent) == series.length else low
        if low + 1 < below and (not backwards or len(recent) < count):
            rows = await self.store.candles(market, series.seconds, low, below, backwards, count)
            stored = [read_candle(row) for row in rows]
        await pace((len(recent) + len(stored)) * 300 * SECONDS_PER_BYTE)
        return (recent + stored if backwards else stored + recent)[:count]

    async def closed_order_id(self, account: str, client_id: str, pace: Pace) -> int | None:
        """The newest closed order with that id, which may since have been pruned.

        Call it only while the chain is durable.
        """
        digest = client_id_entries.digest_of(account, client_id)
        if order_id := client_id_entries.newest_order_id(self.waiting.client_ids, digest):
            return order_id
        may_have_format_1 = not self._is_all_indexed and self._empty_at != self.indexed_height
        view = self.view(ACCOUNT, account, pace) if may_have_format_1 else None
        order_id = await client_ids.stored_order_id(self.store, digest)
        await pace(SECONDS_PER_READ)
        if not order_id and view is not None:
            has_format_1 = await self.store.oldest_chunk_is_format_1()
            if has_format_1:
                order_id = await self._unindexed[account].order_id(view, digest)
            elif has_format_1 is None:
                self._empty_at = view.indexed_height
            else:
                self._is_all_indexed = True
                self._unindexed.clear()
        return order_id or None
