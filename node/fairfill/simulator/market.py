"""A run's market: the sources that make it, and a genesis that has their accounts."""

from collections.abc import Callable, Collection
from typing import Any, Final

from msgspec.structs import replace

from fairfill.engine import Engine
from fairfill.engine.genesis import AccountSpec, Genesis, checked
from fairfill.engine.refusals import Malformed
from fairfill.engine.state import State
from fairfill.errors import FairfillError
from fairfill.recorded.following import FollowingBooks, books_of
from fairfill.recorded.source import BookSource
from fairfill.sequencer.sources import Source
from fairfill.simulator.crowd_source import CrowdSource, treasury_of
from fairfill_client.traders import Mix

# For a genesis with no time: the wall clock would make every run different.
START_TIME: Final = 1_700_000_000_000


def market_sources(
    state: State,
    mix: Mix,
    seed: int,
    crowd: Callable[..., CrowdSource] = CrowdSource,
    *,
    start: int | None = None,
    may_lag: bool = False,
    **options: Any,
) -> list[Source]:
    """For `demo`, `simulate` and `backtest`. The `crowd` gets the `options`, and comes first.

    The scenario and recorded books play from `start`, or else at once.
    """
    following, saved = mix.following, options.get("saved") or {}
    traders = None if options.get("size") == 0 else crowd(state, mix, seed, **options)
    sources: list[Source] = [traders] if traders else []
    if traders and start is not None:
        traders.crowd.truth.start_scenario_at(start)
    if isinstance(following, FollowingBooks):
        true_feed = traders.true_feed if traders else lambda symbol: None
        start = state.now if start is None else start
        for book in following.books:
            sources.append(BookSource(state, following, book, start, saved, true_feed, may_lag))
    return sources


def spare_operator_name(taken: Collection[str]) -> str:
    """For an operator that is there only to fund the traders, and so is nobody's account."""
    name = "operator"
    while name in taken:
        name += ".sim"
    return name


class SimulatedMarket:
    """For a run in virtual time. `genesis` gains the traders, and an operator if one is needed.

    The run proper, and any followed file, begin at `start`, which is `warm_up_ms` into the chain.
    """

    def __init__(
        self, genesis: Genesis, mix: Mix, seed: int, size: int | None, warm_up_ms: int = 0
    ) -> None:
        following = mix.following
        # At the usual speed, a simulated candle then has the time of the recorded one.
        start = following.start if following else START_TIME
        founded = max(0, start - warm_up_ms) if genesis.time is None else genesis.time
        self.start = founded + warm_up_ms
        if following is not None:
            following.started = following.waits_until = self.start
        self._mix, self._seed, issuer = mix, seed, treasury_of(genesis)
        self._options: dict[str, Any] = {"size": size, "issuer": issuer}
        self.genesis = replace(genesis, time=founded)
        if size != 0 or books_of(following):
            self.genesis = _with_operator(
                replace(self.genesis, operator=issuer or genesis.operator)
            )
        if size != 0:
            self._add_crowd(self.genesis)

    def sources(self, state: State) -> list[Source]:
        return market_sources(state, self._mix, self._seed, start=self.start, **self._options)

    def _add_crowd(self, genesis: Genesis) -> None:
        trial = CrowdSource(Engine(genesis).state, self._mix, self._seed, **self._options)
        if not trial.crowd.traders and not books_of(self._mix.following):
            raise FairfillError(f"no trader of the mix can work in a market: {_why_idle(trial)}")
        traders = [
            AccountSpec(trial.free_name(trader.name), trial.capital_of(trader), simulated=True)
            for trader in trial.crowd.traders
        ]
        try:
            self.genesis = checked(replace(genesis, accounts=[*genesis.accounts, *traders]))
        except Malformed as error:
            raise FairfillError(f"the traders cannot be funded: {error.message}") from None
        self._options["accounts"] = [account.name for account in traders]


def _with_operator(genesis: Genesis) -> Genesis:
    if genesis.operator:
        return genesis
    name = spare_operator_name([account.name for account in genesis.accounts])
    accounts = [*genesis.accounts, AccountSpec(name, simulated=True)]
    return replace(genesis, accounts=accounts, operator=name)


def _why_idle(source: CrowdSource) -> str:
    reasons = map(source.crowd.why_unquoted, source.crowd.view.venue.markets.values())
    return next(filter(None, reasons), "the genesis has none")
