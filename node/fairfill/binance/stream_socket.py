"""A socket for market streams."""

from typing import Final

import msgspec
import orjson

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.feeds import Source, find_source
from fairfill.binance.peer import Peer, Socket
from fairfill.binance.twins import channel_of
from fairfill.engine.numbers import shown


class Envelope(msgspec.Struct):
    id: int | str | None = None


class StreamRequest(Envelope, kw_only=True, forbid_unknown_fields=True):
    method: str
    params: list[str] | None = None


_decode_id: Final = msgspec.json.Decoder(Envelope).decode
_decode: Final = msgspec.json.Decoder(StreamRequest).decode


def request_id(frame: str) -> int | str | None:
    """Read alone, so that even a malformed request is answered under its id."""
    try:
        return _decode_id(frame).id
    except (msgspec.DecodeError, RecursionError):
        return None


def malformed(error: Exception) -> BinanceError:
    return BinanceError(errors.ILLEGAL_VALUE, f"Invalid request: {str(error)[:200]}")


class StreamSocket(Peer):
    def __init__(self, socket: Socket, names: list[str], combined: bool) -> None:
        """`names` are the streams in the URL. A combined socket's go out under their names."""
        super().__init__(socket)
        self._initial, self._combined = self._new_sources(names), combined

    async def opened(self) -> None:
        await self.venue.chain.wait_durable()
        self._join(self._initial)

    async def receive(self, frame: str) -> None:
        await self.venue.chain.wait_durable()
        reply: dict[str, object] = {"id": request_id(frame)}
        joining: list[Source] = []
        try:
            reply["result"], joining = self._handle(frame)
        except Exception as error:
            # Nested, because ccxt takes Binance's flat refusal for success, and then waits.
            reply["error"] = errors.as_binance_error(error).as_json()
        link, channels = self.link, [channel_of(source) for source in joining]

        def send(**fields: object) -> None:
            self.outbound.send(msgspec.json.encode(reply | fields))

        def fail(error: Exception) -> None:
            del reply["result"]
            send(error=errors.as_binance_error(error).as_json())

        fault = link.meet_request(["subscribe"], None, channels) if link and joining else None
        if link is None or fault is None:
            send()
        elif link.lets_run(fault, fail):
            link.answer(fault, send, fail, True)
        else:
            return
        self._join(joining)

    def _handle(self, frame: str) -> tuple[object, list[Source]]:
        try:
            request = _decode(frame)
        except (msgspec.DecodeError, RecursionError) as error:
            raise malformed(error) from None
        if request.method == "SUBSCRIBE":
            self.allowance.work_ms.check(0)
            return None, self._new_sources(request.params or [])
        if request.method == "UNSUBSCRIBE":
            for source in [find_source(self.venue, name) for name in set(request.params or ())]:
                self.unsubscribe(source.name)
            return None, []
        if request.method == "LIST_SUBSCRIPTIONS":
            return list(self.subscriptions), []
        raise errors.not_served(f"The method {shown(request.method)}")

    def _new_sources(self, names: list[str]) -> list[Source]:
        found = (find_source(self.venue, name) for name in dict.fromkeys(names))
        new = {source.name: source for source in found if source.name not in self.subscriptions}
        self.check_room(new.values())
        return list(new.values())

    def _join(self, sources: list[Source]) -> None:
        for source in sources:
            envelope = b'{"stream":%b,"data":' % orjson.dumps(source.name)
            self.subscribe(source.name, source, envelope if self._combined else b"")
