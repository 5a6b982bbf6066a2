"""The `book` channel: display levels with margin calls in line, and their checksum."""

from bisect import bisect_right
from typing import Final
from zlib import crc32

from fairfill.engine.book import BEYOND_ANY_KEY, Market, Side
from fairfill.engine.events import CallChanged, Event, FeedChanged, PositionFilled
from fairfill.engine.numbers import format_amount
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.smartcoins.margin_calls import offer
from fairfill.wire import messages

CHECKSUM_MASK: Final = 2**32 - 1


class SentLevel:
    """A level as it is sent, and its share of the checksum."""

    def __init__(self, level: messages.Level, crc: int) -> None:
        self.level: Final = level
        self.crc: Final = crc


class ShownSide:
    """One side's ladder with the margin calls added. A rung is a display price, best lowest."""

    def __init__(self, side: Side) -> None:
        self.side: Final = side
        self.prefix: Final = "b:" if side.is_buy else "a:"
        self.call_rung = 0
        self.call_size = 0
        # The rungs that the last block moved, best first, and the sizes that they had before.
        self.moved: list[int] = []
        self._old_sizes: dict[int, int] = {}
        # By rung and size. Each level is formatted once for all depths.
        self._sent: Final[dict[tuple[int, int], SentLevel]] = {}

    def advance(self, call_rung: int, call_size: int) -> None:
        old = self.side.moved
        if self.call_size or call_size:
            old = dict(old)
            if (call_rung, call_size) != (self.call_rung, self.call_size):
                for rung in (self.call_rung, call_rung):
                    old.setdefault(rung, self.side.ladder.get(rung, 0))
            if self.call_rung in old:
                old[self.call_rung] += self.call_size
            self.call_rung, self.call_size = call_rung, call_size
        for replaced in self._old_sizes.items():
            self._sent.pop(replaced, None)
        self.moved, self._old_sizes = sorted(old), old

    def unmoved_depth(self) -> int:
        """At least so many of the best levels are as they were."""
        return self.side.rungs.bisect_left(self.moved[0]) if self.moved else BEYOND_ANY_KEY

    def old_size(self, rung: int) -> int:
        return self._old_sizes[rung] if rung in self._old_sizes else self.size(rung)

    def size(self, rung: int) -> int:
        return self.side.ladder.get(rung, 0) + (self.call_size if rung == self.call_rung else 0)

    def has_own_call_rung(self) -> bool:
        return self.call_size > 0 and self.call_rung not in self.side.ladder

    def edge(self, depth: int) -> int:
        """The worst rung among the best `depth`, or beyond every rung if there are no more."""
        if not depth:
            return BEYOND_ANY_KEY
        rungs, count = self.side.rungs, len(self.side.ladder)
        edge = rungs[depth - 1] if depth <= count else BEYOND_ANY_KEY
        if depth <= count + 1 and self.has_own_call_rung() and self.call_rung < edge:
            return max(self.call_rung, rungs[depth - 2]) if depth > 1 else self.call_rung
        return edge

    def between(self, low: int, high: int) -> list[int]:
        # Once `rungs` is read it must be kept sorted, which a stream of all levels does not need.
        is_all = -low == high == BEYOND_ANY_KEY
        rungs = sorted(self.side.ladder) if is_all else list(self.side.rungs.irange(low, high))
        if self.has_own_call_rung() and low <= self.call_rung <= high:
            rungs.append(self.call_rung)
            rungs.sort()
        return rungs

    def level(self, rung: int, size: int) -> messages.Level:
        market = self.side.market
        price = format_amount(abs(rung), market.price_decimals)
        return price, format_amount(size, market.base.precision)

    def sent(self, rung: int, size: int) -> SentLevel:
        """Only for a size that the rung has, or had before the last block."""
        if (sent := self._sent.get((rung, size))) is None:
            level = self.level(rung, size)
            crc = crc32(f"{self.prefix}{level[0]}:{level[1]}".encode())
            sent = self._sent[rung, size] = SentLevel(level, crc)
        return sent

    def best(self) -> messages.Level | None:
        edge = self.edge(1)
        return None if edge == BEYOND_ANY_KEY else self.level(edge, self.size(edge))


class ShownBook:
    """What every depth of one market shares."""

    def __init__(self, market: Market) -> None:
        self.bids: Final = ShownSide(market.bids)
        self.asks: Final = ShownSide(market.asks)
        self.coin: Final = market.bids.coin or market.asks.coin
        self.calling: Final = self.asks if market.bids.coin is not None else self.bids
        self.other: Final = self.bids if market.bids.coin is not None else self.asks
        self.offers: dict[str, int] = {}
        self.calls_moved = False
        # True while it is advanced, and so for good if that raised.
        self.is_broken = False
        if self.coin is not None:
            self.calling.call_size = self._price_calls(self.coin)
            self.calling.call_rung = self.coin.squeeze.rung

    def _price_calls(self, coin: Coin) -> int:
        self.offers = {name: offer(coin, coin.positions[name]) for name in coin.called}
        return sum(self.offers.values())

    def advance(self, margin_events: dict[str, list[Event]]) -> None:
        self.is_broken = True
        coin, calling = self.coin, self.calling
        rung, size = calling.call_rung, calling.call_size
        if coin is not None and coin.symbol in margin_events:
            events, rung = margin_events[coin.symbol], coin.squeeze.rung
            if any(type(event) is FeedChanged for event in events):
                size = self._price_calls(coin)
            else:
                for event in events:
                    if isinstance(event, (CallChanged, PositionFilled)):
                        size += self._review(coin, event.account)
        self.calls_moved = size != calling.call_size or (size > 0 and rung != calling.call_rung)
        calling.advance(rung, size)
        self.other.advance(0, 0)
        self.is_broken = False

    def _review(self, coin: Coin, name: str) -> int:
        """Returns how much more the account's call now offers."""
        before = self.offers.pop(name, 0)
        if name in coin.called:
            self.offers[name] = offer(coin, coin.positions[name])
        return self.offers.get(name, 0) - before

    def is_still(self, margin_events: dict[str, list[Event]]) -> bool:
        """Whether neither this block nor the last moved anything, so `advance` can be skipped."""
        bids, asks, coin = self.bids, self.asks, self.coin
        if bids.moved or asks.moved or bids.side.moved or asks.side.moved:
            return False
        return coin is None or coin.symbol not in margin_events

    def unmoved_depth(self) -> int:
        """The last block changed nothing for a subscriber at this depth, or at a smaller one."""
        if self.calls_moved or self.is_broken:
            return 0
        return min(self.bids.unmoved_depth(), self.asks.unmoved_depth())

    def calls(self) -> messages.Calls | None:
        calling = self.calling
        if calling.call_size == 0:
            return None
        price, size = calling.level(calling.call_rung, calling.call_size)
        return {"side": calling.side.name, "price": price, "size": size}


class SideWindow:
    """The levels that a subscriber holds of one side. A `depth` of 0 is all of them.

    It keeps only its edge and its checksum, so a thousand depths cost little more than one.
    """

    def __init__(self, shown: ShownSide, depth: int, checksummed: bool) -> None:
        self.shown: Final = shown
        self.depth: Final = depth
        self.edge = shown.edge(depth)
        rungs = self._rungs() if checksummed else []
        self.checksum: int = sum([shown.sent(rung, shown.size(rung)).crc for rung in rungs])

    def _rungs(self) -> list[int]:
        return self.shown.between(-BEYOND_ANY_KEY, self.edge)

    def changes(self) -> list[messages.Level]:
        """Catches up with the last block. Levels that leave or enter the window count too."""
        shown, old_edge = self.shown, self.edge
        changed: list[messages.Level] = []
        if not shown.moved:
            return changed
        self.edge = edge = shown.edge(self.depth)
        reach = max(old_edge, edge)
        suspects = shown.moved[: bisect_right(shown.moved, reach)]
        if edge != old_edge:
            suspects = sorted({*suspects, *shown.between(min(old_edge, edge), reach)})
        for rung in suspects:
            old = shown.old_size(rung) if rung <= old_edge else 0
            size = shown.size(rung) if rung <= edge else 0
            if size == old:
                continue
            if old:
                self.checksum -= shown.sent(rung, old).crc
            if size:
                sent = shown.sent(rung, size)
                self.checksum += sent.crc
                changed.append(sent.level)
            else:
                changed.append(shown.level(rung, 0))
        return changed

    def levels(self) -> list[messages.Level]:
        return [self.shown.sent(rung, self.shown.size(rung)).level for rung in self._rungs()]


class BookWindow:
    def __init__(self, book: ShownBook, depth: int, checksummed: bool = True) -> None:
        """Without `checksummed` it starts without reading the book, and its checksum is false."""
        self.book: Final = book
        self.bids: Final = SideWindow(book.bids, depth, checksummed)
        self.asks: Final = SideWindow(book.asks, depth, checksummed)

    def snapshot(self) -> messages.Book:
        return self._message(self.bids.levels(), self.asks.levels())

    def changes(self) -> messages.Book | None:
        """Call it once for each block that moved anything within its depth."""
        if self.book.is_broken:
            raise RuntimeError("the book could not follow the last block")
        bids, asks = self.bids.changes(), self.asks.changes()
        return self._message(bids, asks) if bids or asks or self.book.calls_moved else None

    def _message(self, bids: list[messages.Level], asks: list[messages.Level]) -> messages.Book:
        checksum = (self.bids.checksum + self.asks.checksum) & CHECKSUM_MASK
        return {"bids": bids, "asks": asks, "calls": self.book.calls(), "checksum": checksum}
