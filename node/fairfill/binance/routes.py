"""Every request that is served, under its REST route and its method in the websocket API."""

from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Final, NamedTuple

from fairfill.binance import account_data, market_data, trading
from fairfill.binance.call import Call
from fairfill.binance.signing import SIGNING_PARAMS, Proof, authenticate
from fairfill.chain.credentials import hash_key

TIMES: Final = "startTime endTime limit"
NEW_ORDER: Final = (
    "symbol side type timeInForce quantity quoteOrderQty price newClientOrderId newOrderRespType "
    "selfTradePreventionMode"
)
OLD_ORDER: Final = "symbol orderId origClientOrderId"
REPLACEMENT: Final = f"{NEW_ORDER} cancelReplaceMode cancelOrderId cancelOrigClientOrderId"
# A public node lets each address run only a few of these at once.
READING_HISTORY: Final = (
    *(market_data.trades, market_data.aggregate_trades, market_data.klines),
    *(account_data.order_status, account_data.all_orders, account_data.my_trades),
)


class Route(NamedTuple):
    verb: str
    path: str
    method: str | None
    handler: Callable[[Call], Awaitable[object]]
    params: frozenset[str]
    signed: bool

    async def run(self, call: Call, proof: Proof) -> object:
        call.session.allowance.work_ms.check(0)
        call.params.allow_only(self.params)
        known_keys = call.chain.credentials.by_key_hash
        if self.verb == "GET" or hash_key(proof.key or "") not in known_keys:
            await call.venue.catch_up()
        if self.signed:
            account, deadline = authenticate(call.session, proof, call.params)
            call = replace(call, account=account, deadline=deadline)
        scans = call.session.allowance.scans if self.handler in READING_HISTORY else None
        async with scans or nullcontext():
            return await self.handler(call)


def public(
    path: str, method: str, handler: Callable[[Call], Awaitable[object]], params: str = ""
) -> Route:
    return Route("GET", f"/api/v3/{path}", method, handler, frozenset(params.split()), False)


def signed(
    route: str, method: str, handler: Callable[[Call], Awaitable[object]], params: str = ""
) -> Route:
    verb, _, path = route.partition(" ")
    return Route(verb, f"/api/v3/{path}", method, handler, SIGNING_PARAMS | {*params.split()}, True)


ROUTES: Final = (
    public("ping", "ping", market_data.ping),
    public("time", "time", market_data.server_time),
    public("exchangeInfo", "exchangeInfo", market_data.exchange_info, "symbol symbols"),
    public("depth", "depth", market_data.depth, "symbol limit"),
    public("trades", "trades.recent", market_data.trades, "symbol limit"),
    public("historicalTrades", "trades.historical", market_data.trades, "symbol limit fromId"),
    public("aggTrades", "trades.aggregate", market_data.aggregate_trades, f"symbol fromId {TIMES}"),
    public("klines", "klines", market_data.klines, f"symbol interval {TIMES}"),
    public("ticker/24hr", "ticker.24hr", market_data.day_ticker, "symbol symbols type"),
    public("ticker/price", "ticker.price", market_data.price_ticker, "symbol symbols"),
    public("ticker/bookTicker", "ticker.book", market_data.book_ticker, "symbol symbols"),
    signed("GET account", "account.status", account_data.account, "omitZeroBalances"),
    signed("GET order", "order.status", account_data.order_status, OLD_ORDER),
    signed("GET openOrders", "openOrders.status", account_data.open_orders, "symbol"),
    signed("GET allOrders", "allOrders", account_data.all_orders, f"symbol orderId {TIMES}"),
    signed("GET myTrades", "myTrades", account_data.my_trades, f"symbol orderId fromId {TIMES}"),
    signed("POST order", "order.place", trading.place_order, NEW_ORDER),
    signed("POST order/test", "order.test", trading.check_order, NEW_ORDER),
    signed("POST order/cancelReplace", "order.cancelReplace", trading.cancel_replace, REPLACEMENT),
    signed("DELETE order", "order.cancel", trading.cancel_order, OLD_ORDER),
    signed("DELETE openOrders", "openOrders.cancelAll", trading.cancel_open_orders, "symbol"),
    # Bots ask for these two as they start. They have no method in the websocket API.
    Route("GET", "/sapi/v1/system/status", None, market_data.system_status, frozenset(), False),
    Route(
        "GET", "/sapi/v1/asset/tradeFee", None, account_data.fees, SIGNING_PARAMS | {"symbol"}, True
    ),
)
BY_PATH: Final = {(route.verb, route.path): route for route in ROUTES}
BY_METHOD: Final = {route.method: route for route in ROUTES if route.method}
