"""CAP-0004: a match rounds against the smaller order, and is void if that costs over 1%.

`n / d` is the maker's rate: it asks `n` for every `d` that it offers.
"""

from typing import Final, Literal

from fairfill.engine.numbers import ceil_div

UNLIMITED: Final = -1

# Who the taker is: a placed order, a swap for an exact `receive`, or a swap of an exact `send`.
Mode = Literal[0, 1, 2]
ORDER: Final = 0
RECEIVE: Final = 1
SEND: Final = 2

# What the maker pays, what the taker pays, and whether the maker is the larger order.
# Compiled code passes a plain tuple without allocating it, which it cannot do for a NamedTuple.
Match = tuple[int, int, bool]


def match(mode: Mode, n: int, d: int, maker_has: int, taker_has: int, taker_wants: int) -> Match:
    """Sizes one match. In a void match both pay nothing."""
    maker_worth = maker_has * n
    worth = _lesser(taker_has, d, taker_wants, n)
    maker_larger = worth != UNLIMITED and maker_worth > worth
    if not maker_larger:
        maker_pays, taker_pays = _taken_whole(n, d, maker_worth)
    elif mode == SEND:
        maker_pays, taker_pays = worth // n, taker_has
    elif mode == RECEIVE or n > d:
        maker_pays = worth // n
        taker_pays = ceil_div(maker_pays * n, d)
    else:
        taker_pays = worth // d
        maker_pays = taker_pays * d // n
    if mode == ORDER and not within_one_percent(n, d, maker_pays, taker_pays):
        return 0, 0, maker_larger
    return maker_pays, taker_pays, maker_larger


def trim(n: int, d: int, has: int, wants: int) -> int:
    """The size at which an order may rest: one that a larger taker could take whole, or 0."""
    pays, gets = _taken_whole(n, d, _lesser(has, n, wants, d))
    return pays if within_one_percent(n, d, pays, gets) else 0


def _lesser(has: int, has_scale: int, wants: int, wants_scale: int) -> int:
    if wants == UNLIMITED:
        return UNLIMITED if has == UNLIMITED else has * has_scale
    return wants * wants_scale if has == UNLIMITED else min(has * has_scale, wants * wants_scale)


def _taken_whole(n: int, d: int, worth: int) -> tuple[int, int]:
    """Rounds in the less valuable asset, against the maker."""
    if n > d:
        maker_pays = worth // n
        return maker_pays, maker_pays * n // d
    taker_pays = worth // d
    return ceil_div(taker_pays * d, n), taker_pays


def within_one_percent(n: int, d: int, maker_pays: int, taker_pays: int) -> bool:
    fair = maker_pays * n
    return 100 * abs(taker_pays * d - fair) <= fair
