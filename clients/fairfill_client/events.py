"""Stream messages and the events in them, typed."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

from msgspec import field

from fairfill_client.connection import Json
from fairfill_client.records import (
    Asset,
    Balance,
    Calls,
    Candle,
    CollateralBid,
    Fill,
    Level,
    Market,
    Order,
    Position,
    RankedPosition,
    Record,
    SettlementRequest,
    Trade,
    decode,
)


class UnknownEvent(Record, frozen=True, kw_only=True):
    """An event of a type that is newer than this client."""

    type: str
    fields: dict[str, Any]


class Fired(Record, frozen=True, kw_only=True):
    """A trade at `price` met a waiting order's stop. The order follows once it has run."""

    order_id: int
    client_id: str | None
    market: str
    trade_id: int
    price: Fraction


class Transfer(Record, frozen=True, kw_only=True):
    sender: str = field(name="from")
    to: str
    asset: str
    amount: Decimal


class Grant(Record, frozen=True, kw_only=True):
    to: str
    asset: str
    amount: Decimal


class Suspension(Record, frozen=True, kw_only=True):
    suspended: bool


class Reset(Record, frozen=True, kw_only=True):
    """A round replaced the account's balances with the faucet's."""

    balances: dict[str, Decimal]


class Swap(Record, frozen=True, kw_only=True):
    account: str
    to: str
    path: list[str]
    sent: Decimal
    received: Decimal


class PositionChange(Position, frozen=True, kw_only=True):
    """The position as it now stands. A debt of zero means that it closed."""

    cause: str


class SettlementChange(SettlementRequest, frozen=True, kw_only=True):
    status: str
    reason: str | None = None


class Redemption(Record, frozen=True, kw_only=True):
    account: str
    asset: str
    paid: Decimal
    received: Decimal
    fee: Decimal


class CollateralBidChange(CollateralBid, frozen=True, kw_only=True):
    account: str
    status: str


class Feed(Record, frozen=True, kw_only=True):
    feed: Fraction | None
    squeeze_price: Fraction | None


class MarginCall(Position, frozen=True, kw_only=True):
    """The position became callable, or its owner changed it while it was."""

    feed: Fraction | None


class MarginCleared(Position, frozen=True, kw_only=True):
    """The position is no longer callable."""

    feed: Fraction | None


class _DebtCovered(Position, frozen=True, kw_only=True):
    debt_covered: Decimal
    collateral_paid: Decimal
    penalty: Decimal | None  # `collateral_paid`, less what the debt was worth at `feed`
    feed: Fraction | None
    price: Fraction
    role: str
    counterparty: str
    market: str | None
    trade_id: int | None


class MarginFill(_DebtCovered, frozen=True, kw_only=True):
    """One match of a margin call. `debt` and `collateral` are what remains."""


class ForceSettlement(_DebtCovered, frozen=True, kw_only=True):
    """A holder's settlement took debt and collateral from this position."""


class PositionSeized(Record, frozen=True, kw_only=True):
    """A global settlement closed a position. Its owner got the rest of the collateral back."""

    account: str
    debt: Decimal
    collateral_paid: Decimal


def _finite(price: str | None) -> Fraction | None:
    return None if price is None or price == "1/0" else Fraction(price)


class GlobalSettlement(Record, frozen=True, kw_only=True):
    cause: str
    settlement_price_text: str = field(name="settlement_price")
    fund: Decimal
    supply: Decimal

    @property
    def settlement_price(self) -> Fraction | None:
        """None when the fund pays nothing."""
        return _finite(self.settlement_price_text)


class Revival(Record, frozen=True, kw_only=True):
    cause: str


class RestingOrder(Record, frozen=True, kw_only=True):
    """`type` is `add` (to the back of its price's queue), `change` or `remove`."""

    type: str = "add"
    order_id: int
    account: str
    side: str
    price: Fraction
    size: Decimal


AccountEvent = (
    Order
    | Fired
    | Fill
    | Transfer
    | Grant
    | Suspension
    | Reset
    | Swap
    | PositionChange
    | SettlementChange
    | Redemption
    | CollateralBidChange
    | UnknownEvent
)
MarginEvent = (
    Feed
    | MarginCall
    | MarginCleared
    | MarginFill
    | ForceSettlement
    | PositionSeized
    | GlobalSettlement
    | Revival
    | Redemption
    | CollateralBidChange
    | UnknownEvent
)

ACCOUNT_EVENTS: Final[Mapping[str, type[Record]]] = {
    "order": Order,
    "fired": Fired,
    "fill": Fill,
    "transfer": Transfer,
    "grant": Grant,
    "suspension": Suspension,
    "reset": Reset,
    "swap": Swap,
    "position": PositionChange,
    "settlement": SettlementChange,
    "redemption": Redemption,
    "collateral_bid": CollateralBidChange,
}
MARGIN_EVENTS: Final[Mapping[str, type[Record]]] = {
    "feed": Feed,
    "margin_call": MarginCall,
    "margin_cleared": MarginCleared,
    "margin_fill": MarginFill,
    "settlement": ForceSettlement,
    "position_seized": PositionSeized,
    "global_settlement": GlobalSettlement,
    "revival": Revival,
    "redemption": Redemption,
    "collateral_bid": CollateralBidChange,
}


class MarginState(Record, frozen=True, kw_only=True):
    """Prices are in debt per unit of collateral."""

    height: int
    feed: Fraction | None
    squeeze_price: Fraction | None
    supply: Decimal
    settled: bool
    fund: Decimal
    settlement_price_text: str | None = field(name="settlement_price")
    next_maintenance: int
    called: list[Position]

    @property
    def settlement_price(self) -> Fraction | None:
        """None unless the asset is settled and its fund pays something."""
        return _finite(self.settlement_price_text)


class Update(Record, frozen=True, kw_only=True):
    """What one block did on one stream. To carry on later, subscribe with `since=height`."""

    height: int
    time: int


class TradesUpdate(Update, frozen=True, kw_only=True):
    market: str
    trades: list[Trade]


class AccountUpdate(Update, frozen=True, kw_only=True):
    account: str
    events: list[AccountEvent]
    balances: dict[str, Balance]  # those that changed

    @property
    def fills(self) -> list[Fill]:
        return [event for event in self.events if isinstance(event, Fill)]

    @property
    def orders(self) -> list[Order]:
        return [event for event in self.events if isinstance(event, Order)]


class MarginUpdate(Update, frozen=True, kw_only=True):
    asset: str
    events: list[MarginEvent]
    supply: Decimal
    fund: Decimal
    settled: bool
    next_maintenance: int


class BlockHeader(Update, frozen=True, kw_only=True):
    hash: str
    parent: str
    ops: int
    fills: int


class _SnapshotOrChange(Record, frozen=True, kw_only=True):
    """With `snapshot`, it replaces all that came before it, and may have no `time`."""

    height: int
    time: int | None = None
    snapshot: bool = False


class MarketsUpdate(_SnapshotOrChange, frozen=True, kw_only=True):
    """All that the exchange lists, at the start and after each change."""

    assets: list[Asset]
    markets: list[Market]
    round_start: int | None


class PositionsUpdate(_SnapshotOrChange, frozen=True, kw_only=True):
    """Those that changed, weakest first. One with no debt has closed."""

    asset: str
    feed: Fraction | None
    positions: list[RankedPosition]


class StateUpdate(_SnapshotOrChange, frozen=True, kw_only=True):
    market: str


class BookUpdate(StateUpdate, frozen=True, kw_only=True):
    """A size of zero removes its level."""

    bids: list[Level]
    asks: list[Level]
    calls: Calls | None
    checksum: int


class OrdersUpdate(StateUpdate, frozen=True, kw_only=True):
    """Only a snapshot has `bids` and `asks`, in queue order. Its `events` add them all."""

    events: list[RestingOrder]
    bids: list[RestingOrder] = field(default_factory=list)
    asks: list[RestingOrder] = field(default_factory=list)


class CandlesUpdate(StateUpdate, frozen=True, kw_only=True):
    interval: str
    candles: list[Candle]


class Ticker(StateUpdate, frozen=True, kw_only=True):
    """The figures from `open` on cover the last 24 hours."""

    bid: Decimal | None
    bid_size: Decimal | None
    ask: Decimal | None
    ask_size: Decimal | None
    last: Decimal | None
    open: Decimal | None
    high: Decimal | None
    low: Decimal | None
    amount: Decimal
    total: Decimal
    trades: int


def _events(message: Json, shapes: Mapping[str, type[Record]]) -> list[Any]:
    return [
        decode(event, shapes[event["type"]])
        if event["type"] in shapes
        else UnknownEvent(type=event["type"], fields=event)
        for event in message["events"]
    ]


def account_update(message: Json) -> AccountUpdate:
    return AccountUpdate(
        height=message["height"],
        time=message["time"],
        account=message["account"],
        events=_events(message, ACCOUNT_EVENTS),
        balances=decode(message["balances"], dict[str, Balance]),
    )


def margin_update(message: Json) -> MarginUpdate:
    return MarginUpdate(
        height=message["height"],
        time=message["time"],
        asset=message["asset"],
        events=_events(message, MARGIN_EVENTS),
        supply=Decimal(message["supply"]),
        fund=Decimal(message["fund"]),
        settled=message["settled"],
        next_maintenance=message["next_maintenance"],
    )


def orders_update(message: Json) -> OrdersUpdate:
    if message.get("snapshot"):
        message = {**message, "events": message["bids"] + message["asks"]}
    return decode(message, OrdersUpdate)


def candles_update(message: Json) -> CandlesUpdate:
    if "candles" not in message:
        message = {**message, "candles": [message["candle"]]}
    return decode(message, CandlesUpdate)
