"""The market streams. Each turns a block into its events, once for all who subscribe."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Final, NamedTuple, cast

from fairfill.binance import errors, klines, spelling, tickers
from fairfill.binance.intervals import Interval, read_interval
from fairfill.binance.spelling import Json
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Published
from fairfill.engine.book import Market
from fairfill.engine.events import Traded
from fairfill.engine.numbers import shown
from fairfill.history.candles import Candle, day_start
from fairfill.history.topics import TRADES
from fairfill.store.records import HIGHEST
from fairfill.streams import market_data
from fairfill.streams.book import BookWindow
from fairfill.streams.changes import CLOCK, EVERY_BLOCK, Changes, Trigger, Wakeups
from fairfill.wire import messages, present

DEPTH: Final = re.compile(r"depth(5|10|20)?(?:@100ms|@1000ms)?")
ALL_TICKERS: Final = re.compile(r"!(ticker|miniTicker)@arr(?:@1000ms)?")
# The size of a level that has left the book. python-binance knows it only in this spelling.
GONE: Final = "0.00000000"
# After a jump in time, only this many of the flat klines that it passed are sent.
FLAT_KLINES_MAX: Final = 100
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
    "x": "prevClosePrice",
    "Q": "lastQty",
    "F": "firstId",
    "L": "lastId",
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
        self.venue = venue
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
        bids, asks = (
            [(price, size if size.strip("0.") else GONE) for price, size in levels]
            for levels in (changes["bids"], changes["asks"])
        )
        delta = {"U": first, "u": self.sent_height, "b": bids, "a": asks}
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
    def __init__(self, venue: Venue, market: Market, interval: Interval) -> None:
        super().__init__(venue, market)
        self.interval = interval
        self.series = self.chain.history.series[market.name][interval.source]
        self.triggers = [(TRADES, market.name), (CLOCK, self.series.seconds)]
        # The kline whose closing event is still to be sent, as it stands and as it was spelled.
        self.running: tuple[Candle, Json] | None = None
        self._catch_up()

    def _catch_up(self) -> None:
        interval, series = self.interval, self.series
        start = interval.start_of(number := interval.number_at(self.chain.head.time))
        before, candles = series.newest_before(start), series.between(start - 1, HIGHEST)
        for bar in klines.filled_in(interval, range(number, number + 1), before, candles):
            self.running = bar, self._spell(bar)

    def _spell(self, bar: Candle) -> Json:
        first_id, last_id = tickers.trade_ids(self.market, bar.trades)
        kline = klines.spell(self.market, self.interval, bar)
        return kline | {"s": self.symbol, "i": self.interval.name, "f": first_id, "L": last_id}

    def _send(self, kline: Json, closed: bool) -> Json:
        return self.event("kline", {"k": kline | {"x": closed}})

    def opening(self) -> list[Json]:
        return [self._send(self.running[1], False)] if self.running else []

    def events(self, published: Published) -> list[Json]:
        closed, interval = [], self.interval
        now = interval.number_at(published.topics.time)
        if self.running and (number := interval.number_at(self.running[0].time)) < now:
            passed = range(number + 1, now)[-FLAT_KLINES_MAX:]
            flat = klines.filled_in(interval, passed, self.running[0], [])
            closed = [
                self._send(kline, True) for kline in (self.running[1], *map(self._spell, flat))
            ]
        elif self.market.name not in published.topics.by_channel[TRADES]:
            return []
        self._catch_up()
        return closed + self.opening()


class AveragePriceFeed(MarketFeed):
    def __init__(self, venue: Venue, market: Market) -> None:
        super().__init__(venue, market)
        self.triggers = [(TRADES, market.name), (CLOCK, 60)]
        self.sent: Json = {}

    def _figures(self) -> Json:
        average = tickers.average(self.venue, self.market)
        return {"i": f"{average['mins']}m", "w": average["price"], "T": average["closeTime"]}

    def opening(self) -> list[Json]:
        figures = self._figures()
        self.sent = self.sent or figures
        return [self.event("avgPrice", figures)]

    def events(self, published: Published) -> list[Json]:
        before, self.sent = self.sent, self._figures()
        return [self.event("avgPrice", self.sent)] if self.sent != before else []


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
        whole = tickers.last_day(self.venue, self.market, native)
        return {short: whole[name] for short, name in self.fields.items()}

    def opening(self) -> list[Json]:
        if self.kind is None:
            return [{"u": self.chain.head.height, "s": self.symbol, **self.sent}]
        now = self.chain.head.time
        window = {"O": max(0, day_start(now)), "C": now} if self.fields is TICKER else {}
        return [self.event(self.kind, self.sent | window)]

    def events(self, published: Published) -> list[Json]:
        before, self.sent = self.sent, self._figures()
        return self.opening() if self.sent != before else []


class AllTickersFeed(Feed):
    def __init__(self, venue: Venue, stream: str) -> None:
        self.venue = venue
        self.stream = stream
        self.feeds: list[TickerFeed] = []
        self.wakeups: Wakeups[TickerFeed] = Wakeups(venue.chain)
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

    def __init__(self, venue: Venue, markets: Mapping[str, Market] | None) -> None:
        self.venue = venue
        self.markets = markets
        if markets is not None:
            self.triggers = [(TRADES, name) for name in markets]

    def events(self, published: Published) -> list[Json]:
        topics = published.topics
        return [
            self._spell(market, present.trade(market, trade, topics.height, topics.time))
            for name, trades in topics.by_channel[TRADES].items()
            if (market := (self.markets or self.venue.chain.catalogue.listed).get(name)) is not None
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
        return Source(name, partial(LiquidationFeed, venue, None))
    if found := ALL_TICKERS.fullmatch(name):
        return Source(name, partial(AllTickersFeed, venue, found[1]))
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
    if stream == "avgPrice":
        return Source(name, partial(AveragePriceFeed, venue, market))
    if stream == "forceOrder":
        return Source(name, partial(LiquidationFeed, venue, {market.name: market}))
    raise errors.not_served(f"The stream {shown(name)}")
