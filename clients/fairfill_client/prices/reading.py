"""Turns a file's rows into a `Recording`, or says which row is wrong and why."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from math import inf
from operator import gt, itemgetter, lt
from os import PathLike
from pathlib import Path
from typing import Any, Final

from fairfill_client._text_files import Unreadable
from fairfill_client.errors import ClientError
from fairfill_client.prices.cells import ROUNDED, Prices, Times, is_blank, looks_like_data, shown
from fairfill_client.prices.containers import HEAD_ROWS, Row, Rows, rows_of
from fairfill_client.prices.layouts import NO_LAYOUT, Layout, find_layout
from fairfill_client.prices.recording import UNITS_MS, Recording

ROWS_MAX: Final = 20_000_000
# Yahoo's open or close may lie a little outside its own high and low.
OUTSIDE_RANGE_MAX: Final = 1.02
# From one row to the next. More is a lost decimal mark, or another market.
JUMP_MAX: Final = 500
# Between two trades at one time. More is rare in one market, and common if two are mixed.
SWEEP_MAX: Final = 2
RARE_SHARE: Final = 0.01
# What is left of a time in ms that a spreadsheet has kept six digits of.
ROUNDED_MS: Final = 10**7
HOUR_MS: Final = UNITS_MS["h"]
YEAR_MS: Final = 365 * UNITS_MS["d"]


class PriceFileError(ClientError):
    """The file is missing, damaged or ambiguous. The message names the row and the cause."""


def read_prices(path: str | PathLike[str]) -> Recording:
    try:
        rows = rows_of(Path(path))
        head = list(islice(rows, HEAD_ROWS))
        layout, start = find_layout([row for _, row in head])
        reader = _Reader(Path(path), layout, [row for _, row in head[start:]])
        reader.read(chain(head[start:], rows))
        return reader.recording()
    except Unreadable as error:
        raise PriceFileError(f"cannot read {path}: {error}") from None


class _Reader:
    def __init__(self, path: Path, layout: Layout, head: list[Row]) -> None:
        self._path = path
        self._layout = layout
        self._first = head[0]
        self._prices = Prices(cell for row in head for cell in row[1:])
        self._time_at, self._times = self._choose_time(head)
        # The last row must be as wide as this, or it may have been cut inside a price.
        self._width = min(map(len, filter(self._has_time, head[:-1] or head)), default=0)
        self._row_numbers, self._row_times = array("q"), array("q")
        # A row's one price, or its four in turn.
        self._row_prices = array("d")
        self._left_out = 0

    def _choose_time(self, head: list[Row]) -> tuple[int, Times]:
        """The first column that reads best: a file may have both rounded numbers and dates."""
        header, choices = self._layout.header, []
        for at in self._layout.times:
            name = "" if header is None else str(header[at]).lower()
            times = Times(lambda at=at: self._column(at), "date" in name or "time" in name)  # type: ignore[misc]
            read = []
            for row in head:
                with suppress(Unreadable, IndexError):
                    read.append(times.read(self._time_cell(row, at)))
            is_rounded = len(read) > 4 and _are_multiples(read, ROUNDED_MS)
            is_rounded = is_rounded and not _are_multiples(read, HOUR_MS)
            choices.append((0 if is_rounded else len(read), is_rounded, at, times))
        _, is_rounded, at, times = max(choices, key=itemgetter(0))
        if is_rounded:
            raise Unreadable(f"every time, such as {shown(self._first[at])}, {ROUNDED}")
        return at, times

    def _column(self, at: int) -> Iterator[Any]:
        return (row[at] for _, row in rows_of(self._path) if at < len(row))

    def _time_cell(self, row: Row, at: int) -> Any:
        clock = self._layout.clock
        return row[at] if clock is None else f"{row[at]} {row[clock]}"

    def _has_time(self, row: Row) -> bool:
        return self._time_at < len(row) and looks_like_data(row[self._time_at])

    def read(self, rows: Rows) -> None:
        layout, time_at, read_time = self._layout, self._time_at, self._times.read
        pick = itemgetter(*(layout.prices * 4)[:4])
        symbol_at, is_candle, width = layout.symbol, len(layout.prices) == 4, self._width
        symbol = None if symbol_at is None else self._first[symbol_at : symbol_at + 1]
        is_plain = layout.clock is None and not self._prices.has_decimal_comma
        for count, (number, row) in enumerate(rows):
            if count == ROWS_MAX:
                raise Unreadable(f"a file may have at most {ROWS_MAX:,} rows")
            try:
                # Nearly every row is clean, and takes this way. `_read_row` judges the others.
                first, high, low, last = prices = tuple(map(float, pick(row)))
                time = read_time(row[time_at])
                is_clean = 0 < low <= first <= high < inf and low <= last <= high
            except (ValueError, TypeError, IndexError):
                is_clean = False
            try:
                if not (is_clean and is_plain and len(row) >= width):
                    if (read := self._read_row(row)) is None:
                        continue
                    time, prices = read
                if symbol_at is not None and row[symbol_at : symbol_at + 1] != symbol:
                    name = shown(row[symbol_at] if symbol_at < len(row) else "")
                    raise Unreadable(f"{name} is a second market; keep the rows of one")
            except Unreadable as error:
                raise Unreadable(f"row {number}: {error}") from None
            self._row_numbers.append(number)
            self._row_times.append(time)
            self._row_prices.extend(prices if is_candle else prices[:1])

    def _read_row(self, row: Row) -> tuple[int, tuple[float, ...]] | None:
        """None for a row with no prices: a blank, a note, a header again, or a closed day."""
        layout = self._layout
        cells = [row[at] if at < len(row) else "" for at in layout.prices]
        if not self._has_time(row):
            is_total = bool(row) and str(row[0]).strip().lower().startswith(("total", "#"))
            if is_total or not any(map(looks_like_data, cells)):
                return None
        elif len(row) < self._width:
            raise Unreadable(f"it has {len(row)} cells of {self._width}; is the file cut short?")
        if all(map(is_blank, cells)):
            self._left_out += 1
            return None
        if len(row) <= max(self._time_at, layout.clock or 0):
            raise Unreadable("it has no time")
        time = self._times.read(self._time_cell(row, self._time_at))
        first, high, low, last = (list(map(self._prices.read, cells)) * 4)[:4]
        lowest, highest = min(first, low, last), max(first, high, last)
        slack = 1.0 if layout.header is None else OUTSIDE_RANGE_MAX
        if low > high or low > lowest * slack or high * slack < highest:
            hint = f"; {NO_LAYOUT}" if layout.header is None else ""
            raise Unreadable(
                f"open {first:g}, high {high:g}, low {low:g} and close {last:g} are no candle{hint}"
            )
        return time, (first, highest, lowest, last)

    def recording(self) -> Recording:
        times, step = self._row_times, len(self._layout.prices)
        columns: list[array[Any]] = [self._row_numbers, times]
        columns += [self._row_prices[at::step] for at in range(step)]
        if times and times[0] > times[-1]:
            for column in columns:
                column.reverse()
        if not all(map(lt, times, islice(times, 1, None))):
            columns = self._in_order(columns)
        numbers, times, *prices = columns
        if len(times) < 2 or times[0] == times[-1]:
            raise Unreadable("it needs prices at two times or more")
        _check_ends(numbers, times)
        opens, highs, lows, closes = (prices * 4)[:4]
        _check_leaps(numbers, times, closes)
        gaps = Counter(later - time for time, later in pairwise(times[:10_000]))
        interval = min(gaps, key=lambda gap: (-gaps[gap], gap)) if step == 4 else 0
        return Recording(times, opens, highs, lows, closes, interval, self._left_out)

    def _in_order(self, columns: "list[array[Any]]") -> "list[array[Any]]":
        """Trades may share a time. Candles and daily prices may not, unless they are the same."""
        numbers, times, *prices = columns
        are_trades = len(prices) == 1 and not _are_multiples(times, HOUR_MS)
        if are_trades and not any(map(gt, times, islice(times, 1, None))):
            return columns
        kept = array("q")
        for row in sorted(range(len(times)), key=times.__getitem__):
            if are_trades or not kept or times[kept[-1]] != times[row]:
                kept.append(row)
            elif all(column[row] == column[kept[-1]] for column in prices):
                self._left_out += 1
            else:
                first, second = sorted((numbers[kept[-1]], numbers[row]))
                raise Unreadable(f"row {second}: it has the time of row {first}, and other prices")
        return [array(column.typecode, map(column.__getitem__, kept)) for column in columns]


def _are_multiples(times: Sequence[int], step: int) -> bool:
    return not any(time % step for time in times)


def _check_ends(numbers: Sequence[int], times: Sequence[int]) -> None:
    """A time that has lost or gained a digit sorts to one end."""
    for end, inner, other_end in ((0, 1, -1), (-1, -2, 0)) if len(times) > 3 else ():
        gap, rest = abs(times[end] - times[inner]), abs(times[inner] - times[other_end])
        if gap > max(YEAR_MS, 2 * rest):
            raise Unreadable(
                f"row {numbers[end]}: its time is {gap / YEAR_MS:,.0f} years from all the others"
            )


def _check_leaps(numbers: Sequence[int], times: Sequence[int], closes: Sequence[float]) -> None:
    if max(closes) < SWEEP_MAX * min(closes):
        return
    sweeps = 0
    for at, (old, new) in enumerate(pairwise(closes), 1):
        if old / SWEEP_MAX < new < old * SWEEP_MAX:
            continue
        sweeps += times[at] == times[at - 1]
        if sweeps > RARE_SHARE * len(times) or not old / JUMP_MAX < new < old * JUMP_MAX:
            raise Unreadable(
                f"row {numbers[at]}: the price leaps from {old:g} to {new:g}; "
                "is it damaged, or of another market?"
            )
