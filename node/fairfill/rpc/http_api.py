"""`GET /api/METHOD?name=value`: a method that only reads, over HTTP."""

from typing import Any, Final
from urllib.parse import parse_qsl

import orjson
from aiohttp import web

from fairfill.rpc.decoding import find_method
from fairfill.server.call import Call, as_rpc_error
from fairfill.server.http import HttpRequest, json_response
from fairfill.server.method import UNREADABLE, Method
from fairfill.server.requests import Connection
from fairfill.wire import errors
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.exact_json import parse_json
from fairfill.wire.reading import read

PREFIX: Final = "/api/"
PARAMS_MAX: Final = 20
STATUSES: Final = {
    **{f"unknown_{name}": 404 for name in ("method", "market", "asset", "account", "order")},
    "origin_refused": 403,
    "too_new": 404,
    "too_old": 410,
    "rate_limited": 429,
    "too_many_connections": 429,
    "unavailable": 503,
    "outcome_unknown": 504,
}


def refusal(error: RpcError) -> web.Response:
    status = STATUSES.get(error.reason, 500 if error.code == errors.INTERNAL_ERROR else 400)
    return json_response({"error": error.as_json()}, status, error.wait_seconds)


class HttpCall(Call):
    def __init__(self, http: HttpRequest, connection: Connection) -> None:
        try:
            method, params = _read_call(http.request)
        except Exception as error:
            method, params = UNREADABLE, as_rpc_error(error)
        super().__init__(connection, method, params, lambda result: http.respond(_response(result)))

    def may_know_more(self) -> bool:
        """A balancer may send each of a client's requests to another node."""
        return True


def _response(result: object) -> web.Response:
    return refusal(result) if isinstance(result, RpcError) else json_response(result)


def _read_call(request: web.BaseRequest) -> tuple[Method, object]:
    method = find_method(request.path.removeprefix(PREFIX))
    if method.kind not in ("memory", "ledger", "history"):
        message = f"`{method.name}` does more than read, so it needs the websocket at /ws"
        raise RpcError("invalid_request", message, errors.INVALID_REQUEST)
    try:
        query = request.raw_path.partition("?")[2]
        pairs = parse_qsl(query, True, errors="strict", max_num_fields=PARAMS_MAX)
        params: dict[str, Any] = dict(pairs)
        # This refuses what is not UTF-8.
        orjson.dumps(params)
        if "op" in params:
            params["op"] = parse_json(params["op"].encode())
    except (ValueError, TypeError):
        message = f"give at most {PARAMS_MAX} params in URL-encoded UTF-8, and `op` as JSON"
        raise invalid_params(message) from None
    if len(params) < len(pairs):
        raise invalid_params("a param is given twice")
    return method, read(params, method.params)
