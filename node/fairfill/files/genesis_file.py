"""Reads a genesis from JSON or TOML."""

import codecs
import json
import tomllib
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any, Final

import orjson

from fairfill.engine.genesis import Genesis, checked
from fairfill.engine.numbers import shown
from fairfill.engine.refusals import Malformed
from fairfill.errors import FairfillError
from fairfill.wire.reading import one_line, read

GENESIS_BYTES_MAX: Final = 64 * 2**20


def demo_genesis() -> Genesis:
    return parse_genesis(files(__package__).joinpath("demo.toml").read_bytes(), "demo.toml")


def load_genesis(path: Path) -> Genesis:
    try:
        with path.open("rb") as file:
            data = file.read(GENESIS_BYTES_MAX + 1)
    except OSError as error:
        raise FairfillError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > GENESIS_BYTES_MAX:
        raise FairfillError(f"{path}: a genesis may have at most 64 MiB")
    return parse_genesis(data, str(path))


def parse_genesis(data: bytes, name: str) -> Genesis:
    """`name` chooses the format, and starts every error message."""
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
        value = tomllib.loads(text) if name.lower().endswith(".toml") else _parse_json(text)
    except UnicodeDecodeError:
        raise FairfillError(f"{name}: the file is not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        kind = "TOML" if name.lower().endswith(".toml") else "JSON (name a TOML file .toml)"
        raise FairfillError(f"{name}: not valid {kind}: {one_line(str(error))}") from None
    return genesis_from(value, name)


def _parse_json(text: str) -> Any:
    value = orjson.loads(text)
    # orjson lets the last of two equal keys win, which would quietly drop a balance.
    json.loads(text, object_pairs_hook=_refuse_repeats)
    return value


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {shown(key)} is given twice in one object")


def genesis_from(value: Any, place: str) -> Genesis:
    """A checked genesis from parsed JSON or TOML, with or without the `genesis` wrapper."""
    if isinstance(value, dict) and [key.lower() for key in value] == ["genesis"]:
        (value,) = value.values()
    try:
        return checked(read(value, Genesis, any_case=True))
    except Malformed as error:
        raise FairfillError(f"{place}: {error.message}") from None
