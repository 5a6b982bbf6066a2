"""Replies, typed. Amounts and display prices are `Decimal`, and exact prices `Fraction`.

A fee or a ratio is a `Decimal`, or a `Fraction` if no decimal is exact, as for 7/3.
Times are milliseconds since 1970. Fields that a newer node adds are ignored.
"""

from abc import ABCMeta
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import msgspec
from msgspec import Struct, field

from fairfill_client.errors import ProtocolError
from fairfill_client.numbers import read_ratio

T = TypeVar("T")
Cursor = int | str

if TYPE_CHECKING:
    Ratio = Decimal | Fraction
else:
    # msgspec cannot decode a union with `Fraction` in it, so at run time one class stands for both.
    Ratio = ABCMeta("Ratio", (), {"__module__": __name__})
    Ratio.register(Decimal)
    Ratio.register(Fraction)


def decode(data: Any, shape: type[T]) -> T:
    try:
        return msgspec.convert(data, shape, dec_hook=_exact_number)
    except (msgspec.ValidationError, ArithmeticError) as error:
        raise ProtocolError(f"cannot read the node's {shape.__name__}: {error}") from error


def _exact_number(shape: type, text: Any) -> Decimal | Fraction:
    """Reads the two types that msgspec does not know: `Fraction` and `Ratio`."""
    if not isinstance(text, str):
        raise TypeError(f"expected an exact number as text, got {text!r}")
    return Fraction(text) if shape is Fraction else read_ratio(text)


class Record(Struct, frozen=True, kw_only=True):
    pass


class Asset(Record, frozen=True, kw_only=True):
    """The fields from `backing` to `prediction` describe a smartcoin. Times are seconds."""

    symbol: str
    precision: int
    issuer: str | None = None
    maker_fee: Ratio = Decimal(0)
    taker_fee: Ratio = Decimal(0)
    backing: str | None = None
    feeders: tuple[str, ...] | None = None
    min_feeds: int | None = None
    feed_lifetime: int | None = None
    maintenance_ratio: Ratio | None = None
    squeeze_ratio: Ratio | None = None
    initial_ratio: Ratio | None = None
    settle_delay: int | None = None
    settle_offset: Ratio | None = None
    settle_volume: Ratio | None = None
    prediction: bool | None = False
    description: str | None = None


class Market(Record, frozen=True, kw_only=True):
    base: str
    quote: str
    rounding: str = "bsip35"
    price_decimals: int = 8
    tick_size: Ratio | None = None
    lot_size: Decimal | None = None
    min_total: Decimal | None = None
    price_band: Ratio | None = None
    opening_price: Ratio | None = None
    status: str  # open, post_only or halted
    opens_at: int | None = None

    @property
    def name(self) -> str:
        return f"{self.base}/{self.quote}"


class Info(Record, frozen=True, kw_only=True):
    version: str
    chain: str
    height: int
    oldest_height: int
    hash: str
    time: int
    block_ms: int
    ordering: str
    manual_blocks: bool
    compiled: bool
    role: str
    public: bool
    maintenance_interval: int
    assets: list[Asset]
    markets: list[Market]
    round_start: int | None
    faucet: dict[str, Decimal] | None
    limits: dict[str, int | None]
    binance_port: int | None
    shake: str | None
    operator: str | None
    registration: str  # open, closed or code

    def asset(self, symbol: str) -> Asset:
        return {asset.symbol: asset for asset in self.assets}[symbol.upper()]

    def market(self, name: str) -> Market:
        return {market.name: market for market in self.markets}[name.upper()]


class Result(Record, frozen=True, kw_only=True):
    """What one operation did. `reason` says why it was refused, or its order closed or shrank."""

    ok: bool
    reason: str | None = None
    message: str | None = None
    order_id: int | None = None
    status: str | None = None
    filled: Decimal | None = None
    remaining: Decimal | None = None
    cancelled: int | None = None
    sent: Decimal | None = None
    received: Decimal | None = None
    waiting: bool = False
    orders: "list[Result] | None" = None  # the two legs of `place_oco`


class Submitted(Record, frozen=True, kw_only=True):
    height: int
    results: list[Result]


class Order(Record, frozen=True, kw_only=True):
    """`size`, `filled` and `remaining` are in `unit`: "amount" is base and "total" is quote."""

    order_id: int
    client_id: str | None
    market: str
    side: str
    price_text: str = field(name="price")
    tif: str
    expires: int | None
    created: int
    status: str
    reason: str | None = None
    unit: str
    size: Decimal
    filled: Decimal
    remaining: Decimal
    filled_amount: Decimal
    filled_total: Decimal
    closed: int | None = None  # in history only
    waiting: bool = False
    stop_loss: Fraction | None = None
    take_profit: Fraction | None = None
    trail: Ratio | None = None
    stop_price: Fraction | None = None  # where it would fire now
    oco: int | None = None  # the other leg's id
    fired_by: int | None = None  # the trade's id

    @property
    def price(self) -> Fraction | None:
        """None for a market order."""
        return None if self.price_text == "market" else Fraction(self.price_text)


class Balance(Record, frozen=True, kw_only=True):
    free: Decimal
    locked: Decimal


class Position(Record, frozen=True, kw_only=True):
    account: str
    asset: str
    debt: Decimal
    collateral: Decimal
    ratio: Decimal | None
    target_ratio: Ratio | None


class RankedPosition(Position, frozen=True, kw_only=True):
    id: str
    called: bool
    call_price: Fraction | None


class SettlementRequest(Record, frozen=True, kw_only=True):
    asset: str
    amount: Decimal
    due: int


class CollateralBid(Record, frozen=True, kw_only=True):
    asset: str
    debt: Decimal
    collateral: Decimal


class AccountState(Record, frozen=True, kw_only=True):
    height: int
    balances: dict[str, Balance]
    orders: list[Order]
    positions: list[Position]
    settlements: list[SettlementRequest]
    collateral_bids: list[CollateralBid]
    suspended: bool = False

    def free(self, asset: str) -> Decimal:
        """The free balance, which is zero for an asset that the account does not hold."""
        balance = self.balances.get(asset.upper())
        return balance.free if balance else Decimal(0)


class Trade(Record, frozen=True, kw_only=True):
    id: int
    height: int
    time: int
    price: Decimal
    exact_price: Fraction
    amount: Decimal
    total: Decimal
    side: str
    kind: str
    maker: str
    taker: str
    maker_kind: str
    taker_kind: str
    maker_order_id: int | None
    taker_order_id: int | None


class Fill(Record, frozen=True, kw_only=True):
    """One side of a match. `received` is before `fee`, which is in the same asset."""

    account: str
    kind: str
    role: str
    paid: Decimal
    paid_asset: str
    received: Decimal
    received_asset: str
    fee: Decimal
    trade_id: int | None
    market: str | None
    side: str | None
    price: Fraction | None
    order_id: int | None
    client_id: str | None


class PastFill(Fill, frozen=True, kw_only=True):
    id: str
    height: int
    time: int


class FillRow(NamedTuple):
    account: str
    kind: str
    role: str
    paid: Decimal
    paid_asset: str
    received: Decimal
    received_asset: str


class Quote(Record, frozen=True, kw_only=True):
    height: int
    result: Result
    fills: list[FillRow]
    own_fills: list[Fill]
    locked: dict[str, Decimal]  # by asset, how much more the account would have locked


class Block(Record, frozen=True, kw_only=True):
    height: int
    time: int
    hash: str
    parent: str
    ops: list[dict[str, Any]]
    results: list[Result]
    fills: list[FillRow]


class FaultSet(Record, frozen=True, kw_only=True):
    kind: str
    struck: int  # connections that it cut or stalled at once
    armed: int  # faults that wait to strike


class Sealed(Record, frozen=True, kw_only=True):
    height: int
    hash: str


class Candle(Record, frozen=True, kw_only=True):
    time: int
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    amount: Decimal
    total: Decimal
    trades: int


class Level(NamedTuple):
    price: Decimal
    size: Decimal


class Calls(Record, frozen=True, kw_only=True):
    """The part of a book level that is margin calls."""

    side: str
    price: Decimal
    size: Decimal


class Page(Record, Generic[T], frozen=True, kw_only=True):
    """`next` continues in the direction of the request, and is None at the end."""

    items: list[T]
    next: Cursor | None


class StatePage(Page[T], frozen=True, kw_only=True):
    """A page of the state as it was at `height`."""

    height: int


class AccountEntry(Record, frozen=True, kw_only=True):
    account: str
    simulated: bool
    suspended: bool = False


class Standing(Record, frozen=True, kw_only=True):
    account: str
    rank: int
    worth: Decimal
    profit: Decimal


class Standings(StatePage[Standing], frozen=True, kw_only=True):
    """`worth` and `profit` are in the asset `unit`."""

    unit: str
    prices: dict[str, Decimal] | None = None
