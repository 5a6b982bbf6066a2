"""Parses JSON so that no number is taken for another, as 0.99999999999999999999 is for 1."""

import json
import re
from collections import Counter
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any, Final

import orjson

from fairfill.engine.numbers import shown

# A double holds any number with fewer digits, and a shorter exponent, exactly enough.
_LONG_NUMBER: Final = re.compile(rb"[0-9](?:[0-9.]{15}|[eE][-+]?[0-9]{3})")


class RepeatedKey(ValueError):
    """One object has a key twice. Most parsers would quietly keep the last."""


def exact_number(text: str) -> float | Decimal:
    """A float if that prints as the same value. Whoever needs a number refuses a `Decimal`."""
    try:
        exact = Decimal(text)
    except InvalidOperation:
        raise ValueError(f"the exponent of {shown(text)} is too large") from None
    return float(text) if exact == Decimal(repr(float(text))) else exact


def parse_json(data: bytes, unique_keys: bool = False) -> Any:
    """Raises `orjson.JSONDecodeError`, or with `unique_keys` perhaps `RepeatedKey`."""
    # orjson is quick and strict, but has no hooks.
    value = orjson.loads(data)
    if not unique_keys and not _LONG_NUMBER.search(data):
        return value
    try:
        as_object = _unique if unique_keys else None
        return json.loads(data.decode(), parse_float=exact_number, object_pairs_hook=as_object)
    except RepeatedKey:
        raise
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        raise orjson.JSONDecodeError(cause, "", 0) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise RepeatedKey(f"the key {shown(key)} is given twice in one object")
    return fields


def as_text(value: Any) -> Any:
    """What a Python program gave, with each `Decimal` and `Fraction` as the text that it is."""
    if isinstance(value, dict):
        return {key: as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_text(item) for item in value]
    if isinstance(value, Decimal) and abs(value.adjusted()) < 100:
        return f"{value:f}"
    return str(value) if isinstance(value, Decimal | Fraction) else value
