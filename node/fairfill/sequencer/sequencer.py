"""The block timer: it seals what is queued."""

import asyncio
from collections.abc import Callable
from time import perf_counter
from typing import Final

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain
from fairfill.engine.listing import next_opening
from fairfill.engine.orders import next_expiry
from fairfill.engine.rules import RULES_VERSION, BlockParams
from fairfill.sequencer.clock import BlockClock, Clock
from fairfill.sequencer.draft import Draft
from fairfill.sequencer.queue import RequestQueue
from fairfill.sequencer.role import OnSealed, Sealing
from fairfill.sequencer.sources import SourceRequest, Sources

IDLE_BLOCK_MS: Final = 1_000
# With no time between blocks, it still looks this often for timed work and sources' requests.
POLL_MS: Final = 20


class Sequencer:
    def __init__(
        self,
        chain: Chain,
        sealing: Sealing,
        clock: Clock | None = None,
        on_sealed: OnSealed = lambda running, storing: None,
        may_seal: Callable[[], bool] = lambda: True,
        sources: Sources | None = None,
    ) -> None:
        """While `may_seal` is false the timer's ticks pass, as for a leader unsure of its lock."""
        self.chain = chain
        self.block_ms, self.limits = sealing.block_ms, sealing.limits
        self.clock = clock or Clock()
        self.sources = sources or Sources()
        self.queue = RequestQueue(chain, sealing, self.clock, self.sources)
        self._is_manual = sealing.manual
        self._on_sealed = on_sealed
        self._may_seal = may_seal
        # Gives blocks their times. Deadlines go by `clock`, which clients share.
        self.block_clock = BlockClock(self.clock)
        self._uptime_offset = chain.head.uptime - self.clock.steady_ms()
        self._sealing = asyncio.Lock()
        self._woken = asyncio.Event()

    async def run(self) -> None:
        """Seals on a cadence that does not drift, until `stop`. An idle chain gets one a second."""
        due = sealed = self.clock.steady_ms()
        while True:
            due = await (self._next_tick(due) if self.block_ms else self._next_request())
            if self.queue.is_closed:
                return
            if not self._may_seal():
                continue
            wall, state = self.block_clock.clock.wall_ms(), self.chain.state
            if self.sources.is_due(wall):
                self.queue.take_from_sources(wall)
            has_work = not self.queue.is_empty() or self._has_timed_work(wall) or state.fired.items
            if has_work or due + (self.block_ms or POLL_MS) - sealed > IDLE_BLOCK_MS:
                sealed = due
                await self.seal_now()

    async def _next_tick(self, last: int) -> int:
        """After a block that overran, the ticks that it covered are skipped, not made up."""
        now = self.clock.steady_ms()
        due = max(last + self.block_ms, now - (now - last) % self.block_ms)
        await asyncio.sleep(max(0, due - now) / 1000)
        return due

    async def _next_request(self) -> int:
        if self._may_seal() and not self.queue.is_empty():
            # Those who wait to read the ledger get their turn first.
            await asyncio.sleep(0)
        else:
            self._woken.clear()
            poll = asyncio.get_running_loop().call_later(POLL_MS / 1000, self._woken.set)
            await self._woken.wait()
            poll.cancel()
        return self.clock.steady_ms()

    def wake(self) -> None:
        """Something has been queued. That matters only with no time between blocks."""
        self._woken.set()

    async def seal_what_was_missed(self) -> None:
        """Before anyone trades: cancels the marked orders, and expires those whose time came."""
        while await self.seal_now() and self.queue.cancels_due():
            pass

    async def seal_now(self) -> Head | None:
        return await self.seal(self.block_clock.next_time, self.limits.block_ops_max)

    async def seal(self, time_after: Callable[[int], int], weight_max: int | None) -> Head | None:
        """Seals what is queued, at `time_after(last block's time)`. None once stopped."""
        async with self._sealing:
            if self.queue.is_closed:
                return None
            last = self.chain.head.time
            # While cancels span blocks the clock stands still. Otherwise a feed could lapse
            # between them, and its margin calls would trade with the orders that are left.
            is_cancelling = weight_max is not None and self.queue.cancels_due() > weight_max
            time = last if is_cancelling else time_after(last)
            self.queue.take_from_sources(time)
            is_late = self._would_trade_late(time)
            if is_late:
                await self._seal(self._params(time, False), weight_max, is_cancelling, False)
                # That block may have opened a market.
                self.queue.take_from_sources(time)
            if not (is_late and is_cancelling):
                await self._seal(self._params(time, True), weight_max, is_cancelling, True)
            return self.chain.head

    async def seal_recorded(self, params: BlockParams, recorded: SourceRequest) -> Head | None:
        """One block with just these params: all that is queued, and then `recorded`, whole."""
        async with self._sealing:
            if self.queue.is_closed:
                return None
            await self._seal(params, None, False, params.runs_fired, recorded)
            return self.chain.head

    def _params(self, time: int, trades: bool) -> BlockParams:
        runs_fired = trades or not self.chain.state.fired.items
        return BlockParams(time, RULES_VERSION, self.limits.open_orders_max, runs_fired)

    def _has_timed_work(self, time: int) -> bool:
        moments = (next_expiry(self.chain.state), next_opening(self.chain.state))
        return any(moment is not None and moment <= time for moment in moments)

    def _would_trade_late(self, time: int) -> bool:
        """Whether something could trade against what should have ended by then.

        A block runs fired orders and operations before it moves the clock. With manual blocks that
        is what the caller asks for, since it sent them before it moved the clock.
        """
        state = self.chain.state
        is_overdue = self._has_timed_work(time) or (
            not self._is_manual
            and time - state.now > IDLE_BLOCK_MS + 2 * (self.block_ms or POLL_MS)
        )
        if state.fired.items:
            return is_overdue or self.queue.cancels_due() > 0
        return is_overdue and not self._is_manual and self.queue.may_trade()

    async def _seal(
        self,
        params: BlockParams,
        weight_max: int | None,
        is_cancelling: bool,
        trades: bool,
        last: SourceRequest | None = None,
    ) -> None:
        """Without `trades`, the block holds only the cancels that are due, and its timed work."""
        started, chain = perf_counter(), self.chain
        draft = Draft(chain, params, self.clock.wall_ms(), self.sources)
        try:
            self.queue.fill(draft, weight_max, is_cancelling, only_cancels=not trades)
            if last is not None:
                draft.add_from_source(last)
            filled = perf_counter()
            uptime = self.clock.steady_ms() + self._uptime_offset
            keys = list(draft.credentials.values())
            await chain.append(draft.execution, uptime, keys, self.sources.unsaved())
        except BaseException:
            self.queue.give_up(draft)
            raise
        self.sources.observe(draft.events)
        self.queue.answer_all(draft)
        self._on_sealed(filled - started, perf_counter() - filled)

    async def save_sources(self) -> None:
        """For a change that must last before the next block stores it."""
        async with self._sealing:
            await self.chain.store.save_notes(self.sources.unsaved())

    async def stop(self) -> None:
        """Finishes the block in hand, and refuses what is queued."""
        self.queue.is_closed = True
        async with self._sealing:
            await self.queue.refuse_all()
