"""Reads one time or one price, however a venue or a spreadsheet wrote it."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any, Final
from unicodedata import normalize

from dateutil.parser import parse

from fairfill_client._text_files import FileError
from fairfill_client.prices.recording import EPOCH

# A spreadsheet counts days, and this is its number for the first of 1970.
SERIAL_OF_EPOCH: Final = 25_569
BLANKS: Final = frozenset({"", "null", "none", "nan", "na", "n/a", "#n/a", "-", "."})
ROUNDED: Final = "has been rounded by a spreadsheet; download the file again"

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"\d{1,3}([.,]\d{3}){2,}")
_ROUNDED = re.compile(r"\d(\.\d{1,5})?E\+?\d+")
_MAYBE_ROUNDED = re.compile(r"\d\.\d{1,7}[eE]\+?\d+")
_DECORATION = re.compile(r"[\s'\u2019$€£¥₿]|^[A-Z]{3,4}|[A-Z]{3,4}$")
_DAY_AND_CLOCK = re.compile(r"(.{6,}?)[T ,]+(\d\d?(?::\d|\.\d\d\b|[- ]?[APap][Mm]|\d{4}\b).*)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)[-/. ]+(\d{4}|\d\d)\b")
# Numbers that can be read only with a decimal point. The other mark is ruled out by its place.
_POINT = re.compile(r"\d*\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+|\d+(,\d{3})+\.\d+|\d+(,\d{3}){2,}")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?")
_SWAP_MARKS = str.maketrans(".,", ",.")


def shown(cell: object) -> str:
    return repr(str(cell)[:40])


def is_blank(cell: object) -> bool:
    return str(cell).strip().lower() in BLANKS


def looks_like_data(cell: object) -> bool:
    """Whether it is a number or a date, and so no heading."""
    if _NUMBER.fullmatch(_DECORATION.sub("", text := str(cell)[:80])):
        return True
    with suppress(ValueError, OverflowError):
        return bool(re.search(r"\d\D+\d", text) and _parse(_day_and_clock(text)[0]))
    return False


def _day_and_clock(text: str) -> tuple[str, str]:
    found = _DAY_AND_CLOCK.fullmatch(text := text.strip())
    return (found[1], found[2]) if found else (text, "0:00")


@lru_cache(maxsize=2**17)
def _parse(text: str, day_first: bool = False) -> datetime:
    """dateutil is slow, so a day and a time of day are read apart, and each is read once."""
    # dateutil fails on 04-AM, and takes GMT+1 for an hour west, as POSIX does.
    text = re.sub(r"(?i)-(?=[AP]M)|(GMT|UTC) ?(?=[-+])", " ", text)
    return parse(text, dayfirst=day_first, default=datetime.min, tzinfos=_offset)


def _offset(zone: str | None, seconds: int | None) -> int | None:
    if zone and seconds is None:
        raise ValueError(f"{zone} may be one of several zones")
    return seconds


def _ms(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)


class TimeReader:
    """A number's size gives its unit, so a file may mix units. A time with no zone is in UTC."""

    def __init__(self, column: Callable[[], Iterable[Any]], has_serials: bool) -> None:
        """`column` gives all of the file's times. It is asked if one is a date such as 1/2/2024."""
        self._column = column
        self._has_serials = has_serials

    def read(self, cell: Any) -> int:
        """Raises `ValueError` for a bad cell, and `FileError` if all the dates are ambiguous."""
        text = plain = str(cell).strip()[:80]
        try:
            if text.isdecimal():
                return self._of_number(int(text), cell)
            if text[4:5] == "-" and text[-1] not in "Mm":
                with suppress(ValueError):
                    return _ms(datetime.fromisoformat(text))
            plain = _DECORATION.sub("", text)
            plain = (
                re.sub(r"\D", "", plain) if _THOUSANDS.fullmatch(plain) else plain.replace(",", ".")
            )
            is_number = _NUMBER.fullmatch(plain) and plain.count(".") < 2
            time = self._of_number(float(plain), cell) if is_number else self._of_date(text)
        except (ValueError, OverflowError):
            raise ValueError(f"{shown(cell)} is not a time") from None
        # R writes an exact time with an exponent too, where that is shorter.
        if _ROUNDED.fullmatch(plain) or (time % 60_000 and _MAYBE_ROUNDED.fullmatch(plain)):
            raise ValueError(f"the time {text} {ROUNDED}")
        return time

    def _of_number(self, number: float, cell: object) -> int:
        if 10**12 <= number < 10**13:
            return int(number)
        is_text = type(cell) is str
        # Such as 20240131, 202401311230 and 20240131123000.
        if 19e6 < number < 22e6 or 19e12 < number < 22e12 or (is_text and 19e10 < number < 22e10):
            return _ms(datetime.strptime(f"{int(number):0<14}", "%Y%m%d%H%M%S"))
        if self._has_serials and 20_000 < number < 80_000:
            return round((number - SERIAL_OF_EPOCH) * 86_400) * 1000
        if not 1e8 <= number < 1e20:
            raise ValueError
        if number < 1e10:
            return round(number * 1000)
        return round(number) // (1 if number < 1e12 else 1000 if number < 1e16 else 10**6)

    def _of_date(self, text: str) -> int:
        date, clock = _day_and_clock(text)
        parts = _YEAR_LAST.match(date)
        day = _parse(date, parts is not None and (parts[2] == "." or self._day_first))
        if day.year == datetime.min.year:
            raise ValueError
        # dateutil takes 72 for 2072.
        day = day.replace(year=day.year - 100) if day.year >= 2070 else day
        clock = clock if ":" in clock else clock.replace(".", ":", 2)
        return _ms(day) + _ms(_parse(f"1970-01-01 {clock}"))

    @cached_property
    def _day_first(self) -> bool:
        found = (_YEAR_LAST.match(str(cell).strip()) for cell in self._column())
        dates = {(int(date[1]), int(date[3]), int(date[4])) for date in found if date}
        firsts, seconds, lasts = (set(part) for part in zip((1, 1, 1), *dates, strict=True))
        # Of the parts of a date such as 24-01-31, the day changes most.
        if max(firsts) > 12 and max(lasts) < 32 and len(lasts) > max(len(firsts), len(seconds)):
            raise FileError("its dates may start with the year; write them as 2024-01-31")
        if (max(firsts) > 12) == (max(seconds) > 12) and any(date[0] != date[1] for date in dates):
            raise FileError("its dates may have the day or the month first; write 2024-01-31")
        return bool(max(firsts) > 12)


class PriceReader:
    def __init__(self, samples: Iterable[Any]) -> None:
        """`samples` are numbers of the same file, which show its decimal mark."""
        texts = [_DECORATION.sub("", cell[:80]) for cell in samples if isinstance(cell, str)]
        points = sum(bool(_POINT.fullmatch(text)) for text in texts)
        commas = sum(bool(_POINT.fullmatch(text.translate(_SWAP_MARKS))) for text in texts)
        # As its decimal mark.
        self.has_comma = commas > points
        self._is_mark_known = bool(points or commas)

    def read(self, cell: Any) -> float:
        """NaN for what is no number."""
        text = _DECORATION.sub("", normalize("NFKC", str(cell)))
        text = text.translate(_SWAP_MARKS) if self.has_comma else text
        if _GROUPED.fullmatch(text) and not self._is_mark_known:
            raise FileError(
                f"the comma in {shown(cell)} may mark decimals or thousands; "
                "save the prices with a decimal point and no separator"
            )
        with suppress(ValueError):
            return float(text.replace(",", "") if _GROUPED.fullmatch(text) else text)
        return float("nan")
