"""The examples of BSIP 32, 33 and 35 and of CAP-0004, with the reference engines' results.

A trade reads (taker, what it pays, maker, what it pays).
"""

import pytest

from fairfill.engine.events import GloballySettled, PositionSeized
from tests.engine.desk import PURSE, Desk, called_desk, coin_desk


def test_bsip32_an_order_trades_at_the_makers_price():
    desk = Desk()
    desk.sell("alice", 100, at=100)
    assert desk.spend("bob", 10_500, at=105).trades == [("bob", 10_000, "alice", 100)]
    assert desk.resting() == [("bob", 500)]


def test_bsip32_a_waiting_margin_call_is_the_maker():
    desk = called_desk()
    assert desk.spend("carol", 10_500, at=105).trades == [("carol", 10_000, "alice", 100)]
    assert "alice" not in desk.positions()
    assert desk.free("alice", "CORE") == PURSE - 100


def test_bsip32_a_swan_settles_at_the_feed_if_the_weakest_can_pay_it():
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 105)
    desk.borrow("bob", 20_000, 100_000)
    crash = desk.feed(100)
    assert [(e.account, e.paid) for e in crash.of(PositionSeized)] == [("alice", 100), ("bob", 200)]
    assert crash.of(GloballySettled) == [GloballySettled("USD", "black_swan", "100", 300, 30_000)]


def test_bsip33_the_cheaper_ask_goes_first():
    desk = Desk()
    desk.sell("alice", 100, at=100)
    desk.sell("bob", 100, at=90)
    assert desk.spend("carol", 1_050, at=105).trades == [("carol", 990, "bob", 11)]
    assert desk.resting() == [("bob", 89), ("alice", 100)]


def test_bsip33_a_cheaper_ask_goes_before_a_margin_call():
    desk = called_desk()
    desk.sell("bob", 100, at=90)
    assert desk.spend("carol", 1_050, at=105).trades == [("carol", 990, "bob", 11)]
    assert desk.positions()["alice"] == (10_000, 140)


def test_bsip33_a_bid_walks_asks_then_calls_then_asks():
    desk = called_desk()
    desk.sell("erin", 100, at=104)
    desk.sell("dave", 100, at=100)
    desk.sell("bob", 100, at=90)
    assert desk.spend("carol", 31_500, at=105).trades == [
        ("carol", 9_000, "bob", 100),
        ("carol", 10_000, "alice", 100),
        ("carol", 10_000, "dave", 100),
        ("carol", 2_496, "erin", 24),
    ]


def test_bsip35_example_1_ten_usd_buy_26_core_from_a_large_maker():
    desk = Desk()
    desk.sell("alice", 1_000_000, at="3/8")
    assert desk.spend("bob", 10, at="19/50").trades == [("bob", 10, "alice", 26)]
    assert desk.resting() == [("alice", 999_974)]


def test_bsip35_example_1_ten_usd_buy_26_core_from_a_large_taker():
    desk = Desk()
    desk.spend("bob", 10, at="19/50")
    assert desk.sell("alice", 1_000_000, at="3/8").trades == [("alice", 26, "bob", 10)]
    assert desk.resting() == [("alice", 999_974)]


@pytest.mark.parametrize("call_is_maker", [True, False])
def test_bsip35_example_1_with_a_margin_call_as_the_large_order(call_is_maker):
    desk = coin_desk(1)
    desk.borrow("alice", 300_000, 1_000_000)
    desk.borrow("bob", 19, 1_000)
    if call_is_maker:
        desk.feed("0.4125")
        assert desk.spend("bob", 10, at="19/50").trades == [("bob", 10, "alice", 26)]
    else:
        desk.spend("bob", 10, at="19/50")
        assert desk.feed("0.4125").trades == [("alice", 26, "bob", 10)]
    assert desk.positions()["alice"] == (299_990, 999_974)


def test_bsip35_example_2_ten_core_fetch_26_usd_either_way_round():
    desk = Desk()
    desk.spend("alice", 1_000_000, at="8/3")
    assert desk.sell("bob", 10, at="50/19").trades == [("bob", 10, "alice", 26)]
    desk = Desk()
    desk.sell("bob", 10, at="50/19")
    assert desk.spend("alice", 1_000_000, at="8/3").trades == [("alice", 26, "bob", 10)]


def bob_owes_on_ten_core(debt):
    desk = coin_desk(10)
    desk.borrow("bob", debt, 10)
    desk.borrow("alice", 1_000_000, 10_000_000)
    return desk


def test_bsip35_example_2_a_debt_of_26_takes_all_ten_core():
    desk = bob_owes_on_ten_core(26)
    desk.spend("alice", 1_000_000, at="8/3")
    assert desk.feed("55/19").trades == [("bob", 10, "alice", 26)]
    desk = bob_owes_on_ten_core(26)
    desk.feed("55/19")
    assert desk.spend("alice", 1_000_000, at="8/3").trades == [("alice", 26, "bob", 10)]


@pytest.mark.parametrize("bid_rests", [True, False])
def test_bsip35_example_2_a_debt_of_27_is_a_swan_before_any_match(bid_rests):
    desk = bob_owes_on_ten_core(27)
    if bid_rests:
        desk.spend("alice", 1_000_000, at="8/3")
    crash = desk.feed("55/19")
    assert crash.trades == []
    assert [(e.account, e.paid) for e in crash.of(PositionSeized)] == [
        ("bob", 10),
        ("alice", 345_455),
    ]


def test_bsip35_example_3_the_smaller_maker_pays_no_more_than_enough():
    desk = Desk()
    desk.sell("alice", 50, at="3/80")
    outcome = desk.spend("bob", 100, at="19/500")
    assert outcome.trades == [("bob", 1, "alice", 27)]
    assert outcome.orders == [("alice", "filled dust"), ("bob", "open")]
    assert desk.free("alice", "CORE") == PURSE - 27


def test_bsip35_example_3_the_smaller_taker_pays_no_more_than_enough():
    desk = Desk()
    desk.spend("bob", 100, at="19/500")
    outcome = desk.sell("alice", 50, at="3/80")
    assert (outcome.verdict, outcome.trades) == ("filled dust", [("alice", 27, "bob", 1)])
    assert desk.resting() == [("bob", 99)]


def test_cap4_example_1_the_smaller_order_gets_its_remainder_back():
    desk = Desk("cap4")
    desk.sell("alice", 100, at="3/2")
    assert desk.spend("bob", 10, at=2).trades == [("bob", 9, "alice", 6)]
    assert (desk.resting(), desk.free("bob", "USD")) == ([("alice", 94)], PURSE - 9)


def test_cap4_example_2_an_offer_worth_nothing_never_rests():
    desk = Desk("cap4")
    assert desk.sell("alice", 1, at="1/50000").verdict == "cancelled dust"
    assert desk.spend("bob", 1_000_000, at=1).trades == []
    assert desk.resting() == [("bob", 1_000_000)]


def test_cap4_example_3_a_void_match_leaves_the_book_uncrossed():
    desk = Desk("cap4")
    desk.sell("alice", 1_000_000, at=10)
    outcome = desk.spend("bob", 1, at=10)
    assert (outcome.verdict, outcome.trades) == ("cancelled dust", [])
    assert desk.resting() == [("alice", 1_000_000)]
