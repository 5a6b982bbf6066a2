"""The user stream: an account's orders, fills and balances."""

from collections.abc import Iterable, Iterator
from hashlib import blake2b
from typing import Final

from fairfill.binance import pairs, spelling
from fairfill.binance.feeds import Feed
from fairfill.binance.outcomes import steps_of
from fairfill.binance.spelling import Json
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Published
from fairfill.engine import orders
from fairfill.engine.events import BalanceChanged, OrderChanged, OrderFired, StopChanged, Traded
from fairfill.engine.ledger import Balance
from fairfill.engine.numbers import format_amount
from fairfill.history.topics import ACCOUNT
from fairfill.wire import messages, present

ORDER_FIELDS: Final = {
    "s": "symbol",
    "c": "clientOrderId",
    "S": "side",
    "o": "type",
    "f": "timeInForce",
    "q": "origQty",
    "p": "price",
    "g": "orderListId",
    "X": "status",
    "i": "orderId",
    "z": "executedQty",
    "Z": "cummulativeQuoteQty",
    "O": "time",
    "Q": "origQuoteOrderQty",
    "T": "updateTime",
    "E": "updateTime",
    "P": "stopPrice",
    "F": "icebergQty",
    "V": "selfTradePreventionMode",
}
LIST_FIELDS: Final = {
    "s": "symbol",
    "g": "orderListId",
    "c": "contingencyType",
    "l": "listStatusType",
    "L": "listOrderStatus",
    "C": "listClientOrderId",
    "T": "transactionTime",
    "E": "transactionTime",
}
FILL_FIELDS: Final = {
    "l": "qty",
    "L": "price",
    "Y": "quoteQty",
    "n": "commission",
    "N": "commissionAsset",
}
NO_FILL: Final = {"l": "0", "L": "0", "Y": "0", "n": "0", "N": None, "t": -1, "m": False}
# By the status that an order is left with. Any other change to an open order is an amendment.
EXECUTIONS: Final = {
    "CANCELED": "CANCELED",
    "EXPIRED": "EXPIRED",
    "EXPIRED_IN_MATCH": "TRADE_PREVENTION",
}


def execution_id(order_id: int, execution: str, detail: object, time: int) -> int:
    """A digest, so that every node and every socket agree on it. Exact as a JavaScript number."""
    text = f"{order_id} {execution} {detail} {time}"
    return int.from_bytes(blake2b(text.encode(), digest_size=7).digest()) >> 3


class UserFeed(Feed):
    def __init__(self, venue: Venue, account: str) -> None:
        self.venue = venue
        self.chain = venue.chain
        self.account = account
        self.triggers = [(ACCOUNT, account)]
        # Ids only rise, so one above this is a new order.
        self.newest_order_id = self.chain.state.last_order_id
        # Stops that have fired and wait for their turn to run.
        self.fired: set[int] = set()
        # When each stop that rests on the book began to work.
        self.working_since: dict[int, int] = {}

    def opening(self) -> list[Json]:
        """ccxt's `watch_balance` waits for a push, so every balance goes out at once."""
        state = self.chain.state
        held = state.accounts[self.account].every_balance(state.assets.values())
        return [self._position((balance.asset.symbol, balance) for balance in held)]

    def events(self, published: Published) -> list[Json]:
        own = published.topics.by_channel[ACCOUNT][self.account]
        self.fired.update(event.order_id for event in own if type(event) is OrderFired)
        steps = steps_of(self.account, own)
        events: list[Json] = []
        # Each leg as it first stands in this block, or else as it closed.
        legs: dict[int | None, messages.Order] = {}
        for event, _ in steps:
            is_leg = type(event) is StopChanged and event.oco is not None
            if is_leg and (event.order_id not in legs or event.status != "open"):
                legs[event.order_id] = present.order(self.chain.catalogue, event)
        for event, trades in steps:
            other = legs.get(event.oco) if type(event) is StopChanged else None
            if other is not None:
                events += self._list_status(event, other)
            for report in self._reports(event, trades, other):
                detail = report["q"] if report["x"] == "REPLACED" else (report["t"], report["w"])
                report["I"] = execution_id(event.order_id, report["x"], detail, report["T"])
                events.append(report)
        if balances := [(event.asset, event) for event in own if type(event) is BalanceChanged]:
            events.append(self._position(balances))
        return events

    def _position(self, balances: Iterable[tuple[str, Balance | BalanceChanged]]) -> Json:
        state, time = self.chain.state, self.chain.head.time
        spelled = [
            {
                "a": asset,
                "f": present.amount(state, asset, balance.free),
                "l": present.amount(state, asset, balance.locked),
            }
            for asset, balance in balances
        ]
        return {"e": "outboundAccountPosition", "E": time, "u": time, "B": spelled}

    def _list_status(self, event: OrderChanged, other: messages.Order) -> Iterator[Json]:
        """It comes before the reports of the legs that start the list, or end it."""
        own = present.order(self.chain.catalogue, event)
        if self.newest_order_id < event.order_id < other["order_id"]:
            yield self._spell_list([own | {"status": "open"}, other | {"status": "open"}])
        if event.reason == "oco":
            yield self._spell_list([own, other])

    def _spell_list(self, legs: list[messages.Order]) -> Json:
        whole = pairs.order_list(self.venue, self.account, legs, self.chain.head.time)
        listed = [
            {"s": leg["symbol"], "i": leg["orderId"], "c": leg["clientOrderId"]}
            for leg in whole["orders"]
        ]
        fields = {short: whole[name] for short, name in LIST_FIELDS.items()}
        return {"e": "listStatus", **fields, "r": "NONE", "O": listed}

    def _note_running(self, event: OrderChanged) -> bool:
        """Whether this is a fired stop's first step as a live order."""
        if event.order_id not in self.fired or getattr(event, "waiting", False):
            return False
        self.fired.remove(event.order_id)
        # Its owner or its other leg may have cancelled it before its turn.
        if event.status == "cancelled" and event.reason in (None, "oco", "expired"):
            return False
        self.working_since[event.order_id] = self.chain.head.time
        return True

    def _fields(self, event: OrderChanged, other: messages.Order | None) -> Json:
        """As the order is left. A stop that fired before this stream began has no `W`."""
        native = present.order(self.chain.catalogue, event)
        order = self.venue.order(self.account, native, self.chain.head.time)
        fields = {short: order[name] for short, name in ORDER_FIELDS.items()}
        if event.reason == "oco" and other is not None and spelling.is_withdrawn(other):
            fields["X"] = "CANCELED"
        if "trailingDelta" in order:
            fields["d"] = order["trailingDelta"]
        if not spelling.is_stop(native):
            fields["W"] = event.created
        elif event.order_id in self.working_since:
            fields["W"] = self.working_since[event.order_id]
        if event.status != "open":
            self.working_since.pop(event.order_id, None)
        return fields

    def _reports(
        self, event: OrderChanged, trades: list[Traded], other: messages.Order | None
    ) -> Iterator[Json]:
        """The engine reports an order once after its trades; Binance reports every step."""
        market, has_fired = self.chain.catalogue.markets[event.market], self._note_running(event)
        is_working = event.status == "open" and not getattr(event, "waiting", False)
        final = {"e": "executionReport", "C": "", "r": "NONE", "w": is_working, "M": False}
        final |= NO_FILL | self._fields(event, other)
        buying = event.side == "buy"
        amount = (event.received if buying else event.paid) - sum(t.amount for t in trades)
        total = (event.paid if buying else event.received) - sum(t.total for t in trades)

        def so_far(execution: str) -> Json:
            return final | {
                "x": execution,
                "X": "PARTIALLY_FILLED" if amount else "NEW",
                "z": format_amount(amount, market.base.precision),
                "Z": format_amount(total, market.quote.precision),
                "w": True,
            }

        is_new = event.order_id > self.newest_order_id
        if is_new:
            self.newest_order_id = event.order_id
            yield so_far("NEW") | {"w": is_working or event.status != "open"}
        elif has_fired:
            yield so_far("NEW")
        elif trades and event.move in (orders.JOINED, orders.STAYED_OFF):
            yield so_far("REPLACED")
        for trade in trades:
            amount, total = amount + trade.amount, total + trade.total
            report = so_far("TRADE") | self._fill(trade, event)
            if trade is trades[-1] and event.status == "filled":
                report |= {"X": "FILLED", "w": False}
            yield report
        if final["X"] in EXECUTIONS:
            yield final | {
                "x": EXECUTIONS[final["X"]],
                "C": final["c"] if final["X"] == "CANCELED" else "",
            }
        elif not (trades or is_new or has_fired):
            yield final | {"x": "REPLACED"}

    def _fill(self, trade: Traded, order: OrderChanged) -> Json:
        state = self.chain.state
        fills = present.fills(state, trade, self.account)
        own = next(fill for fill in fills if fill["order_id"] == order.order_id)
        spelled = spelling.fill(state.markets[trade.market], own)
        fields = {short: spelled[name] for short, name in FILL_FIELDS.items()}
        return fields | {"t": trade.id, "m": own["role"] == "maker"}
