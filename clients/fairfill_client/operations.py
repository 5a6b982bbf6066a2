"""A method for every operation. `Account` runs them, and `Ops` builds them for a batch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, Generic, Literal, TypedDict, TypeVar, Unpack

from fairfill_client.connection import Json
from fairfill_client.numbers import Amount, Price, spell

T = TypeVar("T")

Side = Literal["buy", "sell"]
TimeInForce = Literal["gtc", "ioc", "fok", "post_only"]
MarketStatus = Literal["open", "post_only", "halted"]
SelfTradePolicy = Literal["allow", "cancel_taker", "cancel_maker", "cancel_both"]


class AssetFields(TypedDict, total=False):
    issuer: str
    description: str
    maker_fee: Price
    taker_fee: Price
    backing: str
    feeders: list[str]
    min_feeds: int
    feed_lifetime: int
    maintenance_ratio: Price
    squeeze_ratio: Price
    initial_ratio: Price
    settle_delay: int
    settle_offset: Price
    settle_volume: Price
    prediction: bool


class MarketLimits(TypedDict, total=False):
    tick_size: Price | None
    lot_size: Amount | None
    min_total: Amount | None
    price_band: Price | None
    opening_price: Price | None


class MarketFields(MarketLimits, total=False):
    status: MarketStatus
    opens_in: int
    new_asset: Json
    rounding: Literal["bsip35", "cap4"]
    price_decimals: int


def given(**fields: Any) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def _numbers(**fields: Amount | Price | None) -> Json:
    return {name: spell(value) for name, value in fields.items() if value is not None}


def _numbers_as_text(fields: Mapping[str, Any]) -> Json:
    return {
        name: spell(value) if isinstance(value, Decimal | Fraction) else value
        for name, value in fields.items()
    }


@dataclass(frozen=True)
class Leg:
    """One order of `place_oco`. With no stop price and no `trail`, it rests as `post_only`."""

    price: Price
    _: KW_ONLY
    stop_loss: Price | None = None
    take_profit: Price | None = None
    trail: Amount | Fraction | None = None
    tif: TimeInForce | None = None
    client_id: str | None = None

    def as_json(self) -> Json:
        stop = _numbers(stop_loss=self.stop_loss, take_profit=self.take_profit, trail=self.trail)
        return given(price=spell(self.price), **stop, tif=self.tif, client_id=self.client_id)


class Operations(ABC, Generic[T]):
    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def _take(self, op: Json) -> T: ...

    def _op(self, op: str, **fields: Any) -> T:
        return self._take(given(op=op, account=self.name, **fields))

    def place(
        self,
        market: str,
        side: Side,
        *,
        price: Price,
        amount: Amount | None = None,
        total: Amount | None = None,
        client_id: str | None = None,
        tif: TimeInForce | None = None,
        expires: int | None = None,
        stp: SelfTradePolicy | None = None,
        stop_loss: Price | None = None,
        take_profit: Price | None = None,
        trail: Amount | Fraction | None = None,
    ) -> T:
        """An order for `amount` of base or, buying, `total` of quote. `price` may be "market".

        With `stop_loss`, `take_profit` or `trail` (a share, such as "0.05"), it waits for a trade.
        """
        return self._op(
            "place",
            market=market,
            side=side,
            **_numbers(price=price, amount=amount, total=total),
            client_id=client_id,
            tif=tif,
            expires=expires,
            stp=stp,
            **_numbers(stop_loss=stop_loss, take_profit=take_profit, trail=trail),
        )

    def place_oco(self, market: str, side: Side, *, amount: Amount, legs: Sequence[Leg]) -> T:
        """Two orders on the same funds. When one fills, runs or closes, the other is cancelled."""
        sent = [leg.as_json() for leg in legs]
        return self._op("place_oco", market=market, side=side, amount=spell(amount), legs=sent)

    def cancel(self, order_id: int | None = None, *, client_id: str | None = None) -> T:
        """Takes an order off the book and refunds what is left."""
        return self._op("cancel", order_id=order_id, client_id=client_id)

    def amend(
        self,
        order_id: int | None = None,
        *,
        client_id: str | None = None,
        price: Price | None = None,
        amount: Amount | None = None,
        total: Amount | None = None,
        stop_loss: Price | None = None,
        take_profit: Price | None = None,
        trail: Amount | Fraction | None = None,
    ) -> T:
        """The new size includes what has filled. Only shrinking keeps the place in the queue."""
        numbers = _numbers(price=price, amount=amount, total=total)
        numbers |= _numbers(stop_loss=stop_loss, take_profit=take_profit, trail=trail)
        return self._op("amend", order_id=order_id, client_id=client_id, **numbers)

    def cancel_all(self, market: str | None = None) -> T:
        return self._op("cancel_all", market=market)

    def transfer(self, to: str, asset: str, amount: Amount) -> T:
        return self._op("transfer", to=to, asset=asset, amount=spell(amount))

    def swap(
        self,
        path: Sequence[str],
        *,
        send: Amount | None = None,
        min_receive: Amount | None = None,
        receive: Amount | None = None,
        max_send: Amount | None = None,
        to: str | None = None,
    ) -> T:
        """All or nothing. Give `send` and `min_receive`, or `receive` and `max_send`."""
        numbers = _numbers(send=send, min_receive=min_receive, receive=receive, max_send=max_send)
        return self._op("swap", path=list(path), to=to, **numbers)

    def adjust_position(
        self,
        asset: str,
        *,
        debt: Amount | None = None,
        collateral: Amount | None = None,
        target_ratio: Amount | Fraction | None = None,
    ) -> T:
        """Borrows, repays, adds or withdraws collateral. `debt` and `collateral` are changes."""
        numbers = _numbers(debt=debt, collateral=collateral, target_ratio=target_ratio)
        return self._op("adjust_position", asset=asset, **numbers)

    def publish_feed(self, asset: str, price: Price) -> T:
        """A feeder's price, in debt per unit of collateral."""
        return self._op("publish_feed", asset=asset, price=spell(price))

    def settle(self, asset: str, amount: Amount) -> T:
        """Asks for force settlement, or redeems from the fund after a global settlement."""
        return self._op("settle", asset=asset, amount=spell(amount))

    def global_settle(self, asset: str, price: Price) -> T:
        """The issuer settles a smartcoin or resolves a prediction. At "1/0" it is worth nothing."""
        return self._op("global_settle", asset=asset, price=spell(price))

    def bid_collateral(self, asset: str, *, debt: Amount, collateral: Amount | None = None) -> T:
        """Offers to take over debt of a settled smartcoin. A debt of 0 withdraws the bid."""
        return self._op("bid_collateral", asset=asset, **_numbers(debt=debt, collateral=collateral))

    # The operator's

    def create_asset(self, symbol: str, precision: int, **fields: Unpack[AssetFields]) -> T:
        """Lists an asset. `fields` are those of the genesis, such as `issuer` or `backing`."""
        return self._op(
            "create_asset", symbol=symbol, precision=precision, **_numbers_as_text(fields)
        )

    def create_market(self, base: str, quote: str, **fields: Unpack[MarketFields]) -> T:
        """Lists a market. `fields` are those of the genesis, such as `opening_price`."""
        return self._op("create_market", base=base, quote=quote, **_numbers_as_text(fields))

    def set_market(
        self,
        market: str,
        status: MarketStatus | None = None,
        *,
        opens_in: int | None = None,
        **limits: Unpack[MarketLimits],
    ) -> T:
        """Halts or opens a market, or changes its limits. A limit of None is removed."""
        op = given(op="set_market", account=self.name, market=market, status=status)
        return self._take(op | given(opens_in=opens_in) | _numbers_as_text(limits))

    def grant(self, to: str, asset: str, amount: Amount) -> T:
        """Issues new units of an asset that is no smartcoin."""
        return self._op("grant", to=to, asset=asset, amount=spell(amount))

    def set_faucet(self, balances: Mapping[str, Amount]) -> T:
        """Sets what new accounts get."""
        return self._op("set_faucet", balances=_numbers(**balances))

    def start_round(self, *, reset: bool = False) -> T:
        """Sets everyone's profit to zero, and with `reset` their balances to the faucet's."""
        return self._op("start_round", reset=reset or None)

    def set_account(self, holder: str, *, suspended: bool) -> T:
        return self._op("set_account", holder=holder, suspended=suspended)


class Ops(Operations[Json]):
    """Builds an account's operations as plain dicts, for `submit` and `quote`."""

    def _take(self, op: Json) -> Json:
        return op
