"""Tardis's `incremental_book_L2` and `trades`."""

from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import Final

from fairfill.recorded.files import RecordedFile, checked_time
from fairfill.recorded.messages import Trade, Update, exact, positive, whole
from fairfill_client.prices.containers import Row

# The fifth is `id` in trades, which is not read.
COLUMNS: Final = (
    *("exchange", "symbol", "timestamp", "local_timestamp"),
    *("is_snapshot", "side", "price", "amount"),
)
SIGNS: Final = {"bid": -1, "ask": 1}
TAKER_BUYS: Final = {"buy": True, "sell": False, "unknown": None}
FLAGS: Final = {"true": True, "false": False}
# Some venues stamp a snapshot with its last change, which may be days ago.
CLOCKS_APART_MAX: Final = 60_000_000


def columns_of(row: Row, is_book: bool) -> Sequence[int] | None:
    """Where a header has each column but the first, or where a row with no header does."""
    cells = [cell.strip().lower().replace(" ", "_") for cell in row]
    names = [name if is_book or name != "is_snapshot" else "side" for name in COLUMNS[1:]]
    if all(name in cells for name in names):
        return [cells.index(name) for name in names]
    is_row = len(cells) == len(COLUMNS) and cells[2].isdigit() and cells[3].isdigit()
    if is_row and (cells[4] in FLAGS and cells[5] in SIGNS if is_book else cells[5] in TAKER_BUYS):
        return range(1, len(COLUMNS))
    return None


def _rows(file: RecordedFile, is_book: bool) -> Iterator[tuple[int, Sequence[str]]]:
    """Those of the symbol, without it. Titles and headers are passed by."""
    rows = file.rows()
    for first in rows:
        if columns := columns_of(first[1], is_book):
            break
    else:
        return
    pick = itemgetter(*columns)
    for number, row in chain([first], rows):
        try:
            cells = pick(row)
            if len(row) > len(first[1]) and row[-1]:
                raise IndexError("two lines have run together")
        except IndexError as error:
            if any(row):
                file.note_damage(number, error)
            continue
        if (symbol := cells[0].strip()) and symbol.lower() != "symbol" and file.is_played(symbol):
            yield number, cells[1:]


def _time(at_venue: str, at_recorder: str) -> int:
    try:
        time, received = whole(at_venue), whole(at_recorder)
    except ValueError:
        cause = f"{at_venue[:30]!r} is not whole microseconds; has it been rounded?"
        raise ValueError(cause) from None
    return checked_time(received if received - time > CLOCKS_APART_MAX else time)


def updates(file: RecordedFile) -> Iterator[Update]:
    """Rows with one `local_timestamp` are one message, and the book is whole only after it."""
    update: Update | None = None
    last_received, was_snapshot = "", False
    for number, (time, received, flag, side, price, amount) in _rows(file, is_book=True):
        try:
            is_snapshot = FLAGS[flag.strip().lower()]
            key, size = SIGNS[side.strip().lower()] * positive(price), exact(amount)
            if update is None and not is_snapshot:
                file.note("before_snapshot", number)
                continue
            if update is None or received != last_received or is_snapshot != was_snapshot:
                done, update = update, Update(_time(time, received), {}, is_snapshot > was_snapshot)
                last_received, was_snapshot = received, is_snapshot
                if done is not None:
                    yield done
            update.sizes[key] = size
        except (ValueError, KeyError) as error:
            file.note_damage(number, error)
    if update is not None:
        yield update


def trades(file: RecordedFile) -> Iterator[Trade]:
    for number, (time, received, _, side, price, amount) in _rows(file, is_book=False):
        try:
            is_buy = TAKER_BUYS[side.strip().lower()]
            yield Trade(_time(time, received), positive(price), positive(amount), is_buy)
        except (ValueError, KeyError) as error:
            file.note_damage(number, error)
