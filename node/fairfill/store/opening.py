"""Chooses a store for a command that reads a chain, beside any node that writes it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fairfill.store.base import Store
from fairfill.store.records import StoreError
from fairfill.store.sqlite import SqliteStore


@asynccontextmanager
async def reading_store(location: Path | str) -> AsyncIterator[Store]:
    """A path is a data directory, and a string a PostgreSQL URL, which is read as of one moment."""
    if isinstance(location, Path):
        store = SqliteStore(location, writable=False)
        try:
            yield store
        finally:
            await store.close()
        return
    # Imported only when asked for, to keep start-up quick.
    from fairfill.store.postgres import PostgresStore

    shared = PostgresStore(location, primary=False)
    async with shared.one_view():
        if await shared.identity() is None:
            raise StoreError(f"{shared.name} holds no chain; check --database")
        yield shared
