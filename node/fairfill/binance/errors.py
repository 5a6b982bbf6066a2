"""Binance's error codes. ccxt picks its exception by the code, and for some by the exact text."""

from typing import Final

from fairfill.engine.refusals import Refusal
from fairfill.wire.errors import RpcError

UNKNOWN: Final = -1000
DISCONNECTED: Final = -1001
NOT_LOGGED_ON: Final = -1002
TOO_MANY_REQUESTS: Final = -1003
TIMEOUT: Final = -1007
FILTER_FAILURE: Final = -1013
TOO_MANY_ORDERS: Final = -1015
NOT_SERVED: Final = -1020
BAD_TIMESTAMP: Final = -1021
BAD_SIGNATURE: Final = -1022
ILLEGAL_VALUE: Final = -1100
REPEATED_PARAM: Final = -1101
MISSING_PARAM: Final = -1102
UNKNOWN_PARAM: Final = -1103
NEEDLESS_PARAM: Final = -1106
TOO_PRECISE: Final = -1111
BAD_TIME_IN_FORCE: Final = -1115
BAD_ORDER_TYPE: Final = -1116
BAD_SIDE: Final = -1117
BAD_INTERVAL: Final = -1120
BAD_SYMBOL: Final = -1121
PERIOD_TOO_LONG: Final = -1127
BAD_COMBINATION: Final = -1128
BAD_VALUE: Final = -1130
BAD_LEG_TYPE: Final = -1158
NO_STOP_IN_LIST: Final = -1168
WRONG_STATUS: Final = -1220
ORDER_REJECTED: Final = -2010
CANCEL_REJECTED: Final = -2011
NO_SUCH_ORDER: Final = -2013
MISSING_KEY: Final = -2014
REJECTED_KEY: Final = -2015
REPLACE_HALF_FAILED: Final = -2021
REPLACE_FAILED: Final = -2022
ALREADY_SUBSCRIBED: Final = -2035
AMEND_REJECTED: Final = -2038

LATE_TEXT: Final = "Timestamp for this request is outside of the recvWindow."
OUTCOME_UNKNOWN_TEXT: Final = (
    "Execution status unknown. Query the order by its client id before you send it again."
)

# Binance's words, by the reason of an operation's refusal.
REFUSALS: Final = {
    "insufficient_balance": "Account has insufficient balance for requested action.",
    "would_cross": "Order would immediately match and take.",
    "duplicate_client_id": "Duplicate order sent.",
    "would_trigger": "Order would trigger immediately.",
    "invalid_legs": "The relationship of the prices for the orders is not correct.",
    "book_too_thin": "Order book liquidity is less than symbol minimum quantity.",
    "account_suspended": "This account may not place or cancel orders.",
    "unknown_order": "Unknown order sent.",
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
    "origin_refused": (NOT_SERVED, 403, None),
    "invalid_request": (ILLEGAL_VALUE, 400, None),
    "too_long": (ILLEGAL_VALUE, 413, None),
    "deadline_passed": (BAD_TIMESTAMP, 400, LATE_TEXT),
    "outcome_unknown": (TIMEOUT, 504, OUTCOME_UNKNOWN_TEXT),
    "too_many_connections": (TOO_MANY_REQUESTS, 429, None),
    "internal_error": (UNKNOWN, 500, None),
    "store_error": (UNKNOWN, 500, None),
}


class BinanceError(RpcError):
    def __init__(self, code: int, message: str, status: int = 400, data: object = None) -> None:
        super().__init__(f"binance {code}", message, code)
        self.status = status
        self.data = data

    def as_json(self) -> dict[str, object]:
        body: dict[str, object] = {"code": self.code, "msg": self.message}
        return body if self.data is None else body | {"data": self.data}


def not_served(what: str, status: int = 400) -> BinanceError:
    return BinanceError(NOT_SERVED, f"{what} is not served by this fairfill node.", status)


def malformed(error: Exception) -> BinanceError:
    return BinanceError(ILLEGAL_VALUE, f"Invalid request: {str(error)[:200]}")


def filter_failure(name: str, why: str) -> BinanceError:
    return BinanceError(FILTER_FAILURE, f"Filter failure: {name} ({why})")


def refused(refusal: Refusal, code: int = ORDER_REJECTED) -> BinanceError:
    """What Binance stops before its matching engine has the same code for any request."""
    reason = refusal.reason
    if reason in FILTERS:
        return filter_failure(FILTERS[reason], refusal.message)
    if reason == "market_halted":
        return BinanceError(FILTER_FAILURE, "Market is closed.")
    return BinanceError(code, REFUSALS.get(reason, refusal.message))


def as_binance_error(error: RpcError, is_new_order: bool = False) -> BinanceError:
    if isinstance(error, BinanceError):
        return error
    if error.limit is not None:
        is_order_rate = is_new_order and error.limit == "ops_per_second"
        limited = BinanceError(
            TOO_MANY_ORDERS if is_order_rate else TOO_MANY_REQUESTS, error.message, 429
        )
        limited.wait_seconds = error.wait_seconds
        return limited
    code, status, text = FAILURES.get(error.reason, (DISCONNECTED, 503, None))
    return BinanceError(code, text or error.message, status)
