"""The undo log behind "a refused operation changes nothing", and behind `quote`."""

from collections.abc import Callable
from typing import Final

from fairfill.engine.refusals import TooMuchWork

VISITS_MAX: Final = 1_000
# The visits that a block may make and undo again. After that its savepoints get none.
WASTED_VISITS_MAX: Final = 30_000


class Journal:
    """While `depth` is above zero, whatever changes the state first records how to undo it."""

    __slots__ = ("depth", "epoch", "undo", "visits", "visits_max", "visits_start", "wasted")

    def __init__(self) -> None:
        self.depth = 0
        self.undo: list[Callable[[], None]] = []
        # Rises with each block and savepoint. A balance that holds an older epoch knows that
        # this is its first change since then, and only that change needs an undo entry.
        self.epoch = 1
        # Orders and positions visited inside savepoints. Rate limits charge for these too.
        self.visits = 0
        self.visits_start = 0
        self.visits_max = 0
        # The visits that this block has undone.
        self.wasted = 0

    def begin(self, allowance: int) -> int:
        """Opens a savepoint. Those inside it share its allowance of visits."""
        if self.depth == 0:
            self.visits_start, self.visits_max = self.visits, self.visits + allowance
        self.depth += 1
        self.epoch += 1
        return len(self.undo)

    def visit(self) -> None:
        if self.depth:
            if self.visits == self.visits_max:
                raise TooMuchWork
            self.visits += 1

    def expect(self, count: int) -> None:
        """Gives up at once on work that is sure to pass the allowance."""
        if self.depth and self.visits + count > self.visits_max:
            raise TooMuchWork

    def waste(self, count: int) -> None:
        """Charges for work that a refusal took without a savepoint."""
        self.visits += count
        self.wasted += count

    def commit(self) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.undo.clear()

    def roll_back(self, mark: int) -> None:
        while len(self.undo) > mark:
            self.undo.pop()()
        self.depth -= 1
        self.epoch += 1
        if self.depth == 0:
            self.wasted += self.visits - self.visits_start
