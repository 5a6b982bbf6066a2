"""A market that is `post_only`, for good or until it opens."""

import pytest

from fairfill.engine import snapshot
from fairfill.engine.listing import next_opening
from fairfill.engine.rules import RULES_2, BlockParams
from fairfill.wire.reading import read_operation
from tests.engine.desk import ROUNDINGS, Desk, called_desk

GOLD = {"symbol": "gold", "precision": 0}


def set_market(desk, **fields):
    return desk.do("set_market", "mint", market="CORE/USD", **fields).verdict


def status(desk, market="CORE/USD"):
    return desk.state.market_specs[market].status or "open"


@pytest.fixture(params=ROUNDINGS)
def desk(request):
    desk = Desk(request.param, operator="mint")
    desk.trade(100)
    desk.buy("bob", 10, at=90)
    desk.sell("bob", 10, at=110)
    return desk


def test_it_takes_only_orders_that_would_rest(desk):
    assert set_market(desk, status="post_only") == "ok"
    for fields in [
        {"at": 110},
        {"at": "market"},
        {"at": 95, "tif": "ioc"},
        {"at": 9, "tif": "fok"},
    ]:
        assert desk.buy("alice", 1, **fields).verdict == "would_cross"
    assert desk.buy("alice", 1, at=109, client_id="a").verdict == "open"
    assert desk.do("amend", "alice", client_id="a", price="110").verdict == "would_cross"
    assert desk.do("amend", "alice", client_id="a", price="108").verdict == "open"
    assert desk.sell("alice", 1, at="market", stop_loss="80").verdict == "open"
    assert desk.do("cancel", "alice", client_id="a").verdict == "cancelled"
    desk.wait(10**6)
    assert status(desk) == "post_only"


def test_it_refuses_a_swap():
    desk = Desk("cap4", operator="mint")
    desk.buy("bob", 10, at=90)
    set_market(desk, opens_in=5)
    swap = {"path": ["CORE", "USD"], "send": "1", "min_receive": "1"}
    assert desk.do("swap", "alice", **swap).verdict == "would_cross"
    desk.wait(5)
    assert desk.do("swap", "alice", **swap).verdict == "ok"


def test_it_opens_on_time_and_after_a_restart(desk):
    set_market(desk, status="halted")
    set_market(desk, opens_in=5)
    set_market(desk, lot_size="1")
    assert next_opening(desk.state) == 5_000
    desk.wait(4.999)
    desk.engine = snapshot.restore(desk.state.genesis, desk.rows())
    desk.state = desk.engine.state
    assert desk.buy("alice", 1, at=110).verdict == "would_cross"
    desk.wait(0.001)
    assert (status(desk), desk.buy("alice", 1, at=110).verdict) == ("open", "filled")


def test_its_seconds_count_from_its_own_block(desk):
    op = read_operation(
        {"op": "set_market", "account": "mint", "market": "CORE/USD", "opens_in": 5}
    )
    desk.engine.run_block(3_600_000, [op])
    assert desk.state.market_specs["CORE/USD"].opens_at == 3_605_000


@pytest.mark.parametrize("later", ["halted", "post_only", "open"])
def test_a_new_status_calls_the_opening_off(desk, later):
    set_market(desk, status="open", opens_in=5)
    assert status(desk) == "post_only"
    set_market(desk, status=later)
    desk.wait(9)
    assert (status(desk), desk.state.openings.items) == (later, {})


def test_no_seconds_is_open_and_a_halt_takes_none(desk):
    assert set_market(desk, status="halted", opens_in=5) == "invalid_field"
    set_market(desk, status="halted")
    assert (set_market(desk, opens_in=0), status(desk)) == ("ok", "open")


def test_a_stop_that_a_margin_call_fires_waits_for_the_opening():
    desk = called_desk()
    desk.state.operator = "mint"
    desk.feed(200)
    desk.buy("carol", 400, at=105)
    desk.sell("dave", 2, at="market", stop_loss="106")
    set_market(desk, opens_in=5)
    assert [trade[0] for trade in desk.feed(110).trades] == ["alice"]
    assert desk.wait(4).trades == []
    assert desk.wait(1).trades == [("dave", 2, "carol", 210)]


def test_a_listing_brings_its_asset_or_leaves_none(desk):
    listing = {"base": "GOLD", "quote": "USD", "new_asset": GOLD, "opens_in": 5}
    for mistake, reason in [
        ({"lot_size": "0.5"}, "too_precise"),
        ({"quote": "EUR"}, "unknown_asset"),
        ({"base": "CORE"}, "invalid_field"),
        ({"new_asset": GOLD | {"symbol": "USD"}, "base": "CORE"}, "asset_exists"),
    ]:
        assert desk.do("create_market", "mint", **listing | mistake).verdict == reason
    assert desk.do("create_market", "mint", **listing).verdict == "ok"
    assert status(desk, "GOLD/USD") == "post_only"


def test_only_a_post_only_market_of_a_genesis_has_an_opening_time():
    market = {"base": "CORE", "quote": "USD", "opens_at": 2_000}
    with pytest.raises(Exception, match="only a post_only market"):
        Desk(markets=[market])
    desk = Desk(markets=[market | {"status": "post_only"}])
    desk.wait(2)
    assert status(desk) == "open"


@pytest.mark.parametrize(
    "op",
    [
        {"op": "set_market", "market": "CORE/USD", "status": "post_only"},
        {"op": "set_market", "market": "CORE/USD", "opens_in": 0},
        {"op": "create_market", "base": "GOLD", "quote": "USD", "new_asset": GOLD},
        {"op": "set_account", "holder": "bob", "suspended": True},
        {"op": "start_round", "reset": True},
        {"op": "register", "account": "book", "exempt": True},
    ],
)
def test_older_rules_know_none_of_it(op):
    engine = Desk(operator="mint").engine
    engine.begin_block(BlockParams(0, RULES_2))
    assert engine.apply(read_operation({"account": "mint"} | op)).reason == "unknown_field"


def test_older_rules_keep_no_closing_price_and_no_start_of_a_round(desk):
    desk.engine.begin_block(BlockParams(0, RULES_2))
    for op in [
        {"op": "set_market", "market": "CORE/USD", "status": "halted"},
        {"op": "start_round"},
    ]:
        assert desk.engine.apply(read_operation({"account": "mint"} | op)) is None
    assert not [row for row in desk.rows() if row[0] in ("valuation", "round")]
