"""A stream: one topic's snapshot and messages, made once for all who subscribe to it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import orjson

from fairfill.chain.chain import Chain, Published
from fairfill.engine.book import Market
from fairfill.engine.events import Event
from fairfill.history.topics import MARGIN
from fairfill.streams.book import ShownBook

Fields = Mapping[str, object]


class Subscriber(Protocol):
    def send(self, message: bytes) -> None: ...

    async def drained(self) -> None:
        """Returns once the reader has caught up enough to be sent more."""

    def fail(self, why: str, is_bug: bool = False) -> None:
        """A stream cannot go on, so the connection must end."""


class Topic(NamedTuple):
    channel: str
    # The market, asset or account, as the engine spells it.
    name: str = ""
    depth: int | None = None
    interval: str | None = None


class SharedBooks:
    """One `ShownBook` for each market, for as long as a stream uses it."""

    def __init__(self) -> None:
        self._books: dict[Market, ShownBook] = {}
        self._users: Counter[Market] = Counter()
        self._heights: dict[Market, int] = {}

    def acquire(self, market: Market) -> ShownBook:
        if market not in self._books:
            self._books[market] = ShownBook(market)
        self._users[market] += 1
        return self._books[market]

    def release(self, market: Market) -> None:
        self._users[market] -= 1
        if not self._users[market]:
            del self._books[market]

    def advance(self, market: Market, published: Published) -> None:
        """Each user calls it for each block, and the first does the work."""
        if self._heights.get(market) != published.topics.height:
            self._books[market].advance(published.topics.by_channel[MARGIN])
            self._heights[market] = published.topics.height


class Stream(ABC):
    """It is made, and read, only while the chain is durable."""

    def __init__(self, topic: Topic, params: Fields, chain: Chain, books: SharedBooks) -> None:
        self.topic = topic
        # The subscription's own, which each message repeats.
        self.params = params
        self.chain = chain
        self.books = books
        self.prev = chain.head.height
        self.subscribers: dict[Subscriber, None] = {}
        # Those who resumed hold a height below `prev`, so their first message is their own.
        self.joining: dict[Subscriber, int] = {}

    @property
    def market(self) -> Market:
        return self.chain.catalogue.markets[self.topic.name]

    def snapshot(self) -> Fields:
        return {}

    @abstractmethod
    def update(self, published: Published) -> Fields | None:
        """The message for a block, or None if it changed nothing here."""

    def close(self) -> None:  # noqa: B027 (most streams hold nothing)
        """Its last subscriber has left."""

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
