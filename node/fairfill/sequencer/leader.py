"""A node that seals its own blocks: the sequencer and the housekeeping, started and stopped."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from typing import Any, Final, NamedTuple, Protocol

from fairfill.chain.chain import Chain, Head
from fairfill.engine.genesis import TIME_MAX
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.housekeeping import Housekeeper, Retention
from fairfill.sequencer.role import Intake
from fairfill.sequencer.sequencer import OUTCOME_UNKNOWN, SHUTTING_DOWN, QueueLimits, Sequencer
from fairfill.wire.errors import INVALID_PARAMS, RpcError

# With blocks further apart than this, deadlines get a timer of their own.
DEADLINE_SLACK_MS: Final = 200


class Sealing(NamedTuple):
    """How a leader makes blocks."""

    block_ms: int
    manual: bool
    limits: QueueLimits


class Host(Protocol):
    """What serves a role's chain to clients."""

    def adopt(self, sealing: Sealing) -> None:
        """The leader's settings hold, whatever this node's own flags say."""

    async def withdraw(self) -> None:
        """Sends the clients away, because the role's copy of the chain is about to be replaced."""

    async def resume(self) -> None:
        """Serves the new copy."""


class Background:
    """Tasks that run for as long as their owner does. The first to fail is the owner's failure."""

    def __init__(self) -> None:
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._tasks: set[asyncio.Task[Any]] = set()

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_result(error)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            self.fail(error)

    async def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


class Role(ABC):
    """How a node's chain gets its blocks."""

    chain: Chain
    intake: Intake
    background: Background
    host: Host
    # Told the seconds that each block sealed here took to run, and then to store and publish.
    on_sealed: Callable[[float, float], None]

    @abstractmethod
    async def start(self) -> None:
        """Returns once the node may serve."""

    @abstractmethod
    async def advance(self, time: int | None) -> Head:
        """With manual blocks: seals all that is queued into one."""

    @abstractmethod
    async def stop(self) -> None:
        """Finishes the block in hand, and answers or refuses every request."""

    @abstractmethod
    async def close(self) -> None:
        """Comes last, after the connections have closed."""

    def trouble(self) -> str | None:
        """A word for why `/health` should fail, if it should."""
        return None

    def catch_up(self, then: Callable[[], object]) -> bool:
        """Returns True if blocks may be on their way here, and calls back once they have come."""
        return False


class Leader(Role):
    def __init__(
        self,
        chain: Chain,
        block_ms: int,
        manual: bool,
        limits: QueueLimits,
        retention: Retention,
        clock: Clock | None = None,
    ) -> None:
        self.chain = chain
        self.manual = manual
        self.intake = self.sequencer = Sequencer(chain, block_ms, limits, clock)
        self.housekeeper = Housekeeper(chain, retention)
        self.background = Background()
        self.on_sealed = lambda running, storing: None
        self.sequencer.on_sealed = lambda running, storing: self.on_sealed(running, storing)
        self._deadline_check: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        self.background.start(self.housekeeper.run())
        if not self.manual:
            # What expired while the node was down is gone before anyone trades.
            await self.sequencer.seal_now()
            self.background.start(self.sequencer.run())

    async def advance(self, time: int | None) -> Head:
        def time_after(last: int) -> int:
            chosen = last + self.sequencer.block_ms if time is None else time
            if not last <= chosen <= TIME_MAX:
                message = f"`time` must be from {last}, the last block's, to {TIME_MAX} ms"
                raise RpcError("invalid_time", message, INVALID_PARAMS)
            return chosen

        try:
            head = await self.sequencer.seal(time_after, None)
        except RpcError:
            raise
        except Exception as error:
            self.background.fail(error)
            raise OUTCOME_UNKNOWN.with_traceback(None) from None
        if head is None:
            raise SHUTTING_DOWN.with_traceback(None)
        return head

    def watch_deadlines(self) -> None:
        """Refuses overdue submits on time, where the next block may be far off."""
        if self._deadline_check is None:
            self._deadline_check = asyncio.get_running_loop().call_later(
                0.05, self._check_deadlines
            )

    def _check_deadlines(self) -> None:
        self._deadline_check = None
        if self.sequencer.refuse_overdue():
            self.watch_deadlines()

    async def stop(self) -> None:
        await self.sequencer.stop()
        await self.background.cancel()

    async def close(self) -> None:
        if self.chain.durable and not self.background.failure.done():
            await self.housekeeper.snapshot(in_background=False)
