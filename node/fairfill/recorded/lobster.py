"""LOBSTER's message files: time, type, order id, size, price and side."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import dropwhile
from typing import Final

from dateutil.tz import gettz

from fairfill.recorded.files import RecordedFile
from fairfill.recorded.messages import (
    ONE,
    Halt,
    Message,
    OrderChange,
    Trade,
    exact,
    positive,
    whole,
)
from fairfill_client._text_files import FileError
from fairfill_client.prices.containers import Row

ADD, REDUCE, DELETE, FILL, HIDDEN_FILL, AUCTION, HALT = range(1, 8)
PRICE_SCALE: Final = 10_000
DAY_SECONDS: Final = 86_400
# The `price` of a halt's message. At 0, quotes are taken again, but nothing trades yet.
TRADING_RESUMES: Final = 1
ORDERBOOK_NAME: Final = re.compile(r"\d_orderbook_\d")
# A seventh column may name the market maker.
_ROW: Final = re.compile(r"\d{1,5}([.,]\d+)?(E\+0?4)? [1-7] -?\d+ \d+ -?\d+ -?1( \S*)? *", re.I)
_DATE: Final = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?!\d)")


def is_message(row: Row) -> bool:
    return bool(_ROW.fullmatch(" ".join(cell.strip().removesuffix(".0") for cell in row)))


def _is_heading(row: Row) -> bool:
    """Words, or the 0, 1, 2 that pandas gives columns with no names."""
    numbers = [cell.strip() for cell in row if re.match(r"\s*-?\d", cell)]
    return len(numbers) < 4 or numbers == list(map(str, range(len(numbers))))


def _midnight(name: str) -> int:
    """In New York. No day on which the clocks change is a trading day."""
    for found in _DATE.findall(name):
        with suppress(ValueError):
            year, month, day = map(int, found)
            midnight = datetime(year, month, day, tzinfo=gettz("America/New_York"))
            return int(midnight.timestamp()) * 1_000_000
    raise FileError(
        "LOBSTER's times are of a day, so its name must have the date, "
        "as in AAPL_2012-06-21_34200000_57600000_message_10.csv"
    )


def messages(file: RecordedFile) -> Iterator[Message]:
    midnight, time, is_halted = _midnight(file.path.name), 0, False
    for number, row in dropwhile(lambda each: _is_heading(each[1]), file.rows()):
        try:
            seconds, kind, sign = exact(row[0]), whole(row[1]), whole(row[5])
            if seconds > DAY_SECONDS * ONE or not ADD <= kind <= HALT or abs(sign) != 1:
                raise ValueError("its time, type or side is out of range")
            time = midnight + seconds * 1_000_000 // ONE
            if kind in (HIDDEN_FILL, AUCTION):
                file.note("hidden_fills" if kind == HIDDEN_FILL else "auctions", number)
            elif kind == HALT:
                if is_halted != (is_halted := whole(row[4]) != TRADING_RESUMES):
                    yield Halt(time, is_halted)
            else:
                message = _about_an_order(time, kind, sign, row)
                # The fills of a reopening auction come before the word that trading resumes.
                if is_halted and kind == FILL:
                    yield Halt(time, is_halted := False)
                yield message
        except (ValueError, IndexError) as error:
            if any(row):
                file.note_damage(number, error)
    if is_halted:
        yield Halt(time, False)


def _about_an_order(time: int, kind: int, sign: int, row: Row) -> Message:
    """`sign` is 1 for a buy order, whose fill is therefore a sale by the taker."""
    order, size, price = str(whole(row[2])), positive(row[3]), positive(row[4]) // PRICE_SCALE
    if kind == FILL:
        return Trade(time, price, size, sign < 0, order)
    return OrderChange(time, order, -sign * price, {ADD: size, REDUCE: -size}.get(kind))
