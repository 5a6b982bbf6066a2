"""All that `--follow` names: the traders' files of prices, and the node's recorded books."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fairfill.recorded.messages import ONE
from fairfill.recorded.recording import BookRecording
from fairfill_client.traders.following import Following


@dataclass
class FollowingBooks(Following):
    books: Sequence[BookRecording] = ()

    def __post_init__(self) -> None:
        self.middles = {book.market: book.first_middle / ONE for book in self.books}

    def origin(self, book: BookRecording) -> int:
        """The recorded time from which it plays. Books of the same hours keep in step."""
        return min(each.start for each in self.books if each.start <= book.start <= each.end)

    @property
    def start(self) -> int:
        first = min(book.start for book in self.books)
        return min(first, super().start) if self.recordings else first

    @property
    def seconds(self) -> int:
        longest = max(book.end - self.origin(book) for book in self.books)
        return max(1, super().seconds, math.ceil(longest / self.speed / 1000))

    def summary(self) -> dict[str, object]:
        return super().summary() | {book.market: book.summary() for book in self.books}


def books_of(following: Following | None) -> Sequence[BookRecording]:
    return following.books if isinstance(following, FollowingBooks) else ()
