"""The signed routes that only read."""

from fairfill.binance import errors, spelling, times
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.market_data import page_limit
from fairfill.binance.spelling import Json
from fairfill.engine import orders
from fairfill.engine.book import Market
from fairfill.engine.numbers import format_amount
from fairfill.server import history_queries
from fairfill.store.records import HIGHEST
from fairfill.wire import messages, present, requests
from fairfill.wire.requests import PAGE_ITEMS_MAX


async def account(call: Call) -> Json:
    omit_zeros = call.params.flag("omitZeroBalances", False)
    await call.chain.wait_durable()
    state = call.chain.state
    owner = state.accounts[call.account]
    return {
        "accountType": "SPOT",
        "canTrade": True,
        "canWithdraw": False,
        "canDeposit": False,
        "updateTime": call.chain.head.time,
        "balances": [
            {
                "asset": held.asset.symbol,
                "free": format_amount(held.free, held.asset.precision),
                "locked": format_amount(held.locked, held.asset.precision),
            }
            for held in owner.every_balance(state.assets.values())
            if held.free or held.locked or not omit_zeros
        ],
        "permissions": ["SPOT"],
    }


async def fees(call: Call) -> list[Json]:
    """A fee is set by the asset received, and Binance has one for both sides: here the higher."""
    return [
        {
            "symbol": call.symbol(market),
            "makerCommission": spelling.higher_rate(market.base.maker_fee, market.quote.maker_fee),
            "takerCommission": spelling.higher_rate(market.base.taker_fee, market.quote.taker_fee),
        }
        for market in call.markets()
    ]


def _spell(call: Call, order: messages.PastOrder) -> Json:
    return call.venue.order(order, order["closed"] or order["created"])


async def _find_order(
    call: Call, market: Market, order_id: int | None, client_id: str | None
) -> messages.PastOrder:
    asked = requests.OrderParams(call.account, order_id, client_id if order_id is None else None)
    order = await history_queries.get_order(call.chain, asked, call.pace)
    if order["market"] == market.name and client_id in (None, order["client_id"]):
        return order
    raise BinanceError(errors.NO_SUCH_ORDER, "Order does not exist.")


async def order_status(call: Call) -> Json:
    reference = call.params.order_reference("orderId", "origClientOrderId")
    return _spell(call, await _find_order(call, call.market(), *reference))


async def open_orders(call: Call) -> list[Json]:
    markets = call.markets()
    await call.chain.wait_durable()
    owner = call.chain.state.accounts[call.account]
    ids = owner.ids_by_market()
    events = [
        orders.describe(owner.orders[number], "open", None, orders.STAYED_ON)
        for number in sorted(number for market in markets for number in ids.get(market.name, ()))
    ]
    spelled = []
    for start in range(0, len(events), PAGE_ITEMS_MAX):
        for event in events[start : start + PAGE_ITEMS_MAX]:
            spelled.append(
                call.venue.order(present.order(call.chain.catalogue, event), event.created)
            )
        # An account may hold 100,000, and blocks must go on meanwhile.
        await call.pace(0)
    return spelled


async def all_orders(call: Call) -> list[Json]:
    name, limit, first = call.market().name, page_limit(call), call.params.whole("orderId")
    start, end = times.time_range(call)
    if start is not None:
        first = max(first or 0, await times.order_id_since(call, start))
    if first is not None:
        asked = requests.AccountPageParams(call.account, name, after=max(0, first - 1), limit=limit)
    else:
        before = None if end == HIGHEST else await times.order_id_since(call, end + 1)
        asked = requests.AccountPageParams(call.account, name, before=before, limit=limit)
    page = await history_queries.get_orders(call.chain, asked, call.pace)
    return [_spell(call, order) for order in page["items"] if order["created"] <= end]


async def my_trades(call: Call) -> list[Json]:
    market, limit, params = call.market(), page_limit(call), call.params
    order_id, first_id = params.whole("orderId"), params.whole("fromId")
    params.at_most_one("fromId", "startTime")
    start, end = times.time_range(call)
    if first_id is not None:
        asked = requests.TradesParams(market.name, after=max(0, first_id - 1), limit=1)
        if not (found := (await history_queries.get_trades(call.chain, asked, call.pace))["items"]):
            return []
        start = found[0]["time"]
    if order_id is not None:
        order = await _find_order(call, market, order_id, None)
        start, end = max(start or 0, order["created"]), min(end, order["closed"] or end)
    if start is None:
        before = None if end == HIGHEST else await times.height_since(call, end + 1)
        newest = requests.AccountPageParams(call.account, market.name, before=before, limit=limit)
        fills = (await history_queries.get_fills(call.chain, newest, call.pace))["items"]
    else:
        fills = await _fills_from(call, market, start, end, order_id, first_id or 0)
    return [spelling.own_trade(call.symbol(market), market, fill) for fill in fills]


async def _fills_from(
    call: Call, market: Market, start: int, end: int, order_id: int | None, first_id: int
) -> list[messages.PastFill]:
    limit = page_limit(call)
    fills: list[messages.PastFill] = []
    cursor = max(0, await times.height_since(call, start) - 1)
    while cursor is not None and len(fills) < limit:
        asked = requests.AccountPageParams(
            call.account, market.name, after=cursor, limit=PAGE_ITEMS_MAX
        )
        page = await history_queries.get_fills(call.chain, asked, call.pace)
        for fill in page["items"]:
            if fill["time"] > end:
                return fills[:limit]
            wanted = order_id in (None, fill["order_id"]) and fill["trade_id"] >= first_id
            if wanted and fill["time"] >= start:
                fills.append(fill)
        cursor = page["next"]
    return fills[:limit]
