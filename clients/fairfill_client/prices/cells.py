"""Reads one time or one price, however a venue or a spreadsheet spelled it."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any, Final
from unicodedata import normalize

from fairfill_client._text_files import Unreadable
from fairfill_client.prices.recording import EPOCH

MILLISECOND: Final = timedelta(milliseconds=1)
MONTHS: Final = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A spreadsheet counts days, and this is its number for the first of 1970.
SERIAL_OF_EPOCH: Final = 25_569
BLANKS: Final = frozenset({"", "null", "none", "nan", "na", "n/a", "#n/a", "-", "."})

ROUNDED: Final = "has been rounded by a spreadsheet; download the file again"

_ROUNDED = re.compile(r"\d([.,]\d{1,5})?E\+?\d+")
# R writes an exact time in this way too, where that is shorter.
_MAYBE_ROUNDED = re.compile(r"\d[.,]\d{1,7}[eE]\+?\d+")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})"
    r"(?:[t ,]+(\d{1,2})(?:[:.](\d\d))?(?:[:.](\d\d(?:[.,]\d+)?))?[ -]?([ap]m)?)?"
    r" ?(?:z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?"
)
_DECORATION = re.compile(r"[\s'\u2019$€£¥₿]|^[A-Z]{3,4}|[A-Z]{3,4}$")
# Numbers that can be read only with a decimal point, and only with a decimal comma.
_POINT = re.compile(r"\d*\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+|\d+(,\d{3})+\.\d+|\d+(,\d{3}){2,}")
_COMMA = re.compile(r"\d*,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+|\d+(\.\d{3})+,\d+|\d+(\.\d{3}){2,}")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?")
_SWAP_MARKS = str.maketrans(".,", ",.")


def shown(cell: object) -> str:
    return repr(str(cell)[:40])


def is_blank(cell: object) -> bool:
    return str(cell).strip().lower() in BLANKS


def looks_like_data(cell: object) -> bool:
    """Whether it is a number or a date, and so no heading."""
    text = _DECORATION.sub("", str(cell))
    return bool(re.fullmatch(r"[-+]?[.,]?\d[-+\d.,:/eETZ]*", text) or _date_parts(cell))


def _date_parts(cell: object) -> re.Match[str] | None:
    return _DATE.fullmatch(" ".join(str(cell).lower().split())) if len(str(cell)) < 80 else None


class Times:
    """A number's size gives its unit, so a file may mix units. A time with no zone is in UTC."""

    def __init__(self, column: Callable[[], Iterable[Any]], has_serials: bool) -> None:
        """`column` gives all of the file's times. It is asked if one is a date such as 1/2/2024."""
        self._column = column
        self._has_serials = has_serials

    def read(self, cell: Any) -> int:
        try:
            number = int(cell) if type(cell) is str and cell.isdigit() else cell
            if type(number) is int and 10**12 <= number < 10**13:
                return number
            if type(number) is int and type(cell) is str and 19e10 < number < 22e10:
                # Such as 202401311230.
                number *= 100
            if type(number) in (int, float):
                return self._of_number(number)
            return self._of_text(str(cell).strip())
        except Unreadable:
            raise
        except (ValueError, OverflowError):
            raise Unreadable(f"{shown(cell)} is not a time") from None

    def _of_number(self, number: float) -> int:
        if 19e6 < number < 22e6 or 19e12 < number < 22e12:
            digits = f"{int(number):0<14}"
            return _ms(datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}"))
        if self._has_serials and 20_000 < number < 80_000:
            return round((number - SERIAL_OF_EPOCH) * 86_400) * 1000
        if not 1e8 <= number < 1e20:
            raise Unreadable(f"{shown(number)} is no time in seconds, ms, µs or ns since 1970")
        if number < 1e10:
            return round(number * 1000)
        return int(number // (1 if number < 1e13 else 1000 if number < 1e16 else 10**6))

    def _of_text(self, text: str) -> int:
        # `fromisoformat` would take the "-PM" of "08-PM" for a zone, or fail on it.
        if text[4:5] == "-" and text[-1] not in "Mm":
            with suppress(ValueError):
                return _ms(datetime.fromisoformat(text))
        if _ROUNDED.fullmatch(text) or (
            _MAYBE_ROUNDED.fullmatch(text)
            and self._of_number(float(text.replace(",", "."))) % 60_000
        ):
            raise Unreadable(f"the time {text} {ROUNDED}")
        if parts := _date_parts(text):
            return self._of_date(parts)
        number = None
        with suppress(ValueError):
            grouped = _COMMA.fullmatch(text)
            plain = (text.translate(_SWAP_MARKS) if grouped else text).replace(",", "")
            number = float(_DECORATION.sub("", plain))
        return _ms(datetime.fromisoformat(text)) if number is None else self._of_number(number)

    def _of_date(self, parts: re.Match[str]) -> int:
        first, mark, second, third, hour, minute, seconds, half, sign, hours, minutes = (
            parts.groups()
        )
        if len(first) == 4 and first.isdigit():
            year, month, day = first, second, third
        elif first.isalpha() or (
            second.isdigit() and mark != "." and int(first) != int(second) and not self._day_first
        ):
            month, day, year = first, second, third
        else:
            day, month, year = first, second, third
        moment = datetime(
            int(year) + (0 if len(year) > 2 else 2000 if int(year) < 70 else 1900),
            int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1,
            int(day),
            int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0),
            int(minute or 0),
        )
        offset = (int(hours or 0) * 60 + int(minutes or 0)) * (-1 if sign == "-" else 1)
        return _ms(moment) + round(float((seconds or "0").replace(",", ".")) * 1000 - offset * 6e4)

    @cached_property
    def _day_first(self) -> bool:
        for parts in filter(None, map(_date_parts, self._column())):
            if parts[1].isdigit() and parts[3].isdigit() and len(parts[1]) <= 2:
                first, second = int(parts[1]), int(parts[3])
                if first > 12 and len(parts[4]) == 2 and self._ends_with_the_day():
                    raise Unreadable(f"{parts[0]} may start with the year; write 2024-01-31")
                if max(first, second) > 12:
                    return first > 12
        raise Unreadable("no date shows whether the day or the month is first; write 2024-01-31")

    def _ends_with_the_day(self) -> bool:
        """Of the parts of a date such as 24-01-31, the day changes most."""
        dates = list(islice(filter(None, map(_date_parts, self._column())), 100))
        return len({date[4] for date in dates}) > max(len({d[n] for d in dates}) for n in (1, 3))


def _ms(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // MILLISECOND


class Prices:
    def __init__(self, samples: Iterable[Any]) -> None:
        """`samples` are numbers of the same file, which show its decimal mark."""
        texts = [_DECORATION.sub("", cell) for cell in samples if isinstance(cell, str)]
        points = sum(bool(_POINT.fullmatch(text)) for text in texts)
        commas = sum(bool(_COMMA.fullmatch(text)) for text in texts)
        self.has_decimal_comma = commas > points
        self._is_mark_known = bool(points or commas)

    def read(self, cell: Any) -> float:
        text = _DECORATION.sub("", normalize("NFKC", str(cell)))
        if self.has_decimal_comma:
            text = text.translate(_SWAP_MARKS)
        if _GROUPED.fullmatch(text):
            if not self._is_mark_known:
                raise Unreadable(
                    f"the comma in {shown(cell)} may mark decimals or thousands; "
                    "save the prices with a decimal point and no separator"
                )
            text = text.replace(",", "")
        with suppress(ValueError):
            if 0 < (price := float(text)) < float("inf"):
                return price
        raise Unreadable(f"{shown(cell)} is not a price above zero")
