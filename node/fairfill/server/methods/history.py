"""The methods that read stored history. Each sees the chain as of one durable block."""

import heapq
import re
from collections.abc import Iterator
from itertools import islice
from typing import Final, cast

import msgspec

from fairfill.chain.blocks import read_block
from fairfill.chain.chain import Chain
from fairfill.engine import orders
from fairfill.engine.book import Order
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import OrderChanged, Traded
from fairfill.history.chunks import ANY_FILL, count_fills
from fairfill.history.index import CHUNK_BLOCKS_MAX
from fairfill.history.topics import ACCOUNT, TRADES
from fairfill.history.view import SECONDS_PER_BYTE, Pace, Piece
from fairfill.server.method import Methods, Paged
from fairfill.server.paging import Page, id_bounds, one_cursor, page_of
from fairfill.store.packing import damaged, encode
from fairfill.store.records import HIGHEST, ChunkFilter
from fairfill.streams import market_data
from fairfill.wire import messages, present, requests
from fairfill.wire.errors import RpcError, invalid_params

METHODS: Final = Methods()
FILL_CURSOR: Final = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18}))?")


@METHODS.add("history", "A block with its results.", messages.Block)
async def get_block(chain: Chain, params: requests.BlockParams, pace: Pace) -> messages.Block:
    if params.height > chain.head.height:
        raise RpcError("too_new", f"the newest block is at height {chain.head.height}")
    rows = await chain.store.blocks(params.height, 1)
    if not rows and params.height < await chain.store.oldest_height():
        raise RpcError("too_old", f"the block at height {params.height} has been pruned")
    if not rows:
        raise damaged(f"the block at height {params.height}")
    # Compressed bytes stand for some fifty times their size in decoding and spelling.
    await pace(len(rows[0].body) * 50 * SECONDS_PER_BYTE)
    block = read_block(rows[0])
    return {
        "height": params.height,
        "time": block.header.time,
        "hash": rows[0].hash.hex(),
        "parent": block.header.parent,
        "ops": msgspec.to_builtins(block.ops),
        "results": present.results(chain.catalogue, block.results()),
        "fills": present.fill_rows(chain.catalogue, block.events),
    }


@METHODS.add("history", "A market's trades.", Paged(messages.Trade))
async def get_trades(chain: Chain, params: requests.TradesParams, pace: Pace) -> Page:
    await chain.wait_durable()
    market = chain.state.market(params.market)
    view, (low, high) = chain.history.view(TRADES, market.name, pace), id_bounds(params)
    backwards = params.after is None
    found: list[messages.Trade] = []
    within = ChunkFilter(high_above=low, low_below=high)
    async for height, time, events, _ in view.scan(within, backwards):
        trades = [trade for trade in cast(list[Traded], events) if low < trade.id < high]
        for trade in (trades[::-1] if backwards else trades)[: params.limit + 1]:
            found.append(present.trade(market, trade, height, time))
        if len(found) > params.limit:
            break
    return page_of(found, params, lambda trade: trade["id"])


@METHODS.add("history", "A market's candles.", Paged(messages.Candle))
async def get_candles(chain: Chain, params: requests.CandlesParams, pace: Pace) -> Page:
    await chain.wait_durable()
    market = chain.state.market(params.market)
    count = (params.limit + 1) * (-1 if params.after is None else 1)
    bars = await chain.history.candles(market.name, params.interval, id_bounds(params), count, pace)
    found = [market_data.candle(market, bar) for bar in bars]
    return page_of(found, params, lambda candle: candle["time"])


@METHODS.add("history", "An account's fills.", Paged(messages.PastFill))
async def get_fills(chain: Chain, params: requests.AccountPageParams, pace: Pace) -> Page:
    """A fill's id is its height and its place among the account's fills in that block."""
    await chain.wait_durable()
    state, backwards = chain.state, params.after is None
    name = state.account(params.account).name
    market = None if params.market is None else state.market(params.market).name
    cursor = _fill_cursor(params)
    contents = ANY_FILL if market is None else chain.history.contents.fill_in(market)
    within = ChunkFilter(contents=contents, fills_min=1, containing=(market or "").encode())
    if backwards:
        within.until_height = min(HIGHEST, cursor[0] + CHUNK_BLOCKS_MAX)
        within.last_height, within.fill_below = cursor[0], cursor
    else:
        within.after_height, within.fill_above = min(HIGHEST, cursor[0] - 1), cursor
    found: list[messages.PastFill] = []
    async for piece in chain.history.view(ACCOUNT, name, pace).scan(within, backwards):
        fills = _fills_of(chain.catalogue, piece, name, market, cursor, backwards)
        found += islice(fills, params.limit + 1 - len(found))
        if len(found) > params.limit:
            break
    return page_of(found, params, lambda fill: fill["id"])


def _fills_of(
    catalogue: Catalogue,
    piece: Piece,
    account: str,
    market: str | None,
    cursor: tuple[int, int],
    backwards: bool,
) -> Iterator[messages.PastFill]:
    """Those beyond the cursor, nearest first. Each is spelled only when it is asked for."""
    height, time, events, fills_before = piece
    own = [(event, nth) for event in events for nth in range(count_fills(event, account))]
    numbered = list(enumerate(own, fills_before))
    for index, (event, nth) in reversed(numbered) if backwards else numbered:
        is_beyond = (height, index) < cursor if backwards else (height, index) > cursor
        if is_beyond and market in (None, getattr(event, "market", None)):
            fill = present.fills(catalogue, event, account)[nth]
            yield {"id": f"{height}-{index}", "height": height, "time": time, **fill}


def _fill_cursor(params: requests.PageParams) -> tuple[int, int]:
    """A bare height stands for the whole of that block."""
    cursor = one_cursor(params)
    if cursor is None:
        return HIGHEST, 0
    if (parts := FILL_CURSOR.fullmatch(str(cursor))) is None:
        raise invalid_params("the cursor must be a fill's id, or a height")
    return int(parts[1]), int(parts[2] or (0 if params.after is None else HIGHEST))


def _open_order(chain: Chain, order: Order) -> messages.PastOrder:
    event = orders.describe(order, "open", None, orders.STAYED_ON)
    return {**present.order(chain.catalogue, event), "closed": None}


def _closed_order(chain: Chain, event: OrderChanged, time: int) -> messages.PastOrder:
    return {**present.order(chain.catalogue, event), "closed": time}


@METHODS.add("history", "An account's orders, open and closed.", Paged(messages.PastOrder))
async def get_orders(chain: Chain, params: requests.AccountPageParams, pace: Pace) -> Page:
    """Open and closed orders, by id. One may close long after later ones, in any chunk."""
    await chain.wait_durable()
    account, backwards = chain.state.account(params.account), params.after is None
    market = None if params.market is None else chain.state.market(params.market).name
    low, high = id_bounds(params)
    within = ChunkFilter(high_above=max(0, low), low_below=high, nearest_ids_first=True)
    if market is not None:
        within.contents = chain.history.contents.order_closed_in(market)
        within.containing = market.encode()
    runs = [
        ids.irange(low + 1, high - 1, reverse=backwards)
        for name, ids in account.ids_by_market().items()
        if market in (None, name)
    ]
    resting = islice(heapq.merge(*runs, reverse=backwards), params.limit + 1)
    found = {number: _open_order(chain, account.orders[number]) for number in resting}
    closed: dict[int, tuple[OrderChanged, int]] = {}
    view = chain.history.view(ACCOUNT, account.name, pace)
    _narrow(within, [*found], params.limit, backwards)
    async for _, time, events, _ in view.scan(within, backwards):
        for event in events:
            if (
                isinstance(event, OrderChanged)
                and event.status != "open"
                and within.high_above < event.order_id < within.low_below
                and market in (None, event.market)
            ):
                closed[event.order_id] = event, time
        if len(closed) > params.limit:
            nearest = _narrow(within, [*found, *closed], params.limit, backwards)
            closed = {number: closed[number] for number in nearest if number in closed}
    found |= {number: _closed_order(chain, *closed[number]) for number in closed}
    ordered = [found[number] for number in sorted(found, reverse=backwards)]
    return page_of(ordered, params, lambda order: order["order_id"])


def _narrow(within: ChunkFilter, numbers: list[int], limit: int, backwards: bool) -> list[int]:
    """Once a page is full, only ids nearer the cursor than its last still matter."""
    nearest = sorted(numbers, reverse=backwards)[: limit + 1]
    if len(nearest) > limit and backwards:
        within.high_above = nearest[-1]
    elif len(nearest) > limit:
        within.low_below = nearest[-1]
    return nearest


@METHODS.add("history", "An order, open or closed.", messages.PastOrder)
async def get_order(chain: Chain, params: requests.OrderParams, pace: Pace) -> messages.PastOrder:
    """A `client_id` that has been used more than once finds its newest order."""
    order = await find_order(chain, params.account, params.order_id, params.client_id, pace)
    if order is None:
        raise RpcError(
            "unknown_order", "the account has no such order, open or in the kept history"
        )
    return order


async def find_order(
    chain: Chain, name: str, number: int | None, client_id: str | None, pace: Pace
) -> messages.PastOrder | None:
    await chain.wait_durable()
    account = chain.state.account(name)
    if (number is None) == (client_id is None):
        raise invalid_params("give one of `order_id` and `client_id`")
    order = (
        account.orders.get(number or 0)
        if client_id is None
        else account.by_client_id.get(client_id)
    )
    if order is not None:
        return _open_order(chain, order)
    if client_id is not None:
        number = await chain.history.closed_order_id(account.name, client_id, pace)
    if number is not None:
        await chain.wait_durable()
        view = chain.history.view(ACCOUNT, account.name, pace)
        within = ChunkFilter(high_above=number - 1, low_below=min(HIGHEST, number + 1))
        within.containing = encode(number)
        async for _, time, events, _ in view.scan(within, True):
            for event in reversed(events):
                if (
                    isinstance(event, OrderChanged)
                    and event.order_id == number
                    and event.status != "open"
                ):
                    return _closed_order(chain, event, time)
    return None
