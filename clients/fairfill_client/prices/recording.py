"""A market's recorded prices, and the path that a price takes through them."""

from array import array
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Final

EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
# The shares of a candle at which the price is at its open, one extreme, the other and its close.
# It rests at each of the last three, so that traders have the time to trade there.
STOPS: Final = (0.0, 0.15, 0.3, 0.5, 0.65, 0.8, 1.0)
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

    def price_at(self, elapsed_ms: float) -> float:
        """A gap holds the last price. A rising candle has its low first, a falling one its high."""
        time = self.times[0] + max(0.0, elapsed_ms)
        row = bisect_right(self.times, time) - 1
        if time >= self.times[row] + (length := self._length(row)):
            return self.closes[row]
        share, (first, second) = (time - self.times[row]) / length, self._extremes(row)
        path = self.opens[row], first, first, second, second, self.closes[row], self.closes[row]
        leg = bisect_right(STOPS, share)
        along = (share - STOPS[leg - 1]) / (STOPS[leg] - STOPS[leg - 1])
        return path[leg - 1] + (path[leg] - path[leg - 1]) * along

    def price_after(self, from_ms: float, to_ms: float) -> float:
        """As `price_at(to_ms)`, unless the step is so long that it would miss a high or a low."""
        before, now = self.price_at(from_ms), self.price_at(to_ms)
        if not self.interval_ms or to_ms >= self.duration_ms:
            return now
        start, end = self.times[0] + from_ms, self.times[0] + to_ms
        rows = range(max(0, bisect_right(self.times, start) - 1), bisect_left(self.times, end))
        missed = [
            price
            for row in rows
            for price, share in zip(self._extremes(row), STOPS[1:4:2], strict=True)
            if start < self.times[row] + share * self._length(row) <= end
        ]
        low, high = sorted((before, now))
        furthest = max(missed, key=lambda price: max(low / price, price / high), default=now)
        return now if low <= furthest <= high else furthest

    def _length(self, row: int) -> int:
        is_last = row + 1 == len(self.times)
        room = self.interval_ms if is_last else self.times[row + 1] - self.times[row]
        return min(self.interval_ms, room)

    def _extremes(self, row: int) -> tuple[float, float]:
        low, high = self.lows[row], self.highs[row]
        return (low, high) if self.closes[row] >= self.opens[row] else (high, low)
