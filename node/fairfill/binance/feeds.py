"""The market streams. Each turns a block into its events, once for all who subscribe."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import Final, NamedTuple, cast

import msgspec

from fairfill.binance import errors, klines, present, tickers
from fairfill.binance.intervals import read_interval
from fairfill.binance.present import Json
from fairfill.binance.time_units import in_microseconds
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Chain, Published
from fairfill.engine.events import Traded
from fairfill.engine.numbers import format_amount, shown
from fairfill.history.candles import Candle, day_start
from fairfill.history.topics import TRADES
from fairfill.server.call import Call
from fairfill.store.records import HIGHEST
from fairfill.streams.book import BookWindow
from fairfill.streams.changes import CLOCK, EVERY_BLOCK, BlockChanges, Cause, Wakeups
from fairfill.streams.stream import Fields, Stream, Topic

# The size of a level that has left the book. python-binance knows it only in this form.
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


class Form(NamedTuple):
    """A `Topic`'s `form`. Subscribers share a feed if its messages are the same bytes for them."""

    venue: Venue
    # As the stream is named in a subscription, with its market in lower case.
    name: str
    # Opens the JSON object that each event closes. With none, events go bare.
    envelope: bytes
    in_microseconds: bool

    def encode(self, fields: Fields) -> list[bytes]:
        events = cast(list[object], fields["events"])
        scaled = map(in_microseconds, events) if self.in_microseconds else events
        texts = map(msgspec.json.encode, scaled)
        return [b"%b%b}" % (self.envelope, text) for text in texts] if self.envelope else [*texts]


class Feed(Stream):
    """A stream that sends any number of Binance's events for a block."""

    def __init__(self, topic: Topic, params: Fields, chain: Chain, changes: BlockChanges) -> None:
        self.form = cast(Form, topic.form)
        self.venue = self.form.venue
        # What follows the market in its name, such as "aggTrade".
        self.kind = self.form.name.partition("@")[2]
        super().__init__(topic, params, chain, changes)

    def opening(self) -> Sequence[object]:
        """What a new subscriber gets at once."""
        return []

    @abstractmethod
    def events(self, published: Published) -> Sequence[object]: ...

    def snapshot(self) -> Fields:
        return {"events": self.opening()}

    def update(self, published: Published) -> Fields:
        return {"events": self.events(published)}

    def encode(self, fields: Fields, height: int, time: int, prev: int) -> list[bytes]:
        return self.form.encode(fields)

    def event(self, kind: str, fields: Json) -> Json:
        symbol = self.venue.symbol(self.topic.name)
        return {"e": kind, "E": self.chain.head.time, "s": symbol, **fields}


def subscribe(call: Call, topics: Sequence[Topic], result: object) -> None:
    """Answers with `result`, and then sends what the feeds open with."""
    connection, hub = call.connection, call.context.hub
    connection.check_room(topics)
    openings = {}
    for topic in topics:
        if topic not in connection.topics:
            openings[topic] = cast(Form, topic.form).encode(hub.join(connection, topic))
            connection.note_subscribed(topic)
    call.answer(result)
    for topic, messages in openings.items():
        for message in messages:
            connection.deliver(topic, message)


class BookFeed(Feed):
    """For the feeds that follow the best `topic.depth` levels, or with none the whole book."""

    def start(self) -> None:
        depth = self.topic.depth or 0
        self.window = BookWindow(self.follow_book(depth), depth, checksummed=bool(depth))
        self.sent_height = self.chain.head.height


class DepthFeed(BookFeed):
    """Update ids are heights, so every node agrees on them, also after a restart.

    A delta spans the blocks since the last one, and so fits a snapshot from any of them.
    """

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


class TopLevelsFeed(BookFeed):
    def opening(self) -> list[Json]:
        bids, asks = self.window.bids.levels(), self.window.asks.levels()
        return [{"lastUpdateId": self.chain.head.height, "bids": bids, "asks": asks}]

    def events(self, published: Published) -> list[Json]:
        return self.opening() if self.window.changes() else []


class TradeFeed(Feed):
    def wakes_on(self) -> list[Cause]:
        return [(TRADES, self.topic.name)]

    def events(self, published: Published) -> list[Json]:
        market, time, aggregate = self.market, published.topics.time, self.kind == "aggTrade"
        return [
            self.event(self.kind, present.short_trade(market, trade, time, aggregate))
            for trade in cast(list[Traded], published.topics.by_channel[TRADES][market.name])
        ]


class KlineFeed(Feed):
    def start(self) -> None:
        self.interval = read_interval(self.topic.interval or "")
        self.series = self.chain.history.series[self.topic.name][self.interval.source]
        # The kline whose closing event is still to be sent, as a candle and as its fields.
        self.running: tuple[Candle, Json] | None = None
        self._catch_up()

    def wakes_on(self) -> list[Cause]:
        return [(TRADES, self.topic.name), (CLOCK, self.series.seconds)]

    def _catch_up(self) -> None:
        interval, series = self.interval, self.series
        start = interval.start_of(number := interval.number_at(self.chain.head.time))
        before, candles = series.newest_before(start), series.between(start - 1, HIGHEST)
        for bar in klines.filled_in(interval, range(number, number + 1), before, candles):
            self.running = bar, self._fields(bar)

    def _fields(self, bar: Candle) -> Json:
        first_id, last_id = tickers.trade_ids(self.market, bar.trades)
        names = {"s": self.venue.symbol(self.topic.name), "i": self.interval.name}
        return klines.kline(self.market, self.interval, bar) | names | {"f": first_id, "L": last_id}

    def _event(self, kline: Json, closed: bool) -> Json:
        return self.event("kline", {"k": kline | {"x": closed}})

    def opening(self) -> list[Json]:
        return [self._event(self.running[1], False)] if self.running else []

    def events(self, published: Published) -> list[Json]:
        closed, interval = [], self.interval
        now = interval.number_at(published.topics.time)
        if self.running and (number := interval.number_at(self.running[0].time)) < now:
            passed = range(number + 1, now)[-FLAT_KLINES_MAX:]
            flat = map(self._fields, klines.filled_in(interval, passed, self.running[0], []))
            closed = [self._event(kline, True) for kline in (self.running[1], *flat)]
        elif self.topic.name not in published.topics.by_channel[TRADES]:
            return []
        self._catch_up()
        return closed + self.opening()


class FiguresFeed(Feed):
    """For the feeds that send some figures of a market whenever they change."""

    def start(self) -> None:
        self.sent = self.figures()

    def wakes_on(self) -> list[Cause]:
        return [(TRADES, self.topic.name), (CLOCK, 60)]

    @abstractmethod
    def figures(self) -> Json: ...

    def events(self, published: Published) -> Sequence[object]:
        before, self.sent = self.sent, self.figures()
        return self.opening() if self.sent != before else []


class AveragePriceFeed(FiguresFeed):
    def figures(self) -> Json:
        average = tickers.average(self.venue, self.market)
        return {"i": f"{average['mins']}m", "w": average["price"], "T": average["closeTime"]}

    def opening(self) -> list[Json]:
        return [self.event("avgPrice", self.figures())]


class TickerFeed(FiguresFeed):
    def start(self) -> None:
        self.book = self.follow_book(1)
        super().start()

    def figures(self) -> Json:
        whole = tickers.last_day(self.venue, self.market, self.book)
        return {short: whole[name] for short, name in TICKERS[self.kind][1].items()}

    def opening(self) -> list[Json]:
        head, (event_kind, fields) = self.chain.head, TICKERS[self.kind]
        if event_kind is None:
            return [{"u": head.height, "s": self.venue.symbol(self.topic.name), **self.sent}]
        window = {"O": max(0, day_start(head.time)), "C": head.time} if fields is TICKER else {}
        return [self.event(event_kind, self.sent | window)]


class AllTickersFeed(Feed):
    def start(self) -> None:
        self.feeds: list[TickerFeed] = []
        self.wakeups: Wakeups[TickerFeed] = Wakeups(self.chain)
        self._add_new_markets()

    def _add_new_markets(self) -> list[TickerFeed]:
        listed, new = self.chain.catalogue.listed, []
        if len(self.feeds) < len(listed):
            form = self.form._replace(name="@" + self.form.name[1:].partition("@")[0])
            for name in list(listed)[len(self.feeds) :]:
                feed = TickerFeed(Topic("ticker", name, form=form), {}, self.chain, self.changes)
                new.append(feed)
                self.wakeups.add(feed, feed.causes)
        self.feeds += new
        return new

    def close(self) -> None:
        for feed in self.feeds:
            feed.close()

    def opening(self) -> list[list[Json]]:
        return [[event for feed in self.feeds for event in feed.opening()]]

    def events(self, published: Published) -> list[list[object]]:
        woken = self.wakeups.woken(self.changes)
        changed = [event for feed in woken for event in feed.events(published)]
        changed += [event for feed in self._add_new_markets() for event in feed.opening()]
        return [changed] if changed else []


class LiquidationFeed(Feed):
    """One event for each match of a margin call. The side is the call's, as maker or taker."""

    def wakes_on(self) -> list[Cause]:
        return [(TRADES, self.topic.name)] if self.topic.name else [EVERY_BLOCK]

    def events(self, published: Published) -> list[Json]:
        return [
            self._event(trade, published.topics.time)
            for name, trades in published.topics.by_channel[TRADES].items()
            if name in self.chain.catalogue.listed and self.topic.name in ("", name)
            for trade in cast(list[Traded], trades)
            if "call" in (trade.taker_kind, trade.maker_kind)
        ]

    def _event(self, trade: Traded, time: int) -> Json:
        market = self.chain.catalogue.listed[trade.market]
        order = {
            "s": self.venue.symbol(trade.market),
            "S": "BUY" if (trade.side == "buy") == (trade.taker_kind == "call") else "SELL",
            "o": "LIMIT",
            "f": "IOC",
            "X": "FILLED",
            **dict.fromkeys(("q", "l", "z"), format_amount(trade.amount, market.base.precision)),
            **dict.fromkeys(("p", "ap"), format_amount(trade.tick, market.price_decimals)),
            "quoteQty": format_amount(trade.total, market.quote.precision),
            "T": time,
        }
        return {"e": "forceOrder", "E": time, "o": order}


# A stream's name with `m` for its market, its feed, and the native channel that is like it.
FEEDS: Final[list[tuple[str, type[Feed], str]]] = [
    (r"m@depth(@100ms|@1000ms)?", DepthFeed, "book"),
    (r"m@depth(?P<depth>5|10|20)(@100ms|@1000ms)?", TopLevelsFeed, "book"),
    (r"m@(trade|aggTrade)", TradeFeed, "trades"),
    (r"m@kline_(?P<interval>.*)", KlineFeed, "candles"),
    (r"m@avgPrice", AveragePriceFeed, "ticker"),
    (r"m@(ticker|miniTicker|bookTicker)", TickerFeed, "ticker"),
    (r"!(ticker|miniTicker)@arr(@1000ms)?", AllTickersFeed, "ticker"),
    (r"m@forceOrder|!forceOrder@arr", LiquidationFeed, "margin"),
]


def topic_of(venue: Venue, name: str, depth_max: int, combined: bool, scaled: bool) -> Topic:
    """A `combined` socket's events go out under their stream's name."""
    symbol, _, kind = name.partition("@")
    market, general = "", name
    if kind and not name.startswith("!"):
        market = venue.market(symbol.upper()).name
        name, general = f"{symbol.lower()}@{kind}", f"m@{kind}"
    envelope = b'{"stream":%b,"data":' % msgspec.json.encode(name) if combined else b""
    for pattern, feed, channel in FEEDS:
        if found := re.fullmatch(pattern, general):
            depth, interval = found.groupdict().get("depth"), found.groupdict().get("interval")
            levels = None if depth is None else min(int(depth), depth_max)
            interval = None if interval is None else read_interval(interval).name
            return Topic(
                channel, market, levels, interval, feed, Form(venue, name, envelope, scaled)
            )
    raise errors.not_served(f"The stream {shown(name)}")
