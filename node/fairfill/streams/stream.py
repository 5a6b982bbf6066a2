"""A stream: one topic's snapshot and messages, made once for all who subscribe to it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Final, NamedTuple, Protocol

import orjson

from fairfill.chain.chain import Chain, Published
from fairfill.engine.book import Market
from fairfill.engine.events import Event
from fairfill.streams.book import ShownBook
from fairfill.streams.changes import EVERY_BLOCK, BlockChanges, Cause

Fields = Mapping[str, object]

NOTIFICATION: Final = b'{"jsonrpc":"2.0","method":"%b","params":%b}'


class Subscriber(Protocol):
    def deliver(self, topic: "Topic", message: bytes) -> None: ...

    async def drained(self) -> None:
        """Returns once the reader has caught up enough to be sent more."""

    def fail(self, why: str, is_bug: bool = False) -> None:
        """A stream cannot go on, so the connection must end."""


class Topic(NamedTuple):
    channel: str
    # The market, asset or account, under the engine's name for it.
    name: str = ""
    depth: int | None = None
    interval: str | None = None
    # For another protocol's stream on this channel: its class, and all that sets it apart.
    feed: type["Stream"] | None = None
    form: Hashable = None


class Stream(ABC):
    """It is made, and read, only while the chain is durable."""

    def __init__(self, topic: Topic, params: Fields, chain: Chain, changes: BlockChanges) -> None:
        self.topic = topic
        # The subscription's own, which each message repeats.
        self.params = params
        self.chain = chain
        self.changes = changes
        self.prev = chain.head.height
        self.subscribers: dict[Subscriber, None] = {}
        # Those who resumed hold a height below `prev`, so their first message is their own.
        self.joining: dict[Subscriber, int] = {}
        # `update` is called only for a block that has one of these.
        self.causes: list[Cause] = []
        self.start()
        self.causes = [*self.causes, *self.wakes_on()] or [EVERY_BLOCK]

    @property
    def market(self) -> Market:
        return self.chain.catalogue.markets[self.topic.name]

    def start(self) -> None:  # noqa: B027
        """Sets up whatever it keeps from one block to the next."""

    def follow_book(self, depth: int) -> ShownBook:
        """For `start`. A move in so many of the best levels wakes it; with 0, in any."""
        book, moved = self.changes.follow_book(self.chain.state.markets[self.topic.name], depth)
        self.causes.append(moved)
        return book

    def wakes_on(self) -> list[Cause]:
        """One that has no cause, and follows no book, is woken by every block."""
        return []

    def snapshot(self) -> Fields:
        return {}

    @abstractmethod
    def update(self, published: Published) -> Fields | None:
        """The message for a block, or None if it changed nothing here."""

    def close(self) -> None:
        self.changes.release(self.causes)

    def encode(self, fields: Fields, height: int, time: int, prev: int) -> list[bytes]:
        """The messages that stand for what `update` gave."""
        params = {**self.params, "height": height, "time": time, "prev": prev, **fields}
        # What orjson returns takes up kilobytes however short it is, and a backlog would hold that.
        return [NOTIFICATION % (self.topic.channel.encode(), orjson.dumps(params))]


class StoredStream(Stream):
    """A channel that can be resumed: its message follows from the stored events alone."""

    def wakes_on(self) -> list[Cause]:
        return [(self.topic.channel, self.topic.name)]

    @abstractmethod
    def render(self, events: list[Event], height: int, time: int) -> Fields | None:
        """None if these events make no message."""

    def update(self, published: Published) -> Fields | None:
        topics = published.topics
        events = topics.by_channel[self.topic.channel][self.topic.name]
        return self.render(events, topics.height, topics.time)
