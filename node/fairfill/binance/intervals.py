"""Binance's kline intervals: the native ones, and three more that are summed from days."""

from datetime import date, timedelta
from typing import Final, NamedTuple

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.engine.numbers import shown
from fairfill.history.candles import INTERVAL_SECONDS

DAY_MS: Final = 86_400_000
EPOCH: Final = date(1970, 1, 1)
# The calendar repeats every 400 years, which takes it past the last year that `date` knows.
CYCLE_MONTHS: Final = 4_800
CYCLE_DAYS: Final = 146_097


class KlineInterval(NamedTuple):
    """Its periods are numbered in order. A `length_ms` of 0 is a calendar month."""

    name: str
    # The native interval whose candles make it up.
    source: str
    length_ms: int
    offset_ms: int = 0

    def number_at(self, time: int) -> int:
        if self.length_ms:
            return (time - self.offset_ms) // self.length_ms
        cycles, days = divmod(time // DAY_MS, CYCLE_DAYS)
        day = EPOCH + timedelta(days)
        return cycles * CYCLE_MONTHS + (day.year - EPOCH.year) * 12 + day.month - 1

    def start_of(self, number: int) -> int:
        if self.length_ms:
            return number * self.length_ms + self.offset_ms
        cycles, months = divmod(number, CYCLE_MONTHS)
        first = date(EPOCH.year + months // 12, months % 12 + 1, 1)
        return (cycles * CYCLE_DAYS + (first - EPOCH).days) * DAY_MS

    def close_time(self, time: int) -> int:
        return self.start_of(self.number_at(time) + 1) - 1


INTERVALS: Final = {
    **{
        name: KlineInterval(name, name, seconds * 1000)
        for name, seconds in INTERVAL_SECONDS.items()
    },
    "3d": KlineInterval("3d", "1d", 3 * DAY_MS),
    # Weeks begin on Monday, and 1970 began on a Thursday.
    "1w": KlineInterval("1w", "1d", 7 * DAY_MS, 4 * DAY_MS),
    "1M": KlineInterval("1M", "1d", 0),
}


def read_interval(text: str) -> KlineInterval:
    if text not in INTERVALS:
        message = f"Interval {shown(text)} is not served; use one of {', '.join(INTERVALS)}."
        raise BinanceError(errors.BAD_INTERVAL, message)
    return INTERVALS[text]
