"""Reads JSON and TOML values as people type them, and names the place of a mistake."""

import re
from decimal import Decimal
from functools import cache
from typing import Any, TypeVar, get_args

import msgspec
from msgspec import inspect

from fairfill.engine.genesis import NAME_RULE
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Malformed, MalformedReason, Refusal

T = TypeVar("T")

NUMBER_DIGITS_MAX = 15
QUOTED_LENGTH_MAX = 300
OPERATIONS: dict[str, type[Operation]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Operation)
}
# What an unreadable value of these fields is refused as, in an operation.
FIELD_REASONS: dict[str, MalformedReason] = {
    "side": "invalid_side",
    "tif": "invalid_tif",
    "stp": "invalid_stp",
    "price": "invalid_price",
    "stop_loss": "invalid_price",
    "take_profit": "invalid_price",
    "trail": "invalid_stop",
    "legs": "invalid_legs",
    "amount": "invalid_amount",
    "total": "invalid_amount",
    "expires": "invalid_time",
}


def read(value: Any, kind: type[T], place: str = "", any_case: bool = False) -> T:
    """Numbers may stand for strings and the reverse, and words may be in either case.

    With `any_case`, so may field names. Raises `Malformed`.
    """
    return msgspec.convert(_conform(value, _shape(kind), place, any_case), kind)  # type: ignore[arg-type]


def read_operation(value: Any, any_case: bool = False) -> Operation | Refusal:
    if not isinstance(value, dict):
        return Refusal("invalid_operation", "an operation is an object with `op`", False)
    fields = {(key.lower() if any_case else key): item for key, item in value.items()}
    name = fields.pop("op", None)
    if not isinstance(name, str):
        return Refusal("invalid_operation", "an operation needs `op`, a string", False)
    kind = OPERATIONS.get(name.lower())
    if kind is None:
        message = f"no operation is called {shown(name)}{suggestion(name, OPERATIONS)}"
        return Refusal("unknown_operation", message, False)
    try:
        return read(fields, kind)
    except Malformed as error:
        return Refusal(error.reason, error.message, False)


def one_line(text: str) -> str:
    """Text from a file, made fit for a message: short, and with no control characters."""
    brief = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: QUOTED_LENGTH_MAX + 1])
    return brief if len(brief) <= QUOTED_LENGTH_MAX else f"{brief[:QUOTED_LENGTH_MAX]}..."


@cache
def _shape(kind: type) -> inspect.Type:
    return inspect.type_info(kind)


def _mistake(place: str, complaint: str, reason: MalformedReason = "invalid_field") -> Malformed:
    message = f"{one_line(place)}: {complaint}" if place else complaint
    return Malformed(FIELD_REASONS.get(place, reason), message)


def _conform(value: Any, shape: inspect.Type, place: str, any_case: bool) -> Any:
    match shape:
        case inspect.UnionType(types=choices):
            if value is None and shape.includes_none:
                return None
            texts = [choice for choice in choices if isinstance(choice, inspect.StrType)]
            chosen = texts[0] if texts and isinstance(value, str) else choices[0]
            return _conform(value, chosen, place, any_case)
        case inspect.StructType():
            return _conform_fields(value, shape, place, any_case)
        case inspect.ListType(item_type=item) | inspect.VarTupleType(item_type=item):
            if not isinstance(value, list):
                raise _mistake(place, "must be a list")
            if isinstance(item, inspect.AnyType):
                return value
            return [_conform(x, item, f"{place}[{i}]", any_case) for i, x in enumerate(value)]
        case inspect.DictType(value_type=item):
            if not isinstance(value, dict):
                raise _mistake(place, "must be an object")
            return {k: _conform(x, item, f"{place}.{k[:70]}", any_case) for k, x in value.items()}
        case inspect.StrType():
            return _text(value, shape, place)
        case inspect.IntType():
            return _whole(value, shape, place)
        case inspect.LiteralType(values=words):
            return _word(value, [str(word) for word in words], place)
        case inspect.BoolType():
            return (
                value
                if isinstance(value, bool)
                else _word(value, ["true", "false"], place) == "true"
            )
    return value


def _conform_fields(value: Any, shape: inspect.StructType, place: str, any_case: bool) -> Any:
    if not isinstance(value, dict):
        raise _mistake(place, "must be an object with named fields")
    fields = {field.name: field for field in shape.fields}
    conformed = {}
    for key, item in value.items():
        name = key.lower() if any_case else key
        if name not in fields:
            complaint = f"unknown field {shown(key)}{suggestion(key, fields)}"
            raise _mistake(place, complaint, "unknown_field")
        if name in conformed:
            raise _mistake(place, f"`{name}` is given twice")
        inside = f"{place}.{name}" if place else name
        conformed[name] = _conform(item, fields[name].type, inside, any_case)
    for field in shape.fields:
        if field.required and field.name not in conformed:
            raise _mistake(place, f"`{field.name}` is missing", "missing_field")
    return conformed


def _text(value: Any, shape: inspect.StrType, place: str) -> str:
    if type(value) is int or type(value) is float:
        value = _spell(value, place)
    if not isinstance(value, str):
        raise _mistake(place, "must be a string")
    if shape.pattern and not re.search(shape.pattern, value):
        raise _mistake(place, f"{shown(value)} is not {NAME_RULE}", "invalid_name")
    if shape.max_length and not (shape.min_length or 0) <= len(value) <= shape.max_length:
        raise _mistake(place, f"must have {shape.min_length or 0} to {shape.max_length} characters")
    return value


def _spell(number: int | float, place: str) -> str:
    """A JSON number may have passed through a double, which holds 15 digits safely."""
    exact = Decimal(repr(number)) if abs(number) < 1e100 else Decimal("inf")
    digits = "".join(map(str, exact.as_tuple().digits)).strip("0")
    if not exact.is_finite() or len(digits) > NUMBER_DIGITS_MAX:
        raise _mistake(place, f"a number may have {NUMBER_DIGITS_MAX} digits; use a string")
    return format(exact, "f").removesuffix(".0")


def _whole(value: Any, shape: inspect.IntType, place: str) -> int:
    if (isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 20) or (
        type(value) is float and value.is_integer() and abs(value) < 2**53
    ):
        value = int(value)
    if type(value) is not int:
        raise _mistake(place, "must be a whole number")
    if shape.ge is not None and value < shape.ge:
        raise _mistake(place, f"must be at least {shape.ge}")
    if shape.le is not None and value > shape.le:
        raise _mistake(place, f"must be at most {shape.le}")
    return value


def _word(value: Any, words: list[str], place: str) -> str:
    if not isinstance(value, str):
        raise _mistake(place, f"must be one of {', '.join(words)}")
    # "1M" is a month on other venues, so it must not read as a minute.
    word = value if value[:1].isdigit() else value.lower()
    if word not in words:
        reason: MalformedReason = "unknown_channel" if place == "channel" else "invalid_field"
        complaint = f"{shown(value)} is not one of {', '.join(words)}{suggestion(value, words)}"
        raise _mistake(place, complaint, reason)
    return word
