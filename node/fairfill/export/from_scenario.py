"""Tables from a scenario file, which is run as `replay` runs it. Its first block has height 1."""

from pathlib import Path

from fairfill.engine import Engine
from fairfill.errors import FairfillError
from fairfill.export.from_blocks import BY_NAME, Candles, Sealed
from fairfill.export.query import Query, Rows
from fairfill.files.scenario import read_scenario


async def scenario_rows(path: Path, query: Query) -> Rows:
    try:
        file = path.open("rb", buffering=2**16)
    except OSError as error:
        raise FairfillError(f"cannot read {path}: {error.strerror}") from None
    with file:
        genesis, blocks = read_scenario(file, str(path))
        engine, size = Engine(genesis), path.stat().st_size
        table = BY_NAME[query.table](query, engine.state)
        sealed, period = Sealed(0, genesis.time or 0, []), None
        for block in blocks:
            if period is None:
                period = query.period(block.time)
                period = table.blocks_for(period) if isinstance(table, Candles) else period
            if block.time >= period.end:
                break
            sealed = Sealed(
                sealed.height + 1, block.time, engine.run_block(block.time, block.ops)[1]
            )
            if block.time >= period.start and (rows := table.rows(sealed)):
                yield rows
            if file.seekable():
                query.progress(file.tell(), size)
        if query.table == "standings" and period is not None and not sealed.height:
            raise FairfillError("--end is before the first block")
        table.check_names()
        yield table.last_rows(sealed)
