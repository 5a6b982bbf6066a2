"""`fairfill migrate`: copy a SQLite chain into PostgreSQL, block for block."""

import argparse
import asyncio
from pathlib import Path

from fairfill.chain.blocks import read_ops
from fairfill.chain.creation import stored_genesis
from fairfill.chain.recovery import check_tail
from fairfill.cli.flag_values import add_data_flag
from fairfill.store.migrating import copy_chain
from fairfill.store.postgres import PostgresStore
from fairfill.store.records import BlockRow
from fairfill.store.sqlite import SqliteStore, require_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_flag(parser, "the directory of a stopped node")
    parser.add_argument(
        "--database", required=True, metavar="URL", help="a database that holds no chain"
    )


def run(args: argparse.Namespace) -> int:
    # A long chain takes a long time.
    target = PostgresStore(args.database, write_seconds=None)
    first, last = asyncio.run(_migrate(args.data, target))
    print(
        f"copied heights {first} to {last.height} into {target.name}; "
        f"the last hash is {last.hash.hex()}"
    )
    print(f"serve it with --database; {args.data} is now a backup")
    return 0


async def _migrate(data: Path, target: PostgresStore) -> tuple[int, BlockRow]:
    require_file(data)
    # Opened as a node would open it, so that none can add a block meanwhile.
    source = SqliteStore(data)
    try:
        stored_genesis(await source.founded())
        await check_tail(source, await source.snapshot_heights())
        await copy_chain(source, target, check_block=read_ops)
        source.mark_as_backup()
        (last,) = await target.blocks(await target.newest_height(), 1)
        return await target.oldest_height(), last
    finally:
        await target.close()
        await source.close()
