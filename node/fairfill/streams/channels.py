"""The table of channels. `subscribe`, `/asyncapi.json` and `fairfill watch` all read it."""

from collections.abc import Callable
from typing import Final, NamedTuple, TypeVar, cast

import orjson

from fairfill.chain.chain import Chain, Published
from fairfill.engine.events import Event, FeedChanged, PositionState, Traded
from fairfill.engine.smartcoins.coin import Position
from fairfill.history.candles import RECENT_CANDLES, Series
from fairfill.history.topics import ACCOUNT, MARGIN, ORDERS, POSITIONS, TRADES
from fairfill.streams import market_data
from fairfill.streams.book import BookWindow
from fairfill.streams.changes import CLOCK, BlockChanges, Cause
from fairfill.streams.stream import Fields, StoredStream, Stream, Topic
from fairfill.wire import messages, present_accounts, present_exchange, quick_present

S = TypeVar("S", bound=type[Stream])


class Channel(NamedTuple):
    stream: type[Stream]
    # The param that it needs: "market", "asset", "account" or none. Then those that it may have.
    subject: str | None
    options: tuple[str, ...]
    snapshot: type | None
    message: type

    @property
    def params(self) -> tuple[str, ...]:
        return (self.subject, *self.options) if self.subject else self.options

    @property
    def is_resumable(self) -> bool:
        return issubclass(self.stream, StoredStream)


CHANNELS: Final[dict[str, Channel]] = {}


def channel(
    name: str, subject: str | None, *options: str, snapshot: type | None = None, message: type
) -> Callable[[S], S]:
    def declare(stream: S) -> S:
        CHANNELS[name] = Channel(stream, subject, options, snapshot, message)
        return stream

    return declare


def new_stream(topic: Topic, chain: Chain, changes: BlockChanges) -> Stream:
    declared = CHANNELS[topic.channel]
    given = {declared.subject or "": topic.name, "depth": topic.depth, "interval": topic.interval}
    params = {name: value for name, value in given.items() if value}
    return (topic.feed or declared.stream)(topic, params, chain, changes)


@channel("book", "market", "depth", snapshot=messages.Book, message=messages.Book)
class BookStream(Stream):
    def start(self) -> None:
        depth = self.topic.depth or 0
        self.window = BookWindow(self.follow_book(depth), depth)

    def snapshot(self) -> messages.Book:
        return self.window.snapshot()

    def update(self, published: Published) -> messages.Book | None:
        return self.window.changes()


@channel(ORDERS, "market", snapshot=messages.OrdersSnapshot, message=messages.OrderChanges)
class OrdersStream(StoredStream):
    def snapshot(self) -> messages.OrdersSnapshot:
        market = self.chain.state.markets[self.topic.name]
        bids, asks = map(market_data.resting_orders, (market.bids, market.asks))
        return {"bids": bids, "asks": asks}

    def render(self, events: list[Event], height: int, time: int) -> messages.OrderChanges | None:
        changes = market_data.order_changes(self.market, events)
        return {"events": changes} if changes else None


@channel(TRADES, "market", message=messages.Trades)
class TradesStream(StoredStream):
    def render(self, events: list[Event], height: int, time: int) -> Fields:
        trades = quick_present.trades_json(self.market, cast(list[Traded], events), height, time)
        return {"trades": orjson.Fragment(trades)}


@channel(MARGIN, "asset", snapshot=messages.MarginSnapshot, message=messages.MarginEvents)
class MarginStream(StoredStream):
    def snapshot(self) -> messages.MarginSnapshot:
        state = self.chain.state
        return present_accounts.margin_snapshot(state, state.coins[self.topic.name])

    def render(self, events: list[Event], height: int, time: int) -> messages.MarginEvents:
        return present_accounts.margin_events(self.chain.catalogue, events)


@channel(POSITIONS, "asset", snapshot=messages.Positions, message=messages.Positions)
class PositionsStream(Stream):
    def wakes_on(self) -> list[Cause]:
        return [(MARGIN, self.topic.name)]

    def snapshot(self) -> messages.Positions:
        state = self.chain.state
        coin = state.coins[self.topic.name]
        return present_accounts.positions(state, coin, [coin.by_rank[rank] for rank in coin.ranks])

    def update(self, published: Published) -> messages.Positions | None:
        """A feed moves every `ratio`, but changes only the positions that it calls or clears."""
        state, events = self.chain.state, published.topics.by_channel
        coin = state.coins[self.topic.name]
        changes = cast(list[PositionState], events[POSITIONS].get(coin.symbol, []))
        if not changes and FeedChanged not in map(type, events[MARGIN][coin.symbol]):
            return None
        held = [
            coin.positions.get(name) or Position(state.accounts[name], 0, 0, None, 0)
            for name in dict.fromkeys(change.account for change in changes)
        ]
        return present_accounts.positions(state, coin, sorted(held, key=lambda each: each.rank))


@channel(ACCOUNT, "account", snapshot=messages.AccountSnapshot, message=messages.AccountEvents)
class AccountStream(StoredStream):
    def snapshot(self) -> messages.AccountSnapshot:
        state = self.chain.state
        return present_accounts.account_snapshot(state, state.accounts[self.topic.name])

    def render(self, events: list[Event], height: int, time: int) -> messages.AccountEvents:
        return present_accounts.account_events(self.chain.catalogue, self.topic.name, events)


@channel(
    "candles",
    "market",
    "interval",
    snapshot=messages.CandlesSnapshot,
    message=messages.CandleChange,
)
class CandlesStream(Stream):
    def wakes_on(self) -> list[Cause]:
        return [(TRADES, self.topic.name)]

    def _series(self) -> Series:
        return self.chain.history.series[self.topic.name][self.topic.interval or ""]

    def snapshot(self) -> messages.CandlesSnapshot:
        market, recent = self.market, self._series().recent[-RECENT_CANDLES:]
        return {"candles": [market_data.candle(market, candle) for candle in recent]}

    def update(self, published: Published) -> messages.CandleChange:
        return {"candle": market_data.candle(self.market, self._series().recent[-1])}


@channel("ticker", "market", snapshot=messages.Ticker, message=messages.Ticker)
class TickerStream(Stream):
    def start(self) -> None:
        self.book = self.follow_book(1)
        self.sent = self.snapshot()

    def wakes_on(self) -> list[Cause]:
        return [(TRADES, self.topic.name), (CLOCK, 60)]

    def snapshot(self) -> messages.Ticker:
        minutes = self.chain.history.series[self.topic.name]["1m"]
        return market_data.ticker(self.market, self.book, minutes, self.chain.head.time)

    def update(self, published: Published) -> messages.Ticker | None:
        before, self.sent = self.sent, self.snapshot()
        return self.sent if self.sent != before else None


@channel("markets", None, snapshot=messages.Listing, message=messages.Listing)
class MarketsStream(Stream):
    def start(self) -> None:
        self.revision, self.sent = self.chain.catalogue.revision, self.snapshot()

    def snapshot(self) -> messages.Listing:
        return present_exchange.listing(self.chain.catalogue)

    def update(self, published: Published) -> messages.Listing | None:
        if self.revision == self.chain.catalogue.revision:
            return None
        before, self.sent = self.sent, self.snapshot()
        self.revision = self.chain.catalogue.revision
        return self.sent if self.sent != before else None


@channel("blocks", None, message=messages.BlockHeader)
class BlocksStream(Stream):
    def update(self, published: Published) -> messages.BlockHeader:
        return {
            "hash": published.hash.hex(),
            "parent": published.header.parent,
            "ops": published.op_count,
            "fills": sum(map(len, published.topics.by_channel[TRADES].values())),
        }
