"""Requests that outlive a connection: kept until answered, and sent again in their order."""

import asyncio
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

from fairfill_client.connection import Connection
from fairfill_client.errors import ClientError, ConnectionLost, OutcomeUnknown, RequestError

# After these the same request may well succeed, here or on another node.
TRANSIENT_REASONS: Final = frozenset({"outcome_unknown", "shutting_down", "unavailable"})
# These have no idempotency key, so a second copy would run a second time.
UNREPEATABLE: Final = frozenset({"advance", "shake", "fault"})
WRITES: Final = UNREPEATABLE | {"submit", "register", "set_key", "set_registration"}
# A node keeps a key for ten minutes. Later than this, a resend might run twice.
RESEND_SECONDS_MAX: Final = 9 * 60.0
# Rounds of resending on one connection, about three seconds, before another node is tried.
ROUNDS_PER_NODE: Final = 12


def backoff_seconds(attempt: int, longest: float) -> float:
    """Doubles from 50 ms, with jitter so that clients that lost a node do not return as one."""
    return min(longest, 0.05 * 2.0 ** min(attempt, 16)) * random.uniform(0.5, 1)


@dataclass(slots=True, eq=False)
class _Call:
    method: str
    params: bytes
    convert: Callable[[Any], Any]
    future: asyncio.Future[Any]
    in_flight: bool = False
    # Of the copy that was sent last.
    id: int = 0
    sent_at: float = 0.0
    # When the first copy that may have run was sent. Wall time, as that runs on during sleep.
    in_doubt_since: float | None = None


class Outbox:
    def __init__(self, has_other_nodes: bool) -> None:
        self._has_other_nodes = has_other_nodes
        self._requests: dict[_Call, None] = {}
        self._connection: Connection | None = None
        self._writes_in_flight = 0
        # While a write waits to be sent again, later writes wait behind it.
        self._holding = False
        self._may_probe = True
        self._rounds = 0
        self._timer: asyncio.TimerHandle | None = None

    def add(self, method: str, params: bytes, convert: Callable[[Any], Any]) -> asyncio.Future[Any]:
        request = _Call(method, params, convert, asyncio.get_running_loop().create_future())
        self._requests[request] = None
        request.future.add_done_callback(lambda _: self._requests.pop(request, None))
        if self._connection is not None and not (self._holding and method in WRITES):
            self._send(self._connection, request)
        return request.future

    def attach(self, connection: Connection, manual_blocks: bool) -> None:
        self._connection = connection
        # With manual blocks a lone submit would wait for the `advance` that is held behind it.
        self._may_probe = not manual_blocks
        self._rounds = 0
        self._resend(probe=True)

    def detach(self) -> None:
        self._connection = None
        self._cancel_timer()

    def fail(self, error: ClientError) -> None:
        """Ends every request. Those that may have run say so, unless their chain is gone."""
        self.detach()
        for request in list(self._requests):
            if request.future.done():
                continue
            may_have_run = request.in_flight or request.in_doubt_since is not None
            if may_have_run and request.method in WRITES and isinstance(error, ConnectionLost):
                request.future.set_exception(_unknown(request, str(error)))
            else:
                request.future.set_exception(error)

    def writes_after(self, last_id: int) -> set[int]:
        """The ids of the unanswered writes that were sent after that request."""
        writes = (each for each in self._requests if each.in_flight and each.method in WRITES)
        return {each.id for each in writes if each.id > last_id}

    def _send(self, connection: Connection, request: _Call) -> None:
        if connection.error is not None:
            return
        request.in_flight = True
        request.sent_at = time.time()
        self._writes_in_flight += request.method in WRITES
        connection.request(request.method, request.params, partial(self._answered, request))
        request.id = connection._last_id

    def _resend(self, probe: bool) -> None:
        """With `probe`, one write goes alone.

        A node that finds its leader in the middle of a burst would refuse the first writes and
        take the later ones, out of order.
        """
        self._cancel_timer()
        if self._connection is None or self._writes_in_flight:
            return  # `_answered` resends once the last write in flight is answered
        self._holding = False
        for request in list(self._requests):
            is_write, since = request.method in WRITES, request.in_doubt_since
            if request.in_flight or request.future.done() or (is_write and self._holding):
                continue
            if request.method == "submit" and since and time.time() - since > RESEND_SECONDS_MAX:
                request.future.set_exception(_unknown(request, "its key may have lapsed"))
            else:
                self._send(self._connection, request)
                self._holding |= is_write and probe and self._may_probe

    def _answered(self, request: _Call, result: Any, error: ClientError | None) -> None:
        request.in_flight = False
        self._writes_in_flight -= request.method in WRITES
        if request.future.done():
            pass
        elif error is None:
            try:
                request.future.set_result(request.convert(result))
            except ClientError as unreadable:
                request.future.set_exception(unreadable)
        else:
            self._failed(request, error)
        if not self._holding or self._writes_in_flight:
            return
        if error is None and request.method in WRITES:
            self._rounds = 0
            self._resend(probe=False)
        elif request.method in WRITES or not request.future.done():
            self._schedule_resend()

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _failed(self, request: _Call, error: ClientError) -> None:
        reason = error.reason if isinstance(error, RequestError) else None
        if reason is None or reason == "outcome_unknown":
            if request.method in UNREPEATABLE:
                request.future.set_exception(_unknown(request, str(error)))
                return
            request.in_doubt_since = request.in_doubt_since or request.sent_at
        # A rate limit says nothing about an earlier copy, so only a real answer will do.
        unsettled = reason == "rate_limited" and request.in_doubt_since is not None
        if reason is None or reason in TRANSIENT_REASONS or unsettled:
            self._holding = True
        elif reason == "unauthorized" and request.in_doubt_since and request.method in WRITES:
            # Its key was replaced meanwhile, so the node will not say whether the first copy ran.
            request.future.set_exception(_unknown(request, str(error)))
        else:
            request.future.set_exception(error)

    def _schedule_resend(self) -> None:
        connection = self._connection
        if connection is None or connection.error is not None or self._timer is not None:
            return
        self._rounds += 1
        if self._has_other_nodes and self._rounds > ROUNDS_PER_NODE:
            connection.abort(f"{connection.url} keeps turning requests away")
            return
        delay = backoff_seconds(self._rounds - 1, longest=0.3)
        self._timer = asyncio.get_running_loop().call_later(delay, self._resend, True)


def _unknown(request: _Call, why: str) -> OutcomeUnknown:
    return OutcomeUnknown(f"a {request.method} got no answer and may have run: {why}")
