"""What each kind of trader made, paid and traded."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from fairfill.engine.events import Traded
from fairfill.engine.ledger import Asset
from fairfill.engine.standings import Standings, unit_values
from fairfill.engine.state import State
from fairfill.wire import present, present_exchange
from fairfill_client.traders import Trader
from fairfill_client.traders.mix import kind_name


def unit_for(state: State, quotes: Sequence[str]) -> Asset:
    """The standings' unit, unless it would value all trading in these quote assets at nothing."""
    unit = present_exchange.standings_unit(state, None)
    is_priced = not quotes or unit_values(state, unit, {}).keys() & quotes
    return unit if is_priced else state.assets[quotes[0]]


class KindTally:
    def __init__(self, state: State) -> None:
        self._state = state
        # By account.
        self._kinds: dict[str, str] = {}
        # By kind and symbol, in units.
        self._fees: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._volume: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def include(self, traders: Sequence[Trader]) -> None:
        accounts = self._state.accounts
        self._kinds = {t.name: kind_name(type(t)) for t in traders if t.name in accounts}

    def add(self, trade: Traded) -> None:
        market = self._state.markets[trade.market]
        got, gave = (market.base, market.quote)[:: 1 if trade.side == "buy" else -1]
        sides = (trade.taker, got, trade.taker_fee), (trade.maker, gave, trade.maker_fee)
        for account, received, fee in sides:
            if (kind := self._kinds.get(account)) is not None:
                self._fees[kind][received.symbol] += fee
                self._volume[kind][market.quote.symbol] += trade.total

    def summary(self) -> dict[str, object]:
        """In `unit`, at the last prices. The profit is as in the standings, and so after fees."""
        state = self._state
        unit = unit_for(state, [quote for volume in self._volume.values() for quote in volume])
        values, ranked = unit_values(state, unit, {}), Standings(state, unit, True, {})
        profits = dict.fromkeys(self._kinds.values(), 0)
        for account, kind in self._kinds.items():
            profits[kind] += ranked.at(ranked.index_of[account]).profit

        def worth(units: Counter[str]) -> int:
            return round(sum((values.get(s, 0) * n for s, n in units.items()), Decimal()))

        sums = {
            kind: (profit, worth(self._fees[kind]), worth(self._volume[kind]))
            for kind, profit in profits.items()
        }
        return {
            "unit": unit.symbol,
            "kinds": {
                kind: {
                    name: present.change(state, unit.symbol, units)
                    for name, units in zip(("profit", "fees", "volume"), each, strict=True)
                }
                for kind, each in sums.items()
            },
        }
