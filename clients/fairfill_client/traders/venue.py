"""What a node lists: its assets, its markets and its faucet.

Traders think in floats. These classes turn their numbers into the text that the wire takes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from fairfill_client.errors import ClientError

# A price with fewer ticks than this would round a spread away, so it gets more decimals.
PRICE_TICKS_MIN = 30
# Where a market starts if neither the genesis nor the faucet says.
PRICE_GUESSED = 100.0
# A chain of extreme prices would take a value out of the range of floats.
VALUE_MAX = 1e60


class TradersError(ClientError, ValueError):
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
        # The scale of the traders' holdings. A crowd that has an operator to fund it raises this.
        self.stake = faucet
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
        self._decimals: int = spec.get("price_decimals", 8)
        self._format = f".{self._decimals}f"
        self.update(spec)
        # The standard makers and takers keep out of a market that has one.
        self.has_recorded_book = False
        self.smartcoins = tuple(asset for asset in (self.base, self.quote) if asset.backing)
        # The pegged smartcoin whose margin calls trade here, if there is one.
        self.coin: Asset | None = None
        for coin, other in ((self.base, self.quote), (self.quote, self.base)):
            if coin.pegged and coin.backing == other.symbol:
                self.coin = coin

    def update(self, spec: Mapping[str, Any]) -> None:
        """Reads what the operator may change."""
        self.halted = spec.get("status") == "halted"
        self.is_open = spec.get("status", "open") == "open"
        self.tick_size = _step(spec.get("tick_size"))
        self._lot_size = _step(spec.get("lot_size"))
        self.tick = float(self.tick_size or 10.0**-self._decimals)
        self.lot = float(self._lot_size or self.base.unit)
        self.min_total = number(spec.get("min_total") or "0")
        self.price_band = number(spec.get("price_band") or "inf")
        self.opening_price = number(spec.get("opening_price") or "0") or None

    def text(self, price: float, side: str | None = None) -> str:
        """The nearest price on the market's ticks, or with none on its display grid.

        With `side`, a price between two ticks goes to the one that is better for that side.
        """
        if self.tick_size:
            lean = 0.499 if side == "sell" else -0.499 if side == "buy" else 0.0
            return f"{max(1, round(price / self.tick + lean)) * self.tick_size:f}"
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
    def from_info(cls, info: Mapping[str, Any], *, needs_faucet: bool = True) -> "Venue":
        """Reads the reply to `info`, or a genesis: both have `assets`, `markets` and `faucet`."""
        faucet = {symbol: float(amount) for symbol, amount in (info.get("faucet") or {}).items()}
        if needs_faucet and not any(faucet.values()):
            raise TradersError("the genesis has no faucet, so simulated traders can get no funds")
        assets = {
            spec["symbol"]: Asset(spec, faucet.get(spec["symbol"], 0.0)) for spec in info["assets"]
        }
        venue = cls(assets, {})
        venue.update(info)
        return venue

    def update(self, listing: Mapping[str, Any]) -> None:
        """Takes in a message of the `markets` channel."""
        for spec in listing["assets"]:
            if spec["symbol"] not in self.assets:
                self.assets[spec["symbol"]] = Asset(spec, 0.0)
        for spec in listing["markets"]:
            name = f"{spec['base']}/{spec['quote']}"
            if name in self.markets:
                self.markets[name].update(spec)
            else:
                self.markets[name] = Market(spec, self.assets)

    def roots(self, asset: Asset) -> list[Asset]:
        """The asset, then what backs it, down to one that is no smartcoin."""
        return [asset, *(self.roots(self.assets[asset.backing]) if asset.backing else ())]

    def backing_first(self) -> list[Asset]:
        return sorted(self.assets.values(), key=lambda asset: len(self.roots(asset)))

    def opening_values(
        self, prices: Mapping[str, float], known: Mapping[str, float] | None = None
    ) -> dict[str, float]:
        """A value for every asset in one common unit, agreeing with `prices` where it can.

        Next come the markets' opening prices. What no price decides comes from the faucet, whose
        amounts are taken to be worth the same.
        """
        pending = list(prices.items())
        pending += [(name, m.opening_price) for name, m in self.markets.items() if m.opening_price]
        values = dict(known or {})
        # A prediction is worth part of its collateral, so neither may be guessed without the other.
        pending += [(f"{a.symbol}/{a.backing}", 0.5) for a in self.assets.values() if a.prediction]
        _spread_values(values, pending)
        for asset in sorted(self.backing_first(), key=lambda a: not a.faucet):
            if asset.symbol not in values:
                values[asset.symbol] = _bounded(self._guess_value(asset, values))
                _spread_values(values, pending)
        return values

    def _guess_value(self, asset: Asset, values: Mapping[str, float]) -> float:
        if asset.backing is not None:
            # A peg other than 1, so that a price and its inverse cannot be mistaken for each other.
            return values[asset.backing] * 0.4
        for market in () if asset.faucet else self.markets.values():
            price = max(PRICE_GUESSED, 1_000 * market.tick)
            if market.base is asset and market.quote.symbol in values:
                return values[market.quote.symbol] * price
            if market.quote is asset and market.base.symbol in values:
                return values[market.base.symbol] / price
        return 1 / (asset.faucet or 1)


def _bounded(value: float) -> float:
    return min(VALUE_MAX, max(1 / VALUE_MAX, value))


def _spread_values(values: dict[str, float], pending: list[tuple[str, float]]) -> None:
    """Uses up each price that reaches a valued asset, always the earliest first."""
    index = 0
    while index < len(pending):
        name, price = pending[index]
        base, quote = name.split("/")
        if quote in values:
            values.setdefault(base, _bounded(values[quote] * price))
        elif base in values:
            values[quote] = _bounded(values[base] / price)
        else:
            index += 1
            continue
        del pending[index]
        index = 0
