"""The client with no `await`, for scripts and notebooks.

It runs the async client in a thread, so streams, books and reconnection go on while your code
sleeps or computes. Any thread may call it.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from concurrent.futures import Future
from contextlib import suppress
from functools import wraps
from ssl import SSLContext
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypedDict, TypeVar, Unpack, cast

from fairfill_client import client as aio
from fairfill_client import streams
from fairfill_client._loop_thread import LoopThread
from fairfill_client.book import Book
from fairfill_client.connection import Json
from fairfill_client.errors import ClientError
from fairfill_client.operations import Operations, Ops
from fairfill_client.records import Result, Submitted

__all__ = ["Account", "Client", "LiveBook", "StateStream", "Stream"]

P = ParamSpec("P")
T = TypeVar("T")
M = TypeVar("M")
S = TypeVar("S")

Method = Callable[Concatenate[aio.Client, P], Coroutine[Any, Any, T]]


class _SyncHandle:
    def __init__(self, thread: LoopThread, inner: streams._Handle) -> None:
        self._thread = thread
        self._handle = inner

    @property
    def live(self) -> bool:
        """Whether the node is sending this stream now."""
        return self._handle.live

    @property
    def resyncs(self) -> int:
        """How often a gap or a wrong checksum made the stream subscribe again."""
        return self._handle.resyncs

    def close(self) -> None:
        """Unsubscribes. A loop over the stream ends after what has already arrived."""
        if not self._thread.is_inherited:
            self._thread.call(self._handle.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def _within(self, timeout: float | None, work: Callable[[], Awaitable[T]]) -> T:
        async def run() -> T:
            async with asyncio.timeout(timeout):
                return await work()

        try:
            return self._thread.wait(run)
        except StopAsyncIteration:
            raise StopIteration from None


class Stream(_SyncHandle, Generic[M]):
    """Yields each message once and in order."""

    def __init__(self, thread: LoopThread, inner: streams.Stream[M]) -> None:
        super().__init__(thread, inner)
        self._inner = inner

    @property
    def height(self) -> int:
        """You have been given all up to this block, so a later stream may start `since` it."""
        return self._thread.call(lambda: self._inner.height)

    def __next__(self) -> M:
        return self.next()

    def next(self, timeout: float | None = None) -> M:
        """Raises `TimeoutError` if none comes within so many seconds, and then loses nothing."""
        if not self._thread.is_closed:
            return self._within(timeout, self._inner.__anext__)
        subscription = self._inner._subscription
        if not subscription.queue:
            raise subscription.error or StopIteration
        return self._inner._decode(subscription.take())

    def drain(self) -> list[M]:
        """The messages that have already arrived, without waiting."""
        return self._thread.call(self._inner.drain)


class StateStream(Stream[M], Generic[S, M]):
    """A stream of events that follow from one snapshot."""

    _inner: streams.StateStream[S, M]

    @property
    def snapshot(self) -> S:
        """The state just before the first message. A stream opened with `since` has none."""
        return self._inner.snapshot


class _Read(Generic[T]):
    """A property of the async book, which is read on that book's thread."""

    def __init__(self, read: Callable[[streams.LiveBook], T]) -> None:
        self._read = read

    def __get__(self, book: "LiveBook | None", owner: object) -> T:
        return cast(T, self) if book is None else book._read(self._read)


class LiveBook(_SyncHandle):
    """A book that is current whenever you read it, or else raises `OutOfSync`.

    It moves between two reads. To read several things at one height, take a `copy`.
    """

    def __init__(self, thread: LoopThread, inner: streams.LiveBook) -> None:
        super().__init__(thread, inner)
        self._inner = inner

    def _read(self, read: Callable[[streams.LiveBook], T]) -> T:
        return self._thread.call(lambda: read(self._inner))

    synced = _Read(lambda book: book.synced)
    height = _Read(lambda book: book.height)
    checksum = _Read(lambda book: book.checksum)
    bids = _Read(lambda book: book.bids)
    asks = _Read(lambda book: book.asks)
    best_bid = _Read(lambda book: book.best_bid)
    best_ask = _Read(lambda book: book.best_ask)
    mid = _Read(lambda book: book.mid)
    calls = _Read(lambda book: book.calls)

    def copy(self) -> Book:
        """The book as it is now. It stays so."""
        return self._read(Book.copy)

    def __next__(self) -> Self:
        return self.next()

    def next(self, timeout: float | None = None) -> Self:
        """Waits until the book has changed, and is in sync."""
        if self._thread.is_closed:
            raise StopIteration
        self._within(timeout, self._inner.__anext__)
        return self

    def wait_synced(self, height: int = 0, timeout: float | None = None) -> None:
        """Waits until the book is right, and has had a message at or after `height`."""
        self._within(timeout, lambda: self._inner.wait_synced(height))


class Account(Operations[Result]):
    """An account that the client is logged in to.

    An operation returns its `Result` once it is durable, or raises `Refused`.
    `ops` has the same methods, and builds operations for `Client.submit` and `Client.quote`.
    """

    def __init__(self, thread: LoopThread, inner: aio.Account) -> None:
        super().__init__(inner.name)
        self.key = inner.key
        self.ops: Ops = inner.ops
        self._thread = thread
        self._inner = inner

    def _take(self, op: Json) -> Result:
        return self._thread.wait(lambda: self._inner._take(op))


def _wrapped(
    method: Method[P, S], wrap: Callable[[LoopThread, S], T]
) -> Callable[Concatenate["Client", P], T]:
    @wraps(method)
    def call(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        thread = self.connect()._thread
        return wrap(thread, thread.wait(lambda: method(self._inner, *args, **kwargs)))

    return call


def _blocking(method: Method[P, T]) -> Callable[Concatenate["Client", P], T]:
    return _wrapped(method, lambda _, result: result)


def _stream(method: Method[P, streams.Stream[M]]) -> Callable[Concatenate["Client", P], Stream[M]]:
    return _wrapped(method, Stream)


def _state_stream(
    method: Method[P, streams.StateStream[S, M]],
) -> Callable[Concatenate["Client", P], StateStream[S, M]]:
    return _wrapped(method, StateStream)


class _Options(TypedDict, total=False):
    ssl: SSLContext | None
    silence_seconds: float | None
    give_up_seconds: float | None
    chain: str | None
    backlog: int


class _AsyncClient(aio.Client):
    # A notebook's cell is run again, and one that was interrupted has left no stream to close.
    _replaces_streams = True


class Client:
    """`fairfill_client.Client` with no `await`: the same options, methods and guarantees.

    It connects in `with`, in `connect`, or at its first call.
    """

    def __init__(self, *urls: str, **options: Unpack[_Options]) -> None:
        self._inner = _AsyncClient(*urls, **options)
        self._thread = LoopThread()
        self._connecting = asyncio.Lock()
        self._has_connected = False

    def connect(self) -> Self:
        async def once() -> None:
            async with self._connecting:
                if not self._has_connected:
                    await self._inner.connect()
                    self._has_connected = True

        if not self._has_connected:
            self._thread.wait(once)
        return self

    def close(self) -> None:
        with suppress(ClientError):
            self._thread.wait(self._inner.close)
        self._thread.close()

    def __enter__(self) -> Self:
        try:
            return self.connect()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self, work: Callable[[aio.Client], Awaitable[T]]) -> Future[T]:
        return self.connect()._thread.start(lambda: work(self._inner))

    @property
    def url(self) -> str | None:
        """The node in use, or None between connections."""
        return self._inner.url

    @property
    def connected(self) -> bool:
        return self._inner.connected and not self._thread.is_inherited

    @property
    def chain(self) -> str:
        return self.connect()._inner.chain

    @property
    def height(self) -> int:
        """The newest block that the client has heard of."""
        return self._inner.height

    @property
    def reconnects(self) -> int:
        return self._inner.reconnects

    def submit_nowait(
        self,
        ops: Iterable[Json],
        *,
        idempotency_key: str | None = None,
        deadline: int | None = None,
    ) -> Future[Submitted]:
        """Like `submit`, but does not wait. Calls from one thread keep their order."""
        if isinstance(ops, dict):
            raise TypeError("submit takes a list of operations")
        batch = list(ops)
        return self._start(
            lambda inner: inner.submit_nowait(
                batch, idempotency_key=idempotency_key, deadline=deadline
            )
        )

    register = _wrapped(aio.Client.register, Account)
    login = _wrapped(aio.Client.login, Account)
    set_key = _blocking(aio.Client.set_key)
    set_registration = _blocking(aio.Client.set_registration)
    submit = _blocking(aio.Client.submit)
    quote = _blocking(aio.Client.quote)
    advance = _blocking(aio.Client.advance)
    shake = _blocking(aio.Client.shake)
    fault = _blocking(aio.Client.fault)
    call = _blocking(aio.Client.call)

    info = _blocking(aio.Client.info)
    get_account = _blocking(aio.Client.get_account)
    get_book = _blocking(aio.Client.get_book)
    get_ticker = _blocking(aio.Client.get_ticker)
    get_block = _blocking(aio.Client.get_block)
    get_order = _blocking(aio.Client.get_order)
    get_trades = _blocking(aio.Client.get_trades)
    get_order_events = _blocking(aio.Client.get_order_events)
    get_margin_events = _blocking(aio.Client.get_margin_events)
    get_candles = _blocking(aio.Client.get_candles)
    get_orders = _blocking(aio.Client.get_orders)
    get_fills = _blocking(aio.Client.get_fills)
    get_positions = _blocking(aio.Client.get_positions)
    get_accounts = _blocking(aio.Client.get_accounts)
    get_standings = _blocking(aio.Client.get_standings)

    book = _wrapped(aio.Client.book, LiveBook)
    book_updates = _stream(aio.Client.book_updates)
    orders = _stream(aio.Client.orders)
    trades = _stream(aio.Client.trades)
    candles = _stream(aio.Client.candles)
    ticker = _stream(aio.Client.ticker)
    positions = _stream(aio.Client.positions)
    markets = _stream(aio.Client.markets)
    blocks = _stream(aio.Client.blocks)
    margin = _state_stream(aio.Client.margin)
    account = _state_stream(aio.Client.account)
    subscribe = _state_stream(aio.Client.subscribe)
