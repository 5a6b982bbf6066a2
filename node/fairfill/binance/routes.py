"""How a route is declared: once, on its handler, for both REST and the websocket API."""

from collections.abc import Callable
from inspect import iscoroutinefunction
from typing import Any, Final

from fairfill.binance.signing import SIGNING_PARAMS
from fairfill.server.method import Handler, Method, MethodKind

# Parameters that several routes have.
TIMES: Final = "startTime endTime limit"
SYMBOLS: Final = "symbol symbols symbolStatus"
OLD_ORDER: Final = "symbol orderId origClientOrderId"

# `site` imports the modules that fill these.
BY_PATH: Final[dict[tuple[str, str], "Route"]] = {}
BY_METHOD: Final[dict[str, "Route"]] = {}


class Route(Method):
    def __init__(
        self,
        handler: Callable[..., Any],
        rest: str | None,
        method: str | None,
        params: str,
        is_signed: bool,
        kind: MethodKind | None,
        like: str | None,
    ) -> None:
        verb, _, path = (rest or "GET").partition(" ")
        self.verb: Final = verb
        self.path: Final = path if path.startswith("/") or not path else f"/api/v3/{path}"
        self.method: Final = method
        self.is_signed: Final = is_signed
        # Outside the spot API, some clients sign what needs no key.
        may_sign = is_signed or method is None
        self.params: Final = frozenset(params.split()).union(SIGNING_PARAMS if may_sign else ())
        reads: MethodKind = "history" if iscoroutinefunction(handler) else "memory"
        kind = kind or (reads if verb == "GET" else "queue")
        names = method or self.path, like or ("submit" if kind == "queue" else "")
        super().__init__(f"binance {names[0]}", kind, handler, names)


def route(
    rest: str | None,
    method: str | None,
    params: str = "",
    *,
    signed: bool = False,
    kind: MethodKind | None = None,
    like: str | None = None,
) -> Callable[[Handler], Handler]:
    """A decorator. `rest` is such as "GET depth", and `method` its name in the websocket API.

    Unless `kind` says otherwise, a GET reads the ledger and any other verb joins the queue.
    `like` is the native method by whose name a fault also finds it.
    """

    def declare(handler: Handler) -> Handler:
        declared = Route(handler, rest, method, params, signed, kind, like)
        if rest is not None:
            BY_PATH[declared.verb, declared.path] = declared
        if method is not None:
            BY_METHOD[method] = declared
        return handler

    return declare
