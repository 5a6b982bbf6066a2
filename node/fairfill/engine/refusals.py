"""Why an operation is refused. A reason is stable; the wording of a message is not."""

from typing import Final, Literal, final

from msgspec import Struct

# Why a field cannot be read. The reasons for refusing a readable operation are the constants below.
MalformedReason = Literal[
    "amount_too_large",
    "invalid_amount",
    "invalid_field",
    "invalid_genesis",
    "invalid_legs",
    "invalid_name",
    "invalid_order_id",
    "invalid_path",
    "invalid_price",
    "invalid_ratio",
    "invalid_side",
    "invalid_size",
    "invalid_stop",
    "invalid_stp",
    "invalid_tif",
    "invalid_time",
    "missing_field",
    "no_change",
    "no_swap_market",
    "not_smartcoin",
    "nothing_to_amend",
    "too_precise",
    "unknown_account",
    "unknown_asset",
    "unknown_channel",
    "unknown_field",
    "unknown_market",
]


@final
class Refusal(Struct, frozen=True, gc=False):
    reason: str
    message: str
    # An operation that could not be parsed stays out of its block.
    parsed: bool = True

    def saying(self, message: str) -> "Refusal":
        """With details for the live reply. A block keeps only the reason."""
        return Refusal(self.reason, message)


class Malformed(Exception):
    """A field that cannot be read. Raised before anything has changed."""

    def __init__(self, reason: MalformedReason, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message


class TooMuchWork(Exception):
    """A tentative operation used up its visits."""


class InvariantBroken(Exception):
    """A bug. The node stops rather than carry on with a wrong ledger."""


# A block stores only the reason, and the message is looked up here.
BY_REASON: Final[dict[str, Refusal]] = {}


def _refusal(reason: str, message: str) -> Refusal:
    BY_REASON[reason] = Refusal(reason, message)
    return BY_REASON[reason]


ACCOUNT_EXISTS = _refusal("account_exists", "that account name, or one too like it, is taken")
REGISTRATION_CLOSED = _refusal("registration_closed", "this exchange takes no new accounts")
SUPPLY_LIMIT = _refusal("supply_limit", "the asset's supply would reach 2^63 units")
INSUFFICIENT_BALANCE = _refusal("insufficient_balance", "the free balance is too small")
SELF_TRANSFER = _refusal("self_transfer", "an account cannot transfer to itself")
TOO_MUCH_WORK = _refusal(
    "too_much_work", "a fok, swap, quote or loan may visit at most 1,000 orders"
)
BLOCK_OUT_OF_WORK = TOO_MUCH_WORK.saying(
    "refused foks, swaps and loans have used up this block's allowance of work; send it again"
)

UNKNOWN_ORDER = _refusal("unknown_order", "the account has no such open order")
DUPLICATE_CLIENT_ID = _refusal("duplicate_client_id", "an open order already has that client_id")
TOO_MANY_ORDERS = _refusal("too_many_orders", "the account is at its limit, open_orders_max")
ALREADY_EXPIRED = _refusal("already_expired", "`expires` is before the time of the last block")
CANNOT_FILL = _refusal("cannot_fill", "the book cannot fill this fok order whole")
WOULD_CROSS = _refusal("would_cross", "the order or its market is post_only, and it would not rest")

WOULD_TRIGGER = _refusal("would_trigger", "the last trade already meets this stop price")
NOT_WAITING = _refusal("not_waiting", "only an order that has yet to fire has a stop to amend")

OFF_TICK = _refusal("off_tick", "a price is not a multiple of the market's tick_size")
OFF_LOT = _refusal("off_lot", "the amount is not a multiple of the market's lot_size")
BELOW_MIN_TOTAL = _refusal("below_min_total", "the order is worth less than the market's min_total")
OUTSIDE_BAND = _refusal("outside_band", "the price is outside the market's price_band")

MARKET_HALTED = _refusal("market_halted", "the operator has halted this market")
NOT_OPEN_YET = WOULD_CROSS.saying("until this market opens, it takes only orders that would rest")
ACCOUNT_SUSPENDED = _refusal("account_suspended", "the operator has suspended this account")
# It stays out of the block, since nothing has checked the fields of a stranger's operation.
NOT_OPERATOR = Refusal("not_operator", "only the exchange's operator may do this", False)
ASSET_EXISTS = _refusal("asset_exists", "an asset already has that symbol")
TOO_MANY_ASSETS = _refusal("too_many_assets", "an exchange lists at most 1,000 assets")
MARKET_EXISTS = _refusal("market_exists", "those two assets already have a market")
IS_SMARTCOIN = _refusal("is_smartcoin", "a smartcoin exists only as debt, and cannot be granted")

BOOK_TOO_THIN = _refusal("book_too_thin", "a book on the path holds too little for this swap")
SWAP_TOO_SMALL = _refusal("swap_too_small", "a hop of this swap would yield nothing")
UNDER_MIN_RECEIVE = _refusal("under_min_receive", "the swap would yield less than min_receive")
OVER_MAX_SEND = _refusal("over_max_send", "the swap would cost more than max_send")

NOT_FEEDER = _refusal("not_feeder", "the account is not one of the asset's feeders")
NOT_ISSUER = _refusal("not_issuer", "only the issuer may settle an asset globally")
NO_FEED = _refusal("no_feed", "the asset has no price feed")
GLOBALLY_SETTLED = _refusal("globally_settled", "the asset is globally settled")
NOT_SETTLED = _refusal("not_settled", "collateral bids need a globally settled asset")
PREDICTION_MARKET = _refusal(
    "prediction_market", "a prediction market has no force settlement and no collateral bids"
)
INVALID_POSITION = _refusal(
    "invalid_position", "debt and collateral must both stay above zero, or both go to zero"
)
UNEQUAL_CHANGES = _refusal(
    "unequal_changes", "in a prediction market, debt and collateral change by the same amount"
)
RATIO_TOO_LOW = _refusal(
    "ratio_too_low", "the collateral ratio must be above the initial and maintenance ratios"
)
WOULD_BE_CALLED = _refusal(
    "would_be_called", "the change would start margin calls that leave this position open"
)
WOULD_CAUSE_SWAN = _refusal("would_cause_swan", "the change would cause a black swan")
TOO_MANY_SETTLEMENTS = _refusal(
    "too_many_settlements", "the account has as many settlement requests as open_orders_max"
)
NO_SUPPLY = _refusal("no_supply", "none of the asset exists")
PRICE_TOO_LOW = _refusal("price_too_low", "the weakest position could not pay at that price")
REDEMPTION_TOO_SMALL = _refusal("redemption_too_small", "that amount would redeem for nothing")
NO_COLLATERAL_BID = _refusal("no_collateral_bid", "the account has no collateral bid to withdraw")
