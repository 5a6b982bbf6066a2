"""The operations, as they stand in a submit, a scenario and a block.

Numbers stay text here, because only the engine knows each asset's precision.
"""

from typing import Literal, final

from msgspec import Struct

SideName = Literal["buy", "sell"]
TimeInForce = Literal["gtc", "ioc", "fok", "post_only"]
SelfTradePolicy = Literal["allow", "cancel_taker", "cancel_maker", "cancel_both"]


class BaseOperation(
    Struct, frozen=True, gc=False, tag_field="op", forbid_unknown_fields=True, omit_defaults=True
):
    """The encoding, and the one field, that every member of `Operation` shares."""

    account: str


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
    # Set by the node, never by a client: the connection whose end cancels this order.
    session: int | None = None
    stop_loss: str | None = None
    take_profit: str | None = None
    trail: str | None = None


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


@final
class Cancel(BaseOperation, frozen=True, tag="cancel"):
    """Takes an order off the book and refunds what is left."""

    client_id: str | None = None
    order_id: int | None = None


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
class Register(BaseOperation, frozen=True, tag="register"):
    """Opens an account with the faucet's balances. It comes from the `register` method."""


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
    | Register
)
