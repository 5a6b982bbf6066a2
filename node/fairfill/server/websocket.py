"""A websocket of either port: frames in, and the bounds on a silent peer.

It drives the sans-I/O core of `websockets` directly. That spares a task and a queue for each
connection, and lets all that a block has for a client leave in one write.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Final, cast

from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State
from websockets.server import ServerProtocol

from fairfill.server.admission import Seat
from fairfill.server.outbound import Outbound
from fairfill.server.requests import Connection

if TYPE_CHECKING:
    from fairfill.server.http import Port

# A port sweeps its sockets every five seconds. It counts sweeps and not seconds, so that the node's
# own freeze counts against no peer.
SWEEPS_PER_PING: Final = 4
SILENT_SWEEPS_MAX: Final = 12
# A read may hold 40,000 tiny frames, so a rationed address has it parsed a slice at a time.
SLICE_BYTES: Final = 2**11
PONG_START: Final = b"\x8a"

Violation = tuple[CloseCode, str]
NOT_TEXT: Final = CloseCode.UNSUPPORTED_DATA, "send JSON in text frames"
NOT_UTF8: Final = CloseCode.INVALID_DATA, "a text frame must be UTF-8"

# The library logs each connection, and at debug level each frame, keys included.
_quiet = logging.getLogger("fairfill.websockets")
_quiet.setLevel(logging.WARNING)


def new_protocol(frame_bytes_max: int) -> ServerProtocol:
    """For a socket whose request aiohttp has read."""
    return ServerProtocol(state=State.OPEN, max_size=frame_bytes_max, logger=_quiet)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


class WebSocket(asyncio.Protocol):
    def __init__(
        self,
        port: "Port",
        transport: asyncio.Transport,
        seat: Seat,
        protocol: ServerProtocol,
        handshake: bytes,
        connect: Callable[[Outbound], Connection],
    ) -> None:
        self.port = port
        self.transport = transport
        self.seat = seat
        self.protocol = protocol
        self.outbound = Outbound(transport, seat, port.writer, self._send_close, self._set_reading)
        self._fragments = bytearray()
        self._unparsed = bytearray()
        self._is_reading = True
        self._silent_sweeps = 0
        port.sockets.add(self)
        self.outbound.send_raw(handshake)
        self.connection = connect(self.outbound)
        for observer in port.context.observers:
            observer.note_socket(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self.port.sockets.discard(self)
        self._unparsed.clear()
        self.outbound.release()
        self.seat.release()
        self._end_connection()
        # These refer back to the protocol, and a cycle that has been frozen is never freed.
        self.protocol.parser.close()
        self.protocol.parser_exc = None

    def data_received(self, data: bytes) -> None:
        if self.protocol.eof_sent:
            return
        if not self.seat.allowance.work_ms.limit:
            self._deliver(*self._parse(data))
            return
        is_waiting = bool(self._unparsed)
        self._unparsed += data
        if not is_waiting:
            self._parse_in_turns()

    def _parse_in_turns(self) -> None:
        """Pings and fragments cost time as requests do."""
        work, now = self.seat.allowance.work_ms, self.port.context.clock.work_seconds
        while self._unparsed:
            if self.protocol.eof_sent:
                self._unparsed.clear()
            elif work.rest_seconds():
                work.after_rest(self._parse_in_turns)
                break
            else:
                started, piece = now(), bytes(self._unparsed[:SLICE_BYTES])
                del self._unparsed[:SLICE_BYTES]
                parsed = self._parse(piece)
                work.charge((now() - started) * 1000)
                self._deliver(*parsed)
        self._set_reading()

    def _parse(self, data: bytes) -> tuple[list[bytes], Violation | None]:
        """Returns the whole messages, and what was wrong with the one after them."""
        self._silent_sweeps = 0
        self.protocol.receive_data(data)
        messages: list[bytes] = []
        for frame in cast("list[Frame]", self.protocol.events_received()):
            if frame.opcode is Opcode.TEXT or frame.opcode is Opcode.CONT:
                if frame.fin and not self._fragments:
                    message = bytes(frame.data)
                else:
                    self._fragments += frame.data
                    if not frame.fin:
                        continue
                    message, self._fragments = bytes(self._fragments), bytearray()
                if not (message.isascii() or _is_utf8(message)):
                    return messages, NOT_UTF8
                messages.append(message)
            elif frame.opcode is Opcode.BINARY:
                return messages, NOT_TEXT
            elif frame.opcode is Opcode.PONG:
                for observer in self.port.context.observers:
                    observer.note_pong(self, bytes(frame.data))
        return messages, None

    def _deliver(self, messages: list[bytes], violation: Violation | None) -> None:
        if messages and not self.connection.closed:
            self.connection.receive(messages)
        if violation is not None:
            self.outbound.close(*violation)
        self._send_control_frames()

    def _send_control_frames(self) -> None:
        """Writes what the library has queued: a ping, a pong, a close, the end."""
        if not (pieces := self.protocol.data_to_send()):
            return
        if self.outbound.is_closing:
            # No limit on unsent data could stop these any more.
            pieces = [piece for piece in pieces if not piece.startswith(PONG_START)]
        if self.protocol.eof_sent:
            self.outbound.stop_sending()
        if data := b"".join(pieces):
            self.outbound.send_raw(data)
        if self.protocol.eof_sent and not self.transport.is_closing():
            self._end_connection()
            # Closing with unread data would reset the socket, and lose what was last sent.
            if self.transport.can_write_eof():
                self.transport.write_eof()
            else:
                self.transport.close()

    def _send_close(self, code: CloseCode, reason: str) -> None:
        self._end_connection()
        if self.protocol.state is State.OPEN:
            self.protocol.send_close(code, reason)
            self._send_control_frames()
        else:
            self.transport.close()

    def _end_connection(self) -> None:
        if not self.connection.closed:
            self.connection.close_soon()
            self.outbound.set_reading(True)

    def shut_down(self, code: CloseCode, reason: str) -> None:
        self.outbound.close(code, reason)

    def pause_writing(self) -> None:
        self.outbound.hold(1)

    def resume_writing(self) -> None:
        self.outbound.hold(-1)

    def _set_reading(self) -> None:
        is_reading = self.outbound.is_reading and not self._unparsed
        if is_reading == self._is_reading or self.transport.is_closing():
            return
        self._is_reading, self._silent_sweeps = is_reading, 0
        if is_reading:
            self.transport.resume_reading()
        else:
            self.transport.pause_reading()

    def check_alive(self) -> None:
        silent, self._silent_sweeps = self._silent_sweeps, self._silent_sweeps + 1
        if self.outbound.is_closing:
            return
        # While the node is not reading, it cannot hear a pong either.
        if self._is_reading and silent >= SILENT_SWEEPS_MAX:
            self.outbound.close(CloseCode.INTERNAL_ERROR, "no answer to pings")
        elif silent and silent % SWEEPS_PER_PING == 0:
            self.ping(b"")

    def ping(self, data: bytes) -> None:
        """It goes behind all that was sent, so its pong shows that the peer has read so far."""
        if not self.outbound.is_closing:
            self.protocol.send_ping(data)
            self._send_control_frames()
