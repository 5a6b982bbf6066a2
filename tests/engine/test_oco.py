"""One cancels the other. The stories are the examples of docs/rules/oco.md."""

import pytest

from fairfill.engine.events import StopChanged
from tests.engine.desk import PURSE, ROUNDINGS, Desk

TARGET = {"price": 110, "client_id": "target"}
GUARD = {"price": "market", "stop_loss": 90, "client_id": "guard"}


def pair(desk, *legs, side="sell", amount=10, account="alice"):
    return desk.do(
        "place_oco", account, market="CORE/USD", side=side, amount=amount, legs=list(legs)
    )


def legs_of(outcome):
    return [(leg.client_id, leg.status, leg.reason) for leg in outcome.of(StopChanged)]


@pytest.fixture(params=ROUNDINGS)
def desk(request):
    desk = Desk(request.param)
    desk.trade(100)
    target, guard = pair(desk, TARGET, GUARD).result.legs
    assert (target.tif, target.waiting, guard.waiting) == ("post_only", False, True)
    assert (target.oco, guard.oco) == (guard.order_id, target.order_id)
    assert desk.free("alice", "CORE") == PURSE - 10
    return desk


def test_the_first_fill_cancels_the_other_leg(desk):
    assert legs_of(desk.buy("bob", 4, at=110)) == [
        ("guard", "cancelled", "oco"),
        ("target", "open", None),
    ]
    assert legs_of(desk.buy("bob", 4, at=110)) == [("target", "open", None)]
    assert desk.free("alice", "CORE") == PURSE - 10


def test_a_leg_that_runs_cancels_the_other_first(desk):
    desk.buy("bob", 10, at=85)
    assert legs_of(desk.trade(90)) == [("target", "cancelled", "oco"), ("guard", "filled", None)]


@pytest.mark.parametrize(("leg", "other"), [("target", "guard"), ("guard", "target")])
def test_cancelling_a_leg_cancels_both(desk, leg, other):
    outcome = desk.do("cancel", "alice", client_id=leg)
    assert legs_of(outcome) == [(other, "cancelled", "oco"), (leg, "cancelled", None)]
    assert desk.free("alice", "CORE") == PURSE


def test_cancel_all_counts_both(desk):
    assert desk.do("cancel_all", "alice", market="CORE/USD").result.count == 2


def test_a_fill_that_is_undone_leaves_the_pair_whole(desk):
    desk.sell("bob", 1, at=111)
    assert desk.buy("bob", 11, at=111, tif="fok", stp="cancel_taker").verdict == "cannot_fill"


def test_an_amended_pair_still_locks_only_the_larger(desk):
    for leg, amount, locked in (
        ("guard", 4, 10),
        ("target", 3, 4),
        ("target", PURSE, PURSE),
        ("guard", PURSE, PURSE),
    ):
        assert desk.do("amend", "alice", client_id=leg, amount=amount).verdict == "open"
        assert desk.free("alice", "CORE") == PURSE - locked


def test_a_pair_of_buys_locks_the_dearer_and_both_legs_may_wait():
    desk = Desk()
    legs = {"price": 80, "take_profit": 85}, {"price": "market", "stop_loss": 120}
    assert pair(desk, *legs, side="buy", amount=PURSE // 120 + 1).verdict == "insufficient_balance"
    placed = pair(desk, *legs, side="buy").result
    assert [(leg.price, leg.waiting) for leg in placed.orders()] == [("80", True), ("market", True)]
    assert desk.free("alice", "USD") == PURSE - 1_200
    desk.trade(85)
    assert (desk.free("alice", "USD"), desk.resting()) == (PURSE - 800, [("alice", 800)])


def test_of_two_legs_that_one_trade_fires_only_the_first_runs():
    desk = Desk()
    pair(desk, GUARD | {"price": 500}, GUARD | {"client_id": "second", "stop_loss": 95})
    assert legs_of(desk.trade(80)) == [("second", "cancelled", "oco"), ("guard", "open", None)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_leg_that_is_too_small_to_rest_takes_the_other_with_it(order):
    legs = pair(Desk(), *[{"price": "1/100"}, GUARD | {"stop_loss": "1/200"}][::order]).result.legs
    assert [leg.reason for leg in legs] == ["dust", "oco"][::order]


@pytest.mark.parametrize(
    ("legs", "reason"),
    [
        ([GUARD], "invalid_legs"),
        ([TARGET, {"price": 120}], "invalid_legs"),
        ([TARGET | {"tif": "gtc"}, GUARD], "invalid_tif"),
        ([{"price": "market"}, GUARD], "invalid_tif"),
        ([TARGET, GUARD | {"amount": 1}], "unknown_field"),
        ([TARGET | {"price": 95}, GUARD], "would_cross"),
        ([TARGET, GUARD | {"stop_loss": 100}], "would_trigger"),
        ([TARGET, GUARD | {"client_id": "target"}], "duplicate_client_id"),
        ([TARGET, GUARD | {"client_id": "bid"}], "duplicate_client_id"),
        ([TARGET, GUARD], "too_many_orders"),
    ],
)
def test_both_are_placed_or_neither(legs, reason):
    desk = Desk()
    desk.trade(100)
    desk.buy("alice", 1, at=95, client_id="bid")
    desk.open_orders_max = 2
    assert pair(desk, *legs).verdict == reason


@pytest.mark.parametrize(
    ("side", "legs"),
    [
        ("sell", [{"price": 90}, {"price": "market", "stop_loss": 95}]),
        ("sell", [{"price": "market", "stop_loss": 95}, {"price": 95}]),
        ("sell", [{"price": 90}, {"price": "market", "trail": "0.05"}]),
        ("buy", [{"price": 110}, {"price": "market", "stop_loss": 105}]),
    ],
)
def test_a_stop_on_the_wrong_side_of_the_other_leg_is_refused(side, legs):
    desk = Desk()
    desk.trade(100)
    assert pair(desk, *legs, side=side).verdict == "invalid_legs"


def test_an_amend_cannot_carry_one_leg_past_the_other():
    desk = Desk()
    pair(desk, TARGET, GUARD)
    changes = [("target", {"price": 90}), ("guard", {"stop_loss": 110}), ("target", {"price": 91})]
    verdicts = [desk.do("amend", "alice", client_id=leg, **new).verdict for leg, new in changes]
    assert verdicts == ["invalid_legs", "invalid_legs", "open"]
