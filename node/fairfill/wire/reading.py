"""Reads JSON and TOML values as people type them, and names the place of a mistake."""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args

import msgspec
from msgspec import inspect

from fairfill.engine.genesis import NAME_RULE
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.operations import Operation, Swap
from fairfill.engine.refusals import Malformed, MalformedReason, Refusal

T = TypeVar("T")

NUMBER_DIGITS_MAX = 15
HINTS_MAX = 5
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


class _Manner(NamedTuple):
    any_case: bool
    hinting: bool = True

    def hint(self, word: str, valid: Collection[str]) -> str:
        # Other venues' names for a stop look most like `price`, which is the wrong advice.
        if "stop_loss" in valid and word.lower().replace("_", "") in ("stopprice", "triggerprice"):
            return "; did you mean 'stop_loss' or 'take_profit'?"
        return suggestion(word, valid) if self.hinting else ""


def read(value: Any, kind: type[T], place: str = "", any_case: bool = False) -> T:
    """Numbers may stand for strings and the reverse, and words may be in either case.

    With `any_case`, so may field names. Raises `Malformed`.
    """
    return _read(value, kind, place, _Manner(any_case))


def _read(value: Any, kind: type[T], place: str, manner: _Manner) -> T:
    return msgspec.convert(_conform(value, _shape(kind), place, manner), kind)  # type: ignore[arg-type]


class _Operations(msgspec.Struct):
    """msgspec caches how to convert a struct, but works it out anew for a bare list."""

    ops: list[Operation]


def convert_operations(values: list[Any]) -> list[Operation] | None:
    """Quick, but None unless all are in just the wire's form."""
    try:
        ops = msgspec.convert({"ops": values}, _Operations).ops
    except (msgspec.ValidationError, UnicodeEncodeError):
        return None
    # msgspec takes a set for a list, which would send a swap along its path in any order.
    if Swap in map(type, ops) and any(_has_unordered_path(value) for value in values):
        return None
    return ops


def _has_unordered_path(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("path"), set | frozenset)


def read_operations(values: list[Any], any_case: bool = False) -> list[Operation | Refusal]:
    """A spelling hint costs as much as many operations, so only the first mistakes get one."""
    if quick := convert_operations(values):
        return [*quick]
    ops: list[Operation | Refusal] = []
    mistakes = 0
    for value in values:
        # Each is tried alone too, so that how it is read never depends on the others.
        ops += convert_operations([value]) or [
            read_operation(value, any_case, mistakes < HINTS_MAX)
        ]
        mistakes += isinstance(ops[-1], Refusal)
    return ops


def read_operation(value: Any, any_case: bool = False, hinting: bool = True) -> Operation | Refusal:
    if not isinstance(value, dict):
        return Refusal("invalid_operation", "an operation is an object with `op`", False)
    manner, fields = _Manner(any_case, hinting), dict(value)
    op_key = next((key for key in fields if key.lower() == "op"), "op") if any_case else "op"
    name = fields.pop(op_key, None)
    if not isinstance(name, str):
        return Refusal("invalid_operation", "an operation needs `op`, a string", False)
    kind = OPERATIONS.get(name.lower())
    if kind is None:
        message = f"no operation is called {shown(name)}{manner.hint(name, OPERATIONS)}"
        return Refusal("unknown_operation", message, False)
    try:
        return _read(fields, kind, "", manner)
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


def _conform(value: Any, shape: inspect.Type, place: str, manner: _Manner) -> Any:
    match shape:
        case inspect.UnionType(types=choices):
            if value is None and shape.includes_none:
                return None
            texts = [choice for choice in choices if isinstance(choice, inspect.StrType)]
            chosen = texts[0] if texts and isinstance(value, str) else choices[0]
            return _conform(value, chosen, place, manner)
        case inspect.Metadata(type=inner):
            return _conform(value, inner, place, manner)
        case inspect.StructType():
            return _conform_fields(value, shape, place, manner)
        case inspect.ListType(item_type=item) | inspect.VarTupleType(item_type=item):
            if not isinstance(value, list | tuple):
                raise _mistake(place, "must be a list")
            if isinstance(item, inspect.AnyType):
                return value
            return [_conform(x, item, f"{place}[{i}]", manner) for i, x in enumerate(value)]
        case inspect.DictType(value_type=item):
            if not isinstance(value, dict):
                raise _mistake(place, "must be an object")
            value = {str(key): inner for key, inner in value.items()}
            if isinstance(item, inspect.StrType):
                _refuse_dotted_keys(value, place)
            return {k: _conform(x, item, f"{place}.{k[:70]}", manner) for k, x in value.items()}
        case inspect.StrType():
            return _text(value, shape, place)
        case inspect.IntType():
            return _whole(value, shape, place)
        case inspect.LiteralType(values=words):
            return _word(value, [str(word) for word in words], place, manner)
        case inspect.BoolType():
            return (
                value
                if isinstance(value, bool)
                else _word(value, ["true", "false"], place, manner) == "true"
            )
    return value


def _conform_fields(value: Any, shape: inspect.StructType, place: str, manner: _Manner) -> Any:
    if not isinstance(value, dict):
        raise _mistake(place, "must be an object with named fields")
    fields = {field.name: field for field in shape.fields}
    conformed = {}
    for key, item in value.items():
        name = key.lower() if manner.any_case else key
        if name not in fields:
            complaint = f"unknown field {shown(str(key))}{manner.hint(str(key), fields)}"
            raise _mistake(place, complaint, "unknown_field")
        if name in conformed:
            raise _mistake(place, f"`{name}` is given twice")
        inside = f"{place}.{name}" if place else name
        conformed[name] = _conform(item, fields[name].type, inside, manner)
    for field in shape.fields:
        if field.required and field.name not in conformed:
            raise _mistake(place, f"`{field.name}` is missing", "missing_field")
    return conformed


def _refuse_dotted_keys(table: dict[str, Any], place: str) -> None:
    for key, inner in table.items():
        if isinstance(inner, dict) and inner:
            dotted = one_line(f"{key[:70]}.{next(iter(inner))[:70]}")
            complaint = f'must be a string; in TOML, a name with a dot needs quotes: "{dotted}"'
            raise _mistake(f"{place}.{key[:70]}", complaint)


def _text(value: Any, shape: inspect.StrType, place: str) -> str:
    if type(value) in (int, float, Decimal):
        value = _number_text(value, place)
    if not isinstance(value, str):
        raise _mistake(place, "must be a string")
    if shape.pattern and not re.search(shape.pattern, value):
        raise _mistake(place, f"{shown(value)} is not {NAME_RULE}", "invalid_name")
    if shape.max_length and not (shape.min_length or 0) <= len(value) <= shape.max_length:
        raise _mistake(place, f"must have {shape.min_length or 0} to {shape.max_length} characters")
    return value


def _number_text(number: int | float | Decimal, place: str) -> str:
    """A JSON number may have passed through a double, which holds 15 digits safely."""
    is_held = not isinstance(number, Decimal) and abs(number) < 1e100
    exact = Decimal(repr(number) if is_held else "inf")
    digits = "".join(map(str, exact.as_tuple().digits)).strip("0")
    if not exact.is_finite() or len(digits) > NUMBER_DIGITS_MAX:
        raise _mistake(place, f"a number may have {NUMBER_DIGITS_MAX} digits; use a string")
    return format(exact, "f").removesuffix(".0")


def _whole(value: Any, shape: inspect.IntType, place: str) -> int:
    if (isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 20) or (
        type(value) is float and value.is_integer() and abs(value) < 2**53
    ):
        value = int(value)
    if isinstance(value, date):
        moment = datetime.fromisoformat(value.isoformat())
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
        ms = since // timedelta(milliseconds=1)
        raise _mistake(place, f"must be a whole number; in milliseconds since 1970 that is {ms}")
    if type(value) is not int:
        raise _mistake(place, "must be a whole number")
    if shape.ge is not None and value < shape.ge:
        raise _mistake(place, f"must be at least {shape.ge}")
    if shape.le is not None and value > shape.le:
        raise _mistake(place, f"must be at most {shape.le}")
    return value


def _word(value: Any, words: list[str], place: str, manner: _Manner) -> str:
    if not isinstance(value, str):
        raise _mistake(place, f"must be one of {', '.join(words)}")
    # "1M" is a month on other venues, so it must not read as a minute.
    word = value if value[:1].isdigit() else value.lower()
    if word not in words:
        reason: MalformedReason = "unknown_channel" if place == "channel" else "invalid_field"
        complaint = f"{shown(value)} is not one of {', '.join(words)}{manner.hint(value, words)}"
        raise _mistake(place, complaint, reason)
    return word
