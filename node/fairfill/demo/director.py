"""The demo's hand on its exchange: an operator, `shake`, and a nudge when nothing happens."""

import asyncio
import logging
import re
from typing import Final, NoReturn

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.keys_file import keys_for
from fairfill.demo.commentary import Commentary
from fairfill.demo.keys import working_keys
from fairfill.engine.numbers import shown
from fairfill.engine.operations import Operation, Register, SetOperator
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.node import Node
from fairfill.sequencer.host import Host, append_block
from fairfill.simulator.simulation import spare_operator_name
from fairfill.store.records import CredentialRow
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.requests import ShakeParams
from fairfill_client.traders import Crowd, TradersError
from fairfill_client.traders.live import LiveCrowd
from fairfill_client.traders.stops import StopTrader
from fairfill_client.traders.venue import number

FIRST_NUDGE_SECONDS: Final = 2
NUDGE_AGAIN_SECONDS: Final = 4
QUIET_SECONDS: Final = 45
# A mix with nobody near a margin call must not have its price nudged ever lower.
NUDGES_MAX: Final = 8
POLL_SECONDS: Final = 0.05
# How long a `shake` waits for the traders to start, or to take up a new market.
READY_POLLS: Final = 100
SHARE: Final = re.compile(r"[-+]?[0-9]{1,12}(\.[0-9]{1,30}|/[0-9]{1,12})?")

log = logging.getLogger("fairfill")


class Director(Host):
    is_demo = True

    def __init__(self, config: NodeConfig) -> None:
        super().__init__(config.operator)
        self._config = config
        # Set while `run_traders` runs.
        self._traders: LiveCrowd | None = None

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
            ops.append(Register(name, simulated=True, by_operator=True))
        if name != chain.state.operator:
            await append_block(chain, chain.head.time, ops, rows)

    async def run_traders(self, node: Node, traders: LiveCrowd) -> NoReturn:
        """Of several demos on one database, only the leader's traders trade."""
        self._traders = traders
        while node.role.name != "leader":
            await asyncio.sleep(1)
        await traders.run()

    def _crowd(self) -> Crowd | None:
        traders = self._traders
        return None if traders is None or traders.is_extending else traders.crowd

    async def shake(self, params: ShakeParams) -> None:
        for _ in range(READY_POLLS):
            crowd = self._crowd()
            if crowd is not None and (params.kind or params.market in crowd.view.venue.markets):
                try:
                    return _shake(crowd, params)
                except TradersError as error:
                    raise RpcError("no_effect", str(error)) from None
            await asyncio.sleep(POLL_SECONDS)
        raise RpcError("no_effect", "the traders are not trading yet; try again in a moment")

    async def explain_idle_markets(self) -> NoReturn:
        """Says once why a market has no quotes, at the start or when it is listed."""
        told: set[str] = set()
        while True:
            if (crowd := self._crowd()) is not None:
                for name, market in crowd.view.venue.markets.items():
                    if name not in told:
                        told.add(name)
                        why = "it is halted" if market.halted else crowd.why_unquoted(market)
                        if why is not None:
                            log.warning("the traders cannot quote %s: %s", name, why)
            await asyncio.sleep(1 if told else POLL_SECONDS)

    async def point_out_stops(self, commentary: Commentary) -> NoReturn:
        """The commentary can follow the stop traders only once they have their accounts."""
        while True:
            await asyncio.sleep(1)
            if crowd := self._crowd():
                names = [each.name for each in crowd.traders if isinstance(each, StopTrader)]
                commentary.stop_traders = names

    async def keep_calls_coming(self, commentary: Commentary) -> NoReturn:
        """After a start, or a quiet spell, tremors of 0.4% push a daredevil over the edge."""
        wait, nudges, seen = FIRST_NUDGE_SECONDS, 0, 0
        while True:
            await asyncio.sleep(1)
            crowd = self._crowd()
            if commentary.margin_calls > seen:
                wait, nudges, seen = QUIET_SECONDS, 0, commentary.margin_calls
            elif crowd and crowd.truth.is_following:
                # A nudge would take the price off its recording.
                continue
            elif crowd and any(not crowd.view.coins[coin].settled for coin in crowd.fed):
                wait -= 1
                if wait <= 0 and nudges < NUDGES_MAX and not crowd.truth.falling:
                    crowd.truth.shake("tremor")
                    wait, nudges = NUDGE_AGAIN_SECONDS, nudges + 1


def _shake(crowd: Crowd, params: ShakeParams) -> None:
    fed, coins = crowd.fed, crowd.view.coins
    if params.kind is not None:
        if params.kind == "swan" and fed and all(coins[coin].settled for coin in fed):
            raise RpcError("globally_settled", f"{fed[0]} is still settled; wait for its revival")
        if not any(trader.informed for trader in crowd.everyone):
            raise TradersError("no trader of this mix knows the true price")
        crowd.truth.check_shake()
        crowd.truth.shake(params.kind)
        return
    market, text = crowd.view.venue.markets[params.market or ""], params.change or ""
    if not SHARE.fullmatch(text) or not -1 < (change := number(text)) < 1e12:
        raise invalid_params(
            f"`change` is a share above -1, such as 0.2 or -0.05, not {shown(text)}"
        )
    if change == 0:
        raise TradersError("a `change` of zero moves nothing")
    why = crowd.why_unquoted(market)
    is_fed = any(coin.symbol in fed for coin in market.smartcoins)
    is_followed = any(trader.informed and trader.market is market for trader in crowd.traders)
    is_resolved = any(coin.prediction and coins[coin.symbol].settled for coin in market.smartcoins)
    if is_resolved or not (is_fed or is_followed):
        raise TradersError(f"no trader follows the true price of {market.name}: {why}")
    crowd.truth.move(market, change, params.seconds, params.lasting)
