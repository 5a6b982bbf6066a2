"""A socket for market streams."""

from collections.abc import Callable
from typing import Final

import msgspec
import orjson

from fairfill.binance import errors
from fairfill.binance.broadcast import Channel
from fairfill.binance.errors import BinanceError
from fairfill.binance.feeds import Feed, find_feed
from fairfill.binance.peer import Peer
from fairfill.engine.numbers import shown

Feeds = dict[str, Callable[[], Feed]]


class Envelope(msgspec.Struct):
    id: int | str | None = None


class Request(Envelope, kw_only=True, forbid_unknown_fields=True):
    method: str
    params: list[str] | None = None


_decode_id: Final = msgspec.json.Decoder(Envelope).decode
_decode: Final = msgspec.json.Decoder(Request).decode


def request_id(frame: str) -> int | str | None:
    """Read alone, so that even a malformed request is answered under its id."""
    try:
        return _decode_id(frame).id
    except (msgspec.DecodeError, RecursionError):
        return None


def malformed(error: Exception) -> BinanceError:
    return BinanceError(errors.ILLEGAL_VALUE, f"Invalid request: {str(error)[:200]}")


class StreamSocket(Peer):
    _initial: Feeds
    _combined: bool

    def start_with(self, names: list[str], combined: bool) -> None:
        """The streams named in the URL. Those of a combined socket go out under their names."""
        self._initial, self._combined = self._new_feeds(names), combined
        self.check_room(len(self._initial))

    async def opened(self) -> None:
        await self.venue.chain.wait_durable()
        self._join(self._initial)

    async def receive(self, frame: str) -> None:
        await self.venue.chain.wait_durable()
        reply: dict[str, object] = {"id": request_id(frame)}
        joining: Feeds = {}
        try:
            reply["result"], joining = self._handle(frame)
        except Exception as error:
            # Nested, because ccxt takes Binance's flat refusal for success, and then waits.
            reply["error"] = errors.as_binance_error(error).as_json()
        self.send(msgspec.json.encode(reply))
        self._join(joining)

    def _handle(self, frame: str) -> tuple[object, Feeds]:
        try:
            request = _decode(frame)
        except (msgspec.DecodeError, RecursionError) as error:
            raise malformed(error) from None
        if request.method == "SUBSCRIBE":
            self.allowance.work_ms.check(0)
            feeds = self._new_feeds(request.params or [])
            self.check_room(len(feeds))
            return None, feeds
        if request.method == "UNSUBSCRIBE":
            for name, _ in [find_feed(self.venue, name) for name in set(request.params or ())]:
                self.unsubscribe(name)
            return None, {}
        if request.method == "LIST_SUBSCRIPTIONS":
            return list(self.subscriptions), {}
        raise errors.not_served(f"The method {shown(request.method)}")

    def _new_feeds(self, names: list[str]) -> Feeds:
        found = (find_feed(self.venue, name) for name in dict.fromkeys(names))
        return {name: make for name, make in found if name not in self.subscriptions}

    def _join(self, feeds: Feeds) -> None:
        for name, make in feeds.items():
            envelope = b'{"stream":%b,"data":' % orjson.dumps(name) if self._combined else b""
            self.subscribe(name, Channel(name), make, envelope)
