"""A socket for the websocket API: the REST routes by other names, and the user stream."""

import asyncio
from functools import partial
from itertools import count
from typing import Final

import msgspec

from fairfill.binance import errors
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.feeds import Source
from fairfill.binance.params import Params
from fairfill.binance.peer import Peer, Socket
from fairfill.binance.routes import BY_METHOD
from fairfill.binance.signing import SIGNING_PARAMS, Proof, authenticate, socket_payload
from fairfill.binance.stream_socket import Envelope, malformed, request_id
from fairfill.binance.user_feed import UserFeed
from fairfill.engine.numbers import shown
from fairfill.server.metering import Metered
from fairfill.server.session import Session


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
    if params.flag("returnRateLimits", False):
        raise errors.not_served("returnRateLimits")
    params.values.pop("returnRateLimits", None)
    return (
        request.method.removeprefix("v3/"),
        params,
        Proof(params.values.pop("apiKey", ""), payload),
    )


def _text(raw: bytes) -> str:
    return msgspec.json.decode(raw, type=str) if raw.startswith(b'"') else raw.decode()


class ApiSocket(Peer):
    def __init__(self, socket: Socket) -> None:
        super().__init__(socket)
        self._session = Session(self.venue.context, self.allowance)
        self._subscription_ids = count()
        self._requests: set[asyncio.Future[None]] = set()

    def closed(self) -> None:
        for request in self._requests:
            request.cancel()

    async def receive(self, frame: str) -> None:
        """Requests take effect in the order sent. One that waits for its block holds up none."""
        turn_over = asyncio.Event()
        task = asyncio.ensure_future(
            Metered(self.allowance.work_ms, self._answer(frame, turn_over))
        )
        self._requests.add(task)
        task.add_done_callback(self._requests.discard)
        await turn_over.wait()

    async def _answer(self, frame: str, turn_over: asyncio.Event) -> None:
        number = request_id(frame)
        try:
            method, params, proof = _read(frame)
            call = Call(self.venue, self._session, params, turn_over.set)
            if method == "userDataStream.subscribe.signature":
                await self._subscribe(number, params, proof)
            elif method == "userDataStream.unsubscribe":
                self._reply(number, self._unsubscribe(params))
            elif method in BY_METHOD:
                self._reply(number, await BY_METHOD[method].run(call, proof))
            else:
                raise errors.not_served(f"The method {shown(method)}")
        except Exception as caught:
            error = errors.as_binance_error(caught)
            refusal = {"id": number, "status": error.status, "error": error.as_json()}
            self.outbound.send(msgspec.json.encode(refusal))
        finally:
            turn_over.set()

    def _reply(self, number: int | str | None, result: object) -> None:
        self.outbound.send(msgspec.json.encode({"id": number, "status": 200, "result": result}))

    async def _subscribe(self, number: int | str | None, params: Params, proof: Proof) -> None:
        self.allowance.work_ms.check(0)
        params.allow_only(SIGNING_PARAMS)
        await self.venue.catch_up()
        account, _ = authenticate(self._session, proof, params)
        await self.venue.chain.wait_durable()
        if self.outbound.is_closing:
            return
        source = Source(account, partial(UserFeed, self.venue, account), is_account=True)
        # Subscribing again replaces the subscription, so that no event comes twice.
        for handle in [h for h, (held, _) in self.subscriptions.items() if held.name == account]:
            self.unsubscribe(handle)
        self.check_room([source])
        subscription_id = next(self._subscription_ids)
        self._reply(number, {"subscriptionId": subscription_id})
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
