"""A port: it admits sockets, has aiohttp read their requests, and hands those to its protocol."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from math import ceil
from types import SimpleNamespace
from typing import Any, ClassVar, Final, cast

import orjson
from aiohttp import web
from websockets.datastructures import Headers
from websockets.frames import CloseCode
from websockets.http11 import Request as Handshake
from websockets.server import ServerProtocol

from fairfill.server import websocket
from fairfill.server.admission import HANDSHAKE_SECONDS, Admission, Seat
from fairfill.server.call import Call, as_rpc_error
from fairfill.server.context import Context
from fairfill.server.origins import Origins
from fairfill.server.outbound import Outbound, Writer
from fairfill.server.requests import Connection
from fairfill.wire.errors import RpcError

# Not `Final`, so that a test can shorten it.
SWEEP_SECONDS = 5.0
FIRST_REQUEST_SWEEPS_MAX: Final = 2
STOP_SECONDS: Final = 1
# What aiohttp spends on a request, which cannot be timed apart.
MS_PER_REQUEST: Final = 0.1
PLAIN_HEADERS: Final = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}

# aiohttp's complaint about a malformed request quotes it, and so could hold a key.
_silent = logging.getLogger("fairfill.aiohttp")
_silent.setLevel(logging.CRITICAL)


def _http_server(handler: Callable[[web.BaseRequest], Any], **options: Any) -> web.Server:
    options |= {"access_log": None, "logger": _silent, "auto_decompress": False}
    return web.Server(handler, handler_cancellation=True, **options)


def json_response(body: object, status: int = 200, wait_seconds: float = 0) -> web.Response:
    headers = {"Content-Type": "application/json", **PLAIN_HEADERS}
    if status == 429:
        headers["Retry-After"] = str(max(1, ceil(wait_seconds)))
    return web.Response(body=orjson.dumps(body), status=status, headers=headers)


def answering_only(response: Callable[[], web.Response]) -> web.Server:
    """A factory of protocols that give this answer to any request, and then hang up."""

    async def answer(request: web.BaseRequest) -> web.Response:
        last = response()
        last.force_close()
        return last

    return _http_server(answer, keepalive_timeout=HANDSHAKE_SECONDS)


class Port(ABC):
    """A subclass says what the paths mean."""

    name: ClassVar[str]
    # How many sweeps a socket may wait between two requests.
    idle_sweeps_max: ClassVar[int]
    reads_bodies: ClassVar[bool]

    def __init__(self, context: Context, admission: Admission) -> None:
        self.context: Final = context
        self.admission: Final = admission
        self.origins: Final = Origins(context.settings)
        self.writer: Final = Writer(context.metrics)
        self.sockets: Final[set[HttpSocket | websocket.WebSocket]] = set()
        self.is_closed = False
        self.server: Final = _http_server(self._handle)

    def is_page(self, path: str) -> bool:
        """Whether it is one of the page's files, which have an allowance apart."""
        return False

    @abstractmethod
    def serve(self, http: "HttpRequest") -> None:
        """Has the request respond, call a method or upgrade; or raises what it is refused with."""

    @abstractmethod
    def refusal(self, error: RpcError) -> web.Response: ...

    def accept(self) -> asyncio.Protocol:
        return _Arrival(self)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        socket = cast(HttpSocket, request.transport)
        seat, now = socket.seat, self.context.clock.work_seconds
        socket.is_busy = True
        if seat.unsent_bytes:
            await socket.outbound.drained()
        try:
            seat.claim(lambda name: request.headers.getall(name, ()), self.is_page(request.path))
        except RpcError as error:
            response = self.refusal(error)
            response.force_close()
            return response
        http, work = HttpRequest(self, socket, request), seat.allowance.work_ms
        try:
            if work.limit:
                work.charge(MS_PER_REQUEST)
                await work.rest()
            if self.reads_bodies and request.body_exists:
                http.body = await self._read_body(request)
            started = now()
            self.serve(http)
            if work.limit and not http.is_call:
                work.charge((now() - started) * 1000)
        except ConnectionError:
            raise
        except Exception as error:
            http.respond(self.refusal(as_rpc_error(error)))
        response = await http.response
        await socket.outbound.drained()
        socket.note_answered()
        return response

    async def _read_body(self, request: web.BaseRequest) -> bytes:
        body, most = bytearray(), self.context.limits.frame_bytes_max
        if request.headers.get("Expect", "").lower() == "100-continue":
            cast(HttpSocket, request.transport).write(b"HTTP/1.1 100 Continue\r\n\r\n")
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                while len(body) <= most and (piece := await request.content.readany()):
                    body += piece
        except (TimeoutError, web.RequestPayloadError):
            raise RpcError("invalid_request", "the request's body is incomplete") from None
        if len(body) > most:
            raise RpcError("too_long", f"the request is too long (frame_bytes_max is {most})")
        return bytes(body)

    async def sweep(self) -> None:
        """One timer for all: pings the quiet, and drops the dead."""
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            for socket in list(self.sockets):
                socket.check_alive()

    async def close(self, code: CloseCode, reason: str) -> None:
        self.is_closed = True
        for socket in list(self.sockets):
            socket.shut_down(code, reason)
        loop = asyncio.get_running_loop()
        give_up = loop.time() + STOP_SECONDS
        while self.sockets and loop.time() < give_up:
            await asyncio.sleep(0.01)
        for socket in list(self.sockets):
            socket.outbound.abort()


class HttpRequest:
    def __init__(self, port: Port, socket: "HttpSocket", request: web.BaseRequest) -> None:
        self.port: Final = port
        self.socket: Final = socket
        self.request: Final = request
        self.body = b""
        # Whatever the response is, it gets these.
        self.response_headers: Final[dict[str, str]] = {}
        self.response: Final[asyncio.Future[web.Response]] = asyncio.Future()
        self.is_call = False

    def headers(self, name: str) -> list[str]:
        return self.request.headers.getall(name, [])

    def check_origin(self, cors_headers: dict[str, str]) -> None:
        """Refuses a browser page that is not allowed, and lets any other read the response."""
        if origin := self.request.headers.get("Origin"):
            if (why := self.port.origins.refusal(self.headers, self.socket.seat)) is not None:
                raise RpcError("origin_refused", why)
            self.response_headers.update(cors_headers, **{"Access-Control-Allow-Origin": origin})

    def respond(self, response: web.Response) -> None:
        if not self.response.done():
            response.headers.update(self.response_headers)
            self.response.set_result(response)

    def call(self, make_call: Callable[[Connection], Call]) -> None:
        """The call must `respond`."""
        self.is_call = True
        self.socket.connection().start(make_call)

    def upgrade(self, connect: Callable[[Outbound], Connection]) -> None:
        request = self.request
        protocol = websocket.new_protocol(self.port.context.limits.frame_bytes_max)
        headers = Headers((name, ascii(value)[1:-1]) for name, value in request.headers.items())
        answer = protocol.accept(Handshake(request.raw_path, headers, request.method))
        if answer.status_code == 101 and not self.port.is_closed:
            self.socket.become_websocket(answer.serialize(), protocol, connect)
        else:
            protocol.parser.close()
            status = max(400, answer.status_code)
            self.respond(web.Response(status=status, text=answer.body.decode()))


class _Arrival(asyncio.Protocol):
    """Hands an admitted socket over to an `HttpSocket`, and tells any other why it is refused."""

    def __init__(self, port: Port) -> None:
        self._port = port

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        port, transport = self._port, cast(asyncio.Transport, transport)
        if port.is_closed:
            # Its TLS handshake outlasted the port.
            transport.abort()
            return
        try:
            transport.set_protocol(HttpSocket(port, transport, port.admission.admit(transport)))
        except RpcError as error:
            refusal = error.copy()
            transport.set_protocol(handler := answering_only(lambda: port.refusal(refusal))())
            handler.connection_made(transport)


class HttpSocket(asyncio.Protocol):
    """It stands between the real transport and aiohttp, so that responses go through `Outbound`."""

    def __init__(self, port: Port, transport: asyncio.Transport, seat: Seat) -> None:
        self.seat: Final = seat
        self.outbound: Final = Outbound(transport, seat, port.writer, lambda *_: transport.close())
        self.is_busy = False
        self._port = port
        self._transport = transport
        self._connection: Connection | None = None
        self._sweeps_left = FIRST_REQUEST_SWEEPS_MAX
        self._handler = port.server()
        self._handler.connection_made(cast(asyncio.Transport, self))
        port.sockets.add(self)

    def connection(self) -> Connection:
        """A proxy's socket carries the requests of many addresses, each with its own allowance."""
        allowance, kept = self.seat.allowance, self._connection
        if kept is not None and kept.allowance is allowance:
            return kept
        if kept is not None:
            kept.close()
        self._connection = Connection(self._port.context, allowance, self.outbound, is_http=True)
        return self._connection

    def note_answered(self) -> None:
        self.is_busy, self._sweeps_left = False, self._port.idle_sweeps_max

    def become_websocket(
        self, response: bytes, protocol: ServerProtocol, connect: Callable[[Outbound], Connection]
    ) -> None:
        transport, early = self._transport, list[bytes]()
        # This is how aiohttp gives up the bytes that came behind the request.
        self._handler.set_parser(cast(Any, SimpleNamespace(feed_data=early.append, feed_eof=list)))
        self._handler.transport = None
        self._leave()
        socket = websocket.WebSocket(self._port, transport, self.seat, protocol, response, connect)
        transport.set_protocol(socket)
        transport.resume_reading()
        socket.data_received(b"".join(early))

    def _leave(self) -> None:
        self._port.sockets.discard(self)
        self.outbound.release()
        self._handler.connection_lost(None)
        if self._connection is not None:
            self._connection.close_soon()

    def shut_down(self, code: CloseCode, reason: str) -> None:
        if self.is_busy:
            self._handler.close()
        else:
            self.close()

    def check_alive(self) -> None:
        self._sweeps_left -= not self.is_busy
        if self._sweeps_left < 0:
            self.close()

    # As the real transport's protocol.

    def data_received(self, data: bytes) -> None:
        self._handler.data_received(data)

    def pause_writing(self) -> None:
        self.outbound.hold(1)

    def resume_writing(self) -> None:
        self.outbound.hold(-1)

    def connection_lost(self, exc: Exception | None) -> None:
        self._leave()
        self.seat.release()

    # As aiohttp's transport.

    def write(self, data: bytes) -> None:
        self.outbound.send_raw(bytes(data))

    def writelines(self, pieces: Iterable[bytes]) -> None:
        self.outbound.send_raw(b"".join(pieces))

    def close(self) -> None:
        self.outbound.close(CloseCode.NORMAL_CLOSURE, "")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
