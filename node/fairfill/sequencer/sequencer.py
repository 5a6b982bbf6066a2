"""The queue and the block timer. Arrival order here is processing order."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Final

import orjson
from msgspec import Raw

from fairfill.chain.chain import Chain, Head
from fairfill.chain.execution import Execution
from fairfill.chain.receipts import Receipt
from fairfill.engine.operations import Cancel, Register
from fairfill.engine.orders import next_expiry
from fairfill.engine.refusals import Refusal
from fairfill.engine.state import OPEN_ORDERS_MAX
from fairfill.sequencer.clock import BlockClock, Clock
from fairfill.sequencer.requests import Answer, Registration, Submission
from fairfill.sequencer.role import Intake
from fairfill.store.records import CredentialRow, StoreError
from fairfill.wire import present
from fairfill.wire.errors import RpcError, over_limit

IDLE_BLOCK_MS: Final = 1_000
# A visit that is undone again costs about as much as this many operations.
VISIT_WEIGHT: Final = 2

CONFLICT: Final = RpcError(
    "idempotency_conflict", "this idempotency_key was used with other operations"
)
DEADLINE_PASSED: Final = RpcError("deadline_passed", "no block took the request by its deadline")
SHUTTING_DOWN: Final = RpcError("shutting_down", "the node is stopping; nothing ran")
OUTCOME_UNKNOWN: Final = RpcError(
    "outcome_unknown", "the block may or may not be stored; repeat with the idempotency_key"
)
KEY_IN_USE: Final = RpcError("key_in_use", "another account has that key; choose another")


@dataclass(frozen=True, slots=True)
class QueueLimits:
    block_ops_max: int = 20_000
    queued_ops_max: int = 100_000
    open_orders_max: int = OPEN_ORDERS_MAX
    idempotency_keys_max: int = 10_000_000


class _Draft:
    """A block being filled, with what must be stored beside it and said after it."""

    def __init__(self, execution: Execution, height: int, wall_ms: int) -> None:
        self.execution = execution
        self.height = height
        self.wall_ms = wall_ms
        self.weight = 0
        self.credentials: dict[bytes, CredentialRow] = {}
        self.receipts: list[Receipt] = []
        self.answers: list[tuple[Submission | Registration, Answer | RpcError]] = []


class Sequencer(Intake):
    role = "leader"

    def __init__(
        self, chain: Chain, block_ms: int, limits: QueueLimits, clock: Clock | None = None
    ) -> None:
        self.chain = chain
        self.block_ms = block_ms
        self.limits = limits
        self.clock = clock or Clock()
        # Told the seconds that each block took to run, and then to store and publish.
        self.on_sealed: Callable[[float, float], None] = lambda running, storing: None
        # A leader that is unsure of its lock lets the tick pass.
        self.may_seal: Callable[[], bool] = lambda: True
        self._block_clock = BlockClock(self.clock)
        self._uptime_offset = chain.head.uptime - self.clock.steady_ms()
        # An integer ends that session. Whoever marked orders before this start is gone.
        self._queue: deque[Submission | Registration | int] = deque(sorted(chain.state.sessions))
        self._weight = 0
        # By idempotency key: the submission that runs, then the repeats that wait for its reply.
        self._keyed: dict[str, list[Submission]] = {}
        # The keys in a block whose write failed.
        self._in_doubt: set[str] = set()
        self._repeats: list[tuple[Submission, int]] = []
        self._repeating: asyncio.Task[None] | None = None
        self._sealing = asyncio.Lock()
        self._stopped = asyncio.Event()

    def queued(self) -> int:
        return self._weight

    def is_full(self) -> bool:
        return self._weight >= self.limits.queued_ops_max

    def submit(self, submission: Submission) -> None:
        if self._stopped.is_set():
            submission.reply(OUTCOME_UNKNOWN if self._has_taken(submission.key) else SHUTTING_DOWN)
        elif submission.key is not None and self._is_settled_by_key(submission, submission.key):
            pass
        elif submission.deadline is not None and submission.deadline < self.clock.wall_ms():
            submission.reply(DEADLINE_PASSED)
        else:
            if submission.key is not None:
                self._keyed[submission.key] = [submission]
            self._queue.append(submission)
            self._weight += submission.weight

    def _has_taken(self, key: str | None) -> bool:
        """If so, a repeat must not be told that nothing ran."""
        return key in self._keyed or key in self._in_doubt or self.chain.receipts.holds(key)

    def _is_settled_by_key(self, submission: Submission, key: str) -> bool:
        receipts, most = self.chain.receipts, self.limits.idempotency_keys_max
        if (same_key := self._keyed.get(key)) is not None:
            if same_key[0].fingerprint == submission.fingerprint:
                same_key.append(submission)
            else:
                submission.reply(CONFLICT)
        elif (height := receipts.height_of(key)) is not None:
            self._repeats.append((submission, height))
            if self._repeating is None:
                self._repeating = asyncio.create_task(self._answer_repeats())
        elif receipts.count >= most:
            what = "the node holds too many idempotency keys; try again in a minute"
            submission.reply(over_limit("rate_limited", "idempotency_keys_max", most, what))
        else:
            return False
        return True

    async def _answer_repeats(self) -> None:
        while self._repeats:
            # In order of height, so that each block's receipts are read once for all who wait.
            waiting, self._repeats = sorted(self._repeats, key=lambda repeat: repeat[1]), []
            for submission, height in waiting:
                submission.reply(await self._first_answer(submission, height))
        self._repeating = None

    async def _first_answer(self, repeat: Submission, height: int) -> Answer | RpcError:
        try:
            receipt = await self.chain.receipts.read(height, repeat.key or "")
        except StoreError:
            receipt = None
        if receipt is None:
            return OUTCOME_UNKNOWN
        if receipt.fingerprint != repeat.fingerprint:
            return CONFLICT
        return Answer(height, bytes(receipt.results), 0)

    def register(self, registration: Registration) -> None:
        if self._stopped.is_set():
            registration.reply(SHUTTING_DOWN)
        else:
            self._queue.append(registration)
            self._weight += 1

    def end_session(self, session: int) -> None:
        self._queue.append(session)

    def refuse_overdue(self) -> bool:
        """Returns whether any request with a deadline still waits."""
        now = self.clock.wall_ms()
        waiting, self._queue = self._queue, deque()
        overdue = []
        for entry in waiting:
            if type(entry) is Submission and entry.deadline is not None and entry.deadline < now:
                self._weight -= entry.weight
                overdue.append(entry)
            else:
                self._queue.append(entry)
        for entry in overdue:
            self._answer(entry, DEADLINE_PASSED)
        return any(type(e) is Submission and e.deadline is not None for e in self._queue)

    async def run(self) -> None:
        """Seals on a cadence that does not drift, until `stop`. An idle chain gets one a second."""
        due = sealed = self.clock.steady_ms()
        while not self._stopped.is_set():
            now = self.clock.steady_ms()
            # After a block that overran, the ticks that it covered are skipped, not made up.
            due = max(due + self.block_ms, now - (now - due) % self.block_ms)
            await asyncio.sleep(max(0, due - now) / 1000)
            if not self.may_seal():
                continue
            expiry = next_expiry(self.chain.state)
            expired = expiry is not None and expiry <= self.clock.wall_ms()
            if self._queue or expired or due + self.block_ms - sealed > IDLE_BLOCK_MS:
                sealed = due
                await self.seal_now()

    async def seal_now(self) -> Head | None:
        return await self.seal(self._block_clock.next_time, self.limits.block_ops_max)

    async def seal(self, time_after: Callable[[int], int], weight_max: int | None) -> Head | None:
        """Makes one block, timed by `time_after(last block's time)`. None once stopped."""
        async with self._sealing:
            if self._stopped.is_set():
                return None
            time = time_after(self.chain.head.time)
            started = perf_counter()
            execution = self.chain.begin(time, self.limits.open_orders_max)
            draft = _Draft(execution, self.chain.head.height + 1, self.clock.wall_ms())
            try:
                self._fill(draft, weight_max)
                filled = perf_counter()
                uptime = self.clock.steady_ms() + self._uptime_offset
                credentials = list(draft.credentials.values())
                await self.chain.append(execution, uptime, credentials, draft.receipts)
            except BaseException:
                self._stopped.set()
                self._in_doubt = {receipt.key for receipt in draft.receipts}
                for entry, _ in draft.answers:
                    self._answer(entry, OUTCOME_UNKNOWN)
                raise
            for entry, answer in draft.answers:
                self._answer(entry, answer)
            self.on_sealed(filled - started, perf_counter() - filled)
            return self.chain.head

    def _fill(self, draft: _Draft, weight_max: int | None) -> None:
        queue = self._queue
        while queue:
            entry = queue[0]
            weight = entry.weight if type(entry) is Submission else int(type(entry) is not int)
            if weight_max is not None and draft.weight and draft.weight + weight > weight_max:
                return
            if isinstance(entry, Submission):
                draft.answers.append((entry, self._run(entry, draft)))
            elif isinstance(entry, Registration):
                draft.answers.append((entry, self._register(entry, draft)))
            else:
                marked = self.chain.state.sessions.get(entry, {})
                draft.execution.run(
                    [
                        Cancel(marked[number].owner.name, order_id=number)
                        for number in sorted(marked)
                    ]
                )
            queue.popleft()
            draft.weight += weight
            self._weight -= weight

    def _run(self, submission: Submission, draft: _Draft) -> Answer | RpcError:
        if submission.deadline is not None and submission.deadline < draft.wall_ms:
            return DEADLINE_PASSED
        for account, key_hash in submission.claims.items() if submission.claims else ():
            if self._holder(account, key_hash, draft) is None:
                return RpcError("unauthorized", f"this connection did not register {account}")
        state = self.chain.state
        before = state.journal.visits
        results = orjson.dumps(present.results(state, draft.execution.run(submission.ops)))
        visits = state.journal.visits - before
        draft.weight += visits * VISIT_WEIGHT
        if submission.key is not None:
            draft.receipts.append(Receipt(submission.key, submission.fingerprint, Raw(results)))
        return Answer(draft.height, results, visits)

    def _holder(self, account: str, key_hash: bytes, draft: _Draft) -> CredentialRow | None:
        new = draft.credentials.get(key_hash)
        if new is not None and new.account == account:
            return new
        return self.chain.credentials.check(account, key_hash)

    def _register(self, registration: Registration, draft: _Draft) -> Answer | RpcError:
        account, key_hash = registration.account, registration.key_hash
        if (known := self._holder(account, key_hash, draft)) is not None:
            return Answer(known.height, b"", 0)
        if key_hash in draft.credentials or key_hash in self.chain.credentials.by_key_hash:
            return KEY_IN_USE
        (result,) = draft.execution.run([Register(account)])
        if isinstance(result, Refusal):
            return RpcError(result.reason, result.message)
        draft.credentials[key_hash] = CredentialRow(account, key_hash, draft.height)
        return Answer(draft.height, b"", 0)

    def _answer(self, entry: Submission | Registration, answer: Answer | RpcError) -> None:
        if type(entry) is Submission and entry.key is not None:
            for submission in self._keyed.pop(entry.key):
                submission.reply(answer)
        else:
            entry.reply(answer)

    async def stop(self, error: RpcError = SHUTTING_DOWN) -> None:
        """Finishes the block in hand, and refuses what is queued."""
        self._stopped.set()
        async with self._sealing:
            while self._queue:
                if not isinstance(entry := self._queue.popleft(), int):
                    self._answer(entry, error)
            self._weight = 0
        if self._repeating is not None:
            await self._repeating
