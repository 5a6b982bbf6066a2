"""The link from a follower to the leader: batches of messages, in order, each one authenticated.

Both ends read a secret from the database and never send it. With a fresh number from each end
they make a key for each direction, and every batch carries an HMAC of its count and its bytes.
An account's key, like the join code, crosses only as its hash.
"""

import asyncio
import hmac
import secrets
from collections.abc import Callable
from typing import Final

import msgspec
from msgspec import Struct

from fairfill.engine import RULES_VERSION
from fairfill.sequencer.requests import BinanceTerms
from fairfill.wire.requests import ShakeParams

# Raise its number with any change to the messages. The rules decide which operations there are.
GREETING: Final = f"fairfill link 2, rules {RULES_VERSION}\n".encode()
NONCE_BYTES: Final = 16
MAC_BYTES: Final = 32
HANDSHAKE_SECONDS: Final = 2
BEAT_SECONDS: Final = 0.5
# Beats are counted, not timed, so that a pause at this end is not taken for silence at the other.
SILENT_BEATS_MAX: Final = 12
SEND_AT_BYTES: Final = 2**18
HELLO_BYTES_MAX: Final = 2**10
BATCH_BYTES_MAX: Final = 2**28


class _Message(Struct, frozen=True, gc=False, array_like=True, tag=True):
    pass


class Hello(_Message, frozen=True):
    node: str
    role: str


class Submit(_Message, frozen=True):
    number: int
    # JSON, as in a block: the operations, then each unreadable one with its place among them.
    ops: bytes
    weight: int
    key: str | None
    fingerprint: bytes
    deadline: int | None
    claims: dict[str, bytes] | None
    # The session whose end cancels some of these orders.
    mark: int | None
    secret: bytes
    logins_at: int | None
    binance: BinanceTerms | None
    sender: int


class ShakeMarket(_Message, frozen=True):
    number: int
    params: ShakeParams


class Open(_Message, frozen=True):
    number: int
    account: str
    key_hash: bytes
    code_hash: bytes
    simulated: bool
    by_operator: bool
    sender: int


class Seal(_Message, frozen=True):
    number: int
    time: int | None


class EndSession(_Message, frozen=True):
    mark: int


class Done(_Message, frozen=True):
    number: int
    height: int
    results: bytes
    visits: int
    events: int
    outcome: bytes


class Failed(_Message, frozen=True):
    number: int
    reason: str
    message: str
    code: int
    limit: str | None


class Farewell(_Message, frozen=True):
    """The term is over, and what has had no answer did not run."""


Message = Hello | Submit | ShakeMarket | Open | Seal | EndSession | Done | Failed | Farewell

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[Message]).decode


class OtherVersion(ConnectionError):
    pass


class Link:
    """Every failure is an `OSError`."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        grace_ms: Callable[[], int] = lambda: 0,
    ) -> None:
        """`grace_ms` says how much longer the other end may be silent, running a long block."""
        self._reader, self._writer = reader, writer
        self._grace_ms = grace_ms
        self._sending_key = self._receiving_key = b""
        self._sent = self._received = 0
        self._batch: list[Message] = []
        self._batch_bytes = 0
        # None while this end is not listening, as a leader with a full queue is not.
        self._silent_beats: int | None = None
        self._beat: asyncio.TimerHandle | None = None

    async def greet(self, secret: bytes, hello: Hello) -> Hello:
        """Returns the other end's hello, which proves that it has the secret."""
        ours = secrets.token_bytes(NONCE_BYTES)
        self._writer.write(GREETING + ours)
        async with asyncio.timeout(HANDSHAKE_SECONDS):
            if await self._read(len(GREETING)) != GREETING:
                raise OtherVersion("it runs another version of fairfill, or is no fairfill node")
            theirs = await self._read(NONCE_BYTES)
            way_out, way_in = (b"down", b"up") if hello.role == "leader" else (b"up", b"down")
            self._sending_key = hmac.digest(secret, way_out + ours + theirs, "sha256")
            self._receiving_key = hmac.digest(secret, way_in + theirs + ours, "sha256")
            self._write([hello])
            first = await self.receive(HELLO_BYTES_MAX)
        if len(first) != 1 or type(first[0]) is not Hello:
            raise ConnectionError("it did not say hello")
        self._keep_beating()
        return first[0]

    def send(self, message: Message, size_bytes: int = 0) -> None:
        if not self._batch:
            asyncio.get_running_loop().call_soon(self.flush)
        self._batch.append(message)
        self._batch_bytes += size_bytes
        if self._batch_bytes >= SEND_AT_BYTES:
            self.flush()

    def flush(self) -> None:
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        if batch:
            self._write(batch)

    def _write(self, batch: list[Message]) -> None:
        if not self._writer.is_closing():
            data = _encode(batch)
            self._sent += 1
            mac = _mac(self._sending_key, self._sent, data)
            self._writer.write(len(data).to_bytes(4, "big") + mac + data)

    async def receive(self, bytes_max: int = BATCH_BYTES_MAX) -> list[Message]:
        self._silent_beats = 0
        head = await self._read(4 + MAC_BYTES)
        if (length := int.from_bytes(head[:4], "big")) > bytes_max:
            raise ConnectionError("a batch is too long")
        data = await self._read(length)
        self._silent_beats = None
        self._received += 1
        if not hmac.compare_digest(head[4:], _mac(self._receiving_key, self._received, data)):
            raise ConnectionError("it does not have this term's secret")
        return _decode(data)

    async def _read(self, count: int) -> bytes:
        try:
            return await self._reader.readexactly(count)
        except asyncio.IncompleteReadError:
            raise ConnectionError("the link was closed") from None

    def _keep_beating(self) -> None:
        if self._silent_beats is not None:
            self._silent_beats += 1
            if self._silent_beats > SILENT_BEATS_MAX + self._grace_ms() / 1000 / BEAT_SECONDS:
                self.abort()
                return
        self._write([])
        self._beat = asyncio.get_running_loop().call_later(BEAT_SECONDS, self._keep_beating)

    def abort(self) -> None:
        if self._beat is not None:
            self._beat.cancel()
        self._writer.transport.abort()


def _mac(key: bytes, count: int, data: bytes) -> bytes:
    return hmac.digest(key, count.to_bytes(8, "big") + data, "sha256")
