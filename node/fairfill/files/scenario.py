"""Reads a scenario: a genesis line, then one block a line."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Final, NamedTuple, cast

import msgspec
import orjson
from msgspec import Meta, Struct
from msgspec.structs import replace

from fairfill.engine.genesis import TIME_MAX, Genesis
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import genesis_from
from fairfill.wire.exact_json import RepeatedKey, exact_number, parse_json
from fairfill.wire.reading import read, read_operations
from fairfill_client._text_files import NOT_TEXT, encoding_of

LINE_BYTES_MAX: Final = 64 * 2**20
Time = Annotated[int, Meta(ge=0, le=TIME_MAX)]


class _CleanLine(Struct, forbid_unknown_fields=True, omit_defaults=True):
    time: Time
    ops: list[Operation] = []
    expect: dict[str, Any] | None = None


class _TypedLine(Struct):
    time: Time
    ops: list[Any] = []
    expect: dict[str, Any] | None = None


class ScenarioBlock(NamedTuple):
    line: int
    time: int
    # An operation that could not be read stands as its refusal.
    ops: list[Operation | Refusal]
    expect: dict[str, Any] | None


_decode_clean = msgspec.json.Decoder(_CleanLine, float_hook=exact_number).decode
_encode = msgspec.json.Encoder().encode


@contextmanager
def open_scenario(path: Path) -> Iterator[tuple[Genesis, Iterator[ScenarioBlock]]]:
    try:
        file = path.open("rb", buffering=2**16)
    except OSError as error:
        raise FairfillError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield read_scenario(file, str(path))


def read_scenario(file: BinaryIO, name: str) -> tuple[Genesis, Iterator[ScenarioBlock]]:
    """The file may be gzipped. A genesis with no `time` starts at 0."""
    lines = _lines(file, name)
    for number, line in lines:
        place = f"{name} line {number}"
        genesis = genesis_from(_parse(line, place), place)
        return replace(genesis, time=genesis.time or 0), _blocks(lines, name, genesis.time or 0)
    raise FairfillError(f"{name} is empty; its first line must be the genesis")


def _lines(file: BinaryIO, name: str) -> Iterator[tuple[int, bytes]]:
    try:
        source: Any = (
            file if isinstance(file, io.BufferedReader) else io.BufferedReader(cast(Any, file))
        )
        if source.peek(2).startswith(b"\x1f\x8b"):
            source = gzip.open(source)  # noqa: SIM115 (closing `file` is enough)
        encoding = encoding_of(start := source.peek(2))
        # Decoding is slow, and only UTF-16 and lines that end in a bare CR need it.
        if as_text := encoding.startswith("utf-16") or (b"\r" in start and b"\n" not in start):
            source = io.TextIOWrapper(source, encoding)
        number = 0
        while line := source.readline(LINE_BYTES_MAX + 1):
            number += 1
            if len(line) > LINE_BYTES_MAX:
                raise FairfillError(f"{name} line {number}: a line may have at most 64 MiB")
            line = line.encode() if as_text else line.removeprefix(codecs.BOM_UTF8)
            if line and not line.isspace():
                yield number, line
    except UnicodeError:
        raise FairfillError(f"cannot read {name}: {NOT_TEXT}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise FairfillError(f"cannot read {name}: {error}") from None


def _parse(line: bytes, place: str) -> Any:
    try:
        return parse_json(line, unique_keys=True)
    except RepeatedKey as error:
        raise FairfillError(f"{place}: {error}") from None
    except orjson.JSONDecodeError as error:
        complaint = f"not one JSON object: {error.msg} at column {error.pos + 1}"
        if line.rstrip().endswith((b"{", b"[", b",")):
            complaint += "; each object must stand on one line, as `jq -c .` writes them"
        raise FairfillError(f"{place}: {complaint}") from None


def _blocks(lines: Iterator[tuple[int, bytes]], name: str, time: int) -> Iterator[ScenarioBlock]:
    for number, line in lines:
        try:
            clean = _decode_clean(line)
            block = ScenarioBlock(number, clean.time, cast(Any, clean.ops), clean.expect)
            if _may_repeat_a_key(line, clean):
                _parse(line, f"{name} line {number}")
        except (ValueError, RecursionError):
            block = _read_as_typed(line, number, f"{name} line {number}")
        if block.time < time:
            raise FairfillError(f"{name} line {number}: time {block.time} is before {time}")
        time = block.time
        yield block


def _may_repeat_a_key(line: bytes, clean: _CleanLine) -> bool:
    """Far quicker than parsing again: a key that the decoder dropped is missing when encoded."""
    again = _encode(clean)
    if clean.expect is None and len(again) + len(b"\r\n") >= len(line):
        return False
    return again.count(b":") != line.count(b":") or b"\\" in line


def _read_as_typed(line: bytes, number: int, place: str) -> ScenarioBlock:
    try:
        typed = read(_parse(line, place), _TypedLine, any_case=True)
    except Malformed as error:
        raise FairfillError(f"{place}: {error.message}") from None
    ops = read_operations(typed.ops, any_case=True)
    return ScenarioBlock(number, typed.time, ops, typed.expect)
