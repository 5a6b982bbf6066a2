"""The undo log behind "a refused operation changes nothing", and behind `quote`."""

from collections.abc import Callable
from typing import Final

from fairfill.engine.refusals import TooMuchWork

VISITS_MAX: Final = 1_000


class Journal:
    """While `depth` is above zero, whatever changes the state first records how to undo it."""

    __slots__ = ("depth", "epoch", "undo", "visits", "visits_max")

    def __init__(self) -> None:
        self.depth = 0
        self.undo: list[Callable[[], None]] = []
        # Rises with each block and savepoint. A balance that holds an older epoch knows that
        # this is its first change since then, and only that change needs an undo entry.
        self.epoch = 1
        # Orders and positions visited inside savepoints. Rate limits charge for these too.
        self.visits = 0
        self.visits_max = 0

    def begin(self) -> int:
        """Opens a savepoint. Those inside it share its allowance of visits."""
        if self.depth == 0:
            self.visits_max = self.visits + VISITS_MAX
        self.depth += 1
        self.epoch += 1
        return len(self.undo)

    def visit(self) -> None:
        if self.depth:
            if self.visits == self.visits_max:
                raise TooMuchWork
            self.visits += 1

    def commit(self) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.undo.clear()

    def roll_back(self, mark: int) -> None:
        while len(self.undo) > mark:
            self.undo.pop()()
        self.depth -= 1
        self.epoch += 1
