"""What the measures share: alternating runs, and a row of the table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[2]
TIMES = "\N{MULTIPLICATION SIGN}"
PER_SECOND = {"µs": 1e6, "ms": 1e3}
# Two runs of one build differ by this much, so "no worse" allows it.
NOISE = 0.1

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    runs: int
    # Shrinks every workload, to try the benchmark out.
    scale: float
    scratch: Path
    # A Python that has the released build. With none, it is built in `scratch`.
    baseline: Path | None = None

    def sized(self, count: int) -> int:
        return max(1_000, round(count * self.scale))


@dataclass(frozen=True)
class Row:
    measure: str
    # One for each run.
    values: list[float]
    unit: str
    # None for a row that only shows a distance.
    target: float | None
    at_most: bool
    detail: str

    @property
    def value(self) -> float:
        return median(self.values)

    @property
    def met(self) -> bool:
        if self.target is None:
            return True
        return self.value <= self.target if self.at_most else self.value >= self.target


def alternate(plan: Plan, *contenders: Callable[[], T]) -> list[list[T]]:
    """Each contender's results. Taking turns spreads a noisy neighbour's effect over all."""
    rounds = [[contender() for contender in contenders] for _ in range(plan.runs)]
    return [list(results) for results in zip(*rounds, strict=True)]


def _ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    return [one / other for one, other in zip(ours, theirs, strict=True)]


def speed_row(
    measure: str,
    target: float | None,
    ours: Sequence[float],
    theirs: Sequence[float],
    what: str = "ops",
) -> Row:
    detail = f"{median(ours):,.0f} against {median(theirs):,.0f} {what}/s"
    return Row(measure, _ratios(ours, theirs), TIMES, target, False, detail)


def cost_row(
    measure: str,
    target: float | None,
    ours: Sequence[float],
    theirs: Sequence[float],
    unit: str = "µs",
) -> Row:
    """Times are given in seconds."""
    one, other = (figure(median(costs) * PER_SECOND.get(unit, 1)) for costs in (ours, theirs))
    return Row(measure, _ratios(ours, theirs), TIMES, target, True, f"{one} against {other} {unit}")


def figure(value: float) -> str:
    return f"{value:,.{2 if value < 10 else 0}f}"
