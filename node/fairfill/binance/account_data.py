"""The signed routes that read an account, its fees, its orders and its trades."""

from collections.abc import Iterable
from decimal import Context
from fractions import Fraction
from hashlib import blake2b
from math import ceil
from typing import Final, cast

from fairfill.binance import errors, present, rate_limits
from fairfill.binance.call import BinanceCall
from fairfill.binance.errors import BinanceError
from fairfill.binance.paging import PageRange
from fairfill.binance.present import BASIS_POINTS, NO_ID, Json
from fairfill.binance.routes import OLD_ORDER, TIMES, route
from fairfill.chain.archive import DatedFill, DatedOrder, other_leg
from fairfill.engine.book import Market
from fairfill.engine.events import Traded
from fairfill.engine.ledger import Asset
from fairfill.engine.numbers import Ratio, format_amount
from fairfill.store.records import HIGHEST, ChunkFilter
from fairfill.wire.requests import PAGE_ITEMS_MAX

RATE_DIGITS: Final = 18
NO_RATES: Final = {"maker": "0", "taker": "0", "buyer": "0", "seller": "0"}
# Exact as a JavaScript number.
UID_BYTES: Final = 6


def _rates(assets: Iterable[Asset]) -> dict[str, str]:
    """A fee is set by the asset received, and Binance has one for all: here the highest."""
    makers, takers = zip(*((asset.maker_fee, asset.taker_fee) for asset in assets), strict=True)
    return NO_RATES | {"maker": _highest(makers), "taker": _highest(takers)}


def _highest(rates: Iterable[Ratio]) -> str:
    return f"{max(Context(RATE_DIGITS).divide(rate.n, rate.d) for rate in rates):f}"


@route("GET account", "account.status", "omitZeroBalances", signed=True, like="get_account")
def account(call: BinanceCall) -> Json:
    state, omit_zeros = call.state, call.params.flag("omitZeroBalances", False)
    owner, rates = state.accounts[call.account], _rates(state.assets.values())
    return {
        **{f"{role}Commission": ceil(Fraction(rates[role]) * BASIS_POINTS) for role in rates},
        "commissionRates": rates,
        "accountType": "SPOT",
        "canTrade": not owner.suspended,
        "canWithdraw": False,
        "canDeposit": False,
        "brokered": False,
        "requireSelfTradePrevention": False,
        "preventSor": False,
        "updateTime": call.venue.chain.head.time,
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


@route("GET /sapi/v1/asset/tradeFee", None, "symbol", signed=True)
def fees(call: BinanceCall) -> list[Json]:
    rated = (
        (call.venue.symbol(market.name), _rates((market.base, market.quote)))
        for market in call.markets()
    )
    return [
        {"symbol": symbol, "makerCommission": rates["maker"], "takerCommission": rates["taker"]}
        for symbol, rates in rated
    ]


@route("GET account/commission", "account.commission", "symbol", signed=True)
def commission(call: BinanceCall) -> Json:
    market = call.market()
    return {
        "symbol": call.venue.symbol(market.name),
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


@route("GET rateLimit/order", "account.rateLimits.orders", signed=True, kind="connection")
def order_rate(call: BinanceCall) -> list[Json]:
    return rate_limits.used(call.session.allowance)


async def _queried(call: BinanceCall, orders: list[DatedOrder]) -> list[Json]:
    by_id, rows = {order.event.order_id: order for order in orders}, []
    for order in orders:
        other = None
        if order.event.reason == "oco" and (number := other_leg(order.event)):
            other = by_id.get(number) or await call.archive.order(call.account, number)
        rows.append(
            present.queried_order(call.venue, order, None if other is None else other.event)
        )
        if len(rows) % PAGE_ITEMS_MAX == 0:
            # An account may hold 100,000, and blocks must go on meanwhile.
            await call.archive.pace(0)
    return rows


@route("GET order", "order.status", OLD_ORDER, signed=True, like="get_order")
async def order_status(call: BinanceCall) -> Json:
    market = call.market().name
    order_id, client_id = call.params.order_reference("orderId", "origClientOrderId")
    if order_id is None:
        order = await call.archive.order_named(call.account, client_id or "", market)
    else:
        order = await call.archive.order(call.account, order_id)
    if not order or order.event.market != market or client_id not in (None, order.event.client_id):
        raise BinanceError(errors.NO_SUCH_ORDER, "Order does not exist.")
    return (await _queried(call, [order]))[0]


@route("GET openOrders", "openOrders.status", "symbol", signed=True)
async def open_orders(call: BinanceCall) -> list[Json]:
    owner = call.state.accounts[call.account]
    ids = owner.ids_by_market()
    numbers = sorted(number for market in call.markets() for number in ids.get(market.name, ()))
    return await _queried(call, [DatedOrder.of(owner.orders[number]) for number in numbers])


async def order_ids(call: BinanceCall, period: PageRange) -> tuple[int, int]:
    """The account's orders that were placed in the period lie strictly between these ids."""
    low, high = (period.first_id or 0) - 1, HIGHEST
    if period.start is not None:
        low = max(low, await call.archive.order_id_since(call.account, period.start) - 1)
    if period.end < HIGHEST:
        high = await call.archive.order_id_since(call.account, period.end + 1)
    return low, high


@route("GET allOrders", "allOrders", f"symbol orderId {TIMES}", signed=True)
async def all_orders(call: BinanceCall) -> list[Json]:
    market, period = call.market().name, PageRange.read(call.params, "orderId", a_day_at_most=True)
    ids = await order_ids(call, period)
    found = await call.archive.orders(call.account, market, ids, period.limit + 1, period.backwards)
    found = [order for order in found if order.event.created <= period.end]
    return await _queried(call, period.page(found, lambda order: order.event.created))


@route("GET myTrades", "myTrades", f"symbol orderId fromId {TIMES}", signed=True)
async def my_trades(call: BinanceCall) -> list[Json]:
    market, params, archive = call.market(), call.params, call.archive
    params.at_most_one("orderId", "startTime")
    params.at_most_one("orderId", "endTime")
    period, order_id = PageRange.read(params, a_day_at_most=True), params.whole("orderId")
    start, end = period.start, period.end
    if period.first_id is not None:
        from_id = ChunkFilter(high_above=period.first_id - 1)
        if not (first := await archive.trades(market.name, from_id, 1, False)):
            return []
        start = first[0].time
    if order_id is not None:
        if (order := await archive.order(call.account, order_id)) is None:
            return []
        start = max(start or 0, order.event.created)
        end = HIGHEST if order.event.status == "open" else order.time
        period = period._replace(first_id=period.first_id or 0)

    blocks, rows = await archive.between(start, end), list[Json]()
    cursor = (blocks.last_height, HIGHEST) if period.backwards else (blocks.after_height + 1, -1)
    async for fill in archive.fills(call.account, market.name, cursor, period.backwards):
        if fill.time > end or len(rows) > period.limit:
            break
        row = _own_trade(call, market, fill)
        if order_id in (None, row["orderId"]) and row["id"] >= (period.first_id or 0):
            rows.append(row)
    return await _with_list_ids(call, period.page(rows, lambda row: row["time"]))


def _own_trade(call: BinanceCall, market: Market, fill: DatedFill) -> Json:
    trade = cast(Traded, fill.event)
    # Of a trade with oneself, the taker's side comes first unless it is a force settlement.
    is_first_side = fill.nth == (trade.taker_kind == "settle")
    is_taker = is_first_side if trade.taker == trade.maker else trade.taker == call.account
    return {
        "symbol": call.venue.symbol(market.name),
        "id": trade.id,
        "orderId": (trade.taker_order_id if is_taker else trade.maker_order_id) or NO_ID,
        **present.fill(market, trade, is_taker),
        "time": fill.time,
        "isBuyer": (trade.side == "buy") == is_taker,
        "isMaker": not is_taker,
        "isBestMatch": True,
    }


async def _with_list_ids(call: BinanceCall, rows: list[Json]) -> list[Json]:
    """A leg that has filled has closed the other, whose id is next to its own."""
    lists: dict[int | None, int] = {}
    if filled := [row["orderId"] for row in rows if row["orderId"] != NO_ID]:
        legs = await call.archive.legs(
            call.account, (min(filled) - 2, max(filled) + 2), HIGHEST, True
        )
        lists = {other_leg(leg.event): present.list_id(leg.event) for leg in legs}
    return [row | {"orderListId": lists.get(row["orderId"], NO_ID)} for row in rows]
