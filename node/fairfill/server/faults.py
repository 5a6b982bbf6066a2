"""Faults on demand, for both ports. They act on connections, and never on the ledger.

Without `--faults` no `Faults` exists, and so no connection has a `Link`.
"""

import asyncio
from collections.abc import Callable, Collection
from functools import partial
from time import monotonic
from typing import Final

import orjson

from fairfill.server.admission import Seat
from fairfill.server.outbound import Outbound, SendClose, Writer
from fairfill.streams.stream import Subscriber
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.requests import FaultParams

ARMED_MAX: Final = 100
ON_MESSAGES: Final = ("gap", "bad_checksum")
ON_CONNECTIONS: Final = ("disconnect", "stall")
# In a websocket's URL. It is for whoever runs the test, and must be able to end a fault.
SPARED_QUERY: Final = "faults=off"
NOTIFICATION_START: Final = b'{"jsonrpc":"2.0","method":'
ERROR_TEXTS: Final = {
    "rate_limited": "too fast from this address",
    "unavailable": "the node cannot take this request now",
    "outcome_unknown": "this request may or may not have run",
}

Fail = Callable[[RpcError], None]


def _check(params: FaultParams) -> None:
    kind = params.kind
    if kind == "clear" and params != FaultParams(kind):
        raise invalid_params("`clear` ends all faults, and takes nothing else")
    if (kind == "error") != (params.reason is not None):
        raise invalid_params(
            f"only `error` has a `reason`, and needs one: {', '.join(ERROR_TEXTS)}"
        )
    if (kind in ("stall", "delay")) != (params.ms is not None) and params.reason != "rate_limited":
        raise invalid_params("`stall` and `delay` need `ms`; besides, only `rate_limited` takes it")
    if kind in ON_MESSAGES and params.method is not None:
        raise invalid_params(f"`{kind}` acts on a stream, so narrow it by `channel`, not `method`")
    if kind == "bad_checksum" and params.channel not in (None, "book"):
        raise invalid_params("only the `book` channel has a checksum")


class Fault:
    def __init__(self, params: FaultParams, asker: "Link") -> None:
        self.params: Final = params
        self.kind: Final = params.kind
        self.seconds: Final = (params.ms or 0) / 1000
        self.asker: Final = asker
        follows_stream = self.kind in ON_CONNECTIONS and params.channel and not params.method
        self.is_on_messages: Final = self.kind in ON_MESSAGES or bool(follows_stream)
        # None is for ever.
        self.strikes_left = params.count or (None if params.every else 1)
        self.chances = 0

    def reaches(self, link: "Link", account: str | None = None) -> bool:
        """`account` is one that the request or the message is of, whoever has logged in."""
        if link is self.asker or link.is_spared or link.seat.allowance.is_own:
            return False
        return self.params.account in (None, account) or self.params.account in link.accounts

    def error(self) -> RpcError:
        reason = self.params.reason or ""
        error = RpcError(reason, f"{ERROR_TEXTS[reason]} (a fault that was asked for)")
        if reason == "rate_limited":
            error.limit, error.wait_seconds = "ops_per_second", self.seconds
        return error


class Faults:
    def __init__(self) -> None:
        self.links: Final[set[Link]] = set()
        self.armed: Final[list[Fault]] = []
        # The dialect's port adds its own names.
        self.dialect_methods: Callable[[], Collection[str]] = tuple
        # Each with its end. A REST request has no lasting connection, so it looks here.
        self.stalls: list[tuple[Fault, float]] = []

    def ask(self, params: FaultParams, asker: "Link") -> int:
        """Returns how many connections it struck at once."""
        _check(params)
        if params.kind == "clear":
            self.armed.clear()
            self.stalls.clear()
            for link in list(self.links):
                link.release_all()
            return 0
        if len(self.armed) >= ARMED_MAX:
            raise invalid_params(f"{ARMED_MAX} faults are waiting already; `clear` them")
        self.armed.append(fault := Fault(params, asker))
        if fault.kind not in ON_CONNECTIONS or params.method or params.every:
            return 0
        self._count_strike(fault)
        links = [
            link
            for link in self.links
            if fault.reaches(link) and (not params.channel or params.channel in link.channels())
        ]
        for link in links:
            link.cut_or_stall(fault)
        if fault.kind == "stall" and not params.channel:
            now = monotonic()
            self.stalls = [(each, end) for each, end in self.stalls if end > now]
            self.stalls.append((fault, now + fault.seconds))
        return len(links)

    def draw(self, applies: Callable[[Fault], bool]) -> Fault | None:
        """Gives each fault that applies a chance, oldest first, until one strikes."""
        for fault in filter(applies, self.armed):
            fault.chances += 1
            if fault.chances % (fault.params.every or 1) == 0:
                self._count_strike(fault)
                return fault
        return None

    def _count_strike(self, fault: Fault) -> None:
        if fault.strikes_left is not None:
            fault.strikes_left -= 1
            if not fault.strikes_left:
                self.armed.remove(fault)


class Link:
    """One connection, as faults see it. Its port fills in who it is, as that becomes known."""

    def __init__(self, faults: Faults, transport: asyncio.Transport, seat: Seat) -> None:
        self.faults: Final = faults
        self.seat: Final = seat
        self.is_spared = False
        self.accounts: Collection[str] = ()
        self.channels: Callable[[], Collection[str]] = tuple
        self.closed: Final = asyncio.Event()
        self._transport = transport
        self._outbound: _StallingOutbound | None = None
        self._delayed: dict[Callable[[], object], asyncio.TimerHandle] = {}
        faults.links.add(self)

    def outbound(self, writer: Writer, send_close: SendClose) -> Outbound:
        self._outbound = _StallingOutbound(self._transport, self.seat, writer, send_close)
        return self._outbound

    def close(self) -> None:
        self.faults.links.discard(self)
        self.closed.set()
        self.release_all()
        # It refers back to the owner, and a cycle that has been frozen is never freed.
        self.channels = tuple

    def release_all(self) -> None:
        """Sends what a `stall` or a `delay` is holding."""
        if self._outbound is not None:
            self._outbound.end_stall()
        for action in list(self._delayed):
            self._release(action)

    def cut_or_stall(self, fault: Fault) -> None:
        if fault.kind == "disconnect":
            self._transport.abort()
        elif self._outbound is not None:
            self._outbound.stall(fault.seconds)

    def stall_seconds_left(self) -> float:
        ends = [end for fault, end in self.faults.stalls if fault.reaches(self)]
        return max(0.0, max(ends, default=0.0) - monotonic())

    def later(self, seconds: float, action: Callable[[], object]) -> None:
        self._delayed[action] = asyncio.get_running_loop().call_later(
            seconds, self._release, action
        )

    def _release(self, action: Callable[[], object]) -> None:
        self._delayed.pop(action).cancel()
        action()

    def meet_request(
        self, names: Collection[str], account: str | None = None, channels: Collection[object] = ()
    ) -> Fault | None:
        """Call it once for a request. `names` are its method and that method's twin."""
        return self.faults.draw(
            lambda fault: (
                not fault.is_on_messages
                and fault.params.method in (None, *names)
                and fault.params.channel in (None, *channels)
                and fault.reaches(self, account)
            )
        )

    def lets_run(self, fault: Fault, fail: Fail) -> bool:
        if fault.kind == "error" and fault.params.reason != "outcome_unknown":
            fail(fault.error())
            return False
        return fault.kind != "lose_request"

    def answer(self, fault: Fault, send: Callable[[], object], fail: Fail, in_order: bool) -> None:
        """The request has run. With `in_order`, nothing may overtake its reply."""
        if fault.kind == "error":
            fail(fault.error())
        elif fault.kind == "disconnect":
            self.cut_or_stall(fault)
        elif fault.kind == "lose_reply":
            pass
        elif self._outbound is not None and (in_order or fault.kind == "stall"):
            self._outbound.stall(fault.seconds)
            send()
        else:
            self.later(fault.seconds, send)

    def meet_message(self, channel: str, account: str | None, has_checksum: bool) -> str | None:
        """Returns the kind of the fault that struck."""
        fault = self.faults.draw(
            lambda fault: (
                fault.is_on_messages
                and fault.params.channel in (None, channel)
                and (has_checksum or fault.kind != "bad_checksum")
                and fault.reaches(self, account)
            )
        )
        if fault is not None and fault.kind in ON_CONNECTIONS:
            self.cut_or_stall(fault)
        return None if fault is None else fault.kind


class _StallingOutbound(Outbound):
    _stall: asyncio.TimerHandle | None = None
    _stall_end = 0.0

    def stall(self, seconds: float) -> None:
        self.write()
        if self._stall is not None:
            self._stall.cancel()
        self._stall_end = max(self._stall_end, monotonic() + seconds)
        loop = asyncio.get_running_loop()
        self._stall = loop.call_later(self._stall_end - monotonic(), self.end_stall)

    def end_stall(self) -> None:
        if self._stall is not None:
            self._stall.cancel()
            self._stall, self._stall_end = None, 0.0
            self.write()

    def write(self) -> None:
        if self._stall is None or self.is_closing:
            super().write()
        elif self._out_bytes > self._seat.allowance.limits.unsent_bytes_max:
            self._drop("unsent_bytes_max")


class _Between:
    """Stands between a sender and a subscriber."""

    def __init__(self, link: Link, peer: Subscriber) -> None:
        self._link = link
        self._peer = peer

    async def drained(self) -> None:
        await self._peer.drained()

    def fail(self, why: str, is_bug: bool = False) -> None:
        self._peer.fail(why, is_bug)


class NativeStreams(_Between):
    def send(self, message: bytes) -> None:
        if self._link.faults.armed and message.startswith(NOTIFICATION_START):
            whole = orjson.loads(message)
            channel, params = whole["method"], whole["params"]
            kind = self._link.meet_message(channel, params.get("account"), channel == "book")
            if kind == "gap":
                return
            if kind == "bad_checksum":
                params["checksum"] ^= 1
                message = orjson.dumps(whole)
        self._peer.send(message)


class NativeReply(_Between):
    def __init__(self, link: Link, peer: Subscriber, fault: Fault, fail: Fail, method: str) -> None:
        super().__init__(link, peer)
        self._fault, self._fail = fault, fail
        # A snapshot that came after its stream's first messages would be another fault.
        self._in_order = method == "subscribe"

    def send(self, message: bytes) -> None:
        send = partial(self._peer.send, message)
        self._link.answer(self._fault, send, self._fail, self._in_order)


class DialectStream(_Between):
    def __init__(self, link: Link, peer: Subscriber, channel: str) -> None:
        """`channel` is the stream's native twin."""
        super().__init__(link, peer)
        self._channel = channel

    def send(self, message: bytes) -> None:
        if self._link.meet_message(self._channel, None, False) != "gap":
            self._peer.send(message)
