"""Finds the streams that a block may have changed, so that the quiet ones cost it nothing."""

import logging
from collections.abc import Collection, Hashable, Iterable
from itertools import count
from typing import Final, Generic, TypeVar

from sortedcontainers import SortedList

from fairfill.chain.chain import Chain, Published
from fairfill.engine.book import BEYOND_ANY_KEY, Market
from fairfill.engine.events import Event
from fairfill.history.candles import INTERVAL_SECONDS
from fairfill.history.topics import MARGIN
from fairfill.streams.book import ShownBook

T = TypeVar("T")

# What can wake a stream: a kind, and a name within it. The kinds are those of `BlockTopics`,
# by account, market or smartcoin, and these:
BOOK: Final = "book"  # a market's name and a depth, as `BlockChanges.follow_book` gives them
CLOCK: Final = "clock"  # the seconds of a candle interval, when a new one begins
BLOCK: Final = "block"
Cause = tuple[str, Hashable]
EVERY_BLOCK: Final[Cause] = (BLOCK, None)

log = logging.getLogger("fairfill")


class BlockChanges:
    """What the newest block changed. Both ports read it, so the work is done once."""

    def __init__(self, chain: Chain) -> None:
        self._time = chain.head.time
        self._names: dict[str, Collection[Hashable]] = {}
        # By market: its book, and the depth of each stream that follows it.
        self._books: dict[str, tuple[ShownBook, SortedList[int]]] = {}
        chain.listen(self._advance)

    def follow_book(self, market: Market, depth: int) -> tuple[ShownBook, Cause]:
        """A `depth` of 0 is the whole book. Hand the cause to `release` in the end."""
        if market.name not in self._books:
            self._books[market.name] = ShownBook(market), SortedList()
        book, depths = self._books[market.name]
        depths.add(depth := depth or BEYOND_ANY_KEY)
        return book, (BOOK, (market.name, depth))

    def release(self, causes: Iterable[Cause]) -> None:
        for kind, name in causes:
            if kind == BOOK and isinstance(name, tuple):
                _, depths = self._books[name[0]]
                depths.remove(name[1])
                if not depths:
                    del self._books[name[0]]

    def names(self, kind: str) -> Collection[Hashable]:
        return self._names[kind]

    def _advance(self, published: Published) -> None:
        topics, before = published.topics, self._time
        self._time = topics.time
        lengths = INTERVAL_SECONDS.values() if before // 1000 != topics.time // 1000 else ()
        self._names = {
            **topics.by_channel,
            BOOK: self._advance_books(topics.by_channel[MARGIN]),
            CLOCK: [n for n in lengths if before // (n * 1000) != topics.time // (n * 1000)],
            BLOCK: [None],
        }

    def _advance_books(self, margin_events: dict[str, list[Event]]) -> set[Hashable]:
        moved: set[Hashable] = set()
        for name, (book, depths) in self._books.items():
            if not book.is_still(margin_events):
                try:
                    book.advance(margin_events)
                except Exception:
                    log.exception("the book of %s could not follow a block", name)
                unmoved = book.unmoved_depth() if depths[0] < BEYOND_ANY_KEY else 0
                moved.update((name, depth) for depth in depths.irange(unmoved + 1))
        return moved


class Wakeups(Generic[T]):
    """Streams by their causes."""

    def __init__(self, chain: Chain) -> None:
        self._followed = chain.history.followed
        self._waiting: dict[str, dict[Hashable, dict[T, int]]] = {}
        self._serials = count()

    def add(self, stream: T, causes: Iterable[Cause]) -> None:
        serial = next(self._serials)
        for kind, name in causes:
            self._waiting.setdefault(kind, {}).setdefault(name, {})[stream] = serial
            self._followed.count(kind, name, 1)

    def remove(self, stream: T, causes: Iterable[Cause]) -> None:
        for kind, name in causes:
            self._followed.count(kind, name, -1)
            of_kind = self._waiting[kind]
            del of_kind[name][stream]
            if not of_kind[name]:
                del of_kind[name]
                if not of_kind:
                    del self._waiting[kind]

    def woken(self, changes: BlockChanges) -> list[T]:
        """In the order in which they were added."""
        found: dict[T, int] = {}
        for kind, waiting in self._waiting.items():
            names = changes.names(kind)
            for name in waiting if len(waiting) < len(names) else names:
                if name in waiting and name in names:
                    found.update(waiting[name])
        return sorted(found, key=found.__getitem__)
