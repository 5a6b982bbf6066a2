"""Describes JSON Schemas. An input may come to accept more, and an output may promise more."""

import json
import re

from tests.compatibility.comparing import LOWER_BOUNDS, UPPER_BOUNDS


def describe_asyncapi(document):
    messages, named = document["channels"]["ws"]["messages"], document["components"]["schemas"]
    methods = [name for name, op in document["operations"].items() if op["action"] == "receive"]
    inputs, unread = set(), [messages[name] for name in methods]
    while unread:
        found = set(re.findall(r"#/components/schemas/(\w+)", json.dumps(unread.pop()))) - inputs
        inputs |= found
        unread += [named[name] for name in found]
    return {
        "operations": {name: op["action"] for name, op in document["operations"].items()},
        "messages": {n: describe_schema(m["payload"], n in methods) for n, m in messages.items()},
        "schemas": {name: describe_schema(one, name in inputs) for name, one in named.items()},
    }


def describe_schema(schema, is_input):
    """Merges the parts of a union, so that their order and nesting do not matter."""
    described = {}

    def note(key, values):
        if values:
            described[key] = sorted({*described.get(key, ()), *values}, key=str)

    for part in _parts(schema):
        types = part.get("type", [])
        note("accepts" if is_input else "arrives_as", [types] if isinstance(types, str) else types)
        note("schemas", [part["$ref"].rpartition("/")[2]] if "$ref" in part else [])
        note("values", [part["const"]] if "const" in part else part.get("enum"))
        note("requires" if is_input else "always_has", part.get("required"))
        for name, field in part.get("properties", {}).items():
            described[f".{name}"] = describe_schema(field, is_input)
        for key in ("items", "additionalProperties"):
            if isinstance(part.get(key), dict):
                described[key] = describe_schema(part[key], is_input)
        if isinstance(part.get("items"), list):
            described["length"] = len(part["items"])
            described |= {
                f"[{i}]": describe_schema(s, is_input) for i, s in enumerate(part["items"])
            }
        if is_input:
            kept = ("default", *UPPER_BOUNDS, *LOWER_BOUNDS)
            described |= {key: part[key] for key in kept if key in part}
            note("requires", ["a listed value"] * ("enum" in part))
            note("requires", [f"the pattern {part['pattern']}"] if "pattern" in part else [])
    return described


def _parts(schema):
    yield schema
    for key in ("allOf", "anyOf", "oneOf"):
        for part in schema.get(key, ()):
            yield from _parts(part)
