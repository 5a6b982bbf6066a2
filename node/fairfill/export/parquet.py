"""Parquet with exact decimals.

A column has one scale, which only the last row settles. So rows wait as text in a scratch file.
"""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO, Final

import pyarrow
import pyarrow.parquet

from fairfill.export.tables import Kind, Row

GROUP_ROWS: Final = 2**16
# The most that DuckDB, Spark and polars read as a decimal.
USUAL_DIGITS: Final = 38
TYPES: Final = {
    "datetime": pyarrow.timestamp("ms", "UTC"),
    "whole": pyarrow.int64(),
    "decimal": pyarrow.string(),
    "flag": pyarrow.bool_(),
    "text": pyarrow.string(),
}


@contextmanager
def parquet_writer(
    file: BinaryIO, columns: Mapping[str, Kind]
) -> Iterator[Callable[[list[Row]], None]]:
    spelled = pyarrow.schema([(name, TYPES[kind]) for name, kind in columns.items()])
    # By column: the most digits before the point, and after it.
    digits = {name: (1, 0) for name, kind in columns.items() if kind == "decimal"}
    waiting: list[Row] = []

    def spool() -> None:
        cells = {n: [row.get("time" if n == "datetime" else n) for row in waiting] for n in columns}
        for name in digits:
            for whole, _, fraction in (cell.partition(".") for cell in set(cells[name]) if cell):
                digits[name] = max(digits[name][0], len(whole)), max(digits[name][1], len(fraction))
        stream.write_table(pyarrow.table(cells, spelled))
        waiting.clear()

    def write(rows: list[Row]) -> None:
        waiting.extend(rows)
        if len(waiting) >= GROUP_ROWS:
            spool()

    with tempfile.TemporaryFile() as scratch:
        packed = pyarrow.ipc.IpcWriteOptions(compression="zstd")
        with pyarrow.ipc.new_stream(scratch, spelled, options=packed) as stream:
            yield write
            spool()
        scratch.seek(0)
        exact = pyarrow.schema(
            [f.with_type(_decimal(*digits[f.name])) if f.name in digits else f for f in spelled]
        )
        with pyarrow.parquet.ParquetWriter(file, exact, compression="zstd") as writer:
            for batch in pyarrow.ipc.open_stream(scratch):
                writer.write_table(pyarrow.table(batch).cast(exact))


def _decimal(whole: int, scale: int) -> Any:
    if whole + scale <= USUAL_DIGITS:
        return pyarrow.decimal128(USUAL_DIGITS, scale)
    return pyarrow.decimal256(2 * USUAL_DIGITS, scale)
