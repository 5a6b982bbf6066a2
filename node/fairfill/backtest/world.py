"""The virtual clock, and the node's own loop, which runs whenever the script waits."""

import asyncio
import math
import sys
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context
from typing import Any, Final, TypeVar

from fairfill.backtest.network import NodeLoop
from fairfill.backtest.virtual_loop import later

T = TypeVar("T")

# Where `time.monotonic()` starts. A script may take 0 for long ago.
FIRST_SECONDS: Final = 1_000_000.0


class World:
    """Only the main thread may move it. The script and the node take turns there."""

    def __init__(self) -> None:
        self.seconds = FIRST_SECONDS
        self.node_loop = NodeLoop(self)
        self.is_nodes_turn = False
        # While the script may move the clock, this is called each time that it has.
        self.on_moved: Callable[[], None] | None = None
        # What is to be called in the script's turn, where it is safe to interrupt or end the run.
        self.deferred: deque[Callable[[], None]] = deque()
        self._wall_offset_us = 0

    def steady_ns(self) -> int:
        return round(self.seconds * 1e6) * 1000

    def wall_ns(self) -> int:
        return self.steady_ns() + self._wall_offset_us * 1000

    def set_wall(self, ms: int) -> None:
        self._wall_offset_us = ms * 1000 - self.steady_ns() // 1000

    def advance(self, limit: float) -> None:
        """Lets the node do the next thing that it has to, or else moves the clock to `limit`."""
        before = self.seconds
        self._run_node(limit)
        if self.seconds > before and self.on_moved is not None:
            self.on_moved()
        while self.deferred:
            self.deferred.popleft()()

    def sleep(self, seconds: float) -> None:
        wakes = later(self.seconds, seconds)
        while self.seconds < wakes:
            self.advance(wakes)

    def run_on_node(self, work: Coroutine[Any, Any, T]) -> T:
        # An empty context, so that the script's choice of a decimal precision is not the node's.
        task = self.node_loop.create_task(work, context=Context())
        while not task.done():
            self._run_node(math.inf)
        result: T = task.result()
        return result

    def _run_node(self, limit: float) -> None:
        loop = self.node_loop
        if (due := loop.due()) > limit:
            self.seconds = limit
            return
        # The script may be anywhere, even inside a task that called `time.sleep`.
        outer, hooks = asyncio._get_running_loop(), sys.get_asyncgen_hooks()
        task = outer and asyncio.current_task(outer)
        if task:
            asyncio._leave_task(task.get_loop(), task)
        asyncio._set_running_loop(loop)
        sys.set_asyncgen_hooks(None, None)
        self.seconds, self.is_nodes_turn = due, True
        try:
            while loop.due() <= due:
                loop.step()
        finally:
            self.is_nodes_turn = False
            sys.set_asyncgen_hooks(*hooks)
            asyncio._set_running_loop(outer)
            if task:
                asyncio._enter_task(task.get_loop(), task)
