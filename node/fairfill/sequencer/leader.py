"""A node that seals its own blocks: the sequencer and the housekeeping, started and stopped."""

import asyncio
from collections.abc import Callable

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain
from fairfill.engine.genesis import TIME_MAX
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.host import Host
from fairfill.sequencer.housekeeping import Housekeeper, Retention
from fairfill.sequencer.requests import (
    OUTCOME_UNKNOWN,
    SHUTTING_DOWN,
    Advance,
    Answer,
    Registration,
    Request,
    SessionEnd,
    Shake,
    Submission,
)
from fairfill.sequencer.role import OnSealed, Role, Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.sequencer.sources import Sources
from fairfill.store.packing import encode
from fairfill.wire.errors import INVALID_PARAMS, RpcError

NOT_MANUAL = RpcError("not_supported", "`advance` needs a leader with --manual-blocks")


class Leader(Role):
    def __init__(
        self,
        chain: Chain,
        sealing: Sealing,
        retention: Retention,
        clock: Clock | None = None,
        on_sealed: OnSealed = lambda running, storing: None,
        may_seal: Callable[[], bool] = lambda: True,
        host: Host | None = None,
        sources: Sources | None = None,
    ) -> None:
        super().__init__(chain, "leader", sealing, host or Host())
        failure = self.tasks.failure
        self.sequencer = Sequencer(
            chain, sealing, clock, on_sealed, lambda: not failure.done() and may_seal(), sources
        )
        self.queue = self.sequencer.queue
        self.housekeeper = Housekeeper(chain, retention)
        self._unqueued: set[asyncio.Task[None]] = set()

    def send(self, request: Request) -> None:
        if not self.sealing.block_ms:
            self.sequencer.wake()
        if type(request) is Submission:
            self.queue.submit(request)
        elif type(request) is Registration:
            self.queue.register(request)
        elif type(request) is SessionEnd:
            self.queue.end_session(request)
        elif isinstance(request, Advance | Shake):
            # Not one of `tasks`, which are cancelled: every request must get its answer.
            self._unqueued.add(task := asyncio.create_task(self._answer(request)))
            task.add_done_callback(self._unqueued.discard)

    def queued(self) -> int:
        return self.queue.weight

    def is_full(self) -> bool:
        return self.queue.weight >= self.sealing.limits.queued_ops_max

    async def start(self) -> None:
        await self.chain.store.raise_format()
        await self.host.prepare(self.chain)
        self.tasks.start(self.housekeeper.run())
        self.tasks.start(self.housekeeper.keep_index())
        await self._start_sealing()

    async def _start_sealing(self) -> None:
        if not self.sealing.manual:
            await self.sequencer.seal_what_was_missed()
        self.sequencer.sources.active += await self.host.sources(self.chain)
        if not self.sealing.manual:
            self.tasks.start(self.sequencer.run())

    async def _answer(self, request: Advance | Shake) -> None:
        work = self._advance(request) if isinstance(request, Advance) else self._shake(request)
        try:
            answer = await work
        except RpcError as error:
            answer = error
        except Exception as error:
            self.tasks.fail(error)
            answer = OUTCOME_UNKNOWN
        request.reply(answer)

    async def _shake(self, request: Shake) -> Answer | RpcError:
        if self.queue.is_closed:
            return SHUTTING_DOWN
        self.host.shake(request.params)
        await self.sequencer.save_sources()
        return Answer(0)

    async def _seal_by_hand(self, time: int | None) -> Head | None:
        def time_after(last: int) -> int:
            chosen = last + self.sealing.block_ms if time is None else time
            if not last <= chosen <= TIME_MAX:
                message = f"`time` must be from {last}, the last block's, to {TIME_MAX} ms"
                raise RpcError("invalid_time", message, INVALID_PARAMS)
            return chosen

        head = await self.sequencer.seal(time_after, None)
        while head is not None and self.queue.ended_early:
            head = await self.sequencer.seal(lambda last: last, None)
        return head

    async def _advance(self, request: Advance) -> Answer | RpcError:
        if not self.sealing.manual:
            return NOT_MANUAL
        head = None if self.tasks.failure.done() else await self._seal_by_hand(request.time)
        return SHUTTING_DOWN if head is None else Answer(head.height, encode(head))

    async def stop(self) -> None:
        await self.sequencer.stop()
        await self.tasks.cancel()
        while self._unqueued:
            await asyncio.wait(self._unqueued)

    async def close(self) -> None:
        if self.chain.durable and not self.tasks.failure.done():
            await self.housekeeper.snapshot(in_background=False)
