"""Gives a demo its operator, runs its traders while it leads, and answers `shake`."""

import logging
from typing import cast

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.keys_file import keys_for
from fairfill.demo.crowd import DemoCrowd
from fairfill.demo.keys import earlier_traders, working_keys
from fairfill.engine.operations import Operation, Register, SetOperator
from fairfill.errors import FairfillError
from fairfill.recorded.following import books_of
from fairfill.recorded.source import stale_books
from fairfill.runtime.config import NodeConfig
from fairfill.sequencer.host import Host, append_block
from fairfill.sequencer.sources import Source
from fairfill.simulator.market import market_sources, spare_operator_name
from fairfill.store.records import CredentialRow
from fairfill.wire.errors import RpcError
from fairfill.wire.requests import ShakeParams
from fairfill_client.traders import Mix, TradersError

log = logging.getLogger("fairfill")


class Director(Host):
    is_demo = True

    def __init__(self, config: NodeConfig, mix: Mix, seed: int) -> None:
        super().__init__(config.operator)
        self._config, self._mix, self._seed = config, mix, seed
        # That of the newest time that this node led.
        self.crowd: DemoCrowd | None = None

    def choose_operator(self, chain: Chain) -> str:
        """The one that is named, or else a feeder or an issuer, or else a new account."""
        state = chain.state
        if named := self.operator or state.operator:
            return named
        keys = working_keys(chain, self._config.keys_path, self._config.genesis)
        feeders = [name for asset in state.genesis.assets for name in asset.feeders or ()]
        issuers = [asset.issuer for asset in state.genesis.assets if asset.issuer]
        playable = [name for name in feeders + issuers if name in keys]
        return playable[0] if playable else spare_operator_name(state.accounts)

    async def prepare(self, chain: Chain) -> None:
        self.check(chain)
        name, rows = self.choose_operator(chain), []
        ops: list[Operation] = [SetOperator(name)]
        if name not in chain.state.accounts:
            key = keys_for([name], self._config.keys_path, {})[name]
            rows.append(CredentialRow(name, hash_key(key), chain.head.height + 1))
            # It is nobody's account, so it stays out of the standings.
            ops.append(Register(name, simulated=True, by_operator=True, funded=False))
        if name != chain.state.operator:
            await append_block(chain, chain.head.time, ops, rows)
        if stale := stale_books(chain.state, books_of(self._mix.following)):
            await append_block(chain, chain.head.time, stale)

    async def sources(self, chain: Chain) -> list[Source]:
        saved = await chain.store.notes()
        accounts = [] if saved else earlier_traders(chain, self._config.keys_path)
        # The height keeps a restart from repeating the same prices.
        seed = self._seed + chain.head.height
        try:
            options = {"saved": saved, "accounts": accounts}
            may_lag = not self._config.manual_blocks
            sources = market_sources(
                chain.state, self._mix, seed, DemoCrowd, start=None, may_lag=may_lag, **options
            )
        except (TradersError, FairfillError):
            raise  # The flags do not fit the chain, and the message says how.
        except Exception:
            self.crowd = None
            log.exception("the traders failed to start, and are left out")
            return []
        self.crowd = cast(DemoCrowd, sources[0])
        return sources

    def shake(self, params: ShakeParams) -> None:
        if self.crowd is None:
            raise RpcError("no_effect", "the traders are not trading")
        self.crowd.shake(params)
