"""One request of a native connection, and the way to answer it."""

from typing import Final

import orjson
from librt.strings import BytesWriter
from mypy_extensions import mypyc_attr

from fairfill.sequencer.requests import Answer
from fairfill.server.context import Context
from fairfill.server.faults import Link
from fairfill.server.session import Session
from fairfill.streams.stream import Subscriber, Topic
from fairfill.wire.errors import RpcError
from fairfill.wire.quick_json import write_int


class Caller:
    """What one connection holds: its logins and its subscriptions."""

    def __init__(
        self, context: Context, session: Session, peer: Subscriber, link: Link | None = None
    ) -> None:
        self.context: Final = context
        self.metrics: Final = context.metrics
        self.session: Final = session
        self.peer: Final = peer
        self.link: Final = link
        self.topics: Final[set[Topic]] = set()

    def unsubscribe(self, topic: Topic) -> None:
        self.context.hub.unsubscribe(self.peer, topic)
        self.topics.remove(topic)
        self.session.allowance.count_subscription(topic.depth, -1)

    def close(self) -> None:
        for topic in list(self.topics):
            self.unsubscribe(topic)
        self.session.close()


@mypyc_attr(acyclic=True)
class RpcCall:
    def __init__(
        self, caller: Caller, request_id: bytes | None, size_bytes: int, arrived: float
    ) -> None:
        self.caller: Final = caller
        # Where the reply goes. A fault puts itself here.
        self.peer: Subscriber = caller.peer
        # As JSON. None for a notification, which gets no reply.
        self.id: Final = request_id
        self.size_bytes: Final = size_bytes
        self.arrived: Final = arrived
        # For the metrics, so only ever a name from the table of methods.
        self.method = "unknown"

    def answer(self, result: object) -> None:
        self.caller.metrics.observe_request(self.method, self.arrived)
        if self.id is not None:
            spelled = orjson.dumps(result)
            self.peer.send(b'{"jsonrpc":"2.0","id":%b,"result":%b}' % (self.id, spelled))

    def refuse(self, error: RpcError) -> None:
        self.caller.metrics.count_failure(error.reason, error.limit)
        if self.id is not None:
            spelled = orjson.dumps(error.as_json())
            self.peer.send(b'{"jsonrpc":"2.0","id":%b,"error":%b}' % (self.id, spelled))

    def answer_submit(self, answer: Answer | RpcError) -> None:
        if not isinstance(answer, Answer):
            self.refuse(answer)
            return
        self.caller.metrics.observe_request("submit", self.arrived)
        if self.id is not None:
            out = BytesWriter()
            out.write(b'{"jsonrpc":"2.0","id":')
            out.write(self.id)
            out.write(b',"result":{"height":')
            write_int(out, answer.height)
            out.write(b',"results":')
            self.peer.send(b"".join([out.getvalue(), answer.recorded, b"}}"]))


class AfterNextBlock(Exception):
    """Raised by a handler that has done nothing yet, and must be called again after a block."""
