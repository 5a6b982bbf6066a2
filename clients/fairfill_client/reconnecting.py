"""Stays connected to one chain, through whichever of its nodes answers."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from ssl import SSLContext
from typing import Any, Final

import orjson

from fairfill_client.connection import Connection, Json, websocket_url
from fairfill_client.errors import ChainChanged, ClientError, ConnectionLost, RequestError
from fairfill_client.outbox import Outbox, backoff_seconds
from fairfill_client.records import Info, decode
from fairfill_client.subscription import Key, Subscription, stream_key

log = logging.getLogger("fairfill_client")

OPEN_SECONDS: Final = 10.0
BACKOFF_SECONDS_MAX: Final = 2.0
# Silence is counted in ticks, so a program that blocks its own loop does not blame the node.
SILENCE_TICKS: Final = 10
CATCH_UP_POLLS: Final = 20
CATCH_UP_POLL_SECONDS: Final = 0.05
ENVELOPE_BYTES: Final = 80


def _set(event: asyncio.Event, *_: object) -> None:
    event.set()


class ReconnectingConnection:
    def __init__(
        self,
        urls: Sequence[str],
        *,
        ssl: SSLContext | None,
        silence_seconds: float | None,
        give_up_seconds: float | None,
        chain: str | None,
    ) -> None:
        self.urls = [websocket_url(url) for url in urls]
        self.chain = chain
        self.info: Info | None = None
        self.connection: Connection | None = None
        # The newest block that any node has shown us. A node that is behind it is not used.
        self.height = 0
        self.reconnects = 0
        self.logins: dict[str, Json] = {}
        # By account: a key that `set_key` has asked for, and may have got.
        self.next_keys: dict[str, str] = {}
        self.error: ClientError | None = None
        self._ssl = ssl
        self._silence_seconds = silence_seconds
        self._give_up_seconds = give_up_seconds
        self._outbox = Outbox(has_other_nodes=len(self.urls) > 1)
        self._subscriptions: dict[Key, Subscription] = {}
        self._known_block: tuple[int, str] | None = None
        self._turn = 0
        self._quiet_ticks = 0
        # The id of the last request that was sent before the newest block was heard of.
        self._sent_before_block = 0
        self._reconnector: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Tries each URL once, so that a mistyped one is an error and not a long wait."""
        if self._reconnector is not None or self.error is not None:
            raise ClientError("a client connects once: make a new one")
        failures = []
        for _ in self.urls:
            try:
                connection = await self._connect_next()
            except ConnectionLost as error:
                failures.append(str(error))
            else:
                self._reconnector = asyncio.create_task(self._stay_connected(connection))
                return
        raise ConnectionLost("; ".join(failures))

    async def close(self) -> None:
        connection = self.connection
        self._stop(ConnectionLost("the client is closed"), clean=True)
        if self._reconnector is not None:
            self._reconnector.cancel()
            await asyncio.wait([self._reconnector])
        if connection is not None:
            await connection.close()

    def request(
        self, method: str, params: Json, convert: Callable[[Any], Any]
    ) -> asyncio.Future[Any]:
        info = self.require_open()
        try:
            body = orjson.dumps(params)
        except TypeError as error:
            raise TypeError(f"cannot send this {method}: {error}") from None
        # The node would hang up on it, and it would be sent again for ever.
        if (limit := info.limits["frame_bytes_max"]) and len(body) + ENVELOPE_BYTES > limit:
            raise RequestError("frame_too_large", f"this {method} is over {limit} bytes")

        def read(result: Any) -> Any:
            if isinstance(result, dict):
                self.height = max(self.height, result.get("height", 0))
            return convert(result)

        return self._outbox.add(method, body, read)

    async def subscribe(self, subscription: Subscription, replace: bool) -> None:
        info = self.require_open()
        self._forget_ended()
        if earlier := self._subscriptions.get(subscription.key):
            name = " ".join(str(part) for part in subscription.key if part is not None)
            if not replace:
                raise ClientError(f"this client already follows {name}: close that stream first")
            earlier.end(ClientError(f"{name} was opened again, which ended this stream"))
        self._subscriptions[subscription.key] = subscription
        if self.connection is not None:
            subscription.attach(self.connection, info.chain, info.oldest_height)
        try:
            await subscription.started
        except asyncio.CancelledError:
            subscription.end(None)
            raise

    def require_open(self) -> Info:
        if self.error is not None:
            raise copy(self.error)
        if self.info is None:
            raise ClientError("the client is not connected: use `async with Client(url)`")
        return self.info

    async def _stay_connected(self, connection: Connection) -> None:
        try:
            while True:
                why = str(await self._watch(connection))
                log.warning("%s; reconnecting", why)
                self.connection = None
                self._outbox.detach()
                for subscription in self._subscriptions.values():
                    subscription.detach(why)
                connection = await self._reconnect(why)
                self.reconnects += 1
                log.info("connected to %s", connection.url)
        except ClientError as error:
            self._stop(error)
        except Exception as error:
            log.exception("the client stopped")
            self._stop(ClientError(f"the client stopped: {error!r}"))

    async def _watch(self, connection: Connection) -> ClientError:
        """Waits for the connection to end, and ends it if the node falls silent."""
        info = self.require_open()
        closed = asyncio.create_task(connection.wait_closed())
        limit = self._silence_seconds
        if limit is not None and not info.manual_blocks:
            limit = max(limit, 3 * info.block_ms / 1000)
        self._quiet_ticks = self._sent_before_block = 0
        minding = asyncio.create_task(self._mind_replies(connection, limit)) if limit else None
        try:
            while not closed.done():
                if self._quiet_ticks > SILENCE_TICKS:
                    connection.abort(f"{connection.url} has been silent for {limit:g} seconds")
                elif info.manual_blocks and self._quiet_ticks == SILENCE_TICKS // 2:
                    # Such a node has no heartbeat, so ask it something.
                    connection.request("info", None, self._heard)
                await asyncio.wait([closed], timeout=limit and limit / SILENCE_TICKS)
                self._quiet_ticks += 1
            return closed.result()
        finally:
            closed.cancel()
            if minding is not None:
                minding.cancel()

    async def _mind_replies(self, connection: Connection, seconds: float) -> None:
        """Has a request sent again whose reply was lost on a connection that still works.

        A busy node is slow, but keeps order. So a reply counts as lost only if a later request
        has been answered, and for a write, only if a block has come too.
        """
        while True:
            await asyncio.sleep(seconds / 3)
            late = connection._unanswered_ids - self._outbox.writes_after(self._sent_before_block)
            await asyncio.sleep(seconds / 3)
            if not (late := late & connection._unanswered_ids):
                continue
            overtaken = asyncio.Event()
            connection.request("info", None, partial(_set, overtaken))
            with suppress(TimeoutError):
                await asyncio.wait_for(overtaken.wait(), seconds)
                await asyncio.sleep(seconds / 6)
                if late <= connection._unanswered_ids:
                    log.warning("%s lost a reply; asking again", connection.url)
                    connection._give_up_on(late, RequestError("outcome_unknown", "no reply came"))

    def _heard(self, *_: object) -> None:
        self._quiet_ticks = 0

    async def _reconnect(self, why: str) -> Connection:
        attempt = 0
        try:
            async with asyncio.timeout(self._give_up_seconds):
                while True:
                    rounds = attempt // len(self.urls)
                    await asyncio.sleep(backoff_seconds(rounds, BACKOFF_SECONDS_MAX))
                    attempt += 1
                    try:
                        return await self._connect_next()
                    except ConnectionLost as error:
                        why = str(error)
                        log.debug("%s", why)
        except TimeoutError:
            raise ConnectionLost(f"gave up reconnecting: {why}") from None

    async def _connect_next(self) -> Connection:
        url = self.urls[self._turn % len(self.urls)]
        self._turn += 1
        # A frozen node still accepts connections. With others to try, do not wait long for it.
        open_seconds = (len(self.urls) > 1 and self._silence_seconds) or OPEN_SECONDS
        connection = await Connection.open(url, self._notified, ssl=self._ssl, timeout=open_seconds)
        try:
            async with asyncio.timeout(open_seconds):
                info = await self._check_chain(connection)
            await self._restore_logins(connection)
        except BaseException as error:
            connection.abort()
            if isinstance(error, RequestError | TimeoutError):
                raise ConnectionLost(f"{url} is not ready: {str(error) or 'no answer'}") from error
            raise
        self.info, self.chain, self.connection = info, info.chain, connection
        self.height = info.height
        self._known_block = (info.height, info.hash)
        connection.request("subscribe", {"channel": "blocks"}, self._heard)
        self._forget_ended()
        for subscription in self._subscriptions.values():
            subscription.attach(connection, info.chain, info.oldest_height)
        self._outbox.attach(connection, info.manual_blocks)
        return connection

    async def _check_chain(self, connection: Connection) -> Info:
        """The node must hold our chain, and all of it that we have seen."""
        for _ in range(CATCH_UP_POLLS):
            info = decode(await connection.call("info"), Info)
            if self.chain not in (None, info.chain):
                raise ChainChanged(
                    f"{connection.url} holds chain {info.chain}, not {self.chain}: "
                    "it was wiped or restored, or is another exchange"
                )
            if info.height >= self.height:
                break
            await asyncio.sleep(CATCH_UP_POLL_SECONDS)
        else:
            raise ConnectionLost(f"{connection.url} is at block {info.height} of {self.height}")
        if self._known_block is not None and self._known_block[0] >= max(1, info.oldest_height):
            height, expected = self._known_block
            if (await connection.call("get_block", {"height": height}))["hash"] != expected:
                raise ChainChanged(
                    f"{connection.url} has another block {height}: it was restored from a copy"
                )
        return info

    async def _restore_logins(self, connection: Connection) -> None:
        calls = [self._log_in(connection, login) for login in self.logins.values()]
        async with asyncio.timeout(OPEN_SECONDS):
            await asyncio.gather(*calls)

    async def _log_in(self, connection: Connection, login: Json) -> None:
        """An account whose key was replaced is logged out, and the client's others go on."""
        account = login["account"]
        for key in dict.fromkeys([login["key"], self.next_keys.get(account, login["key"])]):
            try:
                await connection.call("login", login | {"key": key})
            except RequestError as error:
                if error.reason != "unauthorized":
                    raise
            else:
                login["key"] = key
                return
        log.warning("the key of %s has been replaced; log in with the new one", account)
        self.logins.pop(account, None)

    def _notified(self, channel: str, message: Json) -> None:
        self._quiet_ticks = 0
        self.height = max(self.height, message["height"])
        subscription = self._subscriptions.get(stream_key(channel, message))
        if subscription is not None:
            subscription.receive(message)
        if channel == "blocks":
            self._known_block = (message["height"], message["hash"])
            if self.connection is not None:
                self._sent_before_block = self.connection._last_id
            for subscription in self._subscriptions.values():
                subscription.passed(message["height"])

    def _forget_ended(self) -> None:
        self._subscriptions = {k: s for k, s in self._subscriptions.items() if not s.ended}

    def _stop(self, error: ClientError, *, clean: bool = False) -> None:
        if self.error is not None:
            return
        self.error = error
        self.connection = None
        self._outbox.fail(error)
        for subscription in self._subscriptions.values():
            subscription.end(None if clean else error)
