"""An engine and a crowd in virtual time, and a tally of how healthy their market was."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from fairfill.chain.creation import without_keys
from fairfill.engine import Engine
from fairfill.engine.events import (
    CallChanged,
    Event,
    GloballySettled,
    Registered,
    Revived,
    Swapped,
    Traded,
)
from fairfill.engine.exchange import Result
from fairfill.engine.genesis import Genesis
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.sequencer.ordering import Ordering, in_sequence
from fairfill.sequencer.sources import Sources, stop_run
from fairfill.simulator.client_ids import ClientIds
from fairfill.simulator.crowd_source import CrowdSource
from fairfill.simulator.kinds import KindTally
from fairfill.simulator.market import SimulatedMarket
from fairfill.simulator.watching import best_offer
from fairfill_client.traders import Mix


class SimulatedBlock(NamedTuple):
    time: int
    ops: list[Operation]
    results: list[Result]
    events: list[Event]


class Simulation:
    """`genesis` gains the traders' accounts and loses its keys, to be a scenario's first line.

    It gains an operator too, if it has none.
    """

    def __init__(
        self,
        genesis: Genesis,
        mix: Mix,
        seed: int,
        size: int | None = None,
        ordering: Ordering = "arrival",
    ) -> None:
        self._ordering, self._seed = ordering, seed
        self.following = mix.following
        if size == 0:
            # A crowd of nobody, so that there is still one to sum up.
            mix, size = replace(mix, groups=()), None
        market = SimulatedMarket(genesis, mix, seed, size)
        self.time, self.genesis = market.start, without_keys(market.genesis)
        self.engine = Engine(self.genesis)
        self._sources = Sources(market.sources(self.engine.state), stop_run)
        self.crowd = cast(CrowdSource, self._sources.active[0]).crowd
        self._client_ids = ClientIds()
        self._kinds = KindTally(self.engine.state)
        self._kinds.include(self.crowd.traders)
        self._counts: Counter[str] = Counter()
        self._refusals: Counter[str] = Counter()
        self._trades: Counter[str] = Counter()
        self._blocks = 0
        # By market: the blocks that ended with both a bid and an ask, and since when they have.
        self._quoted: Counter[str] = Counter()
        self._quoted_since: dict[str, int] = {}

    def step(self, block_ms: int = 1000, ops: Sequence[Operation] = ()) -> SimulatedBlock:
        """`ops` are somebody else's, and come first."""
        self.time += block_ms
        engine, state = self.engine, self.engine.state
        block, revision = SimulatedBlock(self.time, [], [], []), state.revision
        if is_busy := bool(ops) or self._sources.is_due(self.time):
            self._run_requests(block, ops)
        else:
            engine.begin_block(BlockParams(self.time))
        block.events.extend(engine.end_block())
        # Most short blocks are empty.
        if is_busy or block.events or state.revision != revision:
            self._sources.observe(block.events)
            self._tally(block)
        self._blocks += 1
        return block

    def _run_requests(self, block: SimulatedBlock, ops: Sequence[Operation]) -> None:
        engine, state = self.engine, self.engine.state

        def run(ops: Sequence[Operation]) -> list[Result]:
            named = [self._client_ids.name(op, state) for op in ops]
            results = [engine.apply(op) for op in named]
            block.ops.extend(named)
            block.results.extend(results)
            return results

        # These blocks have no hashes, so the seed and the time stand in for the parent's.
        requests, parent = self._sources.requests_until(self.time), f"{self._seed} {self.time}"
        requests = in_sequence(requests, self._ordering, state, parent.encode())
        engine.begin_block(BlockParams(self.time))
        run(ops)
        for request in requests:
            self._sources.run(request, state, run)

    def faucets_held(self) -> dict[str, float]:
        """For each trader, its scarcest asset as a share of a stake."""
        view = self.crowd.view
        return {
            trader.name: min(
                trader.wealth(view, asset) / asset.stake for asset in trader.funds(view)
            )
            for trader in self.crowd.traders
        }

    def summary(self) -> dict[str, Any]:
        blocks, held = self._blocks, self.faucets_held()
        quoted = self._quoted + Counter({m: blocks - at for m, at in self._quoted_since.items()})
        poorest = min(held, key=held.__getitem__, default=None)
        counted = ("ops", "swaps", "margin_calls", "global_settlements", "revivals")
        return {
            "traders": len(self.crowd.everyone),
            "blocks": blocks,
            **{name: self._counts[name] for name in counted},
            "fills": self._trades.total(),
            "refused": dict(self._refusals.most_common()),
            "markets": {
                name: {"fills": self._trades[name], "quoted": quoted[name] / max(1, blocks)}
                for name in self.engine.state.listed
            },
            **self._kinds.summary(),
            "poorest": poorest and {"account": poorest, "faucets": round(held[poorest], 3)},
            "followed": self.following.summary() if self.following else {},
        }

    def _tally(self, block: SimulatedBlock) -> None:
        counts = self._counts
        counts["ops"] += len(block.ops)
        for result in block.results:
            if type(result) is Refusal:
                self._refusals[result.reason] += 1
        for event in block.events:
            if type(event) is Traded:
                self._trades[event.market] += 1
                self._kinds.add(event)
            elif isinstance(event, CallChanged):
                counts["margin_calls"] += event.called
            elif type(event) is Swapped:
                counts["swaps"] += 1
            elif type(event) is GloballySettled:
                counts["global_settlements"] += 1
            elif type(event) is Revived:
                counts["revivals"] += 1
            elif type(event) is Registered:
                self._kinds.include(self.crowd.traders)
        for name, market in self.engine.state.listed.items():
            bids, asks = market.bids, market.asks
            if (bids.best or best_offer(bids)[0]) and (asks.best or best_offer(asks)[0]):
                self._quoted_since.setdefault(name, self._blocks)
            elif name in self._quoted_since:
                self._quoted[name] += self._blocks - self._quoted_since.pop(name)
