"""A socket for the websocket API: the REST routes by other names, and the user stream."""

import asyncio
from collections.abc import Callable, Hashable
from functools import partial
from itertools import count
from typing import Final, NamedTuple

import msgspec

from fairfill.binance import errors, rate_limits
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.feeds import Source
from fairfill.binance.params import Params
from fairfill.binance.peer import Peer, Socket
from fairfill.binance.routes import BY_METHOD
from fairfill.binance.signing import SIGNING_PARAMS, Proof, authenticate, now_ms, socket_payload
from fairfill.binance.spelling import Json
from fairfill.binance.stream_socket import Envelope, malformed, request_id
from fairfill.binance.time_units import in_microseconds
from fairfill.binance.twins import account_of, method_names
from fairfill.binance.user_feed import UserFeed
from fairfill.engine.numbers import shown
from fairfill.server.faults import Fault
from fairfill.server.metering import metered
from fairfill.server.session import Session

SESSION_METHODS: Final = (
    "session.logon",
    "session.status",
    "session.logout",
    "session.subscriptions",
)


class ApiRequest(Envelope, kw_only=True, forbid_unknown_fields=True):
    method: str
    # Raw, because a signature covers each number as it was spelled.
    params: dict[str, msgspec.Raw] | None = None


_decode: Final = msgspec.json.Decoder(ApiRequest).decode


def _read(frame: str) -> tuple[str, Params, Proof]:
    try:
        request = _decode(frame)
        params = Params((name, _text(bytes(raw))) for name, raw in (request.params or {}).items())
    except (msgspec.DecodeError, RecursionError) as error:
        raise malformed(error) from None
    payload = socket_payload(params.values)
    proof = Proof(params.values.pop("apiKey", ""), payload)
    return request.method.removeprefix("v3/"), params, proof


def _text(raw: bytes) -> str:
    return msgspec.json.decode(raw, type=str) if raw.startswith(b'"') else raw.decode()


def _refusal(caught: Exception) -> Json:
    error = errors.as_binance_error(caught)
    if error.status == 429 and error.data is None:
        now = now_ms()
        error.data = {"serverTime": now, "retryAfter": now + error.retry_seconds * 1000}
    return {"status": error.status, "error": error.as_json()}


class Logon(NamedTuple):
    account: str
    key: str
    since: int
    # Those made by `userDataStream.subscribe`, which end with it.
    subscription_ids: list[Hashable]


class ApiSocket(Peer):
    def __init__(self, socket: Socket, returns_rates: bool) -> None:
        super().__init__(socket)
        self._returns_rates = returns_rates
        self._connected_since = now_ms()
        self._logon: Logon | None = None
        self._session = Session(self.venue.context, self.allowance)
        if self.link is not None:
            self.link.accounts = self._session.accounts
        self._subscription_ids = count()
        self._requests: set[asyncio.Future[None]] = set()

    def _end_replaced_streams(self) -> None:
        self._session.end_replaced_logins()
        if self._logon is not None and self._logon.account not in self._session.accounts:
            self._logon = None
        for handle, (source, _) in list(self.subscriptions.items()):
            if source.name not in self._session.accounts:
                self.unsubscribe(handle)
                ended = {"e": "eventStreamTerminated", "E": self.venue.chain.head.time}
                self.outbound.send(msgspec.json.encode({"subscriptionId": handle, "event": ended}))

    def closed(self) -> None:
        self.venue.on_new_key.discard(self._end_replaced_streams)
        for request in self._requests:
            request.cancel()

    async def receive(self, frame: str) -> None:
        """Requests take effect in the order sent. One that waits for its block holds up none."""
        turn_over = asyncio.Event()
        task = asyncio.ensure_future(
            metered(self.allowance.work_ms, self._answer(frame, turn_over))
        )
        self._requests.add(task)
        task.add_done_callback(self._requests.discard)
        await turn_over.wait()

    async def _answer(self, frame: str, turn_over: asyncio.Event) -> None:
        number, returns_rates = request_id(frame), self._returns_rates
        link, method = self.link, ""
        fault: Fault | None = None

        def write(reply: Json) -> None:
            if returns_rates:
                reply["rateLimits"] = rate_limits.used(self.allowance)
            reply = in_microseconds(reply) if self.in_microseconds else reply
            self.outbound.send(msgspec.json.encode({"id": number, **reply}))

        def fail(error: Exception) -> None:
            write(_refusal(error))

        def send(reply: Json) -> None:
            if link is None or fault is None:
                write(reply)
            else:
                link.answer(fault, partial(write, reply), fail, "subscribe" in method)

        def succeed(result: object) -> None:
            send({"status": 200, "result": result})

        try:
            method, params, proof = _read(frame)
            returns_rates = params.flag("returnRateLimits", returns_rates)
            params.values.pop("returnRateLimits", None)
            if self._logon is not None and not proof.key and method != "session.logon":
                proof = Proof(self._logon.key, None)
            if link is not None:
                account = account_of(self.venue.chain, proof.key)
                names = method_names(method)
                fault = link.meet_request(names, account, ["account"] * ("subscribe" in names))
                if fault is not None and not link.lets_run(fault, fail):
                    return
            if method in BY_METHOD:
                call = Call(self.venue, self._session, params, turn_over.set)
                succeed(await BY_METHOD[method].run(call, proof))
            elif method == "userDataStream.subscribe.signature":
                await self._subscribe(succeed, params, proof)
            elif method == "userDataStream.subscribe":
                await self._subscribe_logged_on(succeed, params)
            else:
                succeed(await self._about_session(method, params, proof))
        except Exception as caught:
            send(_refusal(caught))
        finally:
            turn_over.set()

    async def _about_session(self, method: str, params: Params, proof: Proof) -> object:
        if method == "userDataStream.unsubscribe":
            return self._unsubscribe(params)
        if method not in SESSION_METHODS:
            raise errors.not_served(f"The method {shown(method)}")
        params.allow_only(SIGNING_PARAMS)
        if method == "session.subscriptions":
            return [{"subscriptionId": handle} for handle in self.subscriptions]
        if method == "session.logon":
            self.allowance.work_ms.check(0)
            await self.venue.catch_up()
            account, _ = authenticate(self._session, proof, params)
            self._log_out()
            self.venue.on_new_key.add(self._end_replaced_streams)
            self._logon = Logon(account, proof.key or "", now_ms(), [])
        elif method == "session.logout":
            self._log_out()
        return {
            "apiKey": self._logon and self._logon.key,
            "authorizedSince": self._logon and self._logon.since,
            "connectedSince": self._connected_since,
            "returnRateLimits": self._returns_rates,
            "serverTime": now_ms(),
            "userDataStream": bool(self.subscriptions),
        }

    def _log_out(self) -> None:
        for handle in self._logon.subscription_ids if self._logon else ():
            self.unsubscribe(handle)
        self._logon = None

    async def _subscribe_logged_on(self, succeed: Callable[[object], None], params: Params) -> None:
        if (logon := self._logon) is None:
            message = "You are not authorized to execute this request. Send session.logon first."
            raise BinanceError(errors.NOT_LOGGED_ON, message, 401)
        params.values.setdefault("timestamp", str(now_ms()))
        await self._subscribe(succeed, params, Proof(logon.key, None))
        logon.subscription_ids[:] = [
            h for h, (held, _) in self.subscriptions.items() if held.name == logon.account
        ]

    async def _subscribe(
        self, succeed: Callable[[object], None], params: Params, proof: Proof
    ) -> None:
        self.allowance.work_ms.check(0)
        params.allow_only(SIGNING_PARAMS)
        await self.venue.catch_up()
        account, _ = authenticate(self._session, proof, params)
        await self.venue.chain.wait_durable()
        if self.outbound.is_closing:
            return
        # The block that it waited for may have replaced the key.
        self._session.login_by_key(proof.key or "")
        self.venue.on_new_key.add(self._end_replaced_streams)
        source = Source(account, partial(UserFeed, self.venue, account), is_account=True)
        # Subscribing again replaces the subscription, so that no event comes twice.
        for handle in [h for h, (held, _) in self.subscriptions.items() if held.name == account]:
            self.unsubscribe(handle)
        self.check_room([source])
        subscription_id = next(self._subscription_ids)
        succeed({"subscriptionId": subscription_id})
        envelope = b'{"subscriptionId":%d,"event":' % subscription_id
        self.subscribe(subscription_id, source, envelope)

    def _unsubscribe(self, params: Params) -> dict[str, object]:
        params.allow_only(("subscriptionId",))
        chosen = params.whole("subscriptionId")
        if chosen is not None and chosen not in self.subscriptions:
            raise BinanceError(errors.BAD_VALUE, f"This socket has no subscription {chosen}.")
        for handle in list(self.subscriptions) if chosen is None else [chosen]:
            self.unsubscribe(handle)
        return {}
