"""A node's listening sockets, and the addresses that they have."""

import asyncio
import errno
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from typing import Final, NamedTuple

from fairfill.errors import FairfillError
from fairfill.runtime.config import NodeConfig
from fairfill.server.admission import HANDSHAKE_SECONDS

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


def _tls_context(config: NodeConfig) -> ssl.SSLContext | None:
    if config.tls_cert is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(config.tls_cert, config.tls_key, password="")
    except OSError as error:
        raise FairfillError(
            f"cannot load {config.tls_cert} and {config.tls_key} ({error.strerror}); "
            "--tls-cert and --tls-key take a matching pair of PEM files with no password"
        ) from None
    return context


class Ports(NamedTuple):
    host: str
    tls: ssl.SSLContext | None
    native: socket.socket
    binance: socket.socket | None

    def address(self, scheme: str, listener: socket.socket) -> str:
        """`scheme` is "ws" or "http", and gains an "s" under TLS."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{scheme}{'s' if self.tls else ''}://{host}:{listener.getsockname()[1]}"

    @asynccontextmanager
    async def serving(
        self, listener: socket.socket, accept: Callable[[], asyncio.BaseProtocol]
    ) -> AsyncIterator[None]:
        """Accepts on a copy of the socket, so the port stays claimed afterwards."""
        server = await asyncio.get_running_loop().create_server(
            accept,
            sock=listener.dup(),
            backlog=BACKLOG,
            ssl=self.tls,
            ssl_handshake_timeout=HANDSHAKE_SECONDS if self.tls else None,
        )
        try:
            yield
        finally:
            server.close()


@contextmanager
def claim_ports(config: NodeConfig) -> Iterator[Ports]:
    with ExitStack() as stack:
        native, binance = stack.enter_context(bind(config.host, config.port, "--port")), None
        if config.binance_port is not None:
            binance = stack.enter_context(bind(config.host, config.binance_port, "--binance-port"))
        yield Ports(config.host, _tls_context(config), native, binance)


def reachable(address: str) -> str:
    """A node that listens on every address is reached, from its own machine, by loopback."""
    return address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
