"""A market's limits as Binance's filters.

A request is read against those that never change. The engine checks the rest when its turn comes.
"""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import lcm
from typing import Final

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Parameters
from fairfill.binance.present import BASIS_POINTS, Json
from fairfill.engine.book import Market
from fairfill.engine.numbers import LIMIT, format_amount

# In whole units. NautilusTrader drops a market whose filters are above these.
QUANTITY_MAX: Final = 34_028_236_692_093
NOTIONAL_MAX: Final = 17_014_118_346_046
TRAILING_DELTA_MAX: Final = BASIS_POINTS - 1
FACTOR_DIGITS: Final = 18


def _price_max(market: Market) -> int:
    """Both terms of a price, in units of the two assets, must stay below the limit."""
    return (LIMIT - 1) // max(1, market.quote.unit // market.base.unit)


def _quantity_max(market: Market) -> int:
    return min(LIMIT - 1, QUANTITY_MAX * market.base.unit)


def _total_max(market: Market) -> int:
    return min(LIMIT - 1, NOTIONAL_MAX * market.quote.unit)


def _read_units(params: Parameters, name: str, decimals: int, precision: int) -> tuple[int, bool]:
    """In units of the last of `decimals`, and whether that is exact."""
    whole, _, fraction = params.decimal(name).partition(".")
    fraction = fraction.rstrip("0")
    if len(fraction) > max(decimals, precision):
        raise BinanceError(errors.TOO_PRECISE, f"Parameter '{name}' has too much precision.")
    return int(whole + fraction[:decimals].ljust(decimals, "0")), len(fraction) <= decimals


def _out_of_range(filter_name: str, name: str, most: int, decimals: int) -> BinanceError:
    step, highest = format_amount(1, decimals), format_amount(most, decimals)
    return errors.filter_failure(filter_name, f"{name} goes in steps of {step}, up to {highest}")


def read_price(params: Parameters, market: Market, name: str) -> int:
    """In units of the last of the `price_decimals`."""
    units, is_exact = _read_units(params, name, market.price_decimals, market.quote.precision)
    if not (is_exact and 0 < units <= _price_max(market)):
        raise _out_of_range("PRICE_FILTER", name, _price_max(market), market.price_decimals)
    return units


def read_quantity(params: Parameters, market: Market, name: str, price: int = 0) -> str:
    units, _ = _read_units(params, name, market.base.precision, 0)
    if not 0 < units <= _quantity_max(market):
        raise _out_of_range("LOT_SIZE", name, _quantity_max(market), market.base.precision)
    worth = price * units * market.quote.unit
    if worth > _total_max(market) * market.ticks_per_whole * market.base.unit:
        most = format_amount(_total_max(market), market.quote.precision)
        raise errors.filter_failure("NOTIONAL", f"an order is worth at most {most}")
    return format_amount(units, market.base.precision)


def read_total(params: Parameters, market: Market, name: str) -> str:
    """It is cut down, since ccxt gives it a price's decimals, and the asset may have fewer."""
    units, _ = _read_units(params, name, market.quote.precision, market.price_decimals)
    if not 0 < units <= _total_max(market):
        raise _out_of_range("NOTIONAL", name, _total_max(market), market.quote.precision)
    return format_amount(units, market.quote.precision)


def _steps(fields: str, step: int, most: int, decimals: int) -> Json:
    values = (format_amount(units, decimals) for units in (step, most - most % step, step))
    return dict(zip(fields.split(), values, strict=True))


def describe(market: Market, open_orders_max: int) -> list[Json]:
    """An `avgPriceMins` of 0 means the last price."""
    limits, tick, lot, quote = market.limits, 1, 1, market.quote.precision
    if limits is not None:
        lot = limits.lot
        if limits.tick is not None:
            tick = lcm(limits.tick.n * market.ticks_per_whole, limits.tick.d) // limits.tick.d
    prices = _steps("minPrice maxPrice tickSize", tick, _price_max(market), market.price_decimals)
    sizes = _steps("minQty maxQty stepSize", lot, _quantity_max(market), market.base.precision)
    ways = ("Above", "Below")
    described: list[Json] = [
        {"filterType": "PRICE_FILTER", **prices},
        {"filterType": "LOT_SIZE", **sizes},
        {
            "filterType": "NOTIONAL",
            "minNotional": format_amount(0 if limits is None else limits.min_total, quote),
            "applyMinToMarket": True,
            "maxNotional": format_amount(_total_max(market), quote),
            "applyMaxToMarket": False,
            "avgPriceMins": 0,
        },
        {
            "filterType": "TRAILING_DELTA",
            **{f"minTrailing{way}Delta": 1 for way in ways},
            **{f"maxTrailing{way}Delta": TRAILING_DELTA_MAX for way in ways},
        },
        {"filterType": "MAX_NUM_ORDERS", "maxNumOrders": open_orders_max},
    ]
    if limits is not None and (band := limits.band) is not None:
        # Rounded inwards, so that a price within them is never refused.
        up = f"{Context(FACTOR_DIGITS, ROUND_FLOOR).divide(band.n, band.d):f}"
        down = f"{Context(FACTOR_DIGITS, ROUND_CEILING).divide(band.d, band.n):f}"
        described.append(
            {
                "filterType": "PERCENT_PRICE_BY_SIDE",
                **dict.fromkeys(("bidMultiplierUp", "askMultiplierUp"), up),
                **dict.fromkeys(("bidMultiplierDown", "askMultiplierDown"), down),
                "avgPriceMins": 0,
            }
        )
    return described
