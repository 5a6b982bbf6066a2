"""A node that Python starts, with no command line."""

import json

import aiohttp
from websockets.asyncio.client import connect

from fairfill.files.genesis_file import genesis_from
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import launch
from fairfill.server.allowances import Allowance
from tests.support.node import Wire, small_genesis
from tests.support.orders import sell


def config(directory, **more):
    genesis = genesis_from(small_genesis(), "the test's genesis")
    return NodeConfig(location=directory, genesis=genesis, port=0, block_ms=5, **more)


async def test_it_serves_inside_the_block_and_lets_go_of_its_directory_after(tmp_path):
    for orders in 1, 2:
        async with (
            launch(config(tmp_path)) as node,
            node.running(),
            Wire(node.url, "alice") as wire,
        ):
            await wire.call("submit", ops=[sell(2, 5)])
            assert len((await wire.call("get_account", account="alice"))["orders"]) == orders


async def test_both_ports_are_charged_for_the_bytes_that_they_send(tmp_path, monkeypatch):
    charged = []
    monkeypatch.setattr(Allowance, "charge_sent", lambda self, size: charged.append(size))
    async with launch(config(tmp_path, binance_port=0, public=True)) as node, node.running():
        dialect = node.ports.address("http", node.ports.binance)
        async with aiohttp.request("GET", f"{dialect}/api/v3/exchangeInfo") as response:
            headers = sum(len(name + value) + 4 for name, value in response.raw_headers)
            assert charged == [
                len("HTTP/1.1 200 OK\r\n\r\n") + headers + len(await response.read())
            ]
        for url, method in (f"ws{dialect[4:]}/ws-api/v3", "exchangeInfo"), (node.url, "info"):
            async with connect(url, proxy=None) as socket:
                await socket.send(json.dumps({"id": 1, "method": method}))
                # With the four bytes of the frame's header.
                assert len(await socket.recv()) + 4 == charged[-1]
