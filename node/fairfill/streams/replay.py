"""Sends a resumed stream its stored messages, at the reader's pace."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from fairfill.chain.archive import Archive
from fairfill.chain.chain import Published
from fairfill.engine.events import Event
from fairfill.history.topics import Entry
from fairfill.history.view import Pace
from fairfill.streams.stream import Fields, StoredStream, Stream, Subscriber

SECONDS_PER_BYTE_SENT: Final = 10e-9


class Replay:
    """One stream's stored messages, on their way to one subscriber."""

    def __init__(self, subscriber: Subscriber, stream: Stream, since: int, pace: Pace) -> None:
        assert isinstance(stream, StoredStream)
        self.subscriber = subscriber
        self.stream = stream
        self.archive = Archive(stream.chain, pace)
        # The height of its last message, and that up to which it has missed nothing.
        self.held = self.covered = since
        # The height and time of the last block that it read.
        self._read = since, 0

    async def catch_up(self, seconds: float) -> bool:
        """Returns True once level with the chain, which it then is until the next `await`."""
        chain, topic, now = self.stream.chain, self.stream.topic, asyncio.get_running_loop().time
        await chain.wait_durable()
        # The turn starts once the store has answered, or a slow one would never let it finish.
        head, ends = chain.head.height, 0.0
        with self._keeping_new_entries() as new_entries:
            async for entry in self.archive.entries(topic.channel, topic.name, self.covered):
                ends = ends or now() + seconds
                if sent := self._send(*entry):
                    await self.archive.pace(sent * SECONDS_PER_BYTE_SENT)
                if now() >= ends or (sent and not await self._drains_by(ends)):
                    return False
            self.covered, ends = head, now() + seconds
            await chain.wait_durable()
            while new_entries:
                self._send(*new_entries.popleft())
                if new_entries and not await self._drains_by(ends):
                    return False
                await chain.wait_durable()
            return True

    def show_life(self) -> None:
        """A message with no events, for an `orders` stream that is reading quiet blocks."""
        if self._read[0] > self.held:
            self._deliver({"events": []}, *self._read)

    @contextmanager
    def _keeping_new_entries(self) -> Iterator[deque[Entry]]:
        """If it had to read these from the store, a busy chain would always be ahead of it."""
        chain, (channel, name, *_) = self.stream.chain, self.stream.topic
        entries: deque[Entry] = deque()

        def keep(published: Published) -> None:
            topics = published.topics
            if name in topics.by_channel[channel]:
                entries.append((topics.height, topics.time, topics.by_channel[channel][name]))

        chain.history.followed.count(channel, name, 1)
        try:
            with chain.listening(keep):
                yield entries
        finally:
            chain.history.followed.count(channel, name, -1)

    async def _drains_by(self, deadline: float) -> bool:
        try:
            async with asyncio.timeout_at(deadline):
                await self.subscriber.drained()
        except TimeoutError:
            return False
        return True

    def _send(self, height: int, time: int, events: list[Event]) -> int:
        """Returns the bytes that it sent."""
        self.covered, self._read = height, (height, time)
        fields = self.stream.render(events, height, time)
        return 0 if fields is None else self._deliver(fields, height, time)

    def _deliver(self, fields: Fields, height: int, time: int) -> int:
        (message,) = self.stream.encode(fields, height, time, self.held)
        self.subscriber.deliver(self.stream.topic, message)
        self.held = height
        return len(message)
