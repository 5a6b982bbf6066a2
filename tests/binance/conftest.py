import pytest

from tests.binance.venue import Venue
from tests.support.node import Wire


@pytest.fixture(scope="module")
def shared_node(tmp_path_factory):
    with Venue(tmp_path_factory.mktemp("binance")) as node:
        yield node
        assert node.stop() == 0
        assert "Traceback" not in node.output()
        assert "test-key" not in node.output()


@pytest.fixture
async def wire(shared_node):
    """A native connection. Every book is empty at the start of a test."""
    accounts = ("alice", "bob", "carol")
    async with Wire(shared_node.url, *accounts, "oracle") as wire:
        await wire.call("submit", ops=[{"op": "cancel_all", "account": name} for name in accounts])
        yield wire


@pytest.fixture
def dialect(shared_node, wire):
    return shared_node


@pytest.fixture
async def alice(dialect):
    async with dialect.pro("alice") as exchange:
        yield exchange


@pytest.fixture
async def bob(dialect):
    async with dialect.pro("bob") as exchange:
        yield exchange
