"""Turns a frame into a request. A well-formed `submit` is read by msgspec alone.

That is several times as quick as the lenient reader, which takes any other frame.
"""

from typing import Annotated, Any, Final, Literal

import msgspec
import orjson
from msgspec import Meta, Struct

from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.operations import Operation
from fairfill.server.call import as_rpc_error
from fairfill.server.method import UNREADABLE, Method, NativeMethod
from fairfill.server.methods import METHODS
from fairfill.wire.errors import (
    INVALID_REQUEST,
    METHOD_NOT_FOUND,
    PARSE_ERROR,
    RpcError,
    invalid_params,
)
from fairfill.wire.exact_json import parse_json
from fairfill.wire.reading import read
from fairfill.wire.requests import SubmitParams, Whole

ID_LENGTH_MAX: Final = 256
ENVELOPE_FIELDS: Final = ("jsonrpc", "id", "method", "params")


class CleanParams(SubmitParams, frozen=True, gc=False):
    ops: list[Operation]
    idempotency_key: str | None = None


class CleanSubmit(Struct, forbid_unknown_fields=True, gc=False):
    id: Whole | Annotated[str, Meta(max_length=ID_LENGTH_MAX)]
    method: Literal["submit"]
    params: CleanParams
    jsonrpc: Literal["2.0"] = "2.0"


decode_clean_submit = msgspec.json.Decoder(CleanSubmit).decode
encode_id = msgspec.json.Encoder(decimal_format="number").encode


def find_method(name: str) -> NativeMethod:
    if name not in METHODS:
        message = f"no method is called {shown(name)}{suggestion(name, METHODS)}"
        raise RpcError("unknown_method", message, METHOD_NOT_FOUND)
    return METHODS[name]


def _invalid(message: str, reason: str = "invalid_request") -> RpcError:
    return RpcError(reason, message, INVALID_REQUEST)


def decode_any(frame: bytes) -> tuple[bytes | None, Method, object]:
    """The id as JSON, or None for a notification, which gets no reply; the method; its params."""
    request_id: bytes | None = b"null"
    try:
        request = _read_object(frame)
        request_id = _read_id(request)
        return request_id, *_read_call(request)
    except Exception as error:
        return request_id, UNREADABLE, as_rpc_error(error).copy()


def _read_object(frame: bytes) -> dict[str, Any]:
    try:
        value = parse_json(frame)
    except orjson.JSONDecodeError as error:
        message = f"not valid JSON: {error.msg} at position {error.pos}"
        raise RpcError("parse_error", message, PARSE_ERROR) from None
    if isinstance(value, list):
        raise _invalid("JSON-RPC batches are refused; put many operations in one submit")
    if not isinstance(value, dict):
        raise _invalid("a request is a JSON object")
    return value


def _read_id(request: dict[str, Any]) -> bytes | None:
    given = request.get("id")
    if isinstance(given, dict | list | bool) or len(str(given)) > ID_LENGTH_MAX:
        raise _invalid(f"`id` is a number, or a string of up to {ID_LENGTH_MAX} characters")
    # A notification never gets a reply, however wrong the rest of it is.
    is_notification = "id" not in request and isinstance(request.get("method"), str)
    return None if is_notification else encode_id(given)


def _read_call(request: dict[str, Any]) -> tuple[Method, object]:
    for key in request:
        if key not in ENVELOPE_FIELDS:
            message = f"unknown field {shown(key)}{suggestion(key, ENVELOPE_FIELDS)}"
            raise _invalid(message, "unknown_field")
    if request.get("jsonrpc", "2.0") != "2.0":
        raise _invalid('`jsonrpc` must be "2.0"')
    if not isinstance(name := request.get("method"), str):
        raise _invalid("a request needs `method`, a string")
    params = request.get("params")
    if params is not None and not isinstance(params, dict):
        raise invalid_params("`params` must be an object of names")
    method = find_method(name)
    return method, read(params or {}, method.params)
