from fractions import Fraction
from random import Random

import pytest

from fairfill.engine import numbers
from fairfill.engine.numbers import LIMIT
from fairfill.engine.refusals import Malformed


@pytest.mark.parametrize(
    ("text", "precision", "units", "spelled"),
    [
        ("7", 0, 7, "7"),
        ("007.000", 0, 7, "7"),
        ("0", 2, 0, "0.00"),
        ("0.05", 2, 5, "0.05"),
        ("1.1", 2, 110, "1.10"),
        ("9223372.036854775807", 12, LIMIT - 1, "9223372.036854775807"),
    ],
)
def test_amounts(text, precision, units, spelled):
    assert numbers.parse_amount(text, precision, "amount") == units
    assert numbers.format_amount(units, precision) == spelled


@pytest.mark.parametrize(
    ("text", "spelled"),
    [("1.10", "1.1"), ("3/8", "0.375"), ("2/6", "1/3"), ("1/125", "0.008"), ("200/2", "100")],
)
def test_a_price_is_spelled_as_a_decimal_where_one_is_exact(text, spelled):
    price = numbers.parse_price(text)
    assert numbers.format_ratio(price.n, price.d) == spelled


def test_every_spelled_price_reads_back_as_itself():
    rng = Random(1)
    for d in [2**62, 5**27, 10**18, LIMIT - 1, *(rng.randrange(1, LIMIT) for _ in range(200))]:
        for n in (1, LIMIT - 1, rng.randrange(1, LIMIT)):
            price = numbers.parse_price(numbers.format_ratio(n, d))
            assert Fraction(price.n, price.d) == Fraction(n, d)


def test_sort_keys_tell_the_nearest_prices_apart():
    most = LIMIT - 1
    assert numbers.sort_key(most, most - 1) < numbers.sort_key(most - 1, most - 2)
    assert numbers.sort_key(1, most) < numbers.sort_key(1, most - 1)
    assert numbers.sort_key(2, 6) == numbers.sort_key(1, 3)


@pytest.mark.parametrize("by_digit", [True, False])
def test_both_builds_read_the_same_whole_numbers(by_digit):
    assert [numbers.parse_size(text, 0, "amount", by_digit) for text in ("007", "9" * 18)] == [
        7,
        10**18 - 1,
    ]
    for text in ("0", "", "1_0", "-1", "1.", "/", ":", "\N{ARABIC-INDIC DIGIT ONE}"):
        with pytest.raises(Malformed):
            numbers.parse_size(text, 0, "amount", by_digit)
