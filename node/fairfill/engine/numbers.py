"""Exact amounts and ratios, read from text and formatted."""

from math import gcd
from typing import Final

from fairfill.engine.refusals import Malformed, MalformedReason

# Amounts, supplies and both terms of a price stay below this.
LIMIT: Final = 2**63
# A number with so many digits is sure to be below it.
DIGITS_MAX: Final = 18
PRECISION_MAX: Final = 12
# Longer text cannot be in range, and parsing it would take time that grows with its square.
TEXT_LENGTH_MAX: Final = 100


class Ratio:
    """`n / d`, not always in lowest terms."""

    __slots__ = ("d", "n")

    def __init__(self, n: int, d: int) -> None:
        self.n: Final = n
        self.d: Final = d

    def below(self, other: "Ratio") -> bool:
        return self.n * other.d < other.n * self.d

    def times(self, other: "Ratio") -> "Ratio":
        return Ratio(self.n * other.n, self.d * other.d)

    def text(self) -> str:
        return format_ratio(self.n, self.d)

    def over(self, other: "Ratio") -> "Ratio":
        return lowest_terms(self.n * other.d, self.d * other.n)


def lowest_terms(n: int, d: int) -> Ratio:
    common = gcd(n, d)
    return Ratio(n // common, d // common)


def ceil_div(n: int, d: int) -> int:
    return (n + d - 1) // d


def sort_key(n: int, d: int) -> int:
    """An integer that sorts exactly as `n / d` does, while denominators are below 2^64."""
    return (n << 128) // d


def power_of_ten(exponent: int) -> int:
    return int(10**exponent)


def shown(text: str) -> str:
    """User text for a message: quoted, and cut if it is long."""
    return repr(text) if len(text) <= 70 else repr(text[:67] + "...")


def _is_digits(text: str) -> bool:
    # `int` alone would also take "1_0", " 1" and Arabic digits.
    return text.isdigit() and text.isascii()


def parse_amount(text: str, precision: int, field: str) -> int:
    """Units of an asset, zero included. Finer than `precision` is refused, never rounded."""
    whole, point, fraction = text.partition(".")
    if len(text) > TEXT_LENGTH_MAX or not _is_digits(whole) or (point and not _is_digits(fraction)):
        raise Malformed("invalid_amount", f"{field} {shown(text)} is not a plain positive decimal")
    if len(fraction) > precision:
        fraction = fraction.rstrip("0")
        if len(fraction) > precision:
            raise Malformed("too_precise", f"{field} {text} has more than {precision} decimals")
    units = int(whole + fraction + "0" * (precision - len(fraction)))
    if units >= LIMIT:
        raise Malformed("amount_too_large", f"{field} {text} is not below 2^63 units")
    return units


IS_COMPILED: Final = not hasattr(parse_amount, "__code__")


def _short_decimal(text: str) -> tuple[int, int]:
    """Its digits as a number, and how many follow the point. The number is 0 for bad text."""
    number, decimals, length = 0, 0, len(text)
    for index in range(length):
        digit = ord(text[index]) - 48
        if 0 <= digit <= 9:
            number = number * 10 + digit
        elif text[index] == "." and decimals == 0 and 0 < index < length - 1:
            decimals = length - 1 - index
        else:
            return 0, 0
    return number, decimals


def parse_size(text: str, precision: int, field: str, by_digit: bool = IS_COMPILED) -> int:
    """An amount that must be above zero. Compiled, a loop is five times as quick as `int`."""
    if by_digit and len(text) + precision <= DIGITS_MAX:
        units, decimals = _short_decimal(text)
        if units and decimals <= precision:
            for _ in range(decimals, precision):
                units *= 10
            return units
    is_whole = precision == 0 and len(text) <= DIGITS_MAX and text.isdigit() and text.isascii()
    units = int(text) if is_whole else parse_amount(text, precision, field)
    if units == 0:
        raise Malformed("invalid_amount", f"{field} must be above zero")
    return units


def parse_change(text: str, precision: int, field: str) -> int:
    if text.startswith("-"):
        return -parse_amount(text[1:], precision, field)
    return parse_amount(text.removeprefix("+"), precision, field)


def parse_ratio(
    text: str, field: str, reason: MalformedReason, by_digit: bool = IS_COMPILED
) -> Ratio:
    """A decimal or `n/d`, zero included, in lowest terms."""
    if by_digit and len(text) <= DIGITS_MAX:
        number, decimals = _short_decimal(text)
        if number:
            return lowest_terms(number, power_of_ten(decimals)) if decimals else Ratio(number, 1)
    top, slash, bottom = text.partition("/")
    scale = ""
    if not slash:
        whole, point, fraction = text.partition(".")
        top = whole + fraction if whole and (fraction or not point) else ""
        bottom, scale = "1", "0" * len(fraction)
    if len(text) > TEXT_LENGTH_MAX or not _is_digits(top) or not _is_digits(bottom):
        raise Malformed(reason, f"{field} {shown(text)} is not a plain positive decimal or n/d")
    denominator = int(bottom + scale)
    if denominator == 0:
        raise Malformed(reason, f"{field} {text} divides by zero")
    ratio = lowest_terms(int(top), denominator)
    if ratio.n >= LIMIT or ratio.d >= LIMIT:
        raise Malformed(reason, f"{field} {text} has a term that is not below 2^63")
    return ratio


def parse_price(text: str, field: str = "price") -> Ratio:
    price = parse_ratio(text, field, "invalid_price")
    if price.n == 0:
        raise Malformed("invalid_price", f"{field} must be above zero")
    return price


def exact_value(text: str) -> Ratio:
    """Reads back what `format_ratio` wrote. A price that came from a feed has terms of any size."""
    top, slash, bottom = text.partition("/")
    if slash:
        return Ratio(int(top), int(bottom))
    whole, _, fraction = text.partition(".")
    return Ratio(int(whole + fraction), power_of_ten(len(fraction)))


def format_amount(units: int, precision: int) -> str:
    digits = str(units)
    if precision == 0:
        return digits
    if len(digits) <= precision:
        return "0." + "0" * (precision - len(digits)) + digits
    return digits[:-precision] + "." + digits[-precision:]


def format_ratio(n: int, d: int) -> str:
    """The shortest exact decimal, or `n/d` in lowest terms where there is none."""
    ratio = lowest_terms(n, d)
    rest, scale, decimals = ratio.d, 1, 0
    while rest > 1:
        if rest % 10 == 0:
            rest //= 10
        elif rest % 5 == 0:
            rest //= 5
        elif rest % 2 == 0:
            rest //= 2
        else:
            return f"{ratio.n}/{ratio.d}"
        scale *= 10
        decimals += 1
    return format_amount(ratio.n * scale // ratio.d, decimals) if ratio.d else "1/0"
