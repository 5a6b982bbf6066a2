"""One request of either port, as its handler sees it."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Final

from mypy_extensions import mypyc_attr

from fairfill.chain.archive import Archive
from fairfill.chain.credentials import hash_key
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.refusals import Malformed
from fairfill.engine.state import State
from fairfill.sequencer.requests import Answer, Reply
from fairfill.server.context import Context
from fairfill.server.faults import Fault
from fairfill.server.ledger import NodeLedger
from fairfill.server.method import Method
from fairfill.server.session import Session
from fairfill.store.records import StoreError
from fairfill.wire.errors import INTERNAL_ERROR, INVALID_PARAMS, RpcError
from fairfill.wire.requests import LoginParams, RegisterParams

if TYPE_CHECKING:
    from fairfill.server.requests import Connection

log = logging.getLogger("fairfill")


@mypyc_attr(allow_interpreted_subclasses=True)
class Call:
    def __init__(
        self,
        connection: "Connection",
        method: Method,
        params: object,
        respond: Callable[[object], None] | None,
        size_bytes: int = 0,
    ) -> None:
        """`respond` sends the result or the `RpcError`, unless a subclass has its own `send`."""
        self._respond: Final = respond
        self.connection: Final = connection
        self.method: Final = method
        self.arguments = params
        self.size_bytes: Final = size_bytes
        self.arrived: Final = connection.arrived
        faults = connection.faults
        self.fault: Final[Fault | None] = None if faults is None else faults.meet_request(self)

    @property
    def context(self) -> Context:
        return self.connection.context

    @property
    def session(self) -> Session:
        return self.connection.session

    @property
    def catalogue(self) -> Catalogue:
        return self.context.chain.catalogue

    @property
    def state(self) -> State:
        """Only for a method whose kind reads the ledger, and only before its first `await`."""
        return self.context.chain.state

    @property
    def height(self) -> int:
        return self.context.chain.head.height

    @property
    def archive(self) -> Archive:
        return Archive(self.context.chain, self.session.allowance.pace)

    def answer(self, result: object) -> None:
        """Ends the request, with a result or an `RpcError`."""
        self.connection.answer(self, result)

    def when_stored(self, present: Callable[[Answer], object]) -> Reply:
        """For a request that joins the queue. `present` gives the result, or a coroutine of it."""

        def reply(answer: Answer | RpcError) -> None:
            if isinstance(answer, RpcError):
                self.answer(answer)
            else:
                self.connection.answer_with(self, lambda: present(answer))

        return reply

    # What a port may do in its own way.

    def run(self) -> object:
        reader = NodeLedger(self.context) if self.method.kind == "ledger" else self
        return self.method.handler(reader, self.arguments)

    def send(self, result: object) -> None:
        if self._respond is not None:
            self._respond(result)

    def named_account(self) -> str | None:
        account: str | None = getattr(self.arguments, "account", None)
        return account

    def acting_account(self) -> str | None:
        """One that it acts for, though its connection may not be logged in to it yet."""
        is_joining = isinstance(self.arguments, (LoginParams, RegisterParams))
        return self.named_account() if is_joining else None

    def named_channels(self) -> list[object]:
        return [getattr(self.arguments, "channel", None)]

    def may_know_more(self) -> bool:
        """Whether the client may have seen, on another node, a block that has not come here yet."""
        if self.method.is_queued:
            return False
        chain, params, account = self.context.chain, self.arguments, self.named_account()
        if isinstance(params, LoginParams):
            if chain.credentials.check(params.account, hash_key(params.key)) is None:
                return True
        elif account is not None and account not in chain.credentials.by_account:
            return True
        market, asset = getattr(params, "market", None), getattr(params, "asset", None)
        height: int = getattr(params, "since", None) or getattr(params, "height", None) or 0
        return (
            self.connection.is_new
            or height > chain.head.height
            or (market is not None and market.upper() not in chain.catalogue.listed)
            or (asset is not None and asset.upper() not in chain.catalogue.assets)
        )


def as_rpc_error(error: Exception) -> RpcError:
    """What the client is told of whatever its request raised."""
    if isinstance(error, RpcError):
        return error
    if isinstance(error, Malformed):
        return RpcError(error.reason, error.message, INVALID_PARAMS)
    if isinstance(error, StoreError):
        log.error("%s", error)
        return RpcError("store_error", "the node could not read that; see its log", INTERNAL_ERROR)
    log.error("a request failed", exc_info=error)
    return RpcError("internal_error", "the node hit a bug; see its log", INTERNAL_ERROR)
