"""Opens a file as numbered rows of cells. Its first bytes say what it is, and not its name."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, Final

from fairfill_client._text_files import (
    WORKBOOK,
    FileError,
    as_text,
    check_values,
    open_unpacked,
    read_lines,
)

Row = Sequence[Any]
Rows = Iterator[tuple[int, Row]]

HEAD_ROWS: Final = 200
ROWS_MAX: Final = 20_000_000
COLUMNS_MAX: Final = 1_000
ROW_LENGTH_MAX: Final = 2**16
# A quoted cell may hold line breaks.
ROW_LINES_MAX: Final = 10
# What is unpacked at once: a batch of feather, and an object that holds a whole table of JSON.
BATCH_CELLS_MAX: Final = 40_000_000
OBJECT_LENGTH_MAX: Final = 2**24
SEPARATORS: Final = "\t;|, "

_BETWEEN_ROWS = re.compile(r"[\s,\]]+")


def rows_of(path: Path) -> Rows:
    """A CSV file's rows have the numbers of their lines."""
    with open_unpacked(path) as file:
        start = file.peek(1024)[:1024]
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise FileError(WORKBOOK)
        if start.startswith((b"PAR1", b"ARROW1")):
            rows: Rows = enumerate(_arrow_rows(file, start.startswith(b"PAR1")))
        elif re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*[\[{]", start):
            rows = _json_rows(as_text(file, "replace"))
        else:
            # Only ASCII matters, so a title in an old Windows code page does no harm.
            rows = csv_rows(read_lines(file, ROW_LENGTH_MAX, errors="replace"))
        for number, row in rows:
            if len(row) > COLUMNS_MAX or number > ROWS_MAX:
                _check_size(number, len(row))
            yield number, row


def count_lines(path: Path) -> None:
    """Refuses too long a file in a fraction of the time and memory that reading it would take."""
    with open_unpacked(path) as file:
        lines = 0
        while (piece := file.read(2**20)) and (count := piece.count(b"\n")):
            _check_size(lines := lines + count, 0)


def _check_size(rows: int, columns: int) -> None:
    for count, most, what in (rows, ROWS_MAX, "rows"), (columns, COLUMNS_MAX, "columns"):
        if count > most:
            raise FileError(f"it has more than {most:,} {what}")


def _arrow_rows(file: IO[bytes], is_parquet: bool) -> Iterator[Row]:
    try:
        import pyarrow.dataset
        import pyarrow.parquet
    except ImportError:
        raise FileError("Parquet and feather need `pip install 'fairfill[parquet]'`") from None
    form = pyarrow.dataset.ParquetFileFormat if is_parquet else pyarrow.dataset.IpcFileFormat
    try:
        # This much comes from the metadata, with nothing unpacked.
        fragment = form().make_fragment(file)
        names, count = fragment.physical_schema.names, fragment.count_rows()
        _check_size(count, len(names))
        if is_parquet:
            batches = pyarrow.parquet.ParquetFile(file).iter_batches(HEAD_ROWS, use_threads=False)
        else:
            table = pyarrow.ipc.open_file(file)
            batches = map(table.get_batch, range(table.num_record_batches))
            if count * len(names) > BATCH_CELLS_MAX * table.num_record_batches:
                raise FileError(f"a batch of feather may have at most {BATCH_CELLS_MAX:,} cells")
        yield names
        for batch in batches:
            for at in range(0, len(batch), HEAD_ROWS):
                if (piece := batch.slice(at, HEAD_ROWS)).nbytes > len(piece) * ROW_LENGTH_MAX:
                    raise FileError(f"a row may have at most {ROW_LENGTH_MAX:,} bytes")
                yield from zip(*[_cells(column) for column in piece.columns], strict=True)
    except (pyarrow.ArrowException, OverflowError) as error:
        raise FileError(f"it is damaged, or too large: {error}") from None


def _cells(column: Any) -> Any:
    if not str(column.type).startswith("timestamp"):
        return column.to_pylist()
    # Far quicker than making a `datetime` of each. But a small number would pass for seconds.
    times = (column := column.cast("timestamp[ms]", safe=False)).cast("int64").to_pylist()
    return times if min(time or 0 for time in times) > 1e12 else column.to_pylist()


def csv_rows(lines: Iterator[tuple[int, str]]) -> Rows:
    head = list(islice(lines, HEAD_ROWS))
    if any("\0" in line for _, line in head):
        raise FileError("it is not CSV, JSON, feather or Parquet")
    numbers: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in chain(head, lines):
            numbers.append(number)
            if len(numbers) > ROW_LINES_MAX:
                raise FileError(f"row {numbers[0]} never ends; does it lack a closing quote?")
            yield line

    try:
        for row in csv.reader(texts(), delimiter=_separator(head), skipinitialspace=True):
            yield numbers[0], row
            numbers.clear()
    except csv.Error as error:
        raise FileError(f"row {numbers[0]}: {error}") from None


def _separator(lines: list[tuple[int, str]]) -> str:
    """The first that most lines have. A comma may also be a decimal mark, so it comes late."""
    bare = ["".join(line.split('"')[::2]).strip() for _, line in lines if line[0] != "#"]
    shares = {mark: sum(mark in line for line in bare) for mark in SEPARATORS}
    return next(mark for mark in SEPARATORS if shares[mark] >= 0.6 * max(shares.values()))


def _json_rows(file: IO[str]) -> Rows:
    names, number = None, 0
    try:
        for number, item in enumerate(_json_items(file), 1):
            if isinstance(item, dict) and names is None:
                yield 0, (names := list(item))
            row = list(map(item.get, names or ())) if isinstance(item, dict) else item
            yield number, row if isinstance(row, list) else [row]
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", error)
        raise FileError(f"row {number + 1} is too long, or not valid JSON: {cause}") from None


def _json_items(file: IO[str]) -> Iterator[Any]:
    """Streams an array's items or JSON Lines. An object that holds a table is read whole."""
    text = file.read(ROW_LENGTH_MAX).lstrip()
    if text.startswith("{") and not re.match(r".*}\s*\n\s*{", text):
        if len(text := text + file.read(OBJECT_LENGTH_MAX)) > OBJECT_LENGTH_MAX:
            raise FileError("a JSON object may have at most 16 MiB; save an array of rows, or CSV")
        check_values(text)
        yield from _table_in(json.loads(text))
        return
    decode, at = json.JSONDecoder().raw_decode, 1 if re.match(r"\[\s*[\[{]", text) else 0
    while text:
        if len(text) - at < ROW_LENGTH_MAX:
            text, at = text[at:] + file.read(ROW_LENGTH_MAX), 0
        if gap := _BETWEEN_ROWS.match(text, at):
            at = gap.end()
        elif text:
            item, at = decode(text, at)
            yield item


def _table_in(value: Any, depth: int = 4) -> list[Any]:
    """An API's reply wraps its rows in objects, and pandas writes a table by columns."""
    if not (isinstance(value, dict) and depth):
        return value if isinstance(value, list) else []
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        rows = [value["columns"], *value["data"]]
        if isinstance(value.get("index"), list) and all(isinstance(row, list) for row in rows):
            return [[*row, at] for row, at in zip(rows, ["index", *value["index"]], strict=False)]
        return rows
    if "close" in map(str.lower, value):
        _check_size(0, len(columns := value.values()))
        if all(isinstance(column, dict) for column in columns):
            labels = min(columns, key=len)
            return [[*value, "index"], *([*(c.get(at) for c in columns), at] for at in labels)]
        if all(isinstance(column, list) for column in columns):
            return [list(value), *map(list, zip(*columns, strict=False))]
    found = (_table_in(part, depth - 1) for part in value.values())
    tables = list(islice((t for t in found if t and isinstance(t[0], list | dict)), 2))
    if len(tables) > 1:
        raise FileError("the JSON holds several tables; keep only the prices")
    return tables[0] if tables else []
