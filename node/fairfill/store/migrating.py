"""Copies every row of a SQLite store into PostgreSQL, in one transaction."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Final

from fairfill.store.base import BLOCK_COLUMNS
from fairfill.store.packing import damaged, unpack
from fairfill.store.postgres import HAS_TABLES, PostgresStore, create_tables
from fairfill.store.records import BlockRow, StoreError
from fairfill.store.sqlite import SqliteStore

SqlRow = Sequence[Any]

# Each table's columns, how many of the first make its key, and how many rows to read at a time.
TABLES: Final = {
    "meta": ("key, value", 1, 100),
    "blocks": (BLOCK_COLUMNS, 1, 100),
    "credentials": ("account, key_hash, height", 1, 5_000),
    "receipts": ("height, uptime, data", 1, 100),
    "history": ("topic, height, low, high, fills, data", 2, 500),
    "candles": ("market, seconds, time, data", 3, 5_000),
    "snapshots": ("height, part, data", 2, 8),
}


async def copy_chain(
    source: SqliteStore, target: PostgresStore, check_block: Callable[[BlockRow], object]
) -> None:
    """All or nothing. `check_block` raises if a block does not have its hash."""
    async with target.creating(), target.writer.using() as connection, connection.transaction():
        if await connection.fetchval(HAS_TABLES) and await connection.fetch("SELECT FROM meta"):
            raise StoreError(f"{target.name} already holds a chain; give an empty database")
        await create_tables(connection)
        # Or the server would keep a note of every block until the end.
        await connection.execute("SET CONSTRAINTS ALL IMMEDIATE")
        for table in TABLES:
            rows = _rows(source, table)
            if table == "blocks":
                rows = _linked(rows, check_block)
            async for batch in rows:
                await connection.copy_records_to_table(table, records=batch)
        await connection.execute(f"ANALYZE {', '.join(TABLES)}")


async def _rows(source: SqliteStore, table: str) -> AsyncIterator[Sequence[SqlRow]]:
    columns, key_length, count = TABLES[table]
    key = ", ".join(columns.split(", ")[:key_length])
    select, order = f"SELECT {columns} FROM {table}", f"ORDER BY {key} LIMIT {count}"
    rows = await source.fetch(f"{select} {order}")
    while rows:
        # A damaged snapshot is no loss: a node passes over it, there as here.
        for row in rows if table in ("receipts", "history", "candles") else ():
            unpack(row[-1], f"a row of {table} in {source.name}")
        yield rows
        after = f"({key}) > ({', '.join('?' * key_length)})"
        rows = await source.fetch(f"{select} WHERE {after} {order}", *rows[-1][:key_length])


async def _linked(
    batches: AsyncIterator[Sequence[SqlRow]], check_block: Callable[[BlockRow], object]
) -> AsyncIterator[Sequence[SqlRow]]:
    """Adds the column that ties a block to its parent."""
    parent: BlockRow | None = None
    async for batch in batches:
        linked = []
        for block in map(BlockRow._make, batch):
            check_block(block)
            if parent and (block.height - 1, block.parent) != (parent.height, parent.hash):
                raise damaged(f"the block at height {parent.height + 1}")
            linked.append((*block, parent.height if parent else None))
            parent = block
        yield linked
