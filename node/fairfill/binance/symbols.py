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
    """CORE/USD is COREUSD. AB/C and A/BC would both be ABC, so such markets keep their slash.

    A symbol never changes: of a market that is listed after the first `founded`, only it does.
    """

    def __init__(self, markets: Collection[Market], founded: int) -> None:
        joined = [(market.name, market.name.replace("/", "")) for market in markets]
        uses = Counter(id for _, id in joined[:founded])
        self.ids: Final[dict[str, str]] = {}
        for index, (name, id) in enumerate(joined):
            uses[id] += index >= founded
            self.ids[name] = id if uses[id] == 1 else name
        self.markets: Final = {self.ids[market.name]: market for market in markets}

    def market(self, symbol: str) -> Market:
        if (market := self.markets.get(symbol.upper())) is None:
            raise BinanceError(errors.BAD_SYMBOL, f"Invalid symbol {shown(symbol)}.")
        return market


def status_of(market: Market) -> str:
    return "HALT" if market.halted else "TRADING"
