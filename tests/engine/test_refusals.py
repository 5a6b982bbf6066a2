"""Every reason for which an operation is refused. The desk checks that nothing changed."""

import re
from pathlib import Path

import pytest

from fairfill.engine import Engine, refusals
from fairfill.engine.events import Registered
from fairfill.engine.journal import VISITS_MAX
from fairfill.engine.operations import Place
from fairfill.files.genesis_file import demo_genesis
from tests.engine.desk import PURSE, SMARTCOIN, Desk, called_desk, coin_desk

ROOT = Path(__file__).parents[2]
SELL = {"op": "place", "market": "CORE/USD", "side": "sell", "price": "2", "amount": "1"}
PAY = {"op": "transfer", "to": "bob", "asset": "CORE", "amount": "1"}
BORROW = {"op": "adjust_position", "asset": "USD", "debt": "1", "collateral": "1"}
AMEND = {"op": "amend", "order_id": 1}

UNREADABLE = [
    (SELL | {"account": "zoe"}, "unknown_account"),
    (PAY | {"to": "Bob"}, "unknown_account"),
    (SELL | {"market": "USD/CORE"}, "unknown_market"),
    (SELL | {"market": "CORE/U\N{LATIN SMALL LETTER LONG S}D"}, "unknown_market"),
    (PAY | {"asset": "CORN"}, "unknown_asset"),
    (BORROW | {"asset": "CORE"}, "not_smartcoin"),
    *[(SELL | {"amount": bad}, "invalid_amount") for bad in ("0", "-1", "1e3", "1.", "1_0", "")],
    (SELL | {"amount": "0" * 200 + "1"}, "invalid_amount"),
    (SELL | {"amount": "1.5"}, "too_precise"),
    (SELL | {"amount": str(2**63)}, "amount_too_large"),
    *[(SELL | {"price": bad}, "invalid_price") for bad in ("0", "1/0", ".5", "1.5/2", str(2**63))],
    (SELL | {"amount": None}, "invalid_size"),
    (SELL | {"amount": None, "total": "1"}, "invalid_size"),
    (SELL | {"side": "buy", "total": "1"}, "invalid_size"),
    (SELL | {"price": "market", "tif": "gtc"}, "invalid_tif"),
    (SELL | {"expires": -1}, "invalid_time"),
    (SELL | {"expires": 2**63}, "invalid_time"),
    *[(SELL | {"client_id": bad}, "invalid_name") for bad in ("", "a b", "é", "a" * 65, "a\n")],
    ({"op": "cancel", "client_id": "\0"}, "invalid_name"),
    ({"op": "register", "account": "a b"}, "invalid_name"),
    ({"op": "cancel"}, "invalid_order_id"),
    ({"op": "cancel", "order_id": 1, "client_id": "a"}, "invalid_order_id"),
    ({"op": "cancel", "order_id": 2**63}, "invalid_order_id"),
    (AMEND, "nothing_to_amend"),
    (AMEND | {"price": "market"}, "invalid_price"),
    (AMEND | {"amount": "x"}, "invalid_amount"),
    (AMEND | {"total": "x"}, "invalid_amount"),
    (BORROW | {"debt": "0", "collateral": "-0"}, "no_change"),
    (BORROW | {"target_ratio": "-2"}, "invalid_ratio"),
    ({"op": "bid_collateral", "asset": "USD", "debt": "1"}, "invalid_amount"),
    ({"op": "settle", "asset": "USD", "amount": "0"}, "invalid_amount"),
    ({"op": "publish_feed", "asset": "USD", "price": "1/0"}, "invalid_price"),
    ({"op": "plaice"}, "unknown_operation"),
]
REFUSED = [
    ({"op": "register", "account": "zoe"}, "registration_closed"),
    (PAY | {"to": "alice"}, "self_transfer"),
    (PAY | {"amount": str(PURSE + 1)}, "insufficient_balance"),
    (BORROW | {"collateral": str(PURSE + 1)}, "insufficient_balance"),
    (BORROW | {"debt": "-1"}, "invalid_position"),
    (AMEND | {"price": "1"}, "unknown_order"),
    ({"op": "publish_feed", "asset": "USD", "price": "1"}, "not_feeder"),
    ({"op": "global_settle", "account": "mint", "asset": "USD", "price": "1"}, "no_supply"),
]


@pytest.mark.parametrize(("op", "reason"), UNREADABLE + REFUSED)
def test_a_refusal_names_its_reason_and_only_a_readable_operation_enters_a_block(op, reason):
    result = coin_desk().do(**{"account": "alice"} | op).result
    assert (result.reason, result.parsed) == (reason, (op, reason) in REFUSED)


def test_a_misspelled_name_gets_a_suggestion():
    message = Desk().do(**SELL | {"account": "alice", "market": "CORE-USD"}).result.message
    assert message == "no market is called 'CORE-USD'; did you mean 'CORE/USD'?"


def test_every_reason_is_tested_and_documented():
    source = "".join(p.read_text() for p in ROOT.glob("node/fairfill/engine/**/*.py"))
    reasons = {*refusals.BY_REASON, *re.findall(r'Malformed\(\s*"(\w+)"', source)} - {
        "invalid_genesis"
    }
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    page = (ROOT / "docs/rules/refusals.md").read_text()
    assert [reason for reason in reasons if f'"{reason}"' not in tests] == []
    assert [reason for reason in reasons if f"`{reason}`" not in page] == []


def test_registration_issues_the_faucet_until_the_supply_is_full():
    desk = Desk(faucet={"core": str(2**62)})
    assert desk.do("register", "zoe").of(Registered) == [Registered("zoe")]
    assert desk.free("zoe", "CORE") == 2**62
    assert desk.do("register", "zoe").verdict == "account_exists"
    assert desk.do("register", "yves").verdict == "supply_limit"


def test_borrowing_stops_at_the_supply_limit():
    desk = coin_desk(str(2**62))
    assert desk.borrow("alice", 2**63 - 1, 10).verdict == "ok"
    assert desk.borrow("bob", 1, 10).verdict == "supply_limit"


@pytest.mark.parametrize("rounding", ["bsip35", "cap4"])
def test_tentative_work_is_bounded_and_plain_orders_are_not(rounding):
    desk = Desk(rounding)
    desk.many([SELL | {"account": "alice"}] * (2 * VISITS_MAX + 1))
    buy = SELL | {"account": "bob", "side": "buy", "amount": str(VISITS_MAX + 1)}
    assert desk.do(**buy, tif="fok").verdict == "too_much_work"
    assert desk.quote(**buy).verdict == "too_much_work"
    assert desk.quote("cancel_all", "alice").verdict == "too_much_work"
    own = buy | {"account": "alice", "stp": "cancel_maker", "tif": "fok"}
    assert desk.do(**own).verdict == "too_much_work"
    if rounding == "cap4":
        swap = {"path": ["USD", "CORE"], "receive": VISITS_MAX + 1, "max_send": PURSE}
        assert desk.do("swap", "bob", **swap).verdict == "too_much_work"
    assert desk.buy("bob", VISITS_MAX, at=2, tif="fok").verdict == "filled"
    assert desk.do(**buy).verdict == "filled"


def test_a_loan_that_walks_into_a_call_is_bounded_too():
    """Otherwise a refused one could make and undo a whole book of fills, free of charge."""
    desk = called_desk()
    desk.feed(200)
    desk.borrow("carol", 1_000_000, 0)
    bid = SELL | {"account": "carol", "side": "buy", "price": "200"}
    desk.many([bid] * (VISITS_MAX + 10))
    loan = {"asset": "USD", "debt": 200 * (VISITS_MAX + 10), "collateral": VISITS_MAX + 11}
    assert desk.quote("adjust_position", "bob", **loan).verdict == "too_much_work"
    assert desk.do("adjust_position", "bob", **loan).verdict == "too_much_work"


def test_a_quote_of_a_feed_counts_positions_as_work():
    names = [f"p{number}" for number in range(VISITS_MAX + 1)]
    accounts = [{"name": name, "balances": {"CORE": "2"}} for name in [*names, "mint", "oracle"]]
    desk = Desk(usd=SMARTCOIN, accounts=accounts)
    desk.feed(1)
    desk.many([BORROW | {"account": name, "collateral": "2"} for name in names])
    assert desk.quote("publish_feed", "oracle", asset="USD", price="0.8").verdict == "too_much_work"
    desk.feed("0.8")
    assert len(desk.state.coins["USD"].called) == len(names)


def test_a_block_spends_time_on_only_a_few_hints():
    engine = Engine(demo_genesis())
    mistyped = [Place("mint", "GOLD/CORF", "sell", "1", "1")] * 12
    for _ in range(2):
        results, _ = engine.run_block(1, mistyped)
        assert ["did you mean" in result.message for result in results] == [True] * 10 + [False] * 2
