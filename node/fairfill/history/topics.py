"""Sorts a block's events by whom they concern, for the streams and the history."""

from typing import Final

from fairfill.engine.events import (
    AccountReset,
    BalanceChanged,
    CallChanged,
    CoinChanged,
    CollateralBidChanged,
    Event,
    FeedChanged,
    GloballySettled,
    Granted,
    OrderAliased,
    OrderChanged,
    OrderFired,
    OrderLifted,
    PositionChanged,
    PositionFilled,
    PositionSeized,
    PositionState,
    Redeemed,
    RequestChanged,
    Revived,
    SuspensionChanged,
    Swapped,
    Traded,
    Transferred,
)

# The channels that have a history. A stored topic is one of these, a colon, and a name.
ACCOUNT: Final = "account"
TRADES: Final = "trades"
MARGIN: Final = "margin"
# These have none.
ORDERS: Final = "orders"
POSITIONS: Final = "positions"

# A block's height and time, and its events on one topic.
Entry = tuple[int, int, list[Event]]


def topics_of(event: Event) -> tuple[str | None, str | None, str | None, str | None]:
    """The account that it concerns, a second account, the market, and the smartcoin.

    The history is stored by these, so they are part of the storage format.
    """
    if isinstance(event, (OrderChanged, BalanceChanged)):
        return event.account, None, None, None
    if type(event) is Traded:
        return event.taker, None if event.maker == event.taker else event.maker, event.market, None
    if isinstance(event, (Transferred, Swapped)):
        return event.account, None if event.to == event.account else event.to, None, None
    if isinstance(event, Granted):
        return event.to, None, None, None
    if isinstance(
        event, (OrderFired, OrderAliased, PositionChanged, PositionSeized, RequestChanged)
    ):
        return event.account, None, None, None
    if isinstance(event, (SuspensionChanged, AccountReset)):
        return event.account, None, None, None
    if isinstance(event, (PositionFilled, Redeemed, CollateralBidChanged)):
        return event.account, None, None, event.asset
    if isinstance(event, (FeedChanged, CallChanged, GloballySettled, Revived, CoinChanged)):
        return None, None, None, event.asset
    return None, None, None, None


class Followed:
    """How many streams follow each account, and each market's orders. It changes between blocks."""

    def __init__(self) -> None:
        self.accounts: Final[dict[str, int]] = {}
        self.markets: Final[dict[str, int]] = {}

    def count(self, channel: str, name: object, change: int) -> None:
        if channel in (ACCOUNT, ORDERS) and isinstance(name, str):
            counts = self.accounts if channel == ACCOUNT else self.markets
            counts[name] = counts.get(name, 0) + change
            if not counts[name]:
                del counts[name]


class BlockTopics:
    """With `followed`, it lets go of the accounts' and orders' events that no stream needs."""

    def __init__(
        self, height: int, time: int, events: list[Event], followed: Followed | None = None
    ) -> None:
        self.height: Final = height
        self.time: Final = time
        self._followed: Final = followed
        self._accounts: Final[dict[str, list[Event]]] = {}
        self._trades: Final[dict[str, list[Event]]] = {}
        self._coins: Final[dict[str, list[Event]]] = {}
        self._orders: Final[dict[str, list[Event]]] = {}
        self._positions: Final[dict[str, list[Event]]] = {}
        self.by_channel: Final = {
            ACCOUNT: self._accounts,
            TRADES: self._trades,
            MARGIN: self._coins,
            ORDERS: self._orders,
            POSITIONS: self._positions,
        }
        self.add(events)

    def add(self, events: list[Event]) -> None:
        followed = self._followed
        is_unfollowed = followed is not None and not followed.accounts and not followed.markets
        for event in events:
            if not (is_unfollowed and isinstance(event, (OrderChanged, BalanceChanged))):
                self._add(event)

    def _add(self, event: Event) -> None:
        account, other_account, market, coin = topics_of(event)
        followed = self._followed
        if account is not None and (followed is None or account in followed.accounts):
            _file(self._accounts, account, event)
        if other_account is not None and (followed is None or other_account in followed.accounts):
            _file(self._accounts, other_account, event)
        if market is not None:
            _file(self._trades, market, event)
        if coin is not None:
            _file(self._coins, coin, event)
        if isinstance(event, (OrderChanged, OrderLifted)):
            if followed is None or event.market in followed.markets:
                _file(self._orders, event.market, event)
        elif market is None and type(event) is not BalanceChanged:
            if isinstance(event, PositionState):
                _file(self._positions, event.asset, event)
            elif type(event) is PositionSeized:
                _file(self._coins, event.asset, event)


def _file(topics: dict[str, list[Event]], name: str, event: Event) -> None:
    events = topics.get(name)
    if events is None:
        topics[name] = [event]
    else:
        events.append(event)
