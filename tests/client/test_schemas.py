"""The typed client has a place for every field that `/asyncapi.json` names."""

import json
from typing import get_args, get_origin, get_type_hints

import msgspec
import pytest

from fairfill.rpc.asyncapi import asyncapi_document
from fairfill.server.methods import METHODS
from fairfill.streams.channels import CHANNELS
from fairfill_client import Client, events, sync

DOCUMENT = json.loads(asyncapi_document())
NAMED = DOCUMENT["components"]["schemas"]
EVENTS = {events.AccountEvent: events.ACCOUNT_EVENTS, events.MarginEvent: events.MARGIN_EVENTS}


def part(message, field):
    return DOCUMENT["channels"]["ws"]["messages"][message]["payload"]["properties"][field]


def properties(schema):
    """Of an object, or of the objects that it holds."""
    found = dict(schema.get("properties", {}))
    within = [schema.get("items"), schema.get("additionalProperties")]
    within += [NAMED[schema["$ref"].rpartition("/")[2]]] if "$ref" in schema else []
    for inner in *within, *schema.get("allOf", ()), *schema.get("anyOf", ()):
        found |= properties(inner) if isinstance(inner, dict) else {}
    return found


def is_record(kind):
    return isinstance(get_origin(kind) or kind, type(msgspec.Struct))


def missing(schema, kind):
    if get_origin(kind) is list and (classes := EVENTS.get(get_args(kind)[0])):
        return {
            f"{name}.{field}"
            for event in schema["items"]["oneOf"]
            for name in properties(event)["type"]["enum"]
            for field in missing(event, classes[name]) - {"type"}
        }
    if not is_record(kind):
        inner = [each for each in get_args(kind) if each not in (str, type(None))]
        return missing(schema, inner[0]) if inner else set(properties(schema))
    fields, found = {f.encode_name: f.type for f in msgspec.structs.fields(kind)}, set()
    for name, inner in properties(schema).items():
        found |= {f"{name}.{n}" for n in missing(inner, fields[name])} if name in fields else {name}
    return found


def returned(name):
    assert hasattr(sync.Client, name)
    return get_type_hints(getattr(Client, name))["return"]


def test_a_result_loses_no_field():
    # A stream's `close` unsubscribes, and only the page asks for a code before it has a name.
    kinds = {name: returned(name) for name in METHODS.keys() - {"unsubscribe", "check_code"}}
    # The others give an account, a key, a stream or a checked book.
    records = {name: kind for name, kind in kinds.items() if is_record(kind)}
    assert {"info", "submit", "get_positions", "get_margin_events"} <= records.keys()
    for name, kind in records.items():
        assert missing(part(f"{name}_result", "result"), kind) == set(), name


@pytest.mark.parametrize("name", CHANNELS)
def test_a_stream_loses_no_field(name):
    stream = returned("book_updates" if name == "book" else name)
    # The stream itself checks `prev`, and a changed `candle` comes as one of `candles`.
    lost = missing(part(f"{name}_message", "params"), get_args(stream)[-1])
    assert lost <= {"prev", "depth", "candle"}
    if snapshot := CHANNELS[name].snapshot:
        assert missing(NAMED[snapshot.__name__], get_args(stream)[0]) == set()


def test_it_notices_a_field_that_is_lost_deep_inside(monkeypatch):
    monkeypatch.setitem(events.MARGIN_EVENTS, "margin_call", events.Position)
    lost = missing(part("margin_message", "params"), events.MarginUpdate)
    assert lost == {"prev", "events.margin_call.feed"}
