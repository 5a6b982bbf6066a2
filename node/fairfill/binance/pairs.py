"""A native pair as one of Binance's order lists."""

from collections.abc import Sequence
from typing import Final

from fairfill.binance import spelling
from fairfill.binance.spelling import Json
from fairfill.binance.venue import Venue
from fairfill.wire import messages

PLACES: Final = ("above", "below")


def leg_name(list_name: str, place: str) -> str:
    """The ledger has no name for a pair, so a leg that has none of its own carries the list's."""
    return f"{list_name}:{place}"


def list_name(venue: Venue, account: str, legs: Sequence[messages.Order]) -> str:
    names = [leg["client_id"] or "" for leg in legs]
    if noted := venue.list_notes.of(account, names[0]).get("name"):
        return str(noted)
    for name in names:
        stem, _, place = name.rpartition(":")
        if stem and place in PLACES:
            return stem
    return names[0]


def order_list(venue: Venue, account: str, legs: Sequence[messages.Order], time: int) -> Json:
    """A list is done once either leg has closed, though the other may stay on the book."""
    legs = sorted(legs, key=lambda leg: leg["order_id"])
    symbol = venue.symbols.ids[legs[0]["market"]]
    is_done = any(leg["status"] != "open" for leg in legs)
    return {
        "orderListId": spelling.list_id(legs[0]),
        "contingencyType": "OCO",
        "listStatusType": "ALL_DONE" if is_done else "EXEC_STARTED",
        "listOrderStatus": "ALL_DONE" if is_done else "EXECUTING",
        "listClientOrderId": list_name(venue, account, legs),
        "transactionTime": time,
        "symbol": symbol,
        "orders": [
            {"symbol": symbol, "orderId": leg["order_id"], "clientOrderId": leg["client_id"] or ""}
            for leg in legs
        ],
    }
