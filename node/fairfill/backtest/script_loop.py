"""The event loop that a script gets. Its timers and its way to the node are virtual."""

import asyncio
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, Final, NoReturn, Protocol
from weakref import WeakKeyDictionary, WeakSet

from fairfill.backtest.network import MemoryTransport
from fairfill.backtest.virtual_loop import VirtualLoop
from fairfill.backtest.world import World

THREADS_MAX: Final = 32

# In a thread that works for the loop, its `sleep`.
job = threading.local()


class Supervisor(Protocol):
    world: World
    tasks: WeakSet[asyncio.Task[Any]]
    # Oldest first, so that they close in the same order in every run.
    transports: WeakKeyDictionary[MemoryTransport, None]

    def refuse_blocking(self) -> NoReturn: ...

    def take_uncaught(self, error: BaseException) -> bool: ...


class _Future(asyncio.Future[Any]):
    """Hashed by its age, as tasks are, for the sets that `asyncio.wait` returns."""

    number: int

    def __hash__(self) -> int:
        return self.number


class ScriptLoop(VirtualLoop, asyncio.SelectorEventLoop):
    """Signals, subprocesses and other sockets work, but the clock does not wait for them."""

    supervisor: Supervisor
    _selector: Any
    _stopping: bool

    def __init__(self) -> None:
        super().__init__(self.supervisor.world)
        self._world = self.supervisor.world
        # Sockets that stand for a connection to the node, each with its port.
        self._dialled: WeakKeyDictionary[socket.socket, int] = WeakKeyDictionary()
        self._threads = ThreadPoolExecutor(THREADS_MAX)
        self._free_threads: WeakKeyDictionary[Executor, asyncio.Semaphore] = WeakKeyDictionary()

    def run_forever(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            self.supervisor.refuse_blocking()
        super().run_forever()

    def _run_once(self) -> None:
        self._process_events(self._selector.select(0))  # type: ignore[attr-defined]
        if not self._stopping and (due := self.due()) > self.time():
            self._world.advance(due)
        elif self._world.deferred:
            self._world.advance(self.time())
        self.step()
        for _ in range(len(self._ready)):
            self.step()

    def close(self) -> None:
        super().close()
        self._threads.shutdown(wait=False)
        for transport in list(self.supervisor.transports):
            if transport.loop is self:
                transport.close()

    def create_future(self) -> asyncio.Future[Any]:
        future = _Future(loop=self)
        future.number = next(self._numbers)
        return future

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        self.supervisor.tasks.add(task := super().create_task(coro, **options))
        return task

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        is_own_work = "handle" in context or isinstance(context.get("future"), asyncio.Task)
        error = context.get("exception")
        if not (is_own_work and error and self.supervisor.take_uncaught(error)):
            super().default_exception_handler(context)

    async def sock_connect(self, sock: socket.socket, address: Any) -> None:
        """aiohttp connects a socket first, and then hands it to `create_connection`."""
        if self._world.node_loop.serves(address):
            self._dialled[sock] = address[1]
        else:
            await super().sock_connect(sock, address)

    async def create_connection(  # type: ignore[override]
        self, make_protocol: Any, host: Any = None, port: Any = None, **options: Any
    ) -> Any:
        node, sock = self._world.node_loop, options.get("sock")
        if sock is not None and sock in self._dialled:
            port = self._dialled.pop(sock)
            sock.close()
        elif not node.serves((host, port)):
            return await super().create_connection(make_protocol, host, port, **options)
        # TCP's handshake.
        await asyncio.sleep(2 * node.latency)
        self.supervisor.transports[transport := node.connect(self, int(port))] = None
        return transport, transport.start(make_protocol)

    def run_in_executor(  # type: ignore[override]
        self, executor: Executor | None, func: Callable[..., Any], *args: Any
    ) -> asyncio.Future[Any]:
        work = partial(func, *args)
        # Shielded, because a thread goes on when whoever waits for it gives up.
        return asyncio.shield(self.create_task(self._run_job(executor or self._threads, work)))

    def set_default_executor(self, executor: Any) -> None:
        self._threads = executor

    async def _run_job(self, executor: Executor, work: Callable[[], Any]) -> Any:
        """The loop stands still while the job works, and goes on while it sleeps."""
        naps: SimpleQueue[tuple[float, Future[None]] | None] = SimpleQueue()

        def sleep(seconds: float) -> None:
            naps.put((seconds, woken := Future[None]()))
            woken.result()

        def run() -> Any:
            job.sleep = sleep
            try:
                return work()
            finally:
                del job.sleep

        free = asyncio.Semaphore(getattr(executor, "_max_workers", 1))
        async with self._free_threads.setdefault(executor, free):
            future = executor.submit(run if isinstance(executor, ThreadPoolExecutor) else work)
            future.add_done_callback(lambda _: naps.put(None))
            while (nap := naps.get()) is not None:
                try:
                    await asyncio.sleep(nap[0])
                    nap[1].set_result(None)
                finally:
                    # At the loop's end this ends the job too, or its thread would hold up the exit.
                    nap[1].cancel()
            return future.result()
