"""Faults on demand, for both ports. They act on connections, and never on the ledger."""

import asyncio
from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, Final

import orjson

from fairfill.streams.stream import Topic
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.requests import FaultParams

if TYPE_CHECKING:
    from fairfill.server.call import Call
    from fairfill.server.requests import Connection

ARMED_MAX: Final = 100
ON_MESSAGES: Final = ("gap", "bad_checksum")
ON_CONNECTIONS: Final = ("disconnect", "stall")
ERROR_TEXTS: Final = {
    "rate_limited": "too fast from this address",
    "unavailable": "the node cannot take this request now",
    "outcome_unknown": "this request may or may not have run",
}


def _check(params: FaultParams) -> None:
    kind = params.kind
    if kind == "clear" and params != FaultParams(kind):
        raise invalid_params("`clear` ends all faults, and takes nothing else")
    if (kind == "error") != (params.reason is not None):
        raise invalid_params(
            f"only `error` has a `reason`, and needs one: {', '.join(ERROR_TEXTS)}"
        )
    if (kind in ("stall", "delay")) != (params.ms is not None) and params.reason != "rate_limited":
        raise invalid_params("`stall` and `delay` need `ms`; besides, only `rate_limited` takes it")
    if kind in ON_MESSAGES and params.method is not None:
        raise invalid_params(f"`{kind}` acts on a stream, so narrow it by `channel`, not `method`")
    if kind == "bad_checksum" and params.channel not in (None, "book"):
        raise invalid_params("only the `book` channel has a checksum")


class Fault:
    def __init__(self, params: FaultParams, asker: "Connection") -> None:
        self.params: Final = params
        self.kind: Final = params.kind
        self.seconds: Final = (params.ms or 0) / 1000
        self.asker: Final = asker
        follows_stream = self.kind in ON_CONNECTIONS and params.channel and not params.method
        self.is_on_messages: Final = self.kind in ON_MESSAGES or bool(follows_stream)
        is_refusal = params.reason in ("rate_limited", "unavailable")
        self.stops_request: Final = is_refusal or self.kind == "lose_request"
        # None is for ever.
        self.strikes_left = params.count or (None if params.every else 1)
        self.chances = 0

    def reaches(self, connection: "Connection", account: str | None = None) -> bool:
        """`account` is one that the request or the message is of, whoever has logged in."""
        if connection is self.asker or connection.is_spared:
            return False
        wanted = self.params.account
        return wanted in (None, account) or wanted in connection.session.accounts

    def error(self) -> RpcError | None:
        if (reason := self.params.reason) is None:
            return None
        error = RpcError(reason, f"{ERROR_TEXTS[reason]} (a fault that was asked for)")
        if reason == "rate_limited":
            error.limit, error.wait_seconds = "ops_per_second", self.seconds
        return error


class Faults:
    """Without `--faults` there is none, and a request pays one test for that."""

    def __init__(self, connections: Collection["Connection"]) -> None:
        self.armed: Final[list[Fault]] = []
        self._connections = connections
        # An HTTP client may have no connection when a stall begins, so each is kept with its end.
        self._stalls: list[tuple[Fault, float]] = []
        self._delayed: dict[Callable[[], object], asyncio.TimerHandle] = {}

    def ask(self, params: FaultParams, asker: "Connection") -> int:
        """Returns how many connections it struck at once."""
        _check(params)
        if params.kind == "clear":
            self.armed.clear()
            self._stalls.clear()
            for action in list(self._delayed):
                self._release(action)
            return 0
        if len(self.armed) >= ARMED_MAX:
            raise invalid_params(f"{ARMED_MAX} faults are waiting already; `clear` them")
        self.armed.append(fault := Fault(params, asker))
        if fault.kind not in ON_CONNECTIONS or params.method or params.every:
            return 0
        self._count_strike(fault)
        struck = [
            each
            for each in self._connections
            if fault.reaches(each) and params.channel in (None, *(t.channel for t in each.topics))
        ]
        for connection in struck:
            self._cut_or_stall(connection, fault)
        if fault.kind == "stall" and not params.channel:
            now = asyncio.get_running_loop().time()
            self._stalls = [(each, end) for each, end in self._stalls if end > now]
            self._stalls.append((fault, now + fault.seconds))
        return len(struck)

    def meet_request(self, call: "Call") -> Fault | None:
        connection, account, names = call.connection, call.acting_account(), call.method.fault_names
        for stall, end in self._stalls if connection.is_http else ():
            if stall.reaches(connection, account):
                self._stall(connection, end - asyncio.get_running_loop().time())
        return self._draw(
            lambda fault: (
                bool(names)
                and not fault.is_on_messages
                and fault.params.method in (None, *names)
                and fault.params.channel in (None, *call.named_channels())
                and fault.reaches(connection, account)
            )
        )

    def answer(self, call: "Call", result: object) -> None:
        fault = call.fault
        if fault is None or fault.kind == "error":
            call.send(result if fault is None else fault.error())
        elif fault.kind == "delay" and call.method.kind != "stream":
            self._later(fault.seconds, partial(call.send, result))
        elif fault.kind != "lose_reply":
            # A delayed snapshot stalls its connection too, or its stream's messages would pass it.
            self._cut_or_stall(call.connection, fault)
            call.send(result)

    def deliver(self, connection: "Connection", topic: Topic, message: bytes) -> None:
        has_checksum = topic.channel == "book" and topic.form is None
        fault = self._draw(
            lambda fault: (
                fault.is_on_messages
                and fault.params.channel in (None, topic.channel)
                and (has_checksum or fault.kind != "bad_checksum")
                and fault.reaches(connection, topic.name if topic.channel == "account" else None)
            )
        )
        if fault is not None:
            if fault.kind == "gap":
                return
            if fault.kind == "bad_checksum":
                spoiled = orjson.loads(message)
                spoiled["params"]["checksum"] ^= 1
                message = orjson.dumps(spoiled)
            else:
                self._cut_or_stall(connection, fault)
        connection.peer.send(message)

    def _draw(self, applies: Callable[[Fault], bool]) -> Fault | None:
        """Gives each fault that applies a chance, oldest first, until one strikes."""
        for fault in filter(applies, self.armed):
            fault.chances += 1
            if fault.chances % (fault.params.every or 1) == 0:
                self._count_strike(fault)
                return fault
        return None

    def _count_strike(self, fault: Fault) -> None:
        if fault.strikes_left is not None:
            fault.strikes_left -= 1
            if not fault.strikes_left:
                self.armed.remove(fault)

    def _cut_or_stall(self, connection: "Connection", fault: Fault) -> None:
        if fault.kind == "disconnect":
            connection.peer.abort()
        else:
            self._stall(connection, fault.seconds)

    def _stall(self, connection: "Connection", seconds: float) -> None:
        if seconds > 0:
            connection.peer.hold(1)
            self._later(seconds, partial(connection.peer.hold, -1))

    def _later(self, seconds: float, action: Callable[[], object]) -> None:
        loop = asyncio.get_running_loop()
        self._delayed[action] = loop.call_later(seconds, self._release, action)

    def _release(self, action: Callable[[], object]) -> None:
        self._delayed.pop(action).cancel()
        action()
