import pytest

from fairfill_client import Client
from fairfill_client.connection import spared
from tests.client.exchange import log_in, node_of, unused_market


@pytest.fixture(scope="module")
def exchange():
    """A module's tests share it, each in a market of its own."""
    with node_of() as node:
        yield node


@pytest.fixture(autouse=True)
def no_fault_outlasts_its_test(request):
    node = request.getfixturevalue("exchange") if "exchange" in request.fixturenames else None
    yield
    if node is not None:
        node.fault("clear")


@pytest.fixture
def market(exchange):
    return unused_market(exchange)


@pytest.fixture
async def client(exchange):
    async with Client(exchange.url, silence_seconds=None) as client:
        yield client


@pytest.fixture
async def others(exchange):
    """Logged in as Ada and Bob. No fault acts on it."""
    async with Client(spared(exchange.url), silence_seconds=None) as client:
        await log_in(client, "ada", "bob")
        yield client
