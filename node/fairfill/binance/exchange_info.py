"""What a client asks about the venue as it starts."""

from typing import Final

from fairfill.binance import filters, rate_limits
from fairfill.binance.call import BinanceCall
from fairfill.binance.new_orders import ORDER_TYPES, SELF_TRADE_POLICIES
from fairfill.binance.present import Json
from fairfill.binance.routes import SYMBOLS, route
from fairfill.engine.book import Market

ALLOWED: Final = {
    "icebergAllowed": False,
    "ocoAllowed": True,
    "otoAllowed": False,
    "opoAllowed": False,
    "allowTrailingStop": True,
    "quoteOrderQtyMarketAllowed": True,
    "cancelReplaceAllowed": True,
    "amendAllowed": True,
    "pegInstructionsAllowed": False,
    "isSpotTradingAllowed": True,
    "isMarginTradingAllowed": False,
}


@route("GET ping", "ping", kind="connection")
def ping(call: BinanceCall) -> Json:
    return {}


@route("GET /sapi/v1/system/status", None, kind="connection")
def system_status(call: BinanceCall) -> Json:
    if (trouble := call.context.role.trouble()) is None:
        return {"status": 0, "msg": "normal"}
    return {"status": 1, "msg": trouble}


@route("GET time", "time", kind="connection")
def server_time(call: BinanceCall) -> Json:
    return {"serverTime": call.now()}


@route("GET /sapi/v1/capital/config/getall", None)
@route("GET /sapi/v1/margin/allPairs", None, "symbol")
@route("GET /sapi/v1/margin/isolated/allPairs", None, "symbol")
@route("GET /sapi/v1/spot/delist-schedule", None)
def none_listed(call: BinanceCall) -> list[Json]:
    """There are no wallets, margin pairs or delistings."""
    return []


@route("GET /fapi/v1/exchangeInfo", None)
@route("GET /dapi/v1/exchangeInfo", None)
def no_futures(call: BinanceCall) -> Json:
    return {"symbols": []}


@route("GET exchangeInfo", "exchangeInfo", f"{SYMBOLS} permissions showPermissionSets")
def exchange_info(call: BinanceCall) -> Json:
    params = call.params
    params.at_most_one("symbol", "symbols", "permissions")
    is_spot = "permissions" not in params or "SPOT" in params.names("permissions")
    permission_sets = [["SPOT"]] if params.flag("showPermissionSets", True) else []
    orders_max = call.context.role.sealing.limits.open_orders_max
    return {
        "timezone": "UTC",
        "serverTime": call.now(),
        "rateLimits": rate_limits.in_force(call.session.allowance),
        "exchangeFilters": [{"filterType": "EXCHANGE_MAX_NUM_ORDERS", "maxNumOrders": orders_max}],
        "symbols": [
            _describe(call, market, orders_max) | {"permissionSets": permission_sets}
            for market in (call.markets() if is_spot else ())
        ],
    }


def _describe(call: BinanceCall, market: Market, open_orders_max: int) -> Json:
    return {
        "symbol": call.venue.symbol(market.name),
        "status": call.venue.status(market),
        "baseAsset": market.base.symbol,
        "baseAssetPrecision": market.base.precision,
        "quoteAsset": market.quote.symbol,
        "quotePrecision": market.quote.precision,
        "quoteAssetPrecision": market.quote.precision,
        "baseCommissionPrecision": market.base.precision,
        "quoteCommissionPrecision": market.quote.precision,
        "orderTypes": ORDER_TYPES,
        **ALLOWED,
        "filters": filters.describe(market, open_orders_max),
        "permissions": ["SPOT"],
        "defaultSelfTradePreventionMode": "NONE",
        "allowedSelfTradePreventionModes": list(SELF_TRADE_POLICIES),
    }
