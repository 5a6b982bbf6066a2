"""History that waits to be written. Events are encoded at once, while they are in the cache.

A chunk is one topic's events since the last write. It is cut into parts, so that a page never
decodes more than a few hundred events, however many a block had.
"""

from collections.abc import Collection, Iterator
from typing import Final, NamedTuple

from librt.strings import BytesWriter
from mypy_extensions import mypyc_attr

from fairfill.engine.events import (
    BalanceChanged,
    Event,
    OrderChanged,
    PositionSeized,
    StopChanged,
    Traded,
)
from fairfill.history import client_id_entries
from fairfill.history.topics import ACCOUNT, MARGIN, TRADES, topics_of
from fairfill.store.packing import encode, pack
from fairfill.store.records import ChunkRow
from fairfill.wire.event_json import events_json
from fairfill.wire.quick_json import COMMA

PART_EVENTS_MAX: Final = 500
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
        # The account's fills so far in the block at `last_height`.
        self.fills = fills_before
        self.low = 0
        self.high = 0
        self.contents = 0

    def note(self, event: Event, contents: Contents) -> None:
        """Widens the bounds."""
        if isinstance(event, OrderChanged):
            if event.status != "open":
                self.include(event.order_id)
                self.contents |= contents.order_closed_in(event.market)
                if isinstance(event, StopChanged) and event.oco is not None:
                    self.contents |= CLOSED_LEG
        elif type(event) is Traded:
            self.contents |= ANY_FILL | contents.fill_in(event.market)
            if self.of_trades:
                self.include(event.id)
        elif type(event) is PositionSeized:
            self.contents |= ANY_FILL

    def include(self, number: int) -> None:
        if number > self.high:
            self.high = number
        if number < self.low or not self.low:
            self.low = number

    def bounds(self) -> Bounds:
        heights = self.first_height, self.last_height
        return Bounds(*heights, self.fills_before, self.low, self.high, self.contents)

    def data(self, length: int | None = None) -> bytes:
        """With `length`, as it was when its text was so long."""
        return self.text.getvalue()[:length] + b"]]]"


def count_fills(event: Event, account: str) -> int:
    if type(event) is Traded:
        return int(event.taker == account) + int(event.maker == account)
    return int(type(event) is PositionSeized and event.account == account)


def fills_in(events: list[Event], account: str) -> list[tuple[Event, int]]:
    """Each with which of the account's fills in its event it is."""
    return [(event, nth) for event in events for nth in range(count_fills(event, account))]


def closed_orders_in(events: list[Event]) -> list[OrderChanged]:
    return [each for each in events if isinstance(each, OrderChanged) and each.status != "open"]


def part_topic(topic: str, number: int) -> str:
    return f"{topic}#{number}"


class Chunks:
    """One channel's waiting chunks, by the name of their account, market or smartcoin."""

    def __init__(self, of_trades: bool) -> None:
        self.newest_parts: Final[dict[str, Part]] = {}
        self._full_parts: Final[dict[str, list[Part]]] = {}
        self._of_trades: Final = of_trades
        self._height = 0
        self._entry_start = b""

    def parts(self, name: str) -> list[Part]:
        newest = self.newest_parts.get(name)
        return [] if newest is None else [*self._full_parts.get(name, ()), newest]

    def begin_block(self, height: int, time: int) -> None:
        self._height, self._entry_start = height, b"[%d,%d,[" % (height, time)

    def write(self, name: str, event_text: bytes) -> Part:
        """Returns the part that took it."""
        part = self.newest_parts.get(name)
        if part is None or part.events >= PART_EVENTS_MAX:
            part = self._begin_part(name, part)
        elif part.last_height == self._height:
            part.text.append(COMMA)
        else:
            part.text.write(b"]]," + self._entry_start)
            part.last_height, part.fills = self._height, 0
        part.text.write(event_text)
        part.events += 1
        return part

    def _begin_part(self, name: str, full: Part | None) -> Part:
        fills_before = 0
        if full is not None:
            self._full_parts.setdefault(name, []).append(full)
            fills_before = full.fills if full.last_height == self._height else 0
        self.newest_parts[name] = part = Part(self._of_trades, self._height, fills_before)
        part.text.write(b"[" + self._entry_start)
        return part


class Waiting:
    """The blocks since the history was last written."""

    def __init__(self, contents: Contents) -> None:
        self.contents: Final = contents
        self.height = 0
        self.blocks = 0
        self.events = 0
        self._accounts: Final = Chunks(False)
        self._markets: Final = Chunks(True)
        self._coins: Final = Chunks(False)
        self.chunks: Final = {ACCOUNT: self._accounts, TRADES: self._markets, MARGIN: self._coins}
        # An entry for each order with a client id that has closed.
        self.client_ids: Final = bytearray()
        self._closed: Final = BytesWriter()

    def begin_block(self, height: int, time: int) -> None:
        self.height = height
        self.blocks += 1
        for chunks in self.chunks.values():
            chunks.begin_block(height, time)

    def add_block(self, height: int, time: int, events: list[Event]) -> None:
        self.begin_block(height, time)
        self.add(events, events_json(events))

    def add(self, events: list[Event], texts: list[bytes]) -> None:
        """`texts` are the events as JSON."""
        self.events += len(events)
        for event, text in zip(events, texts):  # noqa: B905 (`strict` is not compiled to a loop)
            if isinstance(event, OrderChanged):
                part = self._accounts.write(event.account, text)
                if event.status != "open":
                    part.note(event, self.contents)
                    client_id_entries.add_closed(self._closed, event)
            elif type(event) is BalanceChanged:
                self._accounts.write(event.account, text)
            else:
                self._add_by_topics(event, text)
        if len(self._closed):
            self.client_ids.extend(self._closed.getvalue())
            self._closed.truncate(0)

    def _add_by_topics(self, event: Event, text: bytes) -> None:
        account, other_account, market, coin = topics_of(event)
        if account is not None:
            self._file(self._accounts, account, event, text)
        if other_account is not None:
            self._file(self._accounts, other_account, event, text)
        if market is not None:
            self._file(self._markets, market, event, text)
        if coin is not None:
            self._file(self._coins, coin, event, text)

    def _file(self, chunks: Chunks, name: str, event: Event, text: bytes) -> None:
        part = chunks.write(name, text)
        part.note(event, self.contents)
        part.fills += count_fills(event, name)

    def rows(self) -> Iterator[ChunkRow]:
        """Each is packed when it is asked for."""
        for channel, chunks in self.chunks.items():
            for name in chunks.newest_parts:
                yield from _rows_of(f"{channel}:{name}", self.height, chunks.parts(name))
        if self.client_ids:
            yield client_id_entries.row("", self.height, bytes(self.client_ids))


def _rows_of(topic: str, height: int, parts: list[Part]) -> Iterator[ChunkRow]:
    whole = parts[0]
    if len(parts) == 1:
        data = whole.data()
    else:
        bounds = [part.bounds() for part in parts]
        whole, data = span_of(bounds), encode({"parts": bounds})
        for number, part in enumerate(parts):
            yield ChunkRow(part_topic(topic, number), height, 0, 0, ~0, pack(part.data()))
    yield ChunkRow(topic, height, whole.low, whole.high, ~whole.contents, pack(data))


def span_of(parts: list[Bounds]) -> Part:
    """An empty part whose ids and contents are those of all these."""
    whole = Part(False, parts[0].first_height, 0)
    for part in parts:
        whole.contents |= part.contents
        if part.high:
            whole.include(part.low)
            whole.include(part.high)
    return whole
