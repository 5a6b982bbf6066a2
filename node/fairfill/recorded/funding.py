"""Keeps a recording's accounts from running out: by grants, and for a smartcoin by borrowing."""

from collections.abc import Callable, Generator, Sequence
from fractions import Fraction
from typing import Final, TypeVar

from fairfill.engine.exchange import Result
from fairfill.engine.ledger import Account, Asset
from fairfill.engine.numbers import LIMIT, ceil_div, format_amount
from fairfill.engine.operations import AdjustPosition, Grant, Operation, PublishFeed
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State
from fairfill.errors import FairfillError

T = TypeVar("T")
StepsTo = Generator[Sequence[Operation], list[Result], T]
Steps = StepsTo[None]

# So much that no fall of the collateral brings a margin call.
COLLATERAL_RATIO: Final = 100


def feed_operations(state: State, coin: Coin, price: Fraction) -> list[Operation]:
    text = f"{price.numerator}/{price.denominator}"
    feeders = dict.fromkeys(state.asset_specs[coin.symbol].feeders or ())
    return [PublishFeed(feeder, coin.symbol, text) for feeder in feeders]


def fund(
    state: State,
    account: Account,
    asset: Asset,
    units: int,
    spare: int,
    feed_of: Callable[[Coin], Fraction],
) -> Steps:
    """If fewer than `units` are free, it gets those and `spare`. `feed_of` stands in for none."""
    if (short := units - account.free(asset)) <= 0:
        return
    room = LIMIT - 1 - asset.supply
    if short > room:
        raise FairfillError(
            f"the recording needs more {asset.symbol} than 2^63 units; lower its precision, "
            "or follow a market of new assets, which is listed to fit"
        )
    amount = short + min(short + spare, (room - short) // 4)
    text = format_amount(amount, asset.precision)
    if (coin := state.coins.get(asset.symbol)) is None:
        yield [Grant(state.operator or "", account.name, asset.symbol, text)]
        return
    if coin.feed is None:
        yield feed_operations(state, coin, feed_of(coin))
    if coin.feed is not None and not coin.settled:
        collateral = ceil_div(COLLATERAL_RATIO * amount * coin.feed.d, coin.feed.n)
        yield from fund(state, account, coin.backing, collateral, 0, feed_of)
        backing = format_amount(collateral, coin.backing.precision)
        yield [AdjustPosition(account.name, asset.symbol, text, backing)]
