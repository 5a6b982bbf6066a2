"""`GET /api/METHOD`, and what `/metrics` says of requests."""

import asyncio
import json
import re

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.node import Refused, Wire
from tests.support.orders import buy, sell

GOLD = {"market": "GOLD/CORE"}


@pytest.fixture
async def http():
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=1)) as session:
        yield session


async def fetch(http, node, target, headers=None, **params):
    async with http.get(f"{node.http}/api/{target}", params=params, headers=headers) as response:
        is_json = response.content_type == "application/json"
        return response.status, await response.json() if is_json else None, response.headers


async def scrape(http, node):
    async with http.get(f"{node.http}/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return {
        " ".join([sample.name.removeprefix("fairfill_"), *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
    }


async def test_it_answers_as_the_websocket_does_on_one_kept_connection(manual, everyone, http):
    await everyone.block(sell(5, 3), buy(5, 1), buy(4, 1))

    for method, params in (
        ("info", {}),
        ("get_ticker", GOLD),
        ("get_book", {**GOLD, "depth": 1}),
        ("get_trades", {**GOLD, "after": 0, "limit": 5}),
        ("get_candles", {**GOLD, "interval": "1s"}),
        ("get_fills", {"account": "alice"}),
        ("get_order", {"account": "alice", "order_id": 1}),
        ("get_block", {"height": 1}),
    ):
        status, body, headers = await fetch(http, manual, method, **params)
        assert (status, body) == (200, await everyone.call(method, **params))
        assert "Connection" not in headers
    _, quoted, _ = await fetch(http, manual, "quote", op=json.dumps(buy(5, 1)))
    assert quoted == await everyone.call("quote", op=buy(5, 1))
    ticker = await everyone.call("get_ticker", **GOLD)
    assert [float(ticker[name]) for name in ("bid", "ask", "last", "ask_size")] == [4, 5, 5, 2]


async def test_a_failure_has_a_status_and_the_websockets_reason(manual, http):
    for target, expected in {
        "get_bok": (404, "unknown_method"),
        "": (404, "unknown_method"),
        "advance": (400, "invalid_request"),
        "register?account=eve": (400, "invalid_request"),
        "get_book": (400, "missing_field"),
        "get_book?market=NO/SUCH": (404, "unknown_market"),
        "get_book?market=GOLD/CORE&market=CORE/USD": (400, "invalid_params"),
        "get_book?market=%ff": (400, "invalid_params"),
        "quote?op=%7B%7D%7D": (400, "invalid_params"),
        "get_block?height=9": (404, "too_new"),
    }.items():
        status, body, _ = await fetch(http, manual, target)
        assert (status, body["error"]["data"]["reason"]) == expected, target
    assert (await fetch(http, manual, "info"))[1]["height"] == 0


async def test_reads_wait_for_the_block_that_is_being_stored(start_node, http):
    node = start_node("--block-ms", 1)
    async with Wire(node.url, "alice") as wire:
        for count in range(1, 60):
            reply = await wire.send("submit", ops=[sell(5, 1)])
            status, account, _ = await fetch(http, node, "get_account", account="alice")
            assert (status, len(account["orders"]) in (count - 1, count)) == (200, True)
            await reply


@pytest.mark.parametrize("size", [2, 300_000])
async def test_requests_with_a_body_are_answered_and_so_is_what_follows_them(manual, size):
    reader, writer = await asyncio.open_connection("127.0.0.1", manual.port)
    body = f"Content-Length: {size}\r\n\r\n{'x' * size}"
    for line in "POST /ws", "POST /api/info", "PUT /", "GET /api/info", "GET /health":
        writer.write(f"{line} HTTP/1.1\r\nHost: node\r\n{body}".encode())
    writer.write(b"GET /health HTTP/1.1\r\nHost: node\r\nConnection: close\r\n\r\n")

    statuses = re.findall(rb"HTTP/1.1 (\d+)", await reader.read())

    writer.close()
    assert list(map(int, statuses)) == [405, 405, 405, 200, 200, 200]


async def test_only_an_allowed_origin_may_read(start_node, http):
    node = start_node("--origin", friend := "https://friend.example")

    _, _, headers = await fetch(http, node, "info", {"Origin": friend})

    assert headers["Access-Control-Allow-Origin"] == friend
    assert (await fetch(http, node, "info", {"Origin": "https://other.example"}))[0] == 403


async def test_it_spends_the_addresss_time_and_the_limit_is_counted(start_node, http):
    node = start_node("--public", "--work-ms-per-second", 1)

    async with asyncio.timeout(60):
        while (answer := await fetch(http, node, "get_trades", **GOLD))[0] == 200:
            pass

    assert (answer[0], "Retry-After" in answer[2]) == (429, True)
    assert (await scrape(http, node))["limits_met_total work_ms_per_second"] == 1


async def test_metrics_count_requests_refusals_subscriptions_and_bytes(manual, everyone, http):
    await everyone.call("subscribe", channel="book", **GOLD)
    await everyone.block(sell(5, 1), sell(5, 10**12))
    for method in "made_up", "get_book":
        with pytest.raises(Refused):
            await everyone.call(method)

    found = await scrape(http, manual)

    assert found["request_seconds_count submit"] == found["request_seconds_count subscribe"] == 1
    assert found["request_seconds_sum submit"] > 0
    assert found["refusals_total insufficient_balance"] == found["subscriptions"] == 1
    assert found["request_errors_total unknown_method"] == 1
    assert found["request_errors_total missing_field"] == 1
    assert found["follower_lag_seconds"] == 0
    assert not [name for name in found if "made_up" in name]
    assert (await scrape(http, manual))["sent_bytes_total"] > found["sent_bytes_total"] > 500
