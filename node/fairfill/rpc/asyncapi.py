"""Builds `/asyncapi.json` from the definitions that the code itself uses."""

from functools import cache
from typing import Any, Final, get_args, get_type_hints

import msgspec
import orjson

from fairfill import __version__
from fairfill.engine.operations import NODES_OWN, NODES_OWN_FIELDS
from fairfill.server.method import Paged
from fairfill.server.methods import METHODS
from fairfill.streams.channels import CHANNELS
from fairfill.wire import messages
from fairfill.wire.reading import OPERATIONS

Schema = dict[str, Any]

REQUEST_ID: Final = {"type": ["string", "number", "null"]}
CORRELATION: Final = {
    "description": "A reply has the `id` of its request.",
    "location": "$message.payload#/id",
}


def _object(required: list[str], **properties: Schema) -> Schema:
    return {"type": "object", "required": required, "properties": properties}


class _Schemas:
    def __init__(self) -> None:
        self.named: dict[str, Schema] = {}

    def of(self, kind: Any) -> Schema:
        if isinstance(kind, Paged):
            items = {"type": "array", "items": self.of(kind.item)}
            cursor = {"type": ["integer", "string", "null"]}
            return _object(["items", "next"], items=items, next=cursor)
        if isinstance(kind, tuple):
            return {"allOf": [self.of(part) for part in kind]}
        # msgspec cannot describe a union of TypedDicts, so take these apart by hand.
        if kind in (messages.MarginEvents, messages.AccountEvents):
            fields = {name: self.of(hint) for name, hint in get_type_hints(kind).items()}
            return _object(list(fields), **fields)
        if kind in (list[messages.MarginEvent], list[messages.AccountEvent]):
            events = [self.of(event) for event in get_args(get_args(kind)[0])]
            return {"type": "array", "items": {"oneOf": events}}
        (schema,), named = msgspec.json.schema_components(
            [kind], ref_template="#/components/schemas/{name}"
        )
        self.named.update(named)
        return schema


def _as_draft_7(schema: Any) -> Any:
    """AsyncAPI's schemas extend JSON Schema draft 7, which writes a tuple differently."""
    if isinstance(schema, list):
        return [_as_draft_7(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if "prefixItems" in schema:
        schema = {**schema, "items": schema["prefixItems"]}
    dropped = ("prefixItems", "discriminator")
    return {key: _as_draft_7(item) for key, item in schema.items() if key not in dropped}


def _messages(schemas: _Schemas) -> dict[str, Schema]:
    failure = _object(
        ["code", "message", "data"],
        code={"type": "integer"},
        message={"type": "string"},
        data=_object(["reason"], reason={"type": "string"}, limit={"type": "string"}),
    )
    payloads = {"error": _object(["id", "error"], id=REQUEST_ID, error=failure)}
    snapshots = [schemas.of(each.snapshot) for each in CHANNELS.values() if each.snapshot]
    for name, method in METHODS.items():
        params, result = schemas.of(method.params), schemas.of(method.result)
        if name == "subscribe":
            result = {"allOf": [result], "anyOf": [*snapshots, {"maxProperties": 2}]}
        payloads[name] = _object(["method"], id=REQUEST_ID, method={"const": name}, params=params)
        payloads[f"{name}_result"] = _object(["id", "result"], id=REQUEST_ID, result=result)
    subscription = schemas.named["SubscribeParams"]["properties"]
    for name, channel in CHANNELS.items():
        repeated = {param: subscription[param] for param in channel.params}
        fields = schemas.of((messages.StreamPosition, channel.message))
        fields["allOf"].append(_object([channel.subject] if channel.subject else [], **repeated))
        payloads[f"{name}_message"] = _object(
            ["method", "params"], method={"const": name}, params=fields
        )
    operation = {"oneOf": [schemas.of(k) for k in OPERATIONS.values() if k not in NODES_OWN]}
    for kind, names in NODES_OWN_FIELDS.items():
        for name in names:
            del schemas.named[kind.__name__]["properties"][name]
    del schemas.named["OrderDetails"]
    schemas.named["SubmitParams"]["properties"]["ops"]["items"] = operation
    schemas.named["QuoteParams"]["properties"]["op"] = operation
    return {
        name: {"name": name, "payload": payload}
        | ({"correlationId": CORRELATION} if "id" in payload["properties"] else {})
        for name, payload in payloads.items()
    }


def _operation(action: str, summary: str, name: str) -> Schema:
    return {"action": action, "summary": summary, **_on_socket(name)}


def _on_socket(*names: str) -> Schema:
    chosen = [{"$ref": f"#/channels/ws/messages/{name}"} for name in names]
    return {"channel": {"$ref": "#/channels/ws"}, "messages": chosen}


@cache
def asyncapi_document() -> bytes:
    schemas = _Schemas()
    defined = _messages(schemas)
    operations = {
        name: _operation("receive", method.summary, name)
        | {"reply": _on_socket(f"{name}_result", "error")}
        for name, method in METHODS.items()
    }
    for name in CHANNELS:
        summary = f"The `{name}` channel, after `subscribe`."
        operations[f"stream_{name}"] = _operation("send", summary, f"{name}_message")
    document = {
        "asyncapi": "3.0.0",
        "info": {
            "title": "fairfill",
            "version": __version__,
            "description": "JSON-RPC 2.0 in websocket text frames.",
        },
        "defaultContentType": "application/json",
        "channels": {"ws": {"address": "/ws", "messages": defined}},
        "operations": operations,
        "components": {"schemas": schemas.named},
    }
    return orjson.dumps(_as_draft_7(document))


def with_server(host: str, is_secure: bool) -> bytes:
    """The document, naming the node as the one who asks has reached it."""
    servers = {"node": {"host": host, "protocol": "wss" if is_secure else "ws"}}
    return b'%b,"servers":%b}' % (asyncapi_document()[:-1], orjson.dumps(servers))
