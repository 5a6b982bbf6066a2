"""JSON-RPC for one connection: its requests take effect in the order sent."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Any, Final, cast

import orjson
from msgspec.structs import astuple

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.history.view import Pace
from fairfill.rpc.call import AfterNextBlock, Caller, RpcCall
from fairfill.rpc.decoding import CleanSubmit, MethodCall, Unreadable, decode
from fairfill.server.methods import METHODS
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.server.failures import as_rpc_error
from fairfill.server.faults import Fault, Link, NativeReply, NativeStreams
from fairfill.server.metering import metered
from fairfill.server.outbound import BACKLOG_POLL_SECONDS
from fairfill.server.session import Session
from fairfill.streams.stream import Subscriber
from fairfill.wire.errors import METHOD_NOT_FOUND, RpcError, over_limit
from fairfill.wire.reading import read
from fairfill.wire.requests import LoginParams

# How long one connection's requests may run before others get a turn. Not `Final`, which the
# compiler would inline, because the simulation changes it.
TURN_SECONDS = 0.004
INBOX_BYTES_MAX: Final = 2**18
# What an empty frame takes up while it waits.
FRAME_OVERHEAD_BYTES: Final = 64

# Compiled code reads a Final name directly, but looks an imported one up on every use.
_CleanSubmit: Final[type[CleanSubmit]] = CleanSubmit
_decode: Final = decode
_astuple: Final = astuple
_now: Final = perf_counter


def _id_json(given: int | str | bytes | None) -> bytes | None:
    if isinstance(given, int):
        return str(given).encode()
    return orjson.dumps(given) if isinstance(given, str) else given


class Rpc:
    def __init__(
        self,
        context: Context,
        allowance: Allowance,
        peer: Subscriber,
        set_reading: Callable[[bool], None] = lambda reading: None,
        has_unread_replies: Callable[[], bool] = lambda: False,
        link: Link | None = None,
    ) -> None:
        self.context: Final = context
        self.allowance: Final = allowance
        self._is_rationed: Final = bool(allowance.work_ms.limit)
        self.session: Final = Session(context, allowance)
        if link is not None:
            peer = NativeStreams(link, peer)
            link.accounts = self.session.accounts
            link.channels = lambda: [topic.channel for topic in self.caller.topics]
        self.caller: Final = Caller(context, self.session, peer, link)
        self._link: Final = link
        # The head of the inbox may be handled many times, but meets the faults once.
        self._has_met_faults = False
        self._fault: Fault | None = None
        # Each frame with the `perf_counter` of its arrival.
        self.inbox: Final[deque[tuple[bytes, float]]] = deque()
        self.inbox_bytes = 0
        # Set while the head of the inbox waits: for a block, a read, or its turn.
        self.held = False
        self.reading = True
        self.closed = False
        self._set_reading = set_reading
        self._has_unread_replies = has_unread_replies
        self._task: asyncio.Future[object] | None = None
        # A client that has just arrived may come from a node that is a block ahead of this one.
        self._is_new = True
        self._has_caught_up = False

    def receive(self, frames: list[bytes]) -> None:
        arrived = _now()
        for frame in frames:
            self.inbox.append((frame, arrived))
            self.inbox_bytes += len(frame) + FRAME_OVERHEAD_BYTES
        self._work()

    def close_soon(self) -> None:
        """Runs no more requests. The rest waits, as this may be deep in the delivery of a block."""
        self.closed = True
        asyncio.get_running_loop().call_soon(self.close)

    def close(self) -> None:
        self.closed = True
        self.inbox.clear()
        self.inbox_bytes = 0
        self.caller.close()
        if self._task is not None:
            self._task.cancel()

    def _resume(self) -> None:
        self.held = False
        self._work()

    def _work(self) -> None:
        started = _now()
        work = self.allowance.work_ms
        while self.inbox_bytes and not self.held and not self.closed:
            if self._is_rationed and work.rest_seconds():
                self.held = True
                work.after_rest(self._resume)
                break
            frame, arrived = self.inbox[0]
            if self._handle(frame, arrived) and not self.closed:
                self.inbox.popleft()
                self.inbox_bytes -= len(frame) + FRAME_OVERHEAD_BYTES
                self._has_caught_up = self._has_met_faults = False
                if self.inbox_bytes and not self.held and _now() - started > TURN_SECONDS:
                    self.held = True
                    asyncio.get_running_loop().call_later(0, self._resume)
        if self._is_rationed:
            work.charge((_now() - started) * 1000)
        reading = self.inbox_bytes < INBOX_BYTES_MAX
        if reading != self.reading and not self.closed:
            self.reading = reading
            self._set_reading(reading)

    def _wait_for_block(self) -> bool:
        self.held = True
        self.context.chain.when_durable(self._resume)
        return False

    def _handle(self, frame: bytes, arrived: float) -> bool:
        """Returns False if the request must wait, and be handled again."""
        request = _decode(frame)
        call = RpcCall(self.caller, _id_json(request.id), len(frame), arrived)
        if self._link is not None and not self._passes_faults(self._link, call, request):
            return True
        try:
            if type(request) is _CleanSubmit:
                if not self._has_room():
                    return self._wait_for_block()
                params: tuple[Any, str | None, int | None] = _astuple(request.params)
                ops, key, deadline = params
                self.session.submit(ops, call.answer_submit, key, deadline, len(frame))
            elif type(request) is MethodCall:
                return self._dispatch(call, request)
            else:
                call.refuse(cast(Unreadable, request).error)
        except AfterNextBlock:
            return self._wait_for_block()
        except Exception as error:
            call.refuse(as_rpc_error(error))
        return True

    def _passes_faults(self, link: Link, call: RpcCall, request: object) -> bool:
        """Whether the request runs. Its reply may still meet a fault."""
        method, params = "submit", {}
        if type(request) is MethodCall:
            method = request.method
            params = request.params if isinstance(request.params, dict) else {}
        if type(request) is Unreadable or method == "fault":
            return True
        if not self._has_met_faults:
            account = params.get("account") if method in ("login", "register") else None
            channels = [params.get("channel")]
            self._fault = link.meet_request([method], account, channels)
            self._has_met_faults = True
        if (fault := self._fault) is None:
            return True
        fail = RpcCall(self.caller, call.id, call.size_bytes, call.arrived).refuse
        call.peer = NativeReply(link, call.peer, fault, fail, method)
        return link.lets_run(fault, fail)

    def _has_room(self) -> bool:
        if self._is_rationed:
            self.allowance.work_ms.check(0)
        if not self.session.is_backlogged():
            return True
        role = self.context.role
        if not role.sealing.manual:
            return False
        # With manual blocks, to stop reading would be to miss the `advance` that makes room.
        if role.is_full():
            most = self.context.limits.queued_ops_max
            raise over_limit("queue_full", "queued_ops_max", most, "call `advance` first")
        return True

    def _dispatch(self, call: RpcCall, request: MethodCall) -> bool:
        name, context = request.method, self.context
        if (method := METHODS.get(name)) is None:
            message = f"no method is called {shown(name)}{suggestion(name, METHODS)}"
            raise RpcError("unknown_method", message, METHOD_NOT_FOUND)
        call.method = method.name
        if method.reads_state and not method.is_free and self._has_unread_replies():
            self.held = True
            asyncio.get_running_loop().call_later(BACKLOG_POLL_SECONDS, self._resume)
            return False
        if not method.is_free:
            self.allowance.work_ms.check(0)
        if method.is_queued and not self._has_room():
            return self._wait_for_block()
        if method.reads_state and not context.chain.durable:
            return self._wait_for_block()
        params = read(request.params, method.params)
        if method.catches_up and not self._has_caught_up and self._may_know_more(params):
            self._is_new, self._has_caught_up = False, True
            if context.role.catch_up(self._resume):
                self.held = True
                return False
        if method.kind == "memory":
            call.answer(method.handler(context, params))
        elif method.kind == "history":
            self._hold(call, self._read_stored(method.handler, params))
        elif (result := method.handler(call, params)) is not None:
            self._hold(call, result)
        return True

    def _may_know_more(self, params: object) -> bool:
        """Whether the client may have seen, on another node, a block that has not come here yet."""
        chain, account = self.context.chain, getattr(params, "account", None)
        height = getattr(params, "since", None) or getattr(params, "height", 0)
        is_unknown = account is not None and account not in chain.credentials.by_account
        if type(params) is LoginParams:
            is_unknown = chain.credentials.check(params.account, hash_key(params.key)) is None
        for field, known in ("market", chain.catalogue.listed), ("asset", chain.catalogue.assets):
            name = getattr(params, field, None)
            is_unknown = is_unknown or (name is not None and name.upper() not in known)
        return self._is_new or is_unknown or height > chain.head.height

    async def _read_stored(
        self, read_page: Callable[[Chain, Any, Pace], Awaitable[object]], params: object
    ) -> object:
        chain, allowance = self.context.chain, self.allowance
        if allowance.scans is None:
            return await read_page(chain, params, allowance.pace)

        async def encoded() -> orjson.Fragment:
            await allowance.pace(0)
            return orjson.Fragment(orjson.dumps(await read_page(chain, params, allowance.pace)))

        async with allowance.scans:
            return await metered(allowance.work_ms, encoded())

    def _hold(self, call: RpcCall, result: Awaitable[object]) -> None:
        """Later requests wait, which also keeps a connection to one stored read at a time."""

        def finish(task: asyncio.Future[object]) -> None:
            self._task = None
            if task.cancelled():
                return
            error = task.exception()
            if error is None:
                call.answer(task.result())
            else:
                call.refuse(as_rpc_error(cast(Exception, error)))
            self._resume()

        self.held = True
        self._task = asyncio.ensure_future(result)
        self._task.add_done_callback(finish)
