"""A small file that unpacks into too much is refused for its cause, within 1 GB of memory."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pytest

READERS = """
import json, os, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from fairfill.files.genesis_file import load_genesis as genesis
from fairfill.files.scenario import open_scenario
from fairfill_client.load.runs import read_run as run
from fairfill_client.prices import read_prices as prices
from fairfill_client.traders import read_mix as mix

def scenario(path):
    with open_scenario(path) as (_, blocks):
        list(blocks)

for path in Path(sys.argv[1]).iterdir():
    if not os.fork():
        try:
            globals()[path.name.split()[0]](path)
        except Exception as error:
            print(json.dumps([path.name, str(error)]), flush=True)
        os._exit(0)
    os.wait()
"""
CANDLES = b"time,close\n1704931200,5\n1704931260,6\n"
GENESIS = b'{"assets": [{"symbol": "A", "precision": 0}]}\n'


def endless(start, piece, mebibytes=2_000, end=b""):
    """gzip's members may be joined, so a gigabyte takes no time to make."""
    middle = gzip.compress(piece * (2**20 // len(piece)))
    return gzip.compress(start) + middle * mebibytes + gzip.compress(end)


def zipped(method, data):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("a.csv", data)
    return file.getvalue()


def arrow(write, rows, columns=2, cell=True, **options):
    column = pyarrow.repeat(cell, rows)
    names = ["time", "close", *map(str, range(columns - 2))]
    write(pyarrow.table([column] * columns, names), file := io.BytesIO(), **options)
    return file.getvalue()


def feather(rows, columns=2, cell=True):
    return arrow(pyarrow.feather.write_feather, rows, columns, cell, chunksize=rows)


FILES = {
    "prices endless row": (lambda: endless(CANDLES, b"1,"), "line 4 is longer than 65,536"),
    "prices endless quoted row": (lambda: endless(CANDLES, b'"\n",'), "row 4 never ends"),
    "prices blank": (lambda: endless(CANDLES, b"\n"), "lines are blank"),
    "prices rows": (lambda: endless(CANDLES, b"1704931320,7\n"), "more than 20,000,000 rows"),
    "prices one time": (lambda: endless(CANDLES, b"1704931320,7\n", 200), "time stands still"),
    "prices columns": (lambda: b"c," * 32_000 + b"\n" + CANDLES, "more than 1,000 columns"),
    "prices zip": (lambda: zipped(zipfile.ZIP_DEFLATED, endless(b"", b"1")), "line 1 is longer"),
    "prices zip of bzip2": (lambda: zipped(zipfile.ZIP_BZIP2, CANDLES), "unusual compression"),
    "prices json row": (lambda: endless(b"[[", b"[],"), "row 1 is too long"),
    "prices json object": (lambda: endless(b'{"a": [', b"[],"), "at most 16 MiB"),
    "prices json values": (lambda: endless(b'{"a": [', b"[],", 15, b"1]}"), "2,000,000 values"),
    "prices feather rows": (lambda: feather(60_000_000), "more than 20,000,000 rows"),
    "prices feather batch": (lambda: feather(1_000_000, 100), "at most 40,000,000 cells"),
    "prices feather text": (lambda: feather(2, cell="1" * 2**20), "a row may have at most"),
    "prices parquet": (lambda: arrow(pyarrow.parquet.write_table, 1, 1_001), "1,000 columns"),
    "scenario line": (lambda: endless(GENESIS, b" "), "line 2 is longer than"),
    "scenario blank": (lambda: endless(GENESIS, b"\n"), "lines are blank"),
    "scenario values": (lambda: endless(GENESIS + b'{"ops": [', b"0,", 30, b"0]}"), "values"),
    "genesis length": (lambda: endless(b"", b" "), "it is longer than"),
    "genesis values": (lambda: endless(b"[", b"[[]],", 30, b"0]"), "2,000,000 values"),
    "genesis key.toml": (lambda: b"a." * 50_000 + b"a = 1", "a key with more than 20 parts"),
    "mix length": (lambda: endless(b"", b" "), "it is longer than"),
    "mix key": (lambda: b'"a" . ' * 20_000 + b"a = 1", "a key with more than 20 parts"),
    "mix counts": (lambda: b'[[traders]]\nkind = "noise"\ncount = 100000\n' * 99, "add up to"),
    "run length": (lambda: endless(b"", b" "), "it is longer than"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="limits a process's memory")
@pytest.mark.slow
def test_each_reader_refuses_what_is_past_its_limits(tmp_path):
    for name, (make, _) in FILES.items():
        (tmp_path / name).write_bytes(make())

    done = subprocess.run(
        [sys.executable, "-c", READERS, tmp_path], capture_output=True, check=True
    )

    said = dict(map(json.loads, done.stdout.splitlines()))
    assert {n: said.get(n) for n, (_, cause) in FILES.items() if cause not in said.get(n, "")} == {}
