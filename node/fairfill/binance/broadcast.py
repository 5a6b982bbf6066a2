"""Who subscribes to which feed, and the delivery of each block to them."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from fairfill.binance.feeds import Feed, Source
from fairfill.chain.chain import Chain, Published
from fairfill.history.topics import ACCOUNT
from fairfill.streams.hub import STREAM_FAILED
from fairfill.streams.stream import Subscriber

log = logging.getLogger("fairfill")


class Recipient(NamedTuple):
    subscriber: Subscriber
    # Opens the JSON object that each event closes. With none, events go bare.
    envelope: bytes


Audience = dict[Recipient, None]


class Broadcast:
    def __init__(self, chain: Chain) -> None:
        # Kept apart, so that a block's cost follows the accounts that it touches.
        self._markets: dict[str, tuple[Feed, Audience]] = {}
        self._accounts: dict[str, tuple[Feed, Audience]] = {}
        chain.listen(self._publish)

    def join(self, source: Source, recipient: Recipient) -> None:
        """Only while the chain is durable."""
        table = self._accounts if source.is_account else self._markets
        feed, audience = table.get(source.name) or (source.make(), {})
        _send(feed.opening(), {recipient: None})
        table[source.name] = feed, audience
        audience[recipient] = None

    def leave(self, source: Source, recipient: Recipient) -> None:
        table = self._accounts if source.is_account else self._markets
        if source.name in table:
            _, audience = table[source.name]
            audience.pop(recipient, None)
            if not audience:
                del table[source.name]

    def _publish(self, published: Published) -> None:
        touched = self._accounts.keys() & published.topics.by_channel[ACCOUNT].keys()
        for table, names in (self._markets, list(self._markets)), (self._accounts, touched):
            for name in names:
                feed, audience = table[name]
                try:
                    _send(feed.events(published), audience)
                except Exception:
                    log.exception(
                        "the stream %s failed at height %d", name, published.topics.height
                    )
                    del table[name]
                    for subscriber, _ in audience:
                        subscriber.fail(STREAM_FAILED, is_bug=True)


def _send(events: Sequence[object], audience: Audience) -> None:
    for event in events:
        message = orjson.dumps(event)
        for subscriber, envelope in audience:
            subscriber.send(b"%b%b}" % (envelope, message) if envelope else message)
