"""History that waits to be written. Events are encoded at once, while they are in the cache.

A chunk is one topic's events since the last write. It is cut into parts, so that a page never
decodes more than a few hundred events, however many a block had.
"""

from collections.abc import Collection, Iterator
from typing import Final, NamedTuple

from librt.strings import BytesWriter
from mypy_extensions import mypyc_attr

from fairfill.engine.events import Event, OrderChanged, PositionSeized, StopChanged, Traded
from fairfill.history import client_id_entries
from fairfill.history.topics import ACCOUNT, MARGIN, TRADES, topics_of
from fairfill.store.packing import encode, pack
from fairfill.store.records import ChunkRow
from fairfill.wire.event_json import event_json
from fairfill.wire.quick_json import COMMA

PART_EVENTS_MAX: Final = 500
ROWS_AT_ONCE: Final = 100
# The bits of `contents`: any fill; then a fill, and a closed order, in each of so many markets.
MARKET_BITS: Final = 30
ANY_FILL: Final = 1
# Above those: a closed leg of a pair.
CLOSED_LEG: Final = 1 << 61


class Contents:
    """Gives each market its bits, by its place in the list. Later markets share with earlier."""

    def __init__(self, listed: Collection[str]) -> None:
        self._listed: Final = listed
        self._bits: dict[str, int] = {}

    def fill_in(self, market: str) -> int:
        bit = self._bits.get(market)
        if bit is None:
            if len(self._bits) < len(self._listed):
                self._bits = {name: 2 << i % MARKET_BITS for i, name in enumerate(self._listed)}
            bit = self._bits.get(market, 0)
        return bit

    def order_closed_in(self, market: str) -> int:
        return self.fill_in(market) << MARKET_BITS


class Bounds(NamedTuple):
    """What a search needs to know of a part. A chunk of several parts stores a list of these."""

    first_height: int
    last_height: int
    # The account's fills that the block at `first_height` has in earlier parts.
    fills_before: int
    # The lowest and highest id, of trades or else of closed orders.
    low: int
    high: int
    contents: int


@mypyc_attr(acyclic=True)
class Part:
    """Entries, each [height, time, events], as a JSON array that lacks its closing brackets."""

    def __init__(self, of_trades: bool, first_height: int, fills_before: int) -> None:
        self.of_trades: Final = of_trades
        self.text: Final = BytesWriter()
        self.events = 0
        self.first_height: Final = first_height
        self.last_height = first_height
        self.fills_before: Final = fills_before
        self.low = 0
        self.high = 0
        self.contents = 0

    def write(self, height: int, entry_start: bytes, event_text: bytes) -> None:
        if self.events and height == self.last_height:
            self.text.append(COMMA)
        else:
            self.text.write(b"]]," if self.events else b"[")
            self.text.write(entry_start)
            self.last_height = height
        self.text.write(event_text)
        self.events += 1

    def note(self, event: Event, contents: Contents) -> None:
        """Widens the bounds."""
        if type(event) is OrderChanged or type(event) is StopChanged:
            if event.status != "open":
                self.include(event.order_id)
                self.contents |= contents.order_closed_in(event.market)
                if type(event) is StopChanged and event.oco is not None:
                    self.contents |= CLOSED_LEG
        elif type(event) is Traded:
            self.contents |= ANY_FILL | contents.fill_in(event.market)
            if self.of_trades:
                self.include(event.id)
        elif type(event) is PositionSeized:
            self.contents |= ANY_FILL

    def include(self, number: int) -> None:
        self.high = max(self.high, number)
        self.low = min(self.low, number) if self.low else number

    def bounds(self) -> Bounds:
        heights = self.first_height, self.last_height
        return Bounds(*heights, self.fills_before, self.low, self.high, self.contents)

    def data(self, length: int) -> bytes:
        """As it was when its text had that length."""
        return self.text.getvalue()[:length] + b"]]]"


def count_fills(event: Event, account: str) -> int:
    if type(event) is Traded:
        return int(event.taker == account) + int(event.maker == account)
    return int(type(event) is PositionSeized and event.account == account)


def part_topic(topic: str, number: int) -> str:
    return f"{topic}#{number}"


@mypyc_attr(acyclic=True)
class Chunk:
    def __init__(self, of_trades: bool, height: int) -> None:
        self.newest = Part(of_trades, height, 0)
        self.parts: Final = [self.newest]
        # The account's fills so far in the newest block that had an event here.
        self.fills = 0


class Waiting:
    """The blocks since the history was last written."""

    def __init__(self, contents: Contents) -> None:
        self.contents: Final = contents
        self.height = 0
        self.blocks = 0
        self.events = 0
        self._accounts: Final[dict[str, Chunk]] = {}
        self._markets: Final[dict[str, Chunk]] = {}
        self._coins: Final[dict[str, Chunk]] = {}
        self.chunks: Final = {ACCOUNT: self._accounts, TRADES: self._markets, MARGIN: self._coins}
        # An entry for each order with a client id that has closed.
        self.client_ids: Final = BytesWriter()
        self._entry_start = b""

    def begin_block(self, height: int, time: int) -> None:
        self.height = height
        self.blocks += 1
        self._entry_start = b"[%d,%d,[" % (height, time)

    def add_block(self, height: int, time: int, events: list[Event]) -> None:
        self.begin_block(height, time)
        for event in events:
            self.add(event, event_json(event))

    def add(self, event: Event, text: bytes) -> None:
        self.events += 1
        account, other_account, market, coin = topics_of(event)
        if account is not None:
            self._file(self._accounts, account, event, text)
            client_id_entries.add_if_closed(self.client_ids, event)
        if other_account is not None:
            self._file(self._accounts, other_account, event, text)
        if market is not None:
            self._file(self._markets, market, event, text)
        if coin is not None:
            self._file(self._coins, coin, event, text)

    def _file(self, chunks: dict[str, Chunk], name: str, event: Event, text: bytes) -> None:
        chunk = chunks.get(name)
        if chunk is None:
            chunks[name] = chunk = Chunk(chunks is self._markets, self.height)
        part = chunk.newest
        if part.last_height != self.height:
            chunk.fills = 0
        if part.events >= PART_EVENTS_MAX:
            chunk.newest = part = Part(part.of_trades, self.height, chunk.fills)
            chunk.parts.append(part)
        part.write(self.height, self._entry_start, text)
        part.note(event, self.contents)
        chunk.fills += count_fills(event, name)

    def rows(self) -> Iterator[list[ChunkRow]]:
        """A few milliseconds' work at a time."""
        rows: list[ChunkRow] = []
        for channel, chunks in self.chunks.items():
            for name, chunk in chunks.items():
                self._add_rows(rows, f"{channel}:{name}", chunk.parts)
                if len(rows) >= ROWS_AT_ONCE:
                    yield rows
                    rows = []
        if len(self.client_ids):
            rows.append(client_id_entries.row("", self.height, self.client_ids.getvalue()))
        yield rows

    def _add_rows(self, rows: list[ChunkRow], topic: str, parts: list[Part]) -> None:
        whole = parts[0]
        if len(parts) == 1:
            data = whole.data(len(whole.text))
        else:
            bounds = [part.bounds() for part in parts]
            whole, data = span_of(bounds), encode({"parts": bounds})
            for number, part in enumerate(parts):
                packed = pack(part.data(len(part.text)))
                rows.append(ChunkRow(part_topic(topic, number), self.height, 0, 0, ~0, packed))
        rows.append(
            ChunkRow(topic, self.height, whole.low, whole.high, ~whole.contents, pack(data))
        )


def span_of(parts: list[Bounds]) -> Part:
    """An empty part whose ids and contents are those of all these."""
    whole = Part(False, parts[0].first_height, 0)
    for part in parts:
        whole.contents |= part.contents
        if part.high:
            whole.include(part.low)
            whole.include(part.high)
    return whole
