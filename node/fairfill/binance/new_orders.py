"""Reads a new order's parameters into the engine's operations."""

from typing import Final, NamedTuple

from fairfill.binance import errors, filters
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Parameters
from fairfill.binance.present import BASIS_POINTS, SELF_TRADE_MODES
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount, format_ratio
from fairfill.engine.operations import (
    Leg,
    OrderDetails,
    Place,
    PlaceOco,
    SelfTradePolicy,
    SideName,
    TimeInForce,
)

LOSS_TYPES: Final = ("STOP_LOSS", "STOP_LOSS_LIMIT")
PROFIT_TYPES: Final = ("TAKE_PROFIT", "TAKE_PROFIT_LIMIT")
STOP_TYPES: Final = (*LOSS_TYPES, *PROFIT_TYPES)
ORDER_TYPES: Final = ("LIMIT", "LIMIT_MAKER", "MARKET", *STOP_TYPES)
MARKET_TYPES: Final = ("MARKET", "STOP_LOSS", "TAKE_PROFIT")
SIDES: Final[dict[str, SideName]] = {"BUY": "buy", "SELL": "sell"}
TIMES_IN_FORCE: Final[dict[str, TimeInForce | None]] = {"GTC": None, "IOC": "ioc", "FOK": "fok"}
SELF_TRADE_POLICIES: Final = {mode: policy for policy, mode in SELF_TRADE_MODES.items()}
# A leg on the wrong side of a list, by its kind: the code for a buy, and for a sell.
MISPLACED: Final = {
    "LIMIT_MAKER": (-1165, -1166),
    **dict.fromkeys(LOSS_TYPES, (-1196, -1197)),
    **dict.fromkeys(PROFIT_TYPES, (-1198, -1199)),
}


class LegParams(NamedTuple):
    """The parameters that an order has alone, and that a leg of a list has under a prefix."""

    kind: str = "type"
    price: str = "price"
    tif: str = "timeInForce"
    stop: str = "stopPrice"
    trail: str = "trailingDelta"
    client_id: str = "newClientOrderId"

    @classmethod
    def under(cls, prefix: str) -> "LegParams":
        ends = ("Type", "Price", "TimeInForce", "StopPrice", "TrailingDelta", "ClientOrderId")
        return cls(*(prefix + end for end in ends))


ALONE, ABOVE, BELOW = LegParams(), LegParams.under("above"), LegParams.under("below")
ANY_ORDER: Final = "symbol side quantity newOrderRespType selfTradePreventionMode"
NEW_ORDER: Final = " ".join((ANY_ORDER, "quoteOrderQty", *ALONE))
NEW_LIST: Final = " ".join((ANY_ORDER, "listClientOrderId", *ABOVE, *BELOW))


def response_type(params: Parameters, default: str | None = None) -> str:
    is_plain = params.values.get("type", "").upper() in ("LIMIT", "MARKET")
    default = default or ("FULL" if is_plain else "ACK")
    return params.choice("newOrderRespType", ("ACK", "RESULT", "FULL"), default)


def read_order(call: BinanceCall, market: Market) -> Place:
    params = call.params
    side = _read_side(params)
    kind = params.choice("type", ORDER_TYPES, code=errors.BAD_ORDER_TYPE)
    leg, price = _read_leg(call, market, kind, ALONE)
    amount = total = details = None
    if kind == "MARKET" and "quoteOrderQty" in params:
        params.forbid("quantity")
        total = filters.read_total(params, market, "quoteOrderQty")
    else:
        params.forbid("quoteOrderQty")
        amount = filters.read_quantity(params, market, "quantity", price)
    if kind not in ("LIMIT", "LIMIT_MAKER") or leg.tif == "fok":
        details = OrderDetails(is_strict=True, takes_profit=kind in PROFIT_TYPES)
    return Place(
        account=call.account,
        market=market.name,
        side=side,
        price=leg.price,
        amount=amount,
        total=total,
        client_id=leg.client_id,
        tif=leg.tif,
        stp=_read_policy(params),
        stop_loss=leg.stop_loss,
        take_profit=leg.take_profit,
        trail=leg.trail,
        details=details,
    )


def read_list(call: BinanceCall, market: Market) -> PlaceOco:
    """The stop loss comes first, as on Binance."""
    params, side = call.params, _read_side(call.params)
    places = (ABOVE, BELOW) if side == "buy" else (BELOW, ABOVE)
    kinds = [params.choice(names.kind, MISPLACED, code=errors.BAD_LEG_TYPE) for names in places]
    if kinds == ["LIMIT_MAKER"] * 2:
        raise BinanceError(errors.NO_STOP_IN_LIST, "At least one OCO order must be contingent.")
    legs, prices = [], []
    for names, kind in zip(places, kinds, strict=True):
        if (kind in LOSS_TYPES) != (names is places[0]):
            message = f"A {kind} order in a {side} OCO cannot be the {names.kind}."
            raise BinanceError(MISPLACED[kind][side == "sell"], message)
        leg, price = _read_leg(call, market, kind, names)
        legs.append(leg)
        prices.append(price)
    amount = filters.read_quantity(params, market, "quantity", max(prices))
    name, stp = call.client_id("listClientOrderId"), _read_policy(params)
    details = OrderDetails(is_strict=True, takes_profit=True, stp=stp, pair=name)
    return PlaceOco(call.account, market.name, side, amount, tuple(legs), details=details)


def _read_side(params: Parameters) -> SideName:
    return SIDES[params.choice("side", SIDES, code=errors.BAD_SIDE)]


def _read_policy(params: Parameters) -> SelfTradePolicy | None:
    mode = params.choice("selfTradePreventionMode", SELF_TRADE_POLICIES, "NONE")
    return SELF_TRADE_POLICIES[mode]


def _read_leg(call: BinanceCall, market: Market, kind: str, names: LegParams) -> tuple[Leg, int]:
    """All that the order's type decides, and its limit price in units, or 0."""
    params, units, stop, trail = call.params, 0, None, None
    tif: TimeInForce | None = None
    if kind in MARKET_TYPES:
        params.forbid(names.price, names.tif)
    else:
        units = filters.read_price(params, market, names.price)
    if kind == "LIMIT_MAKER":
        params.forbid(names.tif)
        tif = "post_only"
    elif kind not in MARKET_TYPES:
        chosen = params.choice(names.tif, TIMES_IN_FORCE, code=errors.BAD_TIME_IN_FORCE)
        tif = TIMES_IN_FORCE[chosen]
    if kind not in STOP_TYPES:
        params.forbid(names.stop, names.trail)
    elif (trail := _read_trail(params, names.trail)) is None or names.stop in params:
        stop = format_amount(filters.read_price(params, market, names.stop), market.price_decimals)
    loss, profit = (stop, None) if kind in LOSS_TYPES else (None, stop)
    price = format_amount(units, market.price_decimals) if units else "market"
    return Leg(price, loss, profit, trail, tif, call.client_id(names.client_id)), units


def _read_trail(params: Parameters, name: str) -> str | None:
    if (points := params.whole(name)) is None:
        return None
    if not 1 <= points <= filters.TRAILING_DELTA_MAX:
        rule = f"{name} must be from 1 to {filters.TRAILING_DELTA_MAX}"
        raise errors.filter_failure("TRAILING_DELTA", rule)
    return format_ratio(points, BASIS_POINTS)
