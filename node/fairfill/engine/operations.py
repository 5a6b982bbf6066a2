"""The operations, as they stand in a submit, a scenario and a block.

Numbers stay text here, because only the engine knows each asset's precision.
"""

from typing import Annotated, Literal, final

from msgspec import UNSET, Meta, Struct, UnsetType

from fairfill.engine.genesis import (
    DESCRIPTION_LENGTH_MAX,
    AssetSpec,
    MarketStatus,
    PriceDecimals,
    Seconds,
    SomeSeconds,
)
from fairfill.engine.numbers import PRECISION_MAX

RegistrationMode = Literal["open", "closed", "code"]
SideName = Literal["buy", "sell"]
TimeInForce = Literal["gtc", "ioc", "fok", "post_only"]
SelfTradePolicy = Literal["allow", "cancel_taker", "cancel_maker", "cancel_both"]


class BaseOperation(
    Struct, frozen=True, gc=False, tag_field="op", forbid_unknown_fields=True, omit_defaults=True
):
    """The encoding, and the one field, that every member of `Operation` shares."""

    account: str


@final
class OrderDetails(Struct, frozen=True, gc=False, forbid_unknown_fields=True, omit_defaults=True):
    """What few orders have, most of it for the Binance dialect. Events carry them."""

    # It follows Binance: a `fok` that cannot fill is an order that closes, and a market buy that
    # cannot be paid for trades nothing.
    is_strict: bool = False
    # A trail with no price counts as a take profit. In a pair, that is the second leg's.
    takes_profit: bool = False
    stp: SelfTradePolicy | None = None
    # The client id of its pair, which is unique among the account's open pairs.
    pair: str | None = None
    # The units of the quote that a sell's amount was worked out from.
    total: int | None = None
    # When a trade met a trailing order's price, and when a stop order ran.
    tracks_since: int | None = None
    ran_at: int | None = None
    # Only in the event of an order that is trailing: where it would fire then.
    trails_at: str | None = None


@final
class Place(BaseOperation, frozen=True, tag="place"):
    """A limit order, or with the price "market" an `ioc` order at any price.

    With `stop_loss`, `take_profit` or `trail`, it waits off the book until a trade fires it.
    """

    market: str
    side: SideName
    price: str
    amount: str | None = None
    total: str | None = None
    client_id: str | None = None
    tif: TimeInForce | None = None
    expires: int | None = None
    stp: SelfTradePolicy | None = None
    # The connection whose end cancels this order.
    session: int | None = None
    stop_loss: str | None = None
    take_profit: str | None = None
    trail: str | None = None
    details: OrderDetails | None = None


@final
class Leg(Struct, frozen=True, gc=False, forbid_unknown_fields=True, omit_defaults=True):
    """One of the two orders of a `place_oco`."""

    price: str
    stop_loss: str | None = None
    take_profit: str | None = None
    trail: str | None = None
    tif: TimeInForce | None = None
    client_id: str | None = None


@final
class PlaceOco(BaseOperation, frozen=True, tag="place_oco"):
    """Two orders on the same funds. When one fills, runs or closes, the other is cancelled."""

    market: str
    side: SideName
    amount: str
    legs: tuple[Leg, ...]
    session: int | None = None
    details: OrderDetails | None = None


@final
class Cancel(BaseOperation, frozen=True, tag="cancel"):
    """Takes an order off the book and refunds what is left."""

    client_id: str | None = None
    order_id: int | None = None
    # The cancel's own client id.
    alias: str | None = None


@final
class Amend(BaseOperation, frozen=True, tag="amend"):
    """Changes an open order's price or size. The new size includes what has filled."""

    client_id: str | None = None
    order_id: int | None = None
    price: str | None = None
    amount: str | None = None
    total: str | None = None
    stop_loss: str | None = None
    take_profit: str | None = None
    trail: str | None = None
    # The order's client id from now on.
    rename: str | None = None


@final
class CancelAll(BaseOperation, frozen=True, tag="cancel_all"):
    """Cancels the account's orders, in one market or in all."""

    market: str | None = None


@final
class Transfer(BaseOperation, frozen=True, tag="transfer"):
    """Moves a free balance."""

    to: str
    asset: str
    amount: str


@final
class Swap(BaseOperation, frozen=True, tag="swap"):
    """An all-or-nothing conversion through one to six `cap4` books."""

    path: tuple[str, ...]
    send: str | None = None
    min_receive: str | None = None
    receive: str | None = None
    max_send: str | None = None
    to: str | None = None


@final
class AdjustPosition(BaseOperation, frozen=True, tag="adjust_position"):
    """Borrows, repays, adds or withdraws collateral. The changes are signed."""

    asset: str
    debt: str | None = None
    collateral: str | None = None
    target_ratio: str | None = None


@final
class PublishFeed(BaseOperation, frozen=True, tag="publish_feed"):
    """One feeder's price, in debt per unit of collateral."""

    asset: str
    price: str


@final
class Settle(BaseOperation, frozen=True, tag="settle"):
    """Asks for force settlement, or redeems from the fund after a global settlement."""

    asset: str
    amount: str


@final
class GlobalSettle(BaseOperation, frozen=True, tag="global_settle"):
    """The issuer settles a smartcoin or resolves a prediction market."""

    asset: str
    price: str


@final
class BidCollateral(BaseOperation, frozen=True, tag="bid_collateral"):
    """Offers to take over debt of a globally settled smartcoin. A debt of 0 withdraws the bid."""

    asset: str
    debt: str
    collateral: str | None = None


@final
class CreateAsset(BaseOperation, frozen=True, tag="create_asset"):
    """The operator lists an asset. The fields are those of the genesis."""

    symbol: str
    precision: Annotated[int, Meta(ge=0, le=PRECISION_MAX)]
    issuer: str | None = None
    maker_fee: str | None = None
    taker_fee: str | None = None
    backing: str | None = None
    feeders: list[str] | None = None
    min_feeds: Annotated[int, Meta(ge=1)] | None = None
    feed_lifetime: SomeSeconds | None = None
    maintenance_ratio: str | None = None
    squeeze_ratio: str | None = None
    initial_ratio: str | None = None
    settle_delay: Seconds | None = None
    settle_offset: str | None = None
    settle_volume: str | None = None
    prediction: bool | None = None
    description: Annotated[str, Meta(max_length=DESCRIPTION_LENGTH_MAX)] | None = None


class MarketSettings(BaseOperation, frozen=True, kw_only=True):
    """What the operator may change about a market. A limit of null is none."""

    status: MarketStatus | UnsetType = UNSET
    # It is `post_only` for so long, and then open.
    opens_in: Seconds | UnsetType = UNSET
    tick_size: str | UnsetType | None = UNSET
    lot_size: str | UnsetType | None = UNSET
    min_total: str | UnsetType | None = UNSET
    price_band: str | UnsetType | None = UNSET
    opening_price: str | UnsetType | None = UNSET


@final
class CreateMarket(MarketSettings, frozen=True, tag="create_market"):
    """The operator lists a market. The fields are those of the genesis."""

    base: str
    quote: str
    rounding: Literal["bsip35", "cap4"] = "bsip35"
    price_decimals: PriceDecimals | UnsetType = UNSET
    # One of its two assets, to be listed with it or not at all.
    new_asset: AssetSpec | None = None


@final
class SetMarket(MarketSettings, frozen=True, tag="set_market"):
    """The operator halts or opens a market, or changes its limits. A limit of null is removed."""

    market: str


@final
class Grant(BaseOperation, frozen=True, tag="grant"):
    """The operator issues new units of an asset that is no smartcoin."""

    to: str
    asset: str
    amount: str


@final
class SetFaucet(BaseOperation, frozen=True, tag="set_faucet"):
    """The operator sets what new accounts get."""

    balances: dict[str, str]


@final
class StartRound(BaseOperation, frozen=True, tag="start_round"):
    """The operator sets everyone's profit to zero, and with `reset` their balances too."""

    reset: bool = False


@final
class SetAccount(BaseOperation, frozen=True, tag="set_account"):
    """The operator suspends an account, or lets it trade again."""

    holder: str
    suspended: bool


@final
class Register(BaseOperation, frozen=True, tag="register"):
    """Opens an account with the faucet's balances. It comes from the `register` method.

    With `simulated`, it marks an account that exists as one.
    """

    simulated: bool = False
    by_operator: bool = False
    # False opens it with nothing.
    funded: bool = True
    # No limit of a market binds its prices and sizes, and any number of its orders may rest.
    exempt: bool = False


@final
class SetKey(BaseOperation, frozen=True, tag="set_key"):
    """Records that `holder` has a new key. The key's hash is stored beside the block."""

    holder: str


@final
class SetRegistration(BaseOperation, frozen=True, tag="set_registration"):
    """Says who may register. A code's hash is stored beside the block."""

    mode: RegistrationMode


@final
class SetOperator(BaseOperation, frozen=True, tag="set_operator"):
    """Makes the account the operator, and opens it if need be. It comes from `--operator`."""


Operation = (
    Place
    | PlaceOco
    | Cancel
    | Amend
    | CancelAll
    | Transfer
    | Swap
    | AdjustPosition
    | PublishFeed
    | Settle
    | GlobalSettle
    | BidCollateral
    | CreateAsset
    | CreateMarket
    | SetMarket
    | Grant
    | SetFaucet
    | StartRound
    | SetAccount
    | Register
    | SetKey
    | SetRegistration
    | SetOperator
)
# Those that only a node may put into a block, and what a client uses instead.
NODES_OWN: dict[type, str] = {
    Register: "the `register` method",
    SetKey: "the `set_key` method",
    SetRegistration: "the `set_registration` method",
    SetOperator: "the node's --operator flag",
}

# The fields that only a node may set.
NODES_OWN_FIELDS: dict[type, tuple[str, ...]] = {
    Place: ("session", "details"),
    PlaceOco: ("session", "details"),
    Cancel: ("alias",),
    Amend: ("rename",),
}
