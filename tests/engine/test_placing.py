"""Every order type, under both rounding rules."""

import pytest

from fairfill.engine import orders
from fairfill.engine.events import OrderChanged, Traded
from tests.engine.desk import PURSE, ROUNDINGS, Desk


@pytest.fixture(params=ROUNDINGS)
def desk(request):
    """Alice offers 10 CORE at 2, and Bob 10 at 3."""
    desk = Desk(request.param)
    desk.sell("alice", 10, at=2)
    desk.sell("bob", 10, at=3)
    return desk


def test_best_price_first_then_oldest_and_a_partial_fill_keeps_its_place(desk):
    desk.sell("carol", 10, at="4/2")
    assert desk.buy("dave", 4, at=3).trades == [("dave", 8, "alice", 4)]
    assert desk.buy("dave", 20, at=3).trades == [
        ("dave", 12, "alice", 6),
        ("dave", 20, "carol", 10),
        ("dave", 12, "bob", 4),
    ]


def test_the_rest_of_a_gtc_order_rests(desk):
    outcome = desk.buy("carol", 15, at=2)
    assert (outcome.verdict, outcome.result.remaining) == ("open", 5)
    assert desk.resting() == [("carol", 10), ("bob", 10)]


def test_a_buy_by_amount_gets_change_and_a_buy_by_total_gets_more(desk):
    assert desk.buy("carol", 2, at=4).trades == [("carol", 4, "alice", 2)]
    assert desk.free("carol", "USD") == PURSE - 4
    assert desk.spend("dave", 8, at=4).trades == [("dave", 8, "alice", 4)]


def test_a_buy_by_amount_must_fund_its_limit_price(desk):
    assert desk.buy("carol", 1, at=PURSE + 1).verdict == "insufficient_balance"
    assert desk.buy("carol", 1, at=PURSE).verdict == "filled"


def test_ioc_takes_what_there_is(desk):
    outcome = desk.buy("carol", 15, at=2, tif="ioc")
    assert (outcome.verdict, outcome.trades) == ("cancelled ioc", [("carol", 20, "alice", 10)])
    assert desk.buy("carol", 5, at=2, tif="ioc").verdict == "cancelled ioc"
    assert desk.buy("carol", 5, at=3, tif="ioc").verdict == "filled"
    assert desk.resting() == [("bob", 5)]


def test_fok_fills_whole_or_not_at_all(desk):
    assert desk.buy("carol", 21, at=3, tif="fok").verdict == "cannot_fill"
    assert desk.buy("carol", 11, at=2, tif="fok").verdict == "cannot_fill"
    outcome = desk.buy("carol", 20, at=3, tif="fok")
    assert (outcome.verdict, outcome.result.order_id) == ("filled", 3)


def test_fok_may_leave_dust_but_must_trade(desk):
    assert desk.spend("carol", 1, at=2, tif="fok").verdict == "cannot_fill"
    assert desk.spend("carol", 5, at=2, tif="fok").verdict == "filled dust"


def test_post_only_rests_or_is_refused(desk):
    assert desk.buy("carol", 5, at=2, tif="post_only").verdict == "would_cross"
    assert desk.buy("carol", 5, at=1, tif="post_only").verdict == "open"


def test_a_market_buy_walks_the_book(desk):
    outcome = desk.buy("carol", 12, at="market")
    assert outcome.trades == [("carol", 20, "alice", 10), ("carol", 6, "bob", 2)]
    assert (outcome.verdict, desk.free("carol", "USD")) == ("filled", PURSE - 26)
    assert desk.spend("carol", 7, at="Market").verdict == "filled dust"
    assert desk.buy("carol", 100, at="market", tif="fok").verdict == "cannot_fill"
    assert desk.buy("carol", 100, at="market").verdict == "cancelled ioc"
    assert desk.resting() == []


def test_a_market_sell_takes_any_bid(desk):
    desk.spend("carol", 1, at="1/1000")
    outcome = desk.sell("dave", 1_000, at="market")
    assert (outcome.verdict, outcome.trades) == ("filled", [("dave", 1_000, "carol", 1)])
    assert desk.sell("dave", 1, at="market").verdict == "cancelled ioc"


def test_a_market_buy_stops_when_the_money_does(desk):
    desk.do("transfer", "carol", to="mint", asset="USD", amount="24")
    assert desk.buy("mint", 15, at="market", tif="fok").verdict == "cannot_fill"
    outcome = desk.buy("mint", 15, at="market")
    assert (outcome.verdict, outcome.result.received) == ("cancelled insufficient_balance", 11)
    assert desk.free("mint", "USD") == 1
    assert desk.buy("oracle", 1, at="market").verdict == "insufficient_balance"


def test_a_rich_market_buy_that_rounding_leaves_short_is_not_told_that_it_lacks_money():
    desk = Desk("cap4")
    desk.sell("alice", 100, at="1/100")
    outcome = desk.buy("bob", 50, at="market")
    assert outcome.verdict == "cancelled dust"
    desk = Desk("cap4")
    desk.sell("alice", 702, at="3/7")
    outcome = desk.buy("bob", 699, at="market")
    assert outcome.orders == [("alice", "filled dust"), ("bob", "filled dust")]
    assert desk.resting() == []


@pytest.mark.parametrize(
    ("stp", "verdict", "makers", "resting"),
    [
        ("allow", "filled", ["alice", "bob", "carol"], [("carol", 5)]),
        ("cancel_taker", "cancelled self_trade", ["alice"], [("bob", 10), ("carol", 10)]),
        ("cancel_maker", "open", ["alice", "carol"], [("bob", 20)]),
        ("cancel_both", "cancelled self_trade", ["alice"], [("carol", 10)]),
    ],
)
def test_self_trade_policies(desk, stp, verdict, makers, resting):
    desk.sell("carol", 10, at=4)
    outcome = desk.spend("bob", 70 if stp == "allow" else 80, at=4, stp=stp)
    assert outcome.verdict == verdict
    assert [trade.maker for trade in outcome.of(Traded)] == makers
    assert desk.resting() == resting


def test_a_refused_fok_gives_back_the_makers_that_its_policy_cancelled(desk):
    assert desk.buy("alice", 11, at=3, tif="fok", stp="cancel_maker").verdict == "cannot_fill"
    assert desk.resting() == [("alice", 10), ("bob", 10)]


def test_orders_expire_earliest_first_once_the_clock_reaches_them(desk):
    desk.sell("carol", 1, at=5, expires=2_000)
    desk.sell("dave", 1, at=5, expires=1_500)
    assert orders.next_expiry(desk.state) == 1_500
    assert desk.wait(1.499).orders == []
    assert desk.wait(0.501).orders == [
        ("dave", "cancelled expired"),
        ("carol", "cancelled expired"),
    ]
    assert orders.next_expiry(desk.state) is None
    assert desk.sell("carol", 1, at=5, expires=1_999).verdict == "already_expired"
    last_moment = desk.sell("carol", 1, at=5, expires=2_000)
    assert last_moment.orders == [("carol", "open"), ("carol", "cancelled expired")]


def test_a_client_id_is_unique_among_one_accounts_open_orders(desk):
    assert desk.sell("carol", 1, at=5, client_id="a:1").verdict == "open"
    assert desk.sell("carol", 1, at=5, client_id="a:1").verdict == "duplicate_client_id"
    assert desk.sell("dave", 1, at=5, client_id="a:1").verdict == "open"
    desk.do("cancel", "carol", client_id="a:1")
    assert desk.sell("carol", 1, at=5, client_id="a:1").verdict == "open"


def test_the_open_order_limit_spares_orders_that_never_rest(desk):
    desk.open_orders_max = 1
    assert desk.sell("bob", 1, at=5).verdict == "too_many_orders"
    assert desk.buy("bob", 1, at=2, tif="ioc").verdict == "filled"
    assert desk.buy("bob", 1, at=2, tif="fok").verdict == "filled"


def test_a_session_lists_its_orders_while_they_rest(desk):
    desk.sell("carol", 5, at=1, session=7)
    desk.sell("carol", 5, at=9, session=7, client_id="far")
    assert sorted(desk.state.sessions[7]) == [3, 4]
    desk.buy("dave", 5, at=1)
    desk.do("amend", "carol", client_id="far", price="8")
    assert sorted(desk.state.sessions[7]) == [4]
    desk.do("cancel", "carol", client_id="far")
    assert desk.state.sessions == {}


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_prices_are_in_whole_assets_whatever_the_precisions(rounding):
    desk = Desk(rounding, core={"precision": 8}, usd={"precision": 2})
    desk.sell("alice", "1.5", at="64000.10", market="core/usd")
    (trade,) = desk.buy("bob", "0.5", at=65_000).of(Traded)
    assert (trade.price, trade.tick) == ("64000.1", 6_400_010_000_000)
    assert (trade.amount, trade.total) == (50_000_000, 3_200_005)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_amounts_and_prices_at_the_limit_stay_exact(rounding):
    most = 2**63 - 1
    accounts = [
        {"name": "alice", "balances": {"CORE": str(most)}},
        {"name": "bob", "balances": {"USD": str(most)}},
    ]
    desk = Desk(rounding, accounts=accounts)
    desk.sell("alice", 1, at=str(most))
    assert desk.sell("alice", most - 1, at=f"{most - 1}/{most - 2}").verdict == "open"
    assert desk.spend("bob", most, at=f"{most}/{most - 1}").trades == []
    desk.do("cancel_all", "bob")
    outcome = desk.spend("bob", most, at="market")
    assert outcome.trades == [("bob", most - 1, "alice", most - 2)]


def test_a_bsip35_fill_can_pass_the_smaller_orders_limit():
    desk = Desk()
    desk.sell("alice", 100, at="1.9")
    assert desk.spend("bob", 2, at="1.9").trades == [("bob", 2, "alice", 1)]


def test_a_bsip35_order_worth_less_than_a_unit_closes_at_once():
    assert Desk().sell("alice", 2, at="1/3").verdict == "cancelled dust"


def test_a_resting_bsip35_buy_never_gets_more_than_its_amount():
    desk = Desk()
    desk.sell("alice", 5, at=1)
    desk.buy("bob", 10, at=3)
    assert desk.resting() == [("bob", 25)]
    outcome = desk.sell("carol", 8, at=3)
    assert outcome.trades == [("carol", 5, "bob", 15)]
    assert outcome.orders == [("bob", "filled"), ("carol", "open")]
    assert desk.free("bob", "USD") == PURSE - 20


def test_a_resting_cap4_buy_forgets_its_amount():
    desk = Desk("cap4")
    desk.buy("bob", 300, at="2/3")
    for amount in (77, 77, 147):
        desk.sell("alice", amount, at="2/3")
    assert (desk.free("bob", "CORE"), desk.free("bob", "USD")) == (PURSE + 301, PURSE - 200)


def test_a_cap4_buy_hands_back_spare_reserve_as_it_rests():
    desk = Desk("cap4")
    desk.sell("alice", 5, at=1)
    assert desk.buy("bob", 10, at=3).verdict == "open"
    assert desk.resting() == [("bob", 15)]


@pytest.mark.parametrize(
    ("amount", "price", "verdict", "resting"),
    [
        (28, "3/2", "open", [("alice", 28)]),
        (29, "3/2", "cancelled dust", []),
        (1_999, "1/1000", "open trimmed", [("alice", 1_000)]),
    ],
)
def test_cap4_trims_an_order_before_it_rests(amount, price, verdict, resting):
    desk = Desk("cap4")
    assert desk.sell("alice", amount, at=price).verdict == verdict
    assert desk.resting() == resting


def test_cap4_voids_a_match_that_bsip35_makes_at_over_one_percent():
    for rounding, trades in [("bsip35", [("bob", 41, "alice", 27)]), ("cap4", [])]:
        desk = Desk(rounding)
        desk.sell("alice", 100, at="3/2")
        assert desk.spend("bob", 41, at="3/2").trades == trades
    assert desk.spend("bob", 77, at="3/2").trades == [("bob", 77, "alice", 51)]


def test_cap4_reports_a_maker_that_a_fill_leaves_in_need_of_trimming():
    desk = Desk("cap4")
    desk.sell("alice", 1_001, at="3/7")
    desk.spend("bob", 100, at="3/7")
    outcome = desk.spend("bob", 100, at="3/7")
    maker = outcome.of(OrderChanged)[0]
    assert (maker.paid, maker.remaining, maker.reason) == (466, 535, None)
    outcome = desk.spend("bob", 100, at="3/7")
    maker = outcome.of(OrderChanged)[0]
    assert (maker.paid, maker.remaining, maker.reason) == (699, 301, "trimmed")


@pytest.mark.parametrize(("rounding", "fees"), [("bsip35", (2, 20)), ("cap4", (0, 0))])
def test_each_side_pays_its_fee_in_what_it_receives(rounding, fees):
    schedule = {"issuer": "mint", "maker_fee": "0.01", "taker_fee": "0.002"}
    desk = Desk(rounding, core=schedule, usd=schedule)
    desk.sell("alice", 1_049, at=2)
    (trade,) = desk.buy("bob", 1_049, at=2).of(Traded)
    assert (trade.taker_fee, trade.maker_fee) == fees
    assert (desk.free("mint", "CORE"), desk.free("mint", "USD")) == fees
    assert desk.free("bob", "CORE") == PURSE + 1_049 - fees[0]
