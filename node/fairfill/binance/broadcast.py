"""Who subscribes to which feed, and the delivery of each block to them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import orjson

from fairfill.binance.feeds import Feed
from fairfill.chain.chain import Chain, Published
from fairfill.history.topics import ACCOUNT

Deliver = Callable[[bytes], None]


class Channel(NamedTuple):
    """A market stream's name, or an account's."""

    name: str
    is_account: bool = False


class Broadcast:
    def __init__(self, chain: Chain) -> None:
        # Kept apart, so that a block's cost follows the accounts that it touches.
        self._markets: dict[str, tuple[Feed, list[Deliver]]] = {}
        self._accounts: dict[str, tuple[Feed, list[Deliver]]] = {}
        chain.listeners.append(self._publish)

    def join(self, channel: Channel, make: Callable[[], Feed], deliver: Deliver) -> None:
        """Only while the chain is durable."""
        table = self._accounts if channel.is_account else self._markets
        if channel.name not in table:
            table[channel.name] = (make(), [])
        feed, audience = table[channel.name]
        audience.append(deliver)
        _send(feed.opening(), [deliver])

    def leave(self, channel: Channel, deliver: Deliver) -> None:
        table = self._accounts if channel.is_account else self._markets
        _, audience = table[channel.name]
        audience.remove(deliver)
        if not audience:
            del table[channel.name]

    def _publish(self, published: Published) -> None:
        touched = self._accounts.keys() & published.topics.by_channel[ACCOUNT].keys()
        for feed, audience in (*self._markets.values(), *map(self._accounts.__getitem__, touched)):
            _send(feed.events(published), audience)


def _send(events: Sequence[object], audience: list[Deliver]) -> None:
    for event in events:
        message = orjson.dumps(event)
        for deliver in audience:
            deliver(message)
