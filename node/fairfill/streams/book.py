"""The `book` channel: display levels with margin calls in line, and their checksum."""

from typing import Final
from zlib import crc32

from fairfill.engine.book import BEYOND_ANY_KEY, Market, Side
from fairfill.engine.events import CallChanged, Event, FeedChanged, PositionFilled
from fairfill.engine.numbers import format_amount
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.smartcoins.margin_calls import offer
from fairfill.wire import messages

CHECKSUM_MASK: Final = 2**32 - 1


class ShownSide:
    """One side's ladder with the margin calls added. A rung is a display price, best lowest."""

    def __init__(self, side: Side) -> None:
        self.side: Final = side
        self.prefix: Final = "b:" if side.is_buy else "a:"
        self.call_rung = 0
        self.call_size = 0
        # The rungs that the last block may have changed.
        self.moved: list[int] = []

    def size(self, rung: int) -> int:
        return self.side.ladder.get(rung, 0) + (self.call_size if rung == self.call_rung else 0)

    def has_own_call_rung(self) -> bool:
        return self.call_size > 0 and self.call_rung not in self.side.ladder

    def edge(self, depth: int) -> int:
        """The worst rung among the best `depth`, or beyond every rung if there are no more."""
        rungs = self.side.rungs
        count = len(self.side.ladder)
        edge = rungs[depth - 1] if 0 < depth <= count else BEYOND_ANY_KEY
        if depth and depth <= count + 1 and self.has_own_call_rung() and self.call_rung < edge:
            return max(self.call_rung, rungs[depth - 2]) if depth > 1 else self.call_rung
        return edge

    def between(self, low: int, high: int) -> list[int]:
        rungs = list(self.side.rungs.irange(low, high))
        if self.has_own_call_rung() and low <= self.call_rung <= high:
            rungs.append(self.call_rung)
            rungs.sort()
        return rungs

    def level(self, rung: int, size: int) -> messages.Level:
        market = self.side.market
        price = format_amount(abs(rung), market.price_decimals)
        return price, format_amount(size, market.base.precision)

    def crc(self, level: messages.Level) -> int:
        return crc32(f"{self.prefix}{level[0]}:{level[1]}".encode())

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
        self.offers: dict[str, int] = {}
        if self.coin is not None:
            self._price_calls(self.coin)

    def _price_calls(self, coin: Coin) -> None:
        self.offers = {name: offer(coin, coin.positions[name]) for name in coin.called}
        self.calling.call_size = sum(self.offers.values())
        self.calling.call_rung = coin.squeeze.rung

    def advance(self, margin_events: dict[str, list[Event]]) -> None:
        self.bids.moved, self.asks.moved = self.bids.side.moved, self.asks.side.moved
        coin, calling = self.coin, self.calling
        if coin is None or coin.symbol not in margin_events:
            return
        before = calling.call_rung
        events = margin_events[coin.symbol]
        if any(type(event) is FeedChanged for event in events):
            self._price_calls(coin)
        else:
            for event in events:
                if type(event) is CallChanged or type(event) is PositionFilled:
                    self._review(coin, event.account)
        calling.moved = [*calling.moved, before, calling.call_rung]

    def _review(self, coin: Coin, name: str) -> None:
        self.calling.call_size -= self.offers.pop(name, 0)
        if name in coin.called:
            self.offers[name] = offer(coin, coin.positions[name])
            self.calling.call_size += self.offers[name]

    def calls(self) -> messages.Calls | None:
        calling = self.calling
        if calling.call_size == 0:
            return None
        price, size = calling.level(calling.call_rung, calling.call_size)
        return {"side": calling.side.name, "price": price, "size": size}


class SideWindow:
    """The levels that a subscriber holds of one side. A `depth` of 0 is all of them."""

    def __init__(self, shown: ShownSide, depth: int) -> None:
        self.shown: Final = shown
        self.depth: Final = depth
        self.edge = -BEYOND_ANY_KEY
        # By rung: the size, the level as it was sent, and its share of the checksum.
        self.held: Final[dict[int, tuple[int, messages.Level, int]]] = {}
        self.checksum = 0

    def changes(self) -> list[messages.Level]:
        """Catches up with the last block. Levels that leave or enter the window count too."""
        shown, before = self.shown, self.edge
        self.edge = edge = shown.edge(self.depth)
        reach = max(before, edge)
        suspects = {rung for rung in shown.moved if rung <= reach}
        if edge != before:
            suspects.update(shown.between(min(before, edge), reach))
        changed: list[messages.Level] = []
        for rung in sorted(suspects):
            size = shown.size(rung) if rung <= edge else 0
            old = self.held.get(rung)
            if size == (0 if old is None else old[0]):
                continue
            level = shown.level(rung, size)
            changed.append(level)
            if old is not None:
                self.checksum -= old[2]
                del self.held[rung]
            if size:
                crc = shown.crc(level)
                self.checksum += crc
                self.held[rung] = (size, level, crc)
        return changed

    def levels(self) -> list[messages.Level]:
        return [self.held[rung][1] for rung in sorted(self.held)]


class BookWindow:
    def __init__(self, book: ShownBook, depth: int) -> None:
        self.book: Final = book
        self.bids: Final = SideWindow(book.bids, depth)
        self.asks: Final = SideWindow(book.asks, depth)
        self.bids.changes()
        self.asks.changes()
        self.calls = book.calls()

    def snapshot(self) -> messages.Book:
        return self._message(self.bids.levels(), self.asks.levels())

    def changes(self) -> messages.Book | None:
        if not self.book.bids.moved and not self.book.asks.moved:
            return None
        bids, asks, calls = self.bids.changes(), self.asks.changes(), self.book.calls()
        if not bids and not asks and calls == self.calls:
            return None
        self.calls = calls
        return self._message(bids, asks)

    def _message(self, bids: list[messages.Level], asks: list[messages.Level]) -> messages.Book:
        checksum = (self.bids.checksum + self.asks.checksum) & CHECKSUM_MASK
        return {"bids": bids, "asks": asks, "calls": self.calls, "checksum": checksum}
