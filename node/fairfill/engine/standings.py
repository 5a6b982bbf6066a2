"""Values every account in one asset, and ranks them by profit. It only reads the state."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Context, Decimal
from typing import Final, NamedTuple

from fairfill.engine.book import BEYOND_ANY_KEY, Market
from fairfill.engine.ledger import Asset
from fairfill.engine.numbers import Ratio, exact_value, lowest_terms, power_of_ten
from fairfill.engine.rounds import net_holdings
from fairfill.engine.state import State

# Exact values would grow by a price's digits with each market on the way. These have a fixed
# length, and leave a sum right to far more than the `DECIMALS` at which it is compared.
DIGITS: Final = Context(prec=100)
PRICE_DIGITS: Final = Context(prec=30)
WEIGHT_DECIMALS: Final = 50
DECIMALS: Final = 20
SCALE: Final = power_of_ten(DECIMALS)
# A unit that would be worth more, as only a chain of absurd prices makes it, has no price.
VALUE_MAX: Final = power_of_ten(40)

# A book whose ask is more than this many times its bid says nothing of the price.
SPREAD_MAX: Final = Ratio(3, 1)
# Nor does one account's own bid and ask, further than this factor from the last price.
OWN_BOOK_MOVE_MAX: Final = Ratio(2, 1)

# By symbol: other assets, and what one unit of each is worth in units of this one.
Rates = defaultdict[str, list[tuple[str, Ratio]]]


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
        weights = dict.fromkeys(state.assets, 0)
        # What one whole of each asset is worth, in whole `unit`s.
        self.prices: Final[dict[str, Decimal]] = {}
        for symbol, value in unit_values(state, unit, past_prices).items():
            if value <= VALUE_MAX:
                shift = state.assets[symbol].precision - unit.precision
                self.prices[symbol] = PRICE_DIGITS.normalize(DIGITS.scaleb(value, shift))
                weights[symbol] = int(DIGITS.scaleb(value, WEIGHT_DECIMALS))
        baselines, step = state.baselines, power_of_ten(WEIGHT_DECIMALS - DECIMALS)
        names = [
            name
            for name, account in state.accounts.items()
            if (simulated or not account.simulated) and not account.suspended
        ]
        # The loss, the account's age, its name and its worth.
        self._rows: list[tuple[int, int, str, int]] = []
        for name, held in net_holdings(state, names).items():
            worth = _weigh(held, weights)
            given = worth if baselines is None else _weigh(baselines.get(name) or {}, weights)
            loss = _nearest(given - worth, step)
            self._rows.append((loss, len(self._rows), name, _nearest(worth, step)))
        self._rows.sort()
        self.index_of: Final = {row[2]: index for index, row in enumerate(self._rows)}

    def count(self) -> int:
        return len(self._rows)

    def at(self, index: int) -> Standing:
        loss, _, name, worth = self._rows[index]
        return Standing(name, index + 1, _nearest(worth, SCALE), _nearest(-loss, SCALE))


def _nearest(n: int, d: int) -> int:
    return (2 * n + d) // (2 * d)


def _weigh(held: dict[str, int], weights: dict[str, int]) -> int:
    total = 0
    for symbol, units in held.items():
        total += units * weights[symbol]
    return total


def unit_values(state: State, unit: Asset, past_prices: Mapping[str, Ratio]) -> dict[str, Decimal]:
    """What one unit of each asset is worth, in units of `unit`. Leaves out any with no price."""
    feeds, markets = _feed_rates(state), _market_rates(state, past_prices)
    values: dict[str, Decimal] = {}
    reached = [(unit.symbol, Decimal(1))]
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
                    pegged += [(other, _times(value, rate)) for other, rate in feeds[symbol]]
        reached = [
            (other, _times(values[symbol], rate))
            for symbol in valued
            for other, rate in markets[symbol]
            if other not in values
        ]
    return values


def _times(value: Decimal, rate: Ratio) -> Decimal:
    return DIGITS.divide(DIGITS.multiply(value, rate.n), rate.d)


def _link(rates: Rates, asset: Asset, money: Asset, n: int, d: int) -> None:
    rates[money.symbol].append((asset.symbol, Ratio(n, d)))
    if n:
        rates[asset.symbol].append((money.symbol, Ratio(d, n)))


def _feed_rates(state: State) -> Rates:
    rates: Rates = defaultdict(list)
    for coin in state.coins.values():
        if coin.settled and (coin.prediction or coin.feed is None):
            _link(rates, coin.asset, coin.backing, coin.fund_rate.n, coin.fund_rate.d)
        elif coin.feed is not None:
            _link(rates, coin.asset, coin.backing, coin.feed.d, coin.feed.n)
    return rates


def _market_rates(state: State, past_prices: Mapping[str, Ratio]) -> Rates:
    rates: Rates = defaultdict(list)
    for name, market in state.listed.items():
        price = valuation_price(market) or past_prices.get(name) or _opening_price(market)
        if price is not None:
            base, quote = market.base, market.quote
            _link(rates, base, quote, price.n * quote.unit, price.d * base.unit)
    return rates


def valuation_price(market: Market) -> Ratio | None:
    """The middle of a two-sided book, or else the last trade between two accounts."""
    if market.closing_price is not None:
        return market.closing_price
    text = market.last_two_party_price
    last = None if text is None else exact_value(text)
    return _middle(market, last or _opening_price(market)) or last


def _middle(market: Market, last: Ratio | None) -> Ratio | None:
    buy, sell = market.bids.first(BEYOND_ANY_KEY), market.asks.first(BEYOND_ANY_KEY)
    if buy is None or sell is None:
        return None
    bid, ask = market.bids.quoted(buy.price), market.asks.quoted(sell.price)
    middle = lowest_terms(bid.n * ask.d + ask.n * bid.d, 2 * bid.d * ask.d)
    if last is not None and buy.owner is sell.owner and not buy.owner.simulated:
        move = OWN_BOOK_MOVE_MAX
        if last.times(move).below(middle) or middle.times(move).below(last):
            return None
    return None if bid.times(SPREAD_MAX).below(ask) else middle


def _opening_price(market: Market) -> Ratio | None:
    return None if market.limits is None else market.limits.opening_price
