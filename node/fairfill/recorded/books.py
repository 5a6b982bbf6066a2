"""The book as the recording has it. It turns each message into what should rest, and be taken."""

from abc import ABC, abstractmethod
from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Final, NamedTuple

from fairfill.recorded.files import LeftOut
from fairfill.recorded.messages import OrderChange, Trade, Update

# A level that stays crossed for longer than this is one whose removal the venue never sent.
CROSSED_MAX: Final = 60_000_000
# Stands in for an order that is filled though the book does not have it.
UNSEEN: Final = "unseen"

# A level's key, the one order in it that is meant or None for all, and the size that should rest.
Target = tuple[int, str | None, int]


class Taking(NamedTuple):
    """A trade: `before` clears its way, it takes at the level `key`, and `after` tidies up."""

    before: Sequence[Target]
    key: int
    after: Sequence[Target]
    # The order that it met, where the recording has them one by one.
    order: str | None = None


class Book(ABC):
    def __init__(self, left_out: LeftOut) -> None:
        self._left_out = left_out
        # The keys of the asks and of the bids, negated and sorted. That puts the best last,
        # where most changes come, so that a plain list has little to move.
        self._sides: tuple[list[int], list[int]] = [], []
        # The newest, from when it last had both sides.
        self.middle = 0

    @abstractmethod
    def change(self, message: Update | OrderChange) -> Iterable[Target]: ...

    @abstractmethod
    def trade(self, trade: Trade) -> Taking: ...

    @abstractmethod
    def everything(self) -> list[Target]: ...

    def _key_of(self, trade: Trade) -> int:
        is_buy = trade.price >= self.middle if trade.is_buy is None else trade.is_buy
        return trade.price if is_buy else -trade.price

    def _open_level(self, key: int) -> None:
        insort(self._sides[key < 0], -key)

    def _close_level(self, key: int) -> None:
        side = self._sides[key < 0]
        del side[bisect_left(side, -key)]

    def _up_to(self, key: int, are_bids: bool) -> list[int]:
        """The levels of one side whose keys are no more than this, best first."""
        side = self._sides[are_bids]
        if not side or side[-1] < -key:
            return []
        return [-each for each in reversed(side[bisect_left(side, -key) :])]

    def _crossed_by(self, key: int) -> list[int]:
        return self._up_to(-key, key > 0)

    def _in_the_way_of(self, key: int) -> list[int]:
        """The levels that must have gone, for a trade to be made at this one."""
        return self._up_to(key - 1, key < 0) + self._crossed_by(key)

    def _note_middle(self) -> None:
        asks, bids = self._sides
        if asks and bids:
            self.middle = (bids[-1] - asks[-1]) // 2


class LevelBook(Book):
    """Knows only each level's size. Between two updates, trades show some of what went on."""

    def __init__(self, left_out: LeftOut) -> None:
        super().__init__(left_out)
        self._sizes: dict[int, int] = {}
        # What trades have left of these levels since the last update.
        self._traded: dict[int, int] = {}
        # Levels that are kept off the book while they are crossed, with their size and since when.
        self._crossed: dict[int, tuple[int, int]] = {}

    def everything(self) -> list[Target]:
        return [(key, None, size) for key, size in (self._sizes | self._traded).items()]

    def change(self, message: Update | OrderChange) -> Iterable[Target]:
        assert isinstance(message, Update)
        sizes, news, crossed = self._sizes, message.sizes, self._crossed
        changed = {key: sizes.get(key, 0) for key in self._traded}
        self._traded, self._crossed = {}, {}
        if message.is_snapshot:
            news, crossed = dict.fromkeys(sizes, 0) | news, {}
        elif crossed:
            oldest = message.time - CROSSED_MAX
            crossed = {key: was for key, was in crossed.items() if was[1] > oldest}
            news = {key: size for key, (size, _) in crossed.items()} | news
        for key, size in news.items():
            if size != (old := sizes.get(key, 0)):
                changed[key] = sizes[key] = size
                if not old:
                    self._open_level(key)
                elif not size:
                    self._remove(key)
        self._uncross(message, crossed, changed)
        self._note_middle()
        return zip(changed, repeat(None), changed.values())

    def _remove(self, key: int) -> int:
        self._close_level(key)
        return self._sizes.pop(key)

    def _uncross(
        self, update: Update, crossed: dict[int, tuple[int, int]], changed: dict[int, int]
    ) -> None:
        """Of two levels that cross, the one with the older news gives way."""
        asks, bids = self._sides
        while asks and bids and asks[-1] + bids[-1] >= 0:
            best = -bids[-1], -asks[-1]
            key = min(best, key=lambda key: (key in update.sizes, key not in crossed))
            if key not in crossed:
                self._left_out.note("crossed")
            since = crossed[key][1] if key in crossed and key not in update.sizes else update.time
            self._crossed[key], changed[key] = (self._remove(key), since), 0

    def trade(self, trade: Trade) -> Taking:
        key, traded = self._key_of(trade), self._traded
        before: list[Target] = []
        for gone in self._in_the_way_of(key):
            if traded.get(gone) != 0:
                traded[gone] = 0
                before.append((gone, None, 0))
        left = traded.get(key, self._sizes.get(key, 0)) - trade.size
        traded[key] = max(0, left)
        if left >= 0:
            return Taking(before, key, ())
        # More came to the level than any update showed.
        return Taking([*before, (key, None, trade.size)], key, [(key, None, 0)])


class OrderBook(Book):
    """Knows each order, but only from when it is added."""

    def __init__(self, left_out: LeftOut) -> None:
        super().__init__(left_out)
        self._keys: dict[str, int] = {}
        # By key, the orders' sizes in the order of their queue.
        self._levels: dict[int, dict[str, int]] = {}

    def everything(self) -> list[Target]:
        return [(key, *order) for key, level in self._levels.items() for order in level.items()]

    def change(self, message: Update | OrderChange) -> list[Target]:
        assert isinstance(message, OrderChange)
        order, key, change = message.order, message.key, message.change
        if change is not None and change > 0:
            targets = self._drop(self._crossed_by(key))
            if order in self._keys:
                self._left_out.note("repeated")
                return targets
            if key not in self._levels:
                self._open_level(key)
            self._keys[order], self._levels.setdefault(key, {})[order] = key, change
            self._note_middle()
            return [*targets, (key, order, change)]
        if order in self._keys:
            return [self._reduce(order, change and -change)]
        self._left_out.note("unknown_orders")
        return []

    def _reduce(self, order: str, size: int | None) -> Target:
        """None is all of it."""
        level = self._levels[key := self._keys[order]]
        level[order] = left = 0 if size is None else max(0, level[order] - size)
        if not left:
            del level[order], self._keys[order]
            if not level:
                del self._levels[key]
                self._close_level(key)
                self._note_middle()
        return key, order, left

    def _drop(self, keys: list[int]) -> list[Target]:
        """A file of a few levels says nothing of an order that ends while it is beyond them."""
        stale = [order for key in keys for order in self._levels[key]]
        for _ in stale:
            self._left_out.note("stale_orders")
        return [self._reduce(order, None) for order in stale]

    def trade(self, trade: Trade) -> Taking:
        key, order = self._key_of(trade), trade.order
        assert order is not None
        if self._keys.get(order) == key and self._levels[key][order] >= trade.size:
            before = self._drop(self._in_the_way_of(key))
            return Taking(before, key, [self._reduce(order, trade.size)], order)
        # It predates the file, or an auction filled it at another price.
        before = [self._reduce(order, trade.size)] if order in self._keys else []
        before += self._drop(self._in_the_way_of(key))
        return Taking([*before, (key, UNSEEN, trade.size)], key, [(key, UNSEEN, 0)], UNSEEN)
