"""Opens the files that people give: perhaps compressed, in any Unicode, and of any size.

It lives with the client because the client may import nothing from the node.
"""

import bz2
import gzip
import io
import lzma
import re
import tomllib
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from json import detect_encoding
from pathlib import Path
from typing import Any, BinaryIO, Final

# The limits on one JSON or TOML document, which is parsed whole. A value takes up to 300 bytes.
DOCUMENT_LENGTH_MAX: Final = 32 * 2**20
DOCUMENT_VALUES_MAX: Final = 2_000_000
BLANK_LINES_MAX: Final = 100_000
UNPACKERS: Final[dict[bytes, Callable[[Any], Any]]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
NOT_DATA: Final = ("/", ".checksum", ".md", ".ds_store", "readme.txt")
WORKBOOK: Final = "it is a workbook; save the sheet as CSV"

# tomllib's memory grows with the square of a dotted key's parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){20}""")


class FileError(Exception):
    """Its text is the cause, and leaves the file's name to whoever catches it."""


@contextmanager
def open_unpacked(source: Path | BinaryIO) -> Iterator[io.BufferedReader]:
    """The first bytes say how it is packed, and not the name. Reading may raise `FileError`."""
    try:
        with ExitStack() as stack:
            file: Any = (
                stack.enter_context(source.open("rb")) if isinstance(source, Path) else source
            )
            if file.peek(4).startswith(b"PK\x03\x04"):
                file = stack.enter_context(_only_member(zipfile.ZipFile(file)))
            for magic, unpack in UNPACKERS.items():
                if file.peek(8).startswith(magic):
                    file = stack.enter_context(unpack(file))
            yield file
    except UnicodeError:
        raise FileError("the file is not UTF-8 text; save it as UTF-8") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise FileError(getattr(error, "strerror", None) or f"it is damaged: {error}") from None


def _only_member(archive: zipfile.ZipFile) -> io.BufferedReader:
    names = archive.namelist()
    if {"xl/workbook.xml", "content.xml"}.intersection(names):
        raise FileError(WORKBOOK)
    names = [name for name in names if not (name.lower().endswith(NOT_DATA) or "__MACOSX" in name)]
    if len(names) != 1:
        some = ", ".join(map(repr, names[:3]))
        raise FileError(f"the archive holds {len(names)} files ({some}); unpack the one to use")
    member = archive.getinfo(names[0])
    # With another method, zipfile unpacks a few kilobytes into gigabytes at once.
    if (
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        or member.flag_bits & 1
    ):
        raise FileError("the archive has a password or an unusual compression; unpack it first")
    return io.BufferedReader(archive.open(member))  # type: ignore[arg-type]


def as_text(file: io.BufferedReader, errors: str = "strict") -> io.TextIOWrapper:
    return io.TextIOWrapper(file, detect_encoding(file.peek(4)[:4]), errors)


def read_lines(
    source: Path | BinaryIO, length_max: int, errors: str = "strict"
) -> Iterator[tuple[int, str]]:
    """Streams the lines that are not blank, each with its number."""
    with open_unpacked(source) as file, as_text(file, errors) as text:
        blanks = 0
        for number, line in enumerate(iter(partial(text.readline, length_max + 1), ""), 1):
            if len(line) > length_max:
                raise FileError(f"line {number} is longer than {length_max:,} characters")
            if not line.isspace():
                yield number, line
            elif (blanks := blanks + 1) > BLANK_LINES_MAX + 0.8 * number:
                raise FileError(f"nearly all of its first {number:,} lines are blank")


def read_text(source: Path | BinaryIO, length_max: int) -> str:
    with open_unpacked(source) as file, as_text(file) as text:
        if len(whole := text.read(length_max + 1)) > length_max:
            raise FileError(f"it is longer than {length_max:,} characters")
    return whole


def check_values(document: str) -> None:
    """Counts what comes before a value in JSON or TOML, which is far quicker than parsing."""
    if len(document) > DOCUMENT_VALUES_MAX < sum(map(document.count, ",[{=")):
        raise FileError(f"it has more than {DOCUMENT_VALUES_MAX:,} values")


def parse_toml(text: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise FileError("it has a key with more than 20 parts")
    try:
        return tomllib.loads(text, parse_float=parse_float)
    except (ValueError, RecursionError) as error:
        raise FileError(f"not valid TOML: {error}") from None
