"""The user stream: an account's orders, fills and balances."""

from collections.abc import Iterable, Iterator
from typing import Final

from fairfill.binance import spelling
from fairfill.binance.feeds import Feed
from fairfill.binance.outcomes import steps_of
from fairfill.binance.spelling import Json
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Published
from fairfill.engine import orders
from fairfill.engine.events import BalanceChanged, OrderChanged, Traded
from fairfill.engine.ledger import Balance
from fairfill.engine.numbers import format_amount
from fairfill.history.topics import ACCOUNT
from fairfill.wire import present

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


class UserFeed(Feed):
    def __init__(self, venue: Venue, account: str) -> None:
        self.venue = venue
        self.chain = venue.chain
        self.account = account
        self.triggers = [(ACCOUNT, account)]
        # Ids only rise, so one above this is a new order.
        self.newest_order_id = self.chain.state.last_order_id

    def opening(self) -> list[Json]:
        """ccxt's `watch_balance` waits for a push, so every balance goes out at once."""
        state = self.chain.state
        held = state.accounts[self.account].every_balance(state.assets.values())
        return [self._position((balance.asset.symbol, balance) for balance in held)]

    def events(self, published: Published) -> list[Json]:
        own = published.topics.by_channel[ACCOUNT][self.account]
        events = [report for step in steps_of(self.account, own) for report in self._reports(*step)]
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

    def _reports(self, event: OrderChanged, trades: list[Traded]) -> Iterator[Json]:
        """The engine reports an order once after its trades; Binance reports every step."""
        state = self.chain.state
        market = state.markets[event.market]
        order = self.venue.order(present.order(state, event), self.chain.head.time)
        is_working = event.status == "open" and not getattr(event, "waiting", False)
        final = {"e": "executionReport", "C": "", "r": "NONE", "w": is_working}
        final |= NO_FILL | {short: order[name] for short, name in ORDER_FIELDS.items()}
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
        elif trades and event.move in (orders.JOINED, orders.STAYED_OFF):
            yield so_far("REPLACED")
        for trade in trades:
            amount, total = amount + trade.amount, total + trade.total
            report = so_far("TRADE") | self._fill(trade, event)
            if trade is trades[-1] and event.status == "filled":
                report |= {"X": "FILLED", "w": False}
            yield report
        if order["status"] in EXECUTIONS:
            yield final | {"x": EXECUTIONS[order["status"]]}
        elif not trades and not is_new:
            yield final | {"x": "REPLACED"}

    def _fill(self, trade: Traded, order: OrderChanged) -> Json:
        state = self.chain.state
        fills = present.fills(state, trade, self.account)
        own = next(fill for fill in fills if fill["order_id"] == order.order_id)
        spelled = spelling.fill(state.markets[trade.market], own)
        fields = {short: spelled[name] for short, name in FILL_FIELDS.items()}
        return fields | {"t": trade.id, "m": own["role"] == "maker"}
