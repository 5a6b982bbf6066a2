"""The user stream: an account's orders, fills and balances."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from fairfill.binance import present
from fairfill.binance.feeds import Feed
from fairfill.binance.present import Json, Step, steps_of
from fairfill.chain.archive import DatedOrder, other_leg
from fairfill.chain.chain import Published
from fairfill.engine import orders
from fairfill.engine.events import (
    BalanceChanged,
    Event,
    Granted,
    OrderChanged,
    Transferred,
    details_of,
)
from fairfill.engine.numbers import format_amount
from fairfill.history.topics import ACCOUNT
from fairfill.streams.changes import Cause
from fairfill.wire.present import amount, change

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
    "d": "trailingDelta",
    "D": "trailingTime",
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


class UserFeed(Feed):
    def start(self) -> None:
        state = self.chain.state
        # Ids only rise, so one above this is a new order.
        self.newest_order_id = state.last_order_id
        held = state.accounts[self.topic.name].holdings()
        self.totals = Counter({each.asset.symbol: each.free + each.locked for each in held})

    def wakes_on(self) -> list[Cause]:
        return [(ACCOUNT, self.topic.name)]

    def events(self, published: Published) -> list[Json]:
        own = published.topics.by_channel[ACCOUNT][self.topic.name]
        steps = steps_of(self.topic.name, own, published.topics.height)
        # Each leg as it last stands in this block.
        legs: dict[int | None, OrderChanged] = {
            step.event.order_id: step.event for step in steps if other_leg(step.event)
        }
        events: list[Json] = []
        for step in steps:
            event, other = step.event, legs.get(other_leg(step.event))
            # A list's status comes before the reports of the legs that start it, or end it.
            if other is not None and self.newest_order_id < event.order_id < other.order_id:
                events.append(self._list_status([event, other], is_done=False))
            if other is not None and event.reason == "oco":
                events.append(self._list_status([event, other], is_done=True))
            events += self._reports(step, other)
        return [*events, *self._balance_events(own, steps)]

    def _list_status(self, legs: list[OrderChanged], is_done: bool) -> Json:
        whole = present.order_list(self.venue, legs, self.chain.head.time, is_done)
        listed = [
            {"s": leg["symbol"], "i": leg["orderId"], "c": leg["clientOrderId"]}
            for leg in whole["orders"]
        ]
        fields = {short: whole[name] for short, name in LIST_FIELDS.items()}
        return {"e": "listStatus", **fields, "r": "NONE", "O": listed}

    def _reports(self, step: Step, other: OrderChanged | None) -> Iterator[Json]:
        """The engine reports an order once after its trades; Binance reports every step."""
        event, trades, time = step.event, step.trades, self.chain.head.time
        market = self.chain.catalogue.markets[event.market]
        row = present.queried_order(self.venue, DatedOrder(event, time), other)
        is_working = event.status == "open" and row["isWorking"]
        final = {"e": "executionReport", "C": "", "r": "NONE", "w": is_working, "M": False}
        final |= NO_FILL | {short: row[name] for short, name in ORDER_FIELDS.items() if name in row}
        if row["isWorking"]:
            final["W"] = row["workingTime"]
        buying = event.side == "buy"
        filled = (event.received if buying else event.paid) - sum(t.amount for t in trades)
        total = (event.paid if buying else event.received) - sum(t.total for t in trades)

        def so_far(execution: str, place: int) -> Json:
            return final | {
                "x": execution,
                "X": "PARTIALLY_FILLED" if filled else "NEW",
                "I": step.execution_id + place,
                "z": format_amount(filled, market.base.precision),
                "Z": format_amount(total, market.quote.precision),
                "w": row["isWorking"],
            }

        is_taking, details = event.move in (orders.JOINED, orders.STAYED_OFF), details_of(event)
        has_fired = present.as_stop(event) is not None and row["isWorking"] and is_taking
        if event.order_id > self.newest_order_id:
            self.newest_order_id = event.order_id
            yield so_far("NEW", 0)
        elif has_fired and (details is None or details.ran_at == time):
            yield so_far("NEW", 0)
        elif is_taking if trades else final["X"] not in EXECUTIONS:
            amended = so_far("REPLACED", 0) | {"C": step.alias or ""}
            yield amended if trades else amended | {"X": final["X"], "w": is_working}
        for place, trade in enumerate(trades, 1):
            filled, total = filled + trade.amount, total + trade.total
            is_taker = trade.taker_order_id == event.order_id
            fill = present.fill(market, trade, is_taker)
            report = so_far("TRADE", place) | {"t": trade.id, "m": not is_taker}
            report |= {short: fill[name] for short, name in FILL_FIELDS.items()}
            is_last = trade is trades[-1] and event.status == "filled"
            yield report | {"X": "FILLED", "w": False} if is_last else report
        if final["X"] in EXECUTIONS:
            final |= {"x": EXECUTIONS[final["X"]], "I": step.execution_id + len(trades) + 1}
            if final["X"] == "CANCELED":
                final |= {"C": final["c"], "c": present.cancel_id(step)}
            yield final | {"eR": row["expiryReason"]} if "expiryReason" in row else final

    def _balance_events(self, own: list[Event], steps: list[Step]) -> Iterator[Json]:
        """Whatever no order's fill explains is a `balanceUpdate`, so a bot's own sums come out."""
        catalogue, time, account = self.chain.catalogue, self.chain.head.time, self.topic.name
        moves: list[tuple[str, int]] = []
        for event in own:
            if isinstance(event, Transferred | Granted):
                moves.append((event.asset, event.amount if event.to == account else -event.amount))
        balances, rest = [event for event in own if type(event) is BalanceChanged], Counter[str]()
        for held in balances:
            rest[held.asset] = held.free + held.locked - self.totals[held.asset]
            self.totals[held.asset] = held.free + held.locked
        fills = [move for step in steps for move in self._moves_of_fills(step)]
        for asset, units in moves + fills:
            rest[asset] -= units
        for asset, units in [*moves, *rest.items()]:
            if units:
                delta = change(catalogue, asset, units)
                yield {"e": "balanceUpdate", "E": time, "a": asset, "d": delta, "T": time}
        if balances:
            rows = [
                {
                    "a": b.asset,
                    "f": amount(catalogue, b.asset, b.free),
                    "l": amount(catalogue, b.asset, b.locked),
                }
                for b in balances
            ]
            yield {"e": "outboundAccountPosition", "E": time, "u": time, "B": rows}

    def _moves_of_fills(self, step: Step) -> Iterator[tuple[str, int]]:
        market, buying = self.chain.catalogue.markets[step.event.market], step.event.side == "buy"
        base, quote = market.base.symbol, market.quote.symbol
        for trade in step.trades:
            is_taker = trade.taker_order_id == step.event.order_id
            fee = trade.taker_fee if is_taker else trade.maker_fee
            yield base, trade.amount - fee if buying else -trade.amount
            yield quote, -trade.total if buying else trade.total - fee
