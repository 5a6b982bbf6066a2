"""Exact numbers to and from text. Nothing here depends on the decimal context."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Final

Amount = Decimal | int | str
Price = Decimal | Fraction | int | str

# Far beyond any amount or price, and small enough that writing it out costs nothing.
EXPONENT_MAX: Final = 100
# A ratio that needs more decimals than any asset has is shorter as "n/d".
PLACES_MAX: Final = 12


def spell(value: Amount | Price) -> str:
    """The number as the node reads it: plain digits, or "n/d" where no short decimal is exact."""
    if isinstance(value, str):
        return value
    if isinstance(value, Decimal):
        if not value.is_finite() or (value and abs(value.adjusted()) > EXPONENT_MAX):
            raise ValueError(f"{value} is not an amount or a price")
        text = f"{value:f}" if value else "0"
        return text.rstrip("0").rstrip(".") if "." in text else text
    if isinstance(value, Fraction):
        if 10**PLACES_MAX % value.denominator:
            return str(value)
        return spell(round_down(value, PLACES_MAX))
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    raise TypeError(f"{value!r} is not exact: give a Decimal, a Fraction, an int or a str")


def read_ratio(text: str) -> Decimal | Fraction:
    """Reads a decimal or "n/d". The result is a `Fraction` only where no decimal is exact."""
    if "/" not in text:
        return Decimal(text)
    ratio = Fraction(text)
    # Where a decimal is exact, it has fewer places than the denominator has bits.
    for places in range(ratio.denominator.bit_length()):
        if 10**places % ratio.denominator == 0:
            return round_down(ratio, places)
    return ratio


def round_down(value: Decimal | Fraction | float | str, decimals: int) -> Decimal:
    """The greatest number with that many decimals that is not above `value`."""
    return Decimal(f"{math.floor(_ratio(value) * 10**decimals)}E-{decimals}")


def round_up(value: Decimal | Fraction | float | str, decimals: int) -> Decimal:
    """The least number with that many decimals that is not below `value`."""
    return Decimal(f"{math.ceil(_ratio(value) * 10**decimals)}E-{decimals}")


def _ratio(value: Decimal | Fraction | float | str) -> Fraction:
    # A float means its shortest decimal, or 0.3 would round down to 0.2.
    return Fraction(str(value) if isinstance(value, float) else value)
