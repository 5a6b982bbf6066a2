"""The typed client: a method for each of the node's, and one for each channel."""

import asyncio
import secrets
from collections.abc import Callable, Coroutine, Iterable
from functools import partial
from ssl import SSLContext
from typing import Any, Final, Literal, Self, TypedDict, TypeVar, Unpack

from fairfill_client import events
from fairfill_client.book import Book
from fairfill_client.connection import Json
from fairfill_client.errors import ClientError, Refused
from fairfill_client.events import (
    AccountUpdate,
    BlockHeader,
    BookUpdate,
    CandlesUpdate,
    MarginState,
    MarginUpdate,
    MarketsUpdate,
    OrdersUpdate,
    PositionsUpdate,
    Ticker,
    TradesUpdate,
)
from fairfill_client.numbers import Amount, spell
from fairfill_client.operations import Operations, Ops, given
from fairfill_client.reconnecting import ReconnectingConnection
from fairfill_client.records import (
    AccountEntry,
    AccountState,
    Block,
    Candle,
    Cursor,
    FaultSet,
    Info,
    Order,
    Page,
    PastFill,
    Quote,
    RankedPosition,
    Result,
    Sealed,
    Standings,
    StatePage,
    Submitted,
    Trade,
    decode,
)
from fairfill_client.streams import LiveBook, StateStream, Stream
from fairfill_client.subscription import REPLAYED, Subscription

T = TypeVar("T")

DEFAULT_URL: Final = "ws://127.0.0.1:8765/ws"


class Paging(TypedDict, total=False):
    """Which page a query asks for."""

    after: Cursor | None
    before: Cursor | None
    limit: int | None


def _as(shape: type[T]) -> Callable[[Any], T]:
    return partial(decode, shape=shape)


def _unchanged(value: T) -> T:
    return value


class Client:
    """A connection to an exchange that survives the loss of its node.

    `urls` are nodes of one chain, tried in turn. A node that says nothing for `silence_seconds`
    is dropped. Reconnecting goes on for ever, or for `give_up_seconds`. `chain` refuses any other
    ledger than the one named. A stream keeps at most `backlog` unread messages.
    """

    _replaces_streams = False

    def __init__(
        self,
        *urls: str,
        ssl: SSLContext | None = None,
        silence_seconds: float | None = 3.0,
        give_up_seconds: float | None = None,
        chain: str | None = None,
        backlog: int = 1_000,
    ) -> None:
        if backlog < 2 or (silence_seconds is not None and silence_seconds <= 0):
            raise ValueError("`backlog` must be 2 or more, and `silence_seconds` above 0 or None")
        self._backlog = backlog
        self._node = ReconnectingConnection(
            urls or [DEFAULT_URL],
            ssl=ssl,
            silence_seconds=silence_seconds,
            give_up_seconds=give_up_seconds,
            chain=chain,
        )

    async def connect(self) -> Self:
        await self._node.start()
        return self

    async def close(self) -> None:
        await self._node.close()

    async def __aenter__(self) -> Self:
        return await self.connect()

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def url(self) -> str | None:
        """The node in use, or None between connections."""
        connection = self._node.connection
        return connection.url if connection and connection.error is None else None

    @property
    def connected(self) -> bool:
        return self.url is not None

    @property
    def chain(self) -> str:
        return self._node.require_open().chain

    @property
    def height(self) -> int:
        """The newest block that the client has heard of."""
        return self._node.height

    @property
    def reconnects(self) -> int:
        return self._node.reconnects

    # Accounts and operations

    async def register(
        self,
        account: str,
        key: str | None = None,
        *,
        cancel_on_disconnect: bool = False,
        code: str | None = None,
        simulated: bool = False,
    ) -> "Account":
        """Opens an account and logs in. Keep its `key`: no node can tell it to you again."""
        # Choosing the key here makes the request safe to repeat if its reply is lost.
        key = secrets.token_urlsafe(24) if key is None else key
        await self.call("register", account=account, key=key, code=code, simulated=simulated)
        return await self.login(account, key, cancel_on_disconnect=cancel_on_disconnect)

    async def login(
        self, account: str, key: str, *, cancel_on_disconnect: bool = False
    ) -> "Account":
        params = {"account": account, "key": key, "cancel_on_disconnect": cancel_on_disconnect}

        def remember(_: Json) -> None:
            self._node.logins[account] = params

        await self._node.request("login", params, remember)
        return Account(self, account, key)

    async def set_key(self, account: str, key: str | None = None) -> str:
        """Replaces a key and returns the new one. Log in as the account or the operator first."""
        key = secrets.token_urlsafe(24) if key is None else key
        node = self._node

        def remember(_: Json) -> None:
            if account in node.logins:
                node.logins[account] |= {"key": key}

        node.next_keys[account] = key
        await node.request("set_key", {"account": account, "key": key}, remember)
        return key

    async def set_registration(
        self, mode: Literal["open", "closed", "code"], code: str | None = None
    ) -> None:
        """The operator says who may register: anyone, nobody, or whoever has the code."""
        await self.call("set_registration", mode=mode, code=code)

    async def submit(
        self,
        ops: Iterable[Json],
        *,
        idempotency_key: str | None = None,
        deadline: int | None = None,
    ) -> Submitted:
        """Runs `ops` back to back in one block, once. Each succeeds or is refused alone."""
        return await self.submit_nowait(ops, idempotency_key=idempotency_key, deadline=deadline)

    def submit_nowait(
        self,
        ops: Iterable[Json],
        *,
        idempotency_key: str | None = None,
        deadline: int | None = None,
    ) -> asyncio.Future[Submitted]:
        """Like `submit`, but sent before this returns, so calls keep their order."""
        if isinstance(ops, dict):
            raise TypeError("submit takes a list of operations")
        key = secrets.token_hex(16) if idempotency_key is None else idempotency_key
        params = given(ops=list(ops), idempotency_key=key, deadline=deadline)
        return self._node.request("submit", params, _as(Submitted))

    async def quote(self, op: Json) -> Quote:
        """What `op` would do now. It changes nothing."""
        return await self._ask(Quote, "quote", op=op)

    async def advance(self, time: int | None = None) -> Sealed:
        """Seals a block, on a node with --manual-blocks."""
        return await self._ask(Sealed, "advance", time=time)

    async def shake(
        self,
        kind: str | None = None,
        *,
        market: str | None = None,
        change: Amount | None = None,
        seconds: int | None = None,
        lasting: bool | None = None,
    ) -> None:
        """Asks a demo for a `dip`, a `crash` or a `swan`, or to move a market by a signed share."""
        share = None if change is None else spell(change)
        move = {"market": market, "change": share, "seconds": seconds, "lasting": lasting}
        await self.call("shake", kind=kind, **move)

    async def fault(
        self,
        kind: str,
        *,
        ms: int | None = None,
        reason: str | None = None,
        account: str | None = None,
        method: str | None = None,
        channel: str | None = None,
        count: int | None = None,
        every: int | None = None,
    ) -> FaultSet:
        """Breaks the node's other connections in a chosen way, on a node with --faults."""
        where = {"account": account, "method": method, "channel": channel}
        how = {"ms": ms, "reason": reason, "count": count, "every": every}
        return await self._ask(FaultSet, "fault", kind=kind, **where, **how)

    async def call(self, method: str, /, **params: Any) -> Any:
        """Any method, with its result as plain JSON. Params that are None are left out."""
        if method in ("login", "subscribe", "unsubscribe"):
            raise ValueError(f"a raw {method} would not outlast the connection: use the method")
        if method == "submit" and params.get("idempotency_key") is None:
            params["idempotency_key"] = secrets.token_hex(16)
        if method == "set_key" and params.keys() <= {"account", "key"} and "account" in params:
            key = await self.set_key(params["account"], params.get("key"))
            return {"account": params["account"], "key": key, "height": self.height}
        if method == "register" and params.get("key") is None:
            params["key"] = secrets.token_urlsafe(24)
        return await self._node.request(method, given(**params), _unchanged)

    # Queries

    async def info(self) -> Info:
        return await self._ask(Info, "info")

    async def get_account(self, account: str) -> AccountState:
        return await self._ask(AccountState, "get_account", account=account)

    async def get_book(self, market: str, depth: int | None = None) -> Book:
        book = Book()
        book.reset(await self.call("get_book", market=market, depth=depth))
        return book

    async def get_ticker(self, market: str) -> Ticker:
        reply = await self.call("get_ticker", market=market)
        return _as(Ticker)({**reply, "market": market.upper(), "snapshot": True})

    async def get_block(self, height: int) -> Block:
        return await self._ask(Block, "get_block", height=height)

    async def get_order(
        self, account: str, order_id: int | None = None, *, client_id: str | None = None
    ) -> Order:
        names = {"account": account, "order_id": order_id, "client_id": client_id}
        return await self._ask(Order, "get_order", **names)

    async def get_trades(self, market: str, **page: Unpack[Paging]) -> Page[Trade]:
        return await self._ask(Page[Trade], "get_trades", market=market, **page)

    async def get_order_events(
        self, market: str | None = None, *, after: Cursor | None = None, limit: int | None = None
    ) -> Page[OrdersUpdate]:
        """Of every market, unless one is named. `next` goes on as `after`, a height."""
        params = {"market": market, "after": after, "limit": limit}
        return await self._ask(Page[OrdersUpdate], "get_order_events", **params)

    async def get_margin_events(
        self, asset: str, *, after: Cursor | None = None, limit: int | None = None
    ) -> Page[MarginUpdate]:
        page = await self.call("get_margin_events", asset=asset, after=after, limit=limit)
        return Page(items=list(map(events.margin_update, page["items"])), next=page["next"])

    async def get_candles(
        self, market: str, interval: str = "1m", **page: Unpack[Paging]
    ) -> Page[Candle]:
        params = {"market": market, "interval": interval, **page}
        return await self._ask(Page[Candle], "get_candles", **params)

    async def get_orders(
        self, account: str, market: str | None = None, **page: Unpack[Paging]
    ) -> Page[Order]:
        return await self._ask(Page[Order], "get_orders", account=account, market=market, **page)

    async def get_fills(
        self, account: str, market: str | None = None, **page: Unpack[Paging]
    ) -> Page[PastFill]:
        return await self._ask(Page[PastFill], "get_fills", account=account, market=market, **page)

    async def get_positions(self, asset: str, **page: Unpack[Paging]) -> StatePage[RankedPosition]:
        return await self._ask(StatePage[RankedPosition], "get_positions", asset=asset, **page)

    async def get_accounts(self, **page: Unpack[Paging]) -> StatePage[AccountEntry]:
        """Oldest first. `next` goes on as `after`."""
        return await self._ask(StatePage[AccountEntry], "get_accounts", **page)

    async def get_standings(
        self,
        unit: str | None = None,
        *,
        account: str | None = None,
        simulated: bool = False,
        prices: bool = False,
        **page: Unpack[Paging],
    ) -> Standings:
        """Best profit first. `next` goes on as `after`."""
        params = {"unit": unit, "account": account, "simulated": simulated, **page}
        return await self._ask(Standings, "get_standings", **params, prices=prices or None)

    # Streams

    async def book(self, market: str, depth: int | None = None) -> LiveBook:
        """A local book that keeps itself current and checked."""
        subscription = Subscription("book", given(market=market.upper(), depth=depth), None, None)
        book = LiveBook(subscription)
        try:
            await self._node.subscribe(subscription, self._replaces_streams)
        except ClientError:
            subscription.started.cancel()
            book.close()
            raise
        return book

    async def book_updates(self, market: str, depth: int | None = None) -> Stream[BookUpdate]:
        """Every change to a book, each checked against its checksum before you see it."""
        return Stream(await self._follow("book", market=market, depth=depth), _as(BookUpdate))

    async def orders(self, market: str, *, since: int | None = None) -> Stream[OrdersUpdate]:
        """Without `since`, the first update is a snapshot."""
        return Stream(await self._follow("orders", since, market=market), events.orders_update)

    async def trades(self, market: str, *, since: int | None = None) -> Stream[TradesUpdate]:
        return Stream(await self._follow("trades", since, market=market), _as(TradesUpdate))

    async def candles(self, market: str, interval: str = "1m") -> Stream[CandlesUpdate]:
        subscription = await self._follow("candles", market=market, interval=interval)
        return Stream(subscription, events.candles_update)

    async def ticker(self, market: str) -> Stream[Ticker]:
        return Stream(await self._follow("ticker", market=market), _as(Ticker))

    async def margin(
        self, asset: str, *, since: int | None = None
    ) -> StateStream[MarginState, MarginUpdate]:
        subscription = await self._follow("margin", since, asset=asset)
        return StateStream(subscription, _as(MarginState), events.margin_update)

    async def positions(self, asset: str) -> Stream[PositionsUpdate]:
        return Stream(await self._follow("positions", asset=asset), _as(PositionsUpdate))

    async def account(
        self, account: str, *, since: int | None = None
    ) -> StateStream[AccountState, AccountUpdate]:
        subscription = await self._follow("account", since, account=account)
        return StateStream(subscription, _as(AccountState), events.account_update)

    async def markets(self) -> Stream[MarketsUpdate]:
        return Stream(await self._follow("markets"), _as(MarketsUpdate))

    async def blocks(self) -> Stream[BlockHeader]:
        """The blocks sealed while connected. `get_block` has those of an outage."""
        return Stream(await self._follow("blocks"), _as(BlockHeader))

    async def subscribe(
        self, /, channel: str, *, since: int | None = None, **params: Any
    ) -> StateStream[Json, Json]:
        """Any channel as plain JSON, checked and resumed like the typed ones."""
        return StateStream(await self._follow(channel, since, **params), _unchanged, _unchanged)

    async def _follow(self, channel: str, since: int | None = None, **params: Any) -> Subscription:
        if since is not None and channel not in REPLAYED:
            raise ValueError(
                f"`since` is for orders, trades, margin and account, not for {channel}"
            )
        # Messages are matched to their stream by its params, written as the node repeats them.
        params = given(**params)
        for name in params.keys() & {"market", "asset"}:
            params[name] = params[name].upper()
        if channel == "candles":
            params.setdefault("interval", "1m")
        subscription = Subscription(channel, params, since, self._backlog)
        await self._node.subscribe(subscription, self._replaces_streams)
        return subscription

    async def _ask(self, shape: type[T], method: str, /, **params: Any) -> T:
        return decode(await self.call(method, **params), shape)


class Account(Operations[Coroutine[Any, Any, Result]]):
    """An account that the client is logged in to.

    Awaiting an operation gives its `Result` once it is durable, or raises `Refused`.
    `ops` has the same methods, and builds operations for `Client.submit` and `Client.quote`.
    """

    def __init__(self, client: Client, name: str, key: str) -> None:
        super().__init__(name)
        self.key = key
        self.ops = Ops(name)
        self._client = client

    async def _take(self, op: Json) -> Result:
        (result,) = (await self._client.submit([op])).results
        if not result.ok:
            raise Refused(result)
        return result
