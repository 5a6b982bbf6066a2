"""Who subscribes to what, and the delivery of each block to them."""

import asyncio
import logging
from collections import Counter
from contextlib import nullcontext
from typing import Final

from fairfill.chain.chain import Chain, Published
from fairfill.engine.events import Event
from fairfill.history.index import Pace, unpaced
from fairfill.history.topics import ACCOUNT, MARGIN, TRADES
from fairfill.store.records import ChunkFilter, StoreError
from fairfill.streams import channels
from fairfill.streams.book import ShownBook
from fairfill.streams.channels import Fields, StoredStream, Stream, Subscriber, Topic
from fairfill.wire.errors import RpcError

RESUMABLE: Final = (TRADES, MARGIN, ACCOUNT)
BLOCKS: Final = Topic("blocks")
# Heartbeats held back for a reader that is this far behind mean that it will never catch up.
HELD_BLOCKS_MAX: Final = 20_000
SECONDS_PER_BYTE_SENT: Final = 10e-9
# Where scans are rationed, a resume gives up its place, and the chunk that it holds, this often.
SCAN_TURN_SECONDS: Final = 1.0
# So many messages go out with no pause, or a busy chain would always be one block ahead.
LAST_MESSAGES: Final = 2

PLAIN_STREAMS: Final[dict[str, type[Stream]]] = {
    TRADES: channels.TradesStream,
    MARGIN: channels.MarginStream,
    ACCOUNT: channels.AccountStream,
    "orders": channels.OrdersStream,
    "candles": channels.CandlesStream,
    "blocks": channels.BlocksStream,
}

log = logging.getLogger("fairfill")


class _Pruned(Exception):
    """Pruning overtook a stream that was being resumed."""


class _Resuming:
    """A subscriber's streams that are still reading history.

    Its `blocks` messages wait, because each one says that all else of its block has been sent.
    """

    def __init__(self) -> None:
        self.tasks: dict[Topic, asyncio.Task[None]] = {}
        self.held_blocks: list[bytes] = []


class _Replay:
    """One stream's stored messages, on their way to one subscriber."""

    def __init__(self, subscriber: Subscriber, stream: Stream, since: int, pace: Pace) -> None:
        assert isinstance(stream, StoredStream)
        self.subscriber = subscriber
        self.stream = stream
        self.pace = pace
        # The height of its last message, and that up to which it has missed nothing.
        self.held = self.covered = since

    async def catch_up(self, seconds: float | None) -> bool:
        """Returns True once level with the chain, which it then is until the next `await`."""
        chain, topic, loop = self.stream.chain, self.stream.topic, asyncio.get_running_loop()
        await chain.wait_durable()
        view, head = chain.history.view(topic.channel, topic.name, self.pace), chain.head.height
        if (missing := view.unwritten_after(self.covered, LAST_MESSAGES)) is not None:
            for entry in missing:
                self._send(*entry)
            return True
        ends = None if seconds is None else loop.time() + seconds
        async for height, time, events in view.scan(ChunkFilter(self.covered), False):
            self._check_not_pruned()
            if height > self.covered:
                await self.pace(self._send(height, time, events) * SECONDS_PER_BYTE_SENT)
                if ends is not None and loop.time() >= ends:
                    return False
                try:
                    async with asyncio.timeout_at(ends):
                        await self.subscriber.drained()
                except TimeoutError:
                    return False
        self._check_not_pruned()
        self.covered = head
        return False

    def _send(self, height: int, time: int, events: list[Event]) -> int:
        fields = self.stream.render(events, height, time)
        self.subscriber.send(message := self.stream.encode(fields, height, time, self.held))
        self.held = self.covered = height
        return len(message)

    def _check_not_pruned(self) -> None:
        if self.covered + 1 < self.stream.chain.oldest_height:
            raise _Pruned


class Hub:
    """Call it only while the chain is durable, and send its reply before the next `await`."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        # Kept apart, so that a block's cost follows the accounts that it touches.
        self._account_streams: dict[Topic, Stream] = {}
        self._streams: dict[Topic, Stream] = {}
        self._books: dict[str, ShownBook] = {}
        self._book_users: Counter[str] = Counter()
        self._resuming: dict[Subscriber, _Resuming] = {}
        chain.listeners.append(self._publish)

    def snapshot(self, topic: Topic) -> Fields:
        return (self._table(topic).get(topic) or self._new_stream(topic)).snapshot()

    def subscribe(
        self,
        subscriber: Subscriber,
        topic: Topic,
        since: int | None = None,
        pace: Pace = unpaced,
        scans: asyncio.Semaphore | None = None,
    ) -> dict[str, object]:
        """Returns the reply. A second subscription to a topic replaces the first."""
        head = self.chain.head.height
        if since is None or topic.channel not in RESUMABLE:
            self.unsubscribe(subscriber, topic)
            stream = self._open(topic)
            stream.subscribers[subscriber] = None
            return {"height": head, "resumed": False, **stream.snapshot()}
        if since > head:
            raise RpcError("too_new", f"height {since} is past the newest block, {head}")
        if since + 1 < self.chain.oldest_height:
            oldest = self.chain.oldest_height
            raise RpcError("too_old", f"history before height {oldest} has been pruned")
        resuming = self._resuming.setdefault(subscriber, _Resuming())
        replaced = resuming.tasks.get(topic)
        replay = _Replay(subscriber, self._new_stream(topic), since, pace)
        resuming.tasks[topic] = asyncio.create_task(self._resume(replay, scans))
        if replaced is not None:
            replaced.cancel()
        self._leave(subscriber, topic)
        return {"height": since, "resumed": True}

    def unsubscribe(self, subscriber: Subscriber, topic: Topic) -> None:
        """Safe at any time."""
        self._leave(subscriber, topic)
        if (resuming := self._resuming.get(subscriber)) is not None:
            if topic == BLOCKS:
                resuming.held_blocks.clear()
            elif topic in resuming.tasks:
                resuming.tasks.pop(topic).cancel()
                # Until the reply, a `blocks` message would vouch for the stream that was cut off.
                asyncio.get_running_loop().call_soon(self._release_blocks, subscriber)

    def _table(self, topic: Topic) -> dict[Topic, Stream]:
        return self._account_streams if topic.channel == ACCOUNT else self._streams

    def _new_stream(self, topic: Topic) -> Stream:
        if topic.channel in PLAIN_STREAMS:
            return PLAIN_STREAMS[topic.channel](topic, self.chain)
        kind = channels.BookStream if topic.channel == "book" else channels.TickerStream
        book = self._books.get(topic.name) or ShownBook(self.chain.state.markets[topic.name])
        return kind(topic, self.chain, book)

    def _open(self, topic: Topic) -> Stream:
        table = self._table(topic)
        if topic not in table:
            if topic.channel not in PLAIN_STREAMS:
                if not self._book_users[topic.name]:
                    self._books[topic.name] = ShownBook(self.chain.state.markets[topic.name])
                self._book_users[topic.name] += 1
            table[topic] = self._new_stream(topic)
        return table[topic]

    def _leave(self, subscriber: Subscriber, topic: Topic) -> None:
        table = self._table(topic)
        if (stream := table.get(topic)) is None:
            return
        stream.subscribers.pop(subscriber, None)
        stream.joining.pop(subscriber, None)
        if not stream.subscribers and not stream.joining:
            del table[topic]
            if topic.channel not in PLAIN_STREAMS:
                self._book_users[topic.name] -= 1
                if not self._book_users[topic.name]:
                    del self._books[topic.name]

    def _publish(self, published: Published) -> None:
        topics = published.topics.by_channel
        for book in self._books.values():
            book.advance(topics[MARGIN])
        streams = [stream for topic, stream in self._streams.items() if topic != BLOCKS]
        if accounts := self._account_streams:
            touched = [accounts.get(Topic(ACCOUNT, name)) for name in topics[ACCOUNT]]
            streams += filter(None, touched)
        for stream in streams:
            if (message := self._message(stream, published)) is not None:
                for subscriber in stream.subscribers:
                    subscriber.send(message)
                self._admit(stream)
        if (blocks := self._streams.get(BLOCKS)) and (message := self._message(blocks, published)):
            for subscriber in blocks.subscribers:
                if (resuming := self._resuming.get(subscriber)) is None:
                    subscriber.send(message)
                elif len(resuming.held_blocks) < HELD_BLOCKS_MAX:
                    resuming.held_blocks.append(message)
                else:
                    subscriber.fail("reading too slowly to catch up")

    def _message(self, stream: Stream, published: Published) -> bytes | None:
        if (fields := stream.update(published)) is None:
            return None
        height, time = published.topics.height, published.topics.time
        for subscriber, held in stream.joining.items():
            subscriber.send(stream.encode(fields, height, time, held))
        prev, stream.prev = stream.prev, height
        return stream.encode(fields, height, time, prev)

    def _admit(self, stream: Stream) -> None:
        if stream.joining:
            stream.subscribers.update(dict.fromkeys(stream.joining))
            stream.joining.clear()

    async def _resume(self, replay: _Replay, scans: asyncio.Semaphore | None) -> None:
        """Sends stored messages at the reader's pace, then joins the live stream with no gap."""
        subscriber, topic = replay.subscriber, replay.stream.topic
        try:
            while True:
                async with scans or nullcontext():
                    if await replay.catch_up(SCAN_TURN_SECONDS if scans else None):
                        break
                await subscriber.drained()
        except _Pruned:
            subscriber.fail("the history being resumed has been pruned")
            return
        except StoreError as error:
            log.error("%s", error)
            subscriber.fail("the node could not read its history; see its log")
            return
        self._open(topic).joining[subscriber] = replay.held
        del self._resuming[subscriber].tasks[topic]
        self._release_blocks(subscriber)

    def _release_blocks(self, subscriber: Subscriber) -> None:
        resuming = self._resuming.get(subscriber)
        if resuming is not None and not resuming.tasks:
            del self._resuming[subscriber]
            for message in resuming.held_blocks:
                subscriber.send(message)
