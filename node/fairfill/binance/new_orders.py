"""Reads a new order's parameters into a `place`."""

import secrets
from typing import Final, NamedTuple

from fairfill.binance import errors, filters, market_orders
from fairfill.binance.call import Call
from fairfill.binance.params import Params
from fairfill.binance.spelling import BASIS_POINTS, SELF_TRADE_MODES, Json
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_ratio
from fairfill.engine.operations import Leg, Place, SideName, TimeInForce

STOP_TYPES: Final = ("STOP_LOSS", "STOP_LOSS_LIMIT", "TAKE_PROFIT", "TAKE_PROFIT_LIMIT")
ORDER_TYPES: Final = ("LIMIT", "LIMIT_MAKER", "MARKET", *STOP_TYPES)
MARKET_TYPES: Final = ("MARKET", "STOP_LOSS", "TAKE_PROFIT")
RESPONSE_TYPES: Final = ("ACK", "RESULT", "FULL")
SIDES: Final[dict[str, SideName]] = {"BUY": "buy", "SELL": "sell"}
TIMES_IN_FORCE: Final[dict[str, TimeInForce | None]] = {"GTC": None, "IOC": "ioc", "FOK": "fok"}
SELF_TRADE_POLICIES: Final = {mode: policy for policy, mode in SELF_TRADE_MODES.items()}


class Names(NamedTuple):
    """The parameters that an order has alone, and that a leg of a pair has under a prefix."""

    kind: str = "type"
    price: str = "price"
    tif: str = "timeInForce"
    stop: str = "stopPrice"
    trail: str = "trailingDelta"
    client_id: str = "newClientOrderId"

    @classmethod
    def under(cls, prefix: str) -> "Names":
        ends = ("Type", "Price", "TimeInForce", "StopPrice", "TrailingDelta", "ClientOrderId")
        return cls(*(prefix + end for end in ends))


def response_type(params: Params) -> str:
    default = "ACK" if params.values.get("type", "").upper() in STOP_TYPES else "FULL"
    return params.choice("newOrderRespType", RESPONSE_TYPES, default)


def read_side(params: Params) -> SideName:
    return SIDES[params.choice("side", SIDES, code=errors.BAD_SIDE)]


def read_quantity(params: Params, market: Market, name: str = "quantity") -> str:
    return filters.quantities(market).read(params.decimal(name), name)


def read_leg(params: Params, market: Market, names: Names, default_id: str | None = None) -> Leg:
    """All that the order's type decides."""
    kind = params.choice(names.kind, ORDER_TYPES, code=errors.BAD_ORDER_TYPE)
    prices, price, stop, trail = filters.prices(market), "market", None, None
    tif: TimeInForce | None = None
    if kind in MARKET_TYPES:
        params.forbid(names.price, names.tif)
    else:
        price = prices.read(params.decimal(names.price), names.price)
    if kind == "LIMIT_MAKER":
        params.forbid(names.tif)
        tif = "post_only"
    elif kind not in MARKET_TYPES:
        tif = TIMES_IN_FORCE[
            params.choice(names.tif, TIMES_IN_FORCE, code=errors.BAD_TIME_IN_FORCE)
        ]
    if kind not in STOP_TYPES:
        params.forbid(names.stop, names.trail)
    elif (trail := _trail(params, names.trail)) is None or names.stop in params:
        stop = prices.read(params.decimal(names.stop), names.stop)
    loss, profit = (stop, None) if kind.startswith("STOP") else (None, stop)
    client_id = params.client_id(names.client_id) or default_id or secrets.token_hex(11)
    return Leg(price, loss, profit, trail, tif, client_id)


def _trail(params: Params, name: str) -> str | None:
    if (points := params.whole(name)) is None:
        return None
    if not 1 <= points <= filters.TRAILING_DELTA_MAX:
        rule = f"{name} must be from 1 to {filters.TRAILING_DELTA_MAX}"
        raise errors.filter_failure("TRAILING_DELTA", rule)
    return format_ratio(points, BASIS_POINTS)


def notes_on(params: Params, names: Names) -> Json:
    """What the request says of the order that its record will not."""
    notes, kind = {}, params.text(names.kind).upper()
    if kind.startswith("TAKE_PROFIT") and names.stop not in params:
        notes["type"] = kind
    if (mode := params.choice("selfTradePreventionMode", SELF_TRADE_POLICIES, "NONE")) != "NONE":
        notes["selfTradePreventionMode"] = mode
    if "quoteOrderQty" in params and read_side(params) == "sell":
        notes["origQuoteOrderQty"] = params.text("quoteOrderQty")
    return notes


async def read_order(call: Call) -> Place:
    params, market = call.params, call.market()
    side, leg = read_side(params), read_leg(params, market, Names())
    stp = SELF_TRADE_POLICIES[params.choice("selfTradePreventionMode", SELF_TRADE_POLICIES, "NONE")]
    response_type(params)
    if params.text("type").upper() != "MARKET":
        params.forbid("quoteOrderQty")
    amount = total = None
    if "quoteOrderQty" not in params:
        amount = read_quantity(params, market)
        filters.check_worth(market, leg.price, amount)
    else:
        params.forbid("quantity")
        total = _budget(params, market)
        if side == "sell":
            amount, total = await market_orders.amount_worth(call, market, total), None
    return Place(
        *(call.account, market.name, side, leg.price, amount, total, leg.client_id, leg.tif),
        stp=stp,
        stop_loss=leg.stop_loss,
        take_profit=leg.take_profit,
        trail=leg.trail,
    )


def _budget(params: Params, market: Market) -> str:
    """ccxt cuts it to the price's tick, which may be finer than the quote asset."""
    whole, _, fraction = params.decimal("quoteOrderQty").partition(".")
    cut = f"{whole}.{fraction[: market.quote.precision]}0"
    return filters.totals(market).read(cut, "quoteOrderQty")
