"""Everything that a node sends. mypy holds the code to these, and `/asyncapi.json` lists them.

Amounts are strings with exactly the asset's decimals. An exact price is a decimal string or "n/d".
A display price has exactly the market's `price_decimals`. Times are milliseconds since 1970.
"""

from typing import Any, Literal, NotRequired, TypedDict

Level = tuple[str, str]
# account, kind, role, paid, paid_asset, received, received_asset
FillRow = tuple[str, str, str, str, str, str, str]


class Listing(TypedDict):
    """As in the genesis, with defaults filled in. Each market has a `status`."""

    assets: list[dict[str, Any]]
    markets: list[dict[str, Any]]
    round_start: int | None  # when the operator last began a round


class ExchangeInfo(Listing):
    """The part of `Info` that needs no node."""

    version: str
    compiled: bool
    height: int
    time: int
    maintenance_interval: int
    faucet: dict[str, str] | None
    operator: str | None
    registration: Literal["open", "closed", "code"]


class Info(ExchangeInfo):
    chain: str
    oldest_height: int
    hash: str
    block_ms: int
    ordering: Literal["arrival", "cancels_first", "shuffled"]
    manual_blocks: bool
    role: str
    public: bool
    limits: dict[str, int | None]
    binance_port: int | None
    # Who may call `shake`: nobody (null), "anyone", or a connection logged in as `operator`.
    shake: Literal["anyone", "operator"] | None


class AtHeight(TypedDict):
    height: int


class Subscribed(TypedDict):
    height: int
    resumed: bool


class StreamPosition(TypedDict):
    """A client has missed something exactly when `prev` is above the last height that it holds."""

    height: int
    time: int
    prev: int


class Registered(TypedDict):
    account: str
    key: str
    height: int


class CodeChecked(TypedDict):
    works: bool


class RegistrationSet(TypedDict):
    mode: str
    height: int


class AccountEntry(TypedDict):
    account: str
    simulated: bool
    suspended: NotRequired[bool]  # only if it is


class Standing(TypedDict):
    account: str
    rank: int  # from 1, and the cursor
    worth: str
    profit: str


class InUnit(TypedDict):
    unit: str
    prices: NotRequired[dict[str, str]]  # only if asked for


class LoggedIn(TypedDict):
    account: str


class PlainResult(TypedDict):
    """What one operation did."""

    ok: bool
    # Why it was refused, or why the engine closed or shrank the order.
    reason: NotRequired[str]
    message: NotRequired[str]
    # place, amend and cancel
    order_id: NotRequired[int]
    status: NotRequired[str]
    filled: NotRequired[str]
    remaining: NotRequired[str]
    waiting: NotRequired[bool]  # of a stop order or a leg
    # cancel_all
    cancelled: NotRequired[int]
    # swap, and a settle that redeems from the fund
    sent: NotRequired[str]
    received: NotRequired[str]


class Result(PlainResult):
    # place_oco
    orders: NotRequired[list[PlainResult]]


class Submitted(TypedDict):
    height: int
    results: list[Result]


class Order(TypedDict):
    """`size`, `filled` and `remaining` are in `unit`: "amount" is base and "total" is quote."""

    order_id: int
    client_id: str | None
    market: str
    side: Literal["buy", "sell"]
    price: str  # exact, or "market"
    tif: str
    expires: int | None
    created: int
    status: str  # open, filled or cancelled
    reason: NotRequired[str]  # why the engine closed or shrank it
    unit: str
    size: str
    filled: str
    remaining: str  # of a closed order, what never filled
    filled_amount: str  # the base and quote that really moved, before fees
    filled_total: str
    waiting: bool  # open, but off the book until it has fired and run
    stop_loss: str | None  # exact
    take_profit: str | None
    trail: str | None
    stop_price: str | None  # where it would fire now
    oco: int | None  # the other leg's id
    fired_by: int | None  # the id of the trade that fired it


class PastOrder(Order):
    closed: int | None


class Balance(TypedDict):
    free: str
    locked: str


class Position(TypedDict):
    account: str
    asset: str
    debt: str
    collateral: str
    ratio: str | None  # six decimals, rounded up; null with no feed or no debt
    target_ratio: str | None


class RankedPosition(Position):
    id: str
    called: bool
    call_price: str | None  # the exact feed at or below which it is called


class SettlementRequest(TypedDict):
    asset: str
    amount: str
    due: int


class CollateralBid(TypedDict):
    asset: str
    debt: str
    collateral: str


class AccountSnapshot(TypedDict):
    balances: dict[str, Balance]  # assets with nothing free or locked are left out
    orders: list[Order]
    positions: list[Position]
    settlements: list[SettlementRequest]
    collateral_bids: list[CollateralBid]
    suspended: NotRequired[bool]  # only if it is


class Trade(TypedDict):
    id: int
    height: int
    time: int
    price: str  # display
    exact_price: str
    amount: str
    total: str
    side: Literal["buy", "sell"]
    kind: str  # limit, call, settle or swap
    maker: str
    taker: str
    maker_kind: str  # limit or call
    taker_kind: str  # limit, call, settle or swap
    maker_order_id: int | None
    taker_order_id: int | None


class Fill(TypedDict):
    """One side of a match. A global settlement's fill has no trade, market, side or price."""

    account: str
    kind: str
    role: str
    paid: str
    paid_asset: str
    received: str
    received_asset: str
    fee: str  # in `received_asset`
    trade_id: int | None
    market: str | None
    side: Literal["buy", "sell"] | None
    price: str | None  # exact
    order_id: int | None
    client_id: str | None


class PastFill(Fill):
    id: str
    height: int
    time: int


class Quote(TypedDict):
    height: int
    result: Result
    fills: list[FillRow]
    # The account's own side of `fills`, with each match's exact price and fee.
    own_fills: list[Fill]
    # By asset, how much more the account would have locked. Negative where funds are released.
    locked: dict[str, str]


class Block(TypedDict):
    height: int
    time: int
    hash: str
    parent: str
    ops: list[dict[str, Any]]
    results: list[Result]
    fills: list[FillRow]


class Sealed(TypedDict):
    height: int
    hash: str


class FaultSet(TypedDict):
    """`struck` counts the connections that it cut or stalled at once, and `armed` what waits."""

    kind: str
    struck: int
    armed: int


class Shaken(TypedDict):
    """What was asked for: a `kind`, or "move" and the other four."""

    kind: str
    market: NotRequired[str]
    change: NotRequired[str]
    seconds: NotRequired[int]
    lasting: NotRequired[bool]


class Candle(TypedDict):
    """An interval with no trade has no candle. `time` is its start, and its cursor."""

    time: int
    open: str
    high: str
    low: str
    close: str
    amount: str
    total: str
    trades: int


class Calls(TypedDict):
    side: Literal["buy", "sell"]
    price: str
    size: str


class Book(TypedDict):
    bids: list[Level]
    asks: list[Level]
    calls: Calls | None
    checksum: int


class RestingOrder(TypedDict):
    order_id: int
    account: str
    side: str
    price: str  # exact
    size: str  # base, as in the book


class OrdersSnapshot(TypedDict):
    bids: list[RestingOrder]
    asks: list[RestingOrder]


class RestingOrderChange(RestingOrder):
    """`add` joins the back of its price's queue. An amend that requeues is `remove`, then `add`."""

    type: Literal["add", "change", "remove"]


class OrderChanges(TypedDict):
    events: list[RestingOrderChange]


class MarketBlock(AtHeight):
    time: int
    market: str


class CoinBlock(AtHeight):
    time: int
    asset: str


class Trades(TypedDict):
    trades: list[Trade]


class CandlesSnapshot(TypedDict):
    candles: list[Candle]


class CandleChange(TypedDict):
    candle: Candle


class Ticker(TypedDict):
    """The figures from `open` on cover the last 24 hours, in whole minutes."""

    bid: str | None
    bid_size: str | None
    ask: str | None
    ask_size: str | None
    last: str | None
    open: str | None
    high: str | None
    low: str | None
    amount: str
    total: str
    trades: int


class BlockHeader(TypedDict):
    hash: str
    parent: str
    ops: int
    fills: int  # matches


class MarginSnapshot(TypedDict):
    """Prices are exact, in debt per unit of collateral."""

    feed: str | None
    squeeze_price: str | None
    supply: str
    settled: bool
    fund: str
    settlement_price: str | None  # "1/0" when the fund pays nothing
    next_maintenance: int
    called: list[Position]


class Positions(TypedDict):
    """A message has those that changed, and one with no debt has closed."""

    feed: str | None
    positions: list[RankedPosition]


class FeedEvent(TypedDict):
    type: Literal["feed"]
    feed: str | None
    squeeze_price: str | None


class MarginCallEvent(Position):
    type: Literal["margin_call", "margin_cleared"]
    feed: str | None


class MarginFillEvent(Position):
    type: Literal["margin_fill", "settlement"]
    debt_covered: str
    collateral_paid: str
    penalty: str | None  # `collateral_paid`, less what the debt was worth at `feed`; signed
    feed: str | None
    price: str
    role: str  # the position's: maker or taker
    counterparty: str
    market: str | None
    trade_id: int | None


class PositionSeizedEvent(TypedDict):
    type: Literal["position_seized"]
    account: str
    debt: str
    collateral_paid: str


class GlobalSettlementEvent(TypedDict):
    type: Literal["global_settlement"]
    cause: str  # black_swan or issuer
    settlement_price: str
    fund: str
    supply: str


class RevivalEvent(TypedDict):
    type: Literal["revival"]
    cause: str  # feed, bids or no_supply


class RedemptionEvent(TypedDict):
    type: Literal["redemption"]
    account: str
    asset: str
    paid: str
    received: str  # in the backing asset, before `fee`
    fee: str


class CollateralBidEvent(CollateralBid):
    type: Literal["collateral_bid"]
    account: str
    status: str  # open, withdrawn, accepted or refunded


MarginEvent = (
    FeedEvent
    | MarginCallEvent
    | MarginFillEvent
    | PositionSeizedEvent
    | GlobalSettlementEvent
    | RevivalEvent
    | RedemptionEvent
    | CollateralBidEvent
)


class MarginEvents(TypedDict):
    """Sent also, with no events, when only `supply` or `next_maintenance` moved."""

    events: list[MarginEvent]
    supply: str
    fund: str
    settled: bool
    next_maintenance: int


class OrderEvent(Order):
    type: Literal["order"]


class FiredEvent(TypedDict):
    """A trade met a waiting order's stop. The order's own event follows once it has run."""

    type: Literal["fired"]
    order_id: int
    client_id: str | None
    market: str
    trade_id: int
    price: str  # the trade's, exact


class FillEvent(Fill):
    type: Literal["fill"]


TransferEvent = TypedDict(
    "TransferEvent",
    {"type": Literal["transfer"], "from": str, "to": str, "asset": str, "amount": str},
)


class GrantEvent(TypedDict):
    type: Literal["grant"]
    to: str
    asset: str
    amount: str


class SuspensionEvent(TypedDict):
    type: Literal["suspension"]
    suspended: bool


class ResetEvent(TypedDict):
    """A round replaced the account's balances with the faucet's."""

    type: Literal["reset"]
    balances: dict[str, str]


class SwapEvent(TypedDict):
    type: Literal["swap"]
    account: str
    to: str
    path: list[str]
    sent: str
    received: str


class PositionEvent(Position):
    """The position as it now stands. A debt of zero means that it closed."""

    type: Literal["position"]
    cause: str  # adjusted, margin_fill, settlement, global_settlement or revival


class SettlementEvent(SettlementRequest):
    """A force settlement request. `amount` is what is left of it, or what was refunded."""

    type: Literal["settlement"]
    status: str  # queued, partial, settled or refunded
    reason: NotRequired[str]  # for a refund: dust, no_feed, full_offset, globally_settled, reset


AccountEvent = (
    OrderEvent
    | FiredEvent
    | FillEvent
    | TransferEvent
    | GrantEvent
    | SuspensionEvent
    | ResetEvent
    | SwapEvent
    | PositionEvent
    | SettlementEvent
    | RedemptionEvent
    | CollateralBidEvent
)


class AccountEvents(TypedDict):
    events: list[AccountEvent]
    balances: dict[str, Balance]
