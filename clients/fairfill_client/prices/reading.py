"""Turns a file's rows into a `Recording`, or says why they cannot be trusted."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from math import inf
from operator import itemgetter
from os import PathLike
from pathlib import Path
from statistics import mode
from typing import Any, Final

from fairfill_client._text_files import FileError
from fairfill_client.errors import ClientError
from fairfill_client.prices.cells import ROUNDED, PriceReader, TimeReader, is_blank, shown
from fairfill_client.prices.containers import HEAD_ROWS, Row, Rows, count_lines, rows_of
from fairfill_client.prices.layouts import NO_LAYOUT, Layout, find_layout
from fairfill_client.prices.recording import UNITS_MS, Recording
from fairfill_client.prices.series import DAMAGED, EMPTY, FLATTENED, NEAR, PriceSeries

# What is left of a time in ms that a spreadsheet has kept six digits of.
ROUNDED_MS: Final = 10**7
# So often, a long file is asked whether it is worth reading on.
REVIEW_ROWS: Final = 100_000


class PriceFileError(ClientError):
    """The file is missing, mostly damaged or ambiguous. The message names the cause."""


def read_prices(path: str | PathLike[str]) -> Recording:
    try:
        rows = rows_of(file := Path(path))
        head = list(islice(rows, HEAD_ROWS))
        layout, start = find_layout([row for _, row in head])
        if file.is_file():
            count_lines(file)
        reader = _RowReader(file, layout, [row for _, row in head[start:]])
        return reader.read(chain(head[start:], rows)).recording()
    except FileError as error:
        raise PriceFileError(f"cannot read {path}: {error}") from None


class _RowReader:
    def __init__(self, path: Path, layout: Layout, head: list[Row]) -> None:
        self._path, self._layout = path, layout
        self._prices = PriceReader(cell for row in head for cell in row[1:])
        self._time_at, self._times = self._choose_time(head)
        # A shorter row than usual may have been cut inside the last cell that is read.
        self._width = min(mode(map(len, head)), max(self._time_at, *layout.prices) + 2)
        self._series = PriceSeries(is_candles=len(layout.prices) == 4)

    def _choose_time(self, head: list[Row]) -> tuple[int, TimeReader]:
        """The first column that reads best: a file may have both rounded numbers and dates."""
        header, choices = self._layout.header, []
        for at in self._layout.times[:4]:
            name = "" if header is None else str(header[at]).lower()
            reader = TimeReader(partial(self._column, at), "date" in name or "time" in name)
            times = []
            with suppress(FileError):
                for row in head:
                    with suppress(ValueError, IndexError):
                        times.append(reader.read(self._time_cell(row, at)))
            is_rounded = len(times) > 4 and not any(time % ROUNDED_MS for time in times)
            is_rounded = is_rounded and any(time % UNITS_MS["h"] for time in times)
            choices.append(
                (0 if is_rounded else len(times), is_rounded and shown(times[0]), at, reader)
            )
            if choices[-1][0] == len(head):
                break
        _, rounded, at, reader = max(choices, key=itemgetter(0))
        if rounded:
            raise FileError(f"every time, such as {rounded}, {ROUNDED}")
        return at, reader

    def _column(self, at: int) -> Iterator[Any]:
        return (row[at] for _, row in rows_of(self._path) if at < len(row))

    def _time_cell(self, row: Row, at: int) -> Any:
        clock = self._layout.clock
        return row[at] if clock is None else f"{row[at]} {row[clock]}"

    def read(self, rows: Rows) -> PriceSeries:
        layout, series, symbol = self._layout, self._series, ""
        pick = itemgetter(*(layout.prices * 4)[:4])
        is_plain = layout.clock is None and len(layout.prices) != 2 and not self._prices.has_comma
        for count, (number, row) in enumerate(rows, 1):
            try:
                # Nearly every row is clean, and this way takes half as long as `_add` does.
                first, high, low, close = map(float, pick(row))
                is_kept = is_plain and 0 < low <= first <= high < inf and low <= close <= high
                if is_kept := is_kept and len(row) >= self._width:
                    series.add(
                        number, self._times.read(row[self._time_at]), first, high, low, close
                    )
            except (ValueError, TypeError, IndexError, OverflowError):
                is_kept = False
            if (is_kept or self._add(number, row)) and -1 < layout.symbol < len(row):
                symbol = _same_market(symbol, row[layout.symbol], number)
            if not count % REVIEW_ROWS:
                series.refuse_if_mostly_damaged(least=count * 9 // 10)
                is_still = len(set(series.times[-REVIEW_ROWS // 2 :])) < 2
                if is_still and series.counts[EMPTY] < count // 2:
                    raise FileError(f"time stands still in the rows up to row {number}")
        return series

    def _add(self, number: int, row: Row) -> bool:
        """Returns whether the row is kept."""
        layout, series = self._layout, self._series
        cells = [row[at] if at < len(row) else "" for at in layout.prices]
        first, high, low, close = (list(map(self._prices.read, cells)) * 4)[:4]
        if len(cells) == 2:
            first = high = low = close = (first + close) / 2 if first > 0 < close else 0.0
        try:
            time = self._times.read(self._time_cell(row, self._time_at))
        except (ValueError, IndexError) as error:
            if close > 0 and not str(row[0]).strip().lower().startswith(("total", "#")):
                series.note(DAMAGED, number, str(error) if type(error) is ValueError else "no time")
            elif series.times and not all(map(is_blank, row)):
                series.note(EMPTY, number, shown(row[0]))
            return False
        lowest, highest = min(first, low, close), max(first, high, close)
        # Yahoo's open or close may lie a little outside its own high and low.
        slack = 1.0 if layout.header is None else NEAR
        if len(row) < self._width:
            series.note(DAMAGED, number, "it is cut short")
        elif not 0 < close < inf:
            is_empty = close == 0 or is_blank(cells[-1])
            series.note(EMPTY if is_empty else DAMAGED, number, f"{shown(cells[-1])} is no price")
        elif 0 < low <= min(high, lowest * slack) and highest <= high * slack < inf and first > 0:
            return series.add(number, time, first, highest, lowest, close)
        elif layout.header is None:
            # The columns may be in another order, and then this is not the close.
            series.note(
                DAMAGED, number, f"{shown(','.join(map(str, cells)))} is no candle; {NO_LAYOUT}"
            )
        else:
            series.note(FLATTENED, number)
            return series.add(number, time, close, close, close, close)
        return False


def _same_market(known: Any, cell: Any, number: int) -> Any:
    """One file of CryptoDataDownload's may have both BTCUSDT and BTC/USDT."""
    if cell == known or is_blank(cell):
        return known
    if known and len({re.sub(r"[\W_]", "", str(name)).lower() for name in (known, cell)}) > 1:
        raise FileError(f"row {number}: {shown(cell)} is a second market; keep the rows of one")
    return cell
