"""What happened in a block. Amounts are in units, and prices are exact text.

A block stores and hashes each event as a JSON array: its tag, then its fields in this order.
So tags and fields are part of the storage format.
"""

from typing import final

from msgspec import Struct


class Fact(Struct, frozen=True, gc=False, array_like=True):
    pass


@final
class OrderChanged(Fact, frozen=True, tag="o"):
    """An order rested, shrank or closed."""

    account: str
    order_id: int
    client_id: str | None
    market: str
    side: str
    price: str
    tif: str
    expires: int | None
    created: int
    by_total: bool
    size: int
    remaining: int
    paid: int
    received: int
    status: str
    reason: str | None
    shown: int  # its size in the book
    move: int  # STAYED_OFF, JOINED, STAYED_ON or LEFT


@final
class OrderLifted(Fact, frozen=True, tag="l"):
    """An amended order lost its place in the queue, and is about to match as a taker."""

    account: str
    order_id: int
    market: str
    side: str
    price: str


@final
class OrdersCancelled(Fact, frozen=True, tag="x"):
    account: str
    count: int


@final
class Traded(Fact, frozen=True, tag="t"):
    """One match. `side` is the taker's, and `tick` the price in display units, rounded down."""

    market: str
    id: int
    price: str
    tick: int
    side: str
    amount: int
    total: int
    taker: str
    taker_kind: str
    taker_order_id: int | None
    taker_client_id: str | None
    taker_fee: int
    maker: str
    maker_kind: str
    maker_order_id: int | None
    maker_client_id: str | None
    maker_fee: int


@final
class BalanceChanged(Fact, frozen=True, tag="b"):
    """A balance at the end of a block that changed it."""

    account: str
    asset: str
    free: int
    locked: int


@final
class Registered(Fact, frozen=True, tag="register"):
    account: str


@final
class Transferred(Fact, frozen=True, tag="transfer"):
    account: str
    to: str
    asset: str
    amount: int


@final
class Swapped(Fact, frozen=True, tag="swap"):
    account: str
    to: str
    path: tuple[str, ...]
    sent: int
    received: int


@final
class FeedChanged(Fact, frozen=True, tag="feed"):
    asset: str
    feed: str | None
    squeeze_price: str | None


class PositionFact(Fact, frozen=True):
    """A position as it now stands. `ratio` is in millionths, rounded up."""

    account: str
    asset: str
    debt: int
    collateral: int
    ratio: int | None
    target_ratio: str | None


@final
class PositionChanged(PositionFact, frozen=True, tag="position"):
    cause: str


@final
class CallChanged(PositionFact, frozen=True, tag="call"):
    called: bool


@final
class PositionFilled(PositionFact, frozen=True, tag="cover"):
    """A margin call or a force settlement bought back some of a position's debt."""

    forced: bool
    debt_covered: int
    collateral_paid: int
    price: str
    role: str
    counterparty: str
    market: str
    trade_id: int


@final
class PositionSeized(Fact, frozen=True, tag="seize"):
    """A global settlement closed a position, and `paid` went to the fund."""

    account: str
    asset: str
    debt: int
    paid: int


@final
class RequestChanged(Fact, frozen=True, tag="request"):
    account: str
    asset: str
    amount: int
    due: int
    status: str
    reason: str | None


@final
class GloballySettled(Fact, frozen=True, tag="settled"):
    asset: str
    cause: str
    settlement_price: str
    fund: int
    supply: int


@final
class Redeemed(Fact, frozen=True, tag="redeem"):
    account: str
    asset: str
    paid: int
    received: int
    fee: int


@final
class CollateralBidChanged(Fact, frozen=True, tag="bid"):
    account: str
    asset: str
    debt: int
    collateral: int
    status: str


@final
class Revived(Fact, frozen=True, tag="revive"):
    asset: str
    cause: str


@final
class CoinChanged(Fact, frozen=True, tag="coin"):
    """A smartcoin's totals at the end of a block that has news of it."""

    asset: str
    supply: int
    fund: int
    settled: bool
    next_maintenance: int


Event = (
    OrderChanged
    | OrderLifted
    | OrdersCancelled
    | Traded
    | BalanceChanged
    | Registered
    | Transferred
    | Swapped
    | FeedChanged
    | PositionChanged
    | CallChanged
    | PositionFilled
    | PositionSeized
    | RequestChanged
    | GloballySettled
    | Redeemed
    | CollateralBidChanged
    | Revived
    | CoinChanged
)
