"""Turns a file's rows into a `Recording`, or says which row is wrong and why."""

from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from math import inf
from operator import gt, itemgetter, lt
from os import PathLike
from pathlib import Path
from typing import Any, Final

from fairfill_client._text_files import Unreadable
from fairfill_client.errors import ClientError
from fairfill_client.prices.cells import Prices, Times, is_blank, looks_like_data, shown
from fairfill_client.prices.containers import HEAD_ROWS, Row, Rows, rows_of
from fairfill_client.prices.layouts import NO_LAYOUT, Layout, find_layout
from fairfill_client.prices.recording import Recording

ROWS_MAX: Final = 20_000_000
# Yahoo's open or close may lie a little outside its own high and low.
OUTSIDE_RANGE_MAX: Final = 1.02
# From one row to the next. More is a lost decimal mark, or another market.
JUMP_MAX: Final = 500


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
        self._time_at, self._times = self._choose_time()
        # The last row must be as wide as this, or it may have been cut inside a price.
        self._width = min(map(len, filter(self._has_time, head[:-1] or head)), default=0)
        self._row_numbers, self._row_times = array("q"), array("q")
        # A row's one price, or its four in turn.
        self._row_prices = array("d")
        self._left_out = 0

    def _choose_time(self) -> tuple[int, Times]:
        """The first column that can be read: a file may have both rounded numbers and dates."""
        header, choices = self._layout.header, []
        for at in self._layout.times:
            name = "" if header is None else str(header[at]).lower()
            times = Times(lambda at=at: self._column(at), "date" in name or "time" in name)  # type: ignore[misc]
            choices.append((at, times))
            try:
                times.read(self._time_cell(self._first, at))
            except Unreadable:
                continue
            return at, times
        return choices[0]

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
        opens, highs, lows, closes = (prices * 4)[:4]
        if max(closes) > JUMP_MAX * min(closes):
            for number, (old, new) in zip(numbers[1:], pairwise(closes), strict=True):
                if not 1 / JUMP_MAX < new / old < JUMP_MAX:
                    raise Unreadable(f"row {number}: the price leaps from {old:g} to {new:g}")
        gaps = Counter(later - time for time, later in pairwise(times[:10_000]))
        interval = min(gaps, key=lambda gap: (-gaps[gap], gap)) if step == 4 else 0
        return Recording(times, opens, highs, lows, closes, interval, self._left_out)

    def _in_order(self, columns: "list[array[Any]]") -> "list[array[Any]]":
        """Trades may share a time. Candles may not, unless one repeats the other."""
        numbers, times, *prices = columns
        if len(prices) == 1 and not any(map(gt, times, islice(times, 1, None))):
            return columns
        kept = array("q")
        for row in sorted(range(len(times)), key=times.__getitem__):
            if len(prices) == 1 or not kept or times[kept[-1]] != times[row]:
                kept.append(row)
            elif all(column[row] == column[kept[-1]] for column in prices):
                self._left_out += 1
            else:
                first, second = sorted((numbers[kept[-1]], numbers[row]))
                raise Unreadable(f"row {second}: it has the time of row {first}, and other prices")
        return [array(column.typecode, map(column.__getitem__, kept)) for column in columns]
