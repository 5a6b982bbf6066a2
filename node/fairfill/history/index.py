"""Past events by account, market and smartcoin.

A row for every event would cost more than matching does. So the newest blocks' events wait in
memory, and are written every so often as one chunk a topic, in the same transaction as a block.
After a crash they are read back from the blocks themselves.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator
from typing import Final

import msgspec

from fairfill.engine.events import Event
from fairfill.history.candles import INTERVAL_SECONDS, Candle, Series, candle_of
from fairfill.history.chunks import Waiting
from fairfill.history.topics import TRADES, BlockTopics, Entry
from fairfill.store.base import Store
from fairfill.store.packing import damaged, encode, pack, unpack
from fairfill.store.records import HIGHEST, CandleRow, ChunkFilter, ChunkRow

# Part of the storage format: a search by height relies on no chunk spanning more blocks.
CHUNK_BLOCKS_MAX: Final = 256
WAITING_EVENTS_MAX: Final = 20_000
CHUNKS_PER_READ: Final = 16
# Roughly what reading costs, so that a public node can pace a long search.
SECONDS_PER_READ: Final = 300e-6
SECONDS_PER_BYTE: Final = 10e-9

Pace = Callable[[float], Awaitable[None]]

# A block's events are decoded only when their turn comes, so a slow reader holds little.
_decode_entries = msgspec.json.Decoder(list[tuple[int, int, msgspec.Raw]]).decode
_decode_events = msgspec.json.Decoder(list[Event]).decode


async def unpaced(seconds: float) -> None:
    """For a caller that no rate limits."""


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
        self.waiting = Waiting()
        self._listed = listed
        self._write_soon = False
        # By market and interval.
        self.series: defaultdict[str, dict[str, Series]] = defaultdict(_new_series)

    @classmethod
    async def load(cls, store: Store, listed: Collection[str], indexed_height: int) -> "History":
        """No node may write the history meanwhile, or else `store` must be frozen."""
        history = cls(store, listed, indexed_height)
        for market in listed:
            for series in history.series[market].values():
                rows = await store.candles(market, series.seconds, -1, HIGHEST, True, series.length)
                series.recent.extend(read_candle(row) for row in reversed(rows))
        return history

    def add(self, topics: BlockTopics) -> None:
        self.waiting.add(topics)
        for market, trades in topics.by_channel[TRADES].items():
            if market in self._listed:
                candle = candle_of(trades, topics.time)
                for series in self.series[market].values():
                    series.add(candle)

    def write_with_next_block(self) -> None:
        self._write_soon = True

    def is_due(self) -> bool:
        full = self.waiting.blocks >= CHUNK_BLOCKS_MAX or self.waiting.events >= WAITING_EVENTS_MAX
        return full or self._write_soon

    def chunk_rows(self) -> list[ChunkRow]:
        height = self.waiting.height
        return [
            ChunkRow(f"{channel}:{name}", height, c.low, c.high, c.fills, pack(c.data()))
            for channel, chunks in self.waiting.chunks.items()
            for name, c in chunks.items()
        ]

    def candle_rows(self) -> list[CandleRow]:
        return [
            CandleRow(market, series.seconds, candle.time, pack(encode(candle.fields())))
            for market, intervals in self.series.items()
            for series in intervals.values()
            for candle in series.recent[len(series.recent) - series.unwritten :]
        ]

    def mark_written(self) -> None:
        self.indexed_height = self.waiting.height
        self.waiting = Waiting()
        self._write_soon = False
        for intervals in self.series.values():
            for series in intervals.values():
                series.unwritten = 0

    def view(self, channel: str, name: str, pace: Pace = unpaced) -> "TopicView":
        """The topic as it is now. Take it only while the chain is durable."""
        chunk = self.waiting.chunks[channel].get(name)
        waiting = b"[]" if chunk is None else chunk.data()
        return TopicView(self.store, f"{channel}:{name}", self.indexed_height, waiting, pace)


class TopicView:
    """One topic's history up to one height, which later blocks do not disturb."""

    def __init__(
        self, store: Store, topic: str, indexed_height: int, waiting: bytes, pace: Pace
    ) -> None:
        self.store = store
        self.topic = topic
        self.indexed_height = indexed_height
        self.waiting = waiting
        self.pace = pace

    def unwritten_after(self, height: int, most: int) -> list[Entry] | None:
        """All entries after `height`, or None if there are over `most` or the store has some."""
        entries = [entry for entry in _decode_entries(self.waiting) if entry[0] > height]
        if self.indexed_height > height or len(entries) > most:
            return None
        return [(height, time, _decode_events(events)) for height, time, events in entries]

    async def scan(
        self, within: ChunkFilter, newest_first: bool, containing: bytes = b""
    ) -> AsyncIterator[Entry]:
        """Every entry that `within` might match, and some others. It may be narrowed meanwhile."""
        if newest_first:
            for entry in _entries(self.waiting, within, True, containing):
                yield entry
        within.until_height = min(within.until_height, self.indexed_height)
        count = 2
        while within.after_height < within.until_height and (
            rows := await self.store.chunks(self.topic, within, newest_first, count)
        ):
            count = CHUNKS_PER_READ
            await self.pace(SECONDS_PER_READ)
            for row in rows:
                data = unpack(row.data, f"the history of {self.topic} at height {row.height}")
                await self.pace(len(data) * SECONDS_PER_BYTE)
                for entry in _entries(data, within, newest_first, containing):
                    yield entry
            if newest_first:
                within.until_height = rows[-1].height - 1
            else:
                within.after_height = rows[-1].height
        if not newest_first:
            for entry in _entries(self.waiting, within, False, containing):
                yield entry


def _entries(
    data: bytes, within: ChunkFilter, newest_first: bool, containing: bytes
) -> Iterator[Entry]:
    entries = _decode_entries(data) if containing in data else []
    for height, time, events in reversed(entries) if newest_first else entries:
        if height > within.after_height:
            yield height, time, _decode_events(events)
