"""Markets under Binance's names, and their filters."""

from collections import Counter
from collections.abc import Collection
from typing import Final

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.engine.book import Market
from fairfill.engine.numbers import shown

STATUSES: Final = ("TRADING", "HALT", "BREAK")


class Symbols:
    """CORE/USD is COREUSD. AB/C and A/BC would both be ABC, so such markets keep their slash."""

    def __init__(self, markets: Collection[Market]) -> None:
        joined = {market.name: market.name.replace("/", "") for market in markets}
        uses = Counter(joined.values())
        self.ids: Final = {name: id if uses[id] == 1 else name for name, id in joined.items()}
        self.markets: Final = {self.ids[market.name]: market for market in markets}

    def market(self, symbol: str) -> Market:
        if (market := self.markets.get(symbol.upper())) is None:
            raise BinanceError(errors.BAD_SYMBOL, f"Invalid symbol {shown(symbol)}.")
        return market


def status_of(market: Market) -> str:
    return "TRADING"
