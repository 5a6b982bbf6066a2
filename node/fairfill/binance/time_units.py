"""Replies and events for a client that asked for its times in microseconds."""

from typing import Any, Final

from fairfill.binance.params import Parameters

TIMES: Final = frozenset(
    (
        *("time", "serverTime", "transactTime", "transactionTime", "workingTime", "updateTime"),
        *("openTime", "closeTime", "authorizedSince", "connectedSince", "retryAfter"),
        *("E", "T", "O", "C", "W", "D", "trailingTime"),
    )
)
KLINE_CLOSE_COLUMN: Final = 6


def asks_for_microseconds(name: str, unit: str | None) -> bool:
    units = "MILLISECOND", "MICROSECOND"
    return unit is not None and Parameters([(name, unit)]).choice(name, units) == "MICROSECOND"


def in_microseconds(value: Any) -> Any:
    if isinstance(value, list):
        if value and type(value[0]) is int:
            row = list(value)
            row[0], row[KLINE_CLOSE_COLUMN] = row[0] * 1000, row[KLINE_CLOSE_COLUMN] * 1000 + 999
            return row
        return [in_microseconds(item) for item in value]
    if not isinstance(value, dict):
        return value
    scaled: dict[str, Any] = {
        name: item * 1000
        if name in TIMES and type(item) is int and item > 0
        else in_microseconds(item)
        for name, item in value.items()
    }
    # Elsewhere `t` and `u` are ids.
    if value.get("e") == "kline":
        scaled["k"] |= {"t": value["k"]["t"] * 1000, "T": value["k"]["T"] * 1000 + 999}
    elif value.get("e") == "outboundAccountPosition":
        scaled["u"] *= 1000
    return scaled
