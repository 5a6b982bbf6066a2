"""A block that is being filled, with what must be stored beside it and said after it."""

from collections.abc import Sequence
from heapq import nsmallest
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import JOIN_CODE, hash_key, new_key
from fairfill.engine.events import Event, KeyChanged, Registered, RegistrationChanged
from fairfill.engine.exchange import Result
from fairfill.engine.journal import WASTED_VISITS_MAX
from fairfill.engine.operations import Cancel, Operation, Register, SetKey, SetRegistration
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.sequencer import binance_orders
from fairfill.sequencer.requests import (
    DEADLINE_PASSED,
    EVENTS_PER_WEIGHT,
    KEY_IN_USE,
    Answer,
    Registration,
    Reply,
    Submission,
    registration_refusal,
)
from fairfill.sequencer.sources import Source, SourceRequest, Sources
from fairfill.store.records import CredentialRow
from fairfill.wire.errors import RpcError
from fairfill.wire.quick_present import results_json

# A visit that is undone again costs about as much as this many operations.
VISIT_WEIGHT: Final = 2
# A block takes no more requests once it has wasted this much, so that each has most of the
# allowance to itself.
WASTED_VISITS_ENOUGH: Final = WASTED_VISITS_MAX // 3


class Draft:
    def __init__(self, chain: Chain, params: BlockParams, wall_ms: int, sources: Sources) -> None:
        self._sources: Final = sources
        # Kept only for sources, which are shown them.
        self.events: Final[list[Event]] = []
        self._known: Final = chain.credentials
        self._newest_key_height: Final[int] = chain.credentials.newest_height
        self._height: Final[int] = chain.head.height + 1
        self._wall_ms: Final = wall_ms
        self.execution: Final = chain.begin(params, self.events if sources.active else None)
        self.state: Final = self.execution.engine.state
        self.weight = 0
        # By account.
        self.credentials: Final[dict[str, CredentialRow]] = {}
        self._new_hashes: Final[set[bytes]] = set()
        # Each with its idempotency key. The request itself is let go as soon as it has run.
        self.answers: Final[list[tuple[Reply, str | None, Answer | RpcError]]] = []

    def add(self, request: Submission | Registration) -> None:
        if isinstance(request, Submission):
            self.answers.append((request.reply, request.key, self._run(request)))
        else:
            self.answers.append((request.reply, None, self._register(request)))
        self.weight += request.weight

    def add_from_source(self, request: SourceRequest) -> None:
        self._sources.run(request, self.state, lambda ops: self._run_for(request.source, ops))

    def _run_for(self, source: Source, ops: Sequence[Operation]) -> list[Result]:
        start = len(self.events)
        results = self.execution.run(list(ops))
        for event in self.events[start:]:
            if type(event) is Registered or type(event) is KeyChanged:
                self._store_for(source, event.account)
            elif type(event) is RegistrationChanged and event.mode == "code":
                self._store_for(source, JOIN_CODE)
        return results

    def _store_for(self, source: Source, name: str) -> None:
        """Every account has a key's hash. Unless the source knows one, nobody has that key."""
        key_hash = source.key_hash(name)
        if key_hash is None or (name != JOIN_CODE and self._is_anothers(key_hash, name)):
            key_hash = hash_key(new_key())
        self._store(name, key_hash)

    def _is_anothers(self, key_hash: bytes, account: str) -> bool:
        return self._is_taken(key_hash) and self._holder(account, key_hash) is None

    def has_wasted_enough(self) -> bool:
        return self.state.journal.wasted >= WASTED_VISITS_ENOUGH

    def marked_orders(self, mark: int) -> int:
        return len(self.state.sessions.get(mark, ()))

    def cancel_marked(self, mark: int, count: int) -> None:
        """Cancels that many of a session's orders, oldest first."""
        marked = self.state.sessions.get(mark, {})
        numbers = nsmallest(count, marked)
        self.execution.run([Cancel(marked[n].owner.name, order_id=n) for n in numbers])
        self.weight += len(numbers)

    def _run(self, submission: Submission) -> Answer | RpcError:
        if submission.deadline is not None and submission.deadline < self._wall_ms:
            return DEADLINE_PASSED
        if submission.claims is not None:
            for account, key_hash in submission.claims.items():
                if self._holder(account, key_hash) is None:
                    return RpcError("unauthorized", f"this connection lacks the key of {account}")
            for op in submission.ops:
                if isinstance(op, (SetKey, SetRegistration)):
                    return self._set_secret(op, submission.secret)
        if (ended := self._ended_login(submission)) is not None:
            return RpcError("unauthorized", f"the key of {ended} has been replaced")
        state, execution = self.state, self.execution
        events_before, visits_before = execution.event_count(), state.journal.visits
        if submission.binance is None:
            outcome, results = None, execution.run(submission.ops, submission.encoded)
            recorded = results_json(state, results)
        else:
            outcome = binance_orders.run(
                execution, self._height, submission.ops, submission.binance
            )
            recorded = b""
        visits = state.journal.visits - visits_before
        made = execution.event_count() - events_before
        self.weight += visits * VISIT_WEIGHT + max(0, made // EVENTS_PER_WEIGHT - submission.weight)
        if submission.key is not None:
            execution.add_receipt(submission.key, submission.fingerprint, recorded)
        return Answer(self._height, recorded, visits, made, outcome)

    def _ended_login(self, submission: Submission) -> str | None:
        """Its node may not have had the block that ended it, and this one is not stored yet."""
        since = submission.logins_at
        if since is None or (since >= self._newest_key_height and not self.credentials):
            return None
        for op in submission.ops:
            if not isinstance(op, Refusal) and op.account not in (submission.claims or ()):
                row = self.credentials.get(op.account) or self._known.by_account.get(op.account)
                if row is not None and row.height > since:
                    return op.account
        return None

    def _holder(self, account: str, key_hash: bytes) -> CredentialRow | None:
        new = self.credentials.get(account)
        if new is None:
            return self._known.check(account, key_hash)
        return new if new.key_hash == key_hash else None

    def _is_taken(self, key_hash: bytes) -> bool:
        return key_hash in self._new_hashes or key_hash in self._known.by_key_hash

    def _store(self, account: str, key_hash: bytes) -> None:
        self.credentials[account] = CredentialRow(account, key_hash, self._height)
        self._new_hashes.add(key_hash)

    def _run_alone(self, op: Operation) -> Answer | RpcError:
        result = self.execution.run([op])[0]
        if isinstance(result, Refusal):
            return RpcError(result.reason, result.message)
        return Answer(self._height)

    def _register(self, registration: Registration) -> Answer | RpcError:
        op, key_hash, state = registration.op, registration.key_hash, self.state
        if (known := self._holder(op.account, key_hash)) is not None:
            if op.simulated and not state.accounts[op.account].simulated:
                return self._run_alone(op)
            return Answer(known.height)
        if not op.by_operator:
            new = self.credentials.get(JOIN_CODE)
            code_hash = self._known.code_hash if new is None else new.key_hash
            if (
                refusal := registration_refusal(state, code_hash, registration.code_hash)
            ) is not None:
                return refusal
        if self._is_taken(key_hash):
            return KEY_IN_USE
        # With `simulated`, it would mark somebody else's account.
        answer = self._run_alone(Register(op.account) if op.account in state.accounts else op)
        if isinstance(answer, Answer):
            self._store(op.account, key_hash)
        return answer

    def _set_secret(self, op: SetKey | SetRegistration, secret: bytes) -> Answer | RpcError:
        if isinstance(op, SetKey):
            if (known := self._holder(op.holder, secret)) is not None:
                return Answer(known.height)
            if self._is_taken(secret):
                return KEY_IN_USE
        answer = self._run_alone(op)
        if secret and isinstance(answer, Answer):
            self._store(op.holder if isinstance(op, SetKey) else JOIN_CODE, secret)
        return answer
