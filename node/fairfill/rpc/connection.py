"""JSON-RPC on a websocket: a frame becomes a call, and its result a frame."""

from typing import Final, cast

import orjson
from librt.strings import BytesWriter

from fairfill.rpc.decoding import CleanSubmit, MethodCall, decode
from fairfill.sequencer.requests import Answer
from fairfill.server.call import Call
from fairfill.server.method import Method
from fairfill.server.methods import METHODS
from fairfill.server.requests import Connection
from fairfill.wire.errors import RpcError
from fairfill.wire.quick_json import write_int

# Compiled code reads a Final name directly, but looks an imported one up on every use.
_CleanSubmit: Final[type[CleanSubmit]] = CleanSubmit
_decode: Final = decode
_SUBMIT: Final[Method] = METHODS["submit"]


class RpcConnection(Connection):
    def read(self, frame: bytes) -> Call:
        request = _decode(frame)
        if type(request) is _CleanSubmit:
            return RpcCall(self, orjson.dumps(request.id), _SUBMIT, request.params, len(frame))
        request_id, method, params = cast(MethodCall, request)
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
        out = BytesWriter()
        out.write(b'{"jsonrpc":"2.0","id":')
        out.write(self._id)
        if isinstance(result, Answer):
            # A `submit`, whose results were encoded as it ran.
            out.write(b',"result":{"height":')
            write_int(out, result.height)
            out.write(b',"results":')
            body, end = result.recorded, b"}}"
        elif isinstance(result, RpcError):
            out.write(b',"error":')
            body, end = orjson.dumps(result.as_json()), b"}"
        else:
            out.write(b',"result":')
            body, end = orjson.dumps(result), b"}"
        self.connection.peer.send(b"".join([out.getvalue(), body, end]))
