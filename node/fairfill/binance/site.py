"""The dialect's port: its REST routes, and the paths of its websockets."""

import re
from functools import partial
from typing import Final

from aiohttp import web

from fairfill.binance import (  # noqa: F401 (these declare the routes)
    account_data,
    errors,
    exchange_info,
    feeds,
    klines,
    market_data,
    order_lists,
    tickers,
    trading,
)
from fairfill.binance.api_socket import ApiSocket
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Parameters, read_query
from fairfill.binance.rate_limits import RequestCounts
from fairfill.binance.routes import BY_METHOD, BY_PATH
from fairfill.binance.signing import Proof, rest_payload
from fairfill.binance.stream_socket import FROM_URL, StreamCall, StreamSocket
from fairfill.binance.time_units import asks_for_microseconds, in_microseconds
from fairfill.binance.venue import Venue
from fairfill.engine.numbers import shown
from fairfill.server.admission import Admission
from fairfill.server.context import Context
from fairfill.server.http import HttpRequest, Port, json_response
from fairfill.server.outbound import Peer
from fairfill.server.requests import Connection
from fairfill.wire.errors import RpcError

METHOD_NAMES: Final = tuple(BY_METHOD)
API_PATH: Final = "/ws-api/v3"
COMBINED_PATH: Final = "/stream"
# ccxt needs "/stream" in a spot URL, adds "/market" for liquidations, and ends with a number.
STREAM_PATH: Final = re.compile(r"(?:/stream)?(?:/market)?/ws(?:/[0-9]*|/(.+))?")
TIME_UNIT: Final = "X-MBX-TIME-UNIT"
USED_WEIGHT: Final = "X-MBX-USED-WEIGHT-1M"
CORS_HEADERS: Final = {
    "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
    "Access-Control-Allow-Headers": f"Content-Type, X-MBX-APIKEY, {TIME_UNIT}",
    "Access-Control-Expose-Headers": f"Retry-After, {USED_WEIGHT}",
    "Vary": "Origin",
}


class BinancePort(Port):
    name = "Binance"
    idle_sweeps_max = 15
    reads_bodies = True

    def __init__(self, context: Context, admission: Admission) -> None:
        super().__init__(context, admission)
        self.venue: Final = Venue(context.chain)
        self._request_counts: Final = RequestCounts()
        self._replaced_keys = context.chain.credentials.replaced
        context.chain.listen(self._end_replaced_logins)

    def _end_replaced_logins(self, _: object) -> None:
        if self._replaced_keys != self.context.chain.credentials.replaced:
            self._replaced_keys = self.context.chain.credentials.replaced
            for connection in self.context.connections:
                if isinstance(connection, ApiSocket):
                    connection.end_replaced_logins()

    def refusal(self, error: RpcError) -> web.Response:
        error = errors.as_binance_error(error)
        return json_response(error.as_json(), error.status, error.wait_seconds)

    def serve(self, http: HttpRequest) -> None:
        request, path = http.request, http.request.path
        used = self._request_counts.add(http.socket.seat.allowance, self.context.clock.wall_ms())
        http.response_headers[USED_WEIGHT] = str(used)
        http.check_origin(CORS_HEADERS)
        query = request.raw_path.partition("?")[2].encode(errors="surrogateescape")
        if (route := BY_PATH.get((request.method, path))) is not None:
            params, unit = read_query(query + b"&" + http.body), request.headers.get(TIME_UNIT)
            proof = Proof(request.headers.get("X-MBX-APIKEY"), rest_payload(query, http.body))
            respond = partial(self._respond, http, asks_for_microseconds(TIME_UNIT, unit))
            http.call(lambda to: BinanceCall(to, self.venue, route, params, proof, respond))
        elif request.method == "OPTIONS":
            http.respond(web.Response(status=204))
        elif path not in (API_PATH, COMBINED_PATH) and not STREAM_PATH.fullmatch(path):
            raise errors.not_served(shown(f"{request.method} {path}"), 404)
        elif "Upgrade" not in request.headers:
            raise BinanceError(errors.NOT_SERVED, f"{shown(path)} serves only websockets.")
        else:
            self._upgrade(http, path, read_query(query))

    def _respond(self, http: HttpRequest, scaled: bool, result: object) -> None:
        if isinstance(result, RpcError):
            http.respond(self.refusal(result))
        else:
            http.respond(json_response(in_microseconds(result) if scaled else result))

    def _upgrade(self, http: HttpRequest, path: str, params: Parameters) -> None:
        context, allowance, venue = self.context, http.socket.seat.allowance, self.venue
        scaled = asks_for_microseconds("timeUnit", params.values.pop("timeUnit", None))
        if path == API_PATH:
            params.allow_only(("returnRateLimits",))
            returns_rates = params.flag("returnRateLimits", True)
            http.upgrade(partial(ApiSocket, context, allowance, venue, scaled, returns_rates))
            return
        single = STREAM_PATH.fullmatch(path)
        params.allow_only(() if single else ("streams",))
        listed = single[1] if single else params.values.get("streams")
        names, depth_max = listed.split("/") if listed else [], context.limits.depth_max
        topic_of = partial(
            feeds.topic_of, venue, depth_max=depth_max, combined=not single, scaled=scaled
        )
        allowance.check_subscriptions(0, [topic.depth for topic in set(map(topic_of, names))])

        def connect(peer: Peer) -> Connection:
            socket = StreamSocket(context, allowance, topic_of, peer)
            socket.start(lambda _: StreamCall(socket, FROM_URL, names, socket.fail_if_refused))
            return socket

        http.upgrade(connect)
