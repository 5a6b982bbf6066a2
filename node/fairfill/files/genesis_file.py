"""Reads a genesis from JSON or TOML."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, Final

import orjson
from msgspec.structs import replace

from fairfill.engine.genesis import Genesis, checked
from fairfill.engine.refusals import Malformed
from fairfill.errors import FairfillError
from fairfill.wire.exact_json import RepeatedKey, as_text, exact_number, parse_json
from fairfill.wire.reading import one_line, read
from fairfill_client._text_files import (
    DOCUMENT_LENGTH_MAX,
    FileError,
    check_values,
    parse_toml,
    read_text,
)

PRESETS: Final = {"bitshares": "demo.toml", "spot": "spot.toml", "classroom": "classroom.toml"}

GenesisSource = dict[str, Any] | str | PathLike[str]


def preset_text(name: str) -> str:
    if name.lower() not in PRESETS:
        raise FairfillError(f"no preset is called {name!r}; use {', '.join(PRESETS)}")
    return files(__package__).joinpath(PRESETS[name.lower()]).read_text("utf-8")


def preset_genesis(name: str) -> Genesis:
    return parse_genesis(preset_text(name), f"{name}.toml")


def demo_genesis() -> Genesis:
    return preset_genesis("bitshares")


def is_demo_genesis(genesis: Genesis) -> bool:
    return replace(genesis, time=None) == demo_genesis()


def genesis_of(source: GenesisSource) -> Genesis:
    """From what a Python program has at hand: a dict, a preset's name or a file's path."""
    if isinstance(source, dict):
        return genesis_from(as_text(source), "the genesis")
    if not isinstance(source, str | PathLike):
        raise TypeError(f"a genesis is a dict, a file or a preset's name, not {source!r}")
    if isinstance(source, str):
        is_name = source.isalpha() and not Path(source).is_file()
        if is_name or source.lower() in PRESETS:
            return preset_genesis(source)
    return load_genesis(Path(source))


def load_genesis(path: Path) -> Genesis:
    try:
        return parse_genesis(read_text(path, DOCUMENT_LENGTH_MAX), str(path))
    except FileError as error:
        raise FairfillError(f"cannot read {path}: {error}") from None


def parse_genesis(text: str, name: str) -> Genesis:
    """`name` chooses the format, and starts every error message."""
    try:
        check_values(text)
        if name.lower().endswith(".toml"):
            return genesis_from(parse_toml(text, exact_number), name)
        return genesis_from(parse_json(text.encode(), unique_keys=True), name)
    except (FileError, RepeatedKey) as error:
        complaint = str(error)
    except orjson.JSONDecodeError as error:
        complaint = f"not valid JSON (name a TOML file .toml): {error}"
    raise FairfillError(f"{name}: {one_line(complaint)}")


def genesis_from(value: Any, place: str) -> Genesis:
    """A checked genesis from parsed JSON or TOML, with or without the `genesis` wrapper."""
    if isinstance(value, dict) and [key.lower() for key in value] == ["genesis"]:
        (value,) = value.values()
    try:
        return checked(read(value, Genesis, any_case=True))
    except Malformed as error:
        raise FairfillError(f"{place}: {error.message}") from None
