"""The native protocol's limits hold on this port too."""

import asyncio
import json
import socket
import ssl
import subprocess
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import aiohttp
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.binance.venue import Venue, limit, now_ms, place
from tests.support.node import Wire, eventually, key_of


def subscribe(*streams):
    return json.dumps({"id": 1, "method": "SUBSCRIBE", "params": streams})


async def close_code(connection):
    with pytest.raises(ConnectionClosed) as closed:
        while True:
            await connection.recv()
    return closed.value.rcvd.code


async def test_origins_frames_subscriptions_and_an_orderly_end(tmp_path):
    flags = ("--frame-bytes-max", 2000, "--subscriptions-max", 2, "--origin", "https://a.example")
    with Venue(tmp_path, *flags) as node:
        url = f"{node.sockets}/ws"
        assert (await node.rest("GET ping", headers={"Origin": "https://b.example"}))[0] == 403
        with pytest.raises(InvalidStatus, match="403"):
            await connect(url, proxy=None, origin="https://b.example")
        assert (await node.rest("POST order", "alice", symbol="X" * 2000))[0] == 413
        for frame, code in ((" " * 2001, 1009), (b"{}", 1003)):
            async with connect(url, proxy=None) as connection:
                await connection.send(frame)
                assert await close_code(connection) == code

        async with connect(url, proxy=None, origin="https://a.example") as connection:
            await connection.send(subscribe("goldcore@trade", "coreusd@trade").ljust(2000))
            assert json.loads(await connection.recv()) == {"id": 1, "result": None}
            await connection.send(subscribe("coincash@trade"))
            assert "subscriptions_max" in json.loads(await connection.recv())["error"]["msg"]
            assert await asyncio.to_thread(node.stop) == 0
            assert await close_code(connection) == 1001
        assert "Traceback" not in node.output()


async def test_an_address_has_one_allowance_for_both_ports(tmp_path):
    flags = ("--ops-per-second", 1, "--failed-logins-per-minute", 2, "--address-connections-max", 4)
    with Venue(tmp_path, *flags) as node:
        async with Wire(node.url, "bob") as wire, AsyncExitStack() as stack:
            await wire.call("submit", ops=[place("bob", "buy", 1, 1)] * 1000)
            status, body = await node.rest("POST order", "alice", **limit("BUY", 1, 1))
            assert (status, body["code"]) == (429, -1015)
            assert "ops_per_second" in body["msg"]

            guesses = [(await node.rest("GET account", "nobody"))[0] for _ in range(3)]
            assert guesses == [401, 401, 429]

            async def is_admitted():
                return (await node.rest("GET ping"))[0] == 200

            for _ in range(3):
                await stack.enter_async_context(connect(f"{node.sockets}/ws", proxy=None))
            assert "address_connections_max" in (await node.rest("GET ping"))[1]["msg"]
            await stack.aclose()
            await eventually(is_admitted)


async def test_reads_spend_the_addresss_share_of_the_nodes_time(tmp_path):
    with Venue(tmp_path, "--work-ms-per-second", 1) as node:

        async def refusal():
            status, body = await node.rest("GET ticker/24hr")
            return status == 429 and body["msg"]

        assert "work_ms_per_second" in await eventually(refusal)


async def test_a_slow_reader_is_dropped_and_a_quick_one_misses_nothing(tmp_path):
    with Venue(tmp_path, "--unsent-bytes-max", 300_000) as node:
        url = f"{node.sockets}/ws/goldcore@trade/goldcore@aggTrade"
        narrow = socket.socket()
        narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        narrow.connect(("127.0.0.1", urlsplit(url).port))

        async def has_dropped():
            async with aiohttp.request("GET", f"{node.http}/metrics") as response:
                return "fairfill_dropped_readers_total 1.0" in await response.text()

        async with (
            Wire(node.url, "alice", "bob") as wire,
            connect(url, sock=narrow, proxy=None, max_queue=1) as slow,
            connect(url, proxy=None) as quick,
        ):
            await wire.call("submit", ops=[place("bob", "sell", 10**6, 1)])
            trades = 0
            while not await has_dropped():
                assert trades < 200_000
                await wire.call("submit", ops=[place("alice", "buy", 1, 1)] * 500)
                events = [json.loads(await quick.recv()) for _ in range(1000)]
                ids = [event["t"] for event in events if event["e"] == "trade"]
                assert ids == list(range(trades + 1, trades + 501))
                trades += 500
            assert await close_code(slow) == 1013


async def test_an_order_that_no_block_takes_within_its_window_never_runs(tmp_path):
    with Venue(tmp_path, "--manual-blocks") as node:
        window = {"timestamp": now_ms() - 59_500, "recvWindow": 60_000}
        assert await node.code("POST order", "alice", **limit("BUY", 1, 1), **window) == -1021

        placing = asyncio.create_task(node.ok("POST order", "alice", **limit("BUY", 2, 1)))
        async with Wire(node.url) as wire:
            while not placing.done():
                await wire.block()
                await asyncio.wait([placing], timeout=0.02)
        assert [order["origQty"] for order in await node.ok("GET openOrders", "alice")] == ["2"]


async def test_a_malformed_request_leaves_its_key_out_of_the_log(dialect):
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(dialect.binance).port)
    writer.write(f"GET /api/v3/ping HTTP/1.1\r\nX-MBX-APIKEY {key_of('alice')}\r\n\r\n".encode())

    assert b" 400 " in await reader.readline()
    writer.close()
    assert key_of("alice") not in dialect.output()


async def test_under_tls(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    names = ["-subj", "/CN=node", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-out", cert, "-keyout", key]
    subprocess.run([*request.split(), *names, *files], check=True, capture_output=True)
    with Venue(tmp_path, "--tls-cert", cert, "--tls-key", key) as node:
        assert node.binance.startswith("https://")
        trusting = ssl.create_default_context(cafile=cert)
        async with node.pro("alice", ssl_context=trusting) as alice:
            await alice.create_order_ws("GOLD/CORE", "limit", "buy", 1, 2)
            assert (await alice.watch_order_book("GOLD/CORE"))["bids"] == [[2, 1]]
