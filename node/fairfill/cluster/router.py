"""Takes a node's requests to whoever leads, and holds them for a moment while nobody does."""

from collections import deque
from time import monotonic
from typing import Final, Protocol

from fairfill.chain.chain import Chain
from fairfill.sequencer.requests import (
    OUTCOME_UNKNOWN,
    SHUTTING_DOWN,
    Answer,
    Registration,
    Reply,
    Request,
    SessionEnd,
    Submission,
)
from fairfill.wire.errors import RpcError

HOLD_SECONDS: Final = 5
UNAVAILABLE: Final = RpcError("unavailable", "no leader can be reached just now; nothing ran")
NOT_TAKEN: Final = (UNAVAILABLE.reason, SHUTTING_DOWN.reason)


class Destination(Protocol):
    """A leader, here or elsewhere. Before it is replaced, it answers all that it was sent."""

    def send(self, request: Request) -> None: ...

    def queued(self) -> int:
        """The weight of all that waits there, or 0 where that is not known."""


class PendingRequest:
    """A request, from its arrival until its reply."""

    def __init__(self, router: "Router", request: Request) -> None:
        self.router = router
        self.weight = request.weight
        self.reply: Reply | None = None
        self.request: Request | None = request
        if not isinstance(request, SessionEnd):
            self.reply, request.reply = request.reply, self.answered
        self.is_held = False
        self.may_have_run = False

    def answered(self, answer: Answer | RpcError) -> None:
        self.router.settle(self, answer)

    def can_repeat(self) -> bool:
        request = self.request
        return type(request) is Registration or (type(request) is Submission and bool(request.key))


class Router:
    def __init__(self, chain: Chain, weight_max: int) -> None:
        self.chain = chain
        self.destination: Destination | None = None
        self._weight_max = weight_max
        self._weight = 0
        # In order of arrival. Those that are over leave when they reach the front.
        self._requests: deque[PendingRequest] = deque()
        # Answers that came before their block did. A client must be able to read what it wrote.
        self._early: list[tuple[PendingRequest, Answer]] = []
        self._holding_since: float | None = monotonic()
        self._refusal: RpcError | None = None

    def queued(self) -> int:
        return max(self._weight, self.destination.queued() if self.destination else 0)

    def is_full(self) -> bool:
        return self.queued() >= self._weight_max

    def is_idle(self) -> bool:
        return not self._weight

    def send(self, request: Request) -> None:
        if isinstance(request, SessionEnd):
            # A leader that loses this node ends its sessions anyway, and so does a new leader.
            # So this is kept only behind a request that may be sent again, and mark new orders.
            if self._requests:
                self._requests.append(PendingRequest(self, request))
            if self.destination is not None:
                self.destination.send(request)
            return
        self._weight += request.weight
        self._requests.append(pending := PendingRequest(self, request))
        if self._refusal is not None:
            self._refuse([pending])
        elif self.destination is not None:
            self.destination.send(request)
        else:
            pending.is_held = True

    def settle(self, pending: PendingRequest, answer: Answer | RpcError) -> None:
        if pending.reply is None:
            return
        if isinstance(answer, Answer):
            if answer.height <= self.chain.head.height:
                self._finish(pending, answer)
            else:
                pending.request, pending.may_have_run = None, True
                self._early.append((pending, answer))
        elif answer.reason in NOT_TAKEN:
            self._hold(pending)
        elif answer.reason == OUTCOME_UNKNOWN.reason and pending.can_repeat():
            pending.may_have_run = True
            self._hold(pending)
        else:
            self._finish(pending, answer)

    def _hold(self, pending: PendingRequest) -> None:
        pending.is_held = True
        self._holding_since = self._holding_since or monotonic()

    def _finish(self, pending: PendingRequest, answer: Answer | RpcError) -> None:
        reply, requests = pending.reply, self._requests
        if reply is None:
            return
        pending.reply = pending.request = None
        self._weight -= pending.weight
        while requests and requests[0].reply is None:
            requests.popleft()
        reply(answer)
        # A connection may be waiting for this reply, with no block on its way to wake it.
        self.chain.wake()

    def after_block(self) -> None:
        early, self._early = self._early, []
        for pending, answer in early:
            self.settle(pending, answer)

    def attach(self, destination: Destination) -> None:
        self.destination, self._holding_since = destination, None
        for pending in list(self._requests):
            if pending.request is not None and (
                pending.is_held or type(pending.request) is SessionEnd
            ):
                pending.is_held = False
                destination.send(pending.request)

    def detach(self) -> None:
        self.destination = None
        self._holding_since = self._holding_since or monotonic()

    def refuse_overdue(self) -> None:
        """Call it often. Once a leader has been missed for too long, nothing is held long."""
        if self._holding_since is None or monotonic() - self._holding_since < HOLD_SECONDS:
            return
        if self.destination is None:
            self.refuse_waiting()
        else:
            self._holding_since = None
            self._refuse([pending for pending in self._requests if pending.is_held])

    def refuse_new(self, refusal: RpcError = SHUTTING_DOWN) -> None:
        self._refusal = refusal

    def refuse_waiting(self) -> None:
        """Only while there is no destination."""
        self._early = []
        self._refuse(list(self._requests))

    def _refuse(self, requests: list[PendingRequest]) -> None:
        for pending in requests:
            request, refusal = pending.request, self._refusal or UNAVAILABLE
            is_repeat = type(request) is Submission and self.chain.receipts.holds(request.key)
            self._finish(pending, OUTCOME_UNKNOWN if pending.may_have_run or is_repeat else refusal)
