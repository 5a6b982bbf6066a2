"""Gathers a file's rows, puts them in order, and leaves out and counts the odd ones."""

from array import array
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from operator import le, lt
from typing import Any, Final

from fairfill_client._text_files import FileError
from fairfill_client.prices.recording import UNITS_MS, Recording

# What is done with an odd row.
EMPTY: Final = "left out for having no price"
REPEATED: Final = "left out for repeating a time"
DAMAGED: Final = "left out as damaged"
FLATTENED: Final = "played at the close alone, for an odd open, high or low"

# Two prices of one moment that are this near are taken for the same.
NEAR: Final = 1.02
# A close that leaps so far and soon comes back has lost its decimal point. A trade may be wilder.
SPIKE: Final = 8
SPIKE_ROWS_MAX: Final = 10
# A leap this far that lasts is another market, or another unit.
LEAP_MAX: Final = 500
YEAR_MS: Final = 365 * UNITS_MS["d"]


class PriceSeries:
    def __init__(self, is_candles: bool) -> None:
        self.numbers, self.times = array("q"), array("q")
        # Opens, highs, lows and closes, or one price.
        self.prices = [array("d") for _ in range(4 if is_candles else 1)]
        self.counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, number: int, time: int, *candle: float) -> bool:
        self.numbers.append(number)
        self.times.append(time)
        for column, price in zip(self.prices, candle, strict=False):
            column.append(price)
        return True

    def note(self, treatment: str, number: int, cause: str = "") -> None:
        self.counts[treatment] += 1
        self._examples.setdefault(treatment, f"row {number}{cause and ': '}{cause}")

    def refuse_if_mostly_damaged(self, least: int = 1) -> None:
        if (count := self.counts[DAMAGED]) >= max(least, len(self.times)):
            share = f"{count:,} of {count + len(self.times):,} rows"
            raise FileError(f"{share} are damaged, such as {self._examples[DAMAGED]}")

    def recording(self) -> Recording:
        self.refuse_if_mostly_damaged()
        are_trades = self._put_in_order()
        self._drop_stray_times()
        self._drop_spikes(LEAP_MAX if are_trades else SPIKE)
        self.refuse_if_mostly_damaged()
        times, (opens, highs, lows, closes) = self.times, (self.prices * 4)[:4]
        if len(times) < 2 or times[0] == times[-1]:
            raise FileError("it needs prices at two times or more")
        # CryptoDataDownload opens a candle at the last close, and so its first one anywhere.
        if _ratio(opens[0], closes[0]) > 3:
            opens[0] = highs[0] = lows[0] = closes[0]
            self.note(FLATTENED, self.numbers[0])
        gaps = Counter(later - time for time, later in pairwise(times[:10_000]))
        interval = min(gaps, key=lambda gap: (-gaps[gap], gap)) if len(self.prices) == 4 else 0
        said = (f"{n:,} {what} (first {self._examples[what]})" for what, n in self.counts.items())
        return Recording(times, opens, highs, lows, closes, interval, tuple(said))

    def _keep(self, rows: Sequence[int]) -> None:
        columns: list[array[Any]] = [self.numbers, self.times, *self.prices]
        for column in columns:
            column[:] = array(column.typecode, map(column.__getitem__, rows))

    def _put_in_order(self) -> bool:
        """Returns whether the rows are trades, which alone may share a time."""
        times, closes = self.times, self.prices[-1]
        if times and times[0] > times[-1]:
            self._keep(range(len(times) - 1, -1, -1))
        if not all(map(le, times, islice(times, 1, None))):
            self._keep(sorted(range(len(times)), key=times.__getitem__))
        is_timely = any(time % UNITS_MS["h"] for time in times)
        if all(map(lt, times, islice(times, 1, None))):
            return is_timely and len(self.prices) == 1
        are_trades = is_timely and all(column == closes for column in self.prices)
        repeats = array("q", (at for at in range(1, len(times)) if times[at] == times[at - 1]))
        apart, share = (2, 0.01) if are_trades else (NEAR, 0.1)
        clashes = [at for at in repeats if _ratio(closes[at], closes[at - 1]) > apart]
        if len(clashes) > max(1, share * len(times)):
            first, second = sorted(self.numbers[clashes[0] - 1 : clashes[0] + 1])
            raise FileError(
                f"{len(clashes):,} times have two prices, as in rows {first} and {second}; "
                "keep the rows of one market"
            )
        if are_trades:
            self.prices = [closes]
        else:
            self._drop(dict.fromkeys(repeats, ""), REPEATED)
        return are_trades

    def _drop(self, causes: dict[int, str], treatment: str) -> None:
        for at, cause in causes.items():
            self.note(treatment, self.numbers[at], cause)
        if causes:
            self._keep(array("q", (at for at in range(len(self.times)) if at not in causes)))

    def _drop_stray_times(self) -> None:
        """A time that has lost or gained a digit sorts to one end."""
        times, strays = self.times, list[int]()
        few = min(SPIKE_ROWS_MAX, len(times) // 4)
        span = 2 * (times[-1 - few] - times[few]) if few else 0
        for at in {*range(few), *range(len(times) - 1 - few, len(times) - 1)} if few else ():
            if times[at + 1] - times[at] > max(YEAR_MS, 4 * span):
                strays += range(at + 1) if at < few else range(at + 1, len(times))
        self._drop(dict.fromkeys(strays, "its time is years from the others"), DAMAGED)

    def _drop_spikes(self, spike: float) -> None:
        closes, causes = self.prices[-1], dict[int, str]()
        if len(closes) < 3 or max(closes) < spike * min(closes):
            return
        last = sorted(closes[:3])[1]
        for at, close in enumerate(closes):
            if _ratio(last, close) < spike:
                last = close
                continue
            leap, later = (
                f"the price leaps from {last:g} to {close:g}",
                closes[at + 1 : at + 1 + SPIKE_ROWS_MAX],
            )
            if not later or any(_ratio(last, price) < 2 for price in later):
                causes[at] = leap
            elif _ratio(last, close) < LEAP_MAX:
                last = close
            else:
                raise FileError(f"row {self.numbers[at]}: {leap}; is it of another market or unit?")
        self._drop(causes, DAMAGED)


def _ratio(one: float, other: float) -> float:
    return max(one / other, other / one)
