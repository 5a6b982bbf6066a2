"""An event loop in virtual time, run one callback at a time so that it can crash after any."""

import asyncio
import math
from contextlib import suppress

from fairfill.backtest.virtual_loop import VirtualLoop
from fairfill.sequencer.clock import Clock


class FakeClock(Clock):
    def __init__(self, wall_ms):
        self.seconds = 0.0
        self.wall_offset_ms = wall_ms

    def steady_ms(self):
        return int(self.seconds * 1000)

    def wall_ms(self):
        return self.steady_ms() + self.wall_offset_ms


class SteppedLoop(VirtualLoop):
    """Lasts as long as one process would. `on_error` hears what nothing else caught."""

    def __init__(self, clock, on_error):
        self.alive = False
        super().__init__(clock)
        self.on_error = on_error
        self.tasks = []
        self.alive = True

    def __enter__(self):
        self.outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        return self

    def __exit__(self, *_):
        """Whatever was still to run never does."""
        self.alive = False
        for task in self.tasks:
            # A compiled coroutine that has ended cannot be closed.
            if not task.done():
                with suppress(RuntimeError):
                    task.get_coro().close()
        asyncio._set_running_loop(self.outer)

    def step(self):
        due = self.due()
        assert due < math.inf, "nothing is left to run"
        self.clock.seconds = due
        super().step()

    def create_task(self, coroutine, **_):
        self.tasks.append(task := super().create_task(coroutine))
        task.add_done_callback(self.tasks.remove)
        return task

    def is_running(self):
        return self.alive

    def is_closed(self):
        return not self.alive

    def call_exception_handler(self, context):
        if self.alive:
            self.on_error(f"{context['message']}: {context.get('exception')!r}")
