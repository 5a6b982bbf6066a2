"""`--data` or `--database`, for the commands that read a chain beside a running node."""

import argparse
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fairfill.store.base import Store
from fairfill.store.records import StoreError
from fairfill.store.sqlite import SqliteStore


def add_store_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    meaning = "a node's directory (default: ./%(default)s)"
    add("--data", type=Path, default=Path("fairfill-data"), metavar="DIR", help=meaning)
    add("--database", metavar="URL", help="a cluster's PostgreSQL database")


@asynccontextmanager
async def reading_store(data: Path, database: str | None) -> AsyncIterator[Store]:
    """Takes no lock. PostgreSQL is read as it stood at one moment."""
    if database is None:
        store = SqliteStore(data, writable=False)
        try:
            yield store
        finally:
            await store.close()
        return
    # Imported only when asked for, to keep start-up quick.
    from fairfill.store.postgres import PostgresStore

    shared = PostgresStore(database, primary=False)
    async with shared.one_view():
        if await shared.identity() is None:
            raise StoreError(f"{shared.name} holds no chain; check --database")
        yield shared
