"""An event loop in virtual time, run one callback at a time so that it can crash after any."""

import asyncio
import heapq
from collections import deque
from contextlib import suppress
from itertools import count

from fairfill.sequencer.clock import Clock


class FakeClock(Clock):
    def __init__(self, wall_ms):
        self.seconds = 0.0
        self.wall_offset_ms = wall_ms

    def steady_ms(self):
        return int(self.seconds * 1000)

    def wall_ms(self):
        return self.steady_ms() + self.wall_offset_ms


class _Call:
    __slots__ = ("arguments", "callback")

    def __init__(self, callback, arguments):
        self.callback, self.arguments = callback, arguments

    def cancel(self):
        self.callback = None


class SteppedLoop(asyncio.AbstractEventLoop):
    """Lasts as long as one process would. `on_error` hears what nothing else caught."""

    def __init__(self, clock, on_error):
        self.clock, self.on_error = clock, on_error
        self.ready, self.timers, self.order = deque(), [], count()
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
        if self.ready:
            call = self.ready.popleft()
        else:
            when, _, call = heapq.heappop(self.timers)
            self.clock.seconds = max(self.clock.seconds, when)
        if call.callback is not None:
            call.callback(*call.arguments)

    def time(self):
        return self.clock.seconds

    def call_soon(self, callback, *arguments, context=None):
        self.ready.append(call := _Call(callback, arguments))
        return call

    def call_at(self, when, callback, *arguments, context=None):
        heapq.heappush(self.timers, (when, next(self.order), call := _Call(callback, arguments)))
        return call

    def call_later(self, delay, callback, *arguments, context=None):
        return self.call_at(self.time() + delay, callback, *arguments)

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coroutine, **_):
        self.tasks.append(task := asyncio.Task(coroutine, loop=self))
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task):
        self.tasks.remove(task)

    def get_debug(self):
        return False

    def is_running(self):
        return self.alive

    def is_closed(self):
        return not self.alive

    def call_exception_handler(self, context):
        if self.alive:
            self.on_error(f"{context['message']}: {context.get('exception')!r}")
