"""A node's lifetime: it serves one copy of the chain after another, and ends in order."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from socket import socket
from typing import Final, TypeVar

from websockets.frames import CloseCode

from fairfill.binance.site import METHOD_NAMES, BinancePort
from fairfill.chain.replay import BugFound
from fairfill.engine.refusals import InvariantBroken
from fairfill.rpc.site import NativePort, health
from fairfill.runtime import gc_tuning
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.listening import Ports
from fairfill.sequencer.role import MustReload, Role
from fairfill.server.admission import Admission
from fairfill.server.context import Context, Settings
from fairfill.server.http import Port, answering_only
from fairfill.server.metrics import Metrics

T = TypeVar("T")

# Below this many orders, or a tenth as many accounts and connections, a full collection is quick.
SMALL_NODE_OBJECTS: Final = 30_000


class LiveNode:
    """Its ports are claimed and its chain is loaded. It takes connections inside `running`."""

    def __init__(
        self,
        config: NodeConfig,
        ports: Ports,
        metrics: Metrics,
        role: Role,
        reload: Callable[[Role], Awaitable[Role]] | None = None,
    ) -> None:
        """`reload` gives a cluster node a new role, on a new copy of the chain."""
        self.config: Final = config
        self.ports: Final = ports
        # Of the copy of the chain that it serves.
        self.context = Context(self._settings(), role, metrics)
        self.asked_to_stop: Final = asyncio.Event()
        self._admission = Admission(config.limits, config.trusted_proxies)
        self._reload = reload

    @property
    def role(self) -> Role:
        return self.context.role

    @property
    def url(self) -> str:
        return f"{self.ports.address('ws', self.ports.native)}/ws"

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """A node that fails sets `asked_to_stop`, and the failure is raised on the way out."""
        is_serving = asyncio.Event()
        life = asyncio.create_task(self._live(is_serving))
        try:
            await is_serving.wait()
            if life.done():
                life.result()
            yield
        finally:
            self.asked_to_stop.set()
            await life

    async def _live(self, is_serving: asyncio.Event) -> None:
        try:
            async with AsyncExitStack() as away:
                while await self._serve_copy(is_serving, away) and self._reload:
                    # Until the next copy is ready, the port says that the node is reloading.
                    await away.aclose()
                    reloading = answering_only(lambda: health("reloading"))
                    await away.enter_async_context(self.ports.serving(self.ports.native, reloading))
                    if (role := await self._unless_stopped(self._reload(self.role))) is None:
                        return
                    self.context = Context(self.context.settings, role, self.context.metrics)
                    gc_tuning.collect_and_freeze(thaw=True)
        finally:
            is_serving.set()
            self.asked_to_stop.set()

    async def _serve_copy(self, is_serving: asyncio.Event, away: AsyncExitStack) -> bool:
        """Returns True if the copy must be loaded again, and False once asked to stop."""
        try:
            async with self._serving() as ports, AsyncExitStack() as servers:
                await self._unless_stopped(self.role.start())
                if not self.asked_to_stop.is_set():
                    await away.aclose()
                    for listener, port in ports:
                        await servers.enter_async_context(self.ports.serving(listener, port.accept))
                    is_serving.set()
                    await self._unless_stopped(asyncio.shield(self.role.tasks.failure))
        except InvariantBroken as error:
            raise BugFound(f"after height {self.role.chain.head.height}", error) from None
        except MustReload:
            return True
        return False

    async def _unless_stopped(self, work: Awaitable[T]) -> T | None:
        working = asyncio.ensure_future(work)
        stopping = asyncio.ensure_future(self.asked_to_stop.wait())
        try:
            await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
            return working.result() if working.done() else None
        finally:
            working.cancel()
            stopping.cancel()
            await asyncio.wait([working])

    @asynccontextmanager
    async def _serving(self) -> AsyncIterator[list[tuple[socket, Port]]]:
        """Everything that is bound to one copy of the chain begins and ends here."""
        context, role, ports, failure = self.context, self.role, self.ports, self.role.tasks.failure
        role.chain.listen(context.metrics.count_block)
        if role.host.minds_pauses:
            role.chain.listen(gc_tuning.Freezer(self._is_small).after_block)
        role.chain.listen(lambda _: self._admission.allowances.charge_fired_orders(role.chain))
        served: list[tuple[socket, Port]] = [(ports.native, NativePort(context, self._admission))]
        if ports.binance is not None:
            served.append((ports.binance, BinancePort(context, self._admission)))
        for _, port in served:
            role.tasks.start(port.sweep())
        role.tasks.start(self._admission.forget_idle_addresses(role.chain))
        try:
            yield served
        finally:
            await role.stop()
            # One turn of the loop lets the last replies be written before the sockets close.
            await asyncio.sleep(0)
            await asyncio.gather(*(port.close(*_farewell(failure)) for _, port in served))
            await role.close()
        if failure.done():
            raise failure.result()

    def _settings(self) -> Settings:
        config, binance = self.config, self.ports.binance
        return Settings(
            public=config.is_public,
            origins=config.origins,
            limits=config.limits,
            binance_port=None if binance is None else binance.getsockname()[1],
            binance_methods=METHOD_NAMES,
            faults=config.faults,
        )

    def _is_small(self) -> bool:
        state = self.role.chain.state
        size = 10 * (len(state.accounts) + self._admission.connections)
        return size < SMALL_NODE_OBJECTS and size + state.size() < SMALL_NODE_OBJECTS


def _farewell(failure: asyncio.Future[BaseException]) -> tuple[CloseCode, str]:
    if not failure.done():
        return CloseCode.GOING_AWAY, "the node is stopping"
    if isinstance(failure.result(), MustReload):
        return CloseCode.SERVICE_RESTART, "the node is loading the chain again"
    return CloseCode.INTERNAL_ERROR, "the node is stopping"
