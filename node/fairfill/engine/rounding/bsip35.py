"""BSIP 35: the smaller order's proceeds round down, and it pays the least that covers them.

`n / d` is the maker's rate: it asks `n` for every `d` that it offers.
"""

from fairfill.engine.numbers import ceil_div

# What the maker pays, what the taker pays, and whether the taker is the smaller order.
# Compiled code passes a plain tuple without allocating it, which it cannot do for a NamedTuple.
Match = tuple[int, int, bool]
# The debt that a position buys back, and the collateral that it pays.
Lot = tuple[int, int]


def is_dust(n: int, d: int, left: int) -> bool:
    """Whether an order would get nothing for all that it has left."""
    return left * n < d


def match(n: int, d: int, maker_left: int, taker_left: int) -> Match:
    maker_worth = maker_left * n // d
    if taker_left <= maker_worth:
        maker_pays = taker_left * d // n
        return maker_pays, ceil_div(maker_pays * n, d), True
    return ceil_div(maker_worth * d, n), maker_worth, False


def cover(n: int, d: int, wanted: int, offered: int) -> Lot:
    """A position buys `wanted` of its debt from `offered`, at `n / d` debt per collateral."""
    if wanted > offered:
        collateral = offered * d // n
        return ceil_div(collateral * n, d), collateral
    return wanted, ceil_div(wanted * d, n)
