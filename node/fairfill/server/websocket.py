"""One socket of the native port: the handshake, frames in, and the bounds on a silent peer.

It drives the sans-I/O core of `websockets` directly. That spares a task and a queue for each
connection, and lets all that a block has for a client leave in one write.
"""

import asyncio
import logging
from functools import partial
from time import monotonic, perf_counter
from typing import Final, cast

from websockets import http11
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State
from websockets.server import ServerProtocol

from fairfill.rpc import http_api
from fairfill.rpc.dispatch import Rpc
from fairfill.rpc.site import Site, api_response, may_keep_alive, refusal
from fairfill.server.admission import HANDSHAKE_SECONDS, Admission, Seat
from fairfill.server.context import Context
from fairfill.server.faults import SPARED_QUERY, Link
from fairfill.server.metrics import Metrics
from fairfill.server.outbound import SILENT_SECONDS_MAX, Outbound, Writer
from fairfill.wire.errors import RpcError

SWEEP_SECONDS: Final = 5
PING_AFTER_SECONDS: Final = 20
# A read may hold 40,000 tiny frames, so a rationed address has it parsed a slice at a time.
SLICE_BYTES: Final = 2**11
PONG_START: Final = b"\x8a"
REQUEST_HEAD_BYTES_MAX: Final = 2**16
# Reading a member of an enum costs as much as a call.
_TEXT: Final = Opcode.TEXT

Fault = tuple[CloseCode, str]
NOT_TEXT: Final = CloseCode.UNSUPPORTED_DATA, "send JSON in text frames"
NOT_UTF8: Final = CloseCode.INVALID_DATA, "a text frame must be UTF-8"

# The library logs each connection, and at debug level each frame, keys included.
_quiet = logging.getLogger("fairfill.websockets")
_quiet.setLevel(logging.WARNING)


class NativePort:
    """All the sockets of the native port."""

    def __init__(self, context: Context, admission: Admission, metrics: Metrics) -> None:
        self.context: Final = context
        self.admission: Final = admission
        self.site: Final = Site(context, admission, metrics)
        self.writer: Final = Writer(metrics)
        self.open: Final[set[Connection]] = set()
        self.is_closed = False

    def accept(self) -> asyncio.Protocol:
        return _Socket(self)

    async def sweep(self) -> None:
        """One timer for all: pings the quiet, and drops the dead."""
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            for connection in list(self.open):
                connection.check_alive()

    async def close(self, code: CloseCode, reason: str) -> None:
        self.is_closed = True
        for connection in list(self.open):
            connection.outbound.close(code, reason)
        give_up = monotonic() + 1
        while self.open and monotonic() < give_up:
            await asyncio.sleep(0.01)
        for connection in list(self.open):
            connection.transport.abort()


class _Socket(asyncio.Protocol):
    """Hands an admitted socket over to a `Connection`, and tells any other why it is refused."""

    def __init__(self, port: NativePort) -> None:
        self._port = port

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport = cast(asyncio.Transport, transport)
        if self._port.is_closed:
            # Its TLS handshake outlasted the port.
            transport.abort()
            return
        try:
            seat = self._port.admission.admit(transport)
        except RpcError as error:
            transport.write(refusal(429, error.message).serialize())
            _finish_writing(transport)
        else:
            transport.set_protocol(Connection(self._port, transport, seat))

    def connection_lost(self, exc: Exception | None) -> None:
        self._port.admission.drop(self._transport)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _finish_writing(transport: asyncio.Transport) -> None:
    """Closing with unread data would reset the connection, and lose what was last sent."""
    if transport.is_closing():
        return
    if transport.can_write_eof():
        transport.write_eof()
    else:
        transport.close()


class Connection(asyncio.Protocol):
    def __init__(self, port: NativePort, transport: asyncio.Transport, seat: Seat) -> None:
        self.port = port
        self.transport = transport
        self.seat = seat
        faults = port.context.faults
        self.link = None if faults is None else Link(faults, transport, seat)
        outbound = partial(Outbound, transport, seat) if self.link is None else self.link.outbound
        self.outbound: Outbound = outbound(port.writer, self._send_close)
        self.protocol = self._new_protocol()
        # Only between the websocket handshake and the start of closing.
        self.rpc: Rpc | None = None
        # Only while a request under `/api/` waits for its answer.
        self.http_call: http_api.HttpCall | None = None
        self.fragments = bytearray()
        self.unparsed = bytearray()
        self.reading = True
        self.head_bytes = 0
        self.silent_sweeps = 0
        port.open.add(self)

    def _new_protocol(self) -> ServerProtocol:
        return ServerProtocol(max_size=self.port.context.limits.frame_bytes_max, logger=_quiet)

    def connection_lost(self, exc: Exception | None) -> None:
        self.port.open.discard(self)
        self.unparsed.clear()
        self.outbound.release()
        self.seat.release()
        if self.link is not None:
            self.link.close()
        self._end_rpc()
        # These refer back to the protocol, and a cycle that has been frozen is never freed.
        self.protocol.parser.close()
        self.protocol.parser_exc = self.protocol.handshake_exc = None

    def data_received(self, data: bytes) -> None:
        if self.protocol.eof_sent:
            return
        if not self.seat.allowance.work_ms.limit and not self.unparsed:
            self._deliver(*self._parse(data))
            return
        is_waiting = bool(self.unparsed)
        self.unparsed += data
        if not is_waiting:
            self._parse_in_turns()

    def _parse_in_turns(self) -> None:
        """Pings, fragments and pages cost time as requests do."""
        while self.unparsed:
            work = self.seat.allowance.work_ms
            if self.protocol.eof_sent:
                self.unparsed.clear()
            elif work.rest_seconds():
                work.after_rest(self._parse_in_turns)
                break
            else:
                started, piece = perf_counter(), bytes(self.unparsed[:SLICE_BYTES])
                del self.unparsed[:SLICE_BYTES]
                parsed = self._parse(piece)
                work.charge((perf_counter() - started) * 1000)
                self._deliver(*parsed)
        self.set_reading(self.rpc is None or self.rpc.reading)

    def _parse(self, data: bytes) -> tuple[list[bytes], Fault | None]:
        """Returns the whole messages, and what was wrong with the one after them."""
        protocol = self.protocol
        if protocol.state is State.CONNECTING:
            self.head_bytes += len(data)
            if self.head_bytes > REQUEST_HEAD_BYTES_MAX:
                self.transport.abort()
                self.unparsed.clear()
                return [], None
        else:
            self.silent_sweeps = 0
        protocol.receive_data(data)
        messages: list[bytes] = []
        for event in protocol.events_received():
            if not isinstance(event, Frame):
                self._answer_http(cast(http11.Request, event))
            elif event.opcode is _TEXT or event.opcode is Opcode.CONT:
                if event.fin and not self.fragments:
                    message = bytes(event.data)
                else:
                    self.fragments += event.data
                    if not event.fin:
                        continue
                    message, self.fragments = bytes(self.fragments), bytearray()
                if not (message.isascii() or _is_utf8(message)):
                    return messages, NOT_UTF8
                messages.append(message)
            elif event.opcode is Opcode.BINARY:
                return messages, NOT_TEXT
        return messages, None

    def _deliver(self, messages: list[bytes], fault: Fault | None) -> None:
        if messages and self.rpc is not None:
            self.rpc.receive(messages)
        if fault is not None:
            self.outbound.close(*fault)
        self._send_control_frames()

    def _answer_http(self, request: http11.Request) -> None:
        is_secure = self.transport.get_extra_info("sslcontext") is not None
        response = self.port.site.answer(request, self.seat, is_secure)
        if response is None and request.path.startswith(http_api.PREFIX):
            context, answer = self.port.context, partial(self._answer_call, request)
            self.http_call = http_api.HttpCall(
                context, self.seat.allowance, request.path, answer, self.link
            )
        else:
            self._respond(request, response or self.protocol.accept(request))

    def _answer_call(self, request: http11.Request, status: int, body: bytes) -> None:
        self.http_call = None
        self._respond(request, api_response(request, status, body))
        self._send_control_frames()

    def _respond(self, request: http11.Request, response: http11.Response) -> None:
        port = self.port
        # Anything behind the request has been taken for frames, and cannot be read again.
        is_alone = not self.protocol.reader.buffer and self.protocol.parser_exc is None
        if is_alone and may_keep_alive(request, response):
            del response.headers["Connection"]
            self.outbound.send_raw([response.serialize()])
            self.protocol.parser.close()
            self.protocol = self._new_protocol()
            self.head_bytes = self.silent_sweeps = 0
            return
        if self.protocol.eof_sent:
            # A second request came behind it, and ended the parser. The client will send it again.
            self.outbound.send_raw([response.serialize()])
            return
        self.protocol.send_response(response)
        if response.status_code == 101:
            allowance, outbound = self.seat.allowance, self.outbound
            if self.link is not None:
                self.link.is_spared = SPARED_QUERY in request.path.partition("?")[2].split("&")
            self.rpc = Rpc(
                port.context,
                allowance,
                outbound,
                self.set_reading,
                outbound.is_backlogged,
                self.link,
            )
            self._send_control_frames()

    def _send_control_frames(self) -> None:
        """Writes what the library has queued: a response, a pong, a close, the end."""
        if self.http_call is not None:
            return
        pieces = self.protocol.data_to_send()
        if self.outbound.is_closing:
            # No limit on unsent data could stop these any more.
            pieces = [piece for piece in pieces if not piece.startswith(PONG_START)]
        if not pieces:
            return
        self.outbound.send_raw(pieces)
        if self.protocol.eof_sent:
            self.outbound.stop_sending()
            self._end_rpc()
            _finish_writing(self.transport)

    def _send_close(self, code: CloseCode, reason: str) -> None:
        self._end_rpc()
        if self.protocol.state is State.OPEN:
            self.protocol.send_close(code, reason)
            self._send_control_frames()
        else:
            self.transport.close()

    def _end_rpc(self) -> None:
        if self.http_call is not None:
            self.http_call.close()
            self.http_call = None
        rpc, self.rpc = self.rpc, None
        if rpc is not None:
            rpc.close_soon()
            self.set_reading(True)

    def pause_writing(self) -> None:
        self.outbound.pause()

    def resume_writing(self) -> None:
        self.outbound.resume()

    def set_reading(self, reading: bool) -> None:
        reading = reading and not self.unparsed
        if reading == self.reading or self.transport.is_closing():
            return
        self.reading, self.silent_sweeps = reading, 0
        if reading:
            self.transport.resume_reading()
        else:
            self.transport.pause_reading()

    def check_alive(self) -> None:
        """Counts sweeps and not seconds, so that the node's own freeze counts against no peer."""
        self.silent_sweeps += 1
        silent = (self.silent_sweeps - 1) * SWEEP_SECONDS
        if self.outbound.is_closing:
            return
        if self.rpc is None:
            if silent >= (HANDSHAKE_SECONDS if self.http_call is None else SILENT_SECONDS_MAX):
                self.transport.abort()
        # While the node is not reading, it cannot hear a pong either.
        elif self.reading and silent >= SILENT_SECONDS_MAX:
            self.outbound.close(CloseCode.INTERNAL_ERROR, "no answer to pings")
        elif silent and silent % PING_AFTER_SECONDS == 0:
            self.protocol.send_ping(b"")
            self._send_control_frames()
