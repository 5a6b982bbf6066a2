"""Reads one topic's history, from the store and from memory, as of one height."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Final, NamedTuple

import msgspec

from fairfill.engine.events import Event
from fairfill.history.chunks import Bounds, Part, part_topic
from fairfill.history.topics import Entry
from fairfill.store.base import Store
from fairfill.store.packing import damaged, unpack
from fairfill.store.records import HIGHEST, ChunkFilter, ChunkRow
from fairfill.wire.event_json import decode_events

CHUNKS_PER_READ: Final = 16
# Roughly what reading costs, so that a public node can pace a long search.
SECONDS_PER_READ: Final = 300e-6
SECONDS_PER_BYTE: Final = 10e-9

Pace = Callable[[float], Awaitable[None]]


class Piece(NamedTuple):
    """Some of one block's events on a topic, or all of them."""

    height: int
    time: int
    events: list[Event]
    # The account's fills in the block's earlier pieces.
    fills_before: int


class _Directory(msgspec.Struct):
    parts: list[Bounds]


# A block's events are decoded only when their turn comes, so a slow reader holds little.
decode_entries = msgspec.json.Decoder(list[tuple[int, int, msgspec.Raw]]).decode
_decode_directory = msgspec.json.Decoder(_Directory).decode


async def unpaced(seconds: float) -> None:
    """For a caller that no rate limits."""


def parts_of(data: bytes) -> list[Bounds] | None:
    """None for a chunk that holds its entries itself."""
    return _decode_directory(data).parts if data.startswith(b"{") else None


def chunk_name(row: ChunkRow) -> str:
    return f"the history of {row.topic!s:.200} at height {row.height}"


class TopicView:
    """Later blocks do not disturb it."""

    def __init__(
        self, store: Store, topic: str, indexed_height: int, waiting: list[Part], pace: Pace
    ) -> None:
        self.store = store
        self.topic = topic
        self.indexed_height = indexed_height
        self.pace = pace
        self._waiting = [(part, len(part.text)) for part in waiting]
        self._waiting_bounds = [part.bounds() for part in waiting]

    async def entries_after(self, height: int) -> AsyncIterator[Entry]:
        """Whole blocks, oldest first. The last may lack its end if pruning has overtaken it."""
        entry: Entry | None = None
        async for piece in self.scan(ChunkFilter(height), False):
            if entry is not None and entry[0] == piece.height:
                entry[2].extend(piece.events)
                continue
            if entry is not None:
                yield entry
            entry = piece.height, piece.time, piece.events
        if entry is not None:
            yield entry

    async def scan(self, within: ChunkFilter, newest_first: bool) -> AsyncIterator[Piece]:
        """Every piece that `within` might match, and some others. It may be narrowed meanwhile."""
        for piece in self._scan_waiting(within, True) if newest_first else ():
            yield piece
        async for piece in self.scan_stored(within, newest_first):
            yield piece
        for piece in () if newest_first else self._scan_waiting(within, False):
            yield piece

    def _scan_waiting(self, within: ChunkFilter, newest_first: bool) -> Iterator[Piece]:
        for number in _wanted(self._waiting_bounds, within, newest_first):
            part, length = self._waiting[number]
            yield from _pieces(part.data(length), part.fills_before, within, newest_first)

    async def scan_stored(self, within: ChunkFilter, newest_first: bool) -> AsyncIterator[Piece]:
        within.until_height = min(within.until_height, self.indexed_height)
        count = 2
        while within.after_height < within.until_height and (
            rows := await self.store.chunks(self.topic, within, newest_first, count)
        ):
            count = CHUNKS_PER_READ
            await self.pace(SECONDS_PER_READ)
            for row in rows:
                async for piece in self._scan_chunk(row, within, newest_first):
                    yield piece
            if newest_first:
                within.until_height = rows[-1].height - 1
            else:
                within.after_height = rows[-1].height

    async def _scan_chunk(
        self, row: ChunkRow, within: ChunkFilter, newest_first: bool
    ) -> AsyncIterator[Piece]:
        data = await self._unpack(row)
        if (parts := parts_of(data)) is None:
            for piece in _pieces(data, 0, within, newest_first):
                yield piece
            return
        for number in _wanted(parts, within, newest_first):
            at = ChunkFilter(row.height - 1, row.height)
            if not (found := await self.store.chunks(part_topic(self.topic, number), at, False, 1)):
                if row.height < await self.store.oldest_height():
                    return
                raise damaged(chunk_name(row))
            data = await self._unpack(found[0])
            for piece in _pieces(data, parts[number].fills_before, within, newest_first):
                yield piece

    async def _unpack(self, row: ChunkRow) -> bytes:
        data = unpack(row.data, chunk_name(row))
        await self.pace(len(data) * SECONDS_PER_BYTE)
        return data


def _wanted(parts: list[Bounds], within: ChunkFilter, newest_first: bool) -> Iterator[int]:
    """The numbers of the parts to read. Each is judged when its turn comes."""
    numbers = list(range(len(parts)))
    if within.nearest_ids_first:
        numbers.sort(key=lambda number: parts[number].high if newest_first else parts[number].low)
    for number in reversed(numbers) if newest_first else numbers:
        part = parts[number]
        if part.high <= within.high_above or part.low >= within.low_below:
            continue
        if part.last_height <= within.after_height or part.first_height > within.last_height:
            continue
        if within.contents and not within.contents & part.contents:
            continue
        after = parts[number + 1] if number + 1 < len(parts) else None
        end = (HIGHEST, 0) if after is None else (after.first_height, after.fills_before)
        if (part.first_height, part.fills_before) < within.fill_below and end > within.fill_above:
            yield number


def _pieces(
    data: bytes, fills_before: int, within: ChunkFilter, newest_first: bool
) -> Iterator[Piece]:
    entries = decode_entries(data) if _holds_any(data, within.containing) else []
    for height, time, events in reversed(entries) if newest_first else entries:
        is_within = within.after_height < height <= within.last_height
        if is_within and _holds_any(events, within.containing):
            skipped = fills_before if height == entries[0][0] else 0
            yield Piece(height, time, decode_events(events), skipped)


def _holds_any(text: bytes | msgspec.Raw, marks: tuple[bytes, ...]) -> bool:
    return not marks or any(mark in bytes(text) for mark in marks)
