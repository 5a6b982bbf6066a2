"""The node's sense of time. A test hands it another."""

import logging
import time
from typing import Final

from fairfill.engine.genesis import TIME_MAX

JUMP_MS: Final = 5_000

log = logging.getLogger("fairfill")


class Clock:
    # For measuring how long the node's own work takes.
    work_seconds = staticmethod(time.perf_counter)

    def wall_ms(self) -> int:
        return time.time_ns() // 1_000_000

    def steady_ms(self) -> int:
        return time.monotonic_ns() // 1_000_000


class ShiftedClock(Clock):
    """A wall clock that starts at another time."""

    def __init__(self, wall_ms: int) -> None:
        self._offset_ms = wall_ms - self.steady_ms()

    def wall_ms(self) -> int:
        return self.steady_ms() + self._offset_ms


class BlockClock:
    """Block time follows the wall clock but never goes back.

    While the wall clock is behind, block time runs on a tenth slower, so that orders still expire
    and the two meet again.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._steady = clock.steady_ms()
        self._offset = clock.wall_ms() - self._steady
        self._behind = False

    def next_time(self, last: int) -> int:
        wall, steady = self.clock.wall_ms(), self.clock.steady_ms()
        slowed, jump = steady * 9 // 10 - self._steady * 9 // 10, wall - steady - self._offset
        self._steady, self._offset = steady, wall - steady
        behind = last - wall > JUMP_MS
        if behind and not self._behind:
            log.warning(
                "the wall clock is %d s behind the last block; block time will run on slowly "
                "until they meet, so check the system clock",
                (last - wall) // 1000,
            )
        elif jump > JUMP_MS:
            log.warning(
                "the wall clock jumped %d s ahead, and block time follows it; "
                "if the machine did not sleep, check the system clock",
                jump // 1000,
            )
        self._behind = behind
        return min(TIME_MAX, max(wall, last + slowed))
