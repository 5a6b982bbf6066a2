"""Candles, built from the maker's price so that a rounded crumb never makes a false wick."""

from bisect import bisect_left, bisect_right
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
# For a figure that storage format 1 did not keep.
UNKNOWN: Final = -1
FORMAT_1_FIELDS: Final = 8


class Candle:
    """Prices are in display units. `time` is the start of the interval.

    `bought` and `bought_total` count the trades whose taker was the buyer.
    """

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
        bought: int = UNKNOWN,
        bought_total: int = UNKNOWN,
        last_amount: int = UNKNOWN,
        last_time: int = UNKNOWN,
    ) -> None:
        self.time: Final = time
        self.open: Final = open
        self.high = high
        self.low = low
        self.close = close
        self.amount = amount
        self.total = total
        self.trades = trades
        self.bought = bought
        self.bought_total = bought_total
        self.last_amount = last_amount
        self.last_time = last_time

    def fields(self) -> list[int]:
        prices = [self.open, self.high, self.low, self.close]
        later = [self.bought, self.bought_total, self.last_amount, self.last_time]
        return [self.time, *prices, self.amount, self.total, self.trades, *later]

    def agrees_with(self, fields: list[int]) -> bool:
        """In every figure that it has."""
        return all(
            own == other or (own == UNKNOWN and index >= FORMAT_1_FIELDS)
            for index, (own, other) in enumerate(zip(self.fields(), fields, strict=True))
        )

    def moved_to(self, time: int) -> "Candle":
        return Candle(time, *self.fields()[1:])

    def flat_at(self, time: int) -> "Candle":
        """For a later interval in which nothing has traded."""
        price = self.close
        return Candle(
            time, price, price, price, price, 0, 0, 0, 0, 0, self.last_amount, self.last_time
        )

    def absorb(self, later: "Candle") -> None:
        self.high = max(self.high, later.high)
        self.low = min(self.low, later.low)
        self.close = later.close
        self.amount += later.amount
        self.total += later.total
        self.trades += later.trades
        if self.bought == UNKNOWN or later.bought == UNKNOWN:
            self.bought = self.bought_total = UNKNOWN
        else:
            self.bought += later.bought
            self.bought_total += later.bought_total
        self.last_amount = later.last_amount
        self.last_time = later.last_time


def candle_of(trades: list[Event], time: int) -> Candle:
    first = cast(Traded, trades[0]).tick
    candle = Candle(time, first, first, first, first, 0, 0, len(trades), 0, 0, 0, time)
    for event in trades:
        trade = cast(Traded, event)
        candle.close = tick = trade.tick
        candle.high = max(candle.high, tick)
        candle.low = min(candle.low, tick)
        candle.last_amount = amount = trade.amount
        total = trade.total
        candle.amount += amount
        candle.total += total
        if trade.side == "buy":
            candle.bought += amount
            candle.bought_total += total
    return candle


def _time(candle: Candle) -> int:
    return candle.time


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

    def between(self, after: int, before: int) -> list[Candle]:
        first = bisect_right(self.recent, after, key=_time)
        return self.recent[first : bisect_left(self.recent, before, key=_time)]

    def newest_before(self, time: int) -> Candle | None:
        count = bisect_left(self.recent, time, key=_time)
        return self.recent[count - 1] if count else None

    def last_day(self, now: int) -> Candle | None:
        """The sum of the minute that holds `now` and those before it, 24 hours in all."""
        start = day_start(now)
        if not self.recent or self.recent[-1].time < start:
            return None
        newest = self.recent[-1]
        if self._closed_minutes_for != (start, newest.time):
            self._closed_minutes_for = (start, newest.time)
            self._closed_minutes = sum_of([old for old in self.recent[:-1] if old.time >= start])
        return sum_of([newest] if self._closed_minutes is None else [self._closed_minutes, newest])


def day_start(now: int) -> int:
    """Where the window of `last_day` begins."""
    return now - now % MINUTE_MS - (MINUTES_A_DAY - 1) * MINUTE_MS


def sum_of(candles: list[Candle]) -> Candle | None:
    if not candles:
        return None
    whole = candles[0].moved_to(candles[0].time)
    for later in candles[1:]:
        whole.absorb(later)
    return whole
