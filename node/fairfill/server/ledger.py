"""What a method of the kind "ledger" reads: an engine between blocks, in a node or alone."""

from collections.abc import Mapping

from fairfill import __version__
from fairfill.chain.archive import past_prices
from fairfill.engine import COMPILED, Engine
from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.numbers import Ratio
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.history.candles import Series
from fairfill.server.context import Context
from fairfill.server.limits import Limits
from fairfill.streams import market_data
from fairfill.streams.book import BookWindow, ShownBook
from fairfill.streams.stream import Fields, Topic
from fairfill.wire import messages
from fairfill.wire.errors import INTERNAL_ERROR, RpcError
from fairfill.wire.present_exchange import Rankings, listing

Quoted = tuple[Result, list[Event], dict[str, int]]


class Ledger:
    def __init__(
        self,
        engine: Engine,
        height: int,
        limits: Limits,
        rankings: Rankings,
        minutes: Mapping[str, Series],
    ) -> None:
        """`minutes` has each market's candles, for its ticker."""
        self.engine = engine
        self.state = engine.state
        self.height = height
        self.limits = limits
        self.rankings = rankings
        self.minutes = minutes

    def info(self) -> messages.ExchangeInfo:
        state = self.state
        return {
            "version": __version__,
            "compiled": COMPILED,
            "height": self.height,
            "time": state.now,
            "maintenance_interval": state.genesis.maintenance_interval,
            **listing(state),
            "faucet": state.faucet,
            "operator": state.operator,
            "registration": state.registration(),
        }

    def snapshot(self, topic: Topic) -> Fields:
        """Of `book` or `ticker`."""
        book = ShownBook(market := self.state.markets[topic.name])
        if topic.channel == "ticker":
            return market_data.ticker(market, book, self.minutes[topic.name], self.state.now)
        return BookWindow(book, topic.depth or 0).snapshot()

    def quote(self, op: Operation | Refusal) -> Quoted:
        return self.engine.quote_with_locks(op)

    def past_prices(self) -> dict[str, Ratio]:
        return {}


class NodeLedger(Ledger):
    def __init__(self, context: Context) -> None:
        chain, self._context = context.chain, context
        super().__init__(chain.engine, chain.head.height, context.limits, context.rankings, {})

    def info(self) -> messages.Info:
        context = self._context
        chain, settings, sealing = context.chain, context.settings, context.role.sealing
        shakes = context.role.host.is_demo
        return {
            **super().info(),
            "chain": chain.id,
            "oldest_height": chain.oldest_height,
            "hash": chain.head.hash.hex(),
            "time": chain.head.time,
            "block_ms": sealing.block_ms,
            "ordering": sealing.ordering,
            "manual_blocks": sealing.manual,
            "role": context.role.name,
            "public": settings.public,
            "limits": context.limits.for_info(sealing.limits),
            "binance_port": settings.binance_port,
            "shake": None if not shakes else "operator" if settings.public else "anyone",
        }

    def snapshot(self, topic: Topic) -> Fields:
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
