"""The markets under Binance's names."""

from collections import Counter
from typing import Final

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.chain.chain import Chain
from fairfill.engine.book import Market
from fairfill.engine.numbers import shown

STATUSES: Final = ("TRADING", "HALT", "BREAK")


class Venue:
    """CORE/USD is COREUSD. AB/C and A/BC would both be ABC, so such markets keep their slash.

    A symbol never changes: of a market that is listed after the genesis, only that one does.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain: Final = chain
        self._symbols: dict[str, str] = {}
        self._markets: dict[str, Market] = {}

    def markets(self) -> dict[str, Market]:
        """By symbol."""
        listed, founded = self.chain.catalogue.listed, self.chain.catalogue.founded_markets
        if len(self._symbols) < len(listed):
            joined = [(name, name.replace("/", "")) for name in listed]
            uses = Counter(symbol for _, symbol in joined[:founded])
            for index, (name, symbol) in enumerate(joined):
                uses[symbol] += index >= founded
                self._symbols[name] = symbol if uses[symbol] == 1 else name
            self._markets = {symbol: listed[name] for name, symbol in self._symbols.items()}
        return self._markets

    def symbol(self, market_name: str) -> str:
        if market_name not in self._symbols:
            self.markets()
        return self._symbols[market_name]

    def market(self, symbol: str) -> Market:
        if (market := self.markets().get(symbol)) is not None:
            return market
        if symbol != symbol.upper():
            message = "Illegal characters found in parameter 'symbol'; write it in upper case."
            raise BinanceError(errors.ILLEGAL_VALUE, message)
        raise BinanceError(errors.BAD_SYMBOL, f"Invalid symbol {shown(symbol)}.")

    def status(self, market: Market) -> str:
        is_halted = self.chain.catalogue.market_specs[market.name].status == "halted"
        return "HALT" if is_halted else "TRADING"
