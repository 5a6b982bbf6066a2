"""What is asked of a source, and the period that it covers."""

import re
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final, NamedTuple

from fairfill.errors import FairfillError
from fairfill.export.tables import EPOCH, MILLISECOND, Row, iso

# In batches, oldest first. A source has checked the query by the time it gives its first.
Rows = AsyncIterator[list[Row]]

FOR_EVER: Final = 2**63 - 1
# In ms this is in 1973. Only a scenario that starts at time 0 lives before it.
MODERN_MS: Final = 10**11


class Period(NamedTuple):
    start: int
    end: int


@dataclass(frozen=True)
class Query:
    table: str
    # A market or an account. None is all of them.
    name: str | None = None
    interval: str = "1m"
    market: str | None = None
    unit: str | None = None
    # As they were typed.
    start: str | None = None
    end: str | None = None
    # Told how much is done, and of how much.
    progress: Callable[[int, int], None] = lambda done, total: None
    warn: Callable[[str], None] = lambda text: None
    # If it is given, the source adds those of all the chain's markets, whatever the period.
    price_decimals: set[int] | None = None

    def note_markets(self, price_decimals: Iterable[int]) -> None:
        if self.price_decimals is not None:
            self.price_decimals.update(price_decimals)

    def period(self, now: int) -> Period:
        """`now` is any time of the chain. It shows in what unit a bare number is meant."""
        start = 0 if self.start is None else _read_time(self.start, now)
        end = FOR_EVER if self.end is None else _read_time(self.end, now)
        if start >= end:
            raise FairfillError("--start must be before --end")
        return Period(start, end)

    def check_kept(self, period: Period, height: int, time: int) -> None:
        """For a pruned chain, whose oldest block that can be used has this height and time."""
        gone = f"the chain is pruned, and has {self.table} only from {iso(time)} (height {height})"
        if (self.start is not None and 0 < period.start < time) or period.end <= time:
            raise FairfillError(f"{gone}; ask for a later period, or export from a backup")
        if period.start < time:
            self.warn(gone)


def _read_time(typed: str, now: int) -> int:
    text = typed.strip().upper()
    is_year = bool(re.fullmatch(r"(19[7-9]|2\d\d)\d", text)) and now >= MODERN_MS
    # Eight digits are a date such as 20260131.
    if re.fullmatch(r"[0-9]{1,7}|[0-9]{9,19}(\.[0-9]+)?", text) and not is_year:
        number = float(text) if "." in text else int(text)
        if now < MODERN_MS or number < 1000:
            return int(number)
        if number < 10**8:
            raise FairfillError(f"{typed!r} is in 1970; give a time such as 2026-01-31T09:30")
        if number < MODERN_MS:
            return round(number * 1000)
        return int(number // (1 if number < 10**15 else 1000 if number < 10**18 else 10**6))
    try:
        moment = datetime.fromisoformat(text + {4: "-01-01", 7: "-01"}.get(len(text), ""))
    except ValueError:
        raise FairfillError(f"{typed!r} is not a time, such as 2026-01-31T09:30") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // MILLISECOND
