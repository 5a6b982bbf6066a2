"""Chooses a store for a command that reads a chain, beside any node that writes it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fairfill.store.base import Store
from fairfill.store.records import StoreError
from fairfill.store.sqlite import FILE_NAME, SqliteStore


def store_named(source: str) -> Path | str | None:
    """Of a source that a user typed: a database, a data directory or its file, or else None."""
    path = Path(source)
    if source.lower().startswith(("postgres://", "postgresql://")):
        return source
    if path.is_dir() and not (path / FILE_NAME).exists():
        raise StoreError(f"{source} holds no chain; a node's data directory has {FILE_NAME}")
    return path if path.is_dir() else path.parent if path.name == FILE_NAME else None


async def refuse_chain_in(directory: Path) -> None:
    """For a command that makes a new chain."""
    if (directory / FILE_NAME).is_file():
        async with reading_store(directory) as store:
            if await store.identity() is not None:
                raise StoreError(
                    f"{directory} holds a chain already, and this makes a new one; "
                    "choose another --data, or leave it out"
                )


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
