"""`GET /api/METHOD?name=value`: one request of the websocket's, with its limits and its waits."""

import asyncio
from collections.abc import Callable
from typing import Any, Final

import orjson

from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.rpc.dispatch import Rpc
from fairfill.server.methods import METHODS
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.server.faults import Link
from fairfill.wire import errors
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.query import read_query

PREFIX: Final = "/api/"
PARAMS_MAX: Final = 20
# How `RpcCall` begins a reply to the id 0. Cutting it off spares parsing a long result.
RESULT_START: Final = b'{"jsonrpc":"2.0","id":0,"result":'
STATUSES: Final = {
    **{f"unknown_{name}": 404 for name in ("method", "market", "asset", "account", "order")},
    "too_new": 404,
    "too_old": 410,
    "rate_limited": 429,
    "unavailable": 503,
    "outcome_unknown": 504,
}


class HttpCall:
    """It stands in for the websocket's peer, and takes one reply."""

    def __init__(
        self,
        context: Context,
        allowance: Allowance,
        target: str,
        answer: Callable[[int, bytes], None],
        link: Link | None = None,
    ) -> None:
        """`answer` gets a status and a JSON body, in a later turn of the loop."""
        self._answer: Callable[[int, bytes], None] | None = answer
        self._rpc: Rpc | None = Rpc(context, allowance, self, link=link)
        asyncio.get_running_loop().call_soon(self._start, target)

    def _start(self, target: str) -> None:
        try:
            frame = _request(target)
        except RpcError as error:
            self._refuse(error.as_json())
        else:
            if self._rpc is not None:
                self._rpc.receive([frame])

    def send(self, message: bytes) -> None:
        if message.startswith(RESULT_START):
            self._finish(200, message[len(RESULT_START) : -1])
        else:
            self._refuse(orjson.loads(message)["error"])

    def _refuse(self, error: dict[str, Any]) -> None:
        usual = 500 if error["code"] == errors.INTERNAL_ERROR else 400
        self._finish(STATUSES.get(error["data"]["reason"], usual), orjson.dumps({"error": error}))

    def _finish(self, status: int, body: bytes) -> None:
        answer = self._answer
        self.close()
        if answer is not None:
            answer(status, body)

    def close(self) -> None:
        """Also breaks the cycles, since one that has been frozen is never freed."""
        if self._rpc is not None:
            self._rpc.close_soon()
        self._rpc = self._answer = None

    def fail(self, why: str, is_bug: bool = False) -> None:
        """Only a stream calls this and `drained`, and no method here opens one."""

    async def drained(self) -> None:
        pass


def _request(target: str) -> bytes:
    name, _, query = target.removeprefix(PREFIX).partition("?")
    reading = [each for each, method in METHODS.items() if method.kind != "connection"]
    if name not in METHODS:
        hint = suggestion(name, reading) or f"; try one of {', '.join(reading)}"
        message = f"no method is called {shown(name)}{hint}"
        raise RpcError("unknown_method", message, errors.METHOD_NOT_FOUND)
    if name not in reading:
        message = f"`{name}` does more than read, so it needs the websocket at /ws"
        raise RpcError("invalid_request", message, errors.INVALID_REQUEST)
    try:
        pairs = read_query(query, PARAMS_MAX)
        params: dict[str, Any] = dict(pairs)
        if "op" in params:
            # It goes on as it was typed, so that its numbers keep their digits.
            orjson.loads(params["op"])
            params["op"] = orjson.Fragment(params["op"])
        frame = orjson.dumps({"id": 0, "method": name, "params": params})
    except (ValueError, TypeError):
        message = f"give at most {PARAMS_MAX} params in URL-encoded UTF-8, and `op` as JSON"
        raise invalid_params(message) from None
    if len(params) < len(pairs):
        raise invalid_params("a param is given twice")
    return frame
