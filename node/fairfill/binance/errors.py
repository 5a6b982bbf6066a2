"""Binance's error codes. ccxt picks its exception by the code, and for some by the exact text."""

from math import ceil
from typing import Final

from fairfill.server.failures import as_rpc_error

UNKNOWN: Final = -1000
DISCONNECTED: Final = -1001
NOT_LOGGED_ON: Final = -1002
TOO_MANY_REQUESTS: Final = -1003
TIMEOUT: Final = -1007
FILTER_FAILURE: Final = -1013
NOT_SERVED: Final = -1020
BAD_TIMESTAMP: Final = -1021
BAD_SIGNATURE: Final = -1022
ILLEGAL_VALUE: Final = -1100
REPEATED_PARAM: Final = -1101
MISSING_PARAM: Final = -1102
UNKNOWN_PARAM: Final = -1103
NEEDLESS_PARAM: Final = -1106
BAD_TIME_IN_FORCE: Final = -1115
BAD_ORDER_TYPE: Final = -1116
BAD_SIDE: Final = -1117
BAD_INTERVAL: Final = -1120
BAD_SYMBOL: Final = -1121
BAD_COMBINATION: Final = -1128
BAD_VALUE: Final = -1130
BAD_LEG_TYPE: Final = -1158
WRONG_STATUS: Final = -1220
ORDER_REJECTED: Final = -2010
CANCEL_REJECTED: Final = -2011
NO_SUCH_ORDER: Final = -2013
MISSING_KEY: Final = -2014
REJECTED_KEY: Final = -2015
REPLACE_HALF_FAILED: Final = -2021
REPLACE_FAILED: Final = -2022
AMEND_REJECTED: Final = -2038

UNKNOWN_ORDER_TEXT: Final = "Unknown order sent."
LATE_TEXT: Final = "Timestamp for this request is outside of the recvWindow."
OUTCOME_UNKNOWN_TEXT: Final = (
    "Execution status unknown. Query the order, or send it again with the same newClientOrderId."
)

# By the reason of an operation's refusal. Any other is ORDER_REJECTED with the engine's message.
REFUSALS: Final = {
    "insufficient_balance": (
        ORDER_REJECTED,
        "Account has insufficient balance for requested action.",
    ),
    "would_cross": (ORDER_REJECTED, "Order would immediately match and take."),
    "duplicate_client_id": (ORDER_REJECTED, "Duplicate order sent."),
    "would_trigger": (ORDER_REJECTED, "Order would trigger immediately."),
    "market_halted": (ORDER_REJECTED, "Market is closed."),
    "unknown_order": (CANCEL_REJECTED, UNKNOWN_ORDER_TEXT),
}
FILTERS: Final = {
    "off_tick": "PRICE_FILTER",
    "off_lot": "LOT_SIZE",
    "below_min_total": "NOTIONAL",
    "outside_band": "PERCENT_PRICE_BY_SIDE",
    "too_many_orders": "MAX_NUM_ORDERS",
}
# By the reason of a failed request: the code, the HTTP status, and any text of Binance's own.
FAILURES: Final[dict[str, tuple[int, int, str | None]]] = {
    "unauthorized": (REJECTED_KEY, 401, "Invalid API-key, IP, or permissions for action."),
    "unknown_order": (NO_SUCH_ORDER, 400, "Order does not exist."),
    "deadline_passed": (BAD_TIMESTAMP, 400, LATE_TEXT),
    "outcome_unknown": (TIMEOUT, 504, OUTCOME_UNKNOWN_TEXT),
    "too_many_connections": (TOO_MANY_REQUESTS, 429, None),
    "internal_error": (UNKNOWN, 500, None),
    "store_error": (UNKNOWN, 500, None),
}


class BinanceError(Exception):
    def __init__(self, code: int, message: str, status: int = 400, data: object = None) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.status = status
        self.data = data
        # For HTTP 429: how long to wait.
        self.retry_seconds = 1

    def as_json(self) -> dict[str, object]:
        body: dict[str, object] = {"code": self.code, "msg": self.message}
        return body if self.data is None else body | {"data": self.data}


def not_served(what: str, status: int = 400) -> BinanceError:
    return BinanceError(NOT_SERVED, f"{what} is not served by this fairfill node.", status)


def filter_failure(name: str, why: str) -> BinanceError:
    return BinanceError(FILTER_FAILURE, f"Filter failure: {name} ({why})")


def refused(reason: str, message: str = "") -> BinanceError:
    if reason in FILTERS:
        return filter_failure(FILTERS[reason], message)
    return BinanceError(*REFUSALS.get(reason, (ORDER_REJECTED, f"{message} ({reason})")))


def as_binance_error(error: Exception) -> BinanceError:
    if isinstance(error, BinanceError):
        return error
    native = as_rpc_error(error)
    if native.limit is not None:
        limited = BinanceError(TOO_MANY_REQUESTS, native.message, 429)
        limited.retry_seconds = max(1, ceil(native.wait_seconds))
        return limited
    code, status, text = FAILURES.get(native.reason, (DISCONNECTED, 503, None))
    return BinanceError(code, text or native.message, status)
