"""Results in words and rows, for both the terminal and the report."""

from collections.abc import Sequence
from decimal import Decimal
from statistics import fmean, stdev
from typing import Final

from fairfill.backtest.scores import PRINTED_HORIZONS, Run, Score
from fairfill_client.load.wording import counted

HEADINGS: Final = (
    *("profit", "drawdown", "fees", "volume", "fills", "as maker", "orders", "refused"),
    *(f"markout {horizon}s" for horizon in PRINTED_HORIZONS),
)
NO_ACCOUNT: Final = "the script used no account; did it get the node's address, {url}?"


def money(amount: Decimal | float, sign: str = "") -> str:
    """With three digits at least, since a unit may be worth much."""
    whole_digits = Decimal(amount).adjusted() + 1
    decimals = 0 if whole_digits > 4 else min(max(2, 3 - whole_digits), 12) if amount else 2
    return f"{amount + 0:{sign if amount else ''},.{decimals}f}"


def points(basis_points: float | None) -> str:
    return "-" if basis_points is None else f"{basis_points:+.2f}"


def span(seconds: float) -> str:
    hours, minutes, rest = int(seconds // 3600), int(seconds // 60 % 60), round(seconds % 60, 3)
    parts = (hours, "h"), (minutes, "min"), (rest, "s")
    return " ".join(f"{count:g} {unit}" for count, unit in parts if count) or "0 s"


def cells(score: Score) -> list[str]:
    return [
        *map(money, (score.profit, score.max_drawdown, score.fees, score.volume)),
        *(f"{n:,}" for n in (score.fills, score.maker_fills, score.orders, score.refusals.total())),
        *(points(score.markout_bp(horizon)) for horizon in PRINTED_HORIZONS),
    ]


def figures(score: Score) -> dict[str, float | None]:
    """Those whose spread over seeds is shown."""
    sums = score.profit, score.max_drawdown, score.fees, score.volume
    counts = score.fills, score.maker_fills, score.orders, score.refusals.total()
    values = [*map(float, sums), *counts, *map(score.markout_bp, PRINTED_HORIZONS)]
    return dict(zip(HEADINGS, values, strict=True))


def verdict(runs: Sequence[Run]) -> str:
    profits = [float(run.total.profit) for run in runs]
    gained = (
        f"{sum(profit > 0 for profit in profits)} of {counted(len(runs), 'seed')} made a profit."
    )
    if len(runs) < 2:
        return gained
    error = stdev(profits) / len(runs) ** 0.5
    return (
        f"{gained} The mean is {money(fmean(profits), '+')} {runs[0].unit}, "
        f"with a standard error of {money(error)}."
    )
