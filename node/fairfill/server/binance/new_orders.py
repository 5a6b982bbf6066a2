"""Reads a new order's parameters into a `place`."""

import re
import secrets
from typing import Final

from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount, parse_size
from fairfill.engine.operations import Place, SelfTradePolicy, SideName, TimeInForce
from fairfill.engine.refusals import Malformed
from fairfill.server.binance import errors
from fairfill.server.binance.errors import BinanceError
from fairfill.server.binance.params import Params
from fairfill.server.binance.symbols import ORDER_TYPES

DECIMAL: Final = re.compile(r"[0-9]{1,40}(\.[0-9]{1,40})?")
SIDES: Final[dict[str, SideName]] = {"BUY": "buy", "SELL": "sell"}
TIMES_IN_FORCE: Final[dict[str, TimeInForce | None]] = {"GTC": None, "IOC": "ioc", "FOK": "fok"}
SELF_TRADE_POLICIES: Final[dict[str, SelfTradePolicy | None]] = {
    "NONE": None,
    "EXPIRE_TAKER": "cancel_taker",
    "EXPIRE_MAKER": "cancel_maker",
    "EXPIRE_BOTH": "cancel_both",
}


def read_order(params: Params, account: str, market: Market) -> Place:
    side = SIDES[params.choice("side", SIDES, code=errors.BAD_SIDE)]
    kind = params.choice("type", ORDER_TYPES, code=errors.BAD_ORDER_TYPE)
    stp = SELF_TRADE_POLICIES[params.choice("selfTradePreventionMode", SELF_TRADE_POLICIES, "NONE")]
    client_id = params.client_id("newClientOrderId") or secrets.token_hex(11)
    price, amount, total = "market", None, None
    tif: TimeInForce | None = None
    if kind == "MARKET":
        params.forbid("price", "timeInForce")
    else:
        params.forbid("quoteOrderQty")
        price = _on_grid(_decimal(params, "price"), market.price_decimals, "price", "PRICE_FILTER")
    if kind == "LIMIT_MAKER":
        params.forbid("timeInForce")
        tif = "post_only"
    elif kind == "LIMIT":
        named = params.choice("timeInForce", TIMES_IN_FORCE, code=errors.BAD_TIME_IN_FORCE)
        tif = TIMES_IN_FORCE[named]
    if "quoteOrderQty" in params:
        params.forbid("quantity")
        total = _budget(params, market, side)
    else:
        quantity = _decimal(params, "quantity")
        amount = _on_grid(quantity, market.base.precision, "quantity", "LOT_SIZE")
    return Place(account, market.name, side, price, amount, total, client_id, tif, stp=stp)


def _decimal(params: Params, name: str) -> str:
    if DECIMAL.fullmatch(text := params.text(name)) is None:
        message = f"Illegal characters found in parameter '{name}'; it takes a plain decimal."
        raise BinanceError(errors.ILLEGAL_VALUE, message)
    return text


def _on_grid(text: str, decimals: int, name: str, filter_name: str) -> str:
    try:
        return format_amount(parse_size(text, decimals, name), decimals)
    except Malformed as error:
        message = f"Filter failure: {filter_name} ({error.message})"
        raise BinanceError(errors.FILTER_FAILURE, message) from None


def _budget(params: Params, market: Market, side: SideName) -> str:
    """The most to spend. ccxt cuts it to the price's tick, which may be finer than can be spent."""
    if side == "sell":
        raise errors.not_served("A sell by quoteOrderQty (ccxt: a market sell with a price)")
    whole, _, fraction = _decimal(params, "quoteOrderQty").partition(".")
    decimals = market.quote.precision
    return _on_grid(f"{whole}.{fraction[:decimals]}0", decimals, "quoteOrderQty", "NOTIONAL")
