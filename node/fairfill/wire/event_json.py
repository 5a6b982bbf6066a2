"""Events as a block and the history store them.

The compiled build writes the commonest ones by hand. Together with `engine/native_events.py`, that
makes a busy node 14% quicker.
"""

from typing import Final

import msgspec
from librt.strings import BytesWriter

from fairfill.engine.events import (
    BalanceChanged,
    Event,
    EventRow,
    OrderChanged,
    Traded,
    events_of,
    row_of,
)
from fairfill.engine.numbers import IS_COMPILED
from fairfill.engine.operations import SideName
from fairfill.wire.quick_json import add_int, add_optional_int, add_text

CLOSING_BRACKET: Final = 93

# The general encoder, of an event or of anything that holds some.
encode_events: Final = msgspec.json.Encoder(enc_hook=row_of).encode
_decode_rows: Final = msgspec.json.Decoder(list[EventRow]).decode
_scratch: Final = BytesWriter()


def decode_events(text: bytes | msgspec.Raw) -> list[Event]:
    return events_of(_decode_rows(text))


def events_json(events: list[Event], quickly: bool = IS_COMPILED) -> list[bytes]:
    """Each one apart. The quick encoder gives the same bytes as the general one."""
    return [_quick_json(event) for event in events] if quickly else [*map(encode_events, events)]


def _quick_json(event: Event) -> bytes:
    out = _scratch
    out.truncate(0)
    if type(event) is OrderChanged:
        _write_order(out, event)
    elif type(event) is BalanceChanged:
        _write_balance(out, event)
    elif type(event) is Traded:
        _write_trade(out, event)
    else:
        return encode_events(event)
    out.append(CLOSING_BRACKET)
    return out.getvalue()


def _add_side(out: BytesWriter, side: SideName) -> None:
    out.write(b',"buy"' if side == "buy" else b',"sell"')


def _write_order(out: BytesWriter, order: OrderChanged) -> None:
    out.write(b'["o"')
    add_text(out, order.account)
    add_int(out, order.order_id)
    add_text(out, order.client_id)
    add_text(out, order.market)
    _add_side(out, order.side)
    add_text(out, order.price)
    add_text(out, order.tif)
    add_optional_int(out, order.expires)
    add_int(out, order.created)
    out.write(b",true" if order.by_total else b",false")
    add_int(out, order.size)
    add_int(out, order.remaining)
    add_int(out, order.paid)
    add_int(out, order.received)
    add_text(out, order.status)
    add_text(out, order.reason)
    add_int(out, order.visible_size)
    add_int(out, order.move)


def _write_balance(out: BytesWriter, balance: BalanceChanged) -> None:
    out.write(b'["b"')
    add_text(out, balance.account)
    add_text(out, balance.asset)
    add_int(out, balance.free)
    add_int(out, balance.locked)


def _write_trade(out: BytesWriter, trade: Traded) -> None:
    out.write(b'["t"')
    add_text(out, trade.market)
    add_int(out, trade.id)
    add_text(out, trade.price)
    add_int(out, trade.tick)
    _add_side(out, trade.side)
    add_int(out, trade.amount)
    add_int(out, trade.total)
    add_text(out, trade.taker)
    add_text(out, trade.taker_kind)
    add_optional_int(out, trade.taker_order_id)
    add_text(out, trade.taker_client_id)
    add_int(out, trade.taker_fee)
    add_text(out, trade.maker)
    add_text(out, trade.maker_kind)
    add_optional_int(out, trade.maker_order_id)
    add_text(out, trade.maker_client_id)
    add_int(out, trade.maker_fee)
