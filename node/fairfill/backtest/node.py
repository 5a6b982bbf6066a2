"""A backtest's node: an ordinary one, with the simulated market, on the world's loop."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Final

from fairfill.backtest.plan import Plan
from fairfill.chain.chain import Chain
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.engine.operations import Grant
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import launch
from fairfill.runtime.node import LiveNode
from fairfill.sequencer.host import Host, append_block
from fairfill.sequencer.housekeeping import Retention
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.role import OnSealed, Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.sequencer.sources import Source, Sources, stop_run
from fairfill.simulator.market import SimulatedMarket
from fairfill.store.scratch import ScratchStore
from fairfill.store.sqlite import SqliteStore

# The account whose key `{key}` stands for.
BOT: Final = "bot"
# Enough for the crowd to publish its feeds, borrow, and fill its books.
WARM_UP_MS: Final = 20_000
WARM_UP_BLOCK_MS: Final = 1_000


class _MarketHost(Host):
    minds_pauses = False

    def __init__(self, market: SimulatedMarket) -> None:
        super().__init__()
        self._market = market
        self._sources: list[Source] = []

    async def prepare(self, chain: Chain) -> None:
        start = self._market.start
        self._sources = self._market.sources(chain.state)
        sequencer = Sequencer(chain, Sealing(manual=True), sources=Sources(self._sources, stop_run))
        for time in range(start - WARM_UP_MS, start + 1, WARM_UP_BLOCK_MS) if self._sources else ():
            await sequencer.seal(partial(max, time), None)
        # The faucet gains a recorded market's new assets, and the genesis's bot should too.
        state = chain.state
        gained = (state.faucet or {}).items() - (state.genesis.faucet or {}).items()
        if gained and BOT in state.accounts:
            grants = [Grant(state.operator or "", BOT, *each) for each in sorted(gained)]
            await append_block(chain, state.now, grants)

    async def sources(self, chain: Chain) -> list[Source]:
        return self._sources


@asynccontextmanager
async def running_node(plan: Plan, market: SimulatedMarket, data: Path) -> AsyncIterator[LiveNode]:
    config = NodeConfig(
        location=data,
        port=0,
        binance_port=0,
        block_ms=plan.block_ms,
        ordering=plan.ordering,
        retention=Retention(in_background=False),
    )

    async def lead(store: SqliteStore, on_sealed: OnSealed) -> Leader:
        if plan.data is None:
            store = ScratchStore()
        else:
            inline.enter_context(store.inline(syncs=True))
        await create_or_check_chain(store, market.genesis, config.keys_path, 0)
        chain, host = await open_chain(store), _MarketHost(market)
        # A run that had lost its market would give a wrong result.
        sources = Sources(on_failure=stop_run, saves=plan.data is not None)
        sealing, retention = config.sealing, config.retention
        return Leader(chain, sealing, retention, on_sealed=on_sealed, host=host, sources=sources)

    inline = ExitStack()
    async with launch(config, lead=lead) as node:
        with inline:
            async with node.running():
                yield node
