"""One websocket to one node: pipelined JSON-RPC calls and notifications, as plain dicts.

It does not reconnect, check streams or convert numbers. `Client` does, on top of this.
"""

import asyncio
import ipaddress
import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from ssl import SSLContext
from time import perf_counter
from typing import Any, ClassVar, Final, Self
from urllib.parse import urlsplit, urlunsplit
from weakref import WeakSet

import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.protocol import State

from fairfill_client.errors import ClientError, ConnectionLost, ProtocolError, RequestError

Json = dict[str, Any]
# Called with (result, None) or (None, error).
OnReply = Callable[[Any, ClientError | None], None]
# Called with the channel and the message's params.
OnNotification = Callable[[str, Json], None]

SCHEMES: Final = {"ws": "ws", "wss": "wss", "http": "ws", "https": "wss"}
CLOSE_SECONDS: Final = 2.0


def websocket_url(url: str) -> str:
    """Accepts what people paste: the printed URL, the page's address, or HOST:PORT."""
    text = url.strip()
    try:
        parts = urlsplit(text if "://" in text else f"ws://{text}")
        valid = parts.scheme in SCHEMES and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ClientError(f"{url!r} is not a node's URL, such as ws://127.0.0.1:8765/ws")
    path = "/ws" if parts.path in ("", "/") else parts.path
    return urlunsplit((SCHEMES[parts.scheme], parts.netloc, path, parts.query, ""))


def spared(url: str) -> str:
    """For a connection that no `fault` acts on."""
    url = websocket_url(url)
    return f"{url}{'&' if '?' in url else '?'}faults=off"


def _is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


_open_sockets: WeakSet[ClientConnection] = WeakSet()


def _release_inherited_sockets() -> None:
    """Or a forked child would keep a dead bot connected, and its `cancel_on_disconnect` waiting."""
    with open(os.devnull) as nothing:
        for socket in _open_sockets:
            if not socket.transport.is_closing():
                os.dup2(nothing.fileno(), socket.transport.get_extra_info("socket").fileno())
    _open_sockets.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_inherited_sockets)


class Connection:
    """Callbacks run in the order in which the node spoke, and must not block."""

    # Past this `perf_counter()`, the reader lets other tasks run after every frame.
    read_until: ClassVar[float] = math.inf

    def __init__(
        self, url: str, socket: ClientConnection, on_notification: OnNotification | None
    ) -> None:
        self.url = url
        self.on_notification = on_notification
        # Why the connection ended, once it has.
        self.error: ClientError | None = None
        self._socket = socket
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[int, OnReply] = {}
        self._last_id = 0
        self._flush_due = False
        self._reader = asyncio.create_task(self._read())

    @classmethod
    async def open(
        cls,
        url: str,
        on_notification: OnNotification | None = None,
        *,
        ssl: SSLContext | None = None,
        timeout: float = 10.0,
    ) -> Self:
        """Connects, through the environment's proxy unless the node is on this machine."""
        url = websocket_url(url)
        tls: dict[str, Any] = {"ssl": ssl} if ssl and url.startswith("wss:") else {}
        try:
            socket = await connect(
                url,
                proxy=None if _is_local(url) else True,
                compression=None,
                open_timeout=timeout,
                close_timeout=CLOSE_SECONDS,
                # An overloaded node stops reading, pings included. Its blocks show that it lives.
                ping_interval=None,
                max_size=None,
                max_queue=256,
                **tls,
            )
        except InvalidStatus as error:
            status = error.response.status_code
            raise ConnectionLost(f"cannot connect to {url}: it answers HTTP {status}") from error
        except (OSError, EOFError, ImportError, UnicodeError, WebSocketException) as error:
            cause = "nothing listens there" if isinstance(error, ConnectionRefusedError) else error
            raise ConnectionLost(f"cannot connect to {url}: {cause}") from error
        _open_sockets.add(socket)
        return cls(url, socket, on_notification)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def unanswered(self) -> int:
        return len(self._waiting)

    @property
    def _unanswered_ids(self) -> set[int]:
        return set(self._waiting)

    def _give_up_on(self, ids: Iterable[int], error: ClientError) -> None:
        """Fails these requests, and ignores their replies if those still come."""
        for number in sorted(ids):
            if (on_reply := self._waiting.pop(number, None)) is not None:
                on_reply(None, error)

    @property
    def unsent_bytes(self) -> int:
        """Grows when the node stops reading. Sending never waits, so a fast sender watches it."""
        return 0 if self.error else self._socket.transport.get_write_buffer_size()

    def call(self, method: str, params: Mapping[str, Any] | None = None) -> asyncio.Future[Any]:
        """Sends now. The future gives the result, or raises `RequestError` or `ConnectionLost`."""
        future: asyncio.Future[Any] = self._loop.create_future()
        self.request(method, params, partial(resolve, future))
        return future

    def request(
        self, method: str, params: Mapping[str, Any] | bytes | None, on_reply: OnReply
    ) -> None:
        """Like `call`, with no future. `on_reply` runs once, and never before this returns.

        `params` may be JSON that is already encoded.
        """
        if self.error is not None:
            self._loop.call_soon(on_reply, None, self.error)
            return
        body = params if isinstance(params, bytes) else orjson.dumps(params or {})
        self._last_id += 1
        self._waiting[self._last_id] = on_reply
        if self._socket.protocol.state is not State.OPEN:
            return  # the reader is about to fail everything that waits
        self._socket.protocol.send_text(
            b'{"jsonrpc":"2.0","id":%d,"method":%b,"params":%b}'
            % (self._last_id, orjson.dumps(method), body)
        )
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def abort(self, why: str = "the connection was dropped") -> None:
        """Ends the connection at once, without a goodbye that a dead node would not answer."""
        self._end(ConnectionLost(why))

    async def close(self) -> None:
        try:
            async with asyncio.timeout(CLOSE_SECONDS):
                await self._socket.close()
        except TimeoutError:
            pass
        finally:
            self.abort("the connection is closed")
        await self.wait_closed()

    async def wait_closed(self) -> ClientError:
        """Waits for the end of the connection, and returns its cause."""
        await asyncio.shield(self._reader)
        return self.error or ConnectionLost("the connection is closed")

    def _flush(self) -> None:
        # One write for all the requests of this turn of the event loop.
        self._flush_due = False
        data = b"".join(self._socket.protocol.data_to_send())
        if data and not self._socket.transport.is_closing():
            self._socket.transport.write(data)

    async def _read(self) -> None:
        try:
            while self.error is None:
                frame = await self._socket.recv(decode=False)
                if self.error is None:
                    self._dispatch(frame)
                if perf_counter() > self.read_until:
                    await asyncio.sleep(0)
        except ConnectionClosed as closed:
            how = f"closed the connection: {closed.rcvd}" if closed.rcvd else "went away"
            self._end(ConnectionLost(f"{self.url} {how}"))
        finally:
            # A callback raised, or the loop is ending: nobody may be left waiting.
            self.abort()

    def _dispatch(self, frame: bytes) -> None:
        try:
            message = orjson.loads(frame)
            channel = message.get("method")
            params = message["params"] if channel else None
            on_reply = None if channel else self._waiting.get(message["id"])
            error = _request_error(message["error"]) if "error" in message else None
        except (ValueError, LookupError, TypeError, AttributeError):
            self._end(ProtocolError(f"{self.url} is not a fairfill node: it sent {frame[:60]!r}"))
            return
        if on_reply is not None:
            del self._waiting[message["id"]]
            on_reply(message.get("result"), error)
        elif params is not None:
            if self.on_notification is not None:
                self.on_notification(channel, params)
        elif error is not None and message["id"] is None:
            # The node could not read some request's id, so that request would wait for ever.
            self._end(ProtocolError(f"{self.url} could not read a request: {error}"))

    def _end(self, error: ClientError) -> None:
        if self.error is not None:
            return
        self.error = error
        self._socket.transport.abort()
        waiting, self._waiting = self._waiting, {}
        for on_reply in waiting.values():
            on_reply(None, error)


def _request_error(error: Json) -> RequestError:
    return RequestError((error.get("data") or {}).get("reason", "error"), error["message"])


def resolve(future: asyncio.Future[Any], result: Any, error: ClientError | None) -> None:
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)
