"""Connections between the script and the node, in memory, with a fixed delay each way."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Iterable
from contextvars import Context, copy_context
from ipaddress import ip_address
from itertools import count
from types import SimpleNamespace
from typing import Any, Final, cast

from fairfill.backtest.virtual_loop import VirtualClock, VirtualLoop, later

HOST: Final = "127.0.0.1"
# Stands for the end of the data.
END: Final = b""


def is_this_machine(host: object) -> bool:
    try:
        return (address := ip_address(str(host))).is_loopback or address.is_unspecified
    except ValueError:
        return str(host).lower() == "localhost"


class MemoryTransport(asyncio.Transport):
    """Its buffer never fills. A reader that stops is still closed, for not answering pings."""

    def __init__(
        self, loop: VirtualLoop, context: Context, latency: float, own_port: int, far_port: int
    ) -> None:
        super().__init__({"sockname": (HOST, own_port), "peername": (HOST, far_port)})
        self.loop, self.far = loop, self
        self._context, self._latency = context, latency
        self._protocol = asyncio.Protocol()
        self._unread: deque[bytes] = deque()
        self._is_reading, self._is_closing, self._has_sent_end = True, False, False

    def call_far_side(self, callback: Callable[..., object], *args: object) -> None:
        far = self.far
        if not far._is_closing:
            arrives = later(far.loop.time(), self._latency)
            far.loop.call_at(arrives, callback, *args, context=far._context)

    def start(self, make_protocol: Callable[[], asyncio.BaseProtocol]) -> asyncio.BaseProtocol:
        self.set_protocol(protocol := make_protocol())
        protocol.connection_made(self)
        return protocol

    def _receive(self, data: bytes) -> None:
        self._unread.append(data)
        self._read()

    def _read(self) -> None:
        try:
            while self._unread and self.is_reading():
                if data := self._unread.popleft():
                    self._protocol.data_received(data)
                elif not self._protocol.eof_received():
                    self.close()
        except Exception:
            self.close()
            raise

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if data and not self._has_sent_end:
            self.call_far_side(self.far._receive, bytes(data))

    def writelines(self, list_of_data: Iterable[bytes | bytearray | memoryview]) -> None:
        self.write(b"".join(list_of_data))

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not self._has_sent_end:
            self._has_sent_end = True
            self.call_far_side(self.far._receive, END)

    def close(self) -> None:
        if not self._is_closing:
            self.write_eof()
            self._is_closing = True
            if not self.loop.is_closed():
                self.loop.call_soon(self._tell_closed, context=self._context)

    abort = close

    def _tell_closed(self) -> None:
        protocol, self._protocol = self._protocol, asyncio.Protocol()
        protocol.connection_lost(None)

    def is_closing(self) -> bool:
        return self._is_closing

    def is_reading(self) -> bool:
        return self._is_reading and not self._is_closing

    def pause_reading(self) -> None:
        self._is_reading = False

    def resume_reading(self) -> None:
        self._is_reading = True
        if self._unread:
            self.loop.call_soon(self._read, context=self._context)

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol = cast(asyncio.Protocol, protocol)

    def get_write_buffer_size(self) -> int:
        return 0

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        pass


class NodeLoop(VirtualLoop):
    """The node's ports are really claimed, so that they are nobody else's, but served here."""

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__(clock)
        self.latency = 0.0
        # By port.
        self.servers: dict[int, tuple[Callable[[], asyncio.BaseProtocol], Context]] = {}
        self._client_ports = count(40_000)

    async def create_server(  # type: ignore[override]
        self, accept: Callable[[], asyncio.BaseProtocol], *, sock: socket.socket, **_: object
    ) -> object:
        with sock:
            self.servers[sock.getsockname()[1]] = accept, copy_context()
        return SimpleNamespace(close=lambda: None)

    def serves(self, address: Any) -> bool:
        is_inet = isinstance(address, tuple) and str(address[1]).isdigit()
        return is_inet and int(address[1]) in self.servers and is_this_machine(address[0])

    def connect(self, loop: VirtualLoop, port: int) -> MemoryTransport:
        """Returns the caller's end."""
        (accept, context), own_port = self.servers[port], next(self._client_ports)
        near = MemoryTransport(loop, copy_context(), self.latency, own_port, port)
        far = MemoryTransport(self, context.copy(), self.latency, port, own_port)
        near.far, far.far = far, near
        near.call_far_side(far.start, accept)
        return near

    def _write_to_self(self) -> None:
        """Nothing ever blocks in this loop, so there is nothing to wake."""
