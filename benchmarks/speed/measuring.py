"""What the measures share: alternating runs, and a row of the table."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[2]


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
    value: float
    unit: str
    target: float
    at_most: bool
    detail: str

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.at_most else self.value >= self.target


def alternate(plan: Plan, *contenders: Callable[[], float]) -> list[float]:
    """Each contender's median. Taking turns spreads a noisy neighbour's effect over all."""
    rounds = [[contender() for contender in contenders] for _ in range(plan.runs)]
    return [median(results) for results in zip(*rounds, strict=True)]


def speed_row(measure: str, target: float, ours: float, theirs: float, what: str = "ops") -> Row:
    detail = f"{ours:,.0f} against {theirs:,.0f} {what}/s"
    return Row(measure, ours / theirs, "×", target, False, detail)  # noqa: RUF001


def cost_row(measure: str, target: float, large: float, small: float) -> Row:
    detail = f"{large * 1e6:,.2f} against {small * 1e6:,.2f} µs"
    return Row(measure, large / small, "×", target, True, detail)  # noqa: RUF001
