"""The dialect follows what the operator changes while the node runs."""

import json

import pytest
from websockets.asyncio.client import connect

from tests.binance.venue import GOLD, Venue, limit, signed_request
from tests.support.node import Wire


@pytest.fixture
def operated(tmp_path):
    with Venue(tmp_path, "--operator", "mint") as operated:
        yield operated


@pytest.fixture
async def wire(operated):
    async with Wire(operated.url, "mint") as wire:
        yield wire


async def test_filters_and_status_change_with_the_market(operated, wire):
    async def listed_after(**change):
        op = {"op": "set_market", "account": "mint", "market": GOLD, **change}
        assert (await wire.call("submit", ops=[op]))["results"][0]["ok"]
        (market,) = (await operated.ok("GET exchangeInfo", symbol="GOLDCORE"))["symbols"]
        return market["status"], market["filters"][1]["stepSize"]

    assert await listed_after(lot_size="5") == ("TRADING", "5")
    assert await operated.code("POST order", "alice", **limit("BUY", 1, 1)) == -1013
    assert await listed_after(status="halted", lot_size=None) == ("HALT", "1")
    _, refusal = await operated.rest("POST order", "alice", **limit("BUY", 1, 1))
    assert refusal == {"code": -1013, "msg": "Market is closed."}
    (halted,) = await operated.ok("GET ticker/price", symbolStatus="HALT")
    assert halted["symbol"] == "GOLDCORE"


async def test_a_replaced_key_ends_its_logon(operated, wire):
    async with connect(f"{operated.sockets}/ws-api/v3", proxy=None) as socket:
        await socket.send(signed_request(1, "session.logon", "alice"))
        assert json.loads(await socket.recv())["result"]["apiKey"]

        await wire.call("set_key", account="alice")

        await socket.send(json.dumps({"id": 2, "method": "session.status"}))
        assert json.loads(await socket.recv())["result"]["apiKey"] is None
