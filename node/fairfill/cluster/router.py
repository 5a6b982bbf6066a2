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


class _Errand:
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
        self._errands: deque[_Errand] = deque()
        # Answers that came before their block did. A client must be able to read what it wrote.
        self._early: list[tuple[_Errand, Answer]] = []
        self._holding_since: float | None = monotonic()
        self._refusal: RpcError | None = None

    def queued(self) -> int:
        return max(self._weight, self.destination.queued() if self.destination else 0)

    def is_full(self) -> bool:
        return self.queued() >= self._weight_max

    def is_idle(self) -> bool:
        return not self._weight

    def submit(self, submission: Submission) -> None:
        errand, s = _Errand(self, submission.reply, submission.weight), submission
        self._start(
            errand,
            Submission(
                s.ops, s.weight, s.key, s.fingerprint, s.deadline, s.claims, errand.answered
            ),
        )

    def register(self, registration: Registration) -> None:
        errand = _Errand(self, registration.reply, 1)
        account, key_hash = registration.account, registration.key_hash
        self._start(errand, Registration(account, key_hash, errand.answered))

    def advance(self, time: int | None, reply: Reply) -> None:
        errand = _Errand(self, reply, 1)
        self._start(errand, Advance(time, errand.answered))

    def end_session(self, session: int) -> None:
        """A leader that loses this node ends its sessions anyway, and so does a new leader.

        So this is kept only behind a request that may be sent again, and mark new orders.
        """
        if self._errands:
            errand = _Errand(self, None, 0)
            errand.request = session
            self._errands.append(errand)
        if self.destination is not None:
            self.destination.send(session)

    def _start(self, errand: _Errand, request: Request) -> None:
        errand.request = request
        self._weight += errand.weight
        self._errands.append(errand)
        if self._refusal is not None:
            self._refuse([errand])
        elif self.destination is not None:
            self.destination.send(request)
        else:
            errand.is_held = True

    def settle(self, errand: _Errand, answer: Answer | RpcError) -> None:
        if errand.reply is None:
            return
        if isinstance(answer, Answer):
            if answer.height <= self.chain.head.height:
                self._finish(errand, answer)
            else:
                errand.request, errand.may_have_run = None, True
                self._early.append((errand, answer))
        elif answer.reason in NOT_TAKEN:
            self._hold(errand)
        elif answer.reason == OUTCOME_UNKNOWN.reason and errand.can_repeat():
            errand.may_have_run = True
            self._hold(errand)
        else:
            self._finish(errand, answer)

    def _hold(self, errand: _Errand) -> None:
        errand.is_held = True
        self._holding_since = self._holding_since or monotonic()

    def _finish(self, errand: _Errand, answer: Answer | RpcError) -> None:
        reply, errands = errand.reply, self._errands
        if reply is None:
            return
        errand.reply = errand.request = None
        self._weight -= errand.weight
        while errands and errands[0].reply is None:
            errands.popleft()
        reply(answer)
        # A connection may be waiting for this reply, with no block on its way to wake it.
        self.chain.wake()

    def after_block(self) -> None:
        early, self._early = self._early, []
        for errand, answer in early:
            self.settle(errand, answer)

    def attach(self, destination: Destination) -> None:
        self.destination, self._holding_since = destination, None
        for errand in list(self._errands):
            if errand.request is not None and (errand.is_held or type(errand.request) is int):
                errand.is_held = False
                destination.send(errand.request)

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
            self._refuse([errand for errand in self._errands if errand.is_held])

    def refuse_new(self) -> None:
        self._refusal = SHUTTING_DOWN

    def refuse_waiting(self) -> None:
        """Only while there is no destination."""
        self._early = []
        self._refuse(list(self._errands))

    def _refuse(self, errands: list[_Errand]) -> None:
        for errand in errands:
            request, refusal = errand.request, self._refusal or UNAVAILABLE
            is_repeat = type(request) is Submission and self.chain.receipts.holds(request.key)
            self._finish(errand, OUTCOME_UNKNOWN if errand.may_have_run or is_repeat else refusal)
