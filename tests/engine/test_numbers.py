from fractions import Fraction
from itertools import product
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


def test_both_builds_read_the_same_numbers():
    def outcome(parse, *args):
        try:
            value = parse(*args)
        except Malformed as error:
            return error.reason, error.message
        return value if isinstance(value, int) else (value.n, value.d)

    short = ("".join(text) for n in range(5) for text in product("05./:", repeat=n))
    long = (start + "9" * n for start in ("", "9.", "0.0") for n in range(5, 21))
    for text in (*short, *long, "1_0", "-1", " 1", "\N{ARABIC-INDIC DIGIT ONE}"):
        calls = [(numbers.parse_size, text, precision, "amount") for precision in (0, 1, 12)]
        for call in (*calls, (numbers.parse_ratio, text, "price", "invalid_price")):
            assert outcome(*call, True) == outcome(*call, False)
    assert numbers.parse_size("9" * 18, 0, "amount") == 10**18 - 1
    assert numbers.parse_size("007.5", 2, "amount") == 750
    for text in ("0", "", "1_0", "-1", "1.", "/", ":", "\N{ARABIC-INDIC DIGIT ONE}"):
        with pytest.raises(Malformed):
            numbers.parse_size(text, 0, "amount")
