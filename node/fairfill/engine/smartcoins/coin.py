"""A smartcoin's state. Every price here is in units of debt per unit of collateral."""

from __future__ import annotations

from collections import deque
from typing import Final

from sortedcontainers import SortedList

from fairfill.engine.book import ANY_PRICE, Price, Side
from fairfill.engine.genesis import AssetSpec
from fairfill.engine.journal import Journal
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import (
    Ratio,
    ceil_div,
    format_ratio,
    lowest_terms,
    parse_price,
    parse_ratio,
    sort_key,
)

RATIO_DECIMALS: Final = 6
RATIO_SCALE: Final = 1_000_000


class Position:
    """Never changed, only replaced. `rank` sorts the weakest first, then the oldest."""

    __slots__ = ("age", "collateral", "debt", "owner", "rank", "target")

    def __init__(
        self, owner: Account, debt: int, collateral: int, target: Ratio | None, age: int
    ) -> None:
        self.owner: Final = owner
        self.debt: Final = debt
        self.collateral: Final = collateral
        self.target: Final = target
        self.age: Final = age
        self.rank: Final = sort_key(collateral, debt) << 64 | age if debt else 0

    def target_text(self) -> str | None:
        return None if self.target is None else format_ratio(self.target.n, self.target.d)


class SettlementRequest:
    """A force settlement that waits for its time."""

    def __init__(self, serial: int, owner: Account, coin: Coin, left: int, due: int) -> None:
        self.serial: Final = serial
        self.owner: Final = owner
        self.coin: Final = coin
        self.left = left
        self.due: Final = due


class CollateralBid:
    def __init__(self, serial: int, owner: Account, debt: int, collateral: int) -> None:
        self.serial: Final = serial
        self.owner: Final = owner
        self.debt: Final = debt
        self.collateral: Final = collateral


class Publication:
    def __init__(self, price: Ratio, lapses: int) -> None:
        self.price: Final = price
        self.lapses: Final = lapses


def _ratio(text: str | None) -> Ratio:
    return parse_ratio(text or "", "a ratio", "invalid_genesis")


class Coin:
    def __init__(self, spec: AssetSpec, bids: Side, journal: Journal) -> None:
        self.journal: Final = journal
        # Replaced only when the market with its backing asset is listed after the coin.
        self.bids = bids
        self.asset: Final = bids.offered
        self.backing: Final = bids.asked
        self.symbol: Final = bids.offered.symbol
        self.feeders: Final = set(spec.feeders or [])
        self.min_feeds: Final[int] = spec.min_feeds or 1
        self.feed_lifetime_ms: Final[int] = (spec.feed_lifetime or 0) * 1000
        self.maintenance_ratio: Final = _ratio(spec.maintenance_ratio)
        self.squeeze_ratio: Final = _ratio(spec.squeeze_ratio)
        self.initial_ratio: Final = _ratio(spec.initial_ratio)
        self.settle_delay_ms: Final[int] = (spec.settle_delay or 0) * 1000
        self.settle_offset: Final = _ratio(spec.settle_offset)
        self.settle_volume: Final = _ratio(spec.settle_volume)
        self.prediction: Final = bool(spec.prediction)

        self.published: dict[str, Publication] = {}
        self.feed: Ratio | None = None
        # What a margin call offers, as an ask on the coin's market. Stale while there is no feed.
        self.squeeze: Price = ANY_PRICE
        # When the oldest price behind the feed lapses.
        self.feed_lapses: int | None = None

        self.positions: Final[dict[str, Position]] = {}
        self.by_rank: Final[dict[int, Position]] = {}
        self.ranks: Final[SortedList[int]] = SortedList()
        self.weakest: Position | None = None
        self.called: Final[set[str]] = set()
        self.requests: Final[deque[SettlementRequest]] = deque()
        self.collateral_bids: Final[dict[str, CollateralBid]] = {}
        self.settled_volume = 0
        self.settled = False
        self.fund = 0
        # Collateral per coin, fixed from a global settlement until the revival.
        self.fund_rate = Ratio(0, 1)

        # Running totals, for the invariants that every block checks.
        self.debt = 0
        self.collateral = 0
        self.requested = 0
        self.bid_collateral = 0
        # Whether this block must end with a `CoinChanged`.
        self.dirty = False
        # What it added to the two assets' `in_coins` as of the last block.
        self.sealed_backing = 0
        self.sealed_requested = 0
        # Its key in the state's `coins_due`.
        self.due_key: int | None = None

    def touch(self) -> None:
        """Has the end of the block check this coin, and look at its timed work."""
        self.asset.changes.coins[self.asset.index] = self

    def mark_dirty(self) -> None:
        self.dirty = True
        self.touch()

    def backing_held(self) -> int:
        return self.collateral + self.fund + self.bid_collateral

    def text(self, n: int, d: int) -> str:
        """Formats a price in whole coins per whole unit of collateral."""
        return format_ratio(n * self.backing.unit, d * self.asset.unit)

    def parse_price(self, text: str) -> Ratio:
        price = parse_price(text)
        return lowest_terms(price.n * self.asset.unit, price.d * self.backing.unit)

    def price_text(self, price: Ratio) -> str:
        return self.text(price.n, price.d)

    def feed_text(self) -> str | None:
        return None if self.feed is None else self.price_text(self.feed)

    def squeeze_text(self) -> str | None:
        return None if self.feed is None else self.text(self.squeeze.n, self.squeeze.d)

    def settlement_text(self) -> str:
        return self.text(self.fund_rate.d, self.fund_rate.n)

    def set_feed(self, feed: Ratio | None) -> None:
        self.touch()
        self.feed = feed
        if feed is not None:
            self.squeeze = self.bids.opposite.price_at(feed.over(self.squeeze_ratio))

    def is_above(self, debt: int, collateral: int, ratio: Ratio) -> bool:
        """Whether `collateral * feed / debt` is strictly above `ratio`."""
        feed = self.feed
        assert feed is not None
        return collateral * feed.n * ratio.d > debt * feed.d * ratio.n

    def is_callable(self, position: Position) -> bool:
        if self.feed is None or self.prediction or position.debt == 0:
            return False
        return not self.is_above(position.debt, position.collateral, self.maintenance_ratio)

    def ratio_of(self, position: Position) -> int | None:
        """In millionths, rounded up so that it agrees with `is_callable`."""
        feed = self.feed
        if feed is None or position.debt == 0:
            return None
        return ceil_div(position.collateral * feed.n * RATIO_SCALE, position.debt * feed.d)

    def put(self, position: Position) -> None:
        """Replaces the owner's position; one with no debt closes it. Moves no money."""
        self.touch()
        name = position.owner.name
        self.asset.changes.holders.add(name)
        old = self.positions.pop(name, None)
        if old is not None:
            del self.by_rank[old.rank]
            self.ranks.remove(old.rank)
            self.debt -= old.debt
            self.collateral -= old.collateral
            if old is self.weakest:
                self.weakest = self.by_rank[self.ranks[0]] if self.by_rank else None
        if position.debt:
            self.positions[name] = self.by_rank[position.rank] = position
            self.ranks.add(position.rank)
            self.debt += position.debt
            self.collateral += position.collateral
            if self.weakest is None or position.rank < self.weakest.rank:
                self.weakest = position

    def put_bid(self, name: str, bid: CollateralBid | None) -> None:
        old = self.collateral_bids.pop(name, None)
        if old is not None:
            self.bid_collateral -= old.collateral
        if bid is not None:
            self.collateral_bids[name] = bid
            self.bid_collateral += bid.collateral

    def save_undo(self) -> None:
        """Call before changing the feed, the supply, the fund or `dirty`."""
        if self.journal.depth:
            self._push_undo()

    def save_account_undo(self, owner: Account) -> None:
        """Call before changing an account's position, call or collateral bid."""
        if self.journal.depth:
            self._push_undo()
            self._push_account_undo(owner)

    def _push_undo(self) -> None:
        # `published` is replaced, never changed, so there is no need to copy it.
        published, feed, squeeze, lapses = self.published, self.feed, self.squeeze, self.feed_lapses
        supply, dirty = self.asset.supply, self.dirty
        settled, fund, fund_rate = self.settled, self.fund, self.fund_rate

        def undo() -> None:
            self.published, self.feed, self.squeeze = published, feed, squeeze
            self.feed_lapses, self.asset.supply, self.dirty = lapses, supply, dirty
            self.settled, self.fund, self.fund_rate = settled, fund, fund_rate

        self.journal.undo.append(undo)

    def _push_account_undo(self, owner: Account) -> None:
        name = owner.name
        position = self.positions.get(name) or Position(owner, 0, 0, None, 0)
        called, bid = name in self.called, self.collateral_bids.get(name)

        def undo() -> None:
            self.put(position)
            self.put_bid(name, bid)
            if called:
                self.called.add(name)
            else:
                self.called.discard(name)

        self.journal.undo.append(undo)
