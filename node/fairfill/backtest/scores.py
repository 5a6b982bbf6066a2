"""What a run came to. Sums of money are exact decimals of the run's unit."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Final, NamedTuple

# The seconds after a fill at which the middle price is looked at, and those that are printed.
HORIZONS: Final = (1, 2, 5, 10, 20, 30)
PRINTED_HORIZONS: Final = (1, 5, 30)
ROLES: Final = ("maker", "taker")


class Turnover(NamedTuple):
    """An account's sums in one market so far, in whole assets: the base, and the quote for it."""

    bought: float = 0.0
    paid: float = 0.0
    sold: float = 0.0
    fetched: float = 0.0


class Moment(NamedTuple):
    """An account at one moment."""

    profit: float
    fees: float
    # By symbol: what it holds, less any debt.
    held: dict[str, float]
    traded: dict[str, Turnover]


class Sample(NamedTuple):
    seconds: float
    middles: dict[str, float]
    # Of all the script's accounts.
    profit: float
    positions: dict[str, Moment]


@dataclass(slots=True)
class Score:
    profit: Decimal = Decimal()
    fees: Decimal = Decimal()
    volume: Decimal = Decimal()
    max_drawdown: Decimal = Decimal()
    fills: int = 0
    maker_fills: int = 0
    orders: int = 0
    refusals: Counter[str] = field(default_factory=Counter)
    # By market.
    volumes: dict[str, float] = field(default_factory=dict)
    # By role and horizon: the sum of basis points times volume, and that of the volume.
    # The horizon 0 has the edge: how much better than the middle price the fill was.
    moves: dict[tuple[str, int], tuple[float, float]] = field(default_factory=dict)

    def markout_bp(self, horizon: int, roles: tuple[str, ...] = ROLES) -> float | None:
        """None if no fill is that old."""
        sums = [self.moves.get((role, horizon), (0.0, 0.0)) for role in roles]
        volume = sum(weight for _, weight in sums)
        return round(sum(moved for moved, _ in sums) / volume, 3) + 0.0 if volume else None

    def as_json(self) -> dict[str, Any]:
        return {
            **{name: f"{getattr(self, name):f}" for name in ("profit", "fees", "volume")},
            **{name: getattr(self, name) for name in ("fills", "maker_fills", "orders")},
            "refused": self.refusals.total(),
            "refusals": dict(self.refusals.most_common()),
            "max_drawdown": f"{self.max_drawdown:f}",
            "edge_bp": self.markout_bp(0),
            "markouts_bp": {str(horizon): self.markout_bp(horizon) for horizon in PRINTED_HORIZONS},
        }


@dataclass(slots=True, kw_only=True)
class Run:
    seed: int
    hash: str
    start: int
    seconds: float
    blocks: int
    cpu_seconds: float
    unit: str
    accounts: dict[str, Score]
    # Of all those accounts together.
    total: Score
    samples: list[Sample]
    # Of an exception that did not end the run. The results are shown, but the command fails.
    warning: str | None = None

    def as_json(self) -> dict[str, Any]:
        names = "seed", "hash", "start", "seconds", "blocks", "cpu_seconds", "unit"
        accounts = {name: score.as_json() for name, score in self.accounts.items()}
        return {**{name: getattr(self, name) for name in names}, "accounts": accounts}
