"""Reads a new order's parameters into a `place`."""

import re
import secrets
from fractions import Fraction
from typing import Final, cast

from fairfill.binance import errors
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Params
from fairfill.binance.symbols import ORDER_TYPES
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount, parse_size
from fairfill.engine.operations import Place, SelfTradePolicy, SideName, TimeInForce
from fairfill.engine.refusals import Malformed
from fairfill.streams.stream import Topic

BIDS_READ_MAX: Final = 1_000
DECIMAL: Final = re.compile(r"[0-9]{1,40}(\.[0-9]{1,40})?")
SIDES: Final[dict[str, SideName]] = {"BUY": "buy", "SELL": "sell"}
TIMES_IN_FORCE: Final[dict[str, TimeInForce | None]] = {"GTC": None, "IOC": "ioc", "FOK": "fok"}
SELF_TRADE_POLICIES: Final[dict[str, SelfTradePolicy | None]] = {
    "NONE": None,
    "EXPIRE_TAKER": "cancel_taker",
    "EXPIRE_MAKER": "cancel_maker",
    "EXPIRE_BOTH": "cancel_both",
}


async def read_order(call: Call) -> Place:
    params, market = call.params, call.market()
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
        ticks = _units(_decimal(params, "price"), market.price_decimals, "price", "PRICE_FILTER")
        price = format_amount(ticks, market.price_decimals)
    if kind == "LIMIT_MAKER":
        params.forbid("timeInForce")
        tif = "post_only"
    elif kind == "LIMIT":
        named = params.choice("timeInForce", TIMES_IN_FORCE, code=errors.BAD_TIME_IN_FORCE)
        tif = TIMES_IN_FORCE[named]
    if "quoteOrderQty" in params:
        params.forbid("quantity")
        budget = _budget(params, market)
        if side == "buy":
            total = format_amount(budget, market.quote.precision)
        else:
            amount = format_amount(await _worth(call, market, budget), market.base.precision)
    else:
        units = _units(_decimal(params, "quantity"), market.base.precision, "quantity", "LOT_SIZE")
        amount = format_amount(units, market.base.precision)
    return Place(call.account, market.name, side, price, amount, total, client_id, tif, stp=stp)


def _decimal(params: Params, name: str) -> str:
    if DECIMAL.fullmatch(text := params.text(name)) is None:
        message = f"Illegal characters found in parameter '{name}'; it takes a plain decimal."
        raise BinanceError(errors.ILLEGAL_VALUE, message)
    return text


def _units(text: str, decimals: int, name: str, filter_name: str) -> int:
    try:
        return parse_size(text, decimals, name)
    except Malformed as error:
        message = f"Filter failure: {filter_name} ({error.message})"
        raise BinanceError(errors.FILTER_FAILURE, message) from None


def _budget(params: Params, market: Market) -> int:
    """In units of quote. ccxt cuts it to the price's tick, which may be finer than those."""
    whole, _, fraction = _decimal(params, "quoteOrderQty").partition(".")
    decimals = market.quote.precision
    return _units(f"{whole}.{fraction[:decimals]}0", decimals, "quoteOrderQty", "NOTIONAL")


async def _worth(call: Call, market: Market, total: int) -> int:
    """The units of base that the bids would now pay `total` for: the engine sells by amount."""
    await call.venue.catch_up()
    await call.chain.wait_durable()
    book = call.venue.context.hub.snapshot(Topic("book", market.name, BIDS_READ_MAX))
    units, wanted = 0, Fraction(total, market.quote.unit)
    for price, size in cast(list[tuple[str, str]], book["bids"]):
        offered, each = int(Fraction(size) * market.base.unit), Fraction(price) / market.base.unit
        taken = min(offered, wanted // each) if each else 0
        units, wanted = units + taken, wanted - taken * each
        if taken < offered:
            break
    if not units:
        message = "Order book liquidity is less than LOT_SIZE filter minimum quantity."
        raise BinanceError(errors.ORDER_REJECTED, message)
    return units
