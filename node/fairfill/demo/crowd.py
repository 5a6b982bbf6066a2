"""The demo's traders: they can be shaken, say why a market is idle, and keep calls coming."""

import logging
import re
from collections.abc import Collection, Mapping
from typing import Final

from fairfill.engine.events import CallChanged, Event
from fairfill.engine.numbers import shown
from fairfill.engine.state import State
from fairfill.simulator.crowd_source import CrowdSource, log_failure
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.requests import ShakeParams
from fairfill_client.traders import Mix, TradersError
from fairfill_client.traders.venue import number

FIRST_NUDGE_MS: Final = 2_000
NUDGE_AGAIN_MS: Final = 4_000
QUIET_MS: Final = 45_000
# A mix with nobody near a margin call must not have its price nudged ever lower.
NUDGES_MAX: Final = 8
SHARE: Final = re.compile(r"[-+]?[0-9]{1,12}(\.[0-9]{1,30}|/[0-9]{1,12})?")

log = logging.getLogger("fairfill")


class DemoCrowd(CrowdSource):
    def __init__(
        self, state: State, mix: Mix, seed: int, saved: Mapping[str, str], accounts: Collection[str]
    ) -> None:
        super().__init__(state, mix, seed, saved=saved, accounts=accounts, on_failure=log_failure)
        self._nudge_at, self._nudges = state.now + FIRST_NUDGE_MS, 0
        self._explained: set[str] = set()
        self._explain_idle_markets()

    def observe(self, events: list[Event]) -> None:
        super().observe(events)
        self._keep_calls_coming(events)

    def take_up_markets(self) -> None:
        super().take_up_markets()
        self._explain_idle_markets()

    def _explain_idle_markets(self) -> None:
        """Says once why a market has no quotes, at the start or when it is listed."""
        for name, market in self.crowd.view.venue.markets.items():
            if name not in self._explained and not market.has_recorded_book:
                self._explained.add(name)
                if why := "it is halted" if market.halted else self.crowd.why_unquoted(market):
                    log.warning("the traders cannot quote %s: %s", name, why)

    def _keep_calls_coming(self, events: list[Event]) -> None:
        """After a quiet period, lowers the price by 0.4% at a time until a position is called."""
        crowd, now = self.crowd, self.crowd.view.time
        if any(isinstance(event, CallChanged) and event.called for event in events):
            self._nudge_at, self._nudges = now + QUIET_MS, 0
        elif (
            now >= self._nudge_at
            and self._nudges < NUDGES_MAX
            and not (crowd.truth.falling or crowd.truth.is_following)
            and any(not crowd.view.coins[coin].settled for coin in crowd.fed)
        ):
            crowd.truth.shake("tremor")
            self._nudge_at, self._nudges = now + NUDGE_AGAIN_MS, self._nudges + 1

    def shake(self, params: ShakeParams) -> None:
        try:
            if params.kind is None:
                self._move(params)
            else:
                self._fall(params.kind)
        except TradersError as error:
            raise RpcError("no_effect", str(error)) from None
        self.note_shock()

    def _fall(self, kind: str) -> None:
        crowd = self.crowd
        if kind == "swan" and crowd.fed and all(crowd.view.coins[c].settled for c in crowd.fed):
            message = f"{crowd.fed[0]} is still settled; wait for its revival"
            raise RpcError("globally_settled", message)
        if not any(trader.informed for trader in crowd.everyone):
            raise TradersError("no trader of this mix knows the true price")
        crowd.truth.check_shake()
        crowd.truth.shake(kind)

    def _move(self, params: ShakeParams) -> None:
        crowd, text = self.crowd, params.change or ""
        if not SHARE.fullmatch(text) or not -1 < (change := number(text)) < 1e12:
            raise invalid_params(
                f"`change` is a share above -1, such as 0.2 or -0.05, not {shown(text)}"
            )
        if change == 0:
            raise TradersError("a `change` of zero moves nothing")
        if (market := crowd.view.venue.markets.get(params.market or "")) is None:
            raise TradersError("the traders have not seen that market yet; try again in a moment")
        coins = market.smartcoins
        is_fed = any(coin.symbol in crowd.fed for coin in coins)
        is_followed = any(trader.informed and trader.market is market for trader in crowd.traders)
        is_resolved = any(c.prediction and crowd.view.coins[c.symbol].settled for c in coins)
        if is_resolved or not (is_fed or is_followed):
            why = crowd.why_unquoted(market)
            raise TradersError(f"no trader follows the true price of {market.name}: {why}")
        crowd.truth.move(market, change, params.seconds, params.lasting)
