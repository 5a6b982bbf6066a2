"""A recorded book: which layout its files have, their messages in order, and their figures."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, field
from datetime import timedelta
from itertools import chain, islice
from operator import attrgetter
from pathlib import Path
from typing import Final, NamedTuple, TypeVar

from msgspec.structs import replace

from fairfill.errors import FairfillError
from fairfill.files.scenario import Progress
from fairfill.recorded import binance, lobster, tardis
from fairfill.recorded.books import Book, LevelBook, OrderBook
from fairfill.recorded.files import BetterSymbol, LeftOut, RecordedFile, plain_symbol
from fairfill.recorded.messages import ONE, Halt, Message, OrderChange, Trade, Update
from fairfill_client._text_files import FileError
from fairfill_client.prices.containers import HEAD_ROWS
from fairfill_client.prices.recording import EPOCH

M = TypeVar("M", bound=Message)

# So much of a file is searched for a message of depth, among those of other streams.
HEAD_LENGTH: Final = 2**21
SYMBOLS_SHOWN: Final = 8
LOT_MAX: Final = 10**9 * ONE
# The share of its sizes that may be finer than a market's lot. They are played as they are.
FINER_SIZES_MAX: Final = 0.01


class Layout(NamedTuple):
    book: Callable[[RecordedFile], Iterator[Message]] | None = None
    trades: Callable[[RecordedFile], Iterator[Trade]] | None = None


BINANCE: Final = Layout(binance.updates, binance.trades)
LOBSTER: Final = Layout(lobster.messages)


def _no_progress(done: int, total: int) -> None:
    pass


def layout_of(path: Path) -> Layout:
    """A pipe has none, since a book is read twice and looking would use up its first lines."""
    file, length, has_trades = RecordedFile(path, "", None, LeftOut(), _no_progress), 0, False
    if not path.is_file():
        return Layout()
    with suppress(FileError):
        for _, line in file.lines():
            if binance.has_depth(line):
                return BINANCE
            has_trades = has_trades or ("{" in line and binance.has_trade(line))
            if (length := length + len(line)) > HEAD_LENGTH:
                break
        for _, row in () if has_trades else islice(file.rows(), HEAD_ROWS):
            if tardis.columns_of(row, is_book=True):
                return Layout(tardis.updates)
            if tardis.columns_of(row, is_book=False):
                return Layout(trades=tardis.trades)
            if lobster.is_message(row):
                return LOBSTER
    return Layout(trades=binance.trades if has_trades else None)


@dataclass(slots=True)
class _Prices:
    first: int = 0
    last: int = 0
    low: int = 0
    high: int = 0

    def add(self, price: int) -> None:
        if price != self.last:
            self.first, self.last = self.first or price, price
            self.low, self.high = min(self.low or price, price), max(self.high, price)


@dataclass
class BookRecording:
    """It holds no message. Each pass reads the files again, so it can go to another process."""

    market: str
    # The book's file, and perhaps another with its trades.
    files: Sequence[tuple[Path, Layout]]
    symbol: str | None = None
    left_out: LeftOut = field(default_factory=LeftOut)
    # In ms.
    start: int = 0
    end: int = 0
    count: int = 0
    book_updates: int = 0
    trades: int = 0
    # Every price is a multiple of it. It is one at most.
    tick: int = ONE
    # How many sizes have each greatest common divisor with `LOT_MAX`.
    size_steps: Counter[int] = field(default_factory=Counter)
    first_middle: int = 0
    # Of its trades, or with none of its middle.
    prices: _Prices = field(default_factory=_Prices)

    @property
    def name(self) -> str:
        return " and ".join(path.name for path, _ in self.files)

    @property
    def size_step(self) -> int:
        return math.gcd(ONE, *self.size_steps)

    def suits_lot(self, lot: int) -> bool:
        """A venue that has raised its lot keeps the few orders from before."""
        finer = sum(count for step, count in self.size_steps.items() if step % lot)
        return finer <= self.size_steps.total() * FINER_SIZES_MAX

    def new_book(self, left_out: LeftOut) -> Book:
        return (OrderBook if self.files[0][1] == LOBSTER else LevelBook)(left_out)

    def messages(self, left_out: LeftOut, progress: Progress = _no_progress) -> Iterator[Message]:
        """In order of time. A trade comes before an update of the same time, which may show it."""
        (path, layout), *others = self.files
        assert layout.book is not None
        file = RecordedFile(path, self.market, self.symbol, left_out, progress)
        book = _in_order(layout.book(file), path)
        if (first := next(book, None)) is None:
            self._check_symbols(file)
            raise _unreadable(path, _why_empty(left_out))
        trades = self._peek_trades(file, layout)
        if trades is None:
            self.files = [(path, Layout(layout.book)), *others]
        for other, its in others:
            if trades is not None:
                raise _unreadable(other, f"{path.name} has its own trades")
            second = RecordedFile(other, self.market, file.symbol, left_out, _no_progress)
            if (trades := self._peek_trades(second, its)) is None:
                raise _unreadable(other, f"it has no trades of {file.symbol}")
        yield first
        later = _since(first.time, trades or iter(()), left_out)
        yield from heapq.merge(later, book, key=attrgetter("time"))
        self._check_symbols(file)

    def _peek_trades(self, file: RecordedFile, layout: Layout) -> Iterator[Trade] | None:
        trades = _in_order(layout.trades(file) if layout.trades else iter(()), file.path)
        return None if (first := next(trades, None)) is None else chain([first], trades)

    def _check_symbols(self, file: RecordedFile) -> None:
        if file.symbol != plain_symbol(self.market) and not all(file.symbols.values()):
            some = ", ".join(sorted(file.symbols)[:SYMBOLS_SHOWN])
            cause = f"it has several symbols ({some}), and none is that of {self.market}"
            raise _unreadable(file.path, cause)

    def survey(self, progress: Progress) -> None:
        """Reads it all once, so that nothing is played from a file that turns out to be bad."""
        try:
            self._measure(progress)
        except BetterSymbol:
            self.symbol = plain_symbol(self.market)
            self._measure(progress)
        if len(self.files) > 1 and not self.trades:
            raise _unreadable(self.files[1][0], "all its trades are from before the book's")
        if not self.first_middle:
            raise _unreadable(self.files[0][0], "its book is always empty")

    def _measure(self, progress: Progress) -> None:
        self.left_out, self.tick, self.size_steps = LeftOut(), ONE, Counter()
        self.count = self.trades = self.book_updates = 0
        book, traded, middles = self.new_book(self.left_out), _Prices(), _Prices()
        # For a book that never has both sides.
        first_price = 0
        for message in self.messages(self.left_out, progress):
            self.count, self.end = self.count + 1, message.time // 1000
            if self.count == 1:
                self.start = self.end
            if isinstance(message, Halt):
                continue
            prices, sizes = _numbers_in(message)
            self.tick = math.gcd(self.tick, *prices)
            for size in filter(None, sizes):
                self.size_steps[math.gcd(size, LOT_MAX)] += 1
            first_price = first_price or abs(min(prices, default=0))
            if isinstance(message, Trade):
                self.trades += 1
                traded.add(message.price)
                # Any other leaves no mark past the next update.
                if message.order is not None:
                    book.trade(message)
            else:
                self.book_updates += 1
                book.change(message)
                middles.add(book.middle)
        middles.add(book.middle or first_price)
        self.first_middle, self.prices = middles.first, traded if self.trades else middles

    def summary(self) -> dict[str, object]:
        return {
            "rows": self.count,
            "start": self.start,
            "end": self.end,
            **{name: price / ONE for name, price in asdict(self.prices).items()},
            "book_updates": self.book_updates,
            "trades": self.trades,
            "left_out": dict(self.left_out.counts),
        }

    def describe(self) -> str:
        start, end = (EPOCH + timedelta(milliseconds=ms) for ms in (self.start, self.end))
        first, last, low, high = (f"{price / ONE:.8g}" for price in astuple(self.prices))
        return (
            f"{self.book_updates:,} book updates and {self.trades:,} trades "
            f"from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC, "
            f"{first} to {last}, low {low}, high {high}"
        )


def _numbers_in(message: Update | OrderChange | Trade) -> tuple[Collection[int], Collection[int]]:
    """Its prices or keys, and its sizes."""
    if isinstance(message, Update):
        return message.sizes, message.sizes.values()
    if isinstance(message, Trade):
        return [message.price], [message.size]
    return [message.key], [message.change or 0]


def book_in(market: str, paths: Sequence[Path]) -> BookRecording | None:
    """None for one file of prices. A book has yet to `survey` its files."""
    # A backtest's script may change its directory.
    files = [(path.absolute(), layout_of(path)) for path in paths]
    files.sort(key=lambda file: file[1].book is None)
    (path, layout), *others = files
    if layout.book is None and not others:
        if lobster.ORDERBOOK_NAME.search(path.name):
            raise _unreadable(path, "of LOBSTER's two files, follow the one called `message`")
        return None
    if layout.book is None or others[1:] or any(its.book for _, its in others):
        raise FairfillError(
            "--follow names a market twice, and not for a book and its trades; join its files"
        )
    for other, its in others:
        if layout == LOBSTER:
            raise _unreadable(other, f"{path.name} has its own trades")
        if its.trades is None:
            cause = "a book's trades must be Tardis's `trades`, or Binance's raw stream"
            raise _unreadable(other, cause if other.exists() else "No such file or directory")
    return BookRecording(market, files)


def _unreadable(path: Path, cause: str) -> FairfillError:
    return FairfillError(f"cannot read {path}: {cause}")


def _why_empty(left_out: LeftOut) -> str:
    cause = "it has no snapshot of the book, so its updates change a book that is not known"
    damage = left_out.first.get("damaged")
    return f"{cause}; it has damage, {damage}" if damage else cause


def _in_order(messages: Iterator[M], path: Path) -> Iterator[M]:
    """A file's sequence holds, so a message that is stamped too early waits for the one before."""
    time = 0
    try:
        for message in messages:
            if message.time < time:
                message = replace(message, time=time)
            time = message.time
            yield message
    except FileError as error:
        raise _unreadable(path, str(error)) from None


def _since(start: int, trades: Iterator[Trade], left_out: LeftOut) -> Iterator[Trade]:
    for trade in trades:
        if trade.time < start:
            left_out.note("early_trades")
        else:
            yield trade
