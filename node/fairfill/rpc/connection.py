"""One socket: the handshake, frames in and out, and the bounds on a slow or silent peer.

It drives the sans-I/O core of `websockets` directly. That spares a task and a queue for each
connection, and lets all that a block has for a client leave in one write.
"""

import asyncio
import logging
import struct
from time import monotonic, perf_counter
from typing import Final, cast

from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import State
from websockets.server import ServerProtocol

from fairfill.rpc.dispatch import Rpc
from fairfill.rpc.http import Site, refusal
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.server.metrics import Metrics
from fairfill.wire.errors import RpcError

SWEEP_SECONDS: Final = 5
HANDSHAKE_SECONDS: Final = 10
PING_AFTER_SECONDS: Final = 20
SILENT_SECONDS_MAX: Final = 60
CLOSE_SECONDS: Final = 5
# Where memory is not rationed, a reader that stalled has this long to come back and learn why.
PATIENT_CLOSE_SECONDS: Final = 120
# Sockets that stay open only to be told 429. Past this many, the next are just dropped.
TURNED_AWAY_MAX: Final = 100
# A read may hold 40,000 tiny frames, so a rationed address has it parsed a slice at a time.
SLICE_BYTES: Final = 2**11
MS_PER_BYTE_SENT: Final = 2e-6
PONG_START: Final = b"\x8a"
WRITE_AT_BYTES: Final = 2**18
REQUEST_HEAD_BYTES_MAX: Final = 2**16

# The library logs each connection, and at debug level each frame, keys included.
_quiet = logging.getLogger("fairfill.websockets")
_quiet.setLevel(logging.WARNING)
_short_header = struct.Struct("!BH").pack
_long_header = struct.Struct("!BQ").pack


def text_header(length: int) -> bytes:
    """The start of an unmasked, final text frame (RFC 6455, section 5.2)."""
    if length < 126:
        return bytes((0x81, length))
    return b"\x81" + (_short_header(126, length) if length < 2**16 else _long_header(127, length))


class Connections:
    """All the sockets of a node."""

    def __init__(self, context: Context, site: Site, metrics: Metrics) -> None:
        self.context: Final = context
        self.site: Final = site
        self.metrics: Final = metrics
        self.open: Final[set[Connection]] = set()
        self.turned_away: Final[set[Connection]] = set()
        self._unwritten: list[Connection] = []

    def accept(self) -> "Connection":
        return Connection(self)

    def write_soon(self, connection: "Connection") -> None:
        if not self._unwritten:
            asyncio.get_running_loop().call_soon(self._write_all)
        self._unwritten.append(connection)

    def _write_all(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        for connection in unwritten:
            connection.write()

    async def sweep(self) -> None:
        """One timer for all: pings the quiet, and drops the dead."""
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            now = monotonic()
            for connection in [*self.open, *self.turned_away]:
                connection.check_alive(now)
            self.context.allowances.forget_idle()

    async def close(self, code: CloseCode, reason: str) -> None:
        for connection in list(self.open):
            connection.close(code, reason)
        give_up = monotonic() + 1
        while self.open and monotonic() < give_up:
            await asyncio.sleep(0.01)
        for connection in [*self.open, *self.turned_away]:
            connection.transport.abort()


class Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, connections: Connections) -> None:
        self.connections = connections
        self.limits = connections.context.limits
        self.protocol = ServerProtocol(max_size=self.limits.frame_bytes_max, logger=_quiet)
        self.allowance: Allowance | None = None
        self.rpc: Rpc | None = None
        self.fragments = bytearray()
        self.unparsed = bytearray()
        self.reading = True
        self.head_bytes = 0
        self.out: list[bytes] = []
        self.out_bytes = 0
        # The longest message since the buffer was last empty. It may be the one being written.
        self.longest = 0
        self.counted_unsent = 0
        self.writable: asyncio.Event | None = None
        self.heard = monotonic()
        self.closing_since: float | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        connections = self.connections
        peer = transport.get_extra_info("peername")
        try:
            allowance = connections.context.allowances.of(peer[0] if peer else "")
            allowance.check_room("connections_max", len(connections.open), "connections")
            allowance.check_room("address_connections_max", allowance.connections, "connections")
            allowance.new_connections.take()
        except RpcError as error:
            self.transport.write(refusal(429, error.message).serialize())
            self._finish_writing()
            connections.turned_away.add(self)
            if len(connections.turned_away) > TURNED_AWAY_MAX:
                self.transport.abort()
        else:
            connections.open.add(self)
            self._count_under(allowance)

    def _count_under(self, allowance: Allowance | None) -> None:
        self._count_unsent(0)
        if self.allowance is not None:
            self.allowance.connections -= 1
        self.allowance = allowance
        if allowance is not None:
            allowance.connections += 1

    def connection_lost(self, exc: Exception | None) -> None:
        self.connections.open.discard(self)
        self.connections.turned_away.discard(self)
        self.unparsed.clear()
        self._end_rpc()
        self._count_under(None)
        # These refer back to the protocol, and a cycle that has been frozen is never freed.
        self.protocol.parser.close()
        self.protocol.parser_exc = self.protocol.handshake_exc = None

    def data_received(self, data: bytes) -> None:
        if self.protocol.eof_sent or self.allowance is None:
            return
        if not self.allowance.work_ms.limit and not self.unparsed:
            self._deliver(*self._parse(data, self.allowance))
            return
        is_waiting = bool(self.unparsed)
        self.unparsed += data
        if not is_waiting:
            self._parse_in_turns()

    def _parse_in_turns(self) -> None:
        """Pings, fragments and pages cost time as requests do."""
        while self.unparsed and (allowance := self.allowance) is not None:
            if self.protocol.eof_sent:
                self.unparsed.clear()
            elif allowance.work_ms.rest_seconds():
                allowance.work_ms.after_rest(self._parse_in_turns)
                break
            else:
                started, piece = perf_counter(), bytes(self.unparsed[:SLICE_BYTES])
                del self.unparsed[:SLICE_BYTES]
                parsed = self._parse(piece, allowance)
                allowance.work_ms.charge((perf_counter() - started) * 1000)
                self._deliver(*parsed)
        self.set_reading(self.rpc is None or self.rpc.reading)

    def _parse(self, data: bytes, allowance: Allowance) -> tuple[list[bytes], bool]:
        """Returns the whole messages, and whether a binary frame came after them."""
        protocol = self.protocol
        if protocol.state is State.CONNECTING:
            self.head_bytes += len(data)
            if self.head_bytes > REQUEST_HEAD_BYTES_MAX:
                self.transport.abort()
                self.unparsed.clear()
                return [], False
        else:
            self.heard = monotonic()
        protocol.receive_data(data)
        messages: list[bytes] = []
        binary = False
        for event in protocol.events_received():
            if not isinstance(event, Frame):
                self._answer_http(cast(Request, event), allowance)
            elif event.opcode is Opcode.TEXT and event.fin:
                messages.append(bytes(event.data))
            elif event.opcode is Opcode.TEXT or event.opcode is Opcode.CONT:
                self.fragments += event.data
                if event.fin:
                    messages.append(bytes(self.fragments))
                    self.fragments = bytearray()
            elif event.opcode is Opcode.BINARY:
                binary = True
                break
        return messages, binary

    def _deliver(self, messages: list[bytes], binary: bool) -> None:
        if messages and self.rpc is not None:
            self.rpc.receive(messages)
        if binary:
            self.close(CloseCode.UNSUPPORTED_DATA, "send JSON in text frames")
        self._send_control_frames()

    def _answer_http(self, request: Request, allowance: Allowance) -> None:
        context, site = self.connections.context, self.connections.site
        response: Response = site.answer(request) or self.protocol.accept(request)
        self.protocol.send_response(response)
        if response.status_code == 101:
            if site.is_own(request):
                allowance = context.allowances.unlimited
                self._count_under(allowance)
            self.rpc = Rpc(context, allowance, self)
            self._send_control_frames()

    def _send_control_frames(self) -> None:
        """Writes what the library has queued: a response, a pong, a close, the end."""
        pieces = self.protocol.data_to_send()
        if self.closing_since is not None:
            # No limit on unsent data could stop these any more.
            pieces = [piece for piece in pieces if not piece.startswith(PONG_START)]
        if not pieces:
            return
        self.out += pieces
        self.longest = max(self.longest, *map(len, pieces))
        self.write()
        if self.protocol.eof_sent:
            self._finish_writing()

    def _finish_writing(self) -> None:
        """Closing with unread data would reset the connection, and lose what was last sent."""
        self._end_rpc()
        if self.transport.is_closing():
            return
        if self.transport.can_write_eof():
            self.transport.write_eof()
        else:
            self.transport.close()

    def _end_rpc(self) -> None:
        if self.closing_since is None:
            self.closing_since = monotonic()
        rpc, self.rpc = self.rpc, None
        if rpc is not None:
            # Not at once: this may be deep inside the delivery of a block.
            rpc.closed = True
            asyncio.get_running_loop().call_soon(rpc.close)
            if not rpc.reading:
                self.set_reading(True)

    def send(self, message: bytes) -> None:
        if self.closing_since is not None:
            return
        if not self.out:
            self.connections.write_soon(self)
        length = len(message)
        self.out += (text_header(length), message)
        self.out_bytes += length
        if length > self.longest:
            self.longest = length
        if self.out_bytes >= WRITE_AT_BYTES:
            self.write()

    def write(self) -> None:
        out, transport = self.out, self.transport
        self.out, self.out_bytes = [], 0
        if not out or transport.is_closing():
            return
        transport.write(data := b"".join(out))
        if self.allowance is not None and self.allowance.work_ms.limit:
            self.allowance.work_ms.charge(len(data) * MS_PER_BYTE_SENT)
        unsent = transport.get_write_buffer_size()
        if unsent or self.counted_unsent:
            self._check_unsent(unsent)
        if not unsent:
            self.longest = 0

    def _check_unsent(self, unsent: int) -> None:
        self._count_unsent(unsent)
        if self.closing_since is not None or self.allowance is None:
            return
        shared = self.allowance.limits.address_unsent_bytes_max
        if unsent - self.longest > self.limits.unsent_bytes_max:
            limit = "unsent_bytes_max"
        elif shared is not None and self.allowance.unsent_bytes > shared and unsent > 2**16:
            limit = "address_unsent_bytes_max"
        else:
            return
        self.connections.metrics.dropped_readers.inc()
        self.close(CloseCode.TRY_AGAIN_LATER, f"reading too slowly ({limit})")

    def _count_unsent(self, unsent: int) -> None:
        if self.allowance is not None:
            self.allowance.unsent_bytes += unsent - self.counted_unsent
        self.counted_unsent = unsent

    def pause_writing(self) -> None:
        self.writable = asyncio.Event()

    def resume_writing(self) -> None:
        self._count_unsent(self.transport.get_write_buffer_size())
        if self.writable is not None:
            self.writable.set()
            self.writable = None

    async def drained(self) -> None:
        if self.writable is not None:
            await self.writable.wait()

    def set_reading(self, reading: bool) -> None:
        reading = reading and not self.unparsed
        if reading == self.reading or self.transport.is_closing():
            return
        self.reading, self.heard = reading, monotonic()
        if reading:
            self.transport.resume_reading()
        else:
            self.transport.pause_reading()

    def fail(self, why: str) -> None:
        self.close(CloseCode.TRY_AGAIN_LATER, why)

    def close(self, code: CloseCode, reason: str) -> None:
        """What was sent before still arrives, if the peer reads it in time."""
        if self.closing_since is not None:
            return
        self._end_rpc()
        if self.protocol.state is State.OPEN:
            self.protocol.send_close(code, reason.encode("ascii", "replace")[:120].decode())
            self._send_control_frames()
        else:
            self.transport.close()

    def check_alive(self, now: float) -> None:
        silent = now - self.heard
        if self.closing_since is not None:
            patient = self.counted_unsent and self.limits.address_unsent_bytes_max is None
            if now - self.closing_since >= (PATIENT_CLOSE_SECONDS if patient else CLOSE_SECONDS):
                self.transport.abort()
        elif self.rpc is None:
            if silent >= HANDSHAKE_SECONDS:
                self.transport.abort()
        # While the node is not reading, it cannot hear a pong either.
        elif self.reading and silent >= SILENT_SECONDS_MAX:
            self.close(CloseCode.INTERNAL_ERROR, "no answer to pings")
        elif silent >= PING_AFTER_SECONDS and silent % PING_AFTER_SECONDS < SWEEP_SECONDS * 1.2:
            self.protocol.send_ping(b"")
            self._send_control_frames()
