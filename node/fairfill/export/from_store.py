"""Tables from a stored chain, as of one moment, whatever a node writes to it meanwhile."""

from pathlib import Path
from typing import Any

from fairfill.chain.archive import Archive, past_prices
from fairfill.chain.blocks import Head, read_block
from fairfill.chain.chain import Chain
from fairfill.chain.recovery import open_chain, restore, stored_blocks
from fairfill.chain.replay import replay_block
from fairfill.errors import FairfillError
from fairfill.export import paging
from fairfill.export.from_blocks import BY_NAME, BlockEvents, BookTable, StandingsTable
from fairfill.export.query import Query, Rows
from fairfill.server.methods.history import candles_page
from fairfill.store.base import Store
from fairfill.store.opening import reading_store
from fairfill.wire.requests import CandlesParams


async def store_rows(location: Path | str, query: Query) -> Rows:
    async with reading_store(location) as store:
        await store.freeze()
        chain = await open_chain(store)
        BY_NAME[query.table](query, chain.state).check_names()
        query.note_markets(market.price_decimals for market in chain.state.listed.values())
        read = {"candles": _candles, "book": _book, "standings": _standings}
        async for rows in read.get(query.table, _events)(chain, query):
            yield rows


async def _heights(chain: Chain, query: Query, oldest: int) -> range:
    async def time_of(height: int) -> int:
        (row,) = [row async for row in stored_blocks(chain.store, height, height)]
        return row.time

    period, newest = query.period(chain.head.time), chain.head.height
    # Standings are of one moment, and need nothing before it.
    if oldest and (query.table != "standings" or period.end <= await time_of(oldest)):
        query.check_kept(period, oldest, await time_of(oldest))
    return range(*[await paging.first_height_at(time, oldest, newest, time_of) for time in period])


async def _oldest_state(store: Store) -> int:
    """A pruned chain can be run again only from a snapshot."""
    return await store.oldest_height() and min(await store.snapshot_heights())


async def _events(chain: Chain, query: Query) -> Rows:
    table = BY_NAME[query.table](query, chain.state)
    heights = await _heights(chain, query, chain.oldest_height)
    async for row in stored_blocks(chain.store, heights.start, heights.stop - 1):
        yield table.rows(BlockEvents(row.height, row.time, read_block(row).events))
        query.progress(row.height - heights.start, len(heights))


async def _candles(chain: Chain, query: Query) -> Rows:
    """The store's own, since they outlast the blocks."""

    async def call(method: str, **params: Any) -> Any:
        return await candles_page(Archive(chain), CandlesParams(**params))

    if query.interval == "1s" and chain.oldest_height:
        query.warn("the chain is pruned, so its oldest candles of 1s may be gone")
    markets = list(chain.state.listed) if query.name is None else [query.name.upper()]
    async for rows in paging.candles(call, markets, query.interval, query.period(chain.head.time)):
        yield rows


async def _book(chain: Chain, query: Query) -> Rows:
    heights = await _heights(chain, query, await _oldest_state(chain.store))
    if not heights:
        return
    engine, head, *_ = await restore(chain.store, heights.start, heights.start)
    table = BookTable(query, engine.state)
    yield table.rows(BlockEvents(head.height, head.time, []))
    async for row in stored_blocks(chain.store, heights.start + 1, heights.stop - 1):
        yield table.rows(BlockEvents(row.height, row.time, replay_block(engine, head, row).events))
        head = Head.of(row)
        query.progress(row.height - heights.start, len(heights))


async def _standings(chain: Chain, query: Query) -> Rows:
    heights = await _heights(chain, query, await _oldest_state(chain.store))
    if not heights:
        raise FairfillError("--end is before the chain began")
    table, head = StandingsTable(query, chain.state), chain.head
    if heights[-1] < head.height:
        engine, head, *_ = await restore(chain.store, heights[-1], heights[-1])
        table = StandingsTable(query, engine.state)
    else:
        table.past_prices = past_prices(chain)
    yield table.last_rows(BlockEvents(head.height, head.time, []))
