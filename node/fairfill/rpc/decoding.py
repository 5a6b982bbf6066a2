"""Turns a frame into a request. A clean `submit` takes a quick path; all else is read leniently."""

from typing import Annotated, Any, Final, Literal, NamedTuple

import msgspec
import orjson
from msgspec import Meta, Struct

from fairfill.engine.genesis import NAME
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.operations import Operation
from fairfill.wire.errors import INVALID_PARAMS, INVALID_REQUEST, PARSE_ERROR, RpcError
from fairfill.wire.exact_json import parse_json
from fairfill.wire.requests import Whole

ID_LENGTH_MAX: Final = 256
ENVELOPE_FIELDS: Final = ("jsonrpc", "id", "method", "params")


class CleanParams(Struct, forbid_unknown_fields=True, gc=False):
    ops: list[Operation]
    idempotency_key: str | None = None
    deadline: Whole | None = None


class CleanSubmit(Struct, forbid_unknown_fields=True, gc=False):
    id: Whole | Annotated[str, Meta(max_length=ID_LENGTH_MAX)]
    method: Literal["submit"]
    params: CleanParams
    jsonrpc: Literal["2.0"] = "2.0"


class MethodCall(NamedTuple):
    # As JSON. None for a notification, which gets no reply.
    id: bytes | None
    method: str
    params: dict[str, Any]


class Unreadable(NamedTuple):
    id: bytes | None
    error: RpcError


_decode_clean_submit = msgspec.json.Decoder(CleanSubmit).decode
_encode_id = msgspec.json.Encoder(decimal_format="number").encode


def decode(frame: bytes) -> CleanSubmit | MethodCall | Unreadable:
    try:
        submit = _decode_clean_submit(frame)
    except (ValueError, RecursionError):
        return _decode_any(frame)
    # msgspec takes twice as long to check a pattern.
    key = submit.params.idempotency_key
    return submit if key is None or NAME.fullmatch(key) else _decode_any(frame)


def _invalid(request_id: bytes | None, message: str, reason: str = "invalid_request") -> Unreadable:
    return Unreadable(request_id, RpcError(reason, message, INVALID_REQUEST))


def _decode_any(frame: bytes) -> MethodCall | Unreadable:
    try:
        value = parse_json(frame)
    except orjson.JSONDecodeError as error:
        message = f"not valid JSON: {error.msg} at position {error.pos}"
        return Unreadable(b"null", RpcError("parse_error", message, PARSE_ERROR))
    if isinstance(value, list):
        return _invalid(b"null", "JSON-RPC batches are refused; put many operations in one submit")
    if not isinstance(value, dict):
        return _invalid(b"null", "a request is a JSON object")
    given = value.get("id")
    if isinstance(given, dict | list | bool) or len(str(given)) > ID_LENGTH_MAX:
        return _invalid(
            b"null", f"`id` is a number, or a string of up to {ID_LENGTH_MAX} characters"
        )
    # A notification never gets a reply, however wrong the rest of it is.
    is_notification = "id" not in value and isinstance(value.get("method"), str)
    request_id = None if is_notification else _encode_id(given)
    for key in value:
        if key not in ENVELOPE_FIELDS:
            message = f"unknown field {shown(key)}{suggestion(key, ENVELOPE_FIELDS)}"
            return _invalid(request_id, message, "unknown_field")
    if value.get("jsonrpc", "2.0") != "2.0":
        return _invalid(request_id, '`jsonrpc` must be "2.0"')
    if not isinstance(method := value.get("method"), str):
        return _invalid(request_id, "a request needs `method`, a string")
    params = value.get("params")
    if params is not None and not isinstance(params, dict):
        refusal = RpcError("invalid_params", "`params` must be an object of names", INVALID_PARAMS)
        return Unreadable(request_id, refusal)
    return MethodCall(request_id, method, params or {})
