"""Parquet with exact decimals, in one schema for all of a chain's files.

DuckDB reads many files with the types of the first, so no type may depend on a file's rows.
"""

import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import BinaryIO, Final

import pyarrow
import pyarrow.parquet

from fairfill.engine.genesis import PRICE_DECIMALS_MAX
from fairfill.engine.numbers import PRECISION_MAX
from fairfill.errors import FairfillError
from fairfill.export.tables import ROUNDING_DIGITS, Kind, Row

GROUP_ROWS: Final = 2**16
# 38 digits are the most that DuckDB, Spark and polars read as a decimal. A product has the
# decimals of both its factors, so a price with more would leave it too few before the point.
TYPES: Final = {
    "datetime": pyarrow.timestamp("ms", "UTC"),
    "whole": pyarrow.int64(),
    "amount": pyarrow.decimal128(38, PRECISION_MAX),
    "price": pyarrow.decimal128(38, PRECISION_MAX),
    "rounding": pyarrow.decimal128(38, PRECISION_MAX + ROUNDING_DIGITS),
    "flag": pyarrow.bool_(),
    "text": pyarrow.string(),
}
FINE_TYPES: Final = {**TYPES, "price": pyarrow.decimal256(76, PRICE_DECIMALS_MAX)}
TEXT_TYPES: Final = {**TYPES, **dict.fromkeys(("amount", "price", "rounding"), pyarrow.string())}


@contextmanager
def parquet_writer(
    file: BinaryIO, columns: Mapping[str, Kind], price_decimals: Collection[int]
) -> Iterator[Callable[[list[Row]], None]]:
    """A scenario knows its markets' `price_decimals` only at its end, so rows wait as text."""
    as_text = pyarrow.schema([(name, TEXT_TYPES[kind]) for name, kind in columns.items()])
    waiting: list[Row] = []

    def spool() -> None:
        cells = {n: [row.get("time" if n == "datetime" else n) for row in waiting] for n in columns}
        stream.write_table(pyarrow.table(cells, as_text))
        waiting.clear()

    def write(rows: list[Row]) -> None:
        waiting.extend(rows)
        if len(waiting) >= GROUP_ROWS:
            spool()

    with tempfile.TemporaryFile() as scratch:
        packed = pyarrow.ipc.IpcWriteOptions(compression="zstd")
        with pyarrow.ipc.new_stream(scratch, as_text, options=packed) as stream:
            yield write
            spool()
        scratch.seek(0)
        types = FINE_TYPES if max(price_decimals, default=0) > PRECISION_MAX else TYPES
        exact = pyarrow.schema([(name, types[kind]) for name, kind in columns.items()])
        with pyarrow.parquet.ParquetWriter(file, exact, compression="zstd") as writer:
            for batch in pyarrow.ipc.open_stream(scratch):
                try:
                    writer.write_table(pyarrow.table(batch).cast(exact))
                except pyarrow.ArrowInvalid:
                    raise FairfillError("a number is too large for Parquet; export CSV") from None
