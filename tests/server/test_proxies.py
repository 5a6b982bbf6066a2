"""A node on a server: origins, forwarded addresses, and a room that opens the page together."""

import asyncio
import http.client
import re
import ssl
from contextlib import AsyncExitStack, closing
from ipaddress import ip_network

import aiohttp
import pytest
from websockets.exceptions import InvalidStatus

from fairfill.rpc.site import page_files
from fairfill.server.proxies import client_address
from tests.rpc.test_http import get
from tests.support.nginx import is_listening, nginx
from tests.support.node import Wire, eventually

# The origin passed, and only the rest of a websocket's handshake is missing.
LET_IN = 426


def test_origins_are_compared_by_name_and_port(start_node):
    node = start_node("--trusted-proxy", "127.0.0.1")
    for host, origin, status in [
        ("class.example", "https://class.example:8443", LET_IN),
        ("Class.Example:443", "https://class.example", LET_IN),
        ("[::1]:8443", "https://[::1]:8443", LET_IN),
        ("class.example:8443", "https://class.example:9443", 403),
        ("class.example", "https://class.example.other.example", 403),
        ("class.example", "https://other.example@class.example", 403),
        ("class.example", "ftp://class.example", 403),
        ("class.example", "https://class.example:port", 403),
    ]:
        assert get(node, "/ws", Host=host, Origin=origin)[0] == status, (host, origin)
    forwarded = {"X-Forwarded-Host": "class.example", "Origin": "https://class.example"}
    assert get(node, "/ws", **forwarded)[0] == LET_IN
    assert get(start_node("--public"), "/ws", **forwarded)[0] == 403


def test_a_refusal_is_logged_with_its_remedy_but_cannot_flood_the_log(manual):
    for _ in range(30):
        assert get(manual, "/ws", Host="class.example", Origin="https://class.example")[0] == 403
    assert "--origin 'https://class.example'" in manual.output()
    assert 1 <= manual.output().count("--trusted-proxy 127.0.0.1") < 10


@pytest.mark.parametrize(
    ("headers", "client"),
    [
        ({"X-Forwarded-For": ["192.0.2.9, 192.0.2.1", "10.0.0.7"]}, "192.0.2.1"),
        ({"X-Forwarded-For": ["192.0.2.1:4711"], "X-Real-IP": ["192.0.2.9"]}, "192.0.2.1"),
        ({"X-Forwarded-For": ["[2001:db8::1]:4711"]}, "2001:db8::1"),
        ({"X-Forwarded-For": ["192.0.2.9, unknown"]}, "10.0.0.1"),
        ({"X-Real-IP": ["2001:db8::1"]}, "2001:db8::1"),
        ({}, "10.0.0.1"),
    ],
)
def test_the_client_is_the_last_address_that_is_no_proxy(headers, client):
    trusted = [ip_network("10.0.0.0/8")]
    assert client_address("10.0.0.1", lambda name: headers.get(name, []), trusted) == client


@pytest.mark.parametrize(("proxy", "other"), [("127.0.0.0/8", 200), ("10.0.0.1", 429)])
async def test_limits_follow_only_a_trusted_proxys_word_on_both_ports(start_node, proxy, other):
    node = start_node("--trusted-proxy", proxy, "--address-connections-max=1", "--binance-port=0")
    ping = re.search(r"dialect is at (\S+)", node.output())[1] + "/api/v3/ping"
    ada, bob = ({"X-Forwarded-For": f"192.0.2.{last}"} for last in (1, 2))
    async with Wire(node.url, additional_headers=ada), aiohttp.ClientSession() as web:
        with pytest.raises(InvalidStatus, match="429"):
            await Wire(node.url, additional_headers=ada).__aenter__()
        assert get(node, "/health", **{"X-Forwarded-For": "192.0.2.3"})[0] == other
        for headers, status in (bob, other), (ada, 429):
            async with web.get(ping, headers=headers) as response:
                assert response.status == status


def test_files_share_a_connection_and_a_reload_gets_no_bodies(manual):
    with closing(http.client.HTTPConnection("127.0.0.1", manual.port, timeout=30)) as connection:

        def fetch(path, held=""):
            connection.request("GET", path, headers={"If-None-Match": held})
            response = connection.getresponse()
            assert not response.will_close
            return response.status, response.headers["ETag"], bool(response.read())

        tag = fetch("/main.js")[1]
        assert fetch("/main.js", tag) == fetch("/main.js", f'"x", W/{tag}') == (304, tag, False)
        assert fetch("/", tag)[::2] == (200, True)


@pytest.mark.slow
@pytest.mark.slow
async def test_a_room_of_300_behind_one_address_opens_the_page_together(start_node):
    node, paths = start_node("--public"), list(page_files())

    async def visit(number, stack):
        browser = aiohttp.ClientSession(node.http, connector=aiohttp.TCPConnector(limit=6))
        await stack.enter_async_context(browser)

        async def fetch(path):
            async with browser.get(path) as response:
                assert (response.status, bool(await response.read())) == (200, True)

        await asyncio.gather(*map(fetch, paths))
        wire = await stack.enter_async_context(Wire(node.url, open_timeout=60))
        await wire.call("register", account=f"student-{number}")
        await wire.call("subscribe", channel="book", market="GOLD/CORE")

    async with AsyncExitStack() as stack:
        await asyncio.gather(*(visit(number, stack) for number in range(300)))


async def test_behind_nginx_a_post_is_answered_and_the_document_says_wss(start_node, tmp_path):
    node = start_node("--trusted-proxy", "127.0.0.1")
    with nginx(tmp_path, node.port) as port:
        await eventually(lambda: is_listening(port))
        tls = ssl.create_default_context(cafile=tmp_path / "fullchain.pem")
        async with aiohttp.ClientSession(f"https://127.0.0.1:{port}") as web:
            for _ in range(3):
                async with web.post("/api/info", data="{}", ssl=tls) as response:
                    assert response.status == 405
            async with web.get("/asyncapi.json", ssl=tls) as response:
                servers = (await response.json())["servers"]

    assert servers == {"node": {"host": f"127.0.0.1:{port}", "protocol": "wss"}}


async def test_a_proxy_that_names_no_scheme_is_taken_to_use_tls(start_node):
    node = start_node("--trusted-proxy", "127.0.0.1")
    for headers, protocol in (
        ({}, "ws"),
        ({"X-Forwarded-For": "192.0.2.1"}, "wss"),
        ({"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "http"}, "ws"),
    ):
        async with aiohttp.request("GET", f"{node.http}/asyncapi.json", headers=headers) as reply:
            assert (await reply.json())["servers"]["node"]["protocol"] == protocol
