"""`/wire.d.ts`: the schemas of `/asyncapi.json` as TypeScript. Run as a module, it prints them."""

import json
from functools import cache
from typing import Any, Final

from fairfill import __version__
from fairfill.rpc.asyncapi import Schema, asyncapi_document
from fairfill.server.methods import METHODS
from fairfill.streams.channels import CHANNELS

PLAIN: Final = {"integer": "number"} | {
    name: name for name in ("number", "string", "boolean", "null")
}
ENVELOPES: Final = """\
export type RequestId = string | number | null;

export type Request<M extends keyof Methods = keyof Methods> = {
  [N in M]: { jsonrpc?: "2.0"; id?: RequestId; method: N; params?: Methods[N]["params"] };
}[M];

export type Reply<M extends keyof Methods = keyof Methods> =
  | { jsonrpc: "2.0"; id: RequestId; result: Methods[M]["result"] }
  | { jsonrpc: "2.0"; id: RequestId; error: RpcError };

export type Notification<C extends keyof Channels = keyof Channels> = {
  [N in C]: { jsonrpc: "2.0"; method: N; params: Channels[N] };
}[C];

type KeysOf<U> = U extends unknown ? keyof U : never;

/** A union in which any member's field can be read, and is undefined in the others. */
type OneOf<U, All = U> = U extends unknown
  ? U & { [K in Exclude<KeysOf<All>, keyof U>]?: undefined }
  : never;

/** The result of subscribing to a channel without `since`. */
export type Snapshot<C extends keyof Snapshots = keyof Snapshots> = Subscribed & Snapshots[C];
"""


def _type(schema: Schema) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "const" in schema or "enum" in schema:
        return " | ".join(map(json.dumps, schema.get("enum") or [schema["const"]]))
    parts = [_grouped(part) for part in schema.get("allOf", ())]
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        union = " | ".join(map(_type, choices))
        parts.append(f"({union})" if parts else union)
    if parts:
        return " & ".join(parts)
    kind = schema.get("type")
    if isinstance(kind, list):
        return " | ".join(PLAIN[each] for each in kind)
    if kind == "array":
        items = schema.get("items", {})
        is_tuple = isinstance(items, list)
        return f"[{', '.join(map(_type, items))}]" if is_tuple else f"{_grouped(items)}[]"
    if schema.get("properties"):
        return f"{{ {' '.join(_fields(schema))} }}"
    if kind == "object":
        values = schema.get("additionalProperties", {})
        return f"Record<string, {'never' if values is False else _type(values)}>"
    return PLAIN[kind] if kind else "unknown"


def _grouped(schema: Schema) -> str:
    text = _type(schema)
    return f"({text})" if " | " in text or " & " in text else text


def _fields(schema: Schema) -> list[str]:
    return [
        f"{name}{'' if name in schema.get('required', ()) else '?'}: {_type(field)};"
        for name, field in schema["properties"].items()
    ]


def _interface(name: str, lines: list[str]) -> str:
    return "".join([f"export interface {name} {{\n", *(f"  {line}\n" for line in lines), "}\n"])


def _declaration(name: str, schema: Schema) -> str:
    about = f"/** {' '.join(schema['description'].split())} */\n" if "description" in schema else ""
    if schema.get("properties"):
        return about + _interface(name, _fields(schema))
    return f"{about}export type {name} = {_type(schema)};\n"


@cache
def typescript_types() -> bytes:
    document: dict[str, Any] = json.loads(asyncapi_document())
    defined, named = document["channels"]["ws"]["messages"], document["components"]["schemas"]

    def part(message: str, field: str) -> str:
        return _type(defined[message]["payload"]["properties"][field])

    methods = []
    for name, method in METHODS.items():
        is_plain = name != "subscribe"
        result = part(f"{name}_result", "result") if is_plain else "OneOf<Snapshot | Subscribed>"
        sides = f"params: {part(name, 'params')}; result: {result}"
        methods += [f"/** {method.summary} */", f"{name}: {{ {sides} }};"]
    channels = [f"{name}: {part(f'{name}_message', 'params')};" for name in CHANNELS]
    snapshots = [f"{n}: {c.snapshot.__name__};" for n, c in CHANNELS.items() if c.snapshot]
    sections = [
        f"// The wire protocol of fairfill {__version__}, made from its /asyncapi.json.\n",
        ENVELOPES,
        f"export type RpcError = {part('error', 'error')};\n",
        'export type Operation = SubmitParams["ops"][number];\n',
        _interface("Methods", methods),
        _interface("Channels", channels),
        _interface("Snapshots", snapshots),
        *(_declaration(name, named[name]) for name in sorted(named)),
    ]
    return "\n".join(sections).encode()


if __name__ == "__main__":
    print(typescript_types().decode(), end="")
