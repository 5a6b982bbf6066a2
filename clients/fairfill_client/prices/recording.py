"""A market's recorded prices, and the path that a price takes through them."""

from array import array
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from statistics import fmean
from typing import Final

from fairfill_client.prices.candle_path import STEPS, path_through

EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
# So many candles on each side show how wide one usually is.
NEIGHBOURS: Final = 10
UNITS_MS: Final = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}


@dataclass(frozen=True)
class Recording:
    """Oldest first, with times in ms. For trades, all four prices are one array."""

    times: "array[int]"
    opens: "array[float]"
    highs: "array[float]"
    lows: "array[float]"
    closes: "array[float]"
    # How long a candle lasts. 0 for trades.
    interval_ms: int
    # What was done with the odd rows, in words.
    odd_rows: tuple[str, ...] = ()

    @property
    def duration_ms(self) -> int:
        return self.times[-1] + self.interval_ms - self.times[0]

    def summary(self) -> dict[str, float]:
        times, closes = self.times, self.closes
        span = {"rows": len(times), "start": times[0], "end": times[-1]}
        ends = {"first": closes[0], "last": closes[-1]}
        return {**span, **ends, "low": min(closes), "high": max(closes)}

    def describe(self) -> str:
        what = "prices"
        if self.interval_ms:
            unit = next(unit for unit, ms in UNITS_MS.items() if self.interval_ms % ms == 0)
            what = f"candles of {self.interval_ms // UNITS_MS[unit]}{unit}"
        start, end = (EPOCH + timedelta(milliseconds=self.times[at]) for at in (0, -1))
        return (
            f"{len(self.times):,} {what} from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC, "
            f"{self.opens[0]:.8g} to {self.closes[-1]:.8g}, "
            f"low {min(self.lows):.8g}, high {max(self.highs):.8g}"
        ) + "".join(f"; {words}" for words in self.odd_rows)

    def price_at(self, elapsed_ms: float, seed: int = 0) -> float:
        """`seed` chooses the path inside each candle. A gap holds the last price."""
        time = self.times[0] + max(0.0, elapsed_ms)
        row = bisect_right(self.times, time) - 1
        if time >= self.times[row] + (length := self._length(row)):
            return self.closes[row]
        return self._path(row, seed)[int((time - self.times[row]) / length * STEPS)]

    def price_after(self, from_ms: float, to_ms: float, seed: int = 0) -> float:
        """As `price_at(to_ms)`, unless the step passes whole candles that went further."""
        before, now = self.price_at(from_ms, seed), self.price_at(to_ms, seed)
        if not self.interval_ms or to_ms >= self.duration_ms:
            return now
        start, end = self.times[0] + from_ms, self.times[0] + to_ms
        rows = range(
            bisect_left(self.times, start), bisect_right(self.times, end - self.interval_ms)
        )
        missed = [price for row in rows for price in (self.lows[row], self.highs[row])]
        low, high = sorted((before, now))
        furthest = max(missed, key=lambda price: max(low / price, price / high), default=now)
        return now if low <= furthest <= high else furthest

    def _path(self, row: int, seed: int) -> list[float]:
        prices = self.opens[row], self.highs[row], self.lows[row], self.closes[row]
        near = slice(max(0, row - NEIGHBOURS), row + NEIGHBOURS)
        usual_range = fmean(self.highs[near]) - fmean(self.lows[near])
        return path_through(*prices, usual_range, f"{seed} {row}")

    def _length(self, row: int) -> int:
        is_last = row + 1 == len(self.times)
        room = self.interval_ms if is_last else self.times[row + 1] - self.times[row]
        return min(self.interval_ms, room)
