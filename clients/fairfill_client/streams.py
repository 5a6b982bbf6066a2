"""What subscribing returns."""

import asyncio
from collections.abc import Callable
from copy import copy
from time import monotonic
from typing import Final, Generic, Self, TypeVar

from fairfill_client.book import FROZEN, Book
from fairfill_client.connection import Json
from fairfill_client.errors import OutOfSync
from fairfill_client.subscription import Subscription

M = TypeVar("M")
S = TypeVar("S")

# A book whose event loop has not run for this long is no longer taken for current.
FROZEN_SECONDS: Final = 2.0
PULSE_SECONDS: Final = 0.25


class _Handle:
    def __init__(self, subscription: Subscription) -> None:
        self._subscription = subscription

    @property
    def live(self) -> bool:
        """Whether the node is sending this stream now."""
        return self._subscription.live

    @property
    def resyncs(self) -> int:
        """How often a gap or a wrong checksum made the stream subscribe again."""
        return self._subscription.resyncs

    def close(self) -> None:
        """Unsubscribes. A loop over the stream ends after what has already arrived."""
        self._subscription.end(None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def __aiter__(self) -> Self:
        return self

    async def _wait(self) -> None:
        subscription = self._subscription
        if subscription.ended:
            # A copy, since a stored error's traceback would keep its caller's client alive.
            raise copy(subscription.error) or StopAsyncIteration
        subscription.changed.clear()
        await subscription.changed.wait()


class Stream(_Handle, Generic[M]):
    """Yields each message once and in order. Cancelling a wait for one loses nothing."""

    def __init__(self, subscription: Subscription, decode: Callable[[Json], M]) -> None:
        super().__init__(subscription)
        self._decode = decode

    @property
    def height(self) -> int:
        """You have been given all up to this block, so a later stream may start `since` it."""
        return self._subscription.read_height()

    async def __anext__(self) -> M:
        while not self._subscription.queue:
            await self._wait()
        return self._decode(self._subscription.take())

    def drain(self) -> list[M]:
        """The messages that have already arrived, without waiting."""
        count = len(self._subscription.queue)
        return [self._decode(self._subscription.take()) for _ in range(count)]


class StateStream(Stream[M], Generic[S, M]):
    """A stream of events that follow from one snapshot."""

    def __init__(
        self,
        subscription: Subscription,
        decode_snapshot: Callable[[Json], S],
        decode: Callable[[Json], M],
    ) -> None:
        super().__init__(subscription, decode)
        self._decode_snapshot = decode_snapshot

    @property
    def snapshot(self) -> S:
        """The state just before the first message. A stream opened with `since` has none."""
        if self._subscription.first_snapshot is None:
            raise OutOfSync("a stream that was opened with `since` has no snapshot")
        return self._decode_snapshot(self._subscription.first_snapshot)


class LiveBook(_Handle, Book):
    """A book that keeps itself current, whether or not anyone reads it.

    Looping over it yields the book, in sync, whenever it has changed. A slow loop skips ahead.
    """

    def __init__(self, subscription: Subscription) -> None:
        _Handle.__init__(self, subscription)
        Book.__init__(self)
        subscription.book = self
        self._yielded_height: int | None = None
        self._awake_at = monotonic()
        self._pulse()

    @property
    def synced(self) -> bool:
        return super().synced and monotonic() - self._awake_at < FROZEN_SECONDS

    def _pulse(self) -> None:
        if self._subscription.ended:
            return
        if monotonic() - self._awake_at >= FROZEN_SECONDS:
            self._subscription.refresh(FROZEN)
        self._awake_at = monotonic()
        asyncio.get_running_loop().call_later(PULSE_SECONDS, self._pulse)

    def invalidate(self, why: str) -> None:
        super().invalidate(why)
        self._yielded_height = None

    async def __anext__(self) -> Self:
        while not self.synced or self.height == self._yielded_height:
            await self._wait()
        self._yielded_height = self.height
        return self

    async def wait_synced(self, height: int = 0) -> None:
        """Waits until the book is right, and has had a message at or after `height`."""
        while not self.synced or self.height < height:
            try:
                await self._wait()
            except StopAsyncIteration:
                raise OutOfSync("the book is closed") from None
