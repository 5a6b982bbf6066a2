"""A socket for the websocket API: the REST routes by other names, and the user stream."""

from functools import partial
from itertools import count
from math import ceil
from typing import Final, NamedTuple, cast

import msgspec

from fairfill.binance import errors, feeds, rate_limits
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Parameters
from fairfill.binance.present import Json
from fairfill.binance.routes import BY_METHOD, route
from fairfill.binance.signing import Proof, socket_payload
from fairfill.binance.stream_socket import Envelope, request_id
from fairfill.binance.time_units import in_microseconds
from fairfill.binance.user_feed import UserFeed
from fairfill.binance.venue import Venue
from fairfill.engine.numbers import shown
from fairfill.server.allowances import Allowance
from fairfill.server.call import Call
from fairfill.server.context import Context
from fairfill.server.method import UNREADABLE
from fairfill.server.outbound import Peer
from fairfill.server.requests import Connection
from fairfill.streams.stream import Topic
from fairfill.wire.errors import RpcError

# Clients add these to requests that need no signature, too.
SIGNED_ANYWAY: Final = "timestamp recvWindow signature"


class ApiRequest(Envelope, kw_only=True, forbid_unknown_fields=True):
    method: str
    # Raw, because a signature covers each number as it was written.
    params: dict[str, msgspec.Raw] | None = None


_decode: Final = msgspec.json.Decoder(ApiRequest).decode


def _read(frame: bytes) -> tuple[str, Parameters]:
    try:
        request = _decode(frame)
        pairs = [(name, _text(bytes(raw))) for name, raw in (request.params or {}).items()]
    except (msgspec.DecodeError, RecursionError) as error:
        raise errors.malformed(error) from None
    return request.method.removeprefix("v3/"), Parameters(pairs)


def _text(raw: bytes) -> str:
    return msgspec.json.decode(raw, type=str) if raw.startswith(b'"') else raw.decode()


class Logon(NamedTuple):
    account: str
    key: str
    since: int


class ApiSocket(Connection):
    def __init__(
        self,
        context: Context,
        allowance: Allowance,
        venue: Venue,
        scaled: bool,
        returns_rates: bool,
        peer: Peer,
    ) -> None:
        """A `scaled` one has its times in microseconds."""
        super().__init__(context, allowance, peer)
        self.venue: Final = venue
        self.scaled: Final = scaled
        self.returns_rates: Final = returns_rates
        self.connected_since: Final = context.clock.wall_ms()
        self.logon: Logon | None = None
        # By subscription id: the stream, and whether it ends with the logon.
        self.user_streams: Final[dict[int, tuple[Topic, bool]]] = {}
        self.subscription_ids: Final = count()

    def read(self, frame: bytes) -> Call:
        number, returns_rates = request_id(frame), self.returns_rates
        try:
            method, params = _read(frame)
            payload = socket_payload(params.values)
            proof = Proof(params.values.pop("apiKey", ""), payload)
            returns_rates = params.flag("returnRateLimits", returns_rates)
            params.values.pop("returnRateLimits", None)
            if method not in BY_METHOD:
                raise errors.not_served(f"The method {shown(method)}")
        except BinanceError as error:
            return Call(self, UNREADABLE, error, partial(self._respond, number, returns_rates))
        if self.logon is not None and not proof.key and method != "session.logon":
            proof = Proof(self.logon.key, None)
        respond = partial(self._respond, number, returns_rates)
        return BinanceCall(self, self.venue, BY_METHOD[method], params, proof, respond)

    def _respond(self, number: int | str | None, returns_rates: bool, result: object) -> None:
        reply: Json = {"status": 200, "result": result}
        if isinstance(result, RpcError):
            error, now = errors.as_binance_error(result), self.context.clock.wall_ms()
            reply = {"status": error.status, "error": error.as_json()}
            if error.status == 429:
                retry = now + 1000 * max(1, ceil(error.wait_seconds))
                reply["error"]["data"] = {"serverTime": now, "retryAfter": retry}
        if returns_rates:
            reply["rateLimits"] = rate_limits.used(self.allowance)
        reply = in_microseconds(reply) if self.scaled else reply
        self.peer.send(msgspec.json.encode({"id": number, **reply}))

    def end_stream(self, number: int) -> None:
        topic, _ = self.user_streams.pop(number)
        self.unsubscribe(topic)
        ended = {"e": "eventStreamTerminated", "E": self.context.chain.head.time}
        for message in cast(feeds.Form, topic.form).encode({"events": [ended]}):
            self.peer.send(message)

    def log_out(self) -> None:
        self.logon = None
        for number, (_, ends_with_logon) in list(self.user_streams.items()):
            if ends_with_logon:
                self.end_stream(number)

    def end_replaced_logins(self) -> None:
        self.session.end_replaced_logins()
        if self.logon is not None and self.logon.account not in self.session.accounts:
            self.logon = None
        for number, (topic, _) in list(self.user_streams.items()):
            if topic.name not in self.session.accounts:
                self.end_stream(number)


def _socket(call: BinanceCall) -> ApiSocket:
    return cast(ApiSocket, call.connection)


@route(None, "session.status", SIGNED_ANYWAY, kind="connection")
def session_status(call: BinanceCall) -> Json:
    socket = _socket(call)
    return {
        "apiKey": socket.logon and socket.logon.key,
        "authorizedSince": socket.logon and socket.logon.since,
        "connectedSince": socket.connected_since,
        "returnRateLimits": socket.returns_rates,
        "serverTime": call.now(),
        "userDataStream": bool(socket.user_streams),
    }


@route(None, "session.logon", signed=True, kind="connection", like="login")
def log_on(call: BinanceCall) -> Json:
    _socket(call).log_out()
    _socket(call).logon = Logon(call.account, call.proof.key or "", call.now())
    return session_status(call)


@route(None, "session.logout", SIGNED_ANYWAY, kind="connection")
def log_out(call: BinanceCall) -> Json:
    _socket(call).log_out()
    return session_status(call)


@route(None, "session.subscriptions", SIGNED_ANYWAY, kind="connection")
def subscriptions(call: BinanceCall) -> list[Json]:
    return [{"subscriptionId": number} for number in _socket(call).user_streams]


@route(None, "userDataStream.subscribe", SIGNED_ANYWAY, kind="stream", like="subscribe")
def subscribe_logged_on(call: BinanceCall) -> None:
    if (logon := _socket(call).logon) is None:
        message = "You are not authorized to execute this request. Send session.logon first."
        raise BinanceError(errors.NOT_LOGGED_ON, message, 401)
    _subscribe(call, logon.account, ends_with_logon=True)


@route(None, "userDataStream.subscribe.signature", signed=True, kind="stream", like="subscribe")
def subscribe_signed(call: BinanceCall) -> None:
    _subscribe(call, call.account, ends_with_logon=False)


def _subscribe(call: BinanceCall, account: str, ends_with_logon: bool) -> None:
    socket = _socket(call)
    if any(topic.name == account for topic in socket.topics):
        message = "User Data Stream subscription already active."
        raise BinanceError(errors.ALREADY_SUBSCRIBED, message)
    number = next(socket.subscription_ids)
    form = feeds.Form(call.venue, "", b'{"subscriptionId":%d,"event":' % number, socket.scaled)
    topic = Topic("account", account, feed=UserFeed, form=form)
    feeds.subscribe(call, [topic], {"subscriptionId": number})
    socket.user_streams[number] = topic, ends_with_logon


@route(None, "userDataStream.unsubscribe", "subscriptionId", kind="connection")
def unsubscribe(call: BinanceCall) -> None:
    socket, chosen = _socket(call), call.params.whole("subscriptionId")
    if chosen is not None and chosen not in socket.user_streams:
        raise BinanceError(errors.BAD_VALUE, f"This socket has no subscription {chosen}.")
    call.answer({})
    for number in list(socket.user_streams) if chosen is None else [chosen]:
        socket.end_stream(number)
