import pytest

from fairfill.store.postgres import PostgresStore
from fairfill.store.sqlite import SqliteStore
from tests.support.postgres import new_database


@pytest.fixture(params=["sqlite", "postgres"])
async def open_store(request, tmp_path):
    """Opens the same store, empty at first, as often as it is called."""
    url, opened = new_database() if request.param == "postgres" else None, []

    def open_store():
        opened.append(PostgresStore(url) if url else SqliteStore(tmp_path, writable=not opened))
        return opened[-1]

    yield open_store
    for store in opened:
        await store.close()
