"""Binance's pages: `startTime`, `endTime` and `limit`."""

from collections.abc import Callable
from typing import Final, NamedTuple, TypeVar

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.intervals import DAY_MS
from fairfill.binance.params import Parameters
from fairfill.store.records import HIGHEST
from fairfill.wire.requests import PAGE_ITEMS_MAX

T = TypeVar("T")
PAGE_ITEMS: Final = 500


class PageRange(NamedTuple):
    """Both ends are included. With a start or a first id, a page is the oldest that fits."""

    start: int | None
    end: int
    first_id: int | None
    limit: int

    @classmethod
    def read(
        cls, params: Parameters, id_name: str = "fromId", a_day_at_most: bool = False
    ) -> "PageRange":
        params.at_most_one("fromId", "startTime")
        params.at_most_one("fromId", "endTime")
        start, end = params.time("startTime", round_up=True), params.time("endTime")
        if start is not None and end is not None:
            if (params.time("startTime") or 0) > end:
                raise BinanceError(errors.BAD_COMBINATION, "startTime is after endTime.")
            if a_day_at_most and end - start > DAY_MS:
                message = "More than 24 hours between startTime and endTime."
                raise BinanceError(errors.PERIOD_TOO_LONG, message)
        limit = params.limit(PAGE_ITEMS, PAGE_ITEMS_MAX)
        return cls(start, HIGHEST if end is None else end, params.whole(id_name), limit)

    @property
    def backwards(self) -> bool:
        return self.start is None and self.first_id is None

    def page(self, found: list[T], time_of: Callable[[T], int]) -> list[T]:
        """Oldest first. `found` runs away from where the page starts, and past it if there is more.

        A client goes on from the next millisecond, so a page that it asked for by time does not end
        inside one, unless that one fills it. Paging backwards starts with a full page and no time.
        """
        page = found[: self.limit]
        is_by_time = self.start is not None or self.end < HIGHEST or self.limit == PAGE_ITEMS_MAX
        if len(found) > self.limit and is_by_time and self.first_id is None:
            page = [each for each in page if time_of(each) != time_of(found[self.limit])] or page
        return page[::-1] if self.backwards else page
