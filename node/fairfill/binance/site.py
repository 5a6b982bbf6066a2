"""The dialect's port: it admits connections, and hands each request to a route or a socket."""

import asyncio
import logging
import re
from functools import partial
from typing import Any, Final

import orjson
from aiohttp import web
from websockets.frames import CloseCode

from fairfill.binance import errors
from fairfill.binance.api_socket import ApiSocket
from fairfill.binance.broadcast import Broadcast
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Params
from fairfill.binance.peer import Peer, Socket
from fairfill.binance.rate_limits import RequestCounts
from fairfill.binance.routes import BY_PATH
from fairfill.binance.signing import Proof, rest_payload
from fairfill.binance.stream_socket import StreamSocket
from fairfill.binance.time_units import asks_for_microseconds, in_microseconds
from fairfill.binance.twins import account_of, method_names
from fairfill.binance.venue import Venue
from fairfill.engine.numbers import shown
from fairfill.server.admission import HANDSHAKE_SECONDS, Admission, Seat
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.server.faults import Link
from fairfill.server.metering import metered
from fairfill.server.metrics import Metrics
from fairfill.server.origins import Origins
from fairfill.server.outbound import Outbound, Writer
from fairfill.server.session import Session
from fairfill.wire.errors import RpcError
from fairfill.wire.query import read_query

API_PATH: Final = "/ws-api/v3"
COMBINED_PATH: Final = "/stream"
# ccxt needs "/stream" in a spot URL, adds "/market" for liquidations, and ends with a number.
STREAM_PATH: Final = re.compile(r"(?:/stream)?(?:/market)?/ws(?:/[0-9]*|/(.+))?")
IDLE_SECONDS: Final = 75
PARAMS_MAX: Final = 100
STOP_SECONDS: Final = 1
TIME_UNIT: Final = "X-MBX-TIME-UNIT"
USED_WEIGHT: Final = "X-MBX-USED-WEIGHT-1M"
CORS_HEADERS: Final = {
    "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
    "Access-Control-Allow-Headers": f"Content-Type, X-MBX-APIKEY, {TIME_UNIT}",
    "Access-Control-Expose-Headers": f"Retry-After, {USED_WEIGHT}",
    "Vary": "Origin",
}

# aiohttp's complaint about a malformed request quotes it, and so could hold a key.
_silent = logging.getLogger("fairfill.aiohttp")
_silent.setLevel(logging.CRITICAL)


def _json(body: object, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(
        body=orjson.dumps(body), status=status, content_type="application/json", headers=headers
    )


def _refusal(error: BinanceError) -> web.Response:
    response = _json(error.as_json(), error.status)
    if error.status == 429:
        response.headers["Retry-After"] = str(error.retry_seconds)
    return response


def _turning_away(error: BinanceError) -> web.Response:
    response = _refusal(error)
    response.force_close()
    return response


def _read_params(*parts: bytes) -> Params:
    try:
        pairs = read_query(b"&".join(parts).decode(), PARAMS_MAX)
    except ValueError:
        message = f"Parameters must be URL-encoded UTF-8, and at most {PARAMS_MAX}."
        raise BinanceError(errors.ILLEGAL_VALUE, message) from None
    return Params(pairs)


def _raw_query(request: web.BaseRequest) -> bytes:
    return request.raw_path.partition("?")[2].encode(errors="surrogateescape")


class BinancePort(web.Server):
    def __init__(self, context: Context, admission: Admission, metrics: Metrics) -> None:
        super().__init__(
            self._answer,
            access_log=None,
            logger=_silent,
            keepalive_timeout=IDLE_SECONDS,
            auto_decompress=False,
        )
        self.context: Final = context
        self.admission: Final = admission
        self.origins: Final = Origins(context.settings)
        self.venue: Final = Venue(context)
        self.broadcast: Final = Broadcast(context.chain, context.hub.changes)
        self.writer: Final = Writer(metrics)
        # Each connection, with its seat or else why it was not admitted.
        self._open: dict[web.RequestHandler, tuple[asyncio.Transport, Seat | BinanceError]] = {}
        self._websockets: dict[web.RequestHandler, Outbound] = {}
        self._links: dict[web.RequestHandler, Link] = {}
        self._request_counts = RequestCounts()
        self._is_closed = False

    def accept(self) -> web.RequestHandler:
        return self()

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        if self._is_closed:
            # Its TLS handshake outlasted the port.
            transport.abort()
            return
        try:
            self._open[handler] = transport, (seat := self.admission.admit(transport))
            if self.context.faults is not None:
                self._links[handler] = Link(self.context.faults, transport, seat)
        except RpcError as error:
            self._open[handler] = transport, errors.as_binance_error(error)

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        super().connection_lost(handler, exc)
        if handler in self._websockets:
            self._websockets.pop(handler).release()
        if handler in self._links:
            self._links.pop(handler).close()
        if handler in self._open:
            transport, seat = self._open.pop(handler)
            if isinstance(seat, Seat):
                seat.release()
            else:
                self.admission.drop(transport)

    async def close(self, code: CloseCode, reason: str) -> None:
        self._is_closed = True
        for outbound in list(self._websockets.values()):
            outbound.close(code, reason)
        await self.shutdown(STOP_SECONDS)

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.protocol not in self._open:
            raise ConnectionResetError
        transport, seat = self._open[request.protocol]
        if isinstance(seat, BinanceError):
            return _turning_away(seat)

        def headers(name: str) -> list[str]:
            return request.headers.getall(name, [])

        try:
            seat.claim(headers)
        except RpcError as refused:
            return _turning_away(errors.as_binance_error(refused))
        allowance, work, origin = seat.allowance, seat.allowance.work_ms, None
        try:
            if (why := self.origins.refusal(headers, seat)) is not None:
                raise BinanceError(errors.NOT_SERVED, f"Refused: {why}.", 403)
            origin = request.headers.get("Origin")
            peer = self._peer(request, seat, transport)
            if peer is not None:
                self._websockets[request.protocol] = peer.outbound
            else:
                if rest := work.rest_seconds():
                    await asyncio.sleep(rest)
                if (link := self._links.get(request.protocol)) is None:
                    response = await metered(work, self._rest(request, allowance))
                else:
                    response = await self._rest_with_faults(request, link)
        except ConnectionError:
            raise
        except Exception as caught:
            error = errors.as_binance_error(caught)
            peer, response = None, _refusal(error)
        if peer is None:
            response.headers[USED_WEIGHT] = str(self._request_counts.add(allowance))
            if origin is not None:
                response.headers.update({"Access-Control-Allow-Origin": origin, **CORS_HEADERS})
            allowance.charge_sent(response.content_length or 0)
            self.writer.metrics.sent_bytes += response.content_length or 0
            return response
        await peer.serve(request)
        return peer.response

    def _peer(
        self, request: web.BaseRequest, seat: Seat, transport: asyncio.Transport
    ) -> Peer | None:
        """None unless the path is a websocket's."""
        path = request.path
        stream = STREAM_PATH.fullmatch(path)
        if stream is None and path not in (API_PATH, COMBINED_PATH):
            return None
        params = _read_params(_raw_query(request))
        scaled = asks_for_microseconds("timeUnit", params.values.pop("timeUnit", None))
        link = self._links.get(request.protocol)
        socket = Socket(self.venue, self.broadcast, self.writer, seat, transport, scaled, link)
        peer: Peer
        if path == API_PATH:
            params.allow_only(("returnRateLimits",))
            peer = ApiSocket(socket, params.flag("returnRateLimits", True))
        else:
            params.allow_only(() if stream else ("streams",))
            names = stream[1] if stream else params.values.get("streams")
            peer = StreamSocket(socket, names.split("/") if names else [], stream is None)
        if request.method != "GET" or not peer.response.can_prepare(request).ok:
            raise BinanceError(errors.NOT_SERVED, f"{shown(path)} serves only websockets.")
        return peer

    async def _rest_with_faults(self, request: web.BaseRequest, link: Link) -> web.Response:
        """A request that gets no answer ends when its client hangs up."""
        allowance, route = link.seat.allowance, BY_PATH.get((request.method, request.path))
        if account := account_of(self.context.chain, request.headers.get("X-MBX-APIKEY")):
            link.accounts = [account]
        fault = None if route is None else link.meet_request(method_names(route.method or ""))
        answered: asyncio.Future[web.Response] = asyncio.get_running_loop().create_future()

        def send(response: web.Response) -> None:
            link.later(link.stall_seconds_left(), partial(answered.set_result, response))

        def fail(error: RpcError) -> None:
            send(_refusal(errors.as_binance_error(error)))

        if fault is None or link.lets_run(fault, fail):
            try:
                response = await metered(allowance.work_ms, self._rest(request, allowance))
            except ConnectionError:
                raise
            except Exception as caught:
                response = _refusal(errors.as_binance_error(caught))
            if fault is None:
                send(response)
            else:
                link.answer(fault, partial(send, response), fail, False)
        closed: asyncio.Future[Any] = asyncio.ensure_future(link.closed.wait())
        try:
            await asyncio.wait([answered, closed], return_when=asyncio.FIRST_COMPLETED)
        finally:
            closed.cancel()
        if not answered.done():
            raise ConnectionResetError
        return answered.result()

    async def _rest(self, request: web.BaseRequest, allowance: Allowance) -> web.Response:
        if request.method == "OPTIONS":
            return web.Response(status=204)
        if (route := BY_PATH.get((request.method, request.path))) is None:
            raise errors.not_served(shown(f"{request.method} {request.path}"), 404)
        query, body = _raw_query(request), await self._body(request)
        call = Call(self.venue, Session(self.context, allowance), _read_params(query, body))
        proof = Proof(request.headers.get("X-MBX-APIKEY"), rest_payload(query, body))
        scaled = asks_for_microseconds(TIME_UNIT, request.headers.get(TIME_UNIT))
        result = await route.run(call, proof)
        return _json(in_microseconds(result) if scaled else result)

    async def _body(self, request: web.BaseRequest) -> bytes:
        if not request.body_exists:
            return b""
        body, most = bytearray(), self.context.limits.frame_bytes_max
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                while len(body) <= most and (piece := await request.content.readany()):
                    body += piece
        except (TimeoutError, web.RequestPayloadError):
            raise BinanceError(errors.ILLEGAL_VALUE, "The request's body is incomplete.") from None
        if len(body) > most:
            message = f"The request is too long (frame_bytes_max is {most})."
            raise BinanceError(errors.ILLEGAL_VALUE, message, 413)
        return bytes(body)
