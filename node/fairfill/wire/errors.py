"""A request that failed."""

from typing import Any, Final

PARSE_ERROR: Final = -32700
INVALID_REQUEST: Final = -32600
METHOD_NOT_FOUND: Final = -32601
INVALID_PARAMS: Final = -32602
INTERNAL_ERROR: Final = -32603
REFUSED: Final = -32000


class RpcError(Exception):
    """Nothing ran, unless `reason` is "outcome_unknown". `limit` names the limit that was met."""

    # For a rate: how long until the same request would pass.
    wait_seconds = 0.0

    def __init__(
        self, reason: str, message: str, code: int = REFUSED, limit: str | None = None
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
        self.code = code
        self.limit = limit

    def copy(self) -> "RpcError":
        """To raise in place of a constant, which would gather every traceback."""
        return RpcError(self.reason, self.message, self.code, self.limit)

    def as_json(self) -> dict[str, Any]:
        data = {"reason": self.reason}
        if self.limit is not None:
            data["limit"] = self.limit
        return {"code": self.code, "message": self.message, "data": data}


def invalid_params(message: str) -> RpcError:
    return RpcError("invalid_params", message, INVALID_PARAMS)


def over_limit(reason: str, limit: str, value: int, what: str, code: int = REFUSED) -> RpcError:
    return RpcError(reason, f"{what} ({limit} is {value})", code, limit)
