"""What a websocket sends, on either port: framing, batching, metering and slow readers."""

import asyncio
import struct
from collections.abc import Callable
from typing import Final

from mypy_extensions import mypyc_attr
from websockets.frames import CloseCode

from fairfill.server.admission import Seat
from fairfill.server.metrics import Metrics

WRITE_AT_BYTES: Final = 2**18
# Past the address's shared limit, only a socket with more than this unsent is dropped.
SMALL_BACKLOG_BYTES: Final = 2**16
# So much in one turn of the loop is excused, until the backlog has not shrunk in so many recounts.
LARGE_BURST_BYTES: Final = 2**20
STALLED_COUNTS_MAX: Final = 10
# Not `Final`, which the compiler would inline, so that a test can shorten it.
RECOUNT_SECONDS = 1.0
BACKLOG_POLL_SECONDS: Final = 0.02
SILENT_SECONDS_MAX: Final = 60
CLOSE_SECONDS: Final = 5
# Where memory is not rationed, a reader that stalled has this long to come back and learn why.
PATIENT_CLOSE_SECONDS: Final = 120

# Sends the close frame, which each port does through its own library.
SendClose = Callable[[CloseCode, str], None]

_TINY_HEADERS: Final = [bytes((0x81, length)) for length in range(126)]
_short_header: Final = struct.Struct("!BBH").pack
_long_header: Final = struct.Struct("!BBQ").pack


def text_header(length: int) -> bytes:
    """The start of an unmasked, final text frame (RFC 6455, section 5.2)."""
    if length < 126:
        return _TINY_HEADERS[length]
    return _short_header(0x81, 126, length) if length < 2**16 else _long_header(0x81, 127, length)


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


@mypyc_attr(allow_interpreted_subclasses=True)
class Outbound:
    """Sending never waits. A reader that falls too far behind is closed."""

    def __init__(
        self, transport: asyncio.Transport, seat: Seat, writer: Writer, send_close: SendClose
    ) -> None:
        self.is_closing = False
        self._transport = transport
        self._seat = seat
        self._writer = writer
        self._send_close: SendClose | None = send_close
        self._out: list[bytes] = []
        self._out_bytes = 0
        # All that has been sent in this turn of the loop, and what is left of earlier large bursts.
        self._burst_bytes = 0
        self._excused = 0
        # For how many recounts the backlog has been no smaller than `_stalled_at`.
        self._stalled_counts = self._stalled_at = 0
        # The longest message since the buffer was last empty. It may be the one being written.
        self._longest = 0
        self._writable: asyncio.Event | None = None
        self._recount: asyncio.TimerHandle | None = None
        self._abort: asyncio.TimerHandle | None = None

    def send(self, message: bytes) -> None:
        if self.is_closing:
            return
        if not self._burst_bytes:
            self._writer.write_soon(self)
        length = len(message)
        self._out.append(text_header(length))
        self._out.append(message)
        self._out_bytes += length
        self._burst_bytes += length
        if length > self._longest:
            self._longest = length
        if self._out_bytes >= WRITE_AT_BYTES:
            self.write()

    def send_raw(self, pieces: list[bytes]) -> None:
        """Writes bytes that are already framed, behind all that was sent before."""
        self._out += pieces
        self._longest = max(self._longest, *map(len, pieces))
        self.write()
        self._drop_if_slow()

    def end_burst(self) -> None:
        """The loop has had a turn since the first message of the burst."""
        self.write()
        if self._seat.unsent_bytes:
            self._drop_if_slow()
            if self._burst_bytes >= LARGE_BURST_BYTES:
                self._excused += self._burst_bytes
        self._burst_bytes = 0

    def write(self) -> None:
        out, transport, seat = self._out, self._transport, self._seat
        self._out, self._out_bytes = [], 0
        if not out or self._send_close is None or transport.is_closing():
            return
        transport.write(data := b"".join(out))
        self._writer.metrics.sent_bytes += len(data)
        if seat.allowance.work_ms.limit:
            seat.allowance.charge_sent(len(data))
        if transport.get_write_buffer_size() or seat.unsent_bytes:
            self._count_unsent()
            self._drop_if_address_is_full()
        else:
            self._longest = 0

    def _count_unsent(self) -> None:
        self._seat.count_unsent(unsent := self._transport.get_write_buffer_size())
        self._excused = min(self._excused, unsent)
        if not unsent:
            self._longest = 0
        elif self._recount is None:
            loop = asyncio.get_running_loop()
            self._recount = loop.call_later(RECOUNT_SECONDS, self._count_again)

    def _count_again(self) -> None:
        """A quiet socket must not weigh on its address, nor a stalled one keep its excuse."""
        self._recount = None
        self._count_unsent()
        unsent = self._seat.unsent_bytes
        if not self._stalled_counts or unsent < self._stalled_at or not self._is_half_full():
            self._stalled_counts, self._stalled_at = int(self._is_half_full()), unsent
            return
        self._stalled_counts += 1
        if self._stalled_counts > STALLED_COUNTS_MAX:
            self._excused = self._longest = 0
            self._drop_if_slow()

    def _drop_if_slow(self) -> None:
        """What the node sent all at once is no sign of a slow reader, however much it is."""
        burst = self._burst_bytes if self._burst_bytes >= LARGE_BURST_BYTES else 0
        behind = self._seat.unsent_bytes - max(self._excused + burst, self._longest)
        if behind > self._seat.allowance.limits.unsent_bytes_max:
            self._drop("unsent_bytes_max")

    def _drop_if_address_is_full(self) -> None:
        seat = self._seat
        most = seat.allowance.limits.address_unsent_bytes_max
        if most and seat.allowance.unsent_bytes > most and seat.unsent_bytes > SMALL_BACKLOG_BYTES:
            self._drop("address_unsent_bytes_max")

    def _drop(self, limit: str) -> None:
        if not self.is_closing:
            self._writer.metrics.dropped_readers += 1
            self.fail(f"reading too slowly ({limit})")

    def is_backlogged(self) -> bool:
        """While it is, the connection's next query waits, so that replies cannot pile up."""
        if not self._is_half_full():
            return False
        if self._stalled_counts > STALLED_COUNTS_MAX:
            self._drop("unsent_bytes_max")
        return True

    def _is_half_full(self) -> bool:
        half = self._seat.allowance.limits.unsent_bytes_max // 2
        return self._seat.unsent_bytes > half and self._transport.get_write_buffer_size() > half

    def pause(self) -> None:
        self._writable = asyncio.Event()

    def resume(self) -> None:
        self._count_unsent()
        if self._writable is not None:
            self._writable.set()
            self._writable = None

    async def drained(self) -> None:
        if self._writable is not None:
            await self._writable.wait()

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
        self.write()
        seat = self._seat
        patient = seat.unsent_bytes and seat.allowance.limits.address_unsent_bytes_max is None
        seconds = PATIENT_CLOSE_SECONDS if patient else CLOSE_SECONDS
        self._abort = asyncio.get_running_loop().call_later(seconds, self._transport.abort)

    def release(self) -> None:
        """The socket is gone."""
        self.is_closing = True
        # The callback refers back to the owner, and a cycle that has been frozen is never freed.
        self._send_close = None
        for timer in (self._recount, self._abort):
            if timer is not None:
                timer.cancel()
