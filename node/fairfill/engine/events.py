"""What happened in a block. Amounts are in units, and prices are exact text.

A block stores and hashes each event as a JSON array: its tag, then its fields in this order.
So tags and fields are part of the storage format.

The four commonest are defined here as rows. In the compiled build each has a faster class in
`native_events`, which takes its place everywhere but in JSON.
"""

from typing import TYPE_CHECKING, Any, Final, Literal, cast, final

from msgspec import Struct
from msgspec.structs import astuple

from fairfill.engine.numbers import IS_COMPILED
from fairfill.engine.operations import OrderDetails, RegistrationMode, SideName, TimeInForce

# Stored events are decoded against these, so a value may be added but never removed.
OrderStatus = Literal["open", "filled", "cancelled"]
OrderReason = Literal[
    "dust",
    "trimmed",
    "expired",
    "ioc",
    "self_trade",
    "insufficient_balance",
    "oco",
    "would_cross",
    "cannot_fill",
    "too_much_work",
    "suspended",
    "reset",
]
# What an `OrderChanged` did to the book. `orders` names the values.
Move = Literal[0, 1, 2, 3]
PartyKind = Literal["limit", "call", "settle", "swap"]
FillRole = Literal["maker", "taker"]
PositionCause = Literal["adjusted", "global_settlement", "revival"]
SettlementStatus = Literal["queued", "partial", "settled", "refunded"]
RefundReason = Literal["dust", "no_feed", "full_offset", "globally_settled", "reset"]
GlobalSettlementCause = Literal["black_swan", "issuer"]
CollateralBidStatus = Literal["open", "withdrawn", "accepted", "refunded"]
RevivalCause = Literal["feed", "bids", "no_supply"]


class BaseEvent(Struct, frozen=True, gc=False, array_like=True):
    """The encoding that every member of `Event` shares."""


class OrderRow(BaseEvent, frozen=True, tag="o"):
    """`OrderChanged`: an order rested, shrank or closed. `StopChanged` is a subclass."""

    account: str
    order_id: int
    client_id: str | None
    market: str
    side: SideName
    price: str
    tif: TimeInForce
    expires: int | None
    created: int
    by_total: bool
    size: int
    remaining: int
    paid: int
    received: int
    status: OrderStatus
    reason: OrderReason | None
    visible_size: int  # its size in the book, in the base asset
    move: Move  # STAYED_OFF, JOINED, STAYED_ON or LEFT


class StopRow(OrderRow, frozen=True, tag="s"):
    """`StopChanged`: the same for a stop order or a leg of a pair, all through its life."""

    waiting: bool
    stop_loss: str | None
    take_profit: str | None
    trail: str | None
    oco: int | None  # the other leg's id
    fired_by: int | None  # the trade's id


@final
class DetailedRow(StopRow, frozen=True, tag="d"):
    """`DetailedOrder`: the same for an order with details, as every stop is from rules 3 on."""

    details: OrderDetails


@final
class OrderAliased(BaseEvent, frozen=True, tag="alias"):
    """The order's next event goes by a second client id: a cancel's own, or the one it had."""

    account: str
    order_id: int
    client_id: str


@final
class OrderFired(BaseEvent, frozen=True, tag="fire"):
    """A trade met a waiting order's stop. `price` is the trade's."""

    account: str
    order_id: int
    client_id: str | None
    market: str
    trade_id: int
    price: str


@final
class PairPlaced(BaseEvent, frozen=True, tag="oco"):
    """The result of a `place_oco`. Each leg has had its own event."""

    account: str
    legs: tuple[StopRow | DetailedRow, ...]

    def orders(self) -> "list[StopChanged]":
        return cast("list[StopChanged]", events_of(list(self.legs)))


@final
class OrderLifted(BaseEvent, frozen=True, tag="l"):
    """An amended order lost its place in the queue, and is about to match as a taker."""

    account: str
    order_id: int
    market: str
    side: SideName
    price: str


@final
class OrdersCancelled(BaseEvent, frozen=True, tag="x"):
    account: str
    count: int


@final
class TradeRow(BaseEvent, frozen=True, tag="t"):
    """`Traded`: one match. `side` is the taker's, and `tick` the display price, rounded down."""

    market: str
    id: int
    price: str
    tick: int
    side: SideName
    amount: int
    total: int
    taker: str
    taker_kind: PartyKind
    taker_order_id: int | None
    taker_client_id: str | None
    taker_fee: int
    maker: str
    maker_kind: PartyKind
    maker_order_id: int | None
    maker_client_id: str | None
    maker_fee: int


@final
class BalanceRow(BaseEvent, frozen=True, tag="b"):
    """`BalanceChanged`: a balance at the end of a block that changed it."""

    account: str
    asset: str
    free: int
    locked: int


@final
class Registered(BaseEvent, frozen=True, tag="register"):
    account: str


@final
class KeyChanged(BaseEvent, frozen=True, tag="key"):
    account: str


@final
class SuspensionChanged(BaseEvent, frozen=True, tag="suspension"):
    account: str
    suspended: bool


@final
class AccountReset(BaseEvent, frozen=True, tag="reset"):
    """A round took all that the account had, and gave it the faucet's balances."""

    account: str
    balances: dict[str, int]


@final
class RegistrationChanged(BaseEvent, frozen=True, tag="registration"):
    mode: RegistrationMode


@final
class Granted(BaseEvent, frozen=True, tag="grant"):
    to: str
    asset: str
    amount: int


@final
class Transferred(BaseEvent, frozen=True, tag="transfer"):
    account: str
    to: str
    asset: str
    amount: int


@final
class Swapped(BaseEvent, frozen=True, tag="swap"):
    account: str
    to: str
    path: tuple[str, ...]
    sent: int
    received: int


@final
class FeedChanged(BaseEvent, frozen=True, tag="feed"):
    asset: str
    feed: str | None
    squeeze_price: str | None


class PositionState(BaseEvent, frozen=True):
    """A position as it now stands. `ratio` is in millionths, rounded up."""

    account: str
    asset: str
    debt: int
    collateral: int
    ratio: int | None
    target_ratio: str | None


@final
class PositionChanged(PositionState, frozen=True, tag="position"):
    cause: PositionCause


class CallChanged(PositionState, frozen=True, tag="call"):
    called: bool


@final
class CallChangedAtFeed(CallChanged, frozen=True, tag="call3"):
    """The same from rules 3 on."""

    feed: str | None


class PositionFilled(PositionState, frozen=True, tag="cover"):
    """A margin call or a force settlement bought back some of a position's debt."""

    forced: bool
    debt_covered: int
    collateral_paid: int
    price: str
    role: FillRole
    counterparty: str
    market: str
    trade_id: int


@final
class PositionFilledAtFeed(PositionFilled, frozen=True, tag="cover3"):
    """The same from rules 3 on. `penalty` is the collateral paid, less the debt's worth."""

    feed: str
    penalty: int


@final
class PositionSeized(BaseEvent, frozen=True, tag="seize"):
    """A global settlement closed a position, and `paid` went to the fund."""

    account: str
    asset: str
    debt: int
    paid: int


@final
class RequestChanged(BaseEvent, frozen=True, tag="request"):
    account: str
    asset: str
    amount: int
    due: int
    status: SettlementStatus
    reason: RefundReason | None


@final
class GloballySettled(BaseEvent, frozen=True, tag="settled"):
    asset: str
    cause: GlobalSettlementCause
    settlement_price: str
    fund: int
    supply: int


@final
class Redeemed(BaseEvent, frozen=True, tag="redeem"):
    account: str
    asset: str
    paid: int
    received: int
    fee: int


@final
class CollateralBidChanged(BaseEvent, frozen=True, tag="bid"):
    account: str
    asset: str
    debt: int
    collateral: int
    status: CollateralBidStatus


@final
class Revived(BaseEvent, frozen=True, tag="revive"):
    asset: str
    cause: RevivalCause


@final
class CoinChanged(BaseEvent, frozen=True, tag="coin"):
    """A smartcoin's totals at the end of a block that changed it."""

    asset: str
    supply: int
    fund: int
    settled: bool
    next_maintenance: int


if TYPE_CHECKING or IS_COMPILED:  # pragma: no cover
    from fairfill.engine.native_events import BalanceChanged as BalanceChanged
    from fairfill.engine.native_events import DetailedOrder as DetailedOrder
    from fairfill.engine.native_events import OrderChanged as OrderChanged
    from fairfill.engine.native_events import StopChanged as StopChanged
    from fairfill.engine.native_events import Traded as Traded
else:
    OrderChanged, StopChanged, Traded, BalanceChanged = OrderRow, StopRow, TradeRow, BalanceRow
    DetailedOrder = DetailedRow

RareEvent = (
    OrderFired
    | OrderAliased
    | PairPlaced
    | OrderLifted
    | OrdersCancelled
    | Registered
    | KeyChanged
    | SuspensionChanged
    | AccountReset
    | RegistrationChanged
    | Granted
    | Transferred
    | Swapped
    | FeedChanged
    | PositionChanged
    | CallChanged
    | CallChangedAtFeed
    | PositionFilled
    | PositionFilledAtFeed
    | PositionSeized
    | RequestChanged
    | GloballySettled
    | Redeemed
    | CollateralBidChanged
    | Revived
    | CoinChanged
)
Event = OrderChanged | StopChanged | DetailedOrder | Traded | BalanceChanged | RareEvent
EventRow = OrderRow | StopRow | DetailedRow | TradeRow | BalanceRow | RareEvent

_ROW_OF: Final[dict[type, Any]] = {
    OrderChanged: OrderRow,
    StopChanged: StopRow,
    DetailedOrder: DetailedRow,
    Traded: TradeRow,
    BalanceChanged: BalanceRow,
}
_EVENT_OF: Final[dict[type, Any]] = {row: kind for kind, row in _ROW_OF.items() if row is not kind}


def details_of(event: OrderChanged) -> OrderDetails | None:
    return event.details if type(event) is DetailedOrder else None


def fields_of(event: Any, *more: object) -> tuple[Any, ...]:
    return (astuple(event) if isinstance(event, BaseEvent) else event.fields()) + more


def row_of(event: Any) -> Any:
    return event if isinstance(event, BaseEvent) else _ROW_OF[type(event)](*event.fields())


def events_of(rows: list[Any]) -> list[Event]:
    return [
        row if (kind := _EVENT_OF.get(type(row))) is None else kind(*astuple(row)) for row in rows
    ]
