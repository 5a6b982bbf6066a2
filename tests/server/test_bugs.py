"""A bug in a view of the ledger ends that view. A bug in the ledger stops the node."""

import json

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.binance.venue import Venue
from tests.support.edited_build import edited_build
from tests.support.node import (
    PATIENCE_SECONDS,
    NodeProcess,
    Refused,
    Wire,
    eventually,
    small_genesis,
)
from tests.support.orders import buy, sell

BROKEN_TRADES = (
    (
        "wire/present.py",
        "int) -> messages.Trade:\n",
        "int) -> messages.Trade:\n    raise KeyError\n",
    ),
    (
        "binance/present.py",
        "aggregate: bool) -> Json:\n",
        "aggregate: bool) -> Json:\n    raise KeyError\n",
    ),
)
BROKEN_INVARIANT = ("engine/trades.py", "if pays <= 0 or", "if gets == 7 or pays <= 0 or")


async def test_a_stream_that_raises_ends_on_either_port_and_trading_goes_on(tmp_path):
    with Venue(tmp_path, env=edited_build(tmp_path, *BROKEN_TRADES)) as node:
        async with (
            Wire(node.url, "alice", "bob") as trader,
            Wire(node.url) as follower,
            Wire(node.url) as resumer,
            connect(f"{node.sockets}/ws", proxy=None) as dialect,
        ):
            await trader.call("subscribe", channel="book", market="GOLD/CORE")
            await follower.call("subscribe", channel="trades", market="GOLD/CORE")
            await dialect.send(json.dumps({"method": "SUBSCRIBE", "params": ["goldcore@trade"]}))
            await dialect.recv()

            await trader.call("submit", ops=[sell(2, 5), buy(2, 1)])
            await resumer.call("subscribe", channel="trades", market="GOLD/CORE", since=0)

            with pytest.raises(ConnectionClosed):
                await dialect.recv()
            sockets = [follower.socket, resumer.socket, dialect]
            await eventually(lambda: all(socket.close_code for socket in sockets))
            assert [socket.close_code for socket in sockets] == [1011] * 3
            done = await trader.call("submit", ops=[buy(2, 1)])
            assert done["results"][0]["status"] == "filled"
            assert [message["asks"][0][1] for message in trader.stream("book")] == ["4", "3"]
        assert node.output().count("KeyError") >= 3
        assert node.stop() == 0


@pytest.mark.parametrize("tif", ["gtc", "fok"])
async def test_an_invariant_that_breaks_in_a_quote_stops_the_node_and_leaves_no_trace(
    tmp_path, tif
):
    broken = edited_build(tmp_path, BROKEN_INVARIANT)
    with NodeProcess(tmp_path, "--block-ms", 5, genesis=small_genesis(), env=broken) as node:
        async with Wire(node.url, "alice") as wire:
            await wire.call("submit", ops=[sell(2, 3), sell(2, 7)])
            before = await wire.call("get_account", account="alice")
            with pytest.raises(Refused, match="is stopping"):
                await wire.call("quote", op=buy(2, 10, tif=tif))
        assert node.process.wait(PATIENCE_SECONDS) == 1
        assert "an invariant broke" in node.output() and "Traceback" not in node.output()
    with NodeProcess(tmp_path) as node:
        async with Wire(node.url) as wire:
            after = await wire.call("get_account", account="alice")
    assert after | {"height": 0} == before | {"height": 0}
