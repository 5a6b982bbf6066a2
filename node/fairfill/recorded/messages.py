"""What a recording says, whatever its layout.

Times are microseconds since 1970. Prices and sizes are exact, as multiples of 1 / `ONE`. A level's
`key` is its price, negated for a bid, so that on both sides lower is better.
"""

import re
from collections.abc import Callable
from decimal import Context, Decimal, Inexact, InvalidOperation
from typing import Final, TypeVar

from msgspec import Struct

from fairfill.engine.numbers import format_amount

K = TypeVar("K")
V = TypeVar("V")

DECIMALS: Final = 18
ONE: Final[int] = 10**DECIMALS
CACHED_MAX: Final = 2**15

_EXACT: Final = Context(prec=2 * DECIMALS, traps=[Inexact, InvalidOperation])
# It may have a decimal comma, unless that could also be a separator of thousands.
_NUMBER: Final = re.compile(r"(?![1-9]\d{0,2},\d{3}$)\d*[.,]?\d+([eE][-+]?\d\d?)?")


class Update(Struct, frozen=True, gc=False):
    """The new sizes of some levels, by key. A snapshot has all that there are."""

    time: int
    sizes: dict[int, int]
    is_snapshot: bool = False


class OrderChange(Struct, frozen=True, gc=False):
    time: int
    order: str
    key: int
    # How much it gains or loses. None deletes it.
    change: int | None


class Trade(Struct, frozen=True, gc=False):
    time: int
    price: int
    size: int
    # Of the taker. None if the venue does not say.
    is_buy: bool | None
    # The resting order, where the recording has them one by one.
    order: str | None = None


class Halt(Struct, frozen=True, gc=False):
    time: int
    is_halted: bool


Message = Update | OrderChange | Trade | Halt


class Memo(dict[K, V]):
    """A function's results. Unlike `lru_cache` it keeps no order, which costs as much as a miss."""

    def __init__(self, function: Callable[[K], V]) -> None:
        self._function = function

    def __missing__(self, key: K) -> V:
        if len(self) == CACHED_MAX:
            self.clear()
        self[key] = value = self._function(key)
        return value


def _exact(cell: str | float) -> int:
    """Raises `ValueError` rather than round."""
    units, _, fraction = (text := str(cell).strip()).partition(".")
    if fraction.isdecimal() and units.isdecimal() and len(units) <= DECIMALS >= len(fraction):
        return int(units + fraction.ljust(DECIMALS, "0"))
    if _NUMBER.fullmatch(text):
        try:
            scaled = _EXACT.scaleb(Decimal(text.replace(",", ".")), DECIMALS)
            return int(_EXACT.quantize(scaled, 1))
        except ArithmeticError:
            raise ValueError(f"{text[:40]} has too many digits") from None
    raise ValueError(f"{text[:40]!r} is not a plain positive number")


def _positive(cell: str | float) -> int:
    if not (number := _exact(cell)):
        raise ValueError("a price or an amount is zero")
    return number


exact: Final = Memo(_exact).__getitem__
positive: Final = Memo(_positive).__getitem__


def whole(cell: str) -> int:
    """pandas writes 1 as 1.0 in a column that has gaps."""
    return int(cell.strip().removesuffix(".0"))


def text_of(number: int) -> str:
    return format_amount(abs(number), DECIMALS).rstrip("0").removesuffix(".")
