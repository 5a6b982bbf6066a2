"""`--find-max`: which rate to try next."""

from collections.abc import Mapping
from typing import Final

# The search ends when a rate that failed is within this ratio of one that held.
PRECISION: Final = 1.1
RATE_MIN: Final = 10


def next_rate(held_by_rate: Mapping[float, bool]) -> float | None:
    """Doubles until a rate fails, then bisects. None when there is no more to learn."""
    held = max((rate for rate, holds in held_by_rate.items() if holds), default=None)
    failed = min((rate for rate, holds in held_by_rate.items() if not holds), default=None)
    if failed is None:
        return None if held is None else held * 2
    if held is None:
        return max(RATE_MIN, round(failed / 4)) if failed > RATE_MIN else None
    middle = round((held + failed) / 2)
    return middle if failed > held * PRECISION and held < middle < failed else None
