"""Describes the client's public names: signatures, record fields, attributes and base classes."""

import importlib
import inspect
import re
from decimal import Decimal
from fractions import Fraction
from inspect import Parameter
from types import NoneType, UnionType
from typing import Union, get_args, get_origin

import msgspec

MODULES = ("fairfill_client", "fairfill_client.binance", "fairfill_client.traders")
# The docs list what a trader may read in these, though it never imports them.
REACHED = {"fairfill_client.traders.view": ("Top", "Coin", "OpenOrder", "Loan")}
PROTOCOLS = ("__aenter__", "__aexit__", "__aiter__", "__anext__")
PLAIN = (NoneType, bool, int, float, str, Decimal)


def describe_client():
    exported = {module: importlib.import_module(module).__all__ for module in MODULES}
    values = {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module, names in (exported | REACHED).items()
        for name in names
    }
    classes = [value for value in values.values() if inspect.isclass(value)]
    return {name: describe(value, classes) for name, value in values.items()}


def describe(value, public_classes=()):
    if inspect.isclass(value) and not get_origin(value):
        return _describe_class(value, public_classes)
    if inspect.isroutine(value):
        return {"async": inspect.iscoroutinefunction(value), **_describe_call(value)}
    if isinstance(value, UnionType):
        return {"types": _types(value)}
    return {"value": repr(value)} if isinstance(value, PLAIN) else {}


def _describe_call(function):
    described = {"requires": []}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        name, entry = parameter.name, {}
        if parameter.kind is Parameter.VAR_KEYWORD:
            name = "**"
        elif parameter.kind is Parameter.VAR_POSITIONAL:
            name = "*"
        elif parameter.default is Parameter.empty:
            described["requires"].append(name)
        elif isinstance(parameter.default, PLAIN):
            entry["default"] = repr(parameter.default)
        if parameter.kind < Parameter.KEYWORD_ONLY:
            entry["position"] = position
        if parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
            entry["keyword"] = True
        described[f"({name})"] = entry
    return described


def _describe_class(cls, public_classes):
    own = [
        base
        for base in cls.__mro__
        if base.__module__.split(".")[0] == cls.__module__.split(".")[0]
    ]
    bases = [
        b.__name__ for b in cls.__mro__[1:-1] if b in public_classes or b.__module__ == "builtins"
    ]
    described = {"bases": sorted(bases)}
    for base in own:
        assigned = re.findall(
            r"\bself\.([a-z]\w*)(?=[\w\s,.]*(?::[^=\n]+)? = )", inspect.getsource(base)
        )
        for name in (*vars(base), *inspect.get_annotations(base), *assigned):
            if not name.startswith("_") or name in PROTOCOLS:
                described[f".{name}"] = describe(getattr(cls, name)) if hasattr(cls, name) else {}
    if issubclass(cls, msgspec.Struct):
        for field in msgspec.structs.fields(cls):
            described[f".{field.name}"] = {"types": _types(field.type), "json": field.encode_name}
    if issubclass(cls, tuple):
        # Callers unpack it, so it may not even grow.
        described["length"] = len(cls._fields)
    if not issubclass(cls, Exception) or inspect.isfunction(cls.__init__):
        described["constructor"] = _describe_call(cls)
    return described


def _types(annotation):
    """The names of the types that a field may hold. A class may stand for both exact numbers."""
    if get_origin(annotation) in (Union, UnionType):
        return sorted({name for member in get_args(annotation) for name in _types(member)})
    kind = get_origin(annotation) or annotation
    numbers = [
        n.__name__ for n in (Decimal, Fraction) if inspect.isclass(kind) and issubclass(n, kind)
    ]
    return numbers or [kind.__name__]
