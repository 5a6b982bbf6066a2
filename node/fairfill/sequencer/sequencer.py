"""The queue and the block timer. Arrival order here is processing order."""

import asyncio
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from time import perf_counter
from typing import Final, cast

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain
from fairfill.engine.orders import next_expiry
from fairfill.engine.rules import RULES_VERSION, BlockParams
from fairfill.sequencer.clock import BlockClock, Clock
from fairfill.sequencer.draft import Draft
from fairfill.sequencer.repeats import Repeats
from fairfill.sequencer.requests import (
    DEADLINE_PASSED,
    OUTCOME_UNKNOWN,
    SHUTTING_DOWN,
    Answer,
    Registration,
    SessionEnd,
    Submission,
)
from fairfill.sequencer.role import OnSealed, Sealing
from fairfill.wire.errors import RpcError

IDLE_BLOCK_MS: Final = 1_000
# With blocks further apart than this, deadlines get a timer of their own.
DEADLINE_SLACK_MS: Final = 200
DEADLINE_CHECK_SECONDS: Final = 0.05


class Sequencer:
    def __init__(
        self,
        chain: Chain,
        sealing: Sealing,
        clock: Clock | None = None,
        on_sealed: OnSealed = lambda running, storing: None,
        may_seal: Callable[[], bool] = lambda: True,
    ) -> None:
        """While `may_seal` is false the timer's ticks pass, as for a leader unsure of its lock."""
        self.chain = chain
        self.block_ms, manual, self.limits = sealing
        self.clock = clock or Clock()
        # The weight of all that is queued.
        self.queued = 0
        # Whether the last block left requests because it had undone too much work.
        self.ended_early = False
        self._on_sealed = on_sealed
        self._may_seal = may_seal
        self._block_clock = BlockClock(self.clock)
        self._uptime_offset = chain.head.uptime - self.clock.steady_ms()
        # Whoever marked orders before this start is gone.
        self._queue: deque[Submission | Registration | SessionEnd] = deque(
            map(SessionEnd, sorted(chain.state.sessions))
        )
        self._repeats = Repeats(chain.receipts, self.limits.idempotency_keys_max)
        self._blocks_are_rare = manual or self.block_ms > DEADLINE_SLACK_MS
        self._deadline_check: asyncio.TimerHandle | None = None
        self._sealing = asyncio.Lock()
        self._stopped = False

    def submit(self, submission: Submission) -> None:
        key, deadline = submission.key, submission.deadline
        if self._stopped:
            submission.reply(OUTCOME_UNKNOWN if self._repeats.may_have_run(key) else SHUTTING_DOWN)
            return
        if key is not None and self._repeats.take(submission, key):
            return
        if deadline is not None:
            if deadline < self.clock.wall_ms():
                submission.reply(DEADLINE_PASSED)
                return
            if self._blocks_are_rare:
                self._watch_deadlines()
        if key is not None:
            self._repeats.note_queued(submission, key)
        self._queue.append(submission)
        self.queued += submission.weight

    def register(self, registration: Registration) -> None:
        if self._stopped:
            registration.reply(SHUTTING_DOWN)
        else:
            self._queue.append(registration)
            self.queued += registration.weight

    def end_session(self, end: SessionEnd) -> None:
        self._queue.append(end)

    def _watch_deadlines(self) -> None:
        if self._deadline_check is None:
            loop = asyncio.get_running_loop()
            self._deadline_check = loop.call_later(DEADLINE_CHECK_SECONDS, self._refuse_overdue)

    def _refuse_overdue(self) -> None:
        now, self._deadline_check = self.clock.wall_ms(), None
        waiting, self._queue = self._queue, deque()
        overdue = []
        for request in waiting:
            if type(request) is Submission and request.deadline is not None:
                if request.deadline < now:
                    self.queued -= request.weight
                    overdue.append(request)
                    continue
                self._watch_deadlines()
            self._queue.append(request)
        for request in overdue:
            self._answer(request, DEADLINE_PASSED)

    async def run(self) -> None:
        """Seals on a cadence that does not drift, until `stop`. An idle chain gets one a second."""
        due = sealed = self.clock.steady_ms()
        while True:
            now = self.clock.steady_ms()
            # After a block that overran, the ticks that it covered are skipped, not made up.
            due = max(due + self.block_ms, now - (now - due) % self.block_ms)
            await asyncio.sleep(max(0, due - now) / 1000)
            if self._stopped:
                return
            if not self._may_seal():
                continue
            expiry = next_expiry(self.chain.state)
            expired = expiry is not None and expiry <= self.clock.wall_ms()
            has_work = self._queue or expired or self.chain.state.fired.items
            if has_work or due + self.block_ms - sealed > IDLE_BLOCK_MS:
                sealed = due
                await self.seal_now()

    async def seal_what_was_missed(self) -> None:
        """Before anyone trades: cancels the marked orders, and expires those whose time came."""
        while await self.seal_now() and self._cancels_due():
            pass

    async def seal_now(self) -> Head | None:
        return await self.seal(self._block_clock.next_time, self.limits.block_ops_max)

    async def seal(self, time_after: Callable[[int], int], weight_max: int | None) -> Head | None:
        """Makes one block, timed by `time_after(last block's time)`. None once stopped."""
        async with self._sealing:
            if self._stopped:
                return None
            chain, last = self.chain, self.chain.head.time
            # While cancels span blocks the clock stands still. Otherwise a feed could lapse
            # between them, and its margin calls would trade with the orders that are left.
            is_cancelling = weight_max is not None and self._cancels_due() > weight_max
            time = last if is_cancelling else time_after(last)
            started = perf_counter()
            params = BlockParams(time, RULES_VERSION, self.limits.open_orders_max)
            draft = Draft(chain, params, self.clock.wall_ms())
            try:
                self._fill(draft, weight_max, is_cancelling)
                filled = perf_counter()
                uptime = self.clock.steady_ms() + self._uptime_offset
                credentials = list(draft.credentials.values())
                await chain.append(draft.execution, uptime, credentials, draft.receipts)
            except BaseException:
                self._stopped = True
                self._repeats.put_in_doubt(receipt.key for receipt in draft.receipts)
                for request, _ in draft.answers:
                    self._answer(request, OUTCOME_UNKNOWN)
                raise
            for request, answer in draft.answers:
                self._answer(request, answer)
            self._on_sealed(filled - started, perf_counter() - filled)
            return chain.head

    def _cancels_due(self) -> int:
        """The orders of the ended sessions that stand at the front of the queue."""
        ends = takewhile(lambda request: type(request) is SessionEnd, self._queue)
        marks = {cast(SessionEnd, end).mark for end in ends}
        return sum(len(self.chain.state.sessions.get(mark, ())) for mark in marks)

    def _fill(self, draft: Draft, weight_max: int | None, is_cancelling: bool) -> None:
        """A request is never split. One that is larger than a block gets a block to itself."""
        queue, self.ended_early = self._queue, False
        while queue:
            request = queue[0]
            if isinstance(request, SessionEnd):
                count = draft.marked_orders(request.mark)
                if weight_max is not None and count and draft.weight + count > weight_max:
                    if is_cancelling:
                        draft.cancel_marked(request.mark, weight_max - draft.weight)
                    return
                draft.cancel_marked(request.mark, count)
            elif draft.has_wasted_enough():
                self.ended_early = True
                return
            elif (
                weight_max is not None
                and draft.weight
                and draft.weight + request.weight > weight_max
            ):
                return
            else:
                draft.add(request)
                self.queued -= request.weight
            queue.popleft()

    def _answer(self, request: Submission | Registration, answer: Answer | RpcError) -> None:
        if type(request) is Submission and request.key is not None:
            self._repeats.answer(request.key, answer)
        else:
            request.reply(answer)

    async def stop(self) -> None:
        """Finishes the block in hand, and refuses what is queued."""
        self._stopped = True
        async with self._sealing:
            while self._queue:
                if not isinstance(request := self._queue.popleft(), SessionEnd):
                    self._answer(request, SHUTTING_DOWN)
            self.queued = 0
        await self._repeats.finish()
