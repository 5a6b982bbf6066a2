"""A run's market: the sources that make it, and a genesis that has their accounts."""

from collections.abc import Callable, Collection
from typing import Any, Final

from msgspec.structs import replace

from fairfill.engine import Engine
from fairfill.engine.genesis import AccountSpec, Genesis, checked
from fairfill.engine.refusals import Malformed
from fairfill.engine.state import State
from fairfill.errors import FairfillError
from fairfill.sequencer.sources import Source
from fairfill.simulator.crowd_source import CrowdSource, treasury_of
from fairfill_client.traders import Mix

# For a genesis with no time: the wall clock would make every run different.
START_TIME: Final = 1_700_000_000_000


def market_sources(
    state: State, mix: Mix, seed: int, crowd: Callable[..., Source] = CrowdSource, **options: Any
) -> list[Source]:
    """For `demo`, `simulate` and `backtest`. The `crowd` gets the `options`, and comes first."""
    return [] if options.get("size") == 0 else [crowd(state, mix, seed, **options)]


def spare_operator_name(taken: Collection[str]) -> str:
    """For an operator that is there only to fund the traders, and so is nobody's account."""
    name = "operator"
    while name in taken:
        name += ".sim"
    return name


class SimulatedMarket:
    """For a run in virtual time. Unless `size` is 0, `genesis` gains the traders and an operator.

    The run proper, and any followed file, begin at `start`, which is `warm_up_ms` into the chain.
    """

    def __init__(
        self, genesis: Genesis, mix: Mix, seed: int, size: int | None, warm_up_ms: int = 0
    ) -> None:
        following = mix.following
        # At the usual speed, a simulated candle then has the time of the recorded one.
        start = min(r.times[0] for r in following.recordings.values()) if following else START_TIME
        founded = max(0, start - warm_up_ms) if genesis.time is None else genesis.time
        self.start = founded + warm_up_ms
        if following is not None:
            following.started = following.waits_until = self.start
        self._mix, self._seed, issuer = mix, seed, treasury_of(genesis)
        self._options: dict[str, Any] = {"size": size, "issuer": issuer}
        self.genesis = replace(genesis, time=founded)
        if size != 0:
            self._add_crowd(replace(self.genesis, operator=issuer or genesis.operator))

    def sources(self, state: State) -> list[Source]:
        return market_sources(state, self._mix, self._seed, **self._options)

    def _add_crowd(self, genesis: Genesis) -> None:
        if not genesis.operator:
            name = spare_operator_name([account.name for account in genesis.accounts])
            accounts = [*genesis.accounts, AccountSpec(name, simulated=True)]
            genesis = replace(genesis, accounts=accounts, operator=name)
        trial = CrowdSource(Engine(genesis).state, self._mix, self._seed, **self._options)
        traders = _accounts_of(trial)
        try:
            self.genesis = checked(replace(genesis, accounts=[*genesis.accounts, *traders]))
        except Malformed as error:
            raise FairfillError(f"the traders cannot be funded: {error.message}") from None
        self._options["accounts"] = [account.name for account in traders]


def _accounts_of(source: CrowdSource) -> list[AccountSpec]:
    crowd = source.crowd
    if not crowd.traders:
        reasons = [crowd.why_unquoted(market) for market in crowd.view.venue.markets.values()]
        why = next(filter(None, reasons), "the genesis has none")
        raise FairfillError(f"no trader of the mix can work in a market: {why}")
    return [
        AccountSpec(source.free_name(trader.name), source.capital_of(trader), simulated=True)
        for trader in crowd.traders
    ]
