"""Feeds, positions, margin calls and target ratios."""

import pytest

from fairfill.engine.events import CallChanged, FeedChanged, PositionFilled, Traded
from fairfill.engine.smartcoins.margin_calls import offer
from fairfill.engine.smartcoins.target_ratio import debt_to_cover
from tests.engine.desk import PURSE, SMARTCOIN, Desk, called_desk, coin_desk


def feeds(outcome):
    return [event.feed for event in outcome.of(FeedChanged)]


def calls(outcome):
    return [(event.account, event.called) for event in outcome.of(CallChanged)]


def test_the_feed_is_the_median_of_the_prices_that_have_not_lapsed():
    desk = coin_desk(None, feeders=["oracle", "seer", "sibyl"], min_feeds=2, feed_lifetime=60)
    assert feeds(desk.feed(100, by="oracle")) == []
    desk.wait(10)
    assert feeds(desk.feed(120, by="seer")) == ["120"]
    desk.wait(10)
    assert feeds(desk.feed(90, by="sibyl")) == ["100"]
    assert feeds(desk.wait(39.999)) == []
    assert feeds(desk.wait(0.001)) == ["120"]
    assert feeds(desk.wait(10)) == [None]


def test_with_no_feed_nobody_is_called_and_no_position_can_change():
    desk = called_desk()
    assert calls(desk.wait(86_400)) == [("alice", False)]
    assert desk.borrow("alice", 0, 100).verdict == "no_feed"
    assert desk.settle("carol", 1).verdict == "no_feed"
    assert desk.spend("carol", 1_000, at=105).trades == []
    assert desk.feed(110).trades == [("alice", 9, "carol", 945)]


def test_a_loan_must_start_strictly_above_both_ratios():
    desk = coin_desk(200, initial_ratio="2")
    assert desk.borrow("alice", 10_000, 100).verdict == "ratio_too_low"
    assert desk.borrow("alice", 10_000, 101).verdict == "ok"
    assert (desk.free("alice", "USD"), desk.free("alice", "CORE")) == (10_000, PURSE - 101)


def test_closing_names_all_the_debt_and_all_the_collateral():
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 140)
    assert desk.borrow("alice", -10_000, 0).verdict == "invalid_position"
    assert desk.borrow("alice", -10_000, -140).verdict == "ok"
    assert (desk.positions(), desk.free("alice", "CORE")) == ({}, PURSE)


def test_a_position_is_called_at_the_maintenance_ratio_exactly():
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 140)
    assert calls(desk.feed("125.000001")) == []
    (call,) = desk.feed(125).of(CallChanged)
    assert (call.called, call.ratio) == (True, 1_750_000)
    assert calls(desk.feed(126)) == [("alice", False)]


def test_a_called_borrower_may_only_improve():
    desk = called_desk()
    assert desk.borrow("alice", 0, -1).verdict == "ratio_too_low"
    assert desk.borrow("alice", 1, 2).verdict == "ratio_too_low"
    assert calls(desk.do("adjust_position", "alice", asset="usd", collateral="+1")) == [
        ("alice", True)
    ]
    assert calls(desk.do("adjust_position", "alice", asset="USD", debt="-5000")) == [
        ("alice", False)
    ]


def test_a_borrower_may_walk_into_a_call_only_if_bids_buy_out_the_whole_debt():
    desk = coin_desk(110)
    desk.borrow("carol", 50_000, 100_000)
    assert desk.borrow("alice", 10_000, 100).verdict == "would_cause_swan"
    desk.spend("carol", 1_000, at=100)
    assert desk.borrow("alice", 10_000, 140).verdict == "would_be_called"
    desk.spend("carol", 9_000, at=100)
    assert desk.borrow("alice", 10_000, 101).verdict == "ok"
    assert "alice" not in desk.positions()


def test_the_weakest_position_is_chosen_again_after_every_fill():
    desk = coin_desk(200)
    for name, collateral in [("alice", 150), ("bob", 140), ("dave", 140), ("carol", 100_000)]:
        desk.borrow(name, 10_000, collateral)
    desk.feed(110)
    makers = [desk.spend("carol", 2_500, at=100).trades[0][2] for _ in range(3)]
    assert makers == ["bob", "dave", "alice"]


def test_a_call_takes_resting_bids_at_their_price_down_to_the_squeeze():
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 140)
    desk.borrow("carol", 50_000, 100_000)
    for total, price in [(990, 99), (1_000, 100), (1_050, 105)]:
        desk.spend("carol", total, at=price)
    assert desk.feed(110).trades == [("alice", 10, "carol", 1_050), ("alice", 10, "carol", 1_000)]
    assert desk.resting() == [("carol", 990)]


def test_every_order_type_meets_a_margin_call():
    desk = called_desk()
    assert desk.buy("carol", 1, at=100, tif="post_only").verdict == "would_cross"
    assert desk.buy("carol", 101, at=100, tif="fok").verdict == "cannot_fill"
    assert desk.spend("carol", 99, at=100).verdict == "cancelled dust"
    assert desk.buy("carol", 3, at=150).trades == [("carol", 300, "alice", 3)]
    assert desk.buy("carol", 2, at="market").trades == [("carol", 200, "alice", 2)]
    bid = desk.buy("carol", 1, at=99, tif="post_only").result.order_id
    assert desk.do("amend", "carol", order_id=bid, price="100").verdict == "would_cross"
    bid = desk.buy("carol", 1, at=99).result.order_id
    assert desk.do("amend", "carol", order_id=bid, price=100).trades == [("carol", 100, "alice", 1)]
    assert desk.buy("carol", 400, at=100, tif="ioc").verdict == "cancelled ioc"


def test_a_resting_buy_by_amount_takes_no_more_from_a_call():
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 140)
    desk.borrow("carol", 50_000, 100_000)
    desk.sell("bob", 5, at=1)
    desk.buy("carol", 10, at=105)
    outcome = desk.feed(110)
    assert (outcome.trades, outcome.orders) == ([("alice", 5, "carol", 525)], [("carol", "filled")])


@pytest.mark.parametrize("stp", ["cancel_taker", "cancel_maker", "cancel_both"])
def test_a_bid_gives_way_to_its_owners_margin_call_under_every_policy(stp):
    desk = called_desk()
    assert desk.buy("alice", 1, at=100, stp=stp).verdict == "cancelled self_trade"
    assert desk.buy("alice", 1, at=100).trades == [("alice", 100, "alice", 1)]


def test_a_target_covers_just_enough():
    desk = called_desk(target_ratio="2")
    coin = desk.state.coins["USD"]
    assert offer(coin, coin.weakest) == 52
    outcome = desk.spend("carol", 20_000, at=100)
    assert outcome.trades == [("carol", 5_200, "alice", 52)]
    assert (desk.positions()["alice"], calls(outcome)) == ((4_800, 88), [("alice", False)])


def test_a_position_stops_being_called_short_of_its_target():
    desk = called_desk(target_ratio="2")
    assert calls(desk.spend("carol", 4_000, at=100)) == [("alice", False)]
    assert desk.spend("carol", 1_200, at=100).trades == []


def test_an_adjustment_without_a_target_clears_it():
    desk = called_desk(target_ratio="2")
    desk.borrow("alice", 0, 1)
    assert desk.spend("carol", 20_000, at=100).trades == [("carol", 10_000, "alice", 100)]


def test_a_target_is_out_of_reach_at_a_price_that_gains_nothing():
    coin = called_desk(target_ratio="2").state.coins["USD"]
    assert debt_to_cover(coin, coin.weakest, 55, 1) == 10_000


def test_only_the_bid_pays_a_fee_to_a_call():
    fees = {"issuer": "mint", "maker_fee": "0.1", "taker_fee": "0.2"}
    desk = coin_desk(200, core=fees, **fees)
    desk.borrow("alice", 10_000, 140)
    desk.borrow("carol", 50_000, 100_000)
    desk.spend("carol", 1_000, at=100)
    trades = desk.feed(110).of(Traded) + desk.spend("carol", 1_000, at=100).of(Traded)
    assert [(trade.taker_fee, trade.maker_fee) for trade in trades] == [(0, 1), (2, 0)]


def test_a_market_listed_the_other_way_round_and_with_decimals_calls_the_same():
    desk = Desk(
        core={"precision": 1},
        usd=SMARTCOIN | {"precision": 3},
        markets=[{"base": "USD", "quote": "CORE"}],
    )
    desk.feed(200)
    desk.borrow("alice", 10_000, 140)
    desk.borrow("carol", 50_000, 100_000)
    desk.sell("carol", 1_050, at="1/105")
    taken = desk.feed(110)
    assert taken.of(FeedChanged) == [FeedChanged("USD", "110", "100")]
    coin = desk.state.coins["USD"]
    assert offer(coin, coin.weakest) == 8_950_000
    made = desk.sell("carol", 20_000, at="1/101")
    assert [(t.price, t.side, t.amount, t.total) for t in taken.of(Traded) + made.of(Traded)] == [
        ("1/105", "buy", 1_050_000, 100),
        ("0.01", "sell", 8_950_000, 895),
    ]
    assert [e.price for e in taken.of(PositionFilled) + made.of(PositionFilled)] == ["105", "100"]


def test_a_smartcoin_can_back_a_smartcoin():
    desk = Desk(
        assets=[
            {"symbol": "EUR", "precision": 0} | SMARTCOIN | {"backing": "USD"},
            {"symbol": "USD", "precision": 0} | SMARTCOIN,
            {"symbol": "CORE", "precision": 0},
        ],
        markets=[{"base": "USD", "quote": "EUR"}],
    )
    desk.feed(200)
    desk.feed(2, asset="EUR")
    for name, collateral in [("alice", 1_400), ("carol", 9_000)]:
        desk.borrow(name, 10_000, 140)
        desk.borrow(name, 1_000, collateral, asset="EUR")
    desk.feed(50)
    assert desk.state.coins["USD"].settled
    desk.feed("1.1", asset="EUR")
    assert desk.spend("carol", 1_000, at=1).trades == [("carol", 1_000, "alice", 1_000)]
    assert desk.settle("carol", 2_000).result.received == 28
