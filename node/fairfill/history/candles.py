"""Candles, built from the maker's price so that a rounded crumb never makes a false wick."""

from typing import Final, cast

from fairfill.engine.events import Event, Traded

INTERVAL_SECONDS: Final = {
    "1s": 1,
    "1m": 60,
    "3m": 180,
    "5m": 300,
    "15m": 900,
    "30m": 1_800,
    "1h": 3_600,
    "2h": 7_200,
    "4h": 14_400,
    "6h": 21_600,
    "8h": 28_800,
    "12h": 43_200,
    "1d": 86_400,
}
# More than the blocks between two writes of the history, so that no unwritten candle is dropped.
RECENT_CANDLES: Final = 300
MINUTE_MS: Final = 60_000
MINUTES_A_DAY: Final = 1_440


class Candle:
    """Prices are in display units. `time` is the start of the interval."""

    def __init__(
        self,
        time: int,
        open: int,
        high: int,
        low: int,
        close: int,
        amount: int,
        total: int,
        trades: int,
    ) -> None:
        self.time: Final = time
        self.open: Final = open
        self.high = high
        self.low = low
        self.close = close
        self.amount = amount
        self.total = total
        self.trades = trades

    def fields(self) -> list[int]:
        prices = [self.open, self.high, self.low, self.close]
        return [self.time, *prices, self.amount, self.total, self.trades]

    def moved_to(self, time: int) -> "Candle":
        return Candle(
            time, self.open, self.high, self.low, self.close, self.amount, self.total, self.trades
        )

    def absorb(self, later: "Candle") -> None:
        self.high = max(self.high, later.high)
        self.low = min(self.low, later.low)
        self.close = later.close
        self.amount += later.amount
        self.total += later.total
        self.trades += later.trades


def candle_of(trades: list[Event], time: int) -> Candle:
    first = cast(Traded, trades[0]).tick
    candle = Candle(time, first, first, first, first, 0, 0, len(trades))
    for event in trades:
        trade = cast(Traded, event)
        candle.close = tick = trade.tick
        candle.high = max(candle.high, tick)
        candle.low = min(candle.low, tick)
        candle.amount += trade.amount
        candle.total += trade.total
    return candle


class Series:
    """The newest candles of one market and interval. Older ones are only in the store."""

    def __init__(self, seconds: int) -> None:
        self.seconds: Final = seconds
        self.length: Final = MINUTES_A_DAY + 1 if seconds == 60 else RECENT_CANDLES
        self.recent: list[Candle] = []
        # How many at the end of `recent` differ from the store.
        self.unwritten = 0
        self._closed_minutes: Candle | None = None
        self._closed_minutes_for = (-1, -1)

    def add(self, block: Candle) -> None:
        start = block.time - block.time % (self.seconds * 1000)
        if self.recent and self.recent[-1].time == start:
            self.recent[-1].absorb(block)
            self.unwritten = max(1, self.unwritten)
        else:
            self.recent.append(block.moved_to(start))
            self.unwritten += 1
            del self.recent[: -self.length]

    def last_day(self, now: int) -> Candle | None:
        """The sum of the minute that holds `now` and those before it, 24 hours in all."""
        start = now - now % MINUTE_MS - (MINUTES_A_DAY - 1) * MINUTE_MS
        if not self.recent or self.recent[-1].time < start:
            return None
        newest = self.recent[-1]
        if self._closed_minutes_for != (start, newest.time):
            self._closed_minutes_for = (start, newest.time)
            self._closed_minutes = _sum([old for old in self.recent[:-1] if old.time >= start])
        return _sum([newest] if self._closed_minutes is None else [self._closed_minutes, newest])


def _sum(candles: list[Candle]) -> Candle | None:
    if not candles:
        return None
    whole = candles[0].moved_to(candles[0].time)
    for later in candles[1:]:
        whole.absorb(later)
    return whole
