"""Orders as a reply gives them. Some of Binance's fields are elsewhere in the history."""

from collections.abc import AsyncIterator, Sequence
from decimal import Decimal
from typing import cast

from fairfill.binance import errors, spelling
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.spelling import Json
from fairfill.engine.book import Market
from fairfill.engine.events import OrderChanged, StopChanged, Traded
from fairfill.history.chunks import CLOSED_LEG
from fairfill.history.topics import ACCOUNT
from fairfill.server import history_queries
from fairfill.store.records import HIGHEST, ChunkFilter
from fairfill.wire import messages, present, requests
from fairfill.wire.requests import PAGE_ITEMS_MAX

Record = messages.PastOrder


def record_of(call: Call, event: OrderChanged, time: int) -> Record:
    closed = None if event.status == "open" else time
    return {**present.order(call.chain.catalogue, event), "closed": closed}


async def get(call: Call, order_id: int | None, client_id: str | None = None) -> Record | None:
    by_name = client_id if order_id is None else None
    return await history_queries.find_order(call.chain, call.account, order_id, by_name, call.pace)


async def find(call: Call, market: Market, order_id: int | None, client_id: str | None) -> Record:
    order = await get(call, order_id, client_id)
    if order and order["market"] == market.name and client_id in (None, order["client_id"]):
        return order
    raise BinanceError(errors.NO_SUCH_ORDER, "Order does not exist.")


async def spell(call: Call, orders: Sequence[Record], changed: int | None = None) -> list[Json]:
    """`changed` is the time of the block that has just changed them all."""
    by_id, spelled = {order["order_id"]: order for order in orders}, []
    for count, order in enumerate(orders, 1):
        if order["status"] == "open":
            await call.chain.wait_durable()
        row = call.venue.order(call.account, order, changed or order["closed"] or order["created"])
        if order.get("reason") == "oco":
            other = by_id.get(order["oco"] or 0) or await get(call, order["oco"])
            if other is not None and spelling.is_withdrawn(other):
                row["status"] = "CANCELED"
        if row["isWorking"] and order["fired_by"] is not None:
            row["workingTime"] = await _fired_at(call, order)
        if changed is None and order["status"] == "open":
            amended = call.venue.amendments.of(call.account, order["order_id"]).get("time", 0)
            filled = await _last_filled_at(call, order) if Decimal(order["filled"]) else 0
            row["updateTime"] = max(order["created"], row["workingTime"], amended, filled)
        spelled.append(row)
        if count % PAGE_ITEMS_MAX == 0:
            # An account may hold 100,000, and blocks must go on meanwhile.
            await call.pace(0)
    return spelled


async def _fired_at(call: Call, order: Record) -> int:
    asked = requests.TradesParams(order["market"], after=(order["fired_by"] or 0) - 1, limit=1)
    for trade in (await history_queries.get_trades(call.chain, asked, call.pace))["items"]:
        if trade["id"] == order["fired_by"]:
            return cast(int, trade["time"])
    return order["created"]


async def _last_filled_at(call: Call, order: Record) -> int:
    """0 if the fill has been pruned."""
    number, history = order["order_id"], call.chain.history
    contents = history.contents.fill_in(order["market"])
    within = ChunkFilter(contents=contents, fills_min=1, containing=b",%d," % number)
    await call.chain.wait_durable()
    async for piece in history.view(ACCOUNT, call.account, call.pace).scan(within, True):
        for event in piece.events:
            if type(event) is Traded and number in (event.maker_order_id, event.taker_order_id):
                return piece.time
    return 0


def legs_between(low: int, high: int) -> ChunkFilter:
    """For `closed_legs`. Both ids are excluded. Storage format 1 had no pairs."""
    within = ChunkFilter(high_above=low, low_below=high, nearest_ids_first=True)
    within.contents, within.fills_min = CLOSED_LEG, HIGHEST
    return within


async def closed_legs(call: Call, within: ChunkFilter, newest_first: bool) -> AsyncIterator[Record]:
    await call.chain.wait_durable()
    view = call.chain.history.view(ACCOUNT, call.account, call.pace)
    async for _, time, events, _ in view.scan(within, newest_first):
        for event in events:
            if (
                type(event) is StopChanged
                and event.oco is not None
                and event.status != "open"
                and within.high_above < event.order_id < within.low_below
            ):
                yield record_of(call, event, time)
