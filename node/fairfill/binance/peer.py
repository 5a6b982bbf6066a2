"""One websocket of the dialect: its frames in, and its subscriptions."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable
from functools import partial
from typing import Final, NamedTuple

from aiohttp import WSMsgType, web
from websockets.frames import CloseCode

from fairfill.binance.broadcast import Broadcast, Recipient
from fairfill.binance.feeds import Source
from fairfill.binance.twins import channel_of
from fairfill.binance.venue import Venue
from fairfill.server.admission import Seat
from fairfill.server.faults import DialectStream, Link
from fairfill.server.metering import metered
from fairfill.server.outbound import (
    BACKLOG_POLL_SECONDS,
    SILENT_SECONDS_MAX,
    Outbound,
    SendClose,
    Writer,
)
from fairfill.streams.stream import Subscriber

# aiohttp pings after this long, and waits half as long again for the pong.
HEARTBEAT_SECONDS: Final = SILENT_SECONDS_MAX * 2 / 3
# By then aiohttp has finished with a response that has closed.
DISMANTLE_SECONDS: Final = 1


class Socket(NamedTuple):
    """An admitted connection, with what its port shares."""

    venue: Venue
    broadcast: Broadcast
    writer: Writer
    seat: Seat
    transport: asyncio.Transport
    in_microseconds: bool
    link: Link | None = None


class _Response(web.WebSocketResponse):
    def __init__(self, frame_bytes_max: int, outbound: Outbound) -> None:
        # aiohttp refuses a message of exactly its limit.
        size_max = frame_bytes_max + 1
        super().__init__(heartbeat=HEARTBEAT_SECONDS, compress=False, max_msg_size=size_max)
        self._outbound = outbound

    async def close(self, *, code: int = 1000, message: bytes = b"", drain: bool = True) -> bool:
        """aiohttp also closes by itself, and no message may follow its close frame."""
        self._outbound.stop_sending()
        return await super().close(code=code, message=message, drain=drain)


class Peer(ABC):
    """Messages are written as whole frames, like aiohttp's pings, so the two never interleave."""

    def __init__(self, socket: Socket) -> None:
        self.venue: Final = socket.venue
        self.broadcast: Final = socket.broadcast
        self.in_microseconds: Final = socket.in_microseconds
        self.allowance: Final = socket.seat.allowance
        self.link: Final = socket.link
        new_outbound: Callable[[Writer, SendClose], Outbound]
        new_outbound = partial(Outbound, socket.transport, socket.seat)
        if self.link is not None:
            new_outbound = self.link.outbound
            self.link.channels = lambda: [channel_of(s) for s, _ in self.subscriptions.values()]
        self.outbound: Final = new_outbound(socket.writer, self._close)
        self.response: Final = _Response(self.allowance.limits.frame_bytes_max, self.outbound)
        self.subscriptions: Final[dict[Hashable, tuple[Source, Recipient]]] = {}
        self._closing: asyncio.Future[bool] | None = None

    async def opened(self) -> None:  # noqa: B027 (most have nothing to do)
        """Comes before the first frame is read."""

    def closed(self) -> None:  # noqa: B027 (the same)
        """No frame will be read or sent any more."""

    @abstractmethod
    async def receive(self, frame: str) -> None:
        """The next frame is not read until this returns."""

    async def serve(self, request: web.BaseRequest) -> None:
        await self.response.prepare(request)
        work = self.allowance.work_ms
        try:
            await self.opened()
            async for message in self.response:
                if message.type is WSMsgType.BINARY:
                    self.outbound.close(CloseCode.UNSUPPORTED_DATA, "send JSON in text frames")
                if self.outbound.is_closing:
                    break
                if message.type is WSMsgType.TEXT:
                    while self.outbound.is_backlogged() and not self.outbound.is_closing:
                        await asyncio.sleep(BACKLOG_POLL_SECONDS)
                    await metered(work, self.receive(message.data))
                    await asyncio.sleep(work.rest_seconds())
        finally:
            for handle in list(self.subscriptions):
                self.unsubscribe(handle)
            self.outbound.close(CloseCode.NORMAL_CLOSURE, "")
            self.closed()
            if self._closing is not None:
                await asyncio.wait([self._closing])
            # aiohttp leaves the response in cycles, and a cycle that is frozen is never freed.
            asyncio.get_running_loop().call_later(DISMANTLE_SECONDS, vars(self.response).clear)

    def check_room(self, sources: Collection[Source]) -> None:
        depths = [source.depth for source in sources]
        self.allowance.check_subscriptions(len(self.subscriptions), depths)

    def subscribe(self, handle: Hashable, source: Source, envelope: bytes) -> None:
        subscriber: Subscriber = self.outbound
        if self.link is not None:
            subscriber = DialectStream(self.link, subscriber, channel_of(source))
        recipient = Recipient(subscriber, envelope, self.in_microseconds)
        self.broadcast.join(source, recipient)
        self.subscriptions[handle] = (source, recipient)
        self.allowance.count_subscription(source.depth, 1)

    def unsubscribe(self, handle: Hashable) -> None:
        if handle in self.subscriptions:
            source, recipient = self.subscriptions.pop(handle)
            self.broadcast.leave(source, recipient)
            self.allowance.count_subscription(source.depth, -1)

    def _close(self, code: CloseCode, reason: str) -> None:
        if self.response.prepared:
            closing = self.response.close(code=code, message=reason.encode(), drain=False)
            self._closing = asyncio.ensure_future(closing)
