"""Each check can fail: a relay in front of an honest node tells one lie, and is caught."""

import asyncio
from collections import Counter
from threading import Event

import pytest

from fairfill.testing import Node
from fairfill_client.load.coordinator import run_load
from fairfill_client.load.plan import Plan
from tests.client.relay import Relay, refusal
from tests.support.node import small_genesis


@pytest.fixture(scope="module")
def node():
    genesis = small_genesis(markets=[{"base": "GOLD", "quote": "CORE"}])
    with Node(genesis=genesis, block_ms=10) as node:
        yield node


async def load_through(relay, stop=None, **changes):
    settings = {"traders": 8, "rate": 600, "seconds": 0.5, "connections": 1, "subscribers": 1}
    settings |= {"workers": 1, "seed": 1, "timeout_seconds": 60} | changes
    outcome = await asyncio.to_thread(run_load, Plan(relay.url, **settings), id, stop or Event())
    return outcome.summary()


async def load_with_lie(node, lie, **changes):
    """`lie(name, body)` sees each message and result until it returns "told" or "drop".

    The run is stopped after ten blocks with trades, however long those take.
    """
    told, names, stop = [], Counter(), Event()

    def alter(message, request):
        name = request["method"] if request else message["method"]
        names[name] += 1
        if names["trades"] >= 10:
            stop.set()
        if told or not (how := lie(name, message.get("result") or message.get("params"))):
            return message
        told.append(how)
        return None if how == "drop" else message

    async with Relay(node.url) as relay:
        relay.alter = alter
        summary = await load_through(relay, stop, seconds=100, **changes)
    assert told, "the run never gave the relay its chance"
    return summary


def one_more(entry, key):
    entry[key] = str(int(entry[key]) + 1)
    return "told"


def wrong_level(name, body):
    return name == "book" and body["bids"] and one_more(body["bids"][0], 1)


def lost_block(name, body):
    return name == "blocks" and body["fills"] and "drop"


def forked_block(name, body):
    if name == "blocks" and body["fills"]:
        body["hash"] = "0" * 64
        return "told"


def skipped_book_message(name, body):
    if name == "book":
        body["prev"] = body["height"]
        return "told"


def skipped_account_message(name, body):
    if name == "account":
        body["prev"] = body["height"]
        return "told"


def repeated_trade(name, body):
    return name == "trades" and (body["trades"].append(body["trades"][-1]) or "told")


def unsent_last_trade(name, body):
    if name == "get_trades":
        body["items"][-1]["id"] += 1
        return "told"


def other_final_book(name, body):
    if name == "get_book":
        body["checksum"] ^= 1
        return "told"


def fill_off_by_one_unit(name, body):
    fills = (
        [event for event in body["events"] if event["type"] == "fill"] if name == "account" else []
    )
    return fills and one_more(fills[0], "received")


def balance_moved_into_locked(name, body):
    if name == "get_account":
        balance = body["balances"]["CORE"]
        balance["free"] = str(int(balance["free"]) - 1)
        return one_more(balance, "locked")


def forgotten_order(name, body):
    return name == "get_account" and body["orders"] and body["orders"].pop() and "told"


def invented_position(name, body):
    if name == "get_account":
        body["positions"].append({"asset": "USD", "debt": "0", "collateral": "0"})
        return "told"


def acknowledged_order_that_never_was(name, body):
    if name == "submit" and body["results"][0].get("status") == "open":
        body["results"][0]["order_id"] += 10**9
        return "told"


def missing_result(name, body):
    return name == "submit" and body["results"].pop() and "told"


LIES = {
    wrong_level: "checksum",
    lost_block: "gap",
    forked_block: "chain",
    skipped_book_message: "gap",
    skipped_account_message: "gap",
    repeated_trade: "trades",
    unsent_last_trade: "trades",
    other_final_book: "book",
    fill_off_by_one_unit: "worth",
    balance_moved_into_locked: "balances",
    forgotten_order: "orders",
    invented_position: "positions",
    acknowledged_order_that_never_was: "acknowledgement",
    missing_result: "results",
}


async def test_an_honest_relay_passes_and_sees_exactly_what_is_reported(node):
    async with Relay(node.url) as relay:
        summary = await load_through(relay, ops_per_submit=7, connections=2, subscribers=3)

    assert summary["failures"] == []
    assert sorted(len(submit["ops"]) for submit in relay.sent("submit")) == [6] + [7] * 42
    assert summary["sent"] == summary["acknowledged"] == 300
    actors = {op["account"] for submit in relay.sent("submit") for op in submit["ops"]}
    assert len(actors) == summary["checks"]["accounts"] == 8
    assert [params["channel"] for params in relay.sent("subscribe")].count("book") == 3


@pytest.mark.parametrize("lie", LIES, ids=lambda lie: lie.__name__)
async def test_a_lie_fails_the_check_that_is_meant_for_it(node, lie):
    summary = await load_with_lie(node, lie)

    assert list(summary["checks"]["mismatches"]) == [LIES[lie]]
    assert summary["checks"]["examples"][0] in summary["failures"][-1]


async def test_a_reply_that_never_comes_is_counted_and_timed(node):
    summary = await load_with_lie(
        node, lambda name, _: name == "submit" and "drop", timeout_seconds=2
    )

    assert summary["sent"] - summary["acknowledged"] == summary["unanswered"] == 1
    assert summary["latency_ms"]["max"] > 2000
    assert "answered nothing for 2 s" in summary["failures"][0]


async def test_an_unreadable_message_ends_the_run_in_one_line(node):
    summary = await load_with_lie(node, lambda name, body: name == "book" and body.pop("prev"))

    assert "makes no sense: KeyError('prev')" in summary["failures"][0]


async def test_quick_rejections_do_not_pass_for_low_latency(node):
    async with Relay(node.url) as relay:
        relay.intercept = lambda r: refusal(r, "rate_limited") if r["method"] == "submit" else None
        summary = await load_through(relay)

    assert (summary["acknowledged"], summary["rejected"]) == (0, {"rate_limited": 300})
    assert summary["latency_ms"]["p50"] is None
    assert not summary["ok"]
