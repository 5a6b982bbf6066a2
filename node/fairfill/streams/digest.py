"""What `Exchange.run` tells of a block. It stands apart from the library so that it is compiled."""

from typing import Final, TypedDict

from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import CoinChanged, Event, Traded
from fairfill.history.candles import Series, candle_of
from fairfill.history.topics import MARGIN, BlockTopics, Followed
from fairfill.wire import messages, present, present_accounts

NOBODY: Final = Followed()


class BlockDigest(TypedDict):
    height: int
    time: int
    results: list[messages.Result]
    # In the order that they happened. On the wire a trade does not name its market.
    trades: list[messages.Trade]
    trades_by_market: dict[str, list[messages.Trade]]
    # By smartcoin, for those that had any.
    margin: dict[str, list[messages.MarginEvent]]


def add_events(
    block: BlockDigest, catalogue: Catalogue, events: list[Event], minutes: dict[str, Series]
) -> None:
    """The trades also go into their markets' `minutes`, for the tickers."""
    height, time, has_margin = block["height"], block["time"], False
    for event in events:
        if type(event) is Traded and event.market in catalogue.listed:
            trade = present.trade(catalogue.markets[event.market], event, height, time)
            block["trades"].append(trade)
            block["trades_by_market"].setdefault(event.market, []).append(trade)
            minutes[event.market].add(candle_of([event], time))
        elif type(event) is CoinChanged:
            has_margin = True
    if has_margin:
        for asset, own in BlockTopics(height, time, events, NOBODY).by_channel[MARGIN].items():
            if presented := present_accounts.margin_events(catalogue, own)["events"]:
                block["margin"][asset] = presented
