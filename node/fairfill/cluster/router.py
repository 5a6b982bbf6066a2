"""Takes a node's requests to whoever leads, and holds them for a moment while nobody does."""

from abc import ABC, abstractmethod
from collections import deque
from time import monotonic
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.sequencer.requests import Answer, Registration, Reply, Submission
from fairfill.sequencer.role import Intake
from fairfill.sequencer.sequencer import OUTCOME_UNKNOWN, SHUTTING_DOWN
from fairfill.wire.errors import RpcError

HOLD_SECONDS: Final = 5
UNAVAILABLE: Final = RpcError("unavailable", "no leader can be reached just now; nothing ran")
NOT_TAKEN: Final = (UNAVAILABLE.reason, SHUTTING_DOWN.reason)


class Advance:
    """With manual blocks. The answer's `results` hold the new head."""

    def __init__(self, time: int | None, reply: Reply) -> None:
        self.time: Final = time
        self.reply: Final = reply


# An integer ends that session, and gets no reply.
Request = Submission | Registration | Advance | int


class Destination(ABC):
    """A leader, here or elsewhere. Before it is replaced, it answers all that it was sent."""

    @abstractmethod
    def send(self, request: Request) -> None: ...

    def queued(self) -> int:
        """The weight of all that waits there, where that is known."""
        return 0


class PendingRequest:
    """A request, from its arrival until its reply."""

    __slots__ = ("is_held", "may_have_run", "reply", "request", "router", "weight")

    def __init__(self, router: "Router", reply: Reply | None, weight: int) -> None:
        self.router = router
        self.reply = reply
        self.weight = weight
        self.request: Request | None = None
        self.is_held = False
        self.may_have_run = False

    def answered(self, answer: Answer | RpcError) -> None:
        self.router.settle(self, answer)

    def can_repeat(self) -> bool:
        request = self.request
        return type(request) is Registration or (type(request) is Submission and bool(request.key))


class Router(Intake):
    def __init__(self, chain: Chain, role: str, weight_max: int) -> None:
        self.chain = chain
        self.role = role
        self.destination: Destination | None = None
        self._weight_max = weight_max
        self._weight = 0
        # In order of arrival. Those that are over leave when they reach the front.
        self._pendings: deque[PendingRequest] = deque()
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

    def submit(self, submission: Submission) -> None:
        pending, s = PendingRequest(self, submission.reply, submission.weight), submission
        self._start(
            pending,
            Submission(
                s.ops, s.weight, s.key, s.fingerprint, s.deadline, s.claims, pending.answered
            ),
        )

    def register(self, registration: Registration) -> None:
        pending = PendingRequest(self, registration.reply, 1)
        account, key_hash = registration.account, registration.key_hash
        self._start(pending, Registration(account, key_hash, pending.answered))

    def advance(self, time: int | None, reply: Reply) -> None:
        pending = PendingRequest(self, reply, 1)
        self._start(pending, Advance(time, pending.answered))

    def end_session(self, session: int) -> None:
        """A leader that loses this node ends its sessions anyway, and so does a new leader.

        So this is kept only behind a request that may be sent again, and mark new orders.
        """
        if self._pendings:
            pending = PendingRequest(self, None, 0)
            pending.request = session
            self._pendings.append(pending)
        if self.destination is not None:
            self.destination.send(session)

    def _start(self, pending: PendingRequest, request: Request) -> None:
        pending.request = request
        self._weight += pending.weight
        self._pendings.append(pending)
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
        reply, pendings = pending.reply, self._pendings
        if reply is None:
            return
        pending.reply = pending.request = None
        self._weight -= pending.weight
        while pendings and pendings[0].reply is None:
            pendings.popleft()
        reply(answer)
        # A connection may be waiting for this reply, with no block on its way to wake it.
        self.chain.wake()

    def after_block(self) -> None:
        early, self._early = self._early, []
        for pending, answer in early:
            self.settle(pending, answer)

    def attach(self, destination: Destination) -> None:
        self.destination, self._holding_since = destination, None
        for pending in list(self._pendings):
            if pending.request is not None and (pending.is_held or type(pending.request) is int):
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
            self._refuse([pending for pending in self._pendings if pending.is_held])

    def refuse_new(self) -> None:
        self._refusal = SHUTTING_DOWN

    def refuse_waiting(self) -> None:
        """Only while there is no destination."""
        self._early = []
        self._refuse(list(self._pendings))

    def _refuse(self, pendings: list[PendingRequest]) -> None:
        for pending in pendings:
            request, refusal = pending.request, self._refusal or UNAVAILABLE
            is_repeat = type(request) is Submission and self.chain.receipts.holds(request.key)
            self._finish(pending, OUTCOME_UNKNOWN if pending.may_have_run or is_repeat else refusal)
