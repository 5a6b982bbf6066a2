"""Bad input gets a named refusal, changes nothing, and never stops the node."""

import json

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.support.node import Refused, Wire, key_of, small_genesis
from tests.support.orders import buy, sell

BAD_FRAMES = [
    ("", "parse_error"),
    ("{", "parse_error"),
    ('{"id": 1, "method": "info", "params": {"x": NaN}}', "parse_error"),
    ("[" * 5000, "parse_error"),
    ('[{"id": 1, "method": "info"}]', "invalid_request"),
    ("7", "invalid_request"),
    ('{"id": 1}', "invalid_request"),
    ('{"id": [], "method": "info"}', "invalid_request"),
    ('{"id": 1, "method": "info", "jsonrpc": "1.0"}', "invalid_request"),
    ('{"id": 1, "method": "info", "parms": {}}', "unknown_field"),
    ('{"id": 1, "method": "info", "params": [1]}', "invalid_params"),
    ('{"id": 1, "method": "__class__"}', "unknown_method"),
]
BAD_CALLS = [
    ("get_book", {"market": "GOLD/CORF"}, "unknown_market", "did you mean 'GOLD/CORE'"),
    ("get_book", {"market": "GOLD/CORE", "dept": 3}, "unknown_field", "'dept'"),
    ("get_book", {"market": "GOLD/CORE", "depth": 0}, "invalid_depth", "1 to 1000"),
    ("get_book", {"market": "GOLD/CORE", "depth": 1001}, "invalid_depth", "depth_max"),
    ("get_book", {}, "missing_field", "market"),
    ("get_account", {"account": "nobody"}, "unknown_account", "nobody"),
    ("get_account", {"account": "a\x00"}, "invalid_name", "account"),
    ("get_account", {"account": "alice\n"}, "invalid_name", "account"),
    ("get_block", {"height": 2**63 - 1}, "too_new", "height 0"),
    ("get_block", {"height": -1}, "invalid_field", "at least 0"),
    ("get_block", {"height": True}, "invalid_field", "whole number"),
    ("get_trades", {"market": "GOLD/CORE", "limit": 1001}, "invalid_field", "at most 1000"),
    ("get_trades", {"market": "GOLD/CORE", "after": 1, "before": 5}, "invalid_params", "not both"),
    ("get_fills", {"account": "bob", "after": "x"}, "invalid_params", "cursor"),
    ("get_candles", {"market": "GOLD/CORE", "interval": "1M"}, "invalid_field", "1m, 1s"),
    ("get_order", {"account": "bob"}, "invalid_params", "order_id"),
    ("get_order", {"account": "bob", "order_id": 0}, "unknown_order", "no such order"),
    ("get_positions", {"asset": "GOLD"}, "not_smartcoin", "GOLD"),
    ("subscribe", {"channel": "boook"}, "unknown_channel", "did you mean 'book'"),
    ("subscribe", {"channel": "book"}, "missing_field", "market"),
    ("subscribe", {"channel": "blocks", "market": "GOLD/CORE"}, "unknown_field", "market"),
    ("subscribe", {"channel": "trades", "market": "GOLD/CORE", "since": 1}, "too_new", "1"),
    ("subscribe", {"channel": "blocks", "chain": "other"}, "wrong_chain", "wiped"),
    ("advance", {"time": 5}, "invalid_time", "last block"),
    ("advance", {"time": 2**62}, "invalid_time", "last block"),
    ("submit", {"ops": {}}, "invalid_field", "list"),
    ("fault", {"kind": "gap"}, "not_supported", "--faults"),
    ("shake", {"kind": "dip"}, "not_supported", "demo"),
]
BAD_OPS = [
    (sell(1, "1.5"), "too_precise"),
    (sell(1, "1e3"), "invalid_amount"),
    (sell(1, "1_0"), "invalid_amount"),
    (sell(1, "\u0661"), "invalid_amount"),
    (sell(1, 2**63), "amount_too_large"),
    (sell(1, "9" * 100_000), "invalid_amount"),
    (sell("1e2000000", 1), "invalid_price"),
    (sell("1/0", 1), "invalid_price"),
    (sell(1, 1) | {"amount": 1234567890123456}, "invalid_amount"),
    (sell(1, 1) | {"amount": True}, "invalid_amount"),
    (sell(1, 1) | {"side": "short"}, "invalid_side"),
    (sell(1, 1, client_id="a b"), "invalid_name"),
    (sell(1, 1, expires=2**63), "invalid_time"),
    (sell(1, 1, session=1), "unknown_field"),
    (sell(1, 1, hidden=True), "unknown_field"),
    (sell(1, 1, client_id=json.loads("[" * 500 + "]" * 500)), "invalid_field"),
    ({key: value for key, value in sell(1, 1).items() if key != "price"}, "missing_field"),
    ({"op": "register", "account": "alice"}, "unknown_operation"),
    ({"op": "plaec", "account": "alice"}, "unknown_operation"),
    ("place", "invalid_operation"),
]


async def test_a_frame_that_is_no_request_is_refused_by_name(manual):
    async with connect(manual.url, proxy=None) as socket:
        for frame, reason in BAD_FRAMES:
            await socket.send(frame)
            assert json.loads(await socket.recv())["error"]["data"]["reason"] == reason, frame
        await socket.send(['{"id": "in', ' pieces", "method"', ': "info"}'])
        assert json.loads(await socket.recv())["id"] == "in pieces"


async def test_bad_params_are_refused_by_name(everyone):
    for method, params, reason, words in BAD_CALLS:
        with pytest.raises(Refused) as refusal:
            await everyone.call(method, **params)
        assert (refusal.value.reason, words in refusal.value.message) == (reason, True), params
    assert (await everyone.call("info"))["height"] == 0


async def test_an_operation_that_cannot_be_parsed_fails_alone_and_stays_out(everyone):
    good, poor = sell(5, 1), sell(5, 10**12)
    for op, reason in BAD_OPS:
        first, refused, last = await everyone.block(good, op, poor)
        block = await everyone.call("get_block", height=(await everyone.call("info"))["height"])
        assert (first["ok"], refused["reason"]) == (True, reason), op
        # A block keeps only the reason, so its message has no figures.
        stored = last | {"message": "the free balance is too small"}
        assert (block["ops"], block["results"]) == ([good, poor], [first, stored])
        assert len(refused["message"]) < 200


async def test_numbers_and_any_letter_case_read_like_clean_input(start_node):
    assets = [{"symbol": "GOLD", "precision": 8}, {"symbol": "CORE", "precision": 2}]
    accounts = [{"name": "alice", "balances": {"GOLD": "1"}}]
    markets = [{"base": "GOLD", "quote": "CORE"}]
    genesis = small_genesis(assets=assets, markets=markets, accounts=accounts, faucet=None)
    async with Wire(start_node("--manual-blocks", genesis=genesis).url, "alice") as wire:
        typed = {
            "market": "gold/core",
            "side": "SELL",
            "price": 1.1e7,
            "amount": 1e-7,
            "tif": "GTC",
        }
        (result,) = await wire.block(sell(1, 1) | typed)
        assert result["remaining"] == "0.00000010"
        book = await wire.call("get_book", market="Gold/Core", depth="5")
        assert book["asks"] == [["11000000.00000000", "0.00000010"]]


async def test_a_binary_frame_closes_with_1003(manual):
    async with connect(manual.url, proxy=None) as socket:
        await socket.send(b"{}")
        with pytest.raises(ConnectionClosed):
            await socket.recv()
        assert socket.close_code == 1003


async def test_a_request_with_no_id_runs_and_gets_no_reply(manual):
    async with connect(manual.url, proxy=None) as socket:
        await socket.send('{"method": "advance"}')
        await socket.send('{"id": 2, "method": "info"}')
        reply = json.loads(await socket.recv())
        assert (reply["id"], reply["result"]["height"]) == (2, 1)


async def test_pipelined_requests_take_effect_in_order(manual):
    async with Wire(manual.url) as wire:
        requests = [
            ("login", {"account": "alice", "key": key_of("alice")}),
            ("submit", {"ops": [sell(5, 10)]}),
            ("advance", {}),
            ("get_book", {"market": "GOLD/CORE"}),
            ("register", {"account": "newcomer"}),
            ("submit", {"ops": [buy(5, 4, "newcomer")]}),
            ("advance", {}),
            ("get_book", {"market": "GOLD/CORE"}),
        ]
        sent = [await wire.send(method, **params) for method, params in requests]
        _, first, _, before, _, second, _, after = [await reply for reply in sent]
    assert (first["height"], second["height"]) == (1, 2)
    assert (before["asks"], after["asks"]) == ([["5.00000000", "10"]], [["5.00000000", "6"]])


async def test_a_waiting_submit_holds_up_no_other_reply(everyone):
    waiting = await everyone.send("submit", ops=[sell(5, 1)])
    assert (await everyone.call("get_book", market="GOLD/CORE"))["asks"] == []
    assert not waiting.done()
    await everyone.call("advance")
    assert (await waiting)["height"] == 1
