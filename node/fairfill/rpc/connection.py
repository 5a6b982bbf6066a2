"""JSON-RPC on a websocket: a frame becomes a call, and its result a frame."""

from typing import Final

import orjson

from fairfill.engine.genesis import NAME
from fairfill.rpc.decoding import decode_any, decode_clean_submit, encode_id
from fairfill.sequencer.requests import Answer
from fairfill.server.call import Call
from fairfill.server.method import Method
from fairfill.server.methods import METHODS
from fairfill.server.requests import Connection
from fairfill.wire.errors import RpcError

SUBMIT: Final[Method] = METHODS["submit"]


class RpcConnection(Connection):
    def read(self, frame: bytes) -> Call:
        try:
            submit = decode_clean_submit(frame)
            # msgspec takes twice as long to check a pattern.
            if (key := submit.params.idempotency_key) is None or NAME.fullmatch(key):
                return RpcCall(self, encode_id(submit.id), SUBMIT, submit.params, len(frame))
        except (ValueError, RecursionError):
            pass
        request_id, method, params = decode_any(frame)
        return RpcCall(self, request_id, method, params, len(frame))


class RpcCall(Call):
    def __init__(
        self,
        connection: Connection,
        request_id: bytes | None,
        method: Method,
        params: object,
        size_bytes: int,
    ) -> None:
        self._id: Final = request_id
        super().__init__(connection, method, params, None, size_bytes)

    def send(self, result: object) -> None:
        if self._id is None:
            return
        if isinstance(result, Answer):
            # A `submit`, whose results were encoded as it ran.
            body = b'"result":{"height":%d,"results":%b}' % (result.height, result.recorded)
        elif isinstance(result, RpcError):
            body = b'"error":' + orjson.dumps(result.as_json())
        else:
            body = b'"result":' + orjson.dumps(result)
        self.connection.peer.send(b'{"jsonrpc":"2.0","id":%b,%b}' % (self._id, body))
