"""What a trader may look at: the top of each book, each smartcoin's state, and its own account.

Each class has an `apply` that takes a subscription's reply or one of its messages, as sent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fairfill_client.traders.venue import Asset, Market, Venue, number

# Beyond this ratio of ask to bid, the middle of a book says little about the price.
SPREAD_TRUSTED = 1.1
# A coin whose collateral must itself be borrowed is held in amounts this much smaller.
STACKED_SHARE = 0.1


@dataclass(slots=True)
class Top:
    """The best prices of one market. Margin calls count as orders."""

    # The middle of the book, or failing that the last price known. Never zero.
    price: float
    known: bool = False
    bid: float | None = None
    bid_size: float = 0.0
    ask: float | None = None
    ask_size: float = 0.0
    last: float | None = None

    def move(self, bid: float | None, bid_size: float, ask: float | None, ask_size: float) -> None:
        self.bid, self.bid_size, self.ask, self.ask_size = bid, bid_size, ask, ask_size
        if bid and ask and ask < bid * SPREAD_TRUSTED:
            self.price = (bid + ask) / 2
            self.known = True

    def trade(self, last: float | None) -> None:
        self.last = last
        if not self.known and last:
            self.price = last
            self.known = True

    def apply(self, ticker: Mapping[str, Any]) -> None:
        self.trade(float(ticker["last"] or 0) or None)
        self.move(
            float(ticker["bid"] or 0) or None,
            float(ticker["bid_size"] or 0),
            float(ticker["ask"] or 0) or None,
            float(ticker["ask_size"] or 0),
        )


class Coin:
    """A smartcoin's state. `feed` is in debt per unit of collateral."""

    def __init__(self) -> None:
        self.feed: float | None = None
        self.supply = 0.0
        self.fund = 0.0
        self.settled = False
        self.called: set[str] = set()

    def apply(self, margin: Mapping[str, Any]) -> None:
        self.supply = float(margin["supply"])
        self.fund = float(margin["fund"])
        self.settled = margin["settled"]
        if "called" in margin:
            self.feed = margin["feed"] and number(margin["feed"])
            self.called = {position["account"] for position in margin["called"]}
        for event in margin.get("events", ()):
            if event["type"] == "feed":
                self.feed = event["feed"] and number(event["feed"])
            elif event["type"] == "margin_call":
                self.called.add(event["account"])
            elif event["type"] == "margin_cleared":
                self.called.discard(event["account"])


class View:
    """The public state of a node, shared by all traders. `time` is in ms since 1970."""

    def __init__(self, venue: Venue, time: int) -> None:
        self.venue = venue
        self.time = time
        self.books: dict[str, Top] = {}
        self.coins: dict[str, Coin] = {}
        self.extend()

    def extend(self) -> None:
        """Makes room for all that the venue now lists."""
        values = self.venue.opening_values({})
        for name, market in self.venue.markets.items():
            price = values[market.base.symbol] / values[market.quote.symbol]
            self.books.setdefault(name, Top(price))
        for symbol, asset in self.venue.assets.items():
            if asset.backing:
                self.coins.setdefault(symbol, Coin())

    def subscriptions(self) -> list[dict[str, str]]:
        """The params of each `subscribe` whose reply and messages belong in `apply`."""
        tickers = [{"channel": "ticker", "market": name} for name in self.books]
        return tickers + [{"channel": "margin", "asset": symbol} for symbol in self.coins]

    def apply(self, subscription: Mapping[str, str], message: Mapping[str, Any]) -> None:
        if "market" in subscription:
            self.books[subscription["market"]].apply(message)
        else:
            self.coins[subscription["asset"]].apply(message)

    def stake(self, asset: Asset) -> float:
        """The scale of a trader's holdings of an asset; for a smartcoin, the same at face value."""
        if asset.backing is None:
            return asset.stake
        backing = self.venue.assets[asset.backing]
        means = self.stake(backing) * (STACKED_SHARE if backing.backing else 1.0)
        return means if asset.prediction else means * (self.coins[asset.symbol].feed or 0.0)

    def market_stake(self, market: Market) -> float:
        """The most, in base, that one stake could both buy and sell: the scale of orders."""
        base = self.stake(market.base)
        quote = self.stake(market.quote) / self.books[market.name].price
        return (base if base < quote else quote) or base or quote


class OpenOrder(NamedTuple):
    order_id: int
    client_id: str | None
    market: str
    side: str
    price: float  # zero for a market order that waits
    touched: bool  # whether part of it has filled


def order_price(text: str) -> float:
    return 0.0 if text == "market" else number(text)


class Loan(NamedTuple):
    debt: float
    collateral: float


NO_LOAN = Loan(0.0, 0.0)


class Account:
    """A trader's own account. Assets of which it has nothing may be missing from the dicts."""

    def __init__(self) -> None:
        self.free: dict[str, float] = {}
        self.locked: dict[str, float] = {}
        self.orders: dict[int, OpenOrder] = {}
        self.positions: dict[str, Loan] = {}
        self.collateral_bids: dict[str, Loan] = {}

    def held(self, symbol: str) -> float:
        """Free and in orders."""
        return self.free.get(symbol, 0.0) + self.locked.get(symbol, 0.0)

    def apply(self, message: Mapping[str, Any]) -> None:
        if "orders" in message:
            self._load(message)
        for symbol, balance in message["balances"].items():
            self.free[symbol] = float(balance["free"])
            self.locked[symbol] = float(balance["locked"])
        for event in message.get("events", ()):
            kind = event["type"]
            if kind == "order":
                self._note_order(event)
            elif kind == "position":
                _note_loan(self.positions, event, float(event["debt"]) > 0)
            elif kind == "collateral_bid":
                _note_loan(self.collateral_bids, event, event["status"] == "open")

    def _load(self, snapshot: Mapping[str, Any]) -> None:
        for table in (self.free, self.locked, self.orders, self.positions, self.collateral_bids):
            table.clear()
        for order in snapshot["orders"]:
            self._note_order(order)
        for position in snapshot["positions"]:
            _note_loan(self.positions, position, True)
        for bid in snapshot["collateral_bids"]:
            _note_loan(self.collateral_bids, bid, True)

    def _note_order(self, order: Mapping[str, Any]) -> None:
        order_id = order["order_id"]
        if order["status"] != "open":
            self.orders.pop(order_id, None)
            return
        self.orders[order_id] = OpenOrder(
            order_id,
            order["client_id"],
            order["market"],
            order["side"],
            order_price(order["price"]),
            float(order["filled"]) > 0,
        )


def _note_loan(loans: dict[str, Loan], entry: Mapping[str, Any], stands: bool) -> None:
    if stands:
        loans[entry["asset"]] = Loan(float(entry["debt"]), float(entry["collateral"]))
    else:
        loans.pop(entry["asset"], None)
