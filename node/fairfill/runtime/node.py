"""A running node: its role, its listening sockets, and an orderly end."""

import asyncio
import errno
import socket
import ssl
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Final, cast

from websockets.frames import CloseCode

from fairfill.engine.refusals import InvariantBroken
from fairfill.errors import FairfillError
from fairfill.rpc.connection import HANDSHAKE_SECONDS, Connections
from fairfill.rpc.http import Site, health_response
from fairfill.sequencer.leader import DEADLINE_SLACK_MS, Leader, Role, Sealing
from fairfill.server.context import Context, Settings
from fairfill.server.metrics import Metrics

BACKLOG: Final = 4_096


def bind(host: str, port: int, flag: str) -> socket.socket:
    """Claims a port early, so that a clash shows before a long recovery. Clients wait on it."""
    try:
        found = socket.getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return socket.create_server(address[:2], family=family, backlog=BACKLOG)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise FairfillError(
                f"port {port} on {host} is in use; stop what holds it, or choose another {flag}"
            ) from None
        raise FairfillError(
            f"cannot listen on {host} port {port} ({error.strerror}); check --host and {flag}"
        ) from None


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise FairfillError(
            f"cannot load {settings.tls_cert} and {settings.tls_key} ({error.strerror}); "
            "--tls-cert and --tls-key take a matching pair of PEM files with no password"
        ) from None
    return context


class _Away(asyncio.Protocol):
    """Answers whoever comes while the node has no chain to serve."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, self.transport.abort)

    def data_received(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(health_response({"status": "reloading"}).serialize())
            self.transport.close()


class Node:
    def __init__(self, settings: Settings, role: Role) -> None:
        self.settings = settings
        self.role = role
        self.tls = tls_context(settings)
        self.port = 0
        # Other listeners, such as the Binance dialect's, begin and end through these. A cluster
        # node that loads its chain again ends them, and begins them again with a new `context`.
        self.on_start: list[Callable[[], Awaitable[None]]] = []
        self.on_stop: list[Callable[[], Awaitable[None]]] = []
        self.asked_to_stop = asyncio.Event()
        self._server: asyncio.Server | None = None
        self._sweeping: asyncio.Task[None] | None = None
        self._sealing = Sealing(
            settings.block_ms, settings.manual_blocks, settings.limits.for_queue()
        )
        role.host = self
        role.background.failure.add_done_callback(lambda _: self.asked_to_stop.set())
        self._build()

    def _build(self) -> None:
        role, settings = self.role, self.settings
        self.context = context = Context(settings, role.chain, role.intake)
        self.metrics = Metrics(context)
        self.connections = Connections(context, Site(context, self.metrics), self.metrics)
        self.metrics.connections.set_function(lambda: len(self.connections.open))
        role.on_sealed = self.metrics.observe_block
        context.trouble, context.catch_up = role.trouble, role.catch_up
        self.adopt(self._sealing)
        if isinstance(role, Leader) and (role.manual or settings.block_ms > DEADLINE_SLACK_MS):
            context.watch_deadlines = role.watch_deadlines

    def adopt(self, sealing: Sealing) -> None:
        self._sealing, context = sealing, self.context
        context.limits = replace(
            self.settings.limits,
            block_ops_max=sealing.limits.block_ops_max,
            open_orders_max=sealing.limits.open_orders_max,
            idempotency_keys_max=sealing.limits.idempotency_keys_max,
        )
        context.settings = replace(
            self.settings,
            block_ms=sealing.block_ms,
            manual_blocks=sealing.manual,
            limits=context.limits,
        )
        context.advance = self.role.advance if sealing.manual else None

    def address(self, scheme: str, port: int | None = None) -> str:
        """`scheme` is "ws" or "http", and gains an "s" under TLS."""
        host = self.settings.host
        host = f"[{host}]" if ":" in host else host
        return f"{scheme}{'s' if self.tls else ''}://{host}:{port or self.port}"

    @property
    def url(self) -> str:
        return f"{self.address('ws')}/ws"

    @property
    def own_url(self) -> str:
        """For clients that the node's own process runs. No rate limit applies; keep it secret."""
        url = self.url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
        return f"{url}?pass={self.context.secret}"

    async def start(self, listener: socket.socket) -> None:
        self.port = listener.getsockname()[1]
        await self.role.start()
        await self._serve()
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Away() if self._sweeping is None else self.connections.accept(),
            sock=listener,
            backlog=BACKLOG,
            ssl=self.tls,
            ssl_handshake_timeout=HANDSHAKE_SECONDS if self.tls else None,
        )

    async def _serve(self) -> None:
        if self._sweeping is None:
            self._sweeping = self.role.background.start(self.connections.sweep())
            for start in self.on_start:
                await start()

    async def _send_away(self, code: CloseCode, reason: str) -> None:
        if self._sweeping is not None:
            self._sweeping.cancel()
            self._sweeping = None
        # One turn of the loop lets the last replies be written before the sockets close.
        await asyncio.sleep(0)
        while self.on_stop:
            await self.on_stop.pop(0)()
        await self.connections.close(code, reason)

    async def withdraw(self) -> None:
        await self._send_away(CloseCode.SERVICE_RESTART, "the node is loading the chain again")

    async def resume(self) -> None:
        old = self.context
        self._build()
        self.context.secret, self.context.shaker = old.secret, old.shaker
        self.context.allowances = old.allowances
        del old
        await self._serve()

    async def wait(self) -> None:
        """Returns when the node is asked to stop, or has failed."""
        await self.asked_to_stop.wait()

    async def stop(self) -> None:
        """Raises what made the node fail, if anything did."""
        if self._server is not None:
            self._server.close()
        await self.role.stop()
        failure = self.role.background.failure
        code = CloseCode.INTERNAL_ERROR if failure.done() else CloseCode.GOING_AWAY
        await self._send_away(code, "the node is stopping")
        try:
            await self.role.close()
            if failure.done():
                raise failure.result()
        except InvariantBroken as error:
            raise FairfillError(
                f"an invariant broke after height {self.role.chain.head.height} ({error}); "
                "this is a bug in fairfill, so please report it, then start again"
            ) from None
