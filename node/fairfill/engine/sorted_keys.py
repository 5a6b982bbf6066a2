"""The sorted keys of a side's levels.

`SortedList` runs interpreted even in the compiled build, and real flows open and close a level with
nearly every order. This has only what levels need.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator
from itertools import chain
from typing import Final

RUN_LENGTH: Final = 256


class SortedKeys:
    def __init__(self) -> None:
        # Short sorted runs, none of them empty, and the bounds that part them: a key belongs in
        # the first run whose bound is not below it, or else in the last.
        self._runs: Final[list[list[int]]] = []
        self._bounds: Final[list[int]] = []

    def __iter__(self) -> Iterator[int]:
        return chain.from_iterable(self._runs)

    def first(self) -> int:
        return self._runs[0][0]

    def add(self, key: int) -> None:
        if not self._runs:
            self._runs.append([key])
            return
        place = bisect_left(self._bounds, key)
        run = self._runs[place]
        insort(run, key)
        if len(run) == 2 * RUN_LENGTH:
            self._runs.insert(place + 1, run[RUN_LENGTH:])
            del run[RUN_LENGTH:]
            self._bounds.insert(place, run[-1])

    def remove(self, key: int) -> None:
        place = bisect_left(self._bounds, key)
        self._pop(place, bisect_left(self._runs[place], key))

    def pop_first(self) -> int:
        return self._pop(0, 0)

    def _pop(self, place: int, index: int) -> int:
        key = self._runs[place].pop(index)
        if not self._runs[place]:
            self._runs.pop(place)
            if self._bounds:
                self._bounds.pop(min(place, len(self._bounds) - 1))
        return key
