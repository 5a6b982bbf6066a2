"""How a method is declared: once, on the function that answers it."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar, get_type_hints

from fairfill.wire.requests import Params

Handler = TypeVar("Handler", bound=Callable[..., Any])
# What a handler is given and gives back:
# - "memory": (context, params), and returns the result.
# - "history": (chain, params, pace), and is a coroutine, which may read the store.
# - "connection": (call, params), and answers through `call`, at once or later. If it is a
#   coroutine, it returns the result, and the connection's later requests wait for it.
Kind = Literal["memory", "history", "connection"]


class Paged(NamedTuple):
    """The result `{items, next}`."""

    item: type


class Method(NamedTuple):
    name: str
    kind: Kind
    summary: str
    params: type[Params]
    # A TypedDict, a page of one, or a tuple of TypedDicts whose fields stand side by side.
    result: Any
    handler: Callable[..., Any]
    # It reads the ledger, so it waits while a block is being stored.
    reads_state: bool
    # It joins the queue, so it waits while that is full.
    is_queued: bool
    # It is answered even when its address has used up its time.
    is_free: bool
    # On a follower it first waits for any block that the client may have seen elsewhere.
    catches_up: bool


class Methods(dict[str, Method]):
    """Those of one module, by name."""

    def add(
        self,
        kind: Kind,
        summary: str,
        result: Any,
        *,
        reads_state: bool = True,
        is_queued: bool = False,
        is_free: bool = False,
        catches_up: bool = True,
    ) -> Callable[[Handler], Handler]:
        """A decorator. The method has the function's name, and the type of its `params`."""

        def declare(handler: Handler) -> Handler:
            name, params = handler.__name__, get_type_hints(handler)["params"]
            traits = reads_state, is_queued, is_free, catches_up
            self[name] = Method(name, kind, summary, params, result, handler, *traits)
            return handler

        return declare
