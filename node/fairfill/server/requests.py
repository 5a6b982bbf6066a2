"""The one path of a request, on either port and over HTTP or a websocket.

Here it meets a fault, waits for its turn, catches up, waits until the ledger is durable, runs, is
metered and is answered. A connection's requests take effect in the order sent.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext
from inspect import isawaitable
from typing import Final, cast

from mypy_extensions import mypyc_attr

from fairfill.server.allowances import Allowance
from fairfill.server.call import Call, as_rpc_error
from fairfill.server.context import Context, Observer
from fairfill.server.faults import Faults
from fairfill.server.metering import metered
from fairfill.server.metrics import Metrics
from fairfill.server.outbound import Peer
from fairfill.server.session import Session
from fairfill.streams.stream import Topic
from fairfill.wire.errors import RpcError, over_limit

# How long one connection's requests may run before others get a turn. Not `Final`, which the
# compiler would inline, because the simulation changes it.
TURN_SECONDS = 0.004
INBOX_BYTES_MAX: Final = 2**18
# What an empty frame takes up while it waits.
FRAME_OVERHEAD_BYTES: Final = 64
BACKLOG_POLL_SECONDS: Final = 0.02


@mypyc_attr(allow_interpreted_subclasses=True)
class Connection:
    """One client's logins, subscriptions and requests. A websocket's port subclasses it."""

    def __init__(
        self,
        context: Context,
        allowance: Allowance,
        peer: Peer,
        is_http: bool = False,
        is_spared: bool = False,
    ) -> None:
        """No fault acts on one that `is_spared`."""
        self.context: Final = context
        self.allowance: Final = allowance
        self.peer: Final = peer
        self.is_http: Final = is_http
        self.is_spared: Final[bool] = is_spared
        self.session: Final = Session(context, allowance)
        self.topics: Final[dict[Topic, None]] = {}
        self.faults: Final[Faults | None] = context.faults
        self.closed = False
        # A client that has just arrived may come from a node that is a block ahead of this one.
        self.is_new = True
        # The frames that are still to be read, each with its time of arrival.
        self.inbox: Final[deque[tuple[bytes, float]]] = deque()
        self._inbox_bytes = 0
        # Of the request whose turn it is. While it or the connection must wait, `_is_held` is true.
        self._current: Call | None = None
        self.arrived = 0.0
        self._has_caught_up = False
        self._is_held = False
        self._tasks: Final[set[asyncio.Task[None]]] = set()
        self._metrics: Final[Metrics] = context.metrics
        self._now: Final[Callable[[], float]] = context.clock.work_seconds
        self._is_rationed: Final = bool(allowance.work_ms.limit)
        self._observers: Final[list[Observer]] = context.observers
        context.connections[self] = None

    def read(self, frame: bytes) -> Call:
        """It never raises: a frame that cannot be read becomes a call that fails."""
        raise NotImplementedError

    def receive(self, frames: list[bytes]) -> None:
        arrived = self._now()
        for frame in frames:
            self.inbox.append((frame, arrived))
            self._inbox_bytes += len(frame) + FRAME_OVERHEAD_BYTES
        self._work()

    def start(self, make_call: Callable[["Connection"], Call]) -> None:
        """For a request that came in no frame. No other may be waiting."""
        self.arrived = self._now()
        self._current = make_call(self)
        self._work()

    def _resume(self) -> None:
        self._is_held = False
        self._work()

    def _work(self) -> None:
        started = self._now()
        while (self._current or self._inbox_bytes) and not self._is_held and not self.closed:
            if self._is_rationed and self.allowance.work_ms.rest_seconds():
                self._is_held = True
                self.allowance.work_ms.after_rest(self._resume)
            elif not self._try(self._current or self._read_next()):
                self._is_held = True
            else:
                self._current, self._has_caught_up = None, False
                if self._inbox_bytes and not self._is_held and self._now() - started > TURN_SECONDS:
                    self._is_held = True
                    asyncio.get_running_loop().call_later(0, self._resume)
        if self._is_rationed:
            self.allowance.work_ms.charge((self._now() - started) * 1000)
        if not self.closed:
            self.peer.set_reading(self._inbox_bytes < INBOX_BYTES_MAX)

    def _read_next(self) -> Call:
        frame, self.arrived = self.inbox.popleft()
        self._inbox_bytes -= len(frame) + FRAME_OVERHEAD_BYTES
        self._current = call = self.read(frame)
        return call

    def _try(self, call: Call) -> bool:
        """Returns False if the request must wait, having arranged for `_resume`."""
        try:
            if call.fault is not None and call.fault.stops_request:
                result: object = call.fault.error()
            elif not self._is_ready(call):
                return False
            elif call.method.is_async:
                # Later requests wait, which also keeps a connection to one stored read at a time.
                self._is_held = True
                self._finish(call, lambda: self._run_async(call), then=self._resume)
                return True
            else:
                result = call.run()
                if call.method.is_queued and not self._observers:
                    # So that its operations are freed as they run, and not once they are stored.
                    call.arguments = None
        except Exception as error:
            result = as_rpc_error(error)
        if result is not None:
            self.answer(call, result)
        return True

    def _is_ready(self, call: Call) -> bool:
        method = call.method
        if not method.is_free:
            if method.reads_state and self.peer.is_backlogged():
                asyncio.get_running_loop().call_later(BACKLOG_POLL_SECONDS, self._resume)
                return False
            if self._is_rationed:
                self.allowance.work_ms.check(0)
        if (
            (method.is_queued and not self._has_room())
            or (method.reads_state and not self.context.chain.durable)
            or (self.session.registering and self._follows_registration(call))
        ):
            self.context.chain.when_durable(self._resume)
            return False
        if self._has_caught_up or not call.may_know_more():
            return True
        self.is_new, self._has_caught_up = False, True
        return not self.context.role.catch_up(self._resume)

    def _has_room(self) -> bool:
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

    def _follows_registration(self, call: Call) -> bool:
        """Whether it names an account whose `register` is queued, and must see how that went."""
        is_named = call.named_account() in self.session.registering
        return is_named and not self.context.role.sealing.manual

    async def _run_async(self, call: Call) -> object:
        slot = self.allowance.scans if call.method.kind == "history" else None
        async with slot or nullcontext():
            if slot is not None:
                await self.allowance.pace(0)
            if call.method.reads_state:
                await self.context.chain.wait_durable()
            return await cast(Awaitable[object], call.run())

    def _finish(
        self,
        call: Call,
        work: Callable[[], Awaitable[object]],
        then: Callable[[], None] | None = None,
    ) -> None:
        async def answer() -> None:
            try:
                result = await work()
            except Exception as error:
                result = as_rpc_error(error)
            self.answer(call, result)

        async def finish() -> None:
            await metered(self.allowance.work_ms, answer(), self._now)
            if then is not None:
                then()

        self._tasks.add(task := asyncio.create_task(finish()))
        task.add_done_callback(self._tasks.discard)

    def answer_with(self, call: Call, present: Callable[[], object]) -> None:
        """It never raises, since the sequencer calls it."""
        if self.closed:
            return
        try:
            result = present()
        except Exception as error:
            result = as_rpc_error(error)
        if type(result) is not dict and isawaitable(result):
            self._finish(call, lambda: cast(Awaitable[object], result))
        else:
            self.answer(call, result)

    def answer(self, call: Call, result: object) -> None:
        if isinstance(result, RpcError):
            self._metrics.count_failure(result.reason, result.limit)
        else:
            self._metrics.observe_request(call.method.name, self._now() - call.arrived)
        for observer in self._observers:
            observer.note_answer(call, result)
        if self.faults is None:
            call.send(result)
        else:
            self.faults.answer(call, result)

    # As the hub's subscriber.

    def check_room(self, topics: Sequence[Topic]) -> None:
        depths = [topic.depth for topic in topics if topic not in self.topics]
        self.allowance.check_subscriptions(len(self.topics), depths)

    def note_subscribed(self, topic: Topic) -> None:
        if topic not in self.topics:
            self.topics[topic] = None
            self.allowance.count_subscription(topic.depth, 1)

    def unsubscribe(self, topic: Topic) -> None:
        self.context.hub.unsubscribe(self, topic)
        del self.topics[topic]
        self.allowance.count_subscription(topic.depth, -1)

    def deliver(self, topic: Topic, message: bytes) -> None:
        if self.faults is None:
            self.peer.send(message)
        else:
            self.faults.deliver(self, topic, message)

    async def drained(self) -> None:
        await self.peer.drained()

    def fail(self, why: str, is_bug: bool = False) -> None:
        self.peer.fail(why, is_bug)

    def close_soon(self) -> None:
        """Runs no more requests. The rest waits, as this may be deep in the delivery of a block."""
        self.closed = True
        asyncio.get_running_loop().call_soon(self.close)

    def close(self) -> None:
        self.closed, self._current = True, None
        self.context.connections.pop(self, None)
        self.inbox.clear()
        for topic in list(self.topics):
            self.unsubscribe(topic)
        self.session.close()
        for task in self._tasks:
            task.cancel()
