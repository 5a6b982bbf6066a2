"""Writes JSON values straight to bytes. It is quick only when compiled."""

from typing import Final

import orjson
from librt.strings import BytesWriter, read_u16_le, write_u16_le
from mypy_extensions import i64, u8

from fairfill.engine.numbers import PRECISION_MAX, power_of_ten

COMMA: Final = 44
QUOTE: Final = 34
BACKSLASH: Final = 92
POINT: Final = 46
ZERO: Final = 48
SMALL_MAX: Final = 10**18
_UNITS: Final = [power_of_ten(precision) for precision in range(PRECISION_MAX + 1)]
_PAIRS: Final = b"".join([b"%02d" % number for number in range(100)])


def _write_digits(out: BytesWriter, number: i64) -> None:
    if number < 10:
        out.append(u8(ZERO + number))
        return
    rest = number // 100
    if rest:
        _write_digits(out, rest)
    write_u16_le(out, read_u16_le(_PAIRS, 2 * (number - 100 * rest)))


def write_int(out: BytesWriter, number: int) -> None:
    if 0 <= number <= SMALL_MAX:
        _write_digits(out, number)
    else:
        out.write(str(number).encode())


def write_optional_int(out: BytesWriter, number: int | None) -> None:
    if number is None:
        out.write(b"null")
    else:
        write_int(out, number)


def write_amount(out: BytesWriter, units: int, precision: int) -> None:
    """As `format_amount` writes it, in quotes."""
    out.append(QUOTE)
    if not precision:
        write_int(out, units)
    else:
        unit = _UNITS[precision] if precision <= PRECISION_MAX else power_of_ten(precision)
        write_int(out, units // unit)
        # The leading 1 keeps the zeros after it, and the point then takes its place.
        point = len(out)
        write_int(out, unit + units % unit)
        out[point] = POINT
    out.append(QUOTE)


def write_text(out: BytesWriter, text: str) -> None:
    start = len(out)
    out.append(QUOTE)
    index: i64 = 0
    length: i64 = len(text)
    while index < length:
        code: i64 = ord(text[index])
        if code < 32 or code > 126 or code == QUOTE or code == BACKSLASH:  # noqa: SIM109
            out.truncate(start)
            out.write(orjson.dumps(text))
            return
        out.append(u8(code))
        index += 1
    out.append(QUOTE)


def add_int(out: BytesWriter, number: int) -> None:
    """The `add_` functions continue an array."""
    out.append(COMMA)
    write_int(out, number)


def add_text(out: BytesWriter, text: str | None) -> None:
    if text is None:
        out.write(b",null")
    else:
        out.append(COMMA)
        write_text(out, text)


def add_optional_int(out: BytesWriter, number: int | None) -> None:
    out.append(COMMA)
    write_optional_int(out, number)
