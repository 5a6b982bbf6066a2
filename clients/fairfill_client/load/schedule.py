"""When each request is due."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Stage(NamedTuple):
    """A straight ramp to `rate`. One of no length is a jump."""

    seconds: float
    rate: float


class _Ramp(NamedTuple):
    ops_before: float
    start: float
    seconds: float
    rate: float
    # How much the rate grows in a second.
    slope: float

    def ops_within(self, seconds: float) -> float:
        seconds = min(max(seconds, 0.0), self.seconds)
        return (self.rate + self.slope * seconds / 2) * seconds


@dataclass(frozen=True)
class Schedule:
    """Submit number n is due at `due(n)`, whatever became of those before it.

    Times are `time.perf_counter()`, which all processes of a machine share.
    """

    start: float
    # With `stages`, the rate that the first starts from.
    rate: float
    seconds: float
    batch: int
    stages: tuple[Stage, ...] = ()
    is_warm_up: bool = False

    @cached_property
    def _ramps(self) -> list[_Ramp]:
        """Those in which anything is sent."""
        ramps, ops, start, rate = [], 0.0, 0.0, self.rate
        for seconds, target in self.stages or [Stage(self.seconds, rate)]:
            if seconds and (rate or target):
                ramps.append(_Ramp(ops, start, seconds, rate, (target - rate) / seconds))
                ops += ramps[-1].ops_within(seconds)
            start, rate = start + seconds, target
        return ramps

    @cached_property
    def _firsts(self) -> list[float]:
        return [ramp.ops_before for ramp in self._ramps]

    @property
    def peak_rate(self) -> float:
        return max([self.rate, *(stage.rate for stage in self.stages)])

    @cached_property
    def ops(self) -> int:
        return max(1, round(self.ops_until(self.seconds)))

    @property
    def submits(self) -> int:
        return -(-self.ops // self.batch)

    def ops_until(self, seconds: float) -> float:
        return sum(ramp.ops_within(seconds - ramp.start) for ramp in self._ramps)

    def due(self, number: int) -> float:
        ops = number * self.batch
        before, start, _, rate, slope = self._ramps[bisect_right(self._firsts, ops) - 1]
        if ops == before:
            return self.start + start
        # The root of rate * t + slope * t^2 / 2 = ops, in the form that allows a slope of 0.
        rate_then = math.sqrt(max(0.0, rate * rate + 2 * slope * (ops - before)))
        return self.start + start + 2 * (ops - before) / (rate + rate_then)
