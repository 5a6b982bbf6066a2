"""Runs a crowd against a node, in real time, over one websocket."""

import asyncio
import hmac
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from ssl import SSLContext
from typing import Any, NoReturn

from fairfill_client.connection import Connection, Json
from fairfill_client.errors import ClientError, ConnectionLost, RequestError
from fairfill_client.traders.crowd import Crowd
from fairfill_client.traders.mix import Mix
from fairfill_client.traders.staff import Treasurer
from fairfill_client.traders.trader import Trader
from fairfill_client.traders.venue import TradersError, Venue
from fairfill_client.traders.view import Account, View

TICK_SECONDS = 0.05
RETRY_SECONDS = 1.0
# A market may open to the traders unannounced, as when its coin gets a feed.
LOOK_AGAIN_SECONDS = 5.0


def trader_key(secret: str, name: str) -> str:
    """Keys are derived, so that one secret logs every trader in again after a restart."""
    return hmac.new(secret.encode(), f"key {name}".encode(), "sha256").hexdigest()[:32]


def spare_name(secret: str, name: str) -> str:
    """A name that nobody can guess, for when a stranger has taken the plain one."""
    return f"{name}.{hmac.new(secret.encode(), f'name {name}'.encode(), 'sha256').hexdigest()[:10]}"


class LiveCrowd:
    """`keys` are those of genesis accounts. All else comes from the node, at each join.

    `operator` is one of them, and it and `keeps_faucet` are as for `Crowd`.
    """

    def __init__(
        self,
        url: str,
        mix: Mix,
        seed: int,
        secret: str,
        keys: Mapping[str, str],
        ssl: SSLContext | None = None,
        *,
        operator: str | None = None,
        keeps_faucet: bool = False,
    ) -> None:
        self._open = partial(Connection.open, url, self._on_message, ssl=ssl)
        self._mix = mix
        self._seed = seed
        self._secret = secret
        self._keys = keys
        self._operator, self._keeps_faucet = operator, keeps_faucet
        # The newest message of the `markets` channel, until the crowd has taken it in.
        self._listing: Json | None = None
        self._view: View | None = None
        self._accounts: dict[str, Account] = {}
        self._waiting: set[str] = set()
        self._block_time = 0
        self._block_seen = 0.0
        self._manual_blocks = False
        self._marks: Json = {}
        self._shake: str | None = None
        # Set while the traders are trading.
        self.crowd: Crowd | None = None
        # While it is, the crowd may not have valued all that its venue lists.
        self.is_extending = False

    async def run(self) -> NoReturn:
        """Trades until it is cancelled, joining again whenever the connection is lost."""
        while True:
            try:
                async with await self._open() as connection:
                    self.crowd = await self._join(connection)
                    await self._trade(connection, self.crowd)
            except ConnectionLost:
                pass
            except RequestError as error:
                raise TradersError(f"the node turned the traders away: {error}") from error
            finally:
                self.crowd = None
            await asyncio.sleep(RETRY_SECONDS)

    def shake(self, kind: str) -> None:
        """Takes effect as soon as the traders are trading."""
        self._shake = kind

    async def _join(self, connection: Connection) -> Crowd:
        info = await connection.call("info")
        self._manual_blocks = info["manual_blocks"]
        self._note_block(info)
        funded = self._operator is not None
        view = self._view = View(Venue.from_info(info, needs_faucet=not funded), info["time"])
        await _subscribe(connection, {"channel": "blocks"}, lambda _: None)
        if "registration" in info:
            await _subscribe(connection, {"channel": "markets"}, self._note_listing)
        await self._follow(connection, view, view.subscriptions())
        # The height keeps a restart from replaying the same prices.
        crowd = Crowd(
            view,
            self._mix,
            self._seed + info["height"],
            accounts=self._keys,
            operator=self._operator,
            keeps_faucet=self._keeps_faucet,
        )
        needed = 2 + len(view.subscriptions()) + len({each.name for each in crowd.everyone})
        if needed > info["limits"]["subscriptions_max"] and not funded:
            raise TradersError(f"a mix this large needs --subscriptions-max {needed}")
        self._marks = view.venue.marks
        self._accounts.clear()
        self._waiting.clear()
        await self._seat(connection, crowd, crowd.everyone)
        return crowd

    async def _follow(self, connection: Connection, view: View, streams: list[Json]) -> None:
        for params in streams:
            await _subscribe(connection, params, partial(view.apply, params))

    async def _seat(self, connection: Connection, crowd: Crowd, newcomers: list[Trader]) -> None:
        staff = [member for member in newcomers if member in crowd.staff]
        for member in staff:
            login = {"account": member.name, "key": self._keys[member.name]}
            await _insist(connection, "login", login)
            if isinstance(member, Treasurer) and self._operator not in (None, member.name):
                with suppress(RequestError):
                    await connection.call("register", login | self._marks)
        enrolled = await asyncio.gather(
            *(self._enrol(connection, trader) for trader in newcomers if trader not in staff),
            return_exceptions=True,
        )
        for failure in filter(None, enrolled):
            raise failure
        for trader in newcomers:
            # One account may be both oracle and treasurer.
            if trader.name not in self._accounts:
                self._accounts[trader.name] = trader.account
                stream = {"channel": "account", "account": trader.name}
                await _subscribe(connection, stream, trader.account.apply)
            trader.account = self._accounts[trader.name]

    async def _take_up_markets(self, connection: Connection, crowd: Crowd) -> None:
        view, listing, self._listing = crowd.view, self._listing, None
        self.is_extending = True
        try:
            if listing is not None:
                followed = view.subscriptions()
                view.venue.update(listing)
                view.extend()
                new = [params for params in view.subscriptions() if params not in followed]
                await self._follow(connection, view, new)
            await self._seat(connection, crowd, crowd.extend())
        finally:
            self.is_extending = False

    async def _enrol(self, connection: Connection, trader: Trader) -> None:
        for name in (trader.name, spare_name(self._secret, trader.name)):
            params = {"account": name, "key": trader_key(self._secret, name), **self._marks}
            try:
                await _insist(connection, "register", params)
            except RequestError as error:
                refusal = error
            else:
                trader.name = name
                return
        raise TradersError(f"cannot register {trader.name}: {refusal}")

    async def _trade(self, connection: Connection, crowd: Crowd) -> None:
        looked = time.monotonic()
        while connection.error is None:
            if self._listing is not None or time.monotonic() - looked > LOOK_AGAIN_SECONDS:
                looked = time.monotonic()
                await self._take_up_markets(connection, crowd)
            if self._shake is not None:
                crowd.truth.shake(self._shake)
                self._shake = None
            since_block = 0.0 if self._manual_blocks else time.monotonic() - self._block_seen
            crowd.advance(self._block_time + int(since_block * 1000))
            # A trader that has not heard back would act on a stale account.
            ready = [trader for trader in crowd.due() if trader.name not in self._waiting]
            for trader in ready:
                if ops := crowd.turn(trader):
                    self._waiting.add(trader.name)
                    connection.request("submit", {"ops": ops}, partial(self._on_reply, trader.name))
            await asyncio.sleep(TICK_SECONDS)

    def _on_reply(self, name: str, _result: Any, _error: ClientError | None) -> None:
        # Refusals need no answer: a trader's next turn starts from its account as it then is.
        self._waiting.discard(name)

    def _on_message(self, channel: str, message: Json) -> None:
        if channel == "blocks":
            self._note_block(message)
        elif channel == "markets":
            self._note_listing(message)
        elif channel == "account":
            self._accounts[message["account"]].apply(message)
        elif self._view is not None:
            self._view.apply(message, message)

    def _note_listing(self, listing: Json) -> None:
        self._listing = listing

    def _note_block(self, block: Json) -> None:
        self._block_time, self._block_seen = block["time"], time.monotonic()


async def _insist(connection: Connection, method: str, params: Json) -> None:
    """Calls until the node's rate limits let the request through."""
    while True:
        try:
            await connection.call(method, params)
            return
        except RequestError as error:
            if error.reason != "rate_limited":
                raise
        await asyncio.sleep(RETRY_SECONDS)


async def _subscribe(
    connection: Connection, params: Mapping[str, Any], on_snapshot: Callable[[Json], None]
) -> None:
    """Hands the snapshot over before the next frame is read, which an `await` would not."""
    done: asyncio.Future[ClientError | None] = asyncio.get_running_loop().create_future()

    def on_reply(snapshot: Any, error: ClientError | None) -> None:
        if error is None:
            on_snapshot(snapshot)
        if not done.done():
            done.set_result(error)

    connection.request("subscribe", params, on_reply)
    if error := await done:
        raise error
