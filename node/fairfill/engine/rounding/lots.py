"""In a market with a lot, orders trade whole lots, and only the total is rounded.

`n / d` is the price, in units of the quote per unit of the base.
"""

from fairfill.engine.numbers import ceil_div
from fairfill.engine.rounding.cap4 import UNLIMITED, within_one_percent


def total_for(amount: int, n: int, d: int, against_buyer: bool) -> int:
    return ceil_div(amount * n, d) if against_buyer else amount * n // d


def affordable(lot: int, n: int, d: int, funds: int, wants: int) -> int:
    amount = funds * d // n if wants == UNLIMITED else min(funds * d // n, wants)
    return amount - amount % lot


def trim_sell(lot: int, n: int, d: int, has: int) -> int:
    """As `cap4.trim`: the size that a larger taker could take whole, or 0."""
    amount = has - has % lot
    return amount if within_one_percent(n, d, amount, total_for(amount, n, d, False)) else 0


def trim_buy(lot: int, n: int, d: int, has: int, wants: int) -> int:
    amount = affordable(lot, n, d, has, wants)
    total = total_for(amount, n, d, True)
    return total if within_one_percent(d, n, total, amount) else 0
