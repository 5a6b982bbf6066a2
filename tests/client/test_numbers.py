import decimal
from decimal import Decimal
from fractions import Fraction

import pytest

from fairfill_client import Ops, round_down, round_up, spell


@pytest.fixture(autouse=True)
def a_decimal_context_that_would_lose_digits():
    with decimal.localcontext(prec=3, traps=[decimal.Inexact, decimal.Rounded]):
        yield


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Decimal("1E-8"), "0.00000001"),
        (Decimal("1.2E+5"), "120000"),
        (Decimal("100"), "100"),
        (Decimal("1.500000000000000000000"), "1.5"),
        (Decimal("-0E-999999999"), "0"),
        (Decimal("-9223372.036854775807"), "-9223372.036854775807"),
        (Fraction(1, 3), "1/3"),
        (Fraction(3, 8), "0.375"),
        (Fraction(2**62), "4611686018427387904"),
        (Fraction(1, 2**60), f"1/{2**60}"),
        (7, "7"),
        ("market", "market"),
    ],
)
def test_numbers_are_spelled_exactly_and_with_no_exponent(value, text):
    assert spell(value) == text


@pytest.mark.parametrize("value", [Decimal("NaN"), Decimal("Infinity"), Decimal("1E+999999")])
def test_what_is_no_amount_is_refused(value):
    with pytest.raises(ValueError, match="not an amount"):
        spell(value)


@pytest.mark.parametrize("value", [0.1, True])
def test_an_inexact_type_is_refused(value):
    with pytest.raises(TypeError, match="not exact"):
        Ops("ada").transfer("bob", "CORE", value)


@pytest.mark.parametrize(
    ("value", "decimals", "down", "up"),
    [
        (Fraction(1, 3), 2, "0.33", "0.34"),
        (Decimal("123456789.123456789"), 4, "123456789.1234", "123456789.1235"),
        (Decimal("-1.005"), 2, "-1.01", "-1.00"),
        (0.3, 1, "0.3", "0.3"),
        ("7/2", 0, "3", "4"),
    ],
)
def test_rounding_is_exact(value, decimals, down, up):
    assert (str(round_down(value, decimals)), str(round_up(value, decimals))) == (down, up)
