"""Each channel's snapshot, and its message for a block. A stream exists only with subscribers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, cast

import orjson

from fairfill.chain.chain import Chain, Published
from fairfill.engine.events import Event, Traded
from fairfill.history.candles import RECENT_CANDLES
from fairfill.history.topics import TRADES
from fairfill.streams import market_data
from fairfill.streams.book import BookWindow, ShownBook
from fairfill.wire import messages, present, present_accounts

Fields = Mapping[str, object]


class Subscriber(Protocol):
    def send(self, message: bytes) -> None: ...

    async def drained(self) -> None:
        """Returns once the reader has caught up enough to be sent more."""

    def fail(self, why: str) -> None:
        """A stream cannot go on, so the connection must end."""


class Topic(NamedTuple):
    channel: str
    # The market, asset or account, as the engine spells it.
    name: str = ""
    depth: int | None = None
    interval: str | None = None

    def params(self) -> dict[str, Any]:
        subject = {"margin": "asset", "account": "account"}.get(self.channel, "market")
        given = {subject: self.name, "depth": self.depth, "interval": self.interval}
        return {key: value for key, value in given.items() if value}


class Stream(ABC):
    def __init__(self, topic: Topic, chain: Chain) -> None:
        self.topic = topic
        self.chain = chain
        self.params = topic.params()
        self.prev = chain.head.height
        self.subscribers: dict[Subscriber, None] = {}
        # Those who resumed hold a height below `prev`, so their first message is their own.
        self.joining: dict[Subscriber, int] = {}

    def snapshot(self) -> Fields:
        return {}

    @abstractmethod
    def update(self, published: Published) -> Fields | None: ...

    def encode(self, fields: Fields, height: int, time: int, prev: int) -> bytes:
        params = {**self.params, "height": height, "time": time, "prev": prev, **fields}
        return orjson.dumps({"jsonrpc": "2.0", "method": self.topic.channel, "params": params})


class StoredStream(Stream):
    """A channel that can be resumed: its message follows from the stored events alone."""

    @abstractmethod
    def render(self, events: list[Event], height: int, time: int) -> Fields: ...

    def update(self, published: Published) -> Fields | None:
        topics = published.topics
        events = topics.by_channel[self.topic.channel].get(self.topic.name)
        return self.render(events, topics.height, topics.time) if events else None


class TradesStream(StoredStream):
    def render(self, events: list[Event], height: int, time: int) -> messages.Trades:
        market = self.chain.state.markets[self.topic.name]
        trades = cast(list[Traded], events)
        return {"trades": [present.trade(market, trade, height, time) for trade in trades]}


class MarginStream(StoredStream):
    def snapshot(self) -> messages.MarginSnapshot:
        state = self.chain.state
        return present_accounts.margin_snapshot(state, state.coins[self.topic.name])

    def render(self, events: list[Event], height: int, time: int) -> messages.MarginEvents:
        return present_accounts.margin_events(self.chain.state, events)


class AccountStream(StoredStream):
    def snapshot(self) -> messages.AccountSnapshot:
        state = self.chain.state
        return present_accounts.account_snapshot(state, state.accounts[self.topic.name])

    def render(self, events: list[Event], height: int, time: int) -> messages.AccountEvents:
        return present_accounts.account_events(self.chain.state, self.topic.name, events)


class OrdersStream(Stream):
    def snapshot(self) -> messages.OrdersSnapshot:
        market = self.chain.state.markets[self.topic.name]
        bids, asks = map(market_data.resting_orders, (market.bids, market.asks))
        return {"bids": bids, "asks": asks}

    def update(self, published: Published) -> messages.OrderChanges | None:
        market = self.chain.state.markets[self.topic.name]
        changes = market_data.order_changes(market, published.block.events)
        return {"events": changes} if changes else None


class CandlesStream(Stream):
    def __init__(self, topic: Topic, chain: Chain) -> None:
        super().__init__(topic, chain)
        self.market = chain.state.markets[topic.name]
        self.series = chain.history.series[topic.name][topic.interval or ""]

    def snapshot(self) -> messages.CandlesSnapshot:
        recent = self.series.recent[-RECENT_CANDLES:]
        return {"candles": [market_data.candle(self.market, candle) for candle in recent]}

    def update(self, published: Published) -> messages.CandleChange | None:
        if self.topic.name not in published.topics.by_channel[TRADES]:
            return None
        return {"candle": market_data.candle(self.market, self.series.recent[-1])}


class BlocksStream(Stream):
    def update(self, published: Published) -> messages.BlockHeader:
        return {
            "hash": published.hash.hex(),
            "parent": published.block.header.parent,
            "ops": len(published.block.ops),
            "fills": sum(map(len, published.topics.by_channel[TRADES].values())),
        }


class BookStream(Stream):
    def __init__(self, topic: Topic, chain: Chain, book: ShownBook) -> None:
        super().__init__(topic, chain)
        self.window = BookWindow(book, topic.depth or 0)

    def snapshot(self) -> messages.Book:
        return self.window.snapshot()

    def update(self, published: Published) -> messages.Book | None:
        return self.window.changes()


class TickerStream(Stream):
    def __init__(self, topic: Topic, chain: Chain, book: ShownBook) -> None:
        super().__init__(topic, chain)
        self.book = book
        self.sent = self.snapshot()

    def snapshot(self) -> messages.Ticker:
        chain, name = self.chain, self.topic.name
        minutes = chain.history.series[name]["1m"]
        return market_data.ticker(chain.state.markets[name], self.book, minutes, chain.head.time)

    def update(self, published: Published) -> messages.Ticker | None:
        before, self.sent = self.sent, self.snapshot()
        return self.sent if self.sent != before else None
