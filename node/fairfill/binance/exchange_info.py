"""What a client asks about the venue as it starts."""

from typing import Final

from fairfill.binance import filters, rate_limits
from fairfill.binance.call import Call
from fairfill.binance.new_orders import ORDER_TYPES, SELF_TRADE_POLICIES
from fairfill.binance.signing import now_ms
from fairfill.binance.spelling import Json
from fairfill.binance.symbols import status_of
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


async def ping(call: Call) -> Json:
    return {}


async def system_status(call: Call) -> Json:
    if (trouble := call.venue.context.role.trouble()) is None:
        return {"status": 0, "msg": "normal"}
    return {"status": 1, "msg": trouble}


async def server_time(call: Call) -> Json:
    return {"serverTime": now_ms()}


async def none_listed(call: Call) -> list[Json]:
    """There are no wallets, margin pairs or delistings."""
    return []


async def no_futures(call: Call) -> Json:
    return {"symbols": []}


async def exchange_info(call: Call) -> Json:
    params = call.params
    params.at_most_one("symbol", "symbols", "permissions")
    await call.chain.wait_durable()
    is_spot = "permissions" not in params or "SPOT" in params.names("permissions")
    permission_sets = [["SPOT"]] if params.flag("showPermissionSets", True) else []
    return {
        "timezone": "UTC",
        "serverTime": now_ms(),
        "rateLimits": rate_limits.in_force(call.session.allowance),
        "exchangeFilters": [],
        "symbols": [
            _describe(call, market) | {"permissionSets": permission_sets}
            for market in (call.markets() if is_spot else ())
        ],
    }


def _describe(call: Call, market: Market) -> Json:
    open_orders_max = call.venue.context.role.sealing.limits.open_orders_max
    return {
        "symbol": call.symbol(market),
        "status": status_of(market),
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
