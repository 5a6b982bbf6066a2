"""One stream's place in the chain, kept across connections: no gap, and nothing twice."""

import asyncio
import logging
from collections import deque
from functools import partial
from typing import Any, Final

from fairfill_client.book import Book
from fairfill_client.connection import Connection, Json
from fairfill_client.errors import ClientError, OutOfSync, RequestError
from fairfill_client.outbox import TRANSIENT_REASONS, backoff_seconds

log = logging.getLogger("fairfill_client")

# These resume from the node's history. The others start again from a snapshot.
REPLAYED: Final = frozenset({"orders", "trades", "margin", "account"})
# In any other channel, a snapshot is one of the messages.
SNAPSHOT_APART: Final = frozenset({"trades", "margin", "account", "blocks"})
PARAMS: Final = ("market", "asset", "account", "depth", "interval")
# A follower may be a moment behind, so a first `too_new` is retried, for about two seconds.
TOO_NEW_RETRIES: Final = 6
# To resume `orders` the node reads every block, which for a long quiet time would take minutes.
QUIET_ORDER_BLOCKS_MAX: Final = 1_000

Key = tuple[Any, ...]


def stream_key(channel: str, params: Json) -> Key:
    return (channel, *map(params.get, PARAMS))


class Subscription:
    """Messages wait in `queue`. With `backlog` None there is no queue, only `book`."""

    def __init__(self, channel: str, params: Json, since: int | None, backlog: int | None) -> None:
        self.channel = channel
        self.params = params
        self.key = stream_key(channel, params)
        self.book = Book() if channel == "book" else None
        self.queue: deque[Json] = deque()
        self.first_snapshot: Json | None = None
        self.started: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.changed = asyncio.Event()
        self.ended = False
        self.error: ClientError | None = None
        self.live = False
        self.resyncs = 0
        # Of the last message or snapshot. The next message shows whether one was lost since.
        self._height = since
        # The newest block that ended while the stream was live, with no sign of a lost message.
        self._heartbeat = 0
        self._backlog = backlog
        self._paused = False
        self._on_node = False
        self._connection: Connection | None = None
        self._chain = ""
        self._failures = 0
        # Only the answer to the latest `subscribe` counts.
        self._attempt = 0

    def attach(self, connection: Connection, chain: str, oldest_height: int) -> None:
        self._connection, self._chain = connection, chain
        self._failures = 0
        self._skip_quiet_blocks(until=oldest_height - 1)
        if self.channel == "orders":
            self._skip_quiet_blocks(until=self._heartbeat - QUIET_ORDER_BLOCKS_MAX)
        self._subscribe(self._attempt)

    def detach(self, why: str) -> None:
        self._connection = None
        self._interrupt(why)

    def end(self, error: ClientError | None) -> None:
        """Stops for good. The reader gets what is queued, and then `error` if there is one."""
        if self.ended:
            return
        self._unsubscribe()
        self.ended, self.error = True, error
        self.detach(str(error or "the stream is closed"))
        if not self.started.done():
            self.started.set_exception(error or ClientError("the client is closed"))

    def receive(self, message: Json) -> None:
        if not self.live or self._height is None or message["height"] <= self._height:
            return
        if message["prev"] > self._height:
            self._heartbeat = 0
            self._resync(f"the {self.channel} stream missed block {message['prev']}")
            return
        if self.book is not None:
            try:
                self.book.apply(message)
            except OutOfSync as error:
                self._resync(str(error))
                return
        self._failures = 0
        self._height = message["height"]
        # An `orders` stream that is reading quiet blocks sends no events, as a sign of life.
        if self.channel != "orders" or message["events"]:
            self._deliver(message)

    def read_height(self) -> int:
        if self.queue:
            return int(self.queue[0]["height"]) - 1
        return max(self._height or 0, self._heartbeat)

    def passed(self, height: int) -> None:
        if self.live:
            self._heartbeat = height

    def _skip_quiet_blocks(self, until: int) -> bool:
        """Only where it must. Other blocks are read again, in case a message was lost."""
        if self._height is None or min(until, self._heartbeat) <= self._height:
            return False
        self._height = min(until, self._heartbeat)
        return True

    def refresh(self, why: str) -> None:
        """Starts again from a new snapshot."""
        self._interrupt(why)
        self._subscribe(self._attempt)

    def take(self) -> Json:
        message = self.queue.popleft()
        if self._paused and not self.queue:
            self._paused = False
            self._subscribe(self._attempt)
        return message

    def _deliver(self, message: Json) -> None:
        self.changed.set()
        if self._backlog is None:
            return
        self.queue.append(message)
        if len(self.queue) >= self._backlog:
            # The node keeps the history, so a slow reader need not keep it in memory too.
            self._paused = True
            self._unsubscribe()
            self._interrupt("its reader is behind")

    def _interrupt(self, why: str) -> None:
        self.live = False
        self._attempt += 1
        if self.book is not None:
            self.book.invalidate(why)
        self.changed.set()

    def _resync(self, why: str) -> None:
        log.warning("%s; subscribing again", why)
        self.resyncs += 1
        self._interrupt(why)
        self._retry()

    def _retry(self) -> None:
        delay = backoff_seconds(self._failures, longest=1.0)
        self._failures += 1
        asyncio.get_running_loop().call_later(delay, self._subscribe, self._attempt)

    def _subscribe(self, attempt: int) -> None:
        if self._connection is None or self._paused or attempt != self._attempt:
            return
        params = {"channel": self.channel, **self.params}
        if self.channel in REPLAYED and self._height is not None:
            params |= {"since": self._height, "chain": self._chain}
        self._attempt += 1
        self._on_node = True
        self._connection.request("subscribe", params, partial(self._answered, self._attempt))

    def _unsubscribe(self) -> None:
        # `blocks` stays, because the client uses it as a heartbeat. A stream that the node does not
        # hold is not unsubscribed: with no `depth`, that would end the market's other books.
        if self._connection is not None and self._on_node and self.channel != "blocks":
            self._on_node = False
            params = {"channel": self.channel, **self.params}
            self._connection.request("unsubscribe", params, lambda result, error: None)

    def _answered(self, attempt: int, reply: Any, error: ClientError | None) -> None:
        if attempt != self._attempt:
            return
        if isinstance(error, RequestError):
            self._on_node = False
            just_pruned = error.reason == "too_old" and self._skip_quiet_blocks(self._heartbeat)
            if just_pruned or self._is_transient(error.reason):
                self._retry()
            elif error.reason == "too_old" and self.channel == "orders" and self.first_snapshot:
                # Whoever began with a snapshot can go on from another.
                self._height = None
                self._retry()
            else:
                self.end(error)
        elif error is None:
            self._begin(reply)

    def _is_transient(self, reason: str) -> bool:
        if reason in ("too_new", "rate_limited"):
            return self.started.done() or self._failures < TOO_NEW_RETRIES
        return reason in TRANSIENT_REASONS

    def _begin(self, reply: Json) -> None:
        if self.book is not None:
            try:
                self.book.reset(reply)
            except OutOfSync as error:
                self._resync(str(error))
                return
        self._height = reply["height"]
        self.live = True
        if not reply["resumed"]:
            snapshot = {**self.params, **reply, "snapshot": True}
            del snapshot["resumed"]
            self.first_snapshot = self.first_snapshot or snapshot
            if self.channel not in SNAPSHOT_APART:
                self._deliver(snapshot)
        if not self.started.done():
            self.started.set_result(None)
