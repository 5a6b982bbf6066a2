"""The dialect's port: it admits connections, and hands each request to a route or a socket."""

import asyncio
import logging
import re
from typing import Final
from urllib.parse import parse_qsl

import orjson
from aiohttp import WSCloseCode, web

from fairfill.binance import errors
from fairfill.binance.api_socket import ApiSocket
from fairfill.binance.broadcast import Broadcast
from fairfill.binance.call import Call, Venue
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Params
from fairfill.binance.peer import Peer
from fairfill.binance.routes import BY_PATH
from fairfill.binance.signing import Proof, rest_payload
from fairfill.binance.stream_socket import StreamSocket
from fairfill.engine.numbers import shown
from fairfill.rpc.connection import CLOSE_SECONDS, HANDSHAKE_SECONDS
from fairfill.rpc.http import origin_is_allowed
from fairfill.runtime.node import Node
from fairfill.server.allowances import Allowance
from fairfill.server.metering import Metered
from fairfill.server.session import Session
from fairfill.wire.errors import RpcError

API_PATH: Final = "/ws-api/v3"
COMBINED_PATH: Final = "/stream"
# ccxt needs "/stream" in a spot URL, adds "/market" for liquidations, and ends with a number.
STREAM_PATH: Final = re.compile(r"(?:/stream)?(?:/market)?/ws(?:/[0-9]*|/(.+))?")
IDLE_SECONDS: Final = 75
PARAMS_MAX: Final = 100
STOP_SECONDS: Final = 1

# aiohttp's complaint about a malformed request quotes it, and so could hold a key.
_silent = logging.getLogger("fairfill.aiohttp")
_silent.setLevel(logging.CRITICAL)


def _json(body: object, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(
        body=orjson.dumps(body), status=status, content_type="application/json", headers=headers
    )


def _read_params(*parts: bytes) -> Params:
    try:
        text = b"&".join(parts).decode()
        pairs = parse_qsl(text, keep_blank_values=True, errors="strict", max_num_fields=PARAMS_MAX)
    except ValueError:
        message = f"Parameters must be URL-encoded UTF-8, and at most {PARAMS_MAX}."
        raise BinanceError(errors.ILLEGAL_VALUE, message) from None
    return Params(pairs)


def _raw_query(request: web.BaseRequest) -> bytes:
    return request.raw_path.partition("?")[2].encode(errors="surrogateescape")


class Site(web.Server):
    def __init__(self, node: Node) -> None:
        super().__init__(
            self._answer,
            access_log=None,
            logger=_silent,
            keepalive_timeout=IDLE_SECONDS,
            auto_decompress=False,
        )
        self.node: Final = node
        self.context: Final = node.context
        self.venue: Final = Venue(node.context)
        self.broadcast: Final = Broadcast(node.context.chain)
        # Each connection's allowance, or why it was not admitted.
        self.open: Final[dict[web.RequestHandler, Allowance | BinanceError]] = {}
        self.peers: Final[set[Peer]] = set()

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        address = transport.get_extra_info("peername")
        try:
            allowance = self.context.allowances.of(address[0] if address else "")
            everyone = len(self.open) + len(self.node.connections.open)
            allowance.check_room("connections_max", everyone, "connections")
            allowance.check_room("address_connections_max", allowance.connections, "connections")
            allowance.new_connections.take()
        except RpcError as error:
            self.open[handler] = errors.as_binance_error(error)
            asyncio.get_running_loop().call_later(CLOSE_SECONDS, transport.abort)
        else:
            allowance.connections += 1
            self.open[handler] = allowance

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        super().connection_lost(handler, exc)
        if isinstance(allowance := self.open.pop(handler, None), Allowance):
            allowance.connections -= 1

    async def stop(self) -> None:
        for peer in self.peers:
            peer.close(WSCloseCode.GOING_AWAY, "the node is stopping")
        self.venue.client_ids.stop()
        await self.shutdown(STOP_SECONDS)

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        allowance = self.open.get(request.protocol)
        if allowance is None or request.transport is None:
            raise ConnectionResetError
        if isinstance(allowance, BinanceError):
            response = _json(allowance.as_json(), allowance.status)
            response.force_close()
            return response
        work = allowance.work_ms
        try:
            self._check_origin(request)
            peer = self._peer(request, allowance, request.transport)
            if peer is None:
                if rest := work.rest_seconds():
                    await asyncio.sleep(rest)
                return await Metered(work, self._rest(request, allowance))
        except ConnectionError:
            raise
        except Exception as caught:
            error = errors.as_binance_error(caught)
            return _json(error.as_json(), error.status)
        self.peers.add(peer)
        try:
            await peer.serve(request)
        finally:
            self.peers.remove(peer)
        return peer.socket

    def _check_origin(self, request: web.BaseRequest) -> None:
        host = request.headers.get("Host", "")
        for origin in request.headers.getall("Origin", ()):
            if not origin_is_allowed(self.context, origin, host):
                message = "This origin is not allowed; start the node with --origin."
                raise BinanceError(errors.NOT_SERVED, message, 403)

    def _peer(
        self, request: web.BaseRequest, allowance: Allowance, transport: asyncio.Transport
    ) -> Peer | None:
        """None unless the path is a websocket's."""
        path, shared = request.path, (self.venue, self.broadcast, self.node.metrics)
        stream = STREAM_PATH.fullmatch(path)
        if stream is None and path not in (API_PATH, COMBINED_PATH):
            return None
        params = _read_params(_raw_query(request))
        peer: Peer
        if path == API_PATH:
            params.allow_only(("returnRateLimits",))
            if params.flag("returnRateLimits", False):
                raise errors.not_served("returnRateLimits")
            peer = ApiSocket(*shared, allowance, transport)
        else:
            params.allow_only(() if stream else ("streams",))
            names = stream[1] if stream else params.values.get("streams")
            peer = StreamSocket(*shared, allowance, transport)
            peer.start_with(names.split("/") if names else [], combined=stream is None)
        if request.method != "GET" or not peer.socket.can_prepare(request).ok:
            raise BinanceError(errors.NOT_SERVED, f"{shown(path)} serves only websockets.")
        return peer

    async def _rest(self, request: web.BaseRequest, allowance: Allowance) -> web.Response:
        if (route := BY_PATH.get((request.method, request.path))) is None:
            raise errors.not_served(shown(f"{request.method} {request.path}"), 404)
        query, body = _raw_query(request), await self._body(request)
        call = Call(self.venue, Session(self.context, allowance), _read_params(query, body))
        proof = Proof(request.headers.get("X-MBX-APIKEY"), rest_payload(query, body))
        return _json(await route.run(call, proof))

    async def _body(self, request: web.BaseRequest) -> bytes:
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
