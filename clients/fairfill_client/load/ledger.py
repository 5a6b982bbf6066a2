"""A trader's own books, kept from its account's events alone, to the last unit."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from fairfill_client.connection import Json
from fairfill_client.load.tally import Checks
from fairfill_client.traders.venue import Asset


def units(amount: str) -> int:
    """The node writes an amount with exactly its asset's decimals."""
    return int(amount.replace(".", ""))


class Ledger:
    """`worth` is, by asset, all that the account holds in any form, less its debt.

    Placing, cancelling and borrowing leave it alone. Only trades and payments move it.
    """

    def __init__(
        self,
        name: str,
        snapshot: Json,
        assets: Mapping[str, Asset],
        unmatched: set[int],
        checks: Checks,
    ) -> None:
        self.name = name
        self._assets = assets
        # Orders known from a reply or from the stream, but not yet from both.
        self._unmatched = unmatched
        self._checks = checks
        self.worth = self._worth_in(snapshot)
        self.balances: dict[str, Json] = dict(snapshot["balances"])
        self.orders = _orders_in(snapshot)
        self.positions = _positions_in(snapshot)

    def apply(self, message: Json) -> None:
        self.balances.update(message["balances"])
        orders, unmatched = self.orders, self._unmatched
        for event in message["events"]:
            if event["type"] != "order":
                self._book(event)
                continue
            order_id = event["order_id"]
            if order_id not in orders:
                toggle_unmatched(unmatched, order_id)
            if event["status"] == "open":
                orders[order_id] = event["remaining"]
            else:
                orders.pop(order_id, None)

    def audit(self, snapshot: Json) -> None:
        """Compares with `get_account`, whose reply follows every message up to its height."""
        self._checks.accounts += 1
        held = {
            symbol: balance
            for symbol, balance in self.balances.items()
            if units(balance["free"]) or units(balance["locked"])
        }
        self._compare("worth", "net units of", _nonzero(self.worth), self._worth_in(snapshot))
        self._compare("balances", "balance of", held, snapshot["balances"])
        self._compare("orders", "remainder of order", self.orders, _orders_in(snapshot))
        self._compare("positions", "position in", self.positions, _positions_in(snapshot))

    def _compare(
        self, kind: str, what: str, own: Mapping[Any, Any], nodes: Mapping[Any, Any]
    ) -> None:
        for key in sorted(own.keys() | nodes.keys()):
            if own.get(key) != nodes.get(key):
                self._checks.fail(
                    kind,
                    f"{self.name}: the {what} {key} is {own.get(key)} in its own books "
                    f"and {nodes.get(key)} at the node",
                )
                return

    def _book(self, event: Json) -> None:
        worth, kind = self.worth, event["type"]
        if kind == "fill":
            worth[event["paid_asset"]] -= units(event["paid"])
            worth[event["received_asset"]] += units(event["received"]) - units(event["fee"])
        elif kind == "transfer":
            self._pay(event["from"], event["to"], event["asset"], event["amount"])
        elif kind == "grant":
            worth[event["asset"]] += units(event["amount"])
        elif kind == "reset":
            worth.clear()
            worth.update({symbol: units(text) for symbol, text in event["balances"].items()})
        elif kind == "swap":
            # Its fills have credited the swapper, who may have had the proceeds sent on.
            self._pay(event["account"], event["to"], event["path"][-1], event["received"])
        elif kind == "redemption":
            worth[event["asset"]] -= units(event["paid"])
            worth[self._backing(event)] += units(event["received"]) - units(event["fee"])
        elif kind == "collateral_bid" and event["status"] == "accepted":
            worth[self._backing(event)] -= units(event["collateral"])
        elif kind == "position":
            self.positions[event["asset"]] = (event["debt"], event["collateral"])
            if not units(event["debt"]):
                del self.positions[event["asset"]]
            if event["cause"] == "revival":
                worth[event["asset"]] -= units(event["debt"])
                worth[self._backing(event)] += units(event["collateral"])

    def _pay(self, payer: str, payee: str, symbol: str, amount: str) -> None:
        self.worth[symbol] += units(amount) * ((payee == self.name) - (payer == self.name))

    def _backing(self, entry: Json) -> str:
        return self._assets[entry["asset"]].backing or ""

    def _worth_in(self, snapshot: Json) -> defaultdict[str, int]:
        worth: defaultdict[str, int] = defaultdict(int)
        for symbol, balance in snapshot["balances"].items():
            worth[symbol] += units(balance["free"]) + units(balance["locked"])
        for position in snapshot["positions"]:
            worth[position["asset"]] -= units(position["debt"])
        for pledge in snapshot["positions"] + snapshot["collateral_bids"]:
            worth[self._backing(pledge)] += units(pledge["collateral"])
        for request in snapshot["settlements"]:
            worth[request["asset"]] += units(request["amount"])
        return defaultdict(int, _nonzero(worth))


def toggle_unmatched(unmatched: set[int], order_id: int) -> None:
    """An order is seen twice, in a reply and in its stream. The second sight removes it."""
    if order_id in unmatched:
        unmatched.remove(order_id)
    else:
        unmatched.add(order_id)


def _nonzero(worth: Mapping[str, int]) -> dict[str, int]:
    return {symbol: amount for symbol, amount in worth.items() if amount}


def _orders_in(snapshot: Json) -> dict[int, str]:
    return {order["order_id"]: order["remaining"] for order in snapshot["orders"]}


def _positions_in(snapshot: Json) -> dict[str, tuple[str, str]]:
    return {held["asset"]: (held["debt"], held["collateral"]) for held in snapshot["positions"]}
