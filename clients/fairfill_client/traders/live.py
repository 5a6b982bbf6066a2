"""Runs a crowd against a node, in real time, over one websocket."""

import asyncio
import hmac
import time
from collections.abc import Callable, Mapping
from functools import partial
from ssl import SSLContext
from typing import Any, NoReturn

from fairfill_client.connection import Connection, Json
from fairfill_client.errors import ClientError, ConnectionLost, RequestError
from fairfill_client.traders.crowd import Crowd
from fairfill_client.traders.mix import Mix
from fairfill_client.traders.trader import Trader
from fairfill_client.traders.venue import TradersError, Venue
from fairfill_client.traders.view import Account, View

TICK_SECONDS = 0.05
RETRY_SECONDS = 1.0


def trader_key(secret: str, name: str) -> str:
    """Keys are derived, so that one secret logs every trader in again after a restart."""
    return hmac.new(secret.encode(), f"key {name}".encode(), "sha256").hexdigest()[:32]


def spare_name(secret: str, name: str) -> str:
    """A name that nobody can guess, for when a stranger has taken the plain one."""
    return f"{name}.{hmac.new(secret.encode(), f'name {name}'.encode(), 'sha256').hexdigest()[:10]}"


class LiveCrowd:
    """`keys` are those of genesis accounts. All else comes from the node, at each join."""

    def __init__(
        self,
        url: str,
        mix: Mix,
        seed: int,
        secret: str,
        keys: Mapping[str, str],
        ssl: SSLContext | None = None,
    ) -> None:
        self._open = partial(Connection.open, url, self._on_message, ssl=ssl)
        self._mix = mix
        self._seed = seed
        self._secret = secret
        self._keys = keys
        self._view: View | None = None
        self._accounts: dict[str, Account] = {}
        self._waiting: set[str] = set()
        self._block_time = 0
        self._block_seen = 0.0
        self._manual_blocks = False
        self._shake: str | None = None
        # Set while the traders are trading.
        self.crowd: Crowd | None = None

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
        view = self._view = View(Venue.from_info(info), info["time"])
        await _subscribe(connection, {"channel": "blocks"}, lambda _: None)
        for params in view.subscriptions():
            await _subscribe(connection, params, partial(view.apply, params))
        # The height keeps a restart from replaying the same prices.
        crowd = Crowd(view, self._mix, self._seed + info["height"], accounts=self._keys)
        needed = 1 + len(view.subscriptions()) + len({each.name for each in crowd.everyone})
        if needed > info["limits"]["subscriptions_max"]:
            raise TradersError(f"a mix this large needs --subscriptions-max {needed}")
        for name in dict.fromkeys(member.name for member in crowd.staff):
            await _insist(connection, "login", {"account": name, "key": self._keys[name]})
        enrolled = await asyncio.gather(
            *(self._enrol(connection, trader) for trader in crowd.traders), return_exceptions=True
        )
        for failure in filter(None, enrolled):
            raise failure
        self._accounts.clear()
        self._waiting.clear()
        for trader in crowd.everyone:
            # One account may be both oracle and treasurer.
            trader.account = self._accounts.setdefault(trader.name, trader.account)
        for name, account in self._accounts.items():
            await _subscribe(connection, {"channel": "account", "account": name}, account.apply)
        return crowd

    async def _enrol(self, connection: Connection, trader: Trader) -> None:
        for name in (trader.name, spare_name(self._secret, trader.name)):
            params = {"account": name, "key": trader_key(self._secret, name)}
            try:
                await _insist(connection, "register", params)
            except RequestError as error:
                refusal = error
            else:
                trader.name = name
                return
        raise TradersError(f"cannot register {trader.name}: {refusal}")

    async def _trade(self, connection: Connection, crowd: Crowd) -> None:
        while connection.error is None:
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
        elif channel == "account":
            self._accounts[message["account"]].apply(message)
        elif self._view is not None:
            self._view.apply(message, message)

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
