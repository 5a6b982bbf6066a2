"""A market's own limits. The stories are the examples of docs/rules/limits.md."""

import msgspec
import pytest

from fairfill.engine.events import Traded
from fairfill.errors import FairfillError
from tests.engine.desk import ROUNDINGS, SMARTCOIN, Desk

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
    return Desk(core=CENTS, usd=usd, markets=[market])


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
