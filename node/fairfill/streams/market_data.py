"""Presents the `orders`, `candles` and `ticker` channels."""

from typing import Literal

from fairfill.engine import orders
from fairfill.engine.book import Market, Side
from fairfill.engine.events import Event, OrderChanged, OrderLifted
from fairfill.engine.numbers import format_amount
from fairfill.history.candles import Candle, Series
from fairfill.streams.book import ShownBook
from fairfill.wire import messages


def resting_orders(side: Side) -> list[messages.RestingOrder]:
    precision = side.market.base.precision
    return [
        {
            "order_id": order.id,
            "account": order.owner.name,
            "side": side.name,
            "price": order.price.text,
            "size": format_amount(order.visible_size, precision),
        }
        for order in side.orders()
    ]


def order_changes(market: Market, events: list[Event]) -> list[messages.RestingOrderChange]:
    changes: list[messages.RestingOrderChange] = []
    for event in events:
        if isinstance(event, OrderChanged):
            if event.move == orders.JOINED:
                changes.append(_change(market, "add", event, event.visible_size))
            elif event.move == orders.STAYED_ON:
                changes.append(_change(market, "change", event, event.visible_size))
            elif event.move == orders.LEFT:
                changes.append(_change(market, "remove", event, 0))
        elif type(event) is OrderLifted:
            changes.append(_change(market, "remove", event, 0))
    return changes


def _change(
    market: Market,
    kind: Literal["add", "change", "remove"],
    event: OrderChanged | OrderLifted,
    size: int,
) -> messages.RestingOrderChange:
    return {
        "type": kind,
        "order_id": event.order_id,
        "account": event.account,
        "side": event.side,
        "price": event.price,
        "size": format_amount(size, market.base.precision),
    }


def candle(market: Market, bar: Candle) -> messages.Candle:
    decimals = market.price_decimals
    return {
        "time": bar.time,
        "open": format_amount(bar.open, decimals),
        "high": format_amount(bar.high, decimals),
        "low": format_amount(bar.low, decimals),
        "close": format_amount(bar.close, decimals),
        "amount": format_amount(bar.amount, market.base.precision),
        "total": format_amount(bar.total, market.quote.precision),
        "trades": bar.trades,
    }


def ticker(market: Market, book: ShownBook, minutes: Series, now: int) -> messages.Ticker:
    bid, ask, day = book.bids.best(), book.asks.best(), minutes.last_day(now)
    figures = candle(market, day or Candle(0, 0, 0, 0, 0, 0, 0, 0))
    return {
        "bid": bid[0] if bid else None,
        "bid_size": bid[1] if bid else None,
        "ask": ask[0] if ask else None,
        "ask_size": ask[1] if ask else None,
        "last": candle(market, minutes.recent[-1])["close"] if minutes.recent else None,
        "open": figures["open"] if day else None,
        "high": figures["high"] if day else None,
        "low": figures["low"] if day else None,
        "amount": figures["amount"],
        "total": figures["total"],
        "trades": figures["trades"],
    }
