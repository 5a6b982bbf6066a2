"""The operator's operations, rounds and standings."""

from fractions import Fraction
from itertools import pairwise

import pytest

from fairfill.engine import Engine, genesis, snapshot
from fairfill.engine.events import Granted
from fairfill.engine.genesis import AssetSpec, MarketSpec
from fairfill.engine.invariants import check_everything
from fairfill.engine.numbers import Ratio
from fairfill.engine.operations import CreateAsset, CreateMarket, Transfer
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.rules import BlockParams
from fairfill.engine.standings import Standings, unit_values
from tests.engine.desk import PURSE, SMARTCOIN, Desk

HALT = {"market": "CORE/USD", "status": "halted"}
GOLD = {"symbol": "gold", "precision": 0}
EUR = {"symbol": "EUR", "precision": 0, **SMARTCOIN}


@pytest.fixture
def desk():
    return Desk("cap4", operator="mint", faucet={"USD": "1000"})


def operate(desk, op, **fields):
    return desk.do(op, "mint", **fields).verdict


def profits(desk, unit="USD", simulated=False):
    ranked = Standings(desk.state, desk.state.assets[unit], simulated, {})
    rows = map(ranked.at, range(ranked.count()))
    return {row.account: row.profit for row in rows if row.profit}


def trade(desk, seller, buyer, amount, price, **fields):
    desk.sell(seller, amount, at=price, **fields)
    assert desk.buy(buyer, amount, at=price, **fields).verdict == "filled"


def test_an_operation_has_the_fields_of_the_genesis():
    for op, spec in (CreateAsset, AssetSpec), (CreateMarket, MarketSpec):
        extra = {"account", "opens_in", "opens_at", "new_asset"}
        assert set(op.__struct_fields__) - extra == set(spec.__struct_fields__) - extra


@pytest.mark.parametrize(
    ("op", "fields"),
    [
        ("create_asset", GOLD),
        ("create_market", {"base": "USD", "quote": "CORE"}),
        ("set_market", HALT),
        ("grant", {"to": "bob", "asset": "USD", "amount": "1"}),
        ("set_faucet", {"balances": {}}),
        ("start_round", {}),
        ("set_account", {"holder": "bob", "suspended": True}),
        ("set_key", {"holder": "bob"}),
        ("set_registration", {"mode": "open"}),
    ],
)
def test_only_the_operator_may(desk, op, fields):
    assert desk.do(op, "alice", **fields).verdict == "not_operator"
    assert Desk().do(op, "mint", **fields).verdict == "not_operator"


@pytest.mark.parametrize(
    ("op", "fields", "reason"),
    [
        ("create_asset", GOLD | {"symbol": "usd"}, "asset_exists"),
        ("create_asset", GOLD | {"symbol": "a/b"}, "invalid_field"),
        ("create_asset", GOLD | {"taker_fee": "0.1"}, "invalid_field"),
        ("create_asset", EUR | {"backing": "EUR"}, "unknown_asset"),
        ("create_asset", EUR | {"symbol": "CORE"}, "invalid_field"),
        ("create_market", {"base": "USD", "quote": "core"}, "market_exists"),
        ("create_market", {"base": "USD", "quote": "TIN"}, "unknown_asset"),
        ("set_market", {"market": "CORE/USD"}, "no_change"),
        ("set_market", {"market": "CORE/USD", "price_band": "1"}, "invalid_field"),
        ("grant", {"to": "bob", "asset": "USD", "amount": str(2**63 - 1)}, "supply_limit"),
        ("set_faucet", {"balances": {"USD": "0.5"}}, "too_precise"),
    ],
)
def test_a_mistake_is_refused(desk, op, fields, reason):
    assert operate(desk, op, **fields) == reason


def test_the_number_of_assets_is_bounded(desk, monkeypatch):
    monkeypatch.setattr(genesis, "ASSETS_MAX", 2)
    assert operate(desk, "create_asset", **GOLD) == "too_many_assets"


def test_a_new_market_trades_at_once_within_limits_that_can_change(desk):
    operate(desk, "create_asset", **GOLD)
    operate(desk, "create_market", base="gold", quote="usd", tick_size="5")
    granted = desk.do("grant", "mint", to="alice", asset="GOLD", amount=9)
    assert granted.of(Granted) == [Granted("alice", "GOLD", 9)]
    assert desk.sell("alice", 1, at=7, market="GOLD/USD").verdict == "off_tick"
    operate(desk, "set_market", market="GOLD/USD", tick_size=None, lot_size=2)
    assert desk.sell("alice", 1, at=7, market="GOLD/USD").verdict == "off_lot"
    trade(desk, "alice", "bob", 2, 7, market="GOLD/USD")


def test_a_halt_refuses_trading_and_lets_orders_leave(desk):
    desk.sell("alice", 5, at=2, client_id="a")
    desk.sell("alice", 5, at=3, expires=1_000)
    operate(desk, "set_market", **HALT)
    legs = [{"price": "9"}, {"price": "1", "stop_loss": "1"}]
    refused = [
        desk.buy("bob", 1, at=2),
        desk.do("amend", "alice", client_id="a", amount=1),
        desk.do("swap", "bob", path=["USD", "CORE"], send=2, min_receive=1),
        desk.do("place_oco", "bob", market="CORE/USD", side="sell", amount=1, legs=legs),
    ]
    assert {outcome.verdict for outcome in refused} == {"market_halted"}
    assert desk.wait(2).orders == [("alice", "cancelled expired")]
    assert desk.do("cancel", "alice", client_id="a").verdict == "cancelled"


def test_a_halted_market_holds_what_its_settlements_fire():
    desk = Desk(usd=SMARTCOIN | {"settle_delay": 0}, operator="mint")
    desk.feed(2)
    desk.borrow("alice", 1_000, 2_000)
    desk.buy("alice", 10, at=1)
    desk.sell("bob", 10, at="market", stop_loss=2)
    operate(desk, "set_market", **HALT)
    desk.do("settle", "alice", asset="USD", amount=100)
    operate(desk, "create_asset", **GOLD)
    operate(desk, "create_market", base="GOLD", quote="CORE", status="halted")
    operate(desk, "set_market", market="GOLD/CORE", status="open")
    assert len(desk.state.markets["CORE/USD"].held.items) == 1 and not desk.wait(1).trades
    restored = snapshot.restore(desk.state.genesis, desk.rows())
    assert restored.run_block(desk.state.now, []) == ([], [])
    assert len(restored.state.markets["CORE/USD"].held.items) == 1
    restored.state.markets["CORE/USD"].halted = False
    with pytest.raises(InvariantBroken, match="no_open_market_holds_orders"):
        check_everything(restored.state)
    resumed = desk.do("set_market", "mint", market="CORE/USD", status="open")
    assert resumed.trades == [("bob", 10, "alice", 10)]


def test_a_smartcoin_listed_late_has_its_margin_calls_in_its_market(desk):
    operate(desk, "create_asset", **EUR, settle_delay=0)
    assert operate(desk, "grant", to="bob", asset="EUR", amount=1) == "is_smartcoin"
    desk.do("publish_feed", "oracle", asset="EUR", price=1)
    desk.do("adjust_position", "alice", asset="EUR", debt=1_000, collateral=1_800)
    desk.do("settle", "alice", asset="EUR", amount=10)
    desk.do("publish_feed", "oracle", asset="EUR", price="0.9")
    assert operate(desk, "create_market", base="CORE", quote="EUR") == "market_exists"
    assert operate(desk, "create_market", base="EUR", quote="CORE") == "ok"
    (fill,) = desk.sell("alice", 100, at=1, market="EUR/CORE").trades
    assert fill[1] == 100 and desk.state.coins["EUR"].debt == 890


def test_only_trading_moves_a_profit(desk):
    trade(desk, "alice", "bob", 10, 2)
    trade(desk, "carol", "dave", 1, 3)
    assert profits(desk) == {"bob": 10, "alice": -10}
    desk.do("register", "zoe")
    desk.do("transfer", "zoe", to="erin", asset="USD", amount=1_000)
    operate(desk, "grant", to="erin", asset="CORE", amount=500)
    desk.sell("carol", 10, at=3)
    desk.do("swap", "dave", path=["USD", "CORE"], send=30, min_receive=10, to="erin")
    desk.buy("erin", 100, at=1)
    assert profits(desk) == {"bob": 10, "alice": -10}
    assert profits(desk, "CORE") == {"bob": 3, "alice": -3}
    operate(desk, "start_round")
    trade(desk, "carol", "dave", 1, 7)
    assert profits(desk) == {}


def test_a_simulated_account_is_ranked_only_on_request(desk):
    operate(desk, "create_asset", **EUR)
    desk.do("register", "bob", simulated=True)
    trade(desk, "alice", "bob", 10, 2)
    trade(desk, "carol", "dave", 1, 3)
    assert profits(desk) == {"alice": -10}
    assert Standings(desk.state, desk.state.assets["USD"], True, {}).index_of["bob"] == 0


def test_a_loan_is_no_profit_until_its_coins_are_sold():
    desk = Desk(usd=SMARTCOIN, operator="mint")
    desk.feed(2)
    desk.borrow("alice", 1_000, 2_000)
    desk.do("settle", "alice", asset="USD", amount=100)
    assert profits(desk) == {}
    trade(desk, "bob", "alice", 100, 1)
    # At the feed, and not at that trade's price.
    assert profits(desk) == {"alice": 100, "bob": -100}


def test_an_asset_is_valued_by_the_shortest_way():
    prices = [("A", "B", "2"), ("B", "USD", "3"), ("C", "A", "5"), ("USD", "C", "1/7")]
    desk = Desk(
        assets=[{"symbol": symbol, "precision": 0} for symbol in ("USD", "A", "B", "C", "D", "E")],
        markets=[{"base": b, "quote": q, "opening_price": p} for b, q, p in prices]
        + [{"base": "D", "quote": "USD"}, {"base": "E", "quote": "USD"}],
    )
    values = unit_values(desk.state, desk.state.assets["USD"], {"E/USD": Ratio(1, 4)})
    assert values == {"USD": 1, "B": 3, "C": 7, "A": 6, "E": Fraction(1, 4)}


def test_a_chain_of_absurd_prices_is_valued_in_bounded_digits():
    symbols, huge = ["USD", *(f"A{number}" for number in range(400))], f"{2**63 - 1}/3"
    desk = Desk(
        assets=[{"symbol": symbol, "precision": 0} for symbol in symbols],
        markets=[
            {"base": base, "quote": quote, "opening_price": huge}
            for quote, base in pairwise(symbols)
        ],
        purse=1,
    )
    worth = Standings(desk.state, desk.state.assets["USD"], False, {}).at(0).worth
    assert worth == round(1 + Fraction(huge) + Fraction(huge) ** 2)


def test_a_resolved_prediction_is_worth_what_it_pays():
    desk = Desk(usd=SMARTCOIN | {"prediction": True})
    desk.borrow("alice", 100, 100)
    trade(desk, "bob", "alice", 50, 2)
    desk.do("global_settle", "mint", asset="USD", price="1/0")
    assert profits(desk, "CORE") == {"alice": 50, "bob": -50}


def test_registration_follows_the_faucet_and_the_mode():
    desk = Desk()
    assert desk.do("set_operator", "boss").verdict == "ok"
    assert desk.do("register", "zoe").verdict == "registration_closed"
    desk.do("set_faucet", "boss", balances={"usd": 5})
    desk.do("register", "zoe", simulated=True)
    desk.do("register", "bob", simulated=True)
    desk.do("set_registration", "boss", mode="closed")
    assert desk.do("register", "yves").verdict == "registration_closed"
    desk.do("register", "yves", by_operator=True)
    desk.do("set_operator", "yves")
    assert desk.do("set_key", "yves", holder="zoe").verdict == "ok"
    assert (desk.free("zoe", "USD"), desk.free("yves", "USD")) == (5, 5)
    assert [a.name for a in desk.state.accounts.values() if a.simulated] == ["bob", "zoe"]


def test_an_older_chain_starts_its_first_round_with_the_new_rules(desk):
    founded, engine = desk.state.genesis, desk.engine
    engine.begin_block(BlockParams(1, rules=1))
    engine.apply(Transfer("alice", "bob", "USD", "7"))
    engine.end_block()
    assert profits(desk) == {}
    new_kinds = ("settings", "lots", "asset", "listing")
    old_rows = [row[:3] if row[0] == "account" else row for row in desk.rows()]
    restored = snapshot.restore(founded, [row for row in old_rows if row[0] not in new_kinds])
    for each in engine, restored:
        each.run_block(2, [])
    assert list(snapshot.dump(restored.state)) == desk.rows()
    assert desk.state.baselines["bob"]["USD"] == PURSE + 7
    assert Engine(founded).state.baselines is None


def test_a_published_catalogue_is_left_alone_by_later_blocks():
    desk = Desk(operator="mint")
    desk.wait(1)
    published = desk.state.published()
    desk.sell("alice", 1, at=1)
    assert desk.state.published(published) is published

    desk.do("create_asset", "mint", symbol="NEW", precision=0)
    desk.do("create_market", "mint", base="NEW", quote="USD")

    assert list(published.listed) == ["CORE/USD"]
    assert list(desk.state.published(published).listed) == ["CORE/USD", "NEW/USD"]
