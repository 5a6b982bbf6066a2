"""Every request that is served, under its REST route and its method in the websocket API."""

from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Final, NamedTuple

from fairfill.binance import (
    account_data,
    exchange_info,
    klines,
    market_data,
    order_lists,
    tickers,
    trading,
)
from fairfill.binance.amending import amend_order
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.new_orders import Names
from fairfill.binance.signing import SIGNING_PARAMS, Proof, authenticate
from fairfill.chain.credentials import hash_key
from fairfill.wire.errors import RpcError

Handler = Callable[[Call], Awaitable[object]]

TIMES: Final = "startTime endTime limit"
SYMBOLS: Final = "symbol symbols symbolStatus"
LISTING: Final = f"{SYMBOLS} permissions showPermissionSets"
KLINES: Final = f"symbol interval timeZone {TIMES}"
TRADING_DAY: Final = f"{SYMBOLS} type timeZone"
ANY_ORDER: Final = "symbol side quantity newOrderRespType selfTradePreventionMode"
NEW_ORDER: Final = " ".join((ANY_ORDER, "quoteOrderQty", *Names()))
OLD_ORDER: Final = "symbol orderId origClientOrderId"
CANCEL: Final = f"{OLD_ORDER} newClientOrderId"
AMENDMENT: Final = f"{CANCEL} newQty"
REPLACEMENT: Final = (
    f"{NEW_ORDER} cancelReplaceMode cancelOrderId cancelOrigClientOrderId cancelNewClientOrderId"
)
NEW_LIST: Final = " ".join(
    (ANY_ORDER, "listClientOrderId", *Names.under("above"), *Names.under("below"))
)
OLD_LIST: Final = "orderListId origClientOrderId"
LIST_CANCEL: Final = "symbol orderListId listClientOrderId newClientOrderId"
# A public node lets each address run only a few of these at once.
READING_HISTORY: Final = (
    *(market_data.trades, market_data.aggregate_trades, klines.klines, tickers.rolling_ticker),
    *(account_data.order_status, account_data.all_orders, account_data.my_trades),
    *(account_data.open_orders, order_lists.list_status, order_lists.all_lists),
)


class Route(NamedTuple):
    verb: str
    path: str
    method: str | None
    handler: Handler
    params: frozenset[str]
    signed: bool

    async def run(self, call: Call, proof: Proof) -> object:
        metrics, arrived = call.venue.context.metrics, perf_counter()
        try:
            result = await self._run(call, proof)
        except RpcError as error:
            metrics.count_failure(error.reason, error.limit)
            raise
        except BinanceError as error:
            metrics.count_failure(f"binance {error.code}", None)
            raise
        metrics.observe_request(f"binance {self.method or self.path}", arrived)
        return result

    async def _run(self, call: Call, proof: Proof) -> object:
        call.session.allowance.work_ms.check(0)
        call.params.allow_only(self.params)
        known_keys = call.chain.credentials.by_key_hash
        is_unlisted = call.params.values.get("symbol", "").upper() not in call.venue.symbols.markets
        if self.verb == "GET" or is_unlisted or hash_key(proof.key or "") not in known_keys:
            await call.venue.catch_up()
        if self.signed:
            account, deadline = authenticate(call.session, proof, call.params)
            call = Call(call.venue, call.session, call.params, call.on_queued, account, deadline)
        scans = call.session.allowance.scans
        if scans is None or self.handler not in READING_HISTORY:
            return await self.handler(call)
        async with scans:
            return await self.handler(call)


def public(path: str, method: str, handler: Handler, params: str = "") -> Route:
    return Route("GET", f"/api/v3/{path}", method, handler, frozenset(params.split()), False)


def signed(route: str, method: str, handler: Handler, params: str = "") -> Route:
    verb, _, path = route.partition(" ")
    return Route(verb, f"/api/v3/{path}", method, handler, SIGNING_PARAMS | {*params.split()}, True)


def outside(path: str, handler: Handler, params: str = "", is_signed: bool = False) -> Route:
    """What bots ask for as they start, outside the spot API. Some sign what needs no key."""
    allowed = SIGNING_PARAMS | {*params.split()}
    return Route("GET", path, None, handler, allowed, is_signed)


ROUTES: Final = (
    public("ping", "ping", exchange_info.ping),
    public("time", "time", exchange_info.server_time),
    public("exchangeInfo", "exchangeInfo", exchange_info.exchange_info, LISTING),
    public("depth", "depth", market_data.depth, "symbol limit symbolStatus"),
    public("trades", "trades.recent", market_data.trades, "symbol limit"),
    public("historicalTrades", "trades.historical", market_data.trades, "symbol limit fromId"),
    public("aggTrades", "trades.aggregate", market_data.aggregate_trades, f"symbol fromId {TIMES}"),
    public("klines", "klines", klines.klines, KLINES),
    public("uiKlines", "uiKlines", klines.klines, KLINES),
    public("avgPrice", "avgPrice", tickers.average_price, "symbol"),
    public("ticker", "ticker", tickers.rolling_ticker, f"{SYMBOLS} type windowSize"),
    public("ticker/24hr", "ticker.24hr", tickers.day_ticker, f"{SYMBOLS} type"),
    public("ticker/tradingDay", "ticker.tradingDay", tickers.trading_day_ticker, TRADING_DAY),
    public("ticker/price", "ticker.price", tickers.price_ticker, SYMBOLS),
    public("ticker/bookTicker", "ticker.book", tickers.book_ticker, SYMBOLS),
    signed("GET account", "account.status", account_data.account, "omitZeroBalances"),
    signed("GET account/commission", "account.commission", account_data.commission, "symbol"),
    signed("GET rateLimit/order", "account.rateLimits.orders", account_data.order_rate),
    signed("GET order", "order.status", account_data.order_status, OLD_ORDER),
    signed("GET openOrders", "openOrders.status", account_data.open_orders, "symbol"),
    signed("GET allOrders", "allOrders", account_data.all_orders, f"symbol orderId {TIMES}"),
    signed("GET myTrades", "myTrades", account_data.my_trades, f"symbol orderId fromId {TIMES}"),
    signed("POST order", "order.place", trading.place_order, NEW_ORDER),
    signed("POST order/test", "order.test", trading.check_order, NEW_ORDER),
    signed("POST order/cancelReplace", "order.cancelReplace", trading.cancel_replace, REPLACEMENT),
    signed("PUT order/amend/keepPriority", "order.amend.keepPriority", amend_order, AMENDMENT),
    signed("DELETE order", "order.cancel", trading.cancel_order, CANCEL),
    signed("DELETE openOrders", "openOrders.cancelAll", trading.cancel_open_orders, "symbol"),
    signed("POST orderList/oco", "orderList.place.oco", order_lists.place_oco, NEW_LIST),
    signed("GET orderList", "orderList.status", order_lists.list_status, OLD_LIST),
    signed("DELETE orderList", "orderList.cancel", order_lists.cancel_list, LIST_CANCEL),
    signed("GET openOrderList", "openOrderLists.status", order_lists.open_lists),
    signed("GET allOrderList", "allOrderLists", order_lists.all_lists, f"fromId {TIMES}"),
    outside("/sapi/v1/system/status", exchange_info.system_status),
    outside("/sapi/v1/asset/tradeFee", account_data.fees, "symbol", is_signed=True),
    outside("/sapi/v1/capital/config/getall", exchange_info.none_listed),
    outside("/sapi/v1/margin/allPairs", exchange_info.none_listed, "symbol"),
    outside("/sapi/v1/margin/isolated/allPairs", exchange_info.none_listed, "symbol"),
    outside("/sapi/v1/spot/delist-schedule", exchange_info.none_listed),
    outside("/fapi/v1/exchangeInfo", exchange_info.no_futures),
    outside("/dapi/v1/exchangeInfo", exchange_info.no_futures),
)
BY_PATH: Final = {(route.verb, route.path): route for route in ROUTES}
BY_METHOD: Final = {route.method: route for route in ROUTES if route.method}
