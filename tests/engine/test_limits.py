"""A market's own limits. The stories are the examples of docs/rules/limits.md."""

import msgspec
import pytest

from fairfill.engine import snapshot
from fairfill.engine.events import Traded
from fairfill.engine.invariants import check_everything
from fairfill.engine.rules import BlockParams
from fairfill.errors import FairfillError
from fairfill.wire.reading import read_operation
from tests.engine.desk import ROUNDINGS, SMARTCOIN, Desk, order_op

LIMITS = {
    "tick_size": "0.05",
    "lot_size": "0.1",
    "min_total": "5",
    "price_band": "3",
    "opening_price": "10",
}
CENTS = {"precision": 2}


def limited(rounding="bsip35", usd=CENTS, **limits):
    market = {"base": "CORE", "quote": "USD", "rounding": rounding} | (limits or LIMITS)
    return Desk(core=CENTS, usd=usd, markets=[market], operator="mint")


@pytest.mark.parametrize(
    ("order", "reason", "advice"),
    [
        ({"price": "10.03"}, "off_tick", "the nearest are 10 and 10.05"),
        ({"price": "0.01"}, "off_tick", "the least is 0.05"),
        ({"stop_loss": "12.51"}, "off_tick", "the nearest are 12.5 and 12.55"),
        ({"amount": "1.25"}, "off_lot", "the nearest are 1.2 and 1.3"),
        ({"amount": "0.4"}, "below_min_total", "5.00 USD; at 10, the least amount is 0.50 CORE"),
        ({"amount": "0.4", "price": "market"}, "below_min_total", "the least amount is 0.50 CORE"),
        ({"amount": None, "total": "4.99"}, "below_min_total", "the min_total, 5.00 USD"),
        ({"price": "3.3"}, "outside_band", "from 3.35 to 30"),
        ({"price": "30.05"}, "outside_band", "from 3.35 to 30"),
        ({"amount": "10000000.1"}, "insufficient_balance", "which is 1.00 USD too little"),
    ],
)
def test_a_refusal_says_what_would_do(order, reason, advice):
    fields = {"market": "CORE/USD", "side": "buy", "price": "10", "amount": "2"} | order
    refusal = limited().do("place", "alice", **fields).result
    assert (refusal.reason, refusal.parsed) == (reason, True)
    assert refusal.message.endswith(advice)


def test_an_exempt_account_is_bound_by_no_limit_even_after_a_restart():
    desk = limited()
    desk.do("register", "book", by_operator=True, exempt=True)
    desk.do("grant", "mint", to="book", asset="CORE", amount="9")
    desk.engine = snapshot.restore(desk.state.genesis, desk.rows())
    desk.state, desk.open_orders_max = desk.engine.state, 1
    outcomes = (
        desk.sell("book", "0.1", at="10.03", client_id="small"),
        desk.sell("book", "1.25", at=500),
        desk.do("amend", "book", client_id="small", amount="0.27"),
        desk.sell("bob", "0.1", at=10),
    )
    assert [outcome.verdict for outcome in outcomes] == ["open"] * 3 + ["below_min_total"]
    assert [order.visible_size for order in desk.state.listed["CORE/USD"].asks.orders()] == [
        27,
        125,
    ]
    assert [trade.amount for trade in desk.buy("bob", 1, at=11).of(Traded)] == [27]


def test_an_order_at_each_limit_is_taken_and_a_total_needs_no_lot():
    desk = limited()
    outcomes = (
        desk.buy("bob", "0.5", at=10),
        desk.sell("bob", 1, at=30),
        desk.spend("bob", "5.01", at="3.35"),
    )
    assert [outcome.verdict for outcome in outcomes] == ["open"] * 3


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_the_band_follows_the_last_trade_and_a_market_order_stops_at_it(rounding):
    desk = limited(rounding, price_band="2", min_total="5")
    assert desk.sell("bob", "0.01", at="market").verdict == "cancelled ioc"
    for price in 20, 40, 41:
        desk.sell("bob", 1, at=price)
    desk.buy("bob", 1, at=9)
    desk.buy("alice", 1, at=20)
    assert desk.buy("alice", 1, at=41).result.message.endswith("from 10 to 40")
    assert desk.sell("alice", 1, at="market").trades == []
    assert desk.buy("alice", 2, at="market", tif="fok").verdict == "cannot_fill"
    outcome = desk.buy("alice", 2, at="market")
    assert (outcome.verdict, outcome.trades) == ("cancelled ioc", [("alice", 4_000, "bob", 100)])


def test_an_amend_and_a_pair_are_bound_too_in_what_they_change():
    desk = limited()
    desk.buy("alice", 5, at=4)
    desk.trade(30)
    changes = [
        {"price": "4.05"},
        {"price": "20.01"},
        {"amount": "2.01"},
        {"amount": 1},
        {"amount": 2, "price": 4},
    ]
    verdicts = [desk.do("amend", "alice", order_id=1, **change).verdict for change in changes]
    assert verdicts == ["outside_band", "off_tick", "off_lot", "below_min_total", "open"]
    legs = [{"price": 91}, {"price": "market", "trail": "0.1"}]
    pair = desk.do("place_oco", "bob", market="CORE/USD", side="sell", amount=1, legs=legs)
    assert pair.verdict == "outside_band"


def test_a_settlement_is_not_bound_and_still_never_shows_at_zero():
    desk = limited(usd=SMARTCOIN | CENTS | {"settle_delay": 0})
    desk.feed("0.004")
    desk.borrow("alice", 1, 1_000)
    (trade,) = desk.settle("alice", "0.01").of(Traded)
    assert (trade.price, trade.tick) == ("0.004", 1)


@pytest.mark.parametrize(
    ("given", "decimals"),
    [
        ({"tick_size": "0.050"}, 2),
        ({"tick_size": 5}, 0),
        ({"tick_size": "0.5", "price_decimals": 8}, 8),
        ({"tick_size": None}, 8),
    ],
)
def test_the_tick_gives_price_decimals_its_default(given, decimals):
    assert limited(**given).state.markets["CORE/USD"].price_decimals == decimals


def test_a_market_with_no_limits_is_stored_as_it_always_was():
    (market,) = limited(lot_size=None).state.genesis.markets
    assert (
        msgspec.json.encode(market)
        == b'{"base":"CORE","quote":"USD","rounding":"bsip35","price_decimals":8}'
    )


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("tick_size", "0"),
        ("tick_size", "1/3"),
        ("lot_size", "0"),
        ("lot_size", "0.001"),
        ("min_total", "-1"),
        ("price_band", "1"),
        ("opening_price", "0"),
    ],
)
def test_a_bad_limit_is_named(field, value):
    with pytest.raises(FairfillError, match=rf"markets\[0\].{field}: "):
        limited(**{field: value})


def bitcoin(rounding):
    market = {"base": "CORE", "quote": "USD", "rounding": rounding, "lot_size": "0.00001"}
    return Desk(core={"precision": 8}, usd={"precision": 8}, markets=[market], purse=1_000)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("buyer_rests", [False, True])
def test_a_buy_by_total_gets_whole_lots(rounding, buyer_rests):
    desk = bitcoin(rounding)
    steps = [lambda: desk.sell("alice", 1, at=96_000), lambda: desk.spend("bob", 150, at=96_000)]
    first, second = [step() for step in steps[:: -1 if buyer_rests else 1]]
    assert [(t.amount, t.total) for t in second.of(Traded)] == [(156_000, 149_76_000_000)]
    assert first.result.visible_size == (156_000 if buyer_rests else 10**8)
    assert desk.state.accounts["bob"].order_count == 0
    assert desk.free("bob", "USD") == 850_24_000_000


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_total_that_must_be_rounded_leaves_the_amount_whole(rounding):
    desk = bitcoin(rounding)
    desk.buy("bob", 1, at="0.03501")
    assert desk.sell("alice", "0.0001", at="0.03").trades == [("alice", 10_000, "bob", 350)]
    desk.sell("alice", 1, at="0.04001")
    assert desk.buy("bob", "0.0001", at="market").trades == [("bob", 401, "alice", 10_000)]


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_market_buy_that_runs_out_of_money_gets_whole_lots(rounding):
    desk = bitcoin(rounding)
    desk.sell("alice", 1, at=96_000)
    bought = desk.buy("bob", 1, at="market")
    assert (bought.verdict, bought.result.received) == ("cancelled insufficient_balance", 1_041_000)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_new_lot_resizes_the_resting_orders(rounding):
    desk = limited(rounding, lot_size="0.1")
    for account, amount in ("alice", "0.5"), ("bob", "2.5"), ("carol", "3"):
        desk.sell(account, amount, at=10)
    changed = desk.do("set_market", "mint", market="CORE/USD", lot_size=1)
    assert [(account, status.split()[0]) for account, status in changed.orders] == [
        ("alice", "cancelled"),
        ("bob", "open"),
    ]
    assert [trade.amount for trade in desk.buy("dave", 9, at=10).of(Traded)] == [200, 300]


def test_an_older_chains_orders_come_to_whole_lots_with_the_new_rules():
    desk = bitcoin("bsip35")
    desk.engine.begin_block(BlockParams(0, rules=2))
    bid = order_op("bob", "buy", 0, 96_000, total=150) | {"amount": None}
    assert desk.engine.apply(read_operation(bid)).visible_size == 156_250
    desk.engine.end_block()
    restored = snapshot.restore(desk.state.genesis, desk.rows())
    for engine in desk.engine, restored:
        (resized,) = engine.run_block(0, [])[1]
        assert resized.visible_size == 156_000
        check_everything(engine.state)


def test_no_tick_is_finer_than_the_prices_that_are_shown():
    desk = limited(tick_size="0.05")

    def set_tick(tick):
        return desk.do("set_market", "mint", market="CORE/USD", tick_size=tick)

    refused = set_tick("0.001").result
    assert (refused.reason, "multiple of 0.01" in refused.message) == ("invalid_field", True)
    assert set_tick(None).verdict == "ok"
    assert [desk.sell("alice", 1, at=at).verdict for at in ("0.965", "0.97")] == [
        "off_tick",
        "open",
    ]
    desk.do("create_asset", "mint", symbol="GOLD", precision=0)
    fine = {"tick_size": "0.001", "price_decimals": 2}
    listed = desk.do("create_market", "mint", base="GOLD", quote="USD", **fine)
    assert listed.verdict == "invalid_field"
    with pytest.raises(FairfillError, match=r"markets\[0\].tick_size: must be a multiple"):
        limited(**fine)
    desk.engine.begin_block(BlockParams(0, rules=2))
    old = {"op": "create_market", "account": "mint", "base": "GOLD", "quote": "USD"} | fine
    assert desk.engine.apply(read_operation(old)) is None
