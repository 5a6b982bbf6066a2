"""Force settlement, global settlement, revival, prediction markets and the order of timed work."""

import pytest

from fairfill.engine.events import (
    CollateralBidChanged,
    FeedChanged,
    GloballySettled,
    Redeemed,
    RequestChanged,
    Revived,
    Traded,
)
from tests.engine.desk import PURSE, SMARTCOIN, Desk, coin_desk


def lent(**usd):
    """At a feed of 200, Alice owes 10,000 USD on 140 CORE and Carol 50,000 on 1,000."""
    desk = coin_desk(200, **{"settle_delay": 60} | usd)
    desk.borrow("alice", 10_000, 140)
    desk.borrow("carol", 50_000, 1_000)
    return desk


def requests(outcome):
    return [(event.status, event.reason, event.amount) for event in outcome.of(RequestChanged)]


def test_a_request_waits_then_takes_the_weakest_positions_at_the_feed_of_that_time():
    desk = lent(settle_offset="0.01")
    assert requests(desk.settle("carol", 12_100)) == [("queued", None, 12_100)]
    desk.feed(198)
    assert desk.wait(59.999).trades == []
    outcome = desk.wait(0.001)
    assert outcome.trades == [("carol", 10_000, "alice", 50), ("carol", 2_000, "carol", 10)]
    assert requests(outcome) == [("partial", None, 2_100), ("refunded", "dust", 100)]


def test_the_volume_cap_holds_a_request_until_maintenance():
    desk = lent(settle_volume="0.1")
    desk.settle("carol", 8_000)
    assert desk.wait(60).trades == [("carol", 6_000, "alice", 30)]
    assert desk.wait(3_539).trades == []
    assert requests(desk.wait(1)) == [("settled", None, 0)]


def test_a_request_is_refunded_when_it_cannot_be_priced():
    for usd, reason in [({"settle_offset": "1"}, "full_offset"), ({"feed_lifetime": 9}, "no_feed")]:
        desk = lent(**usd)
        desk.settle("carol", 1_000)
        desk.wait(30)
        assert requests(desk.wait(30)) == [("refunded", reason, 1_000)]
        assert desk.free("carol", "USD") == 50_000


def test_settlements_run_before_feeds_lapse():
    desk = lent(feed_lifetime=30)
    desk.settle("carol", 1_000)
    kinds = [type(event) for event in desk.wait(60).events]
    assert kinds.index(Traded) < kinds.index(FeedChanged)


def test_a_coin_with_no_market_still_settles():
    desk = Desk(usd=SMARTCOIN | {"settle_delay": 0}, markets=[])
    desk.feed(200)
    desk.borrow("alice", 10_000, 140)
    assert desk.sell("alice", 1, at=1, market="CORE/USD").verdict == "unknown_market"
    assert desk.settle("alice", 1_000).trades == [("alice", 1_000, "alice", 5)]


def test_requests_count_against_the_open_order_limit():
    desk = lent()
    desk.open_orders_max = 1
    assert [desk.settle("carol", 1).verdict for _ in range(2)] == ["ok", "too_many_settlements"]


def swan():
    desk = lent()
    desk.settle("carol", 1_000)
    return desk, desk.feed(50)


def test_a_swan_takes_all_of_the_weakest_collateral_and_as_much_per_coin_from_the_rest():
    desk, crash = swan()
    assert crash.of(GloballySettled) == [GloballySettled("USD", "black_swan", "500/7", 840, 60_000)]
    assert requests(crash) == [("refunded", "globally_settled", 1_000)]
    assert (desk.positions(), desk.free("carol", "CORE")) == ({}, PURSE - 700)
    assert desk.borrow("bob", 1, 100).verdict == "globally_settled"


def test_a_good_enough_bid_holds_a_swan_off():
    desk = lent()
    desk.spend("carol", 10_000, at=100)
    assert desk.feed(75).trades == [("alice", 100, "carol", 10_000)]
    assert not desk.state.coins["USD"].settled


def test_holders_redeem_from_the_fund_and_the_last_one_empties_it():
    desk, _ = swan()
    assert desk.settle("alice", 71).verdict == "redemption_too_small"
    assert desk.settle("alice", 1_050).result == Redeemed("alice", "USD", 1_000, 14, 0)
    assert desk.settle("alice", 100).result == Redeemed("alice", "USD", 72, 1, 0)
    desk.do("transfer", "alice", to="carol", asset="USD", amount="8928")
    assert desk.settle("carol", 58_928).result.received == 825
    assert desk.wait(3_600).of(Revived) == [Revived("USD", "no_supply")]


def test_the_issuer_may_settle_at_any_price_that_the_weakest_can_pay():
    desk = lent()
    verdicts = [
        desk.do("global_settle", account, asset="USD", price=price).verdict
        for account, price in [("alice", 100), ("mint", 70), ("mint", 100), ("mint", 100)]
    ]
    assert verdicts == ["not_issuer", "price_too_low", "ok", "globally_settled"]
    assert desk.state.coins["USD"].fund == 600


def test_a_recovering_feed_hands_the_debt_to_the_issuer():
    desk, _ = swan()
    desk.do("bid_collateral", "bob", asset="USD", debt="1", collateral="5")
    assert desk.feed(125).of(Revived) == []
    assert desk.feed(126).of(Revived) == [Revived("USD", "feed")]
    assert (desk.positions(), desk.free("bob", "CORE")) == ({"mint": (60_000, 840)}, PURSE)


def bid(desk, account, debt, collateral):
    return desk.do("bid_collateral", account, asset="USD", debt=debt, collateral=collateral)


def test_collateral_bids_revive_a_coin_at_maintenance_once_they_cover_it():
    desk, _ = swan()
    bid(desk, "bob", 40_000, 1_000)
    bid(desk, "erin", 60_000, 1)
    assert desk.wait(3_600).of(Revived) == []
    bid(desk, "dave", 40_000, 900)
    outcome = desk.wait(3_600)
    assert [(event.account, event.status) for event in outcome.of(CollateralBidChanged)] == [
        ("bob", "accepted"),
        ("dave", "accepted"),
        ("erin", "refunded"),
    ]
    assert desk.positions() == {"bob": (40_000, 1_560), "dave": (20_000, 1_180)}


def test_a_collateral_bid_is_replaced_or_withdrawn():
    assert bid(lent(), "bob", 1, 1).verdict == "not_settled"
    desk, _ = swan()
    assert bid(desk, "bob", 0, 0).verdict == "no_collateral_bid"
    assert bid(desk, "bob", 10, PURSE).verdict == "ok"
    assert bid(desk, "bob", 10, PURSE + 1).verdict == "insufficient_balance"
    assert bid(desk, "bob", 20, PURSE).verdict == "ok"
    assert desk.do("bid_collateral", "bob", asset="USD", debt="0").verdict == "ok"
    assert desk.free("bob", "CORE") == PURSE


@pytest.mark.parametrize(("price", "payout"), [("1", 100), ("4", 25), ("1/0", 0)])
def test_a_prediction_market_pays_what_its_issuer_says(price, payout):
    desk = coin_desk(None, prediction=True)
    assert desk.borrow("alice", 100, 101).verdict == "unequal_changes"
    desk.borrow("alice", 100, 100)
    desk.feed("0.001")
    assert desk.spend("alice", 100, at="5/3").verdict == "open"
    assert desk.sell("bob", 60, at="5/3").trades == [("bob", 60, "alice", 100)]
    assert desk.settle("bob", 100).verdict == "prediction_market"
    desk.do("global_settle", "mint", asset="USD", price=price)
    assert desk.free("alice", "CORE") == PURSE + 60 - payout
    assert desk.settle("bob", 100).result.received == payout
    assert desk.feed(1).verdict == "globally_settled"
    assert bid(desk, "bob", 1, 1).verdict == "prediction_market"
    assert desk.wait(3_600).of(Revived) == []
