"""The market streams. Each turns a block into its events, once for all who subscribe."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Final, NamedTuple, cast

from fairfill.binance import errors, spelling
from fairfill.binance.market_data import read_interval
from fairfill.binance.spelling import Json
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Published
from fairfill.engine.book import Market
from fairfill.engine.events import Traded
from fairfill.engine.numbers import shown
from fairfill.history.topics import TRADES
from fairfill.streams import market_data
from fairfill.streams.book import BookWindow
from fairfill.streams.changes import CLOCK, EVERY_BLOCK, Changes, Trigger, Wakeups
from fairfill.wire import messages, present

DEPTH: Final = re.compile(r"depth(5|10|20)?(?:@100ms|@1000ms)?")
MINI_TICKER: Final = {
    "c": "lastPrice",
    "o": "openPrice",
    "h": "highPrice",
    "l": "lowPrice",
    "v": "volume",
    "q": "quoteVolume",
}
BOOK_TICKER: Final = {"b": "bidPrice", "B": "bidQty", "a": "askPrice", "A": "askQty"}
TICKER: Final = {
    **MINI_TICKER,
    **BOOK_TICKER,
    "p": "priceChange",
    "P": "priceChangePercent",
    "w": "weightedAvgPrice",
    "n": "count",
}
# By stream: the kind of its events, and their fields.
TICKERS: Final = {
    "ticker": ("24hrTicker", TICKER),
    "miniTicker": ("24hrMiniTicker", MINI_TICKER),
    "bookTicker": (None, BOOK_TICKER),
}


class Feed(ABC):
    """Made and read only while the chain is durable."""

    # `events` is called only for a block that has one of these.
    triggers: Sequence[Trigger] = (EVERY_BLOCK,)

    def close(self, changes: Changes) -> None:
        changes.release(self.triggers)

    def opening(self) -> Sequence[object]:
        """What a new subscriber gets at once."""
        return ()

    @abstractmethod
    def events(self, published: Published) -> Sequence[object]: ...


class Source(NamedTuple):
    """A market stream or an account's, and how to make its feed."""

    name: str
    make: Callable[[], Feed]
    # For one that holds only the best levels of a book.
    depth: int | None = None
    is_account: bool = False


class MarketFeed(Feed):
    def __init__(self, venue: Venue, market: Market) -> None:
        self.chain = venue.chain
        self.market = market
        self.symbol = venue.symbols.ids[market.name]
        self.changes = venue.context.hub.changes
        self.triggers = [(TRADES, market.name)]

    def event(self, kind: str, fields: Json) -> Json:
        return {"e": kind, "E": self.chain.head.time, "s": self.symbol, **fields}

    def trades(self, published: Published) -> list[messages.Trade]:
        topics = published.topics
        events = cast(list[Traded], topics.by_channel[TRADES].get(self.market.name, ()))
        return [present.trade(self.market, event, topics.height, topics.time) for event in events]


class DepthFeed(MarketFeed):
    """Update ids are heights, so every node agrees on them, also after a restart.

    A delta spans the blocks since the last one, and so fits a snapshot from any of them.
    """

    def __init__(self, venue: Venue, market: Market) -> None:
        super().__init__(venue, market)
        book, moved = self.changes.follow_book(market, 0)
        self.window, self.triggers = BookWindow(book, 0, checksummed=False), [moved]
        self.sent_height = self.chain.head.height

    def events(self, published: Published) -> list[Json]:
        if (changes := self.window.changes()) is None:
            return []
        first, self.sent_height = self.sent_height + 1, published.topics.height
        delta = {"U": first, "u": self.sent_height, "b": changes["bids"], "a": changes["asks"]}
        return [self.event("depthUpdate", delta)]


class TopLevelsFeed(MarketFeed):
    def __init__(self, venue: Venue, market: Market, depth: int) -> None:
        super().__init__(venue, market)
        book, moved = self.changes.follow_book(market, depth)
        self.window, self.triggers = BookWindow(book, depth), [moved]

    def opening(self) -> list[Json]:
        bids, asks = self.window.bids.levels(), self.window.asks.levels()
        return [{"lastUpdateId": self.chain.head.height, "bids": bids, "asks": asks}]

    def events(self, published: Published) -> list[Json]:
        return self.opening() if self.window.changes() else []


class TradeFeed(MarketFeed):
    def __init__(self, venue: Venue, market: Market, kind: str) -> None:
        super().__init__(venue, market)
        self.kind = kind

    def events(self, published: Published) -> list[Json]:
        return [
            self.event(self.kind, spelling.short_trade(trade, self.kind == "aggTrade"))
            for trade in self.trades(published)
        ]


class KlineFeed(MarketFeed):
    def __init__(self, venue: Venue, market: Market, interval: str) -> None:
        super().__init__(venue, market)
        self.interval = interval
        self.series = self.chain.history.series[market.name][interval]
        self.length_ms = self.series.seconds * 1000
        self.triggers = [(TRADES, market.name), (CLOCK, self.series.seconds)]
        # The candle whose closing event is still to be sent.
        self.running = self._current()

    def _current(self) -> messages.Candle | None:
        recent = self.series.recent
        if recent and recent[-1].time + self.length_ms > self.chain.head.time:
            return market_data.candle(self.market, recent[-1])
        return None

    def _spell(self, bar: messages.Candle, closed: bool) -> Json:
        kline = {
            "t": bar["time"],
            "T": bar["time"] + self.length_ms - 1,
            "s": self.symbol,
            "i": self.interval,
            "o": bar["open"],
            "h": bar["high"],
            "l": bar["low"],
            "c": bar["close"],
            "v": bar["amount"],
            "q": bar["total"],
            "n": bar["trades"],
            "x": closed,
        }
        return self.event("kline", {"k": kline})

    def opening(self) -> list[Json]:
        return [self._spell(self.running, False)] if self.running else []

    def events(self, published: Published) -> list[Json]:
        events = []
        if self.running and self.running["time"] + self.length_ms <= published.topics.time:
            events.append(self._spell(self.running, True))
            self.running = None
        if self.market.name in published.topics.by_channel[TRADES]:
            self.running = self._current()
            events += self.opening()
        return events


class TickerFeed(MarketFeed):
    def __init__(self, venue: Venue, market: Market, stream: str) -> None:
        super().__init__(venue, market)
        self.kind, self.fields = TICKERS[stream]
        self.book, moved = self.changes.follow_book(market, 1)
        self.triggers = [moved, (TRADES, market.name), (CLOCK, 60)]
        self.sent = self._figures()

    def _figures(self) -> Json:
        time, minutes = self.chain.head.time, self.chain.history.series[self.market.name]["1m"]
        native = market_data.ticker(self.market, self.book, minutes, time)
        whole = spelling.ticker(self.symbol, self.market, native, time)
        return {short: whole[name] for short, name in self.fields.items()}

    def opening(self) -> list[Json]:
        if self.kind is None:
            return [{"u": self.chain.head.height, "s": self.symbol, **self.sent}]
        return [self.event(self.kind, self.sent)]

    def events(self, published: Published) -> list[Json]:
        before, self.sent = self.sent, self._figures()
        return self.opening() if self.sent != before else []


class AllTickersFeed(Feed):
    def __init__(self, venue: Venue, stream: str) -> None:
        self.venue = venue
        self.stream = stream
        self.feeds: list[TickerFeed] = []
        self.wakeups: Wakeups[TickerFeed] = Wakeups()
        self._add_new_markets()

    def _add_new_markets(self) -> list[TickerFeed]:
        listed = self.venue.chain.catalogue.listed
        if len(listed) == len(self.feeds):
            return []
        markets = list(listed.values())[len(self.feeds) :]
        self.feeds += (new := [TickerFeed(self.venue, market, self.stream) for market in markets])
        for feed in new:
            self.wakeups.add(feed, feed.triggers)
        return new

    def close(self, changes: Changes) -> None:
        for feed in self.feeds:
            feed.close(changes)

    def opening(self) -> list[list[Json]]:
        return [[event for feed in self.feeds for event in feed.opening()]]

    def events(self, published: Published) -> list[list[Json]]:
        woken = self.wakeups.woken(self.venue.context.hub.changes)
        changed = [event for feed in woken for event in feed.events(published)]
        changed += [event for feed in self._add_new_markets() for event in feed.opening()]
        return [changed] if changed else []


class LiquidationFeed(Feed):
    """One event for each match of a margin call. The side is the call's, as maker or taker."""

    def __init__(self, venue: Venue, markets: Mapping[str, Market]) -> None:
        self.venue = venue
        self.markets = markets
        if markets is not venue.chain.catalogue.listed:
            self.triggers = [(TRADES, name) for name in markets]

    def events(self, published: Published) -> list[Json]:
        topics = published.topics
        return [
            self._spell(market, present.trade(market, trade, topics.height, topics.time))
            for name, trades in topics.by_channel[TRADES].items()
            if (market := self.markets.get(name)) is not None
            for trade in cast(list[Traded], trades)
            if "call" in (trade.taker_kind, trade.maker_kind)
        ]

    def _spell(self, market: Market, trade: messages.Trade) -> Json:
        buying = (trade["side"] == "buy") == (trade["taker_kind"] == "call")
        order = {
            "s": self.venue.symbols.ids[market.name],
            "S": "BUY" if buying else "SELL",
            "o": "LIMIT",
            "f": "IOC",
            "X": "FILLED",
            **dict.fromkeys(("q", "l", "z"), trade["amount"]),
            **dict.fromkeys(("p", "ap"), trade["price"]),
            "quoteQty": trade["total"],
            "T": trade["time"],
        }
        return {"e": "forceOrder", "E": trade["time"], "o": order}


def find_source(venue: Venue, name: str) -> Source:
    """The result's name has its market in lower case."""
    if name == "!forceOrder@arr":
        return Source(name, partial(LiquidationFeed, venue, venue.chain.catalogue.listed))
    if name in ("!ticker@arr", "!miniTicker@arr"):
        return Source(name, partial(AllTickersFeed, venue, name[1:].removesuffix("@arr")))
    symbol, _, stream = name.partition("@")
    if not stream or symbol.startswith("!"):
        raise errors.not_served(f"The stream {shown(name)}")
    market, name = venue.symbols.market(symbol), f"{symbol.lower()}@{stream}"
    if found := DEPTH.fullmatch(stream):
        if not found[1]:
            return Source(name, partial(DepthFeed, venue, market))
        depth = min(int(found[1]), venue.context.limits.depth_max)
        return Source(name, partial(TopLevelsFeed, venue, market, depth), depth)
    if stream in ("trade", "aggTrade"):
        return Source(name, partial(TradeFeed, venue, market, stream))
    if stream in TICKERS:
        return Source(name, partial(TickerFeed, venue, market, stream))
    if stream.startswith("kline_"):
        interval = read_interval(stream.removeprefix("kline_"))
        return Source(name, partial(KlineFeed, venue, market, interval))
    if stream == "forceOrder":
        return Source(name, partial(LiquidationFeed, venue, {market.name: market}))
    raise errors.not_served(f"The stream {shown(name)}")
