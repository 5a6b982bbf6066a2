"""A block that is being filled, with what must be stored beside it and said after it."""

from heapq import nsmallest
from typing import Final

from msgspec import Raw

from fairfill.chain.chain import Chain
from fairfill.chain.receipts import Receipt
from fairfill.engine.journal import WASTED_VISITS_MAX
from fairfill.engine.operations import Cancel, Register
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.sequencer.requests import (
    DEADLINE_PASSED,
    EVENTS_PER_WEIGHT,
    KEY_IN_USE,
    Answer,
    Outcome,
    Registration,
    Submission,
)
from fairfill.store.records import CredentialRow
from fairfill.wire import present
from fairfill.wire.errors import RpcError

# A visit that is undone again costs about as much as this many operations.
VISIT_WEIGHT: Final = 2
# A block takes no more requests once it has wasted this much, so that each has most of the
# allowance to itself.
WASTED_VISITS_ENOUGH: Final = WASTED_VISITS_MAX // 3


class Draft:
    def __init__(self, chain: Chain, params: BlockParams, wall_ms: int) -> None:
        self._known: Final = chain.credentials
        self._height: Final[int] = chain.head.height + 1
        self._time: Final = params.time
        self._wall_ms: Final = wall_ms
        self.execution: Final = chain.begin(params)
        self._state: Final = self.execution.engine.state
        self.weight = 0
        # By key hash.
        self.credentials: Final[dict[bytes, CredentialRow]] = {}
        self.receipts: Final[list[Receipt]] = []
        self.answers: Final[list[tuple[Submission | Registration, Answer | RpcError]]] = []

    def add(self, request: Submission | Registration) -> None:
        if isinstance(request, Submission):
            self.answers.append((request, self._run(request)))
        else:
            self.answers.append((request, self._register(request)))
        self.weight += request.weight

    def has_wasted_enough(self) -> bool:
        return self._state.journal.wasted >= WASTED_VISITS_ENOUGH

    def marked_orders(self, mark: int) -> int:
        return len(self._state.sessions.get(mark, ()))

    def cancel_marked(self, mark: int, count: int) -> None:
        """Cancels that many of a session's orders, oldest first."""
        marked = self._state.sessions.get(mark, {})
        numbers = nsmallest(count, marked)
        self.execution.run([Cancel(marked[n].owner.name, order_id=n) for n in numbers])
        self.weight += len(numbers)

    def _run(self, submission: Submission) -> Answer | RpcError:
        if submission.deadline is not None and submission.deadline < self._wall_ms:
            return DEADLINE_PASSED
        if submission.claims is not None:
            for account, key_hash in submission.claims.items():
                if self._holder(account, key_hash) is None:
                    return RpcError("unauthorized", f"this connection did not register {account}")
        state, events = self._state, self._state.events
        start, visits_before = len(events), state.journal.visits
        results = self.execution.run(submission.ops)
        visits = state.journal.visits - visits_before
        made = len(events) - start
        self.weight += visits * VISIT_WEIGHT + max(0, made // EVENTS_PER_WEIGHT - submission.weight)
        recorded = b""
        if submission.key is not None:
            recorded = present.encoded_results(state, results)
            self.receipts.append(Receipt(submission.key, submission.fingerprint, Raw(recorded)))
        outcome = Outcome(self._time, results, events, start, len(events))
        return Answer(self._height, recorded, visits, made, outcome)

    def _holder(self, account: str, key_hash: bytes) -> CredentialRow | None:
        new = self.credentials.get(key_hash)
        if new is not None and new.account == account:
            return new
        return self._known.check(account, key_hash)

    def _register(self, registration: Registration) -> Answer | RpcError:
        account, key_hash = registration.account, registration.key_hash
        if (known := self._holder(account, key_hash)) is not None:
            return Answer(known.height)
        if key_hash in self.credentials or key_hash in self._known.by_key_hash:
            return KEY_IN_USE
        result = self.execution.run([Register(account)])[0]
        if isinstance(result, Refusal):
            return RpcError(result.reason, result.message)
        self.credentials[key_hash] = CredentialRow(account, key_hash, self._height)
        return Answer(self._height)
