"""A socket for market streams."""

from collections.abc import Callable
from functools import partial
from typing import Final, cast

import msgspec

from fairfill.binance import errors, feeds
from fairfill.engine.numbers import shown
from fairfill.server.allowances import Allowance
from fairfill.server.call import Call
from fairfill.server.context import Context
from fairfill.server.method import UNREADABLE, Method
from fairfill.server.outbound import Peer
from fairfill.server.requests import Connection
from fairfill.streams.stream import Topic
from fairfill.wire.errors import RpcError


class Envelope(msgspec.Struct):
    id: int | str | None = None


class StreamRequest(Envelope, kw_only=True, forbid_unknown_fields=True):
    method: str
    params: list[str] | None = None


_decode_id: Final = msgspec.json.Decoder(Envelope).decode
_decode: Final = msgspec.json.Decoder(StreamRequest).decode


def request_id(frame: bytes) -> int | str | None:
    """Read alone, so that even a malformed request is answered under its id."""
    try:
        return _decode_id(frame).id
    except (msgspec.DecodeError, RecursionError):
        return None


class StreamSocket(Connection):
    def __init__(
        self, context: Context, allowance: Allowance, topic_of: Callable[[str], Topic], peer: Peer
    ) -> None:
        super().__init__(context, allowance, peer)
        self.topic_of: Final = topic_of

    def read(self, frame: bytes) -> Call:
        respond = partial(self._respond, request_id(frame))
        try:
            request = _decode(frame)
        except (msgspec.DecodeError, RecursionError) as error:
            return Call(self, UNREADABLE, errors.malformed(error), respond)
        if (method := METHODS.get(request.method)) is None:
            refusal = errors.not_served(f"The method {shown(request.method)}")
            return Call(self, UNREADABLE, refusal, respond)
        return StreamCall(self, method, request.params or [], respond)

    def _respond(self, number: int | str | None, result: object) -> None:
        reply = {"id": number, "result": result}
        if isinstance(result, RpcError):
            # Nested, because ccxt takes Binance's flat refusal for success, and then waits.
            reply = {"id": number, "error": errors.as_binance_error(result).as_json()}
        self.peer.send(msgspec.json.encode(reply))

    def fail_if_refused(self, result: object) -> None:
        if isinstance(result, RpcError):
            self.fail(result.message)


class StreamCall(Call):
    """Its params are the names of streams."""

    def topics(self) -> list[Topic]:
        names = dict.fromkeys(cast(list[str], self.arguments))
        return list(dict.fromkeys(map(cast(StreamSocket, self.connection).topic_of, names)))

    def named_channels(self) -> list[object]:
        try:
            return [topic.channel for topic in self.topics()]
        except RpcError:
            return []


def _subscribe(call: StreamCall, _: object) -> None:
    feeds.subscribe(call, call.topics(), None)


def _unsubscribe(call: StreamCall, _: object) -> None:
    for topic in call.connection.topics.keys() & call.topics():
        call.connection.unsubscribe(topic)
    call.answer(None)


def _list(call: StreamCall, _: object) -> list[str]:
    return [cast(feeds.Form, topic.form).name for topic in call.connection.topics]


METHODS: Final = {
    "SUBSCRIBE": Method("binance SUBSCRIBE", "stream", _subscribe, ("subscribe",)),
    "UNSUBSCRIBE": Method("binance UNSUBSCRIBE", "connection", _unsubscribe, (), is_free=True),
    "LIST_SUBSCRIPTIONS": Method("binance LIST_SUBSCRIPTIONS", "connection", _list, ()),
}
# For the streams that a URL names, which were checked before the handshake and get no reply.
FROM_URL: Final = Method("binance SUBSCRIBE", "stream", _subscribe, (), is_free=True)
