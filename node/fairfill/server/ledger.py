"""What a method of the kind "ledger" reads: an engine between blocks, in a node or alone."""

from fairfill.chain.archive import past_prices
from fairfill.engine import Engine
from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.numbers import Ratio
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.server.context import Context
from fairfill.server.limits import Limits
from fairfill.streams.book import BookWindow, ShownBook
from fairfill.streams.stream import Fields, Topic
from fairfill.wire.errors import INTERNAL_ERROR, RpcError
from fairfill.wire.present_exchange import Rankings

Quoted = tuple[Result, list[Event], dict[str, int]]


class Ledger:
    def __init__(self, engine: Engine, height: int, limits: Limits, rankings: Rankings) -> None:
        self.engine = engine
        self.state = engine.state
        self.height = height
        self.limits = limits
        self.rankings = rankings

    def book(self, topic: Topic) -> Fields:
        return BookWindow(ShownBook(self.state.markets[topic.name]), topic.depth or 0).snapshot()

    def quote(self, op: Operation | Refusal) -> Quoted:
        return self.engine.quote_with_locks(op)

    def past_prices(self) -> dict[str, Ratio]:
        return {}


class NodeLedger(Ledger):
    def __init__(self, context: Context) -> None:
        chain, self._context = context.chain, context
        super().__init__(chain.engine, chain.head.height, context.limits, context.rankings)

    def book(self, topic: Topic) -> Fields:
        """A book that somebody follows has its levels formatted already."""
        return self._context.hub.snapshot(topic)

    def quote(self, op: Operation | Refusal) -> Quoted:
        try:
            return super().quote(op)
        except Exception as error:
            # The quote is undone. But an engine that raises is no more to be trusted with a block.
            self._context.role.tasks.fail(error)
            message = "the node hit a bug and is stopping; see its log"
            raise RpcError("internal_error", message, INTERNAL_ERROR) from None

    def past_prices(self) -> dict[str, Ratio]:
        return past_prices(self._context.chain)
