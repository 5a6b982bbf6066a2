"""What an order carries for the Binance dialect, from rules 3 on."""

import pytest

from fairfill.engine.events import (
    CallChanged,
    OrderAliased,
    OrderChanged,
    PositionFilled,
    details_of,
)
from fairfill.engine.rules import BlockParams
from fairfill.wire import present
from fairfill.wire.reading import read_operation
from tests.engine.desk import Desk, called_desk, order_op

STRICT = {"details": {"is_strict": True}}


def under_rules_2(desk, op):
    desk.engine.begin_block(BlockParams(0, rules=2))
    result = desk.engine.apply(read_operation(op))
    desk.engine.end_block()
    return result


def test_a_strict_market_buy_that_cannot_be_paid_for_trades_nothing():
    desk = Desk(purse=100)
    desk.sell("bob", 50, at=10)

    assert desk.buy("alice", 20, at="market", **STRICT).verdict == "insufficient_balance"
    assert desk.buy("alice", 20, at="market").trades == [("alice", 100, "bob", 10)]


def test_a_strict_fok_that_cannot_fill_is_an_order_that_closes():
    desk = Desk()

    assert desk.buy("alice", 1, at=1, tif="fok", **STRICT).verdict == "cancelled cannot_fill"
    assert desk.buy("alice", 1, at=1, tif="fok").verdict == "cannot_fill"


def test_a_rename_frees_the_old_client_id_and_needs_a_free_one():
    desk = Desk()
    for name in "ab":
        desk.sell("alice", 5, at=10, client_id=name)

    def rename(name):
        return desk.do("amend", "alice", client_id="a", amount="4", rename=name)

    assert rename("b").verdict == "duplicate_client_id"
    assert [event.client_id for event in rename("c").of((OrderAliased, OrderChanged))] == ["a", "c"]
    assert desk.sell("alice", 5, at=10, client_id="a").verdict == "open"


def test_a_stop_says_when_it_began_to_trail_and_when_it_ran():
    desk = Desk()
    desk.trade(100)
    desk.sell("alice", 2, at="market", take_profit="110", trail="0.05")
    desk.engine.move_clock(1_000)
    desk.trade(110)
    desk.wait(1)

    (ran,) = (event for event in desk.trade(90).of(OrderChanged) if event.account == "alice")

    assert (details_of(ran).tracks_since, details_of(ran).ran_at) == (1_000, 2_000)


def test_a_stop_from_the_second_rules_runs_with_no_details():
    desk = Desk()
    under_rules_2(desk, order_op("alice", "sell", 2, "market", stop_loss="90"))

    (ran,) = (event for event in desk.trade(90).of(OrderChanged) if event.account == "alice")

    assert (ran.status, details_of(ran)) == ("cancelled", None)


def test_a_call_under_the_second_rules_records_no_feed_or_penalty():
    desk = called_desk()
    desk.engine.begin_block(BlockParams(0, rules=2))
    desk.engine.apply(read_operation(order_op("carol", "buy", 100, 105)))

    kinds = {type(event) for event in desk.engine.end_block()}
    assert {CallChanged, PositionFilled} <= kinds


def test_a_trail_says_where_it_would_fire_though_its_first_block_did_not():
    desk = Desk()
    desk.trade(100)
    placed = under_rules_2(desk, order_op("alice", "sell", 2, "market", trail="0.1"))
    desk.trade(120)
    amended = desk.do("amend", "alice", order_id=placed.order_id, trail="1/7").result
    cancelled = desk.do("cancel", "alice", order_id=placed.order_id).result

    shown = [present.order(desk.state, event) for event in (placed, amended, cancelled)]
    assert [order["stop_price"] for order in shown] == [None, "720/7", None]


@pytest.mark.parametrize(
    "op",
    [
        order_op("alice", "sell", 1, 1, **STRICT),
        {"op": "cancel", "account": "alice", "order_id": 1, "alias": "a"},
        {"op": "amend", "account": "alice", "order_id": 1, "amount": "1", "rename": "a"},
    ],
)
def test_the_second_rules_know_none_of_it(op):
    assert under_rules_2(Desk(), op).reason == "unknown_field"
