"""One websocket: its frames in and out, its subscriptions, and the bounds on a slow reader."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Final

from aiohttp import WSCloseCode, WSMsgType, web

from fairfill.binance.broadcast import Broadcast, Channel, Deliver
from fairfill.binance.call import Venue
from fairfill.binance.feeds import Feed
from fairfill.rpc.connection import (
    CLOSE_SECONDS,
    SILENT_SECONDS_MAX,
    WRITE_AT_BYTES,
    text_header,
)
from fairfill.server.allowances import Allowance
from fairfill.server.metering import Metered
from fairfill.server.metrics import Metrics
from fairfill.wire.errors import over_limit

# aiohttp pings after this long, and waits half as long again for the pong.
HEARTBEAT_SECONDS: Final = SILENT_SECONDS_MAX * 2 / 3
# Past the address's shared limit, only a socket with more than this unsent is dropped.
SMALL_BACKLOG_BYTES: Final = 2**16
RECOUNT_SECONDS: Final = 1


class Peer(ABC):
    def __init__(
        self,
        venue: Venue,
        broadcast: Broadcast,
        metrics: Metrics,
        allowance: Allowance,
        transport: asyncio.Transport,
    ) -> None:
        self.venue: Final = venue
        self.broadcast: Final = broadcast
        self.metrics: Final = metrics
        self.allowance: Final = allowance
        self.transport: Final = transport
        self.limits: Final = venue.context.limits
        self.socket: Final = web.WebSocketResponse(
            heartbeat=HEARTBEAT_SECONDS,
            compress=False,
            # aiohttp refuses a message of exactly its limit.
            max_msg_size=self.limits.frame_bytes_max + 1,
        )
        self.subscriptions: Final[dict[Hashable, tuple[Channel, Deliver]]] = {}
        self.closing: asyncio.Future[bool] | None = None
        self._out: list[bytes] = []
        self._out_bytes = 0
        # The longest message since the buffer was last empty. It may be the one being written.
        self._longest = 0
        self._counted_unsent = 0
        self._recount: asyncio.TimerHandle | None = None

    @abstractmethod
    async def opened(self) -> None: ...

    @abstractmethod
    async def receive(self, frame: str) -> None:
        """The next frame is not read until this returns."""

    async def serve(self, request: web.BaseRequest) -> None:
        await self.socket.prepare(request)
        work = self.allowance.work_ms
        try:
            await self.opened()
            async for message in self.socket:
                if message.type is WSMsgType.BINARY:
                    self.close(WSCloseCode.UNSUPPORTED_DATA, "send JSON in text frames")
                if self.closing is not None:
                    break
                if message.type is WSMsgType.TEXT:
                    await Metered(work, self.receive(message.data))
                    await asyncio.sleep(work.rest_seconds())
        finally:
            for handle in list(self.subscriptions):
                self.unsubscribe(handle)
            self.close(WSCloseCode.OK, "")
            self._count_unsent(0)
        if self.closing is not None:
            await asyncio.wait([self.closing])

    def check_room(self, count: int) -> None:
        most = self.limits.subscriptions_max
        if len(self.subscriptions) + count > most:
            what = "too many subscriptions on this connection"
            raise over_limit("too_many_subscriptions", "subscriptions_max", most, what)
        if count:
            used = self.allowance.subscriptions + count - 1
            self.allowance.check_room("address_subscriptions_max", used, "subscriptions")

    def subscribe(
        self, handle: Hashable, channel: Channel, make: Callable[[], Feed], envelope: bytes
    ) -> None:
        """`envelope` opens the JSON object that each event closes. Empty, events go bare."""

        def deliver(event: bytes) -> None:
            self.send(b"%b%b}" % (envelope, event) if envelope else event)

        self.broadcast.join(channel, make, deliver)
        self.subscriptions[handle] = (channel, deliver)
        self.allowance.subscriptions += 1

    def unsubscribe(self, handle: Hashable) -> None:
        if handle in self.subscriptions:
            self.broadcast.leave(*self.subscriptions.pop(handle))
            self.allowance.subscriptions -= 1

    def send(self, message: bytes) -> None:
        """Never waits. All that a block has for the client leaves in one write."""
        if self.closing is not None:
            return
        if not self._out:
            asyncio.get_running_loop().call_soon(self._write)
        self._out += (text_header(len(message)), message)
        self._out_bytes += len(message)
        self._longest = max(self._longest, len(message))
        if self._out_bytes >= WRITE_AT_BYTES:
            self._write()

    def _write(self) -> None:
        out, self._out, self._out_bytes = self._out, [], 0
        if not out or self.socket.closed or self.transport.is_closing():
            return
        # Whole frames, like aiohttp's own pings and closes, so the two never cut into each other.
        self.transport.write(b"".join(out))
        unsent = self.transport.get_write_buffer_size()
        self._count_unsent(unsent)
        shared = self.limits.address_unsent_bytes_max
        if unsent - self._longest > self.limits.unsent_bytes_max:
            self._drop("unsent_bytes_max")
        elif shared and self.allowance.unsent_bytes > shared and unsent > SMALL_BACKLOG_BYTES:
            self._drop("address_unsent_bytes_max")
        elif not unsent:
            self._longest = 0

    def _count_unsent(self, unsent: int) -> None:
        self.allowance.unsent_bytes += unsent - self._counted_unsent
        self._counted_unsent = unsent
        if self._recount is not None:
            self._recount.cancel()
            self._recount = None
        if unsent:
            # A socket that has gone quiet must not weigh on its address once it has caught up.
            self._recount = asyncio.get_running_loop().call_later(
                RECOUNT_SECONDS, self._count_again
            )

    def _count_again(self) -> None:
        closed = self.transport.is_closing()
        self._count_unsent(0 if closed else self.transport.get_write_buffer_size())

    def _drop(self, limit: str) -> None:
        self.metrics.dropped_readers.inc()
        self.close(WSCloseCode.TRY_AGAIN_LATER, f"reading too slowly ({limit})")

    def close(self, code: WSCloseCode, reason: str) -> None:
        """What was sent before still arrives, if the peer reads it in time."""
        self._write()
        if self.closing is None:
            closing = self.socket.close(code=code, message=reason.encode(), drain=False)
            self.closing = asyncio.ensure_future(closing)
            asyncio.get_running_loop().call_later(CLOSE_SECONDS, self.transport.abort)
