"""What never changes on a node: its assets, its markets and its faucet.

Traders think in floats. These classes turn their numbers into the text that the wire takes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

# A price with fewer ticks than this would round a spread away, so it gets more decimals.
PRICE_TICKS_MIN = 30


class TradersError(ValueError):
    """A mix or a genesis that the traders cannot work with. The message is one line."""


def number(text: str) -> float:
    """Reads a decimal or an exact ratio such as "3/8"."""
    numerator, _, denominator = text.partition("/")
    if not denominator:
        return float(numerator)
    return int(numerator) / int(denominator) if int(denominator) else math.inf


class Asset:
    def __init__(self, spec: Mapping[str, Any], faucet: float) -> None:
        self.symbol: str = spec["symbol"]
        self.precision: int = spec["precision"]
        self.unit = 10.0**-self.precision
        self.faucet = faucet
        self.issuer: str | None = spec.get("issuer")
        self.backing: str | None = spec.get("backing")
        self.feeders: tuple[str, ...] = tuple(spec.get("feeders") or ())
        self.min_feeds: int = spec.get("min_feeds") or 1
        self.feed_lifetime: int = spec.get("feed_lifetime") or 86400
        self.prediction = bool(spec.get("prediction"))
        self.maintenance_ratio = number(str(spec.get("maintenance_ratio") or "1.75"))
        self.squeeze_ratio = number(str(spec.get("squeeze_ratio") or "1.1"))
        initial_ratio = number(str(spec.get("initial_ratio") or "0"))
        self.opening_ratio = max(initial_ratio, self.maintenance_ratio)
        self._format = f".{self.precision}f"

    @property
    def pegged(self) -> bool:
        """Whether it is a smartcoin that follows a feed, and so has margin calls."""
        return self.backing is not None and not self.prediction

    def text(self, amount: float) -> str:
        """The nearest amount that the asset can express."""
        return format(amount if abs(amount) > self.unit / 2 else 0.0, self._format)


class Market:
    def __init__(self, spec: Mapping[str, Any], assets: Mapping[str, Asset]) -> None:
        self.base = assets[spec["base"]]
        self.quote = assets[spec["quote"]]
        self.name = f"{self.base.symbol}/{self.quote.symbol}"
        self.rounding: str = spec.get("rounding", "bsip35")
        decimals: int = spec.get("price_decimals", 8)
        self._tick_size = _step(spec.get("tick_size"))
        self._lot_size = _step(spec.get("lot_size"))
        self.tick = float(self._tick_size or 10.0**-decimals)
        self.lot = float(self._lot_size or self.base.unit)
        self.min_total = number(spec.get("min_total") or "0")
        self.price_band = number(spec.get("price_band") or "inf")
        self.opening_price = number(spec.get("opening_price") or "0") or None
        self._format = f".{decimals}f"
        self.smartcoins = tuple(asset for asset in (self.base, self.quote) if asset.backing)
        # The pegged smartcoin whose margin calls trade here, if there is one.
        self.coin: Asset | None = None
        for coin, other in ((self.base, self.quote), (self.quote, self.base)):
            if coin.pegged and coin.backing == other.symbol:
                self.coin = coin

    def text(self, price: float) -> str:
        """The nearest price on the market's ticks, or with none on its display grid."""
        if self._tick_size:
            return f"{max(1, round(price / self.tick)) * self._tick_size:f}"
        if price >= self.tick * PRICE_TICKS_MIN:
            return format(price, self._format)
        return significant(price, 4)

    def amount_text(self, amount: float) -> str:
        """In whole lots, rounded down."""
        if self._lot_size:
            return f"{math.floor(amount / self.lot + 1e-9) * self._lot_size:f}"
        return self.base.text(amount)

    def least_amount(self, price: float) -> float:
        """With a tenth to spare on `min_total`, so that the order can still be moved."""
        # An order worth only a unit or two would be mostly rounding.
        least = max(self.base.unit, max(3 * self.quote.unit, 1.1 * self.min_total) / price)
        return math.ceil(least / self.lot) * self.lot if self._lot_size or self.min_total else least


def _step(text: str | None) -> Decimal | None:
    top, _, bottom = (text or "0").partition("/")
    return Decimal(top) / int(bottom or 1) or None


def significant(value: float, digits: int) -> str:
    """A positive number to so many digits, with no exponent."""
    value = max(value, 1e-17)
    return f"{value:.{min(18, max(0, digits - 1 - math.floor(math.log10(value))))}f}"


@dataclass(frozen=True)
class Venue:
    assets: dict[str, Asset]
    markets: dict[str, Market]

    @classmethod
    def from_info(cls, info: Mapping[str, Any]) -> "Venue":
        """Reads the reply to `info`, or a genesis: both have `assets`, `markets` and `faucet`."""
        faucet = {symbol: float(amount) for symbol, amount in (info.get("faucet") or {}).items()}
        if not any(faucet.values()):
            raise TradersError("the genesis has no faucet, so simulated traders can get no funds")
        assets = {
            spec["symbol"]: Asset(spec, faucet.get(spec["symbol"], 0.0)) for spec in info["assets"]
        }
        markets = [Market(spec, assets) for spec in info["markets"]]
        return cls(assets, {market.name: market for market in markets})

    def opening_values(self, prices: Mapping[str, float]) -> dict[str, float]:
        """A value for every asset in one common unit, agreeing with `prices` where it can.

        Markets' opening prices come next. What no price decides comes from the faucet, whose
        amounts are taken to be worth the same.
        """
        openings = {name: market.opening_price for name, market in self.markets.items()}
        prices = {
            **prices,
            **{name: at for name, at in openings.items() if at and name not in prices},
        }
        values: dict[str, float] = {}
        for asset in sorted(self.assets.values(), key=lambda asset: asset.backing is not None):
            if asset.symbol not in values:
                values[asset.symbol] = self._guess_value(asset, values)
                self._spread_values(values, prices)
        return values

    def _guess_value(self, asset: Asset, values: Mapping[str, float]) -> float:
        if asset.backing is None:
            return 1 / (asset.faucet or 1)
        # A peg other than 1, so that a price and its inverse cannot be mistaken for each other.
        return values.get(asset.backing, 1.0) * (0.5 if asset.prediction else 0.4)

    def _spread_values(self, values: dict[str, float], prices: Mapping[str, float]) -> None:
        for _ in prices:
            for name, price in prices.items():
                base, quote = name.split("/")
                if quote in values:
                    values.setdefault(base, values[quote] * price)
                elif base in values:
                    values[quote] = values[base] / price
