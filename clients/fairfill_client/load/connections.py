"""A worker's connections. Its work ends with an error when the node dies or falls silent.

Nothing reconnects: a test that quietly carried on would hide the outage from its own figures.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, Final

from fairfill_client.connection import Connection, OnNotification
from fairfill_client.load.plan import LoadError

WATCH_SECONDS: Final = 0.1
OPENING_AT_ONCE: Final = 50


class YieldingConnection(Connection):
    """A connection whose reader lets the sender run, so that a block's messages cannot delay it.

    The sender sets `read_until` on this subclass, which leaves plain `Connection`s unaffected.
    """


class Connections:
    def __init__(self, timeout_seconds: float) -> None:
        self._timeout_seconds = timeout_seconds
        self._connections: list[Connection] = []
        self._watchers: list[asyncio.Task[None]] = []
        self._opening = asyncio.Semaphore(OPENING_AT_ONCE)
        self._failure: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        # Set when an awaited reply or block arrives. `guard` clears it, to measure silence.
        self.heard = False

    async def open(self, url: str, on_notification: OnNotification) -> Connection:
        async with self._opening:
            connection = await YieldingConnection.open(
                url, on_notification, timeout=self._timeout_seconds
            )
        self.heard = True
        self._connections.append(connection)
        self._watchers.append(asyncio.create_task(self._watch(connection, url)))
        return connection

    async def guard(self, work: Coroutine[Any, Any, None], waiting: Callable[[], bool]) -> None:
        """Runs `work`, unless a connection ends or the node is silent too long while `waiting`."""
        task = asyncio.create_task(work)
        silent = 0.0
        try:
            while not (task.done() or self._failure.done()):
                either: list[asyncio.Future[Any]] = [task, self._failure]
                await asyncio.wait(either, timeout=WATCH_SECONDS, return_when="FIRST_COMPLETED")
                # Counted in ticks, so that a stall of this process is not blamed on the node.
                silent = silent + WATCH_SECONDS if waiting() and not self.heard else 0.0
                self.heard = False
                if silent > self._timeout_seconds:
                    self._fail(f"the node answered nothing for {silent:.0f} s (--timeout)")
            if self._failure.done():
                raise LoadError(self._failure.result())
            task.result()
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    def abort(self) -> None:
        """Every request that still waits is failed before this returns."""
        for connection in self._connections:
            connection.abort()

    async def close(self) -> None:
        closing = (connection.close() for connection in self._connections)
        await asyncio.gather(*closing, *self._watchers, return_exceptions=True)

    async def _watch(self, connection: Connection, url: str) -> None:
        try:
            self._fail(f"lost the node: {await connection.wait_closed()} ({url})")
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            self._fail(f"the node sent a message that makes no sense: {error!r}")

    def _fail(self, why: str) -> None:
        if not self._failure.done():
            self._failure.set_result(why)


async def all_of(jobs: Iterable[Awaitable[object]]) -> None:
    """Waits for every job, then raises the first failure."""
    for outcome in await asyncio.gather(*jobs, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
