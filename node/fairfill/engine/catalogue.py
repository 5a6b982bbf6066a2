"""The part of the state that gives names and precisions, and says who may list and join."""

from collections.abc import Iterable
from itertools import islice
from typing import Final

from fairfill.engine.book import Market, Side
from fairfill.engine.genesis import AssetSpec, MarketSpec
from fairfill.engine.hints import suggestion
from fairfill.engine.ledger import Asset
from fairfill.engine.numbers import shown
from fairfill.engine.operations import RegistrationMode
from fairfill.engine.refusals import Malformed
from fairfill.engine.smartcoins.coin import Coin


class Catalogue:
    """Nothing leaves it, and no name or precision changes, so it can present any past event."""

    def __init__(self, faucet: dict[str, str] | None) -> None:
        # What a new account gets.
        self.faucet = faucet
        self.operator: str | None = None
        # None until the operator chooses.
        self.chosen_registration: RegistrationMode | None = None
        # When the operator last began a round, under rules 3.
        self.round_start: int | None = None
        # Rises whenever an asset or a market is listed or changed, or a round begins. It is no
        # part of the state.
        self.revision = 0
        # How many of `listed` are the genesis's.
        self.founded_markets = 0
        self.assets: Final[dict[str, Asset]] = {}
        self.coins: Final[dict[str, Coin]] = {}
        self.markets: Final[dict[str, Market]] = {}
        # The markets that take orders. The others only carry a smartcoin's settlements.
        self.listed: Final[dict[str, Market]] = {}
        # By the symbols of the asset offered and the asset asked.
        self.sides: Final[dict[tuple[str, str], Side]] = {}
        # As `info` gives them.
        self.asset_specs: Final[dict[str, AssetSpec]] = {}
        self.market_specs: Final[dict[str, MarketSpec]] = {}
        # Finding the nearest valid name is slow, so a block does it only so often. -1 is no limit.
        self.hints_left = -1

    def published(self, last: "Catalogue | None" = None) -> "Catalogue":
        """A copy that later blocks leave alone. It is `last` again if nothing has changed."""
        if last is not None and last._version() == self._version():
            return last
        copy = Catalogue(self.faucet)
        copy.operator, copy.chosen_registration = self.operator, self.chosen_registration
        copy.revision, copy.founded_markets = self.revision, self.founded_markets
        copy.round_start = self.round_start
        copy.assets.update(self.assets)
        copy.coins.update(self.coins)
        copy.markets.update(self.markets)
        copy.listed.update(self.listed)
        copy.sides.update(self.sides)
        copy.asset_specs.update(self.asset_specs)
        copy.market_specs.update(self.market_specs)
        return copy

    def _version(self) -> list[object]:
        return [self.revision, self.operator, self.chosen_registration, self.faucet]

    def registration(self) -> RegistrationMode:
        return self.chosen_registration or ("closed" if self.faucet is None else "open")

    def asset(self, symbol: str) -> Asset:
        asset = self.assets.get(_upper(symbol))
        if asset is None:
            hint = self._hint(symbol, self.assets)
            raise Malformed("unknown_asset", f"no asset is called {shown(symbol)}{hint}")
        return asset

    def market(self, name: str) -> Market:
        market = self.listed.get(_upper(name))
        if market is None:
            hint = self._hint(name, self.listed)
            raise Malformed("unknown_market", f"no market is called {shown(name)}{hint}")
        return market

    def _hint(self, word: str, valid: Iterable[str]) -> str:
        if self.hints_left == 0:
            return ""
        self.hints_left -= 1
        return suggestion(word, list(islice(valid, 50)))

    def coin(self, symbol: str) -> Coin:
        coin = self.coins.get(symbol) or self.coins.get(self.asset(symbol).symbol)
        if coin is None:
            raise Malformed("not_smartcoin", f"{symbol} is not a smartcoin")
        return coin


def _upper(text: str) -> str:
    # Some other letters upper-case to ASCII ones, and would put odd spellings into blocks.
    return text.upper() if text.isascii() else text
