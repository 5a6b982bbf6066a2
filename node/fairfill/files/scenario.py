"""Reads a scenario: a genesis line, then one block a line."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple, cast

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
from fairfill_client._text_files import DOCUMENT_LENGTH_MAX, FileError, check_values, read_lines

# Told how much is done, and of how much.
Progress = Callable[[int, int], None]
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
def open_scenario(
    path: Path, progress: Progress = lambda done, total: None
) -> Iterator[tuple[Genesis, Iterator[ScenarioBlock]]]:
    """The file may be compressed. A genesis with no `time` starts at 0."""
    with closing(_lines(path, progress)) as lines:
        number, line = next(lines, (0, ""))
        if not line:
            raise FairfillError(f"{path} is empty; its first line must be the genesis")
        place = f"{path} line {number}"
        genesis = genesis_from(_parse(line, place), place)
        yield replace(genesis, time=genesis.time or 0), _blocks(lines, str(path), genesis.time or 0)


def _lines(path: Path, progress: Progress) -> Generator[tuple[int, str]]:
    number = 0
    try:
        with path.open("rb") as file:
            size = path.stat().st_size if file.seekable() else 0
            for number, line in read_lines(file, DOCUMENT_LENGTH_MAX):
                check_values(line)
                # Files that were joined each keep their byte-order mark.
                yield number, line.removeprefix("\ufeff")
                if size:
                    progress(file.tell(), size)
    except (OSError, FileError) as error:
        cause = str(getattr(error, "strerror", error))
        where = f" from line {number + 1}" if number and not cause.startswith("line") else ""
        raise FairfillError(f"cannot read {path}{where}: {cause}") from None


def _parse(line: str, place: str) -> Any:
    try:
        return parse_json(line.encode(), unique_keys=True)
    except RepeatedKey as error:
        raise FairfillError(f"{place}: {error}") from None
    except orjson.JSONDecodeError as error:
        complaint = f"not one JSON object: {error.msg} at column {error.pos + 1}"
        if line.rstrip().endswith(("{", "[", ",")):
            complaint += "; each object must stand on one line, as `jq -c .` writes them"
        raise FairfillError(f"{place}: {complaint}") from None


def _blocks(lines: Iterator[tuple[int, str]], name: str, time: int) -> Iterator[ScenarioBlock]:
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


def _may_repeat_a_key(line: str, clean: _CleanLine) -> bool:
    """Far quicker than parsing again: a key that the decoder dropped is missing when encoded."""
    again = _encode(clean)
    if clean.expect is None and len(again) + len("\n") >= len(line):
        return False
    return again.count(b":") != line.count(":") or "\\" in line


def _read_as_typed(line: str, number: int, place: str) -> ScenarioBlock:
    try:
        typed = read(_parse(line, place), _TypedLine, any_case=True)
    except Malformed as error:
        raise FairfillError(f"{place}: {error.message}") from None
    ops = read_operations(typed.ops, any_case=True)
    return ScenarioBlock(number, typed.time, ops, typed.expect)
