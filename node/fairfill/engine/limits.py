"""A market's own limits: its tick, its lot, its least total and its band of prices."""

from typing import Final

from fairfill.engine import refusals
from fairfill.engine.book import ANY_PRICE, Market, Price, Side
from fairfill.engine.genesis import MarketSpec
from fairfill.engine.numbers import (
    Ratio,
    ceil_div,
    exact_value,
    format_ratio,
    parse_amount,
    parse_price,
)
from fairfill.engine.refusals import Refusal


def _ratio(text: object) -> Ratio | None:
    return parse_price(text) if isinstance(text, str) else None


def _units(text: object, precision: int) -> int:
    return parse_amount(text, precision, "a limit") if isinstance(text, str) else 0


def limits_of(market: Market, spec: MarketSpec) -> "MarketLimits | None":
    given = (
        spec.tick_size or spec.lot_size or spec.min_total or spec.price_band or spec.opening_price
    )
    return MarketLimits(market, spec) if given else None


class MarketLimits:
    """Never changed, only replaced. Prices are whole quote per whole base, and sizes are units."""

    def __init__(self, market: Market, spec: MarketSpec) -> None:
        self.market: Final = market
        self.tick: Final = _ratio(spec.tick_size)
        self.lot: Final = _units(spec.lot_size, market.base.precision) or 1
        self.min_total: Final = _units(spec.min_total, market.quote.precision)
        self.band: Final = _ratio(spec.price_band)
        self.opening_price: Final = _ratio(spec.opening_price)

    def reference(self) -> Ratio | None:
        last = self.market.last_price
        return self.opening_price if last is None else exact_value(last)

    def check_order(self, side: Side, price: Price, size: int, by_total: bool) -> Refusal | None:
        return (
            self.check_price(side, price)
            or self.check_lot(size, by_total)
            or self.check_total(side, price, size, by_total)
        )

    def check_price(self, side: Side, price: Price) -> Refusal | None:
        if price is ANY_PRICE:
            return None
        quoted = side.quoted(price)
        return self.check_tick(quoted) or self._check_band(quoted)

    def check_tick(self, price: Ratio) -> Refusal | None:
        tick = self.tick
        if tick is None or price.n * tick.d % (price.d * tick.n) == 0:
            return None
        nearest = _nearest(price.n * tick.d // (price.d * tick.n), tick)
        return refusals.OFF_TICK.saying(
            f"{price.text()} is not a multiple of the tick_size, {tick.text()}; {nearest}"
        )

    def check_lot(self, size: int, by_total: bool) -> Refusal | None:
        if by_total or size % self.lot == 0:
            return None
        unit = self.market.base.unit
        lot = Ratio(self.lot, unit)
        return refusals.OFF_LOT.saying(
            f"{format_ratio(size, unit)} is not a multiple of the lot_size, {lot.text()}; "
            + _nearest(size // self.lot, lot)
        )

    def check_total(self, side: Side, price: Price, size: int, by_total: bool) -> Refusal | None:
        base, quote, least, advice = self.market.base, self.market.quote, self.min_total, ""
        if by_total:
            if size >= least:
                return None
        else:
            at = self.reference() if price is ANY_PRICE else side.quoted(price)
            if at is None or size * at.n * quote.unit >= least * at.d * base.unit:
                return None
            lots = ceil_div(least * at.d * base.unit, at.n * quote.unit * self.lot)
            advice = f"; at {at.text()}, the least amount is {base.text(lots * self.lot)}"
        return refusals.BELOW_MIN_TOTAL.saying(
            f"the order is worth less than the min_total, {quote.text(least)}{advice}"
        )

    def _edges(self) -> tuple[Ratio, Ratio] | None:
        band = self.band
        reference = None if band is None else self.reference()
        if band is None or reference is None:
            return None
        return reference.times(Ratio(band.d, band.n)), reference.times(band)

    def _check_band(self, price: Ratio) -> Refusal | None:
        edges, tick = self._edges(), self.tick
        if edges is None or not (price.below(edges[0]) or edges[1].below(price)):
            return None
        low, high = edges
        if tick is not None:
            low = Ratio(ceil_div(low.n * tick.d, low.d * tick.n), 1).times(tick)
            high = Ratio(high.n * tick.d // (high.d * tick.n), 1).times(tick)
        return refusals.OUTSIDE_BAND.saying(
            f"{price.text()} is outside the price_band, now from {low.text()} to {high.text()}"
        )

    def worst_price(self, side: Side) -> Price:
        """Where a market order stops."""
        edges = self._edges()
        return ANY_PRICE if edges is None else side.price_of(edges[1] if side.is_buy else edges[0])


def _nearest(steps: int, step: Ratio) -> str:
    """`steps` is how many whole ones lie below the value."""
    above = format_ratio((steps + 1) * step.n, step.d)
    if steps == 0:
        return f"the least is {above}"
    return f"the nearest are {format_ratio(steps * step.n, step.d)} and {above}"
