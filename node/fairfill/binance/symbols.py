"""Markets under Binance's names, and their filters."""

from collections import Counter
from collections.abc import Collection
from typing import Final

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.engine.book import Market
from fairfill.engine.numbers import LIMIT, format_amount, shown

ORDER_TYPES: Final = ("LIMIT", "LIMIT_MAKER", "MARKET")
SELF_TRADE_MODES: Final = ("NONE", "EXPIRE_TAKER", "EXPIRE_MAKER", "EXPIRE_BOTH")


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

    def describe(self, market: Market) -> dict[str, object]:
        tick = format_amount(1, market.price_decimals)
        step = format_amount(1, market.base.precision)
        # Both terms of a price, in units of the two assets, must stay below the limit.
        ticks_max = (LIMIT - 1) // max(1, market.quote.unit // market.base.unit)
        return {
            "symbol": self.ids[market.name],
            "status": "TRADING",
            "baseAsset": market.base.symbol,
            "baseAssetPrecision": market.base.precision,
            "quoteAsset": market.quote.symbol,
            "quotePrecision": market.quote.precision,
            "quoteAssetPrecision": market.quote.precision,
            "baseCommissionPrecision": market.base.precision,
            "quoteCommissionPrecision": market.quote.precision,
            "orderTypes": ORDER_TYPES,
            "icebergAllowed": False,
            "ocoAllowed": False,
            "otoAllowed": False,
            "allowTrailingStop": False,
            "quoteOrderQtyMarketAllowed": True,
            "cancelReplaceAllowed": True,
            "isSpotTradingAllowed": True,
            "isMarginTradingAllowed": False,
            "filters": [
                {
                    "filterType": "PRICE_FILTER",
                    "minPrice": tick,
                    "maxPrice": format_amount(ticks_max, market.price_decimals),
                    "tickSize": tick,
                },
                {
                    "filterType": "LOT_SIZE",
                    "minQty": step,
                    "maxQty": format_amount(LIMIT - 1, market.base.precision),
                    "stepSize": step,
                },
            ],
            "permissions": ["SPOT"],
            "defaultSelfTradePreventionMode": "NONE",
            "allowedSelfTradePreventionModes": SELF_TRADE_MODES,
        }
