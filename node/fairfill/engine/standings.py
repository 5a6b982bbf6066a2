"""Values every account in one asset, and ranks them by profit. It only reads the state."""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from math import lcm
from typing import NamedTuple

from fairfill.engine.ledger import Asset
from fairfill.engine.numbers import Ratio, exact_value
from fairfill.engine.rounds import net_holdings
from fairfill.engine.state import State

# By symbol: other assets, and what one unit of each is worth in units of this one.
Rates = defaultdict[str, list[tuple[str, Fraction]]]


class Standing(NamedTuple):
    """In units of the asset that they are valued in, rounded to the nearest."""

    account: str
    rank: int
    worth: int
    profit: int


class Standings:
    """Best profit first. Of equal profits, the older account comes first."""

    def __init__(
        self, state: State, unit: Asset, simulated: bool, past_prices: Mapping[str, Ratio]
    ) -> None:
        """`past_prices` are for markets whose last trade the state does not know."""
        values = unit_values(state, unit, past_prices)
        self._scale = lcm(*[value.denominator for value in values.values()])
        weights = {symbol: int(values.get(symbol, 0) * self._scale) for symbol in state.assets}
        baselines = state.baselines
        # The loss, the account's age, its name and its worth, all exact.
        self._rows: list[tuple[int, int, str, int]] = []
        for name, held in net_holdings(state).items():
            if simulated or not state.accounts[name].simulated:
                worth = _weigh(held, weights)
                given = worth if baselines is None else _weigh(baselines.get(name) or {}, weights)
                self._rows.append((given - worth, len(self._rows), name, worth))
        self._rows.sort()

    def count(self) -> int:
        return len(self._rows)

    def index_of(self, account: str) -> int:
        return [row[2] for row in self._rows].index(account)

    def at(self, index: int) -> Standing:
        loss, _, name, worth = self._rows[index]
        return Standing(name, index + 1, self._rounded(worth), self._rounded(-loss))

    def _rounded(self, scaled: int) -> int:
        return (2 * scaled + self._scale) // (2 * self._scale)


def _weigh(held: dict[str, int], weights: dict[str, int]) -> int:
    total = 0
    for symbol, units in held.items():
        total += units * weights[symbol]
    return total


def unit_values(state: State, unit: Asset, past_prices: Mapping[str, Ratio]) -> dict[str, Fraction]:
    """What one unit of each asset is worth, in units of `unit`. Leaves out any with no price."""
    feeds, markets = _feed_rates(state), _market_rates(state, past_prices)
    values: dict[str, Fraction] = {}
    reached = [(unit.symbol, Fraction(1))]
    while reached:
        valued: list[str] = []
        # A feed outranks a market, so a coin gives way to a backing asset that is as near.
        for entry in [e for e in reached if e[0] not in state.coins] + reached:
            pegged = [entry]
            while pegged:
                symbol, value = pegged.pop()
                if symbol not in values:
                    values[symbol] = value
                    valued.append(symbol)
                    pegged += [(other, value * rate) for other, rate in feeds[symbol]]
        reached = [(other, values[s] * rate) for s in valued for other, rate in markets[s]]
    return values


def _link(rates: Rates, asset: Asset, money: Asset, price: Fraction) -> None:
    rates[money.symbol].append((asset.symbol, price))
    if price:
        rates[asset.symbol].append((money.symbol, 1 / price))


def _feed_rates(state: State) -> Rates:
    rates: Rates = defaultdict(list)
    for coin in state.coins.values():
        if coin.settled and (coin.prediction or coin.feed is None):
            _link(rates, coin.asset, coin.backing, Fraction(coin.fund_rate.n, coin.fund_rate.d))
        elif coin.feed is not None:
            _link(rates, coin.asset, coin.backing, Fraction(coin.feed.d, coin.feed.n))
    return rates


def _market_rates(state: State, past_prices: Mapping[str, Ratio]) -> Rates:
    rates: Rates = defaultdict(list)
    for name, market in state.listed.items():
        last, limits = market.last_price, market.limits
        price = past_prices.get(name) if last is None else exact_value(last)
        if price is None and limits is not None:
            price = limits.opening_price
        if price is not None:
            per_unit = Fraction(price.n * market.quote.unit, price.d * market.base.unit)
            _link(rates, market.base, market.quote, per_unit)
    return rates
