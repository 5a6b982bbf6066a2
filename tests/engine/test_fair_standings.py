"""What keeps a class's standings fair: valuation, names, suspension and a round's reset."""

import pytest

from fairfill.engine.events import AccountReset, Granted, RequestChanged
from fairfill.engine.rules import RULES_2, BlockParams
from fairfill.engine.standings import Standings
from fairfill.wire.reading import read_operation
from tests.engine.desk import SMARTCOIN, TRADERS, Desk


@pytest.fixture
def desk():
    """Alice has bought 100 CORE from Bob at 50."""
    desk = Desk("cap4", operator="mint", faucet={"USD": "1000"})
    desk.sell("bob", 100, at=50)
    desk.buy("alice", 100, at=50)
    return desk


def operate(desk, op, **fields):
    return desk.do(op, "mint", **fields)


def profits(desk):
    ranked = Standings(desk.state, desk.state.assets["USD"], False, {})
    return {row.account: row.profit for row in map(ranked.at, range(ranked.count()))}


def price(desk):
    return 50 + profits(desk)["alice"] / 100


def held(desk, name):
    return {each.asset.symbol: each.free for each in desk.state.accounts[name].holdings()}


def test_a_trade_with_oneself_moves_no_profit(desk):
    desk.sell("alice", 1, at=5_000)
    assert desk.buy("alice", 1, at=5_000).trades
    assert set(profits(desk).values()) == {0}


def test_a_two_sided_book_gives_the_price_whoever_trades_last(desk):
    desk.buy("carol", 10, at=58)
    assert price(desk) == 50
    desk.sell("carol", 10, at=62)
    assert price(desk) == 60
    desk.sell("dave", 1, at="market")
    assert price(desk) == 60


@pytest.mark.parametrize(
    ("seller", "bid", "ask", "expected"),
    [
        ("alice", 4_999, 5_001, 50),
        ("alice", 9, 11, 50),
        ("dave", 1, 10_000, 50),
        ("dave", 499, 501, 500),
    ],
)
def test_a_book_that_is_no_market_gives_no_price(desk, seller, bid, ask, expected):
    desk.buy("alice", 1, at=bid)
    desk.sell(seller, 1, at=ask)
    assert price(desk) == expected


def test_the_price_stands_from_a_halt_until_the_market_opens(desk):
    desk.buy("carol", 10, at=58)
    desk.sell("carol", 10, at=62)
    operate(desk, "set_market", market="CORE/USD", status="halted")
    desk.do("cancel_all", "carol")
    operate(desk, "set_market", market="CORE/USD", opens_in=5)
    desk.buy("carol", 10, at=69)
    desk.sell("carol", 10, at=71)
    assert price(desk) == 60
    desk.wait(5)
    assert price(desk) == 70


@pytest.mark.parametrize("name", ["Alice", "AIice", "a1ice", "_alice.", "b0b", "rnint", "Operator"])
def test_a_name_that_is_too_like_another_is_refused(desk, name):
    refusal = desk.do("register", name).result
    assert (refusal.reason, "too like" in refusal.message) == ("account_exists", True)


def test_names_that_differ_to_the_eye_are_taken(desk):
    for name in ["i", "l", "bot-1-11", "bot-11-1", "alice2", "-", "--"]:
        assert desk.do("register", name).verdict == "ok"
    assert desk.do("register", "Alice", simulated=True, by_operator=True).verdict == "ok"
    assert desk.do("register", "operator", by_operator=True).verdict == "ok"


def test_older_rules_take_any_name(desk):
    desk.engine.begin_block(BlockParams(0, RULES_2))
    assert desk.engine.apply(read_operation({"op": "register", "account": "Alice"})) is None


def test_a_suspended_account_moves_nothing_and_is_not_ranked(desk):
    pair = {"market": "CORE/USD", "side": "sell", "amount": "5"}
    pair["legs"] = [{"price": "60"}, {"price": "market", "stop_loss": "40"}]
    attempts = [
        ("place_oco", pair),
        ("place", {"market": "CORE/USD", "side": "buy", "amount": "1", "price": "1"}),
        ("transfer", {"to": "bob", "asset": "USD", "amount": "1"}),
        ("swap", {"path": ["CORE", "USD"], "send": "1", "min_receive": "1"}),
    ]
    desk.buy("carol", 10, at=45)
    desk.do("place_oco", "alice", **pair)
    suspension = operate(desk, "set_account", holder="alice", suspended=True)
    assert suspension.orders == [("alice", "cancelled oco"), ("alice", "cancelled suspended")]
    assert {desk.do(op, "alice", **fields).verdict for op, fields in attempts} == {
        "account_suspended"
    }
    assert "alice" not in profits(desk)
    operate(desk, "set_account", holder="alice", suspended=False)
    assert {desk.do(op, "alice", **fields).verdict for op, fields in attempts} == {"ok", "open"}
    assert "alice" in profits(desk)


def test_a_suspended_account_cannot_trade_through_a_loan_but_may_end_one():
    desk = Desk(usd=SMARTCOIN, operator="mint")
    desk.feed(200)
    desk.borrow("alice", 10_000, 200)
    operate(desk, "set_account", holder="alice", suspended=True)
    attempts = desk.borrow("alice", 1, 100), desk.borrow("alice", 0, -1), desk.settle("alice", 500)
    assert {outcome.verdict for outcome in attempts} == {"account_suspended"}
    for debt, collateral in (0, 50), (-4_000, 0), (-6_000, -250):
        assert desk.borrow("alice", debt, collateral).verdict == "ok"


def test_an_account_that_was_handed_out_cannot_leave_the_standings(desk):
    operate(desk, "set_registration", mode="closed")
    assert desk.do("register", "bob", simulated=True).verdict == "registration_closed"
    assert "bob" in profits(desk)
    desk.do("register", "bob", simulated=True, by_operator=True)
    assert "bob" not in profits(desk)


def reset(desk):
    return [event.account for event in operate(desk, "start_round", reset=True).of(AccountReset)]


def test_a_reset_gives_all_but_the_simulated_a_new_start(desk):
    desk.do("register", "bob", simulated=True)
    desk.sell("alice", 5, at=60)
    desk.sell("bob", 5, at=60)
    before = held(desk, "bob")
    assert "bob" not in reset(desk)
    assert (held(desk, "alice"), held(desk, "bob")) == ({"USD": 1000}, before)
    assert (desk.resting(), set(profits(desk).values())) == ([("bob", 5)], {0})


def test_a_second_reset_touches_only_who_has_changed(desk):
    reset(desk)
    desk.buy("carol", 1, at=1)
    operate(desk, "start_round")
    assert (reset(desk), reset(desk)) == (["carol"], [])
    operate(desk, "set_faucet", balances={"USD": "0", "CORE": "7"})
    assert set(reset(desk)) >= set(TRADERS)
    assert held(desk, "erin") == {"CORE": 7}


def test_a_reset_that_cannot_be_paid_changes_nothing(desk):
    operate(desk, "set_faucet", balances={"USD": str(2**61)})
    assert operate(desk, "start_round", reset=True).verdict == "supply_limit"
    desk.state.faucet = None
    assert operate(desk, "start_round", reset=True).verdict == "invalid_field"


def test_a_reset_passes_debtors_by_and_gives_smartcoins_to_the_operator():
    desk = Desk(usd=SMARTCOIN, operator="mint", faucet={"CORE": "10"})
    desk.feed(200)
    desk.borrow("alice", 10_000, 200)
    desk.do("transfer", "alice", to="bob", asset="USD", amount="300")
    desk.settle("bob", 100)
    desk.settle("alice", 50)
    before = held(desk, "alice")
    outcome = operate(desk, "start_round", reset=True)
    assert [(each.account, each.reason) for each in outcome.of(RequestChanged)] == [
        ("bob", "reset")
    ]
    assert (held(desk, "alice"), held(desk, "bob")) == (before, {"CORE": 10})
    assert held(desk, "mint") == {"CORE": 10, "USD": 300}
    assert outcome.of(Granted) == [Granted("mint", "USD", 300)]

    desk.do("global_settle", "mint", asset="USD", price="200")
    desk.do("bid_collateral", "bob", asset="USD", debt="5", collateral="4")
    assert reset(desk) == ["alice", "bob"]
    assert held(desk, "alice") == held(desk, "bob") == {"CORE": 10}


def test_a_former_operator_is_reset_like_anyone():
    desk = Desk(usd=SMARTCOIN, operator="mint", faucet={"CORE": "10"})
    desk.feed(200)
    desk.borrow("alice", 10_000, 200)
    desk.do("transfer", "alice", to="mint", asset="USD", amount="300")
    reset(desk), reset(desk), reset(desk)
    desk.do("set_operator", "bob")
    desk.do("start_round", "bob", reset=True)
    assert held(desk, "mint") == {"CORE": 10}
