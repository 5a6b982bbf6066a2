"""The port's other routes, origins and TLS."""

import http.client
import json
import shutil
import ssl
import subprocess
from pathlib import Path
from typing import get_type_hints

import jsonschema
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus

from fairfill.server.methods import METHODS
from fairfill.streams.channels import CHANNELS
from tests.support.node import Wire, fairfill, with_keys
from tests.support.orders import buy, sell
from tests.support.programs import require
from tests.support.random_ops import RandomFlow

VALIDATOR = Path(__file__).parent / "asyncapi"


def get(node, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", node.port, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        connection.close()


async def test_health_and_metrics(manual, everyone):
    await everyone.block(sell(5, 1), buy(5, 1))
    status, health, _ = get(manual, "/health")
    assert (status, json.loads(health)["status"], json.loads(health)["height"]) == (200, "ok", 1)
    families = text_string_to_metric_families(get(manual, "/metrics")[1])
    values = {sample.name: sample.value for family in families for sample in family.samples}
    names = "height", "operations_total", "fills_total", "commit_seconds_count", "queue_depth"
    assert [values[f"fairfill_{name}"] for name in names] == [1, 2, 1, 1, 0]


def test_only_the_page_is_served(manual):
    status, page, headers = get(manual, "/")
    assert (status, "<html" in page) == (200, True)
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    for path in "/../client.py", "/%2e%2e/client.py", "//etc/passwd", "/keys.json":
        assert get(manual, path)[0] == 404
    assert get(manual, "/ws")[0] == 426
    assert get(manual, "/health", "HEAD")[:2] == (200, "")
    assert get(manual, "/", "DELETE")[0] == 405


async def test_a_browser_on_another_origin_needs_the_flag(start_node):
    node = start_node("--origin", "HTTPS://Friend.example:443/")
    for origin in node.http, "https://friend.example":
        async with Wire(node.url, origin=origin) as wire:
            assert await wire.call("info")
    for origin in "http://friend.example", "http://127.0.0.1:1", "null":
        with pytest.raises(InvalidStatus, match="403"):
            await Wire(node.url, origin=origin).__aenter__()
    rebound = f"other.example:{node.port}"
    assert get(node, "/ws", Host=rebound, Origin=f"http://{rebound}")[0] == 403


async def test_tls(start_node, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = require(shutil.which("openssl"), "openssl")
    subprocess.run([openssl, *request.split(), "-out", cert, "-keyout", key], check=True)
    node = start_node("--tls-cert", cert, "--tls-key", key, "--block-ms", 5)
    assert node.url.startswith("wss://")
    async with Wire(node.url, "alice", ssl=ssl.create_default_context(cafile=cert)) as wire:
        assert (await wire.call("submit", ops=[sell(5, 1)]))["results"][0]["ok"]
    swapped = fairfill("serve", "--port=0", "--tls-cert", key, "--tls-key", cert, cwd=tmp_path)
    assert (swapped.returncode, "matching pair" in swapped.stderr) == (1, True)


def test_the_asyncapi_document_is_valid(manual):
    require((VALIDATOR / "node_modules").is_dir(), f"Node.js, and `npm install` in {VALIDATOR}")
    document = get(manual, "/asyncapi.json")[1]
    output = subprocess.check_output(["node", VALIDATOR / "validate.js"], input=document, text=True)
    assert json.loads(output) == {"operations": len(METHODS) + len(CHANNELS), "errors": []}


def test_the_asyncapi_document_names_the_server_and_how_replies_are_matched(manual):
    document = json.loads(get(manual, "/asyncapi.json", Host="venue.test:80")[1])

    assert document["servers"] == {"node": {"host": "venue.test:80", "protocol": "ws"}}
    defined = document["channels"]["ws"]["messages"]
    assert defined["submit_result"]["correlationId"]["location"] == "$message.payload#/id"
    assert "correlationId" not in defined["book_message"]


def type_errors(node, directory, lines):
    compiler = Path(__file__).parents[1] / "web/node_modules/.bin/tsc"
    require(compiler.exists(), "Node.js, and `npm install` in tests/web")
    (directory / "wire.d.ts").write_text(get(node, "/wire.d.ts")[1])
    (directory / "use.ts").write_text("\n".join(['import type * as W from "./wire";', *lines]))
    command = [compiler, "--strict", "--noEmit", "--lib", "es2020", "use.ts"]
    return subprocess.run(
        command, cwd=directory, capture_output=True, text=True, check=False
    ).stdout


async def test_real_messages_match_the_schemas_and_the_typescript_types(start_node, tmp_path):
    flow = RandomFlow(2, registering=False)
    node = start_node("--manual-blocks", "--faults", genesis=with_keys(flow.genesis))
    document = json.loads(get(node, "/asyncapi.json")[1])
    defined = document["channels"]["ws"]["messages"]
    typed = []

    def check(name, message):
        schema = defined[name]["payload"] | {"components": document["components"]}
        jsonschema.Draft7Validator(schema).validate(message)

    async def call(method, **params):
        check(method, {"id": 1, "method": method, "params": params})
        check(
            f"{method}_result", {"id": 1, "result": (result := await wire.call(method, **params))}
        )
        typed.append(f"({json.dumps({'method': method, 'params': params})}) satisfies W.Request;")
        typed.append(f"({json.dumps(result)}) satisfies W.Methods['{method}']['result'];")

    names = [account["name"] for account in flow.genesis["accounts"]]
    coin = next(asset["symbol"] for asset in flow.genesis["assets"] if "backing" in asset)
    market = "{base}/{quote}".format(**flow.genesis["markets"][0])
    async with Wire(node.url, *names) as wire:
        await call("subscribe", channel="blocks")
        await call("subscribe", channel="markets")
        await call("subscribe", channel="account", account=names[0])
        for channel in "margin", "positions":
            await call("subscribe", channel=channel, asset=coin)
        for channel in "book", "orders", "trades", "candles", "ticker":
            await call("subscribe", channel=channel, market=market)
        for _ in range(60):
            time, ops = flow.next_block()
            results = await wire.block(*(op for op in ops if op.get("account") in names), time=time)
            check("submit_result", {"id": 1, "result": {"height": 1, "results": results}})
        await call("info")
        await call("fault", kind="delay", ms=5)
        await call("get_accounts")
        await call("get_standings")
        await call("quote", op=sell(1, 1, names[0], market=market))
        await call("get_block", height=30)
        await call("get_positions", asset=coin)
        await call("get_margin_events", asset=coin)
        await call("get_order_events")
        for method in "get_book", "get_ticker", "get_trades", "get_candles":
            await call(method, market=market)
        for method in "get_account", "get_orders", "get_fills":
            await call(method, account=names[0])
    assert len({message["method"] for message in wire.messages}) == 10
    for message in wire.messages:
        check(f"{message['method']}_message", message)
    with pytest.raises(jsonschema.ValidationError):
        check("book_message", {"method": "book", "params": wire.stream("trades")[0]})
    typed += [f"({json.dumps(message)}) satisfies W.Notification;" for message in wire.messages]
    typed.append("declare const result: W.Methods['subscribe']['result'];")
    for name, channel in CHANNELS.items():
        for field in get_type_hints(channel.snapshot) if channel.snapshot else ():
            typed += [f"result.{field};", f"(result as W.Snapshot<'{name}'>).{field};"]
    typed.append("if (result.called) result.supply satisfies string;")
    for wrong in (
        "result.fede;",
        "result.feed satisfies string | null;",
        f"({json.dumps(wire.stream('trades')[0])}) satisfies W.Channels['book'];",
        '({op: "place", account: "a", market: "A/B", side: "long"}) satisfies W.Operation;',
        '({method: "get_book", params: {}}) satisfies W.Request;',
    ):
        typed += ["// @ts-expect-error", wrong]
    assert type_errors(node, tmp_path, typed) == ""
