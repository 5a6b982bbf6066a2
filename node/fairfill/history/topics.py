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


class BlockTopics:
    def __init__(self, height: int, time: int, events: list[Event]) -> None:
        self.height: Final = height
        self.time: Final = time
        self.size: Final = len(events)
        accounts: dict[str, list[Event]] = {}
        markets: dict[str, list[Event]] = {}
        coins: dict[str, list[Event]] = {}
        self.by_channel: Final = {ACCOUNT: accounts, TRADES: markets, MARGIN: coins}
        for event in events:
            if (
                type(event) is OrderChanged
                or type(event) is BalanceChanged
                or type(event) is StopChanged
            ):
                _file(accounts, event.account, event)
            elif type(event) is Traded:
                _file(markets, event.market, event)
                _file_both(accounts, event.taker, event.maker, event)
            else:
                _file_other(accounts, coins, event)


def _file(topics: dict[str, list[Event]], name: str, event: Event) -> None:
    events = topics.get(name)
    if events is None:
        topics[name] = [event]
    else:
        events.append(event)


def _file_both(accounts: dict[str, list[Event]], one: str, other: str, event: Event) -> None:
    _file(accounts, one, event)
    if other != one:
        _file(accounts, other, event)


def _file_other(
    accounts: dict[str, list[Event]], coins: dict[str, list[Event]], event: Event
) -> None:
    if isinstance(event, (Transferred, Swapped)):
        _file_both(accounts, event.account, event.to, event)
    elif isinstance(event, Granted):
        _file(accounts, event.to, event)
    elif isinstance(event, (OrderFired, PositionChanged, PositionSeized, RequestChanged)):
        _file(accounts, event.account, event)
    elif isinstance(event, (PositionFilled, Redeemed, CollateralBidChanged)):
        _file(accounts, event.account, event)
        _file(coins, event.asset, event)
    elif isinstance(event, (FeedChanged, CallChanged, GloballySettled, Revived, CoinChanged)):
        _file(coins, event.asset, event)
