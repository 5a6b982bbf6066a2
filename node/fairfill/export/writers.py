"""Writes rows in the format that a file's name promises."""

import csv
import io
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Final, TextIO

import orjson

from fairfill.errors import FairfillError
from fairfill.export.tables import Kind, Row, iso
from fairfill.files.atomic import output_file

Columns = Mapping[str, Kind]
Write = Callable[[list[Row]], object]

FORMATS: Final = ("csv", "tsv", "jsonl", "parquet")
BY_SUFFIX: Final = {"ndjson": "jsonl", "json": "jsonl", "pq": "parquet", "parq": "parquet"}
BY_SUFFIX.update((name, name) for name in FORMATS)
# Names that promise what is not written here. Any other name gets CSV.
OTHER_SUFFIXES: Final = frozenset(
    {"xlsx", "xlsm", "xls", "ods", "feather", "arrow", "orc", "avro", "h5", "hdf5", "pkl", "xml"}
    | {"db", "sqlite", "duckdb", "zip", "bz2", "xz", "zst", "html"}
    | {"gzip", "zstd", "lz4", "7z", "tar", "pickle", "dta", "rds", "sql", "sqlite3", "xlsb"}
)
FORMULA_STARTS: Final = ("=", "+", "-", "@")

_iso = lru_cache(maxsize=1)(iso)


def format_for(path: Path | None, asked: str | None) -> str:
    name = "" if path is None else path.name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix[1:]
    if asked is None and suffix in OTHER_SUFFIXES:
        raise FairfillError(
            f"cannot write .{suffix}; name the file .csv, which a spreadsheet opens, "
            ".csv.gz, .jsonl or .parquet"
        )
    chosen = asked or BY_SUFFIX.get(suffix, "csv")
    if chosen == "parquet" and name.endswith(".gz"):
        raise FairfillError("Parquet is compressed already, and few readers take a .gz around it")
    if chosen == "parquet" and find_spec("pyarrow") is None:
        raise FairfillError("Parquet needs `pip install 'fairfill[parquet]'`")
    if chosen == "parquet" and path is None and sys.stdout.isatty():
        raise FairfillError("Parquet is not for a terminal; give -o FILE.parquet")
    return chosen


@contextmanager
def open_table(
    path: Path | None,
    format: str,
    columns: Columns,
    verbatim: bool,
    price_decimals: Collection[int],
) -> Iterator[Write]:
    """None is standard output. Nothing is written before the first batch, even an empty one."""
    with ExitStack() as stack:
        if path is None:
            stack.callback(sys.stdout.flush)
        if format == "parquet":
            # Imported only when asked for: it is optional, and slow to import.
            from fairfill.export.parquet import parquet_writer

            file = sys.stdout.buffer if path is None else stack.enter_context(output_file(path))
            yield stack.enter_context(parquet_writer(file, columns, price_decimals))
            return
        text: TextIO = sys.stdout
        if path is not None:
            file = stack.enter_context(output_file(path))
            text = stack.enter_context(io.TextIOWrapper(file, "utf-8", newline=""))
        if format == "jsonl":
            yield lambda rows: text.writelines(_json_line(row, columns) for row in rows)
        else:
            yield _csv_writer(text, "\t" if format == "tsv" else ",", columns, verbatim)


def _cells(row: Row, columns: Columns) -> list[Any]:
    cells = list(map(row.get, columns))
    cells[0] = _iso(row["time"])
    return cells


def _json_line(row: Row, columns: Columns) -> str:
    return orjson.dumps(dict(zip(columns, _cells(row, columns), strict=True))).decode() + "\n"


def _csv_writer(file: TextIO, separator: str, columns: Columns, verbatim: bool) -> Write:
    table = csv.writer(file, delimiter=separator, lineterminator="\n")
    texts = [at for at, kind in enumerate(columns.values()) if kind == "text" and not verbatim]
    header = [list(columns)]

    def write(rows: list[Row]) -> None:
        if header:
            table.writerow(header.pop())
        for row in rows:
            cells = _cells(row, columns)
            for at in texts:
                # No name holds an apostrophe, so this can be undone.
                if cells[at] and cells[at].startswith(FORMULA_STARTS):
                    cells[at] = f"'{cells[at]}"
            table.writerow(cells)

    return write
