"""All that a socket sends, on either port: framing, batching, metering and slow readers."""

import asyncio
import struct
from collections import deque
from collections.abc import Callable
from typing import Final

from mypy_extensions import mypyc_attr
from websockets.frames import CloseCode

from fairfill.server.admission import Seat
from fairfill.server.metrics import Metrics

BATCH_BYTES: Final = 2**18
# Past the address's shared limit, only a socket with more than this unsent is dropped.
SMALL_BACKLOG_BYTES: Final = 2**16
# A reader has stalled once its backlog has not shrunk in so many recounts.
STALLED_COUNTS_MAX: Final = 10
# Not `Final`, which the compiler would inline, so that a test can shorten it.
RECOUNT_SECONDS = 1.0
CLOSE_SECONDS: Final = 5
# Where memory is not rationed, a reader that stalled has this long to come back and learn why.
PATIENT_CLOSE_SECONDS: Final = 120

_TINY_HEADERS: Final = [bytes((0x81, length)) for length in range(126)]
_short_header: Final = struct.Struct("!BBH").pack
_long_header: Final = struct.Struct("!BBQ").pack


def text_header(length: int) -> bytes:
    """The start of an unmasked, final text frame (RFC 6455, section 5.2)."""
    if length < 126:
        return _TINY_HEADERS[length]
    return _short_header(0x81, 126, length) if length < 2**16 else _long_header(0x81, 127, length)


@mypyc_attr(allow_interpreted_subclasses=True)
class Peer:
    """What a connection needs of its socket. A simulation has peers with no socket."""

    def send(self, message: bytes) -> None:
        """Never waits."""

    async def drained(self) -> None:
        """Returns once the reader has caught up enough to be sent more."""

    def is_backlogged(self) -> bool:
        """While it is, the connection's next query waits, so that replies cannot pile up."""
        return False

    def set_reading(self, is_reading: bool) -> None:
        """Says whether the connection has room for more requests."""

    def fail(self, why: str, is_bug: bool = False) -> None:
        """Closes the socket, and says why."""

    def abort(self) -> None:
        """Cuts the socket with no word."""

    def hold(self, change: int) -> None:
        """Nothing is written while these add up to more than zero."""


class Writer:
    """Writes for all sockets in one turn of the loop, so a block costs each of them one write."""

    def __init__(self, metrics: Metrics) -> None:
        self.metrics: Final = metrics
        self._unwritten: list[Outbound] = []

    def write_soon(self, outbound: "Outbound") -> None:
        if not self._unwritten:
            asyncio.get_running_loop().call_soon(self._write_all)
        self._unwritten.append(outbound)

    def _write_all(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        for outbound in unwritten:
            outbound.end_burst()


class Outbound(Peer):
    """A burst is all that is sent in one turn of the loop, such as one block's messages.

    The transport gets only as much as it can pass on. The rest waits here as the very objects that
    other subscribers hold, so readers that stall on one stream share one backlog's memory.
    """

    def __init__(
        self,
        transport: asyncio.Transport,
        seat: Seat,
        writer: Writer,
        send_close: Callable[[CloseCode, str], None],
        on_reading: Callable[[], None] | None = None,
    ) -> None:
        """`on_reading` is told when `is_reading` changes."""
        self.is_closing = False
        self.is_reading = True
        self._transport: Final = transport
        self._seat: Final = seat
        self._writer: Final = writer
        self._send_close: Callable[[CloseCode, str], None] | None = send_close
        self._on_reading = on_reading
        # Whole frames: those being gathered, and earlier batches that wait, each with its size.
        self._batch: list[bytes] = []
        self._batch_bytes = 0
        self._backlog: Final[deque[tuple[list[bytes], int]]] = deque()
        self._backlog_bytes = 0
        self._burst_bytes = 0
        # The largest burst since the backlog was last smaller than that.
        self._largest_burst = 0
        # For how many recounts the backlog has not shrunk, and its size at the last.
        self._stalled_counts = self._last_count = 0
        # A full transport is one hold, and so is each `stall` fault.
        self._holds = 0
        self._writable: asyncio.Event | None = None
        self._recount: asyncio.TimerHandle | None = None
        self._abort: asyncio.TimerHandle | None = None

    def send(self, message: bytes) -> None:
        if not self.is_closing:
            header = text_header(len(message))
            self._batch.append(header)
            self._add(message, len(header) + len(message))

    def send_raw(self, data: bytes) -> None:
        """For HTTP, and frames that are whole already. It goes behind all that was sent before."""
        self._add(data, len(data))
        self._end_batch()

    def _add(self, data: bytes, size: int) -> None:
        if not self._burst_bytes:
            self._writer.write_soon(self)
        self._batch.append(data)
        self._batch_bytes += size
        self._burst_bytes += size
        if self._batch_bytes >= BATCH_BYTES:
            self._end_batch()

    def end_burst(self) -> None:
        """What was sent all at once is no sign of a slow reader, so one burst is not counted."""
        self._end_batch()
        burst, self._burst_bytes = self._burst_bytes, 0
        if unsent := self._seat.unsent_bytes:
            self._largest_burst = max(self._largest_burst, min(burst, unsent))
            if unsent - self._largest_burst > self._seat.allowance.limits.unsent_bytes_max:
                self._drop("unsent_bytes_max")

    def _end_batch(self) -> None:
        batch, size, seat = self._batch, self._batch_bytes, self._seat
        if not size:
            return
        self._batch, self._batch_bytes = [], 0
        if self._send_close is None or self._transport.is_closing():
            return
        if self._holds and not self.is_closing:
            self._backlog.append((batch, size))
            self._backlog_bytes += size
        else:
            self._write(batch, size)
        if self._backlog_bytes or self._transport.get_write_buffer_size() or seat.unsent_bytes:
            self._count_unsent()
            most = seat.allowance.limits.address_unsent_bytes_max
            is_full = most is not None and seat.allowance.unsent_bytes > most
            if is_full and seat.unsent_bytes > SMALL_BACKLOG_BYTES:
                self._drop("address_unsent_bytes_max")

    def _write(self, batch: list[bytes], size: int) -> None:
        if len(batch[-1]) >= BATCH_BYTES:
            # Joining would copy a large message for each subscriber.
            self._transport.write(b"".join(batch[:-1]))
            self._transport.write(batch[-1])
        else:
            self._transport.write(b"".join(batch))
        self._writer.metrics.sent_bytes += size
        if self._seat.allowance.work_ms.limit:
            self._seat.allowance.charge_sent(size)

    def _write_backlog(self) -> None:
        while self._backlog and (self.is_closing or not self._holds):
            batch, size = self._backlog.popleft()
            self._backlog_bytes -= size
            if not self._transport.is_closing():
                self._write(batch, size)
        self._count_unsent()

    def hold(self, change: int) -> None:
        if change > 0 and not self._holds:
            self._writable = asyncio.Event()
        self._holds += change
        if not self._holds and self._send_close is not None:
            if self._writable is not None:
                self._writable.set()
            self._write_backlog()

    async def drained(self) -> None:
        while self._holds and self._writable is not None:
            await self._writable.wait()

    def _count_unsent(self) -> None:
        self._seat.count_unsent(unsent := self._unsent_bytes())
        self._largest_burst = min(self._largest_burst, unsent)
        if unsent and self._recount is None:
            loop = asyncio.get_running_loop()
            self._recount = loop.call_later(RECOUNT_SECONDS, self._count_again)

    def _unsent_bytes(self) -> int:
        return self._backlog_bytes + self._transport.get_write_buffer_size()

    def _count_again(self) -> None:
        """A reader that is over the limit, and whose backlog has stopped shrinking, is closed."""
        self._recount = None
        self._count_unsent()
        unsent = self._seat.unsent_bytes
        is_stalled = self._is_half_full() and unsent >= self._last_count
        self._stalled_counts = self._stalled_counts + 1 if is_stalled else 0
        self._last_count = unsent
        most = self._seat.allowance.limits.unsent_bytes_max
        if self._stalled_counts > STALLED_COUNTS_MAX and unsent > most:
            self._drop("unsent_bytes_max")

    def is_backlogged(self) -> bool:
        if not self._is_half_full():
            return False
        if self._stalled_counts > STALLED_COUNTS_MAX:
            self._drop("unsent_bytes_max")
        return True

    def _is_half_full(self) -> bool:
        half = self._seat.allowance.limits.unsent_bytes_max // 2
        return self._seat.unsent_bytes > half and self._unsent_bytes() > half

    def _drop(self, limit: str) -> None:
        if not self.is_closing:
            self._writer.metrics.dropped_readers += 1
            self._forget_backlog()
            self.fail(f"reading too slowly ({limit})")

    def _forget_backlog(self) -> None:
        self._backlog.clear()
        self._batch, self._batch_bytes, self._backlog_bytes = [], 0, 0

    def set_reading(self, is_reading: bool) -> None:
        if is_reading != self.is_reading and self._on_reading is not None:
            self.is_reading = is_reading
            self._on_reading()

    def abort(self) -> None:
        self._transport.abort()

    def fail(self, why: str, is_bug: bool = False) -> None:
        self.close(CloseCode.INTERNAL_ERROR if is_bug else CloseCode.TRY_AGAIN_LATER, why)

    def close(self, code: CloseCode, reason: str) -> None:
        """What was sent before still arrives, if the peer reads it in time."""
        if not self.is_closing and self._send_close is not None:
            self.stop_sending()
            self._send_close(code, reason.encode("ascii", "replace")[:120].decode())

    def stop_sending(self) -> None:
        """Takes no more messages, and cuts the socket if it has not closed in time."""
        if self.is_closing:
            return
        self.is_closing = True
        self._write_backlog()
        self._end_batch()
        seat = self._seat
        patient = seat.unsent_bytes and seat.allowance.limits.address_unsent_bytes_max is None
        seconds = PATIENT_CLOSE_SECONDS if patient else CLOSE_SECONDS
        self._abort = asyncio.get_running_loop().call_later(seconds, self._transport.abort)

    def release(self) -> None:
        """The socket is gone, or has passed to another `Outbound`."""
        self.is_closing = True
        self._forget_backlog()
        # The callbacks refer back to the owner, and a cycle that has been frozen is never freed.
        self._send_close = self._on_reading = None
        for timer in (self._recount, self._abort):
            if timer is not None:
                timer.cancel()
