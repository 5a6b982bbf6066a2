"""Each check can fail: a worker hears one lie about an honest node, and catches it."""

import json
from threading import Event
from types import SimpleNamespace

import pytest

from fairfill.testing import Node
from fairfill_client.load import pipes
from fairfill_client.load.coordinator import run_load
from fairfill_client.load.plan import Plan
from tests.support.node import small_genesis

LIES = {
    "wrong_level": "checksum",
    "lost_block": "gap",
    "forked_block": "chain",
    "skipped_book_message": "gap",
    "skipped_account_message": "gap",
    "repeated_trade": "trades",
    "unsent_last_trade": "trades",
    "other_final_book": "book",
    "fill_off_by_one_unit": "worth",
    "balance_moved_into_locked": "balances",
    "forgotten_order": "orders",
    "invented_position": "positions",
    "acknowledged_order_that_never_was": "acknowledgement",
    "missing_result": "results",
}


@pytest.fixture(scope="module")
def exchange():
    genesis = small_genesis(markets=[{"base": "GOLD", "quote": "CORE"}])
    with Node(genesis=genesis, block_ms=10) as node:
        yield node


@pytest.fixture
def load(exchange, monkeypatch):
    def load(first="pass", stop=None, **changes):
        """The worker runs `first` as it starts."""
        program = f"from tests.client.load import lies; {first}; {pipes.PROGRAM}"
        monkeypatch.setattr(pipes, "PROGRAM", program)
        settings = {"traders": 8, "rate": 600, "seconds": 0.5, "connections": 1, "subscribers": 1}
        settings |= {"workers": 1, "seed": 1, "timeout_seconds": 60} | changes
        return run_load(Plan(exchange.url, **settings), id, stop or Event()).summary()

    return load


@pytest.fixture
def load_with_lie(load, tmp_path):
    def load_with_lie(lie):
        stop = SimpleNamespace(is_set=(tmp_path / "enough").exists)
        summary = load(f"lies.tell({lie!r}, {str(tmp_path)!r})", stop, seconds=100)
        assert (tmp_path / "told").exists(), "the run never gave the lie its chance"
        return summary

    return load_with_lie


def test_an_honest_run_passes_and_sends_exactly_what_is_reported(load, tmp_path):
    recording = f"lies.record_requests({str(path := tmp_path / 'requests')!r})"
    summary = load(recording, ops_per_submit=7, connections=2, subscribers=3)

    requests = list(map(json.loads, path.read_text().splitlines()))
    submits = [params["ops"] for method, params in requests if method == "submit"]
    assert summary["failures"] == []
    assert sorted(map(len, submits)) == [6] + [7] * 42
    assert summary["sent"] == summary["acknowledged"] == 300
    actors = {op["account"] for ops in submits for op in ops}
    assert len(actors) == summary["checks"]["accounts"] == 8
    assert [params.get("channel") for _, params in requests].count("book") == 3


@pytest.mark.parametrize("lie", LIES)
def test_a_lie_fails_the_check_that_is_meant_for_it(load_with_lie, lie):
    summary = load_with_lie(lie)

    assert list(summary["checks"]["mismatches"]) == [LIES[lie]]
    assert summary["checks"]["examples"][0] in summary["failures"][-1]


def test_a_reply_that_never_comes_is_counted_and_timed(exchange, load):
    exchange.fault("lose_reply", method="submit")
    summary = load(timeout_seconds=2)

    assert summary["sent"] - summary["acknowledged"] == summary["unanswered"] == 1
    assert summary["latency_ms"]["max"] > 2000
    assert "answered nothing for 2 s" in summary["failures"][0]


def test_an_unreadable_message_ends_the_run_in_one_line(load_with_lie):
    assert "makes no sense: KeyError('prev')" in load_with_lie("unreadable_message")["failures"][0]


def test_quick_rejections_do_not_pass_for_low_latency(exchange, load):
    exchange.fault("error", reason="rate_limited", method="submit", every=1)
    summary = load()

    assert (summary["acknowledged"], summary["rejected"]) == (0, {"rate_limited": 300})
    assert summary["latency_ms"]["p50"] is None
    assert not summary["ok"]
