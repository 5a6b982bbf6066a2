"""An event loop in a thread of its own, on which the sync client runs the async one."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import TypeVar

from fairfill_client.errors import ConnectionLost

T = TypeVar("T")


class LoopThread:
    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread = threading.Thread(target=self._serve, name="fairfill-client", daemon=True)
        self._ready = threading.Event()
        self._stop = asyncio.Event()
        # Held while work is handed over, so that none is left on a loop that has ended.
        self._lock = threading.Lock()
        self.is_closed = False

    def _serve(self) -> None:
        async def main() -> None:
            self._loop = asyncio.get_running_loop()
            self._ready.set()
            await self._stop.wait()
            # Those who wait on a client that has just closed are about to be told so.
            if others := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(others, timeout=1)

        asyncio.run(main())

    def start(self, work: Callable[[], Awaitable[T]]) -> Future[T]:
        """Calls `work` on the loop. Calls from one thread keep their order."""

        async def run() -> T:
            return await work()

        with self._lock:
            if self.is_closed:
                raise ConnectionLost("the client is closed")
            if self._thread.ident is None:
                self._thread.start()
            self._ready.wait()
            assert self._loop is not None
            return asyncio.run_coroutine_threadsafe(run(), self._loop)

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
        with self._lock:
            was_closed, self.is_closed = self.is_closed, True
        if not was_closed and self._loop is not None:
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()
