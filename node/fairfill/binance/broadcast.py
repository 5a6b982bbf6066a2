"""Who subscribes to which feed, and the delivery of each block to them."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from fairfill.binance.feeds import Feed, Source
from fairfill.binance.time_units import in_microseconds
from fairfill.chain.chain import Chain, Published
from fairfill.streams.changes import Changes, Wakeups
from fairfill.streams.hub import STREAM_FAILED
from fairfill.streams.stream import Subscriber

log = logging.getLogger("fairfill")


class Recipient(NamedTuple):
    subscriber: Subscriber
    # Opens the JSON object that each event closes. With none, events go bare.
    envelope: bytes
    in_microseconds: bool


Audience = dict[Recipient, None]


class Broadcast:
    def __init__(self, chain: Chain, changes: Changes) -> None:
        self._changes = changes
        # By name, and whether that is an account's.
        self._feeds: dict[tuple[str, bool], tuple[Feed, Audience]] = {}
        self._wakeups: Wakeups[tuple[str, bool]] = Wakeups(chain)
        chain.listen(self._publish)

    def join(self, source: Source, recipient: Recipient) -> None:
        """Only while the chain is durable."""
        if (key := (source.name, source.is_account)) not in self._feeds:
            self._feeds[key] = (feed := source.make()), {}
            self._wakeups.add(key, feed.triggers)
        feed, audience = self._feeds[key]
        audience[recipient] = None
        try:
            _send(feed.opening(), {recipient: None})
        except Exception:
            self._fail(key)

    def leave(self, source: Source, recipient: Recipient) -> None:
        if (key := (source.name, source.is_account)) in self._feeds:
            _, audience = self._feeds[key]
            audience.pop(recipient, None)
            if not audience:
                self._end(key)

    def _end(self, key: tuple[str, bool]) -> Audience:
        feed, audience = self._feeds.pop(key)
        self._wakeups.remove(key, feed.triggers)
        feed.close(self._changes)
        return audience

    def _fail(self, key: tuple[str, bool]) -> None:
        log.exception("the stream %s failed", key[0])
        for subscriber, *_ in self._end(key):
            subscriber.fail(STREAM_FAILED, is_bug=True)

    def _publish(self, published: Published) -> None:
        for key in self._wakeups.woken(self._changes):
            feed, audience = self._feeds[key]
            try:
                _send(feed.events(published), audience)
            except Exception:
                self._fail(key)


def _send(events: Sequence[object], audience: Audience) -> None:
    for event in events:
        plain, scaled = orjson.dumps(event), b""
        for subscriber, envelope, wants_scaled in audience:
            if wants_scaled and not scaled:
                scaled = orjson.dumps(in_microseconds(event))
            message = scaled if wants_scaled else plain
            subscriber.send(b"%b%b}" % (envelope, message) if envelope else message)
