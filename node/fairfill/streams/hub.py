"""Who subscribes to what, on either port, and the delivery of each block to them."""

import asyncio
import logging
from contextlib import closing
from typing import Final

from fairfill.chain.chain import Chain, Published
from fairfill.history.view import Pace, unpaced
from fairfill.store.records import StoreError
from fairfill.streams.changes import BlockChanges, Wakeups
from fairfill.streams.channels import CHANNELS, new_stream
from fairfill.streams.replay import Replay
from fairfill.streams.stream import Fields, Stream, Subscriber, Topic
from fairfill.wire.errors import RpcError

STREAM_FAILED: Final = "a stream failed; see the node's log"
BLOCKS: Final = Topic("blocks")
# Heartbeats held back for a reader that is this far behind mean that it will never catch up.
HELD_BLOCKS_MAX: Final = 20_000
SCANS_AT_ONCE: Final = 4
# A resume gives up its place, and the chunk that it holds, this often.
SCAN_TURN_SECONDS: Final = 1.0

log = logging.getLogger("fairfill")


class _Resuming:
    """A subscriber's streams that are still reading history.

    Its `blocks` messages wait, because each one says that all else of its block has been sent.
    """

    def __init__(self) -> None:
        self.tasks: dict[Topic, asyncio.Task[None]] = {}
        self.held_blocks: list[bytes] = []
        # Each scan holds a part of the history in memory, however slowly its reader goes.
        self.scans = asyncio.Semaphore(SCANS_AT_ONCE)


class Hub:
    """Call it only while the chain is durable, and send its reply before the next `await`."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._streams: dict[Topic, Stream] = {}
        self.changes = BlockChanges(chain)
        self._wakeups: Wakeups[Stream] = Wakeups(chain)
        self._resuming: dict[Subscriber, _Resuming] = {}
        self.has_had_subscriber = asyncio.Event()
        chain.listen(self._publish)

    def snapshot(self, topic: Topic) -> Fields:
        if (stream := self._streams.get(topic)) is not None:
            return stream.snapshot()
        with closing(self._new_stream(topic)) as stream:
            return stream.snapshot()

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
        if since is None or not CHANNELS[topic.channel].is_resumable:
            self.unsubscribe(subscriber, topic)
            return {"height": head, "resumed": False, **self.join(subscriber, topic)}
        replay = Replay(subscriber, self._new_stream(topic), since, pace)
        replay.archive.check_since(since)
        resuming = self._resuming.setdefault(subscriber, _Resuming())
        replaced = resuming.tasks.get(topic)
        resuming.tasks[topic] = asyncio.create_task(self._resume(replay, scans or resuming.scans))
        if replaced is not None:
            replaced.cancel()
        self._leave(subscriber, topic)
        return {"height": since, "resumed": True}

    def join(self, subscriber: Subscriber, topic: Topic) -> Fields:
        """Returns the snapshot."""
        stream = self._open(topic)
        stream.subscribers[subscriber] = None
        try:
            return stream.snapshot()
        except Exception:
            self._leave(subscriber, topic)
            raise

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

    def _new_stream(self, topic: Topic) -> Stream:
        return new_stream(topic, self.chain, self.changes)

    def _open(self, topic: Topic) -> Stream:
        if topic not in self._streams:
            self.has_had_subscriber.set()
            stream = self._streams[topic] = self._new_stream(topic)
            self._wakeups.add(stream, stream.causes)
        return self._streams[topic]

    def _leave(self, subscriber: Subscriber, topic: Topic) -> None:
        if (stream := self._streams.get(topic)) is None:
            return
        stream.subscribers.pop(subscriber, None)
        stream.joining.pop(subscriber, None)
        if not stream.subscribers and not stream.joining:
            self._wakeups.remove(stream, stream.causes)
            self._streams.pop(topic).close()

    def _publish(self, published: Published) -> None:
        for stream in self._wakeups.woken(self.changes):
            # `blocks` goes last, since it says that all else of its block has been sent.
            if (topic := stream.topic) == BLOCKS or not (
                messages := self._encode(stream, published)
            ):
                continue
            for message in messages:
                for subscriber in stream.subscribers:
                    subscriber.deliver(topic, message)
            if stream.joining:
                stream.subscribers.update(dict.fromkeys(stream.joining))
                stream.joining.clear()
        if blocks := self._streams.get(BLOCKS):
            for message in self._encode(blocks, published):
                for subscriber in blocks.subscribers:
                    if (resuming := self._resuming.get(subscriber)) is None:
                        subscriber.deliver(BLOCKS, message)
                    elif len(resuming.held_blocks) < HELD_BLOCKS_MAX:
                        resuming.held_blocks.append(message)
                    else:
                        subscriber.fail("reading too slowly to catch up")

    def _encode(self, stream: Stream, published: Published) -> list[bytes]:
        height, time = published.topics.height, published.topics.time
        try:
            if (fields := stream.update(published)) is None:
                return []
            for subscriber, held in stream.joining.items():
                for message in stream.encode(fields, height, time, held):
                    subscriber.deliver(stream.topic, message)
            prev, stream.prev = stream.prev, height
            return stream.encode(fields, height, time, prev)
        except Exception:
            log.exception("the stream %s failed at height %d", stream.topic, height)
            for subscriber in [*stream.subscribers, *stream.joining]:
                self._leave(subscriber, stream.topic)
                subscriber.fail(STREAM_FAILED, is_bug=True)
            return []

    async def _resume(self, replay: Replay, scans: asyncio.Semaphore) -> None:
        """Sends stored messages at the reader's pace, then joins the live stream with no gap."""
        subscriber, topic = replay.subscriber, replay.stream.topic
        try:
            while True:
                held = replay.held
                async with scans:
                    if await replay.catch_up(SCAN_TURN_SECONDS):
                        break
                # With its heartbeat held back, the reader would take a long silence for a loss.
                if replay.held == held and self._resuming[subscriber].held_blocks:
                    replay.show_life()
                await subscriber.drained()
        except RpcError:
            subscriber.fail("the history being resumed has been pruned")
            return
        except StoreError as error:
            log.error("%s", error)
            subscriber.fail("the node could not read its history; see its log")
            return
        except Exception:
            log.exception("the stream %s failed as it was resumed", topic)
            subscriber.fail(STREAM_FAILED, is_bug=True)
            return
        self._open(topic).joining[subscriber] = replay.held
        del self._resuming[subscriber].tasks[topic]
        self._release_blocks(subscriber)

    def _release_blocks(self, subscriber: Subscriber) -> None:
        resuming = self._resuming.get(subscriber)
        if resuming is not None and not resuming.tasks:
            del self._resuming[subscriber]
            for message in resuming.held_blocks:
                subscriber.deliver(BLOCKS, message)
