"""A priority queue from which any item can be removed."""

from typing import Final, Generic, TypeVar

from sortedcontainers import SortedList

T = TypeVar("T")

# A key is often a rank shifted left by this, with an id in the low bits to break ties.
ID_BITS: Final = 64


class Ranked(Generic[T]):
    def __init__(self) -> None:
        self.items: Final[dict[int, T]] = {}
        self.keys: Final[SortedList[int]] = SortedList()

    def add(self, key: int, item: T) -> None:
        self.items[key] = item
        self.keys.add(key)

    def remove(self, key: int) -> None:
        del self.items[key]
        self.keys.remove(key)

    def first(self) -> T:
        return self.items[self.keys[0]]

    def below(self, key: int) -> list[T]:
        """Lowest first."""
        if not self.items or self.keys[0] >= key:
            return []
        return [self.items[found] for found in self.keys.irange(self.keys[0], key - 1)]
