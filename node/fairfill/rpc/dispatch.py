"""JSON-RPC for one connection: its requests take effect in the order sent."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Any, Final, Protocol, cast

import orjson

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import new_key
from fairfill.engine.genesis import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.history.index import Pace
from fairfill.rpc.decoding import CleanSubmit, Request, Unreadable, decode
from fairfill.rpc.methods import METHODS
from fairfill.sequencer.requests import Answer
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.server.metering import Metered
from fairfill.server.queries import topic_of
from fairfill.server.session import Session
from fairfill.store.records import StoreError
from fairfill.streams.channels import Subscriber, Topic
from fairfill.wire import requests
from fairfill.wire.errors import (
    INTERNAL_ERROR,
    INVALID_PARAMS,
    METHOD_NOT_FOUND,
    RpcError,
    over_limit,
)
from fairfill.wire.reading import read, read_operation

# How long one connection's requests may run before others get a turn.
TURN_SECONDS: Final = 0.004
INBOX_BYTES_MAX: Final = 2**18
# What an empty frame takes up while it waits.
FRAME_OVERHEAD_BYTES: Final = 64
# These read nothing that a block in flight could have changed.
NEVER_WAIT: Final = frozenset(("login", "submit", "register", "advance", "shake"))

log = logging.getLogger("fairfill")


class Peer(Subscriber, Protocol):
    def set_reading(self, reading: bool) -> None: ...


def as_rpc_error(error: Exception) -> RpcError:
    if isinstance(error, RpcError):
        return error
    if isinstance(error, Malformed):
        return RpcError(error.reason, error.message, INVALID_PARAMS)
    if isinstance(error, StoreError):
        log.error("%s", error)
        return RpcError("store_error", "the node could not read that; see its log", INTERNAL_ERROR)
    log.error("a request failed", exc_info=error)
    return RpcError("internal_error", "the node hit a bug; see its log", INTERNAL_ERROR)


class Rpc:
    def __init__(self, context: Context, allowance: Allowance, peer: Peer) -> None:
        self.context: Final = context
        self.allowance: Final = allowance
        self.peer: Final = peer
        self.session: Final = Session(context, allowance)
        self.topics: Final[set[Topic]] = set()
        self.inbox: Final[deque[bytes]] = deque()
        self.inbox_bytes = 0
        # Set while the head of the inbox waits: for a block, a read, or its turn.
        self.held = False
        self.reading = True
        self.closed = False
        self._task: asyncio.Future[object] | None = None
        # A client that has just arrived may come from a node that is a block ahead of this one.
        self._is_new = True
        self._has_caught_up = False

    def receive(self, frames: list[bytes]) -> None:
        for frame in frames:
            self.inbox.append(frame)
            self.inbox_bytes += len(frame) + FRAME_OVERHEAD_BYTES
        self._work()

    def close(self) -> None:
        self.closed = True
        self.inbox.clear()
        for topic in self.topics:
            self.context.hub.unsubscribe(self.peer, topic)
            self.allowance.count_subscription(topic.depth, -1)
        self.topics.clear()
        self.session.close()
        if self._task is not None:
            self._task.cancel()

    def _resume(self) -> None:
        self.held = False
        self._work()

    def _work(self) -> None:
        started = perf_counter()
        work = self.allowance.work_ms
        while self.inbox and not self.held and not self.closed:
            if work.limit and work.rest_seconds():
                self.held = True
                work.after_rest(self._resume)
            elif self._handle(self.inbox[0]) and not self.closed:
                self.inbox_bytes -= len(self.inbox.popleft()) + FRAME_OVERHEAD_BYTES
                self._has_caught_up = False
                if self.inbox and not self.held and perf_counter() - started > TURN_SECONDS:
                    self.held = True
                    asyncio.get_running_loop().call_later(0, self._resume)
        if work.limit:
            work.charge((perf_counter() - started) * 1000)
        reading = self.inbox_bytes < INBOX_BYTES_MAX
        if reading != self.reading and not self.closed:
            self.reading = reading
            self.peer.set_reading(reading)

    def _wait_for_block(self) -> bool:
        self.held = True
        self.context.chain.when_durable(self._resume)
        return False

    def _handle(self, frame: bytes) -> bool:
        """Returns False if the request must wait, and be handled again."""
        request = decode(frame)
        if type(request) is Unreadable:
            self.refuse(request.id, request.error)
            return True
        request_id: bytes | None = None
        try:
            if type(request) is CleanSubmit:
                request_id = orjson.dumps(request.id)
                if not self._has_room():
                    return self._wait_for_block()
                params = request.params
                reply = _SubmitReply(self, request_id).send
                ops = cast(Any, params.ops)
                self.session.submit(ops, reply, params.idempotency_key, params.deadline, len(frame))
                return True
            assert type(request) is Request
            request_id = request.id
            return self._dispatch(request, len(frame))
        except Exception as error:
            self.refuse(request_id, as_rpc_error(error))
            return True

    def _has_room(self) -> bool:
        if self.allowance.work_ms.limit:
            self.allowance.work_ms.check(0)
        if not self.session.is_backlogged():
            return True
        if self.context.advance is None:
            return False
        # With manual blocks, to stop reading would be to miss the `advance` that makes room.
        if self.context.intake.is_full():
            most = self.context.limits.queued_ops_max
            raise over_limit("queue_full", "queued_ops_max", most, "call `advance` first")
        return True

    def _dispatch(self, request: Request, size_bytes: int) -> bool:
        name, context = request.method, self.context
        method = METHODS.get(name)
        if method is None:
            message = f"no method is called {shown(name)}{suggestion(name, METHODS)}"
            raise RpcError("unknown_method", message, METHOD_NOT_FOUND)
        if name == "submit" or name == "register":
            if not self._has_room():
                return self._wait_for_block()
        elif name != "unsubscribe":
            self.allowance.work_ms.check(0)
        if not context.chain.durable and name not in NEVER_WAIT:
            return self._wait_for_block()
        if name == "submit" and isinstance(request.params.get("ops"), list):
            self.session.check_size(len(request.params["ops"]))
        params: Any = read(request.params, method.params)
        if not self._has_caught_up and name != "register" and self._may_know_more(params):
            self._is_new, self._has_caught_up = False, True
            if context.catch_up(self._resume):
                self.held = True
                return False
        if method.from_memory is not None:
            self.answer(request.id, method.from_memory(context, params))
        elif method.from_store is not None:
            self._hold(request.id, self._read_stored(method.from_store, params))
        elif name == "submit":
            self._submit(request.id, params, size_bytes)
        elif name == "register":
            self._register(request.id, params)
        elif name == "login":
            # A login sent behind its own `register` must see how that went.
            if params.account in self.session.registering and context.advance is None:
                return self._wait_for_block()
            self.session.login(params.account, params.key, params.cancel_on_disconnect)
            self.answer(request.id, {"account": params.account})
        elif name == "subscribe":
            self.answer(request.id, self._subscribe(params))
        elif name == "unsubscribe":
            self.answer(request.id, self._unsubscribe(params))
        elif name == "advance":
            self._hold(request.id, _advance(context, params.time))
        else:
            self.answer(request.id, self._shake(params.kind))
        return True

    def _may_know_more(self, params: object) -> bool:
        """Whether the client may have seen, on another node, a block that has not come here yet."""
        chain, account = self.context.chain, getattr(params, "account", None)
        height = getattr(params, "since", None) or getattr(params, "height", 0)
        is_unknown = account is not None and account not in chain.credentials.by_account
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
            return await Metered(allowance.work_ms, encoded())

    def _hold(self, request_id: bytes | None, result: Awaitable[object]) -> None:
        """Later requests wait, which also keeps a connection to one stored read at a time."""

        def finish(task: asyncio.Future[object]) -> None:
            self._task = None
            if task.cancelled():
                return
            error = task.exception()
            if error is None:
                self.answer(request_id, task.result())
            else:
                self.refuse(request_id, as_rpc_error(cast(Exception, error)))
            self._resume()

        self.held = True
        self._task = asyncio.ensure_future(result)
        self._task.add_done_callback(finish)

    def _submit(self, request_id: bytes | None, params: requests.SubmitParams, size: int) -> None:
        accounts = [op.get("account") for op in params.ops if isinstance(op, dict)]
        named = [account for account in accounts if isinstance(account, str)]
        ops = [read_operation(op) for op in params.ops]
        # An account given as a number is known by its name only once its operation is read.
        named += [op.account for op in ops if not isinstance(op, Refusal)]
        reply = _SubmitReply(self, request_id).send
        self.session.submit(ops, reply, params.idempotency_key, params.deadline, size, named)

    def _register(self, request_id: bytes | None, params: requests.RegisterParams) -> None:
        key = params.key or new_key()

        def reply(answer: Answer | RpcError) -> None:
            if isinstance(answer, RpcError):
                self.refuse(request_id, answer)
            else:
                result = {"account": params.account, "key": key, "height": answer.height}
                self.answer(request_id, result)

        self.session.register(params.account, key, reply)

    def _subscribe(self, params: requests.SubscribeParams) -> dict[str, object]:
        context, allowance = self.context, self.allowance
        if params.chain is not None and params.chain != context.chain.id:
            raise RpcError("wrong_chain", "this node has another chain; it may have been wiped")
        topic = topic_of(context, params)
        if topic not in self.topics:
            most = context.limits.subscriptions_max
            if len(self.topics) >= most:
                what = "too many subscriptions on this connection"
                raise over_limit("too_many_subscriptions", "subscriptions_max", most, what)
            used = allowance.subscriptions
            allowance.check_room("address_subscriptions_max", used, "subscriptions")
            allowance.check_depth(topic.depth)
        since, pace, scans = params.since, allowance.pace, allowance.scans
        result = context.hub.subscribe(self.peer, topic, since, pace, scans)
        if topic not in self.topics:
            allowance.count_subscription(topic.depth, 1)
            self.topics.add(topic)
        return result

    def _unsubscribe(self, params: requests.SubscribeParams) -> dict[str, object]:
        """Without `depth` or `interval` it ends the channel's streams of that name, at any."""
        asked = topic_of(self.context, params)
        ended = [asked] if asked in self.topics else []
        if not ended and params.depth is None and params.interval is None:
            ended = [topic for topic in self.topics if topic[:2] == asked[:2]]
        for topic in ended:
            self.context.hub.unsubscribe(self.peer, topic)
            self.topics.remove(topic)
            self.allowance.count_subscription(topic.depth, -1)
        return {"height": self.context.chain.head.height, "resumed": False}

    def _shake(self, kind: str) -> dict[str, str]:
        shaker = self.context.shaker
        if shaker is None:
            raise RpcError("not_supported", "only `fairfill demo` can shake its market")
        if self.context.settings.public and shaker.operator not in self.session.accounts:
            raise RpcError("unauthorized", f"on a public node only {shaker.operator} may shake")
        shaker.shake(kind)
        return {"kind": kind}

    def answer(self, request_id: bytes | None, result: object) -> None:
        if request_id is not None:
            self.peer.send(
                b'{"jsonrpc":"2.0","id":%b,"result":%b}' % (request_id, orjson.dumps(result))
            )

    def refuse(self, request_id: bytes | None, error: RpcError) -> None:
        if request_id is not None:
            spelled = orjson.dumps(error.as_json())
            self.peer.send(b'{"jsonrpc":"2.0","id":%b,"error":%b}' % (request_id, spelled))


async def _advance(context: Context, time: int | None) -> dict[str, object]:
    if context.advance is None:
        raise RpcError("not_supported", "`advance` needs a node started with --manual-blocks")
    # Shielded, because a block must be finished even if whoever asked for it leaves.
    head = await asyncio.shield(context.advance(time))
    return {"height": head.height, "hash": head.hash.hex()}


class _SubmitReply:
    def __init__(self, rpc: Rpc, request_id: bytes | None) -> None:
        self.rpc: Final = rpc
        self.request_id: Final = request_id

    def send(self, answer: Answer | RpcError) -> None:
        if not isinstance(answer, Answer):
            self.rpc.refuse(self.request_id, answer)
        elif self.request_id is not None:
            self.rpc.peer.send(
                b'{"jsonrpc":"2.0","id":%b,"result":{"height":%d,"results":%b}}'
                % (self.request_id, answer.height, answer.results)
            )
