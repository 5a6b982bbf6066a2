"""Stop orders. The stories are the examples of docs/rules/stops.md."""

import re
from itertools import pairwise
from pathlib import Path

import pytest

from fairfill.engine import snapshot
from fairfill.engine.events import OrderFired, StopChanged, Traded
from fairfill.engine.invariants import check_everything
from fairfill.engine.rules import BlockParams
from fairfill.engine.stops.budget import FIRED_PER_BLOCK_MAX
from fairfill.wire.reading import read_operation
from tests.engine.desk import PURSE, ROUNDINGS, Desk, coin_desk, order_op

both_roundings = pytest.mark.parametrize("rounding", ROUNDINGS)


def fired(outcome):
    return [event.order_id for event in outcome.of(OrderFired)]


@both_roundings
@pytest.mark.parametrize(
    ("side", "field", "stop", "short_of_it"),
    [
        ("sell", "stop_loss", 90, 91),
        ("sell", "take_profit", 110, 109),
        ("buy", "stop_loss", 110, 109),
        ("buy", "take_profit", 90, 91),
    ],
)
def test_a_stop_fires_on_a_trade_at_its_price(rounding, side, field, stop, short_of_it):
    desk = Desk(rounding)
    desk.trade(100)
    placed = getattr(desk, side)("alice", 10, at=50, **{field: stop}).result
    assert (placed.status, placed.waiting, desk.resting()) == ("open", True, [])
    assert fired(desk.trade(short_of_it)) == []
    outcome = desk.trade(stop)
    (trade,), (last,) = outcome.of(Traded), outcome.of(StopChanged)
    assert outcome.of(OrderFired) == [
        OrderFired("alice", placed.order_id, None, "CORE/USD", trade.id, str(stop))
    ]
    assert (last.status, last.waiting, last.fired_by) == ("open", False, trade.id)
    assert [owner for owner, _ in desk.resting()] == ["alice"]
    assert getattr(desk, side)("alice", 10, at=50, **{field: stop}).verdict == "would_trigger"


@pytest.mark.parametrize(
    ("side", "stop", "path", "fires_at"),
    [
        ("buy", {"stop_loss": 44_000, "trail": "0.05"}, [37_000, 46_000, 42_000], "44100"),
        ("sell", {"stop_loss": 39_000, "trail": "0.1"}, [41_500, 37_000, 41_000], "36900"),
        (
            "buy",
            {"take_profit": 38_000, "trail": "0.085"},
            [42_000, 37_000, 39_000, 38_000],
            "40145",
        ),
        (
            "sell",
            {"take_profit": 42_000, "trail": "0.075"},
            [41_500, 39_000, 45_000, 44_000, 46_500],
            "43012.5",
        ),
        ("sell", {"trail": "0.07"}, [42_000, 39_500, 45_500], "42315"),
    ],
)
def test_binances_trailing_examples(side, stop, path, fires_at):
    desk = Desk(purse=10**12)
    desk.trade(40_000)
    getattr(desk, side)("alice", 2, at="market", **stop)
    just_short = float(fires_at) + (-0.5 if side == "buy" else 0.5)
    for start, end in pairwise([40_000, *path, int(just_short)]):
        for price in range(start, end, 100 if end > start else -100):
            assert fired(desk.trade(price)) == []
    assert fired(desk.trade(just_short)) == []
    assert [event.price for event in desk.trade(fires_at).of(OrderFired)] == [fires_at]


def test_with_no_last_trade_a_trail_tracks_from_the_next():
    desk = Desk()
    desk.buy("alice", 10, at="market", trail="0.1")
    assert desk.free("alice", "USD") == PURSE
    assert [fired(desk.trade(price)) for price in (200, 100, 109, 110)] == [[], [], [], [1]]


def test_trails_that_began_at_different_prices_merge_at_a_new_high():
    desk = Desk()
    for price, trail in (100, "0.5"), (90, "0.2"), (80, "0.25"), (80, "0.3"):
        desk.trade(price)
        desk.sell("alice", 1, at=1_000, trail=trail, client_id=trail)
    desk.trade(200)
    heard = [
        [e.client_id for e in desk.trade(price).of(OrderFired)] for price in (161, 150, 101, 100)
    ]
    assert heard == [[], ["0.2", "0.25"], ["0.3"], ["0.5"]]


@both_roundings
def test_a_market_buy_locks_at_its_stop_and_then_spends_the_free_balance(rounding):
    desk = Desk(rounding)
    desk.trade(100)
    desk.buy("alice", 10, at="market", trail="0.105")
    desk.buy("bob", 10, at="market", take_profit=50)
    desk.buy("carol", 10, at="market", stop_loss=500, trail="0.1")
    assert [PURSE - desk.free(name, "USD") for name in ("alice", "bob", "carol")] == [1_105, 500, 0]
    desk.sell("dave", 10, at=300)
    assert desk.trade(111).trades[1:] == [("alice", 3_000, "dave", 10)]


def test_the_queue_runs_by_trade_and_then_by_id_and_may_grow():
    desk = Desk()
    for price in 99, 98, 97, 96, 95, 94:
        desk.buy("bob", 1, at=price)
    for stop in 96, 98, 99, 98:
        desk.sell("alice", 1, at="market", stop_loss=stop)
    outcome = desk.sell("carol", 2, at=98)
    takers = [(trade.taker_order_id, trade.price) for trade in outcome.of(Traded)]
    assert fired(outcome) == [9, 8, 10, 7]
    assert takers == [(11, "99"), (11, "98"), (9, "97"), (8, "96"), (10, "95"), (7, "94")]


def test_a_quote_or_an_undone_operation_fires_nothing():
    desk = Desk()
    desk.buy("bob", 1, at=90)
    desk.buy("carol", 1, at=80)
    desk.sell("alice", 1, at="market", stop_loss=90)
    assert fired(desk.quote(**order_op("carol", "sell", 1, 90))) == []
    assert desk.sell("carol", 2, at=80, tif="fok", stp="cancel_taker").verdict == "cannot_fill"
    assert (desk.state.markets["CORE/USD"].last_price, len(desk.state.waiting_orders())) == (
        None,
        1,
    )


@pytest.mark.parametrize(
    ("order", "ends"),
    [
        (order_op("alice", "sell", 5, 80, tif="fok"), "cancelled cannot_fill"),
        (order_op("alice", "sell", 2, 80, tif="fok"), "filled"),
        (order_op("bob", "sell", 2, 80, tif="fok", stp="cancel_both"), "cancelled cannot_fill"),
        (order_op("alice", "sell", 5, 80, tif="post_only"), "cancelled would_cross"),
        (order_op("alice", "sell", 5, 81, tif="post_only"), "open"),
        (order_op("alice", "sell", 5, "market"), "cancelled ioc"),
    ],
)
def test_a_fired_order_that_would_be_refused_is_cancelled(order, ends):
    desk = Desk()
    desk.buy("bob", 2, at=80)
    assert desk.do(**order, stop_loss=90).verdict == "open"
    assert desk.trade(90).orders[-1] == (order["account"], ends)


def test_a_fired_market_buy_with_no_money_is_cancelled():
    desk = Desk()
    desk.buy("oracle", 1, at="market", trail="0.1")
    desk.trade(10)
    assert desk.trade(11).orders[-1] == ("oracle", "cancelled insufficient_balance")


def test_a_waiting_order_is_an_open_order():
    desk = Desk()
    desk.open_orders_max = 2
    desk.sell("alice", 10, at="market", stop_loss=90, client_id="guard")
    desk.sell("alice", 10, at="market", trail="0.1", expires=1_000)
    assert desk.sell("alice", 1, at="market", stop_loss=9).verdict == "too_many_orders"
    assert desk.sell("bob", PURSE + 1, at=1, stop_loss=9).verdict == "insufficient_balance"
    assert desk.wait(1).orders == [("alice", "cancelled expired")]
    cancelled = desk.do("cancel", "alice", client_id="guard").result
    assert (cancelled.waiting, desk.free("alice", "CORE"), desk.state.watches) == (False, PURSE, {})


@pytest.mark.parametrize("stop", [{}, {"take_profit": 110}])
def test_a_tighter_trail_keeps_its_peak(stop):
    desk = Desk()
    desk.trade(100)
    number = desk.sell("alice", 1, at="market", trail="0.1", **stop).result.order_id
    desk.trade(120)
    desk.trade(112)
    verdicts = [
        desk.do("amend", "alice", order_id=number, trail=trail, **stop).verdict
        for trail in ("0.05", "0.09")
    ]
    assert verdicts == ["would_trigger", "open"]
    assert [fired(desk.trade(price)) for price in (110, 109)] == [[], [number]]


def test_under_the_second_rules_a_new_trail_starts_again():
    desk = Desk()
    desk.trade(120)
    number = desk.sell("alice", 1, at="market", trail="0.1").result.order_id
    desk.trade(112)
    desk.engine.begin_block(BlockParams(0, rules=2))
    amend = {"op": "amend", "account": "alice", "order_id": number, "trail": "0.09"}
    desk.engine.apply(read_operation(amend))
    desk.engine.end_block()
    assert [fired(desk.trade(price)) for price in (102, 101)] == [[], [number]]


def test_amending_keeps_what_was_tracked_unless_the_stop_changes():
    desk = Desk()
    desk.trade(200)
    number = desk.buy("alice", 10, at="market", trail="0.5").result.order_id

    def amend(**fields):
        verdict = desk.do("amend", "alice", order_id=number, **fields).verdict
        return PURSE - desk.free("alice", "USD") if verdict == "open" else verdict

    desk.trade(100)
    desk.trade(120)
    assert [amend(amount=20), amend(trail="0.25"), amend(total=7)] == [3_000, 2_500, 7]
    assert [amend(stop_loss=120), amend(total=PURSE + 1)] == [
        "would_trigger",
        "insufficient_balance",
    ]
    assert [amend(take_profit=80, price=5, amount=2), amend(trail="0.5")] == [10, 10]
    assert [fired(desk.trade(price)) for price in (500, 80, 119, 120)] == [[], [], [], [number]]
    number = desk.buy("alice", 2, at=5).result.order_id
    assert amend(stop_loss=900) == "not_waiting"


def test_margin_calls_fire_stops_whose_sales_fire_more():
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 140)
    desk.borrow("carol", 50_000, 100_000)
    for amount, price in (100, 105), (10, 95), (10, 85):
        desk.buy("carol", amount, at=price)
    desk.sell("bob", 10, at="market", stop_loss=105)
    desk.sell("dave", 10, at="market", stop_loss=95)
    trades = [(trade.taker, trade.price) for trade in desk.feed(110).of(Traded)]
    assert trades == [
        ("alice", "105"),
        ("bob", "105"),
        ("bob", "95"),
        ("dave", "95"),
        ("dave", "85"),
    ]


def test_a_settlement_in_the_timed_work_fires_stops_at_its_exact_price():
    desk = coin_desk("301/3", settle_delay=1)
    desk.borrow("carol", 50_000, 100_000)
    desk.sell("bob", 1, at=500, stop_loss="100.3333333333333333")
    desk.sell("bob", 1, at=500, stop_loss="301/3")
    desk.settle("carol", 1_000)
    outcome = desk.wait(1)
    assert (fired(outcome), desk.resting()) == ([2], [("bob", 1)])


def test_a_block_runs_only_so_many_and_the_rest_go_first_in_the_next():
    desk = Desk()
    desk.many([order_op("alice", "sell", 1, 500, stop_loss=90)] * (FIRED_PER_BLOCK_MAX + 3))
    desk.many([order_op("dave", "sell", 1, 90), order_op("erin", "buy", 1, 90)])
    assert len(desk.resting()) == FIRED_PER_BLOCK_MAX
    engine = snapshot.restore(desk.state.genesis, desk.rows())
    check_everything(engine.state)
    held = FIRED_PER_BLOCK_MAX + 1
    assert engine.quote(read_operation({"op": "cancel", "account": "alice", "order_id": held}))[1]
    results, events = engine.run_block(0, [read_operation(order_op("bob", "sell", 1, 500))])
    assert [event.order_id for event in events[:4]] == [
        held,
        held + 1,
        held + 2,
        results[0].order_id,
    ]


def test_under_the_first_rules_nothing_new_is_gathered_or_enforced():
    desk = Desk(
        markets=[
            {
                "base": "CORE",
                "quote": "USD",
                "tick_size": "5",
                "price_band": "2",
                "opening_price": "1",
            }
        ]
    )
    desk.engine.begin_block(BlockParams(0, rules=1))
    ops = [
        order_op("bob", "sell", 1, 91),
        {"op": "amend", "account": "bob", "order_id": 1, "price": "92"},
        order_op("carol", "buy", 1, "market", tif="fok"),
        order_op("alice", "sell", 1, 5, stop_loss=5),
    ]
    *_, bought, stop = [desk.engine.apply(read_operation(op)) for op in ops]
    assert (bought.status, stop.reason, stop.parsed) == ("filled", "unknown_field", False)
    assert desk.state.markets["CORE/USD"].last_price is None


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"stop_loss": 1, "take_profit": 2}, "invalid_stop"),
        *[({"trail": bad}, "invalid_stop") for bad in ("0", "1", "5", "5%", "-0.1")],
        *[({"stop_loss": bad}, "invalid_price") for bad in ("0", "market", [])],
    ],
)
def test_a_stop_that_cannot_be_read(fields, reason):
    assert Desk().sell("alice", 1, at=1, **fields).verdict == reason


def test_no_reader_of_orders_overlooks_the_event_of_a_stop():
    """`type(event) is` is quick, but it does not see a subclass."""
    for path in Path(__file__).parents[2].glob("node/**/*.py"):
        source = path.read_text()
        # A quick encoder leaves the rest to the general one, and the two are tested to agree.
        if path.name not in ("event_json.py", "quick_present.py"):
            assert not re.search(r"\) is (Order|Stop)Changed", source), path
