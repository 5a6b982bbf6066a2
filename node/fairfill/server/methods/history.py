"""The methods that read stored history."""

import re
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import Final, cast

import msgspec

from fairfill.chain.archive import Archive, DatedOrder, FillId
from fairfill.chain.blocks import read_block
from fairfill.engine.events import Event
from fairfill.history.topics import MARGIN, ORDERS
from fairfill.history.view import SECONDS_PER_BYTE
from fairfill.server.call import Call
from fairfill.server.method import METHODS, Paged
from fairfill.store.packing import damaged
from fairfill.store.records import HIGHEST, ChunkFilter
from fairfill.streams import market_data
from fairfill.streams.stream import Fields
from fairfill.wire import messages, present, present_accounts, requests
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.paging import Page, id_bounds, one_cursor, page_of

FILL_CURSOR: Final = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18}))?")
# A page of events ends after so many blocks, even if it found none.
EVENT_PAGE_BLOCKS_MAX: Final = 5_000


@METHODS.add("history", "A block with its results.", messages.Block)
async def get_block(call: Call, params: requests.GetBlockParams) -> messages.Block:
    archive = call.archive
    store, newest = archive.chain.store, archive.chain.head.height
    if params.height > newest:
        raise RpcError("too_new", f"the newest block is at height {newest}")
    rows = await store.blocks(params.height, 1)
    if not rows and params.height < await store.oldest_height():
        raise RpcError("too_old", f"the block at height {params.height} has been pruned")
    if not rows:
        raise damaged(f"the block at height {params.height}")
    # Compressed bytes stand for some fifty times their size in decoding and encoding.
    await archive.pace(len(rows[0].body) * 50 * SECONDS_PER_BYTE)
    block = read_block(rows[0])
    return {
        "height": params.height,
        "time": block.header.time,
        "hash": rows[0].hash.hex(),
        "parent": block.header.parent,
        "ops": msgspec.to_builtins(block.ops),
        "results": present.results(call.catalogue, block.results()),
        "fills": present.fill_rows(call.catalogue, block.events),
    }


@METHODS.add("history", "A market's trades.", Paged(messages.Trade))
async def get_trades(call: Call, params: requests.TradesParams) -> Page:
    market, (low, high) = call.catalogue.market(params.market), id_bounds(params)
    within = ChunkFilter(high_above=low, low_below=high)
    found = await call.archive.trades(market.name, within, params.limit + 1, params.after is None)
    return page_of([present.trade(market, *trade) for trade in found], params, "id")


@METHODS.add(
    "history",
    "Past messages of `orders`, of one market or of all.",
    Paged((messages.MarketBlock, messages.OrderChanges)),
)
async def get_order_events(call: Call, params: requests.OrderEventsParams) -> Page:
    def render(events: list[Event]) -> Iterator[Fields]:
        for name, own in groupby(events, attrgetter("market")):
            if changes := market_data.order_changes(call.catalogue.markets[name], list(own)):
                yield {"market": name, "events": changes}

    market = "" if params.market is None else call.catalogue.market(params.market).name
    return await _events_page(call.archive, ORDERS, market, params, render)


@METHODS.add(
    "history", "Past messages of `margin`.", Paged((messages.CoinBlock, messages.MarginEvents))
)
async def get_margin_events(call: Call, params: requests.MarginEventsParams) -> Page:
    def render(events: list[Event]) -> Iterator[Fields]:
        yield {"asset": asset, **present_accounts.margin_events(call.catalogue, events)}

    asset = call.catalogue.coin(params.asset).symbol
    return await _events_page(call.archive, MARGIN, asset, params, render)


async def _events_page(
    archive: Archive,
    channel: str,
    name: str,
    params: requests.EventsParams,
    render: Callable[[list[Event]], Iterator[Fields]],
) -> Page:
    """It holds whole blocks, so that a height will do for a cursor."""
    after = max(0, archive.chain.oldest_height - 1) if params.after is None else params.after
    archive.check_since(after)
    items: list[Fields] = []
    room = params.limit
    async for height, time, events in archive.entries(channel, name, after):
        items += [{"height": height, "time": time, **fields} for fields in render(events)]
        room -= len(events)
        if room <= 0 or height - after >= EVENT_PAGE_BLOCKS_MAX:
            return {"items": items, "next": height}
    return {"items": items, "next": None}


@METHODS.add("history", "A market's candles.", Paged(messages.Candle))
async def get_candles(call: Call, params: requests.CandlesParams) -> Page:
    return await candles_page(call.archive, params)


async def candles_page(archive: Archive, params: requests.CandlesParams) -> Page:
    market = archive.chain.catalogue.market(params.market)
    count = (params.limit + 1) * (-1 if params.after is None else 1)
    bars = await archive.candles(market.name, params.interval, id_bounds(params), count)
    return page_of([market_data.candle(market, bar) for bar in bars], params, "time")


@METHODS.add("history", "An account's fills.", Paged(messages.PastFill))
async def get_fills(call: Call, params: requests.AccountPageParams) -> Page:
    account, market = _account_and_market(call, params)
    fills = call.archive.fills(account, market, _fill_cursor(params), params.after is None)
    catalogue, found = call.catalogue, list[messages.PastFill]()
    async for event, nth, (height, index), time in fills:
        fill = present.fills(catalogue, event, account)[nth]
        found.append({"id": f"{height}-{index}", "height": height, "time": time, **fill})
        if len(found) > params.limit:
            break
    return page_of(found, params, "id")


def _account_and_market(call: Call, params: requests.AccountPageParams) -> tuple[str, str | None]:
    account = call.state.account(params.account).name
    return account, None if params.market is None else call.catalogue.market(params.market).name


def _fill_cursor(params: requests.PageParams) -> FillId:
    """A bare height stands for the whole of that block."""
    cursor = one_cursor(params)
    if cursor is None:
        return HIGHEST, 0
    if (parts := FILL_CURSOR.fullmatch(str(cursor))) is None:
        raise invalid_params("the cursor must be a fill's id, or a height")
    return int(parts[1]), int(parts[2] or (0 if params.after is None else HIGHEST))


def _past_order(call: Call, order: DatedOrder) -> messages.PastOrder:
    record = cast(messages.PastOrder, present.order(call.catalogue, order.event))
    record["closed"] = None if order.event.status == "open" else order.time
    return record


@METHODS.add("history", "An account's orders, open and closed.", Paged(messages.PastOrder))
async def get_orders(call: Call, params: requests.AccountPageParams) -> Page:
    account, market = _account_and_market(call, params)
    count, backwards = params.limit + 1, params.after is None
    found = await call.archive.orders(account, market, id_bounds(params), count, backwards)
    return page_of([_past_order(call, order) for order in found], params, "order_id")


@METHODS.add("history", "An order, open or closed.", messages.PastOrder)
async def get_order(call: Call, params: requests.OrderParams) -> messages.PastOrder:
    """A `client_id` that has been used more than once finds its newest order."""
    account = call.state.account(params.account).name
    if params.order_id is not None and params.client_id is None:
        order = await call.archive.order(account, params.order_id)
    elif params.order_id is None and params.client_id is not None:
        order = await call.archive.order_named(account, params.client_id)
    else:
        raise invalid_params("give one of `order_id` and `client_id`")
    if order is None:
        message = "the account has no such order, open or in the kept history"
        raise RpcError("unknown_order", message)
    return _past_order(call, order)
