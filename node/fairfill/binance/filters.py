"""A market's limits as Binance's filters. `exchangeInfo` and the reading of orders share them."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import lcm
from typing import Final, NamedTuple

from fairfill.binance import errors
from fairfill.binance.spelling import BASIS_POINTS, Json
from fairfill.engine.book import Market
from fairfill.engine.numbers import LIMIT, exact_value, format_amount, parse_size
from fairfill.engine.refusals import Malformed

# In whole units. NautilusTrader drops a market whose filters are above these.
QUANTITY_MAX: Final = 34_028_236_692_093
NOTIONAL_MAX: Final = 17_014_118_346_046
TRAILING_DELTA_MAX: Final = BASIS_POINTS - 1
FACTOR_DIGITS: Final = 18


class Steps(NamedTuple):
    """The multiples of `step` up to `most`, in units of the last decimal."""

    filter_name: str
    decimals: int
    step: int
    most: int

    def text(self, units: int) -> str:
        return format_amount(units, self.decimals)

    def read(self, text: str, name: str) -> str:
        try:
            units = parse_size(text, self.decimals, name)
        except Malformed as error:
            raise errors.filter_failure(self.filter_name, error.message) from None
        if units % self.step or units > self.most:
            rule = f"a multiple of {self.text(self.step)}, up to {self.text(self.most)}"
            raise errors.filter_failure(self.filter_name, f"{name} must be {rule}")
        return self.text(units)

    def describe(self, *fields: str) -> Json:
        values = map(self.text, (self.step, self.most, self.step))
        return {"filterType": self.filter_name, **dict(zip(fields, values, strict=True))}


def prices(market: Market) -> Steps:
    step = 1
    if market.limits is not None and (tick := market.limits.tick) is not None:
        step = lcm(tick.n * market.ticks_per_whole, tick.d) // tick.d
    # Both terms of a price, in units of the two assets, must stay below the limit.
    most = (LIMIT - 1) // max(1, market.quote.unit // market.base.unit)
    return Steps("PRICE_FILTER", market.price_decimals, step, most - most % step)


def quantities(market: Market) -> Steps:
    step = 1 if market.limits is None else market.limits.lot
    most = min(LIMIT - 1, QUANTITY_MAX * market.base.unit)
    return Steps("LOT_SIZE", market.base.precision, step, most - most % step)


def totals(market: Market) -> Steps:
    most = min(LIMIT - 1, NOTIONAL_MAX * market.quote.unit)
    return Steps("NOTIONAL", market.quote.precision, 1, most)


def check_worth(market: Market, price: str, amount: str) -> None:
    """The engine checks the least worth, and this the most."""
    if price == "market":
        return
    limit, each, size = totals(market), exact_value(price), exact_value(amount)
    if each.n * size.n * market.quote.unit > limit.most * each.d * size.d:
        raise errors.filter_failure(
            "NOTIONAL", f"an order is worth at most {limit.text(limit.most)}"
        )


def describe(market: Market, open_orders_max: int) -> list[Json]:
    """An `avgPriceMins` of 0 means the last price."""
    limits, total = market.limits, totals(market)
    ways = ("Above", "Below")
    described: list[Json] = [
        prices(market).describe("minPrice", "maxPrice", "tickSize"),
        quantities(market).describe("minQty", "maxQty", "stepSize"),
        {
            "filterType": "NOTIONAL",
            "minNotional": total.text(0 if limits is None else limits.min_total),
            "applyMinToMarket": True,
            "maxNotional": total.text(total.most),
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
