"""A block's outcome in the shape of a trace's `expect`, and how two of them differ."""

from decimal import Decimal, InvalidOperation
from typing import Any

import orjson

from fairfill.engine.numbers import format_amount
from fairfill.engine.state import State
from fairfill.wire import present
from fairfill.wire.reading import one_line


def describe_state(state: State) -> dict[str, Any]:
    """Zero and empty entries are left out. An order with no client id stands as `#order_id`."""
    balances: dict[str, dict[str, str]] = {}
    orders: dict[str, str] = {}
    for name, account in state.accounts.items():
        for held in account.holdings():
            if held.free:
                free = format_amount(held.free, held.asset.precision)
                balances.setdefault(name, {})[held.asset.symbol] = free
        for order in account.orders.values():
            key = order.client_id or f"#{order.id}"
            left = format_amount(order.left, order.side.offered.precision)
            orders[f"{name}#{key}" if key in orders else key] = left
    positions: dict[str, dict[str, list[str]]] = {}
    settlements: list[list[str]] = []
    assets: dict[str, dict[str, Any]] = {}
    for symbol, coin in state.coins.items():
        for name, position in coin.positions.items():
            positions.setdefault(name, {})[symbol] = [
                present.amount(state, symbol, position.debt),
                present.collateral(state, symbol, position.collateral),
            ]
        for request in coin.requests:
            left = present.amount(state, symbol, request.left)
            settlements.append([request.owner.name, symbol, left])
        assets[symbol] = {
            "supply": present.amount(state, symbol, coin.asset.supply),
            "fund": present.collateral(state, symbol, coin.fund),
            "settled": coin.settled,
        }
    parts = {
        "balances": balances,
        "orders": orders,
        "positions": positions,
        "settlements": settlements,
        "assets": assets,
    }
    return {key: part for key, part in parts.items() if part}


def first_difference(got: Any, want: Any, place: str) -> str | None:
    """Amounts compare by value, so that `5` in a typed file agrees with `"5.00"`."""
    if got == want:
        return None
    inner: list[tuple[Any, Any, str]]
    if isinstance(got, dict) and isinstance(want, dict):
        want = {key if key in got else _in_own_case(key, got): item for key, item in want.items()}
        inner = [(got.get(key), want.get(key), f"{place}.{key}") for key in {**want, **got}]
    elif isinstance(got, list | tuple) and isinstance(want, list):
        count = max(len(got), len(want))
        inner = [(_at(got, i), _at(want, i), f"{place}[{i}]") for i in range(count)]
    elif _same_value(got, want):
        return None
    else:
        return f"{one_line(place)}: got {one_line(_as_json(got))}, want {one_line(_as_json(want))}"
    return next(filter(None, (first_difference(*pair) for pair in inner)), None)


def _at(items: Any, index: int) -> Any:
    return items[index] if index < len(items) else None


def _in_own_case(key: str, got: dict[str, Any]) -> str:
    return key.upper() if key.upper() in got else key


def _same_value(got: Any, want: Any) -> bool:
    if not isinstance(got, str) or isinstance(want, bool | dict | list):
        return False
    try:
        return got == str(want).upper() or Decimal(got) == Decimal(str(want))
    except InvalidOperation:
        return False


def _as_json(value: Any) -> str:
    try:
        return "nothing" if value is None else orjson.dumps(value, default=str).decode()
    except orjson.JSONEncodeError:
        return "a value nested too deeply to show"
