"""URLs, TLS, proxies and the raw connection."""

import asyncio
import socket
import ssl
import subprocess

import pytest
from websockets.asyncio.server import serve

from fairfill_client import (
    Client,
    ClientError,
    Connection,
    ConnectionLost,
    ProtocolError,
    RequestError,
)
from fairfill_client.connection import websocket_url
from tests.client.exchange import log_in
from tests.support.node import NodeProcess


@pytest.fixture
def dead_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        ("127.0.0.1:8765", "ws://127.0.0.1:8765/ws"),
        (" HTTP://localhost:1/#CORE/USD\r\n", "ws://localhost:1/ws"),
        ("https://example.org", "wss://example.org/ws"),
        ("wss://[::1]:9/exchange/ws", "wss://[::1]:9/exchange/ws"),
    ],
)
def test_urls_are_taken_as_people_paste_them(typed, url):
    assert websocket_url(typed) == url


@pytest.mark.parametrize("typed", ["", "ftp://localhost", "localhost:port", "ws://[::1"])
def test_what_is_no_url_is_named(typed):
    with pytest.raises(ClientError, match="not a node's URL"):
        Client(typed)


async def test_the_first_url_that_answers_is_used(exchange, dead_port):
    async with Client(f"127.0.0.1:{dead_port}", exchange.url) as client:
        assert client.url == exchange.url
    with pytest.raises(ConnectionLost, match=f"{dead_port}/ws: nothing listens there"):
        await Client(f"127.0.0.1:{dead_port}").connect()


async def test_a_proxy_in_the_environment_is_not_used_for_this_machine(
    exchange, dead_port, monkeypatch
):
    for name in ("ws_proxy", "http_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{dead_port}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)

    for url in (exchange.url, exchange.url.replace("127.0.0.1", "localhost")):
        async with Client(url) as client:
            assert (await client.info()).chain


async def test_tls_is_verified(tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    trusting = ssl.create_default_context(cafile=tmp_path / "cert.pem")

    with NodeProcess(tmp_path, "--tls-cert", "cert.pem", "--tls-key", "key.pem") as process:
        async with Client(process.url, ssl=trusting) as client:
            assert (await client.info()).chain
        with pytest.raises(ConnectionLost, match="CERTIFICATE_VERIFY_FAILED"):
            await Client(process.url).connect()


async def test_another_kind_of_server_is_named():
    async def greet(connection):
        await connection.send("hello")
        await connection.wait_closed()

    async with serve(greet, "127.0.0.1", 0) as server:
        with pytest.raises(ProtocolError, match="not a fairfill node"):
            await Client(f"127.0.0.1:{server.sockets[0].getsockname()[1]}").connect()


@pytest.mark.fairfill(manual=True)
async def test_raw_calls_pipeline_and_notifications_arrive(fairfill_node):
    heard = asyncio.Queue()
    async with await Connection.open(
        fairfill_node.url, lambda *news: heard.put_nowait(news)
    ) as raw:
        calls = [raw.call("subscribe", {"channel": "blocks"}), raw.call("nonsense")]
        calls += [raw.call("advance") for _ in range(3)]
        assert raw.unanswered == 5
        start, error, *sealed = await asyncio.gather(*calls, return_exceptions=True)

        assert isinstance(error, RequestError)
        assert [block["height"] - start["height"] for block in sealed] == [1, 2, 3]
        for block in sealed:
            channel, message = await heard.get()
            assert (channel, message["hash"]) == ("blocks", block["hash"])
    with pytest.raises(ConnectionLost):
        await raw.call("info")


async def test_a_request_over_the_frame_limit_fails_without_costing_the_connection(exchange):
    async with Client(exchange.url) as client:
        (ada,) = await log_in(client, "ada")
        with pytest.raises(RequestError, match="frame_too_large"):
            await ada.transfer("bob", "CORE", "1" * 2**20)

        await client.info()
        assert client.reconnects == 0
