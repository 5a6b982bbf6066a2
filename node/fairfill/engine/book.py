"""Order books. Every order is a sale of one asset for another, so both sides are one class."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

from msgspec.structs import replace
from sortedcontainers import SortedList

from fairfill.engine.ledger import Account, Asset
from fairfill.engine.numbers import (
    Ratio,
    ceil_div,
    format_ratio,
    lowest_terms,
    parse_price,
    power_of_ten,
    sort_key,
)
from fairfill.engine.operations import OrderDetails, SelfTradePolicy, SideName, TimeInForce
from fairfill.engine.ranked import Ranked
from fairfill.engine.sorted_keys import SortedKeys

if TYPE_CHECKING:
    from fairfill.engine.limits import MarketLimits
    from fairfill.engine.smartcoins.coin import Coin
    from fairfill.engine.stops.stop import Stop

PRICES_CACHED_MAX: Final = 40_000
BEYOND_ANY_KEY: Final = 2**256


class Price:
    """A price as one side of a market sees it.

    `n / d` is the rate, in units asked per unit offered. `key` and `rung` (the display price)
    are negated for bids, so that on both sides lower is better. An order at this price crosses
    opposite keys up to `reach`. `tick` is the display price rounded down, as trades show it.
    """

    __slots__ = ("d", "key", "level", "n", "reach", "rung", "text", "tick")

    def __init__(self, n: int, d: int, key: int, rung: int, tick: int, text: str) -> None:
        self.n: Final = n
        self.d: Final = d
        self.key: Final = key
        self.reach: Final = -key
        self.rung: Final = rung
        self.tick: Final = tick
        self.text: Final = text
        # The open level that has this very object for its price. It saves hashing a long key.
        self.level: Level | None = None


ANY_PRICE: Final = Price(0, 1, -BEYOND_ANY_KEY, 0, 0, "market")


class PriceCache:
    """Holds the parsed prices of all sides together to one bound."""

    def __init__(self) -> None:
        self.count = 0
        self.tables: Final[list[dict[str, Price]]] = []

    def add(self, table: dict[str, Price], text: str, price: Price) -> None:
        if self.count == PRICES_CACHED_MAX:
            self.count = 0
            while self.tables:
                self.tables.pop().clear()
        if not table:
            self.tables.append(table)
        self.count += 1
        table[text] = price


class Terms:
    """An order's optional settings. Most orders set none, and share one object to save memory."""

    __slots__ = ("details", "expires", "session", "stop", "stp", "tif")

    def __init__(
        self,
        tif: TimeInForce,
        stp: SelfTradePolicy | None,
        expires: int | None,
        session: int | None,
        stop: Stop | None = None,
        details: OrderDetails | None = None,
    ) -> None:
        self.tif: Final = tif
        self.stp: Final = stp
        self.expires: Final = expires
        self.session: Final = session
        self.stop: Final = stop
        self.details = details

    def is_strict(self) -> bool:
        return self.details is not None and self.details.is_strict

    def add_details(self, **more: int | None) -> None:
        """An order from before rules 3 has none, and gets none."""
        if self.details is not None:
            self.details = replace(self.details, **more)


PLAIN_TERMS: Final = Terms("gtc", None, None, None)


class Order:
    """`size` is as the owner gave it, and `left` is what is still for sale.

    A `capped` order is a buy that may receive no more than `size`. `visible_size` is what the
    order adds to its level, in the base asset.
    """

    # In the pure build, these save a sixth of a resting order's memory.
    __slots__ = (
        "after",
        "before",
        "by_total",
        "capped",
        "client_id",
        "created",
        "id",
        "left",
        "level",
        "owner",
        "paid",
        "price",
        "received",
        "side",
        "size",
        "terms",
        "updated",
        "visible_size",
    )

    def __init__(
        self,
        id: int,
        owner: Account,
        side: Side,
        price: Price,
        client_id: str | None,
        terms: Terms,
        created: int,
        by_total: bool,
        capped: bool,
        size: int,
        left: int,
    ) -> None:
        self.id: Final = id
        self.owner: Final = owner
        self.side: Final = side
        self.price = price
        self.client_id = client_id
        self.terms: Final = terms
        self.created: Final = created
        # When it last changed under rules 3.
        self.updated = created
        self.by_total = by_total
        self.capped = capped
        self.size = size
        self.left = left
        self.paid = 0
        self.received = 0
        self.visible_size = 0
        self.level: Level | None = None
        self.before: Order | None = None
        self.after: Order | None = None

    def lot(self) -> int:
        lot = self.side.market.lot
        return 1 if lot == 1 or self.owner.exempt else lot

    def base_size(self) -> int:
        """What it can still trade at its own price, in whole lots."""
        size, lot = self.left, self.lot()
        if self.side.is_buy:
            size = size * self.price.n // self.price.d
            if self.capped:
                size = min(size, self.size - self.received)
        return size if lot == 1 else size - size % lot


class Level:
    """The orders at one exact price, linked oldest first.

    A `dirty` level is in its side's `changed`, to be added to the ladder when the block ends.
    """

    __slots__ = ("dirty", "first", "last", "price", "sealed_size", "size")

    def __init__(self, price: Price) -> None:
        self.price: Final = price
        self.first: Order | None = None
        self.last: Order | None = None
        self.size = 0
        self.sealed_size = 0
        self.dirty = False


class Side:
    """The orders that offer one asset of a market."""

    def __init__(self, market: Market, is_buy: bool, offered: Asset, asked: Asset) -> None:
        self.market: Final = market
        self.is_buy: Final = is_buy
        self.name: Final[SideName] = "buy" if is_buy else "sell"
        self.offered: Final = offered
        self.asked: Final = asked
        self.opposite = self
        # Set on the side that sells a smartcoin for its backing, which margin calls can fill.
        self.coin: Coin | None = None
        self.levels: Final[dict[int, Level]] = {}
        self._keys: Final = SortedKeys()
        # Levels that have yet to enter `_keys`. Most are empty again before their place matters.
        self._unsorted: Final[list[Level]] = []
        self.best: Level | None = None
        self.prices: Final[dict[str, Price]] = {}
        self.changed: Final[list[Level]] = []
        # The book as of the last block: `ladder` has the size at each display price (a rung),
        # `rungs` sorts those prices, and `moved` has the old sizes of those that the block changed.
        self.ladder: Final[dict[int, int]] = {}
        self.kept_rungs: SortedList[int] | None = None
        self.moved: dict[int, int] = {}

    @property
    def rungs(self) -> SortedList[int]:
        """Kept from the first use on, so that a book that nobody reads pays nothing for it."""
        if self.kept_rungs is None:
            self.kept_rungs = SortedList(self.ladder)
        return self.kept_rungs

    def parse_price(self, text: str) -> Price:
        price = ANY_PRICE if text.lower() == "market" else self.price_of(parse_price(text))
        self.market.price_cache.add(self.prices, text, price)
        return price

    def price_at(self, rate: Ratio) -> Price:
        """The price at which this side asks `rate` units per unit."""
        asked, offered = rate.n * self.offered.unit, rate.d * self.asked.unit
        return self.price_of(Ratio(offered, asked) if self.is_buy else Ratio(asked, offered))

    def quoted(self, price: Price) -> Ratio:
        """In whole quote per whole base, as people give it."""
        n, d = (price.d, price.n) if self.is_buy else (price.n, price.d)
        return Ratio(n * self.market.base.unit, d * self.market.quote.unit)

    def price_of(self, quoted: Ratio) -> Price:
        market = self.market
        rate = lowest_terms(quoted.n * market.quote.unit, quoted.d * market.base.unit)
        key, text = sort_key(quoted.n, quoted.d), format_ratio(quoted.n, quoted.d)
        scaled = quoted.n * market.ticks_per_whole
        tick = scaled // quoted.d
        if self.is_buy:
            return Price(rate.d, rate.n, -key, -tick, tick, text)
        return Price(rate.n, rate.d, key, ceil_div(scaled, quoted.d), tick, text)

    def first(self, reach: int) -> Order | None:
        """The order next in line, if its key is within `reach`."""
        best = self.best
        return best.first if best is not None and best.price.key <= reach else None

    def append(self, order: Order) -> None:
        level = order.price.level
        if level is None:
            level = self.levels.get(order.price.key) or self._open_level(order.price)
        last = level.last
        if last is None:
            level.first = order
        else:
            last.after = order
            order.before = last
        level.last = order
        order.level = level
        order.price = level.price
        order.visible_size = size = order.base_size()
        level.size += size
        if not level.dirty:
            self._mark(level)

    def insert(self, order: Order, before: Order | None) -> None:
        """Puts an order back where it stood, behind `before`."""
        self.append(order)
        level, last = order.level, order.before
        if level is None or last is None or last is before:
            return
        level.last, last.after = last, None
        after = level.first if before is None else before.after
        order.before, order.after = before, after
        assert after is not None
        after.before = order
        if before is None:
            level.first = order
        else:
            before.after = order

    def resize(self, order: Order, level: Level, size: int) -> None:
        level.size += size - order.visible_size
        order.visible_size = size
        if not level.dirty:
            self._mark(level)

    def remove(self, order: Order, level: Level) -> None:
        level.size -= order.visible_size
        order.visible_size = 0
        if not level.dirty:
            self._mark(level)
        before, after = order.before, order.after
        order.level = order.before = order.after = None
        if after is None:
            level.last = before
        else:
            after.before = before
        if before is not None:
            before.after = after
        else:
            level.first = after
            # Only the best level is dropped at once. Others wait for the end of the block,
            # because they are often refilled by then.
            if after is None and level is self.best:
                self._find_best()

    def _mark(self, level: Level) -> None:
        level.dirty = True
        if not self.changed:
            self.offered.changes.sides.append(self)
        self.changed.append(level)

    def sorted_keys(self) -> SortedKeys:
        """Of all `levels`, best first."""
        while self._unsorted:
            level = self._unsorted.pop()
            if level.first is None:
                self._forget(level)
            else:
                self._keys.add(level.price.key)
        return self._keys

    def drop(self, level: Level) -> None:
        """Forgets an empty level that is among the sorted keys."""
        self._forget(level)
        self._keys.remove(level.price.key)

    def _forget(self, level: Level) -> None:
        del self.levels[level.price.key]
        level.price.level = None

    def _open_level(self, price: Price) -> Level:
        self.levels[price.key] = price.level = level = Level(price)
        self._unsorted.append(level)
        if self.best is None or price.key < self.best.price.key:
            self.best = level
        return level

    def _find_best(self) -> None:
        keys = self.sorted_keys()
        while self.levels:
            self.best = best = self.levels[keys.first()]
            if best.first is not None:
                return
            self._forget(best)
            keys.pop_first()
        self.best = None

    def seal(self) -> None:
        """Ends a block: brings the ladder up to date, one step for each level that changed."""
        self.moved = {}
        self.sorted_keys()
        for level in self.changed:
            level.dirty = False
            if level.first is None and level.price.level is level:
                self.drop(level)
            growth = level.size - level.sealed_size
            if growth:
                level.sealed_size = level.size
                rung = level.price.rung
                size = self.ladder.get(rung, 0)
                if rung not in self.moved:
                    self.moved[rung] = size
                if size == 0 and self.kept_rungs is not None:
                    self.kept_rungs.add(rung)
                if size + growth:
                    self.ladder[rung] = size + growth
                else:
                    del self.ladder[rung]
                    if self.kept_rungs is not None:
                        self.kept_rungs.remove(rung)
        self.changed.clear()

    def orders(self) -> Iterator[Order]:
        """Every resting order, in queue order."""
        for key in self.sorted_keys():
            order = self.levels[key].first
            while order is not None:
                yield order
                order = order.after


class Market:
    """A smartcoin with no market against its backing gets one that is not `listed`."""

    def __init__(
        self,
        base: Asset,
        quote: Asset,
        cap4: bool,
        price_decimals: int,
        listed: bool,
        price_cache: PriceCache,
    ) -> None:
        self.name: Final = f"{base.symbol}/{quote.symbol}"
        self.base: Final = base
        self.quote: Final = quote
        self.cap4: Final = cap4
        self.price_decimals: Final = price_decimals
        self.ticks_per_whole: Final = power_of_ten(price_decimals)
        self.listed: Final = listed
        self.price_cache: Final = price_cache
        self.limits: MarketLimits | None = None
        # Orders trade with each other in multiples of this many units of the base.
        self.lot = 1
        self.halted = False
        self.post_only = False
        # Its key in `State.openings`.
        self.opening_key: int | None = None
        # Fired orders whose turn came while it was not open, by their place in the queue.
        self.held: Final[Ranked[Order]] = Ranked()
        self.last_trade_id = 0
        # The exact price of the last trade. Trades under the first rules leave it empty.
        self.last_price: str | None = None
        # The same for trades between two accounts. Before rules 3, one with oneself counted too.
        self.last_two_party_price: str | None = None
        # Its `valuation_price` when it stopped being open.
        self.closing_price: Ratio | None = None
        self.bids: Final = Side(self, True, quote, base)
        self.asks: Final = Side(self, False, base, quote)
        self.bids.opposite = self.asks
        self.asks.opposite = self.bids

    def is_open(self) -> bool:
        return not self.halted and not self.post_only
