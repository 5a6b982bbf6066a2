"""An event loop in a thread of its own, on which the sync client runs the async one."""

import asyncio
import os
import threading
import weakref
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import TypeVar

from fairfill_client.errors import ConnectionLost

T = TypeVar("T")


def _serve(loop: asyncio.AbstractEventLoop, stop: asyncio.Event) -> None:
    """It holds no reference to its `LoopThread`, or that would never be dropped."""

    async def main() -> None:
        await stop.wait()
        # Those who wait on a client that has just closed are about to be told so.
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=1)

    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.run(main())


class LoopThread:
    """It starts at its first call, and ends when it is closed or dropped."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        # Held while work is handed over, so that none is left on a loop that has ended.
        self._lock = threading.Lock()
        self._is_closed = False

    @property
    def is_inherited(self) -> bool:
        """A forked process has its parent's objects, but not its threads."""
        return self._thread is not None and self._pid != os.getpid()

    @property
    def is_closed(self) -> bool:
        if self.is_inherited:
            raise ConnectionLost("a client does not survive a fork: make a new one in this process")
        return self._is_closed

    def _begin(self) -> None:
        self._pid, self._loop, stop = os.getpid(), asyncio.new_event_loop(), asyncio.Event()
        self._stop = weakref.finalize(self, self._loop.call_soon_threadsafe, stop.set)
        self._stop.atexit = False
        self._thread = threading.Thread(
            target=_serve, args=(self._loop, stop), name="fairfill-client", daemon=True
        )
        self._thread.start()

    def start(self, work: Callable[[], Awaitable[T]]) -> Future[T]:
        """Calls `work` on the loop. Calls from one thread keep their order."""

        async def run() -> T:
            return await work()

        # First without the lock, which a fork may have copied while it was held.
        if not self.is_closed:
            with self._lock:
                if not self._is_closed:
                    if self._thread is None:
                        self._begin()
                    return asyncio.run_coroutine_threadsafe(run(), self._loop)
        raise ConnectionLost("the client is closed")

    def wait(self, work: Callable[[], Awaitable[T]]) -> T:
        future = self.start(work)
        try:
            return future.result()
        finally:
            # After Ctrl-C, the call must not go on and swallow a message.
            future.cancel()

    def call(self, work: Callable[[], T]) -> T:
        """For what does not wait. Once the loop has ended, nothing else touches its objects."""

        async def run() -> T:
            return work()

        return work() if self.is_closed else self.wait(run)

    def close(self) -> None:
        if self.is_inherited:
            return
        with self._lock:
            self._is_closed = True
        if self._thread is not None:
            self._stop()
            self._thread.join()
