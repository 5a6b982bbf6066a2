"""Text as people save it. A mix, a genesis and a scenario are all read through here.

It lives with the client because the client may import nothing from the node.
"""

import codecs
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

BYTES_MAX: Final = 64 * 2**20
NOT_TEXT: Final = "the file is not UTF-8 text; save it as UTF-8"


class Unreadable(ValueError):
    """Its text is the cause, and leaves the file's name to whoever catches it."""


def encoding_of(start: bytes) -> str:
    """UTF-16 shows by its byte-order mark, or by the zero beside an ASCII character."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0), "utf-8-sig")


def read_bytes(path: Path, what: str) -> bytes:
    with path.open("rb") as file:
        data = file.read(BYTES_MAX + 1)
    if len(data) > BYTES_MAX:
        raise Unreadable(f"{what} may have at most {BYTES_MAX // 2**20} MiB")
    return data


def decode(data: bytes) -> str:
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        raise Unreadable(NOT_TEXT) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=parse_float)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"not valid TOML: {error}") from None
