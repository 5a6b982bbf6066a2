"""The requests that wait for a block. Arrival order here is processing order."""

import asyncio
from collections import deque
from itertools import takewhile
from typing import Final, cast

from fairfill.chain.chain import Chain
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.draft import Draft
from fairfill.sequencer.ordering import Ordering, Queued, in_sequence
from fairfill.sequencer.repeats import Repeats
from fairfill.sequencer.requests import (
    DEADLINE_PASSED,
    OUTCOME_UNKNOWN,
    SHUTTING_DOWN,
    Answer,
    Registration,
    Reply,
    SessionEnd,
    Submission,
)
from fairfill.sequencer.role import Sealing
from fairfill.sequencer.sources import SourceRequest, Sources
from fairfill.wire.errors import RpcError

# With blocks further apart than this, deadlines get a timer of their own.
DEADLINE_SLACK_MS: Final = 200
DEADLINE_CHECK_SECONDS: Final = 0.05


class RequestQueue:
    def __init__(self, chain: Chain, sealing: Sealing, clock: Clock, sources: Sources) -> None:
        self._sources: Final = sources
        self._is_manual: Final = sealing.manual
        self._ordering: Final[Ordering] = sealing.ordering
        self._chain: Final = chain
        self._clock: Final = clock
        self.weight = 0
        # Whether the last block left requests because it had undone too much work.
        self.ended_early = False
        self.is_closed = False
        # Whoever marked orders before this start is gone.
        self._requests: deque[Queued] = deque(map(SessionEnd, sorted(chain.state.sessions)))
        self._repeats: Final = Repeats(chain.receipts, sealing.limits.idempotency_keys_max)
        self._blocks_are_rare: Final = sealing.manual or sealing.block_ms > DEADLINE_SLACK_MS
        self._deadline_check: asyncio.TimerHandle | None = None

    def is_empty(self) -> bool:
        return not self._requests

    def submit(self, submission: Submission) -> None:
        key, deadline = submission.key, submission.deadline
        if self.is_closed:
            submission.reply(OUTCOME_UNKNOWN if self._repeats.may_have_run(key) else SHUTTING_DOWN)
            return
        if key is not None and self._repeats.take(submission, key):
            return
        if deadline is not None:
            if deadline < self._clock.wall_ms():
                submission.reply(DEADLINE_PASSED)
                return
            if self._blocks_are_rare:
                self._watch_deadlines()
        if key is not None:
            self._repeats.note_queued(submission, key)
        self._let_sources_in()
        self._requests.append(submission)
        self.weight += submission.weight

    def register(self, registration: Registration) -> None:
        if self.is_closed:
            registration.reply(SHUTTING_DOWN)
        else:
            self._requests.append(registration)
            self.weight += registration.weight

    def end_session(self, end: SessionEnd) -> None:
        self._let_sources_in()
        self._requests.append(end)

    def take_from_sources(self, time: int) -> None:
        requests = self._sources.requests_until(time)
        self._requests.extendleft([each for each in requests if each.goes_first][::-1])
        self._requests.extend([each for each in requests if not each.goes_first])

    def _let_sources_in(self) -> None:
        """What they have sent by now goes first. With manual blocks their clock stands still."""
        if self._sources.active and not self._is_manual:
            now = self._clock.wall_ms()
            if self._sources.is_due(now):
                self.take_from_sources(now)

    def may_trade(self) -> bool:
        return any(type(request) is not SessionEnd for request in self._requests)

    def _watch_deadlines(self) -> None:
        if self._deadline_check is None:
            loop = asyncio.get_running_loop()
            self._deadline_check = loop.call_later(DEADLINE_CHECK_SECONDS, self._refuse_overdue)

    def _refuse_overdue(self) -> None:
        now, self._deadline_check = self._clock.wall_ms(), None
        waiting, self._requests = self._requests, deque()
        overdue = []
        for request in waiting:
            if type(request) is Submission and request.deadline is not None:
                if request.deadline < now:
                    self.weight -= request.weight
                    overdue.append(request)
                    continue
                self._watch_deadlines()
            self._requests.append(request)
        for request in overdue:
            self._answer(request.reply, request.key, DEADLINE_PASSED)

    def cancels_due(self) -> int:
        """The orders of the ended sessions that stand at the front of the queue."""
        ends = takewhile(lambda request: type(request) is SessionEnd, self._requests)
        marks = {cast(SessionEnd, end).mark for end in ends}
        return sum(len(self._chain.state.sessions.get(mark, ())) for mark in marks)

    def fill(
        self, draft: Draft, weight_max: int | None, is_cancelling: bool, only_cancels: bool
    ) -> None:
        """A request is never split. One that is larger than a block gets a block to itself."""
        if self._ordering == "arrival" or only_cancels or is_cancelling:
            self._run_front(draft, weight_max, is_cancelling, only_cancels)
            return
        queue, taken = self._requests, self._take(draft, weight_max)
        sequence = in_sequence(taken, self._ordering, draft.state, self._chain.head.hash)
        self._requests = deque(sequence)
        try:
            self._run_front(draft, weight_max, False, False)
        finally:
            # What the block had no room for after all waits in order of arrival again.
            left = {id(request) for request in self._requests}
            queue.extendleft([request for request in reversed(taken) if id(request) in left])
            self._requests = queue

    def _take(self, draft: Draft, weight_max: int | None) -> list[Queued]:
        """As many from the front as a block has room for."""
        queue, weight = self._requests, 0
        taken: list[Queued] = []
        while queue:
            request = queue[0]
            if isinstance(request, SessionEnd):
                weight += draft.marked_orders(request.mark)
            elif not isinstance(request, SourceRequest):
                weight += request.weight
            if taken and weight_max is not None and weight > weight_max:
                break
            taken.append(queue.popleft())
        return taken

    def _run_front(
        self, draft: Draft, weight_max: int | None, is_cancelling: bool, only_cancels: bool
    ) -> None:
        queue, self.ended_early = self._requests, False
        while queue:
            request = queue[0]
            if isinstance(request, SessionEnd):
                count = draft.marked_orders(request.mark)
                if weight_max is not None and count and draft.weight + count > weight_max:
                    if is_cancelling:
                        draft.cancel_marked(request.mark, weight_max - draft.weight)
                    return
                draft.cancel_marked(request.mark, count)
            elif only_cancels:
                return
            elif draft.has_wasted_enough():
                self.ended_early = True
                return
            elif isinstance(request, SourceRequest):
                draft.add_from_source(request)
            elif (
                weight_max is not None
                and draft.weight
                and draft.weight + request.weight > weight_max
            ):
                return
            else:
                draft.add(request)
                self.weight -= request.weight
            queue.popleft()

    def _answer(self, reply: Reply, key: str | None, answer: Answer | RpcError) -> None:
        if key is None:
            reply(answer)
        else:
            self._repeats.answer(reply, key, answer)

    def answer_all(self, draft: Draft) -> None:
        """Its block is stored."""
        for reply, key, answer in draft.answers:
            self._answer(reply, key, answer)

    def give_up(self, draft: Draft) -> None:
        """Its block may or may not be stored, so no other may follow."""
        self.is_closed = True
        self._repeats.put_in_doubt(draft.execution.keys)
        for reply, key, _ in draft.answers:
            self._answer(reply, key, OUTCOME_UNKNOWN)

    async def refuse_all(self) -> None:
        while self._requests:
            if not isinstance(request := self._requests.popleft(), SessionEnd | SourceRequest):
                key = request.key if isinstance(request, Submission) else None
                self._answer(request.reply, key, SHUTTING_DOWN)
        self.weight = 0
        await self._repeats.finish()
