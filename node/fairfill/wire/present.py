"""Presents orders, trades and results for the wire."""

from fairfill.engine.book import Market
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import (
    Event,
    OrderChanged,
    OrdersCancelled,
    PairPlaced,
    PositionSeized,
    Redeemed,
    StopChanged,
    Swapped,
    Traded,
    details_of,
)
from fairfill.engine.exchange import Result
from fairfill.engine.numbers import format_amount
from fairfill.engine.refusals import Refusal
from fairfill.wire import messages


def amount(catalogue: Catalogue, symbol: str, units: int) -> str:
    return format_amount(units, catalogue.assets[symbol].precision)


def change(catalogue: Catalogue, symbol: str, units: int) -> str:
    return ("-" if units < 0 else "") + amount(catalogue, symbol, abs(units))


def collateral(catalogue: Catalogue, symbol: str, units: int) -> str:
    """An amount of a smartcoin's backing asset."""
    return format_amount(units, catalogue.coins[symbol].backing.precision)


def result(catalogue: Catalogue, outcome: object) -> messages.Result:
    """Of a `Result`. With that type, mypyc would write code for every kind at each field."""
    if isinstance(outcome, OrderChanged):
        market = catalogue.markets[outcome.market]
        by_total = outcome.by_total
        precision = market.quote.precision if by_total else market.base.precision
        filled = outcome.paid if by_total or outcome.side == "sell" else outcome.received
        reply: messages.Result = {
            "ok": True,
            "order_id": outcome.order_id,
            "status": outcome.status,
            "filled": format_amount(filled, precision),
            "remaining": format_amount(outcome.remaining, precision),
        }
        if outcome.reason is not None:
            reply["reason"] = outcome.reason
        if isinstance(outcome, StopChanged) and (
            outcome.oco or outcome.stop_loss or outcome.take_profit or outcome.trail
        ):
            reply["waiting"] = outcome.waiting
        return reply
    if type(outcome) is Refusal:
        return {"ok": False, "reason": outcome.reason, "message": outcome.message}
    if type(outcome) is PairPlaced:
        return {"ok": True, "orders": [result(catalogue, leg) for leg in outcome.orders()]}
    if type(outcome) is OrdersCancelled:
        return {"ok": True, "cancelled": outcome.count}
    if type(outcome) is Swapped:
        sent = amount(catalogue, outcome.path[0], outcome.sent)
        received = amount(catalogue, outcome.path[-1], outcome.received)
        return {"ok": True, "sent": sent, "received": received}
    if type(outcome) is Redeemed:
        sent = amount(catalogue, outcome.asset, outcome.paid)
        received = collateral(catalogue, outcome.asset, outcome.received)
        return {"ok": True, "sent": sent, "received": received}
    return {"ok": True}


def results(catalogue: Catalogue, outcomes: list[Result]) -> list[messages.Result]:
    return [result(catalogue, outcome) for outcome in outcomes]


def says_the_same(recorded: object, now: object) -> bool:
    """Whether a reply that was stored, perhaps by an older release, is true of one made now.

    A field that has been added since makes no difference.
    """
    if isinstance(recorded, dict) and isinstance(now, dict):
        return all(key in now and says_the_same(recorded[key], now[key]) for key in recorded)
    if isinstance(recorded, list) and isinstance(now, list) and len(recorded) == len(now):
        return all(map(says_the_same, recorded, now))
    return recorded == now


def order(catalogue: Catalogue, event: OrderChanged) -> messages.Order:
    market = catalogue.markets[event.market]
    buying = event.side == "buy"
    base = format_amount(event.received if buying else event.paid, market.base.precision)
    quote = format_amount(event.paid if buying else event.received, market.quote.precision)
    precision = market.quote.precision if event.by_total else market.base.precision
    record: messages.Order = {
        "order_id": event.order_id,
        "client_id": event.client_id,
        "market": event.market,
        "side": event.side,
        "price": event.price,
        "tif": event.tif,
        "expires": event.expires,
        "created": event.created,
        "status": event.status,
        "unit": "total" if event.by_total else "amount",
        "size": format_amount(event.size, precision),
        "filled": quote if event.by_total else base,
        "remaining": format_amount(event.remaining, precision),
        "filled_amount": base,
        "filled_total": quote,
        "waiting": False,
        "stop_loss": None,
        "take_profit": None,
        "trail": None,
        "stop_price": None,
        "oco": None,
        "fired_by": None,
    }
    if isinstance(event, StopChanged):
        record["waiting"], record["fired_by"] = event.waiting, event.fired_by
        record["stop_loss"], record["take_profit"] = event.stop_loss, event.take_profit
        record["trail"], record["oco"] = event.trail, event.oco
        record["stop_price"] = _stop_price(event)
    if event.reason is not None:
        record["reason"] = event.reason
    return record


def _stop_price(event: StopChanged) -> str | None:
    if event.trail is not None:
        details = details_of(event)
        return None if details is None else details.trails_at
    return (event.stop_loss or event.take_profit) if event.waiting and not event.fired_by else None


def trade(market: Market, event: Traded, height: int, time: int) -> messages.Trade:
    return {
        "id": event.id,
        "height": height,
        "time": time,
        "price": format_amount(event.tick, market.price_decimals),
        "exact_price": event.price,
        "amount": format_amount(event.amount, market.base.precision),
        "total": format_amount(event.total, market.quote.precision),
        "side": event.side,
        "kind": event.maker_kind if event.taker_kind == "limit" else event.taker_kind,
        "maker": event.maker,
        "taker": event.taker,
        "maker_kind": event.maker_kind,
        "taker_kind": event.taker_kind,
        "maker_order_id": event.maker_order_id,
        "taker_order_id": event.taker_order_id,
    }


def fills(catalogue: Catalogue, event: Event, account: str | None) -> list[messages.Fill]:
    """An event's fills in the order of a block's rows: everyone's, or one account's."""
    if type(event) is Traded:
        # A force settlement is the one match whose maker comes first.
        roles = (False, True) if event.taker_kind == "settle" else (True, False)
        return [
            _side_of(catalogue.markets[event.market], event, taking)
            for taking in roles
            if account is None or account == (event.taker if taking else event.maker)
        ]
    if type(event) is PositionSeized and (account is None or account == event.account):
        return [_seizure(catalogue, event)]
    return []


def _side_of(market: Market, event: Traded, taking: bool) -> messages.Fill:
    buying = (event.side == "buy") == taking
    paid, received = (market.quote, market.base) if buying else (market.base, market.quote)
    return {
        "account": event.taker if taking else event.maker,
        "kind": event.taker_kind if taking else event.maker_kind,
        "role": "taker" if taking else "maker",
        "paid": format_amount(event.total if buying else event.amount, paid.precision),
        "paid_asset": paid.symbol,
        "received": format_amount(event.amount if buying else event.total, received.precision),
        "received_asset": received.symbol,
        "fee": format_amount(event.taker_fee if taking else event.maker_fee, received.precision),
        "trade_id": event.id if market.listed else None,
        "market": market.name if market.listed else None,
        "side": "buy" if buying else "sell",
        "price": event.price,
        "order_id": event.taker_order_id if taking else event.maker_order_id,
        "client_id": event.taker_client_id if taking else event.maker_client_id,
    }


def _seizure(catalogue: Catalogue, event: PositionSeized) -> messages.Fill:
    return {
        "account": event.account,
        "kind": "call",
        "role": "maker",
        "paid": collateral(catalogue, event.asset, event.paid),
        "paid_asset": catalogue.coins[event.asset].backing.symbol,
        "received": amount(catalogue, event.asset, event.debt),
        "received_asset": event.asset,
        "fee": amount(catalogue, event.asset, 0),
        "trade_id": None,
        "market": None,
        "side": None,
        "price": None,
        "order_id": None,
        "client_id": None,
    }


def fill_rows(catalogue: Catalogue, events: list[Event]) -> list[messages.FillRow]:
    return [
        (
            fill["account"],
            fill["kind"],
            fill["role"],
            fill["paid"],
            fill["paid_asset"],
            fill["received"],
            fill["received_asset"],
        )
        for event in events
        for fill in fills(catalogue, event, None)
    ]
