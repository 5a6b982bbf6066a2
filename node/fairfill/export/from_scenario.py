"""Tables from a scenario file, which is run as `replay` runs it. Its first block has height 1."""

from itertools import chain
from pathlib import Path

from fairfill.engine import Engine
from fairfill.errors import FairfillError
from fairfill.export.from_blocks import BY_NAME, BlockEvents, CandlesTable
from fairfill.export.query import Query, Rows
from fairfill.files.scenario import open_scenario


async def scenario_rows(path: Path, query: Query) -> Rows:
    with open_scenario(path, query.progress) as (genesis, blocks):
        engine = Engine(genesis)
        table = BY_NAME[query.table](query, engine.state)
        sealed, period = BlockEvents(0, genesis.time or 0, []), None
        for block in blocks:
            if period is None:
                period = query.period(block.time)
                period = table.blocks_for(period) if isinstance(table, CandlesTable) else period
            if block.time >= period.end:
                blocks = chain([block], blocks)
                break
            _, events = engine.run_block(block.time, block.ops)
            sealed = BlockEvents(sealed.height + 1, block.time, events)
            if block.time >= period.start and (rows := table.rows(sealed)):
                yield rows
        if query.table == "standings" and period is not None and not sealed.height:
            raise FairfillError("--end is before the first block")
        table.check_names()
        yield table.last_rows(sealed)
        if query.price_decimals is not None:
            for block in blocks:
                engine.run_block(block.time, block.ops)
            query.note_markets(market.price_decimals for market in engine.state.listed.values())
