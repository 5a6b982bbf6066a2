"""An event loop in virtual time. Whoever owns it runs it, and moves the clock when all are idle."""

import asyncio
import heapq
import math
from collections import deque
from collections.abc import Callable
from contextvars import Context
from itertools import count
from typing import Any, Final, Protocol

TICK_SECONDS: Final = 1e-6
TIMERS_UNSWEPT: Final = 100


class VirtualClock(Protocol):
    """Several loops may share one."""

    seconds: float


class _Task(asyncio.Task[Any]):
    """Hashed by its age, so that a set of tasks has the same order in every run."""

    def __init__(self, coroutine: Any, number: int, **options: Any) -> None:
        self._number = number
        super().__init__(coroutine, **options)

    def __hash__(self) -> int:
        return self._number


def later(now: float, delay: float) -> float:
    """In whole ticks, so that sums do not drift and any wait at all moves the clock."""
    return round(now + max(delay, TICK_SECONDS), 6) if delay > 0 else now


class VirtualLoop(asyncio.BaseEventLoop):
    """Timers that are due at the same moment run in the order in which they were set."""

    _ready: deque[asyncio.Handle]

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self.clock = clock
        self._timers: list[tuple[float, int, asyncio.TimerHandle]] = []
        self._timers_max = TIMERS_UNSWEPT
        self._numbers = count(1)

    def time(self) -> float:
        return self.clock.seconds

    def due(self) -> float:
        """When it next has something to do."""
        now, timers = self.time(), self._timers
        if self._ready:
            return now
        while timers and timers[0][2].cancelled():
            heapq.heappop(timers)
        return max(now, timers[0][0]) if timers else math.inf

    def step(self) -> None:
        """Runs one callback. As in asyncio, a due timer waits only for those that are ready now."""
        now, timers, ready = self.time(), self._timers, self._ready
        while timers and timers[0][0] <= now:
            ready.append(heapq.heappop(timers)[2])
        if ready and not (handle := ready.popleft()).cancelled():
            handle._run()

    def call_later(  # type: ignore[override]
        self,
        delay: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        return self.call_at(later(self.time(), delay), callback, *args, context=context)

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        timers, timer = self._timers, asyncio.TimerHandle(when, callback, args, self, context)
        if len(timers) > self._timers_max:
            # Or each long timeout that was cancelled would stay until its time.
            timers[:] = sorted(entry for entry in timers if not entry[2].cancelled())
            self._timers_max = 2 * len(timers) + TIMERS_UNSWEPT
        heapq.heappush(timers, (when, next(self._numbers), timer))
        return timer

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        if self.get_task_factory() is not None:
            return super().create_task(coro, **options)
        return _Task(coro, next(self._numbers), loop=self, **options)
