"""Other people's Binance clients, unmodified. `make test-clients` runs these in Python 3.12."""

import asyncio
import os
import time
from pathlib import Path

import pytest

from tests.real_clients.market import PORT, genesis, trade
from tests.support import node as support
from tests.support.node import NodeProcess, Wire

PAST_MINUTES = 30


@pytest.fixture(autouse=True, scope="session")
def offline():
    """Left to their own URLs, the clients dial Binance."""
    routes = Path("/proc/self/net/route").read_text().splitlines()[1:]
    assert not routes, "run these through offline.py, as `make test-clients` does"
    support.FAIRFILL[0] = os.environ["FAIRFILL_PYTHON"]


@pytest.fixture
def quoted(tmp_path):
    """Gold last traded at 100, half an hour ago. It is bid at 99 and offered at 101."""
    start = (int(time.time()) - PAST_MINUTES * 60) * 1000
    past = NodeProcess(tmp_path / "node", "--manual-blocks", genesis=genesis() | {"time": start})

    async def open_the_market():
        async with Wire(past.url, "bob") as wire:
            results = await wire.block(*trade(100, spread=1), time=start + 1)
            assert all(result["ok"] for result in results), results

    with past:
        asyncio.run(open_the_market())
    with NodeProcess(tmp_path / "node", "--binance-port", PORT, "--block-ms", 20) as node:
        yield node
        assert "Traceback" not in node.output()


@pytest.fixture
async def wire(quoted):
    async with Wire(quoted.url, "alice", "bob") as wire:
        yield wire
