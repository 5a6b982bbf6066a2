"""How a method is declared: once, on the function that answers it."""

from collections.abc import Callable
from inspect import iscoroutinefunction
from typing import Any, Final, Literal, NamedTuple, TypeVar, get_type_hints

from mypy_extensions import mypyc_attr

Handler = TypeVar("Handler", bound=Callable[..., Any])

# What a handler needs. `server/requests.py` sees to that before it calls the handler.
# - "memory": it reads the ledger, so no block may be on its way to the disk.
# - "ledger": the same, but it is given a `Ledger` and no `Call`, so the library can answer it too.
# - "history": the same as "memory", and a coroutine that goes on to read the store.
# - "stream": the same as "memory", but it changes what its connection follows.
# - "queue": it sends something to be sequenced, so the queue must have room.
# - "connection": none of these.
MethodKind = Literal["memory", "ledger", "history", "stream", "queue", "connection"]


class Paged(NamedTuple):
    """The result `{items, next}`."""

    item: type | tuple[type, ...]


@mypyc_attr(allow_interpreted_subclasses=True)
class Method:
    """A request of either port.

    Its handler returns the result, or else None, and then answers through `Call.answer`.
    """

    def __init__(
        self,
        name: str,
        kind: MethodKind,
        handler: Callable[..., Any],
        fault_names: tuple[str, ...],
        is_free: bool = False,
    ) -> None:
        self.name: Final = name
        self.kind: Final = kind
        self.handler: Final = handler
        # What a fault's `method` may call it. With none, no fault acts on it.
        self.fault_names: Final = fault_names
        # It is answered even when its address has used up its time.
        self.is_free: Final = is_free
        self.reads_state: Final = kind not in ("queue", "connection")
        self.is_queued: Final = kind == "queue"
        self.is_async: Final = iscoroutinefunction(handler)


# For a request that could not be read. Its params are the error that it answers with.
UNREADABLE: Final = Method("unreadable", "connection", lambda call, error: error, (), is_free=True)


class NativeMethod(Method):
    def __init__(
        self,
        kind: MethodKind,
        handler: Callable[..., Any],
        summary: str,
        result: Any,
        is_free: bool,
    ) -> None:
        name = handler.__name__
        # A fault must not keep anyone from clearing it.
        super().__init__(name, kind, handler, () if name == "fault" else (name,), is_free)
        self.summary: Final = summary
        self.params: Final[type] = get_type_hints(handler)["params"]
        # A TypedDict, a page of one, or a tuple of TypedDicts whose fields stand side by side.
        self.result: Final = result


class MethodTable(dict[str, NativeMethod]):
    def add(
        self, kind: MethodKind, summary: str, result: Any, *, is_free: bool = False
    ) -> Callable[[Handler], Handler]:
        """A decorator. The method has the function's name, and the type of its `params`."""

        def declare(handler: Handler) -> Handler:
            self[handler.__name__] = NativeMethod(kind, handler, summary, result, is_free)
            return handler

        return declare


# Import it from `server.methods`, which fills it.
METHODS: Final = MethodTable()
