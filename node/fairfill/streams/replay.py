"""Sends a resumed stream its stored messages, at the reader's pace."""

import asyncio
from typing import Final

from fairfill.engine.events import Event
from fairfill.history.view import Pace
from fairfill.streams.stream import StoredStream, Stream, Subscriber

SECONDS_PER_BYTE_SENT: Final = 10e-9
# So many messages go out with no pause, or a busy chain would always be one block ahead.
LAST_MESSAGES: Final = 2


class Pruned(Exception):
    """Pruning overtook a stream that was being resumed."""


class Replay:
    """One stream's stored messages, on their way to one subscriber."""

    def __init__(self, subscriber: Subscriber, stream: Stream, since: int, pace: Pace) -> None:
        assert isinstance(stream, StoredStream)
        self.subscriber = subscriber
        self.stream = stream
        self.pace = pace
        # The height of its last message, and that up to which it has missed nothing.
        self.held = self.covered = since

    async def catch_up(self, seconds: float) -> bool:
        """Returns True once level with the chain, which it then is until the next `await`."""
        chain, topic, loop = self.stream.chain, self.stream.topic, asyncio.get_running_loop()
        await chain.wait_durable()
        view, head = chain.history.view(topic.channel, topic.name, self.pace), chain.head.height
        if (missing := view.unwritten_after(self.covered, LAST_MESSAGES)) is not None:
            for entry in missing:
                self._send(*entry)
            return True
        ends = loop.time() + seconds
        async for height, time, events in view.entries_after(self.covered):
            self._check_not_pruned()
            await self.pace(self._send(height, time, events) * SECONDS_PER_BYTE_SENT)
            if loop.time() >= ends:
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
        (message,) = self.stream.encode(fields, height, time, self.held)
        self.subscriber.deliver(self.stream.topic, message)
        self.held = self.covered = height
        return len(message)

    def _check_not_pruned(self) -> None:
        if self.covered + 1 < self.stream.chain.oldest_height:
            raise Pruned
