"""Opens a file as numbered rows of cells. Its first bytes say what it is, and not its name."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, Final

import orjson

from fairfill_client._text_files import Unreadable, encoding_of

Row = Sequence[Any]
Rows = Iterator[tuple[int, Row]]

HEAD_ROWS: Final = 200
LINE_CHARACTERS_MAX: Final = 2**16
# JSON is parsed whole, and then takes about ten times its size.
JSON_CHARACTERS_MAX: Final = 2**28
SEPARATORS: Final = "\t;|, "
PACKINGS: Final[dict[bytes, Callable[[Any], Any]]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
NOT_DATA: Final = ("/", ".checksum", ".md", ".ds_store", "readme.txt")
WORKBOOK: Final = "it is a workbook; save the sheet as CSV"


def rows_of(path: Path) -> Rows:
    """A text file's rows have the numbers of their lines."""
    try:
        with ExitStack() as stack:
            file = _unpacked(stack.enter_context(path.open("rb")), stack)
            start = file.peek(8)
            if start.startswith((b"PAR1", b"ARROW1")):
                yield from enumerate(_arrow_rows(file, start.startswith(b"PAR1")))
            elif start.startswith(b"\xd0\xcf\x11\xe0"):
                raise Unreadable(WORKBOOK)
            else:
                # Only ASCII matters, so a title in an old Windows code page does no harm.
                yield from _text_rows(io.TextIOWrapper(file, encoding_of(start), "replace"))
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, csv.Error) as error:
        raise Unreadable(getattr(error, "strerror", None) or f"it is damaged: {error}") from None


def _unpacked(file: Any, stack: ExitStack) -> Any:
    if file.peek(4).startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = archive.namelist()
        if {"xl/workbook.xml", "content.xml"}.intersection(names):
            raise Unreadable(WORKBOOK)
        names = [n for n in names if not (n.lower().endswith(NOT_DATA) or "__MACOSX" in n)]
        if len(names) != 1:
            some = ", ".join(map(repr, names[:3]))
            raise Unreadable(
                f"the archive holds {len(names)} files ({some}); unpack the one to use"
            )
        try:
            file = io.BufferedReader(stack.enter_context(archive.open(names[0])))
        except RuntimeError as error:
            raise Unreadable(f"it cannot be unpacked: {error}") from None
    for magic, unpack in PACKINGS.items():
        if file.peek(8).startswith(magic):
            return stack.enter_context(unpack(file))
    return file


def _arrow_rows(file: IO[bytes], is_parquet: bool) -> Iterator[Row]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise Unreadable("Parquet and feather need `pip install 'fairfill[parquet]'`") from None
    try:
        if is_parquet:
            table = pyarrow.parquet.ParquetFile(file)
            names, batches = table.schema_arrow.names, table.iter_batches()
        else:
            table = pyarrow.ipc.open_file(file)
            names = table.schema.names
            batches = map(table.get_batch, range(table.num_record_batches))
        yield names
        for batch in batches:
            yield from zip(*[_cells(column, pyarrow) for column in batch.columns], strict=True)
    except pyarrow.ArrowException as error:
        raise Unreadable(f"it is damaged: {error}") from None


def _cells(column: Any, pyarrow: Any) -> Any:
    if pyarrow.types.is_timestamp(column.type):
        # Far quicker than making a `datetime` of each. But a small number would pass for seconds.
        column = column.cast(pyarrow.timestamp("ms"), safe=False)
        if min(filter(None, times := column.cast(pyarrow.int64()).to_pylist()), default=0) > 1e12:
            return times
    return column.to_pylist()


def _text_rows(text: IO[str]) -> Rows:
    start = text.read(LINE_CHARACTERS_MAX)
    if "\0" in start:
        raise Unreadable("it is not CSV, JSON, feather or Parquet")
    if start.lstrip().startswith(("[", "{")):
        yield from _json_rows(start + text.read(JSON_CHARACTERS_MAX))
        return
    start += text.readline(LINE_CHARACTERS_MAX)
    head = start.split("\n")[:HEAD_ROWS]
    lines = chain(io.StringIO(start), iter(partial(text.readline, LINE_CHARACTERS_MAX), ""))
    reader = csv.reader(lines, delimiter=_separator(head), skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _separator(lines: list[str]) -> str:
    """The first that most lines have. A comma may also be a decimal mark, so it comes late."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    bare = ["".join(line.split('"')[::2]) for line in lines]
    shares = {mark: sum(mark in line.strip() for line in bare) for mark in SEPARATORS}
    return next(mark for mark in SEPARATORS if shares[mark] >= 0.6 * max(shares.values()))


def _json_rows(text: str) -> Rows:
    if len(text) > JSON_CHARACTERS_MAX:
        raise Unreadable(f"JSON may have at most {JSON_CHARACTERS_MAX // 2**20} MiB; use CSV")
    try:
        items = _table_in(orjson.loads(text))
    except orjson.JSONDecodeError as error:
        try:
            items = [orjson.loads(line) for line in text.splitlines() if line.strip()]
        except orjson.JSONDecodeError:
            place = f"line {error.lineno}, column {error.colno}"
            raise Unreadable(f"not valid JSON at {place}: {error.msg}") from None
    names = list(items[0]) if items and isinstance(items[0], dict) else None
    if names is not None:
        yield 0, names
    for number, item in enumerate(items, 1):
        if not isinstance(item, list if names is None else dict):
            raise Unreadable(f"row {number} is not like a row of prices")
        yield number, list(map(item.get, names or ())) if isinstance(item, dict) else item


def _table_in(value: Any, depth: int = 4) -> list[Any]:
    """An API's reply wraps its rows in objects, and pandas writes a table by columns."""
    if isinstance(value, list):
        return value
    if not (isinstance(value, dict) and depth):
        return []
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        rows = [value["columns"], *value["data"]]
        index = ["index", *value["index"]] if isinstance(value.get("index"), list) else None
        if index and all(isinstance(row, list) for row in rows):
            return [[*row, label] for row, label in zip(rows, index, strict=False)]
        return rows
    if "close" in map(str.lower, value):
        if all(isinstance(column, dict) for column in value.values()):
            labels = next(iter(value.values()))
            cells = ([*(column.get(label) for column in value.values()), label] for label in labels)
            return [[*value, "index"], *cells]
        if all(isinstance(column, list) for column in value.values()):
            return [list(value), *map(list, zip(*value.values(), strict=False))]
    found = (_table_in(part, depth - 1) for part in value.values())
    tables = list(islice((t for t in found if t and isinstance(t[0], list | dict)), 2))
    if len(tables) > 1:
        raise Unreadable("the JSON holds several tables; keep only the prices")
    return tables[0] if tables else []
