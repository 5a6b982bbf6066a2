"""Sorts a block's events by whom they concern. Streams and history both read the result."""

from typing import Final

from fairfill.engine.events import (
    BalanceChanged,
    CallChanged,
    CoinChanged,
    CollateralBidChanged,
    Event,
    FeedChanged,
    GloballySettled,
    Granted,
    OrderChanged,
    OrderFired,
    PositionChanged,
    PositionFilled,
    PositionSeized,
    Redeemed,
    RequestChanged,
    Revived,
    StopChanged,
    Swapped,
    Traded,
    Transferred,
)

# The channels that have a history. A stored topic is one of these, a colon, and a name.
ACCOUNT: Final = "account"
TRADES: Final = "trades"
MARGIN: Final = "margin"

# A block's height and time, and its events on one topic.
Entry = tuple[int, int, list[Event]]
Name = str | None


def topics_of(event: Event) -> tuple[Name, Name, Name, Name]:
    """The account that it concerns, a second account, the market, and the smartcoin."""
    if type(event) is OrderChanged:
        return event.account, None, None, None
    if type(event) is BalanceChanged:
        return event.account, None, None, None
    if type(event) is Traded:
        return event.taker, None if event.maker == event.taker else event.maker, event.market, None
    if isinstance(event, (Transferred, Swapped)):
        return event.account, None if event.to == event.account else event.to, None, None
    if isinstance(event, Granted):
        return event.to, None, None, None
    if isinstance(
        event, (StopChanged, OrderFired, PositionChanged, PositionSeized, RequestChanged)
    ):
        return event.account, None, None, None
    if isinstance(event, (PositionFilled, Redeemed, CollateralBidChanged)):
        return event.account, None, None, event.asset
    if isinstance(event, (FeedChanged, CallChanged, GloballySettled, Revived, CoinChanged)):
        return None, None, None, event.asset
    return None, None, None, None


class BlockTopics:
    def __init__(self, height: int, time: int, events: list[Event]) -> None:
        self.height: Final = height
        self.time: Final = time
        self.events: Final = events
        accounts: dict[str, list[Event]] = {}
        markets: dict[str, list[Event]] = {}
        coins: dict[str, list[Event]] = {}
        self.by_channel: Final = {ACCOUNT: accounts, TRADES: markets, MARGIN: coins}
        for event in events:
            account, other_account, market, coin = topics_of(event)
            if account is not None:
                _file(accounts, account, event)
            if other_account is not None:
                _file(accounts, other_account, event)
            if market is not None:
                _file(markets, market, event)
            if coin is not None:
                _file(coins, coin, event)


def _file(topics: dict[str, list[Event]], name: str, event: Event) -> None:
    events = topics.get(name)
    if events is None:
        topics[name] = [event]
    else:
        events.append(event)
