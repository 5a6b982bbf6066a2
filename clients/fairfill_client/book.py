"""A copy of a book that is right, or says that it is not."""

from bisect import bisect_left
from decimal import Decimal
from fractions import Fraction
from typing import Final
from zlib import crc32

from fairfill_client.connection import Json
from fairfill_client.errors import OutOfSync
from fairfill_client.records import Calls, Level, decode

CHECKSUM_MASK: Final = 2**32 - 1
FROZEN: Final = "the event loop was blocked, so the book is behind: await wait_synced()"


class _Side:
    def __init__(self, letter: str) -> None:
        self.letter = letter
        # Plain lists, so that reading a deep book is one quick copy. The best level is last, where
        # most changes come and move the least. So an ask's price is negated in `ranks`.
        self.ranks: list[Decimal] = []
        self.levels: list[Level] = []
        # Of each level's text as sent, which a Decimal may format another way.
        self.crcs: list[int] = []
        self.checksum = 0

    def change(self, changes: list[list[str]]) -> None:
        ranks, levels, crcs, letter = self.ranks, self.levels, self.crcs, self.letter
        for price_text, size_text in changes:
            price, size = Decimal(price_text), Decimal(size_text)
            rank = price.copy_negate() if letter == "a" else price
            at = bisect_left(ranks, rank)
            if at < len(ranks) and ranks[at] == rank:
                self.checksum -= crcs.pop(at)
                del ranks[at], levels[at]
            if size:
                ranks.insert(at, rank)
                levels.insert(at, Level(price, size))
                crcs.insert(at, crc32(f"{letter}:{price_text}:{size_text}".encode()))
                self.checksum += crcs[at]


class Book:
    """Fed with the `book` channel's raw messages. Reading it unless `synced` raises `OutOfSync`."""

    def __init__(self) -> None:
        self.height = 0
        self._bids = _Side("b")
        self._asks = _Side("a")
        self._calls: Json | None = None
        self._doubt: str | None = "the book has had no snapshot"

    def reset(self, snapshot: Json) -> None:
        """Starts again from the reply to `subscribe` or `get_book`."""
        self._bids, self._asks = _Side("b"), _Side("a")
        self._change(snapshot)

    def apply(self, message: Json) -> None:
        """Applies a stream message. After a gap or a wrong checksum, only `reset` helps."""
        self._require_synced()
        if message["prev"] > self.height:
            self.invalidate(f"the book missed block {message['prev']}")
            self._require_synced()
        self._change(message)

    def copy(self) -> "Book":
        """The book as it is now. It stays so."""
        self._require_readable()
        book = Book()
        book.height, book._calls, book._doubt = self.height, self._calls, None
        for ours, theirs in (self._bids, book._bids), (self._asks, book._asks):
            theirs.ranks, theirs.levels = ours.ranks.copy(), ours.levels.copy()
            theirs.crcs, theirs.checksum = ours.crcs.copy(), ours.checksum
        return book

    def invalidate(self, why: str) -> None:
        self._doubt = why

    @property
    def synced(self) -> bool:
        return self._doubt is None

    @property
    def checksum(self) -> int:
        return (self._bids.checksum + self._asks.checksum) & CHECKSUM_MASK

    @property
    def bids(self) -> list[Level]:
        """Best first."""
        self._require_readable()
        return self._bids.levels[::-1]

    @property
    def asks(self) -> list[Level]:
        """Best first."""
        self._require_readable()
        return self._asks.levels[::-1]

    @property
    def best_bid(self) -> Level | None:
        self._require_readable()
        return self._bids.levels[-1] if self._bids.levels else None

    @property
    def best_ask(self) -> Level | None:
        self._require_readable()
        return self._asks.levels[-1] if self._asks.levels else None

    @property
    def mid(self) -> Fraction | None:
        """Exactly halfway between the best prices, or None if a side is empty."""
        bid, ask = self.best_bid, self.best_ask
        return (Fraction(bid.price) + Fraction(ask.price)) / 2 if bid and ask else None

    @property
    def calls(self) -> Calls | None:
        self._require_readable()
        return decode(self._calls, Calls) if self._calls else None

    def _change(self, message: Json) -> None:
        # In doubt until the checksum agrees, so that a half-applied message is never read.
        self._doubt = f"the book's checksum failed at block {message['height']}"
        self._bids.change(message["bids"])
        self._asks.change(message["asks"])
        self._calls = message["calls"]
        self.height = message["height"]
        if self.checksum == message["checksum"]:
            self._doubt = None
        self._require_synced()

    def _require_synced(self) -> None:
        if self._doubt is not None:
            raise OutOfSync(self._doubt)

    def _require_readable(self) -> None:
        if not self.synced:
            raise OutOfSync(self._doubt or FROZEN)
