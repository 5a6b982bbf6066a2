"""One pass through a recorded file: its lines, the symbol to play, and what is left out."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from fairfill.engine.genesis import TIME_MAX
from fairfill.files.scenario import Progress
from fairfill_client._text_files import FileError, read_lines
from fairfill_client.prices.containers import ROW_LENGTH_MAX, Rows, csv_rows

# Room for a snapshot of 5,000 levels a side, many times over.
LINE_LENGTH_MAX: Final = 2**22
PROGRESS_LINES: Final = 1_000
# A file is refused once more than a quarter of its lines are damaged, and more than so many.
DAMAGED_AT_THE_END: Final = 2
DAMAGED_ON_THE_WAY: Final = 1_000

# By their names in a summary.
LEFT_OUT: Final = {
    "damaged": "damaged or cut lines",
    "cut_archives": "ends of archives that are cut short",
    "before_snapshot": "updates from before the snapshot",
    "early_trades": "trades from before the snapshot",
    "gaps": "gaps in the update ids, each of which empties the book until a snapshot",
    "after_gap": "updates between a gap and a snapshot",
    "repeated": "repeated messages",
    "off_book_trades": "trades made off the book",
    "crossed": "levels that a newer one crossed",
    "stale_orders": "orders that the price passed with no word of their end",
    "unknown_orders": "cancels of orders that the file never added",
    "hidden_fills": "hidden fills",
    "auctions": "auction totals",
}


class LeftOut:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.first: dict[str, str] = {}

    def note(self, kind: str, place: str = "") -> None:
        self.counts[kind] += 1
        self.first.setdefault(kind, place)

    def describe(self) -> list[str]:
        return [
            f"{LEFT_OUT[kind]}: {count:,}" + (f" ({first})" if (first := self.first[kind]) else "")
            for kind, count in self.counts.items()
        ]


class BetterSymbol(Exception):
    """The file has the market's own symbol after all, so the pass must start again."""


def plain_symbol(name: str) -> str:
    return re.sub(r"[\W_]", "", name).upper()


class RecordedFile:
    """With no `symbol`, it plays the first that it meets, until it meets that of `market`."""

    def __init__(
        self, path: Path, market: str, symbol: str | None, left_out: LeftOut, progress: Progress
    ) -> None:
        self.path, self.symbol, self.left_out = path, symbol, left_out
        self._wanted = plain_symbol(market) if symbol is None else symbol
        self._progress = progress
        # Each that it has met, and whether it is the one to play.
        self.symbols: dict[str, bool] = {}
        self._last_line = self._damaged = 0
        self._first_damage = ""

    def is_played(self, name: str) -> bool:
        if (is_played := self.symbols.get(name)) is None:
            plain = plain_symbol(name)
            self.symbol = plain if self.symbol is None else self.symbol
            if plain == self._wanted != self.symbol:
                raise BetterSymbol
            is_played = self.symbols[name] = plain == self.symbol
        return is_played

    def lines(self, length_max: int = LINE_LENGTH_MAX) -> Iterator[tuple[int, str]]:
        try:
            with self.path.open("rb") as file:
                size = self.path.stat().st_size
                for number, line in read_lines(file, length_max, "replace"):
                    if number > self._last_line:
                        self._last_line = number
                    if not number % PROGRESS_LINES:
                        self._progress(file.tell(), size)
                    yield number, line
        except OSError as error:
            raise FileError(error.strerror) from None
        except FileError as error:
            # A recorder that is killed leaves its archive with no end.
            if not (isinstance(error.__context__, EOFError) and self._last_line):
                raise
            self.left_out.counts["cut_archives"] = 1
            self.left_out.first["cut_archives"] = f"after line {self._last_line}"
        self._refuse_if_damaged(DAMAGED_AT_THE_END)

    def rows(self) -> Rows:
        yield from csv_rows(self.lines(ROW_LENGTH_MAX))
        # Again, since all the lines of a short file are read before its first row is.
        self._refuse_if_damaged(DAMAGED_AT_THE_END)

    def note(self, kind: str, line: int) -> None:
        self.left_out.note(kind, f"first on line {line}")

    def note_damage(self, line: int, error: Exception) -> None:
        cause = str(error) if type(error) is ValueError else "it is cut short, or in no known form"
        self.left_out.note("damaged", place := f"first on line {line}: {cause}")
        self._first_damage = self._first_damage or place
        self._damaged += 1
        self._refuse_if_damaged(DAMAGED_ON_THE_WAY)

    def _refuse_if_damaged(self, count_max: int) -> None:
        if self._damaged > max(count_max, self._last_line / 4):
            raise FileError(f"{self._damaged:,} of its lines are damaged, {self._first_damage}")


def checked_time(microseconds: int) -> int:
    if not 0 <= microseconds < TIME_MAX * 1000:
        raise ValueError(f"{microseconds} is no time in microseconds")
    return microseconds
