"""`cancel`, `cancel_all` and `amend`, under both rounding rules."""

import pytest

from fairfill.engine.events import OrderLifted
from tests.engine.desk import PURSE, ROUNDINGS, Desk


@pytest.fixture(params=ROUNDINGS)
def desk(request):
    """Alice's order 1 and Bob's order 2 each offer 10 CORE at 2, and 4 of hers have filled."""
    desk = Desk(request.param)
    desk.sell("alice", 10, at=2, client_id="mine")
    desk.sell("bob", 10, at=2)
    desk.buy("carol", 4, at=2)
    return desk


def amend(desk, account="alice", order_id=1, **fields):
    return desk.do("amend", account, order_id=order_id, **fields)


def test_cancel_refunds_the_rest_and_says_what_filled(desk):
    assert desk.do("cancel", "bob", order_id=1).verdict == "unknown_order"
    result = desk.do("cancel", "alice", client_id="mine").result
    assert (result.status, result.paid, result.remaining) == ("cancelled", 4, 6)
    assert desk.free("alice", "CORE") == PURSE - 4
    assert desk.do("cancel", "alice", order_id=1).verdict == "unknown_order"


def test_cancel_all_takes_one_market_or_every_one_in_order_of_id():
    assets = [{"symbol": symbol, "precision": 0} for symbol in ("CORE", "USD", "GOLD")]
    markets = [{"base": "CORE", "quote": "USD"}, {"base": "GOLD", "quote": "USD"}]
    desk = Desk(assets=assets, markets=markets)
    for market in ("CORE/USD", "GOLD/USD", "CORE/USD", "GOLD/USD"):
        desk.sell("alice", 1, at=5, market=market)
    desk.sell("bob", 1, at=5)
    amend(desk, price="6")
    outcome = desk.do("cancel_all", "alice", market="core/usd")
    assert [event.order_id for event in outcome.events[:2]] == [1, 3]
    assert outcome.result.count == 2
    assert [desk.do("cancel_all", "alice").result.count for _ in range(2)] == [2, 0]
    assert desk.resting() == [("bob", 1)]


def test_shrinking_keeps_the_place_and_counts_what_has_filled(desk):
    outcome = amend(desk, amount="7", price="2.0")
    assert (outcome.verdict, outcome.of(OrderLifted)) == ("open", [])
    assert desk.resting() == [("alice", 3), ("bob", 10)]


def test_growing_loses_the_place_but_keeps_the_id(desk):
    outcome = amend(desk, amount="11")
    assert (outcome.result.order_id, len(outcome.of(OrderLifted))) == (1, 1)
    assert desk.resting() == [("bob", 10), ("alice", 7)]


@pytest.mark.parametrize("amount", ["4", "1"])
def test_shrinking_to_what_has_filled_ends_the_order(desk, amount):
    assert amend(desk, amount=amount).verdict == "filled"
    assert (desk.resting(), desk.free("alice", "CORE")) == ([("bob", 10)], PURSE - 4)


def test_a_new_price_can_trade_as_a_taker(desk):
    desk.buy("dave", 2, at=1)
    outcome = amend(desk, price="1")
    assert outcome.trades == [("alice", 2, "dave", 2)]
    assert desk.resting() == [("alice", 4), ("bob", 10)]


def test_a_refused_amend_leaves_the_order_where_it_was(desk):
    assert amend(desk, amount=str(PURSE + 1)).verdict == "insufficient_balance"
    assert desk.resting() == [("alice", 6), ("bob", 10)]
    assert amend(desk, amount=str(PURSE)).verdict == "open"


def test_an_amend_keeps_the_orders_terms(desk):
    post = desk.buy("dave", 2, at=1, tif="post_only", expires=5_000).result.order_id
    assert amend(desk, "dave", post, price="2").verdict == "would_cross"
    assert amend(desk, "dave", post, price="1.5").verdict == "open"
    assert desk.wait(5).orders == [("dave", "cancelled expired")]
    careful = desk.buy("alice", 2, at=1, stp="cancel_taker").result.order_id
    assert amend(desk, "alice", careful, price="2").verdict == "cancelled self_trade"


def test_a_buy_changes_its_reserve_and_may_change_its_unit(desk):
    bid = desk.buy("dave", 10, at=1).result.order_id
    steps = [({"price": "1.5"}, 15), ({"amount": "4"}, 6), ({"total": "9"}, 9), ({"total": "3"}, 3)]
    for fields, reserve in steps:
        assert amend(desk, "dave", bid, **fields).verdict == "open"
        assert desk.free("dave", "USD") == PURSE - reserve
    assert amend(desk, "dave", bid, amount="3", price="2").trades == [("dave", 6, "alice", 3)]


def test_a_sell_has_no_total(desk):
    assert amend(desk, total="5").verdict == "invalid_size"


@pytest.mark.parametrize(
    ("rounding", "amount", "verdict"),
    [
        ("bsip35", "1999", "open"),
        ("bsip35", "999", "cancelled dust"),
        ("cap4", "1999", "open trimmed"),
        ("cap4", "999", "cancelled dust"),
    ],
)
def test_a_shrunk_order_is_judged_again(rounding, amount, verdict):
    desk = Desk(rounding)
    desk.sell("alice", 3_000, at="1/1000")
    assert amend(desk, amount=amount).verdict == verdict
