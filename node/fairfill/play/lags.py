"""How far behind each websocket's reader gets.

Unsent bytes would not show it, since the kernel buffers megabytes. So a ping follows the blocks,
and its pong says how far the reader's library has come.
"""

import asyncio
import logging
from collections import deque
from time import monotonic
from typing import Final, NamedTuple

from fairfill.chain.chain import Chain
from fairfill.server.context import Observer
from fairfill.server.websocket import WebSocket

PING_SECONDS_MIN: Final = 0.005
# With many readers the pings come less often, so that they take a fixed share of the time.
PING_SECONDS_PER_READER: Final = 0.001
LAST_PONG_SECONDS: Final = 1.0
# Past this many, the lines of closed connections are logged at once.
LINES_KEPT_MAX: Final = 10_000

log = logging.getLogger("fairfill")


class Lag(NamedTuple):
    blocks: int
    seconds: float
    height: int


class _Reader:
    def __init__(self, socket: WebSocket, lags: "Lags") -> None:
        self.socket, self._lags = socket, lags
        host, port, *_ = socket.transport.get_extra_info("peername") or ("?", 0)
        self._name = f"{host}:{port} on the {socket.port.name} port"
        self._worst = Lag(0, 0.0, lags.height)
        # The height and the moment of each ping that has no pong yet.
        self.unanswered: deque[tuple[int, float]] = deque()

    def ping(self) -> None:
        self.measure()
        self.unanswered.append((self._lags.height, monotonic()))
        self.socket.ping(b"%d" % self._lags.height)

    def measure(self) -> None:
        if self.unanswered:
            (read, sent), height = self.unanswered[0], self._lags.height
            self._worst = max(self._worst, Lag(height - read, monotonic() - sent, height))

    def note_pong(self, data: bytes) -> None:
        """A peer may answer only the newest of several pings."""
        self.measure()
        while self.unanswered and data.isdigit() and self.unanswered[0][0] <= int(data):
            self.unanswered.popleft()

    def line(self) -> str:
        blocks, seconds, height = self._worst
        protocol, ending = self.socket.protocol, ""
        if self.socket.connection.closed:
            ending = f"; it had closed by height {self._lags.height}"
            if protocol.close_sent is not None and not protocol.close_rcvd_then_sent:
                ending += f": {protocol.close_sent.reason}"
        elif self.unanswered:
            ending = "; it has not caught up"
        lag = f"{blocks} block{'s' * (blocks != 1)} ({seconds:.3f} s)"
        return f"{self._name} was at most {lag} behind, at height {height}{ending}"


class Lags(Observer):
    def __init__(self, chain: Chain, last_height: int) -> None:
        self.height, self._last_height = chain.head.height, last_height
        self._chain = chain
        self._readers: dict[WebSocket, _Reader] = {}
        self._lines: list[str] = []
        self._pinged = 0.0
        chain.listen(self._after_block)

    def note_socket(self, socket: WebSocket) -> None:
        if self.height < self._last_height:
            self._readers[socket] = _Reader(socket, self)

    def note_pong(self, socket: WebSocket, data: bytes) -> None:
        if socket in self._readers:
            self._readers[socket].note_pong(data)

    def _after_block(self, _: object) -> None:
        if self.height == self._last_height:
            return
        self.height = self._chain.head.height
        pause = max(PING_SECONDS_MIN, PING_SECONDS_PER_READER * len(self._readers))
        if monotonic() - self._pinged < pause and self.height < self._last_height:
            return
        self._pinged = monotonic()
        for socket, reader in list(self._readers.items()):
            if socket.connection.closed:
                self._lines.append(self._readers.pop(socket).line())
            else:
                reader.ping()
        if len(self._lines) > LINES_KEPT_MAX:
            self._log_lines()

    async def wait_for_pongs(self) -> None:
        give_up = monotonic() + LAST_PONG_SECONDS
        while monotonic() < give_up and any(
            reader.unanswered and not socket.connection.closed
            for socket, reader in self._readers.items()
        ):
            await asyncio.sleep(0.01)

    def report(self) -> None:
        """Says each line once, however often it is called."""
        for socket, reader in self._readers.items():
            if not socket.connection.closed:
                reader.measure()
            self._lines.append(reader.line())
        self._readers.clear()
        self._log_lines()

    def _log_lines(self) -> None:
        for line in self._lines:
            log.info("%s", line)
        self._lines.clear()
