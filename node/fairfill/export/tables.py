"""The tables: their columns, and how a record of the protocol becomes a row."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any, Final, Literal, get_args, get_type_hints

from fairfill.engine.numbers import PRECISION_MAX, format_amount
from fairfill.wire import messages

Row = dict[str, Any]
Kind = Literal["datetime", "whole", "amount", "price", "rounding", "flag", "text"]

EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND: Final = timedelta(milliseconds=1)
# `rounding` is a fraction of a unit, so it has so many more decimals than its asset.
ROUNDING_DIGITS: Final = 9
# For a settlement in a market that is not listed.
UNLISTED_PRICE_DECIMALS: Final = 12
# Any other column is text, unless its record has a whole number there.
KINDS: Final[dict[str, Kind]] = {
    "datetime": "datetime",
    "simulated": "flag",
    "rounding": "rounding",
    **dict.fromkeys(("time", "height", "rank"), "whole"),
    **dict.fromkeys(("price", "open", "high", "low", "close"), "price"),
    **dict.fromkeys(("amount", "total", "size", "paid", "received", "fee"), "amount"),
    **dict.fromkeys(("worth", "profit", "debt", "collateral", "ratio", "feed"), "amount"),
    **dict.fromkeys(("debt_covered", "collateral_paid", "penalty", "fund", "supply"), "amount"),
}


def _columns(*names: str, record: Any = None, last: tuple[str, ...] = ()) -> dict[str, Kind]:
    """`record` may be a union, which has the fields of all its members."""
    members = get_args(record) or filter(None, [record])
    hints = {name: hint for member in members for name, hint in get_type_hints(member).items()}

    def kind(name: str) -> Kind:
        is_whole = int in (hints.get(name), *get_args(hints.get(name)))
        return "whole" if is_whole else KINDS.get(name, "text")

    return {name: kind(name) for name in ("datetime", "time", *names, *hints, *last)}


TABLES: Final = {
    "trades": _columns("height", "id", "market", record=messages.Trade),
    "candles": _columns("market", record=messages.Candle),
    "fills": _columns(
        *("height", "id", "account", "market", "side", "price", "exact_price"),
        record=messages.Fill,
        last=("rounding",),
    ),
    "transfers": _columns("height", "from", "to", "asset", "amount"),
    "standings": _columns("height", "rank", "account", "simulated", "worth", "profit", "unit"),
    "book": _columns("height", "market", "side", "price", "size"),
    "orders": _columns(
        "height", "market", "type", record=messages.RestingOrder, last=("exact_price",)
    ),
    "margin": _columns(
        *("height", "asset", "type", "account"),
        record=messages.MarginEvent,
        last=("exact_feed", "exact_price"),
    ),
}
# In `margin` NAME is a smartcoin, and in the others an account.
BY_MARKET: Final = ("trades", "candles", "book", "orders")


def iso(time_ms: int) -> str | None:
    try:
        return (EPOCH + time_ms * MILLISECOND).isoformat(timespec="milliseconds")[:-6] + "Z"
    except OverflowError:
        return None


def _as_number(exact: str | None, decimals: int, rounds_up: bool = False) -> str | None:
    if exact is None or ("/" not in exact and len(exact.partition(".")[2]) <= decimals):
        return exact
    units = (math.ceil if rounds_up else math.floor)(Fraction(exact) * 10**decimals)
    return format_amount(units, decimals)


def order_row(stamp: Row, event: Mapping[str, Any], price_decimals: int) -> Row:
    """`price` becomes that of the order's level in the book."""
    level = _as_number(event["price"], price_decimals, event["side"] == "sell")
    return {**stamp, **event, "price": level, "exact_price": event["price"]}


def margin_row(stamp: Row, event: Mapping[str, Any]) -> Row:
    row = {**stamp, **event}
    for name in row.keys() & {"feed", "price"}:
        row[name], row[f"exact_{name}"] = _as_number(row[name], PRECISION_MAX), row[name]
    return row


def fill_row(fill: Row, price_decimals: int | None) -> Row:
    """As for trades, `price` becomes a number, and `exact_price` may be "n/d"."""
    if fill["price"] is None:
        return fill
    price, received = Fraction(fill["price"]), Fraction(fill["received"])
    due = received * price if fill["side"] == "buy" else received / price
    digits = len(fill["paid"].partition(".")[2]) + ROUNDING_DIGITS
    rounding = round((due - Fraction(fill["paid"])) * 10**digits)
    decimals = UNLISTED_PRICE_DECIMALS if price_decimals is None else price_decimals
    return fill | {
        "price": format_amount(price.numerator * 10**decimals // price.denominator, decimals),
        "exact_price": fill["price"],
        "rounding": "-" * (rounding < 0) + format_amount(abs(rounding), digits),
    }
