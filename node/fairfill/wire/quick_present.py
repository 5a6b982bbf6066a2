"""The commonest messages, written straight to bytes. They are the bytes that `present` gives.

Only the compiled build uses them, where they make a busy node 12% quicker.
"""

import orjson
from librt.strings import BytesWriter

from fairfill.engine.book import Market
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import OrderChanged, Traded
from fairfill.engine.exchange import Result
from fairfill.engine.numbers import IS_COMPILED
from fairfill.wire import present
from fairfill.wire.event_json import encode_events
from fairfill.wire.quick_json import write_amount, write_int, write_optional_int, write_text


def results_json(catalogue: Catalogue, results: list[Result], quickly: bool = IS_COMPILED) -> bytes:
    if not quickly or not results:
        # orjson crashes the process where it finds no memory, and these are a block's largest.
        return encode_events(present.results(catalogue, results))
    out = BytesWriter()
    for result in results:
        out.write(b"," if len(out) else b"[")
        if type(result) is OrderChanged:
            _write_order_result(out, catalogue.markets[result.market], result)
        else:
            out.write(orjson.dumps(present.result(catalogue, result)))
    out.write(b"]")
    return out.getvalue()


def _write_order_result(out: BytesWriter, market: Market, order: OrderChanged) -> None:
    precision = market.quote.precision if order.by_total else market.base.precision
    filled = order.paid if order.by_total or order.side == "sell" else order.received
    out.write(b'{"ok":true,"order_id":')
    write_int(out, order.order_id)
    out.write(b',"status":')
    write_text(out, order.status)
    out.write(b',"filled":')
    write_amount(out, filled, precision)
    out.write(b',"remaining":')
    write_amount(out, order.remaining, precision)
    if order.reason is not None:
        out.write(b',"reason":')
        write_text(out, order.reason)
    out.write(b"}")


def trades_json(
    market: Market, trades: list[Traded], height: int, time: int, quickly: bool = IS_COMPILED
) -> bytes:
    if not quickly or not trades:
        return orjson.dumps([present.trade(market, trade, height, time) for trade in trades])
    out, when = BytesWriter(), b',"height":%d,"time":%d,"price":' % (height, time)
    for trade in trades:
        out.write(b',{"id":' if len(out) else b'[{"id":')
        write_int(out, trade.id)
        out.write(when)
        _write_trade_terms(out, market, trade)
    out.write(b"]")
    return out.getvalue()


def _write_trade_terms(out: BytesWriter, market: Market, trade: Traded) -> None:
    write_amount(out, trade.tick, market.price_decimals)
    out.write(b',"exact_price":')
    write_text(out, trade.price)
    out.write(b',"amount":')
    write_amount(out, trade.amount, market.base.precision)
    out.write(b',"total":')
    write_amount(out, trade.total, market.quote.precision)
    out.write(b',"side":')
    write_text(out, trade.side)
    out.write(b',"kind":')
    write_text(out, trade.maker_kind if trade.taker_kind == "limit" else trade.taker_kind)
    out.write(b',"maker":')
    write_text(out, trade.maker)
    out.write(b',"taker":')
    write_text(out, trade.taker)
    out.write(b',"maker_kind":')
    write_text(out, trade.maker_kind)
    out.write(b',"taker_kind":')
    write_text(out, trade.taker_kind)
    out.write(b',"maker_order_id":')
    write_optional_int(out, trade.maker_order_id)
    out.write(b',"taker_order_id":')
    write_optional_int(out, trade.taker_order_id)
    out.write(b"}")
