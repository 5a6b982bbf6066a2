import pytest

from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.files.genesis_file import genesis_from
from fairfill.store.sqlite import SqliteStore
from tests.chain.conftest import built, data, truth  # noqa: F401
from tests.support.node import small_genesis

START = 1_700_000_000_000


@pytest.fixture
async def chain(tmp_path):
    store = SqliteStore(tmp_path)
    await create_or_check_chain(store, genesis_from(small_genesis(), ""), None, START)
    yield await open_chain(store)
    await store.close()
