"""The signed routes that only read."""

from collections.abc import Iterable
from fractions import Fraction
from hashlib import blake2b
from math import ceil
from typing import Final

from fairfill.binance import order_records, rate_limits, spelling, times
from fairfill.binance.call import Call
from fairfill.binance.spelling import BASIS_POINTS, NO_ID, Json
from fairfill.engine import orders
from fairfill.engine.ledger import Asset
from fairfill.engine.numbers import format_amount
from fairfill.server import history_queries
from fairfill.store.records import HIGHEST
from fairfill.wire import messages, requests
from fairfill.wire.requests import PAGE_ITEMS_MAX

NO_RATES: Final = {"maker": "0", "taker": "0", "buyer": "0", "seller": "0"}
# Exact as a JavaScript number.
UID_BYTES: Final = 6


def _rates(assets: Iterable[Asset]) -> dict[str, str]:
    """A fee is set by the asset received, and Binance has one for all: here the highest."""
    makers, takers = zip(*((asset.maker_fee, asset.taker_fee) for asset in assets), strict=True)
    return NO_RATES | {
        "maker": spelling.higher_rate(*makers),
        "taker": spelling.higher_rate(*takers),
    }


async def account(call: Call) -> Json:
    omit_zeros = call.params.flag("omitZeroBalances", False)
    await call.chain.wait_durable()
    state = call.chain.state
    owner, rates = state.accounts[call.account], _rates(state.assets.values())
    return {
        **{f"{role}Commission": ceil(Fraction(rates[role]) * BASIS_POINTS) for role in rates},
        "commissionRates": rates,
        "accountType": "SPOT",
        "canTrade": True,
        "canWithdraw": False,
        "canDeposit": False,
        "brokered": False,
        "requireSelfTradePrevention": False,
        "preventSor": False,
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
        "uid": int.from_bytes(blake2b(call.account.encode(), digest_size=UID_BYTES).digest()),
    }


async def fees(call: Call) -> list[Json]:
    rated = (
        (call.symbol(market), _rates((market.base, market.quote))) for market in call.markets()
    )
    return [
        {"symbol": symbol, "makerCommission": rates["maker"], "takerCommission": rates["taker"]}
        for symbol, rates in rated
    ]


async def commission(call: Call) -> Json:
    market = call.market()
    return {
        "symbol": call.symbol(market),
        "standardCommission": _rates((market.base, market.quote)),
        "specialCommission": NO_RATES,
        "taxCommission": NO_RATES,
        "discount": {
            "enabledForAccount": False,
            "enabledForSymbol": False,
            "discountAsset": "",
            "discount": "0",
        },
    }


async def order_rate(call: Call) -> list[Json]:
    return rate_limits.used(call.session.allowance)


async def order_status(call: Call) -> Json:
    reference = call.params.order_reference("orderId", "origClientOrderId")
    order = await order_records.find(call, call.market(), *reference)
    return (await order_records.spell(call, [order]))[0]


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
        page = events[start : start + PAGE_ITEMS_MAX]
        records = [order_records.record_of(call, event, event.created) for event in page]
        spelled += await order_records.spell(call, records)
    return spelled


async def all_orders(call: Call) -> list[Json]:
    name, limit, first = call.market().name, call.page_limit() + 1, call.params.whole("orderId")
    start, end = times.time_range(call)
    if start is not None:
        first = max(first or 0, await times.order_id_since(call, start))
    if first is not None:
        asked = requests.AccountPageParams(call.account, name, after=max(0, first - 1), limit=limit)
    else:
        before = None if end == HIGHEST else await times.order_id_since(call, end + 1)
        asked = requests.AccountPageParams(call.account, name, before=before, limit=limit)
    page = await history_queries.get_orders(call.chain, asked, call.pace)
    found = [order for order in page["items"] if order["created"] <= end]
    rows = await order_records.spell(call, found)
    return times.cut_to_page(call, rows, "time", "orderId" in call.params)


async def my_trades(call: Call) -> list[Json]:
    market, limit, params = call.market(), call.page_limit() + 1, call.params
    order_id, first_id = params.whole("orderId"), params.whole("fromId")
    params.at_most_one("fromId", "startTime")
    start, end = times.time_range(call)
    if first_id is not None:
        asked = requests.TradesParams(market.name, after=max(0, first_id - 1), limit=1)
        if not (found := (await history_queries.get_trades(call.chain, asked, call.pace))["items"]):
            return []
        start = found[0]["time"]
    if order_id is not None:
        order = await order_records.find(call, market, order_id, None)
        start, end = max(start or 0, order["created"]), min(end, order["closed"] or end)
    if start is None:
        before = None if end == HIGHEST else await times.height_since(call, end + 1)
        newest = requests.AccountPageParams(call.account, market.name, before=before, limit=limit)
        fills = (await history_queries.get_fills(call.chain, newest, call.pace))["items"]
    else:
        fills = await _fills_from(call, market.name, start, end, order_id, first_id or 0)
    lists = await _list_ids(call, [fill["order_id"] for fill in fills if fill["order_id"]])
    rows = [
        spelling.own_trade(call.symbol(market), market, fill, lists.get(fill["order_id"], NO_ID))
        for fill in fills
    ]
    by_id = "fromId" in params or (order_id is not None and "startTime" not in params)
    return times.cut_to_page(call, rows, "time", by_id)


async def _list_ids(call: Call, filled: list[int]) -> dict[int | None, int]:
    """By order id. A leg that has filled has closed the other, whose id is next to its own."""
    if not filled:
        return {}
    within = order_records.legs_between(min(filled) - 2, max(filled) + 2)
    legs = order_records.closed_legs(call, within, True)
    return {leg["oco"]: spelling.list_id(leg) async for leg in legs}


async def _fills_from(
    call: Call, market: str, start: int, end: int, order_id: int | None, first_id: int
) -> list[messages.PastFill]:
    limit = call.page_limit() + 1
    fills: list[messages.PastFill] = []
    cursor = max(0, await times.height_since(call, start) - 1)
    while cursor is not None and len(fills) < limit:
        asked = requests.AccountPageParams(
            call.account, market, after=cursor, limit=PAGE_ITEMS_MAX + 1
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
