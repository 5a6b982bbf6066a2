"""The standard crowd against the real engine, in virtual time."""

from collections import Counter

import msgspec
import pytest
from msgspec.structs import replace

from fairfill.engine.events import (
    CallChanged,
    GloballySettled,
    OrderFired,
    PositionFilled,
    Revived,
    Traded,
)
from fairfill.engine.genesis import AccountSpec
from fairfill.engine.operations import Place
from fairfill.engine.refusals import Refusal
from fairfill.files.genesis_file import demo_genesis, genesis_from
from fairfill.simulator.simulation import Simulation
from fairfill_client.traders import Mix
from fairfill_client.traders.mix import KINDS


def demo(scenario="calm", seed=1):
    return Simulation(demo_genesis(), Mix(scenario=scenario), seed)


def run(simulation, seconds):
    return [event for _ in range(seconds) for event in simulation.step().events]


def seconds_until(simulation, kind, most):
    for second in range(most):
        if any(isinstance(event, kind) for event in simulation.step().events):
            return second
    pytest.fail(f"no {kind.__name__} within {most} seconds")


def assert_tight(simulation):
    view = simulation.crowd.view
    for name, market in view.venue.markets.items():
        top, true_price = view.books[name], simulation.crowd.truth.price(market)
        assert 0.97 * true_price < top.bid < top.ask < 1.03 * true_price, name


def test_every_kind_takes_part_and_every_market_stays_quoted():
    simulation = demo("swan")
    acted, refused, operations = set(), 0, Counter()
    for _ in range(900):
        block = simulation.step()
        for op, result in zip(block.ops, block.results, strict=True):
            refused += type(result) is Refusal
            if type(result) is not Refusal:
                acted.add(op.account.rstrip("0123456789").rstrip("-").replace("-", "_"))
                operations[type(op).__name__] += 1
    assert acted == {*KINDS, "oracle", "mint"} - {"sniper"}
    assert operations.keys() >= {"Amend", "Swap", "Settle", "BidCollateral", "AdjustPosition"}
    assert refused < 0.03 * operations.total()
    for name, market in simulation.summary()["markets"].items():
        assert market["quoted"] >= 0.99 and market["fills"] > 100, name
    assert_tight(simulation)


def test_traders_see_their_accounts_as_the_engine_has_them():
    simulation = demo("swan")
    state = simulation.engine.state
    for _ in range(15):
        run(simulation, 10)
        for trader in simulation.crowd.everyone:
            account = state.accounts[trader.name]
            assert trader.account.orders.keys() == account.orders.keys()
            assert trader.account.positions == {
                symbol: (position.debt / 10**4, position.collateral / 10**4)
                for symbol, coin in state.coins.items()
                if (position := coin.positions.get(trader.name))
            }
            bid = state.coins["USD"].collateral_bids.get(trader.name)
            assert ("USD" in trader.account.collateral_bids) == (bid is not None)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_crash_is_a_cascade_of_margin_calls_and_no_swan(seed):
    simulation = demo("crash", seed)
    run(simulation, 29)
    events = run(simulation, 40)
    called = {event.account for event in events if isinstance(event, CallChanged) and event.called}
    roles = {
        event.role for event in events if isinstance(event, PositionFilled) and not event.forced
    }
    assert len(called) >= 9
    assert "taker" in roles
    assert not any(type(event) is GloballySettled for event in events)
    assert not simulation.engine.state.coins["USD"].called
    assert_tight(simulation)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_crash_fires_stops_whose_sales_fire_more(seed):
    simulation = demo("crash", seed)
    assert not any(type(event) is OrderFired for event in run(simulation, 29))
    events = run(simulation, 40)
    takers = {(event.market, event.id): event.taker for event in events if type(event) is Traded}
    causes = [takers[e.market, e.trade_id] for e in events if type(e) is OrderFired]
    assert len(causes) >= 6
    assert any(taker.startswith("stop-trader") for taker in causes)


def test_traders_keep_to_a_markets_limits_and_start_at_its_opening_price():
    plain = msgspec.to_builtins(demo_genesis())
    limits = {"lot_size": "0.25", "min_total": "200", "price_band": "1.2"}
    for market, tick, opening in zip(
        plain["markets"], ("0.005", "0.5", "0.02"), ("4", "1500", "60"), strict=False
    ):
        market |= limits | {"tick_size": tick, "opening_price": opening}
    simulation = Simulation(genesis_from(plain, "test"), Mix(scenario="crash"), 1)
    first = {e.market: float(e.price) for e in reversed(run(simulation, 25)) if type(e) is Traded}
    assert [first["CORE/USD"], first["GOLD/CORE"]] == pytest.approx([4, 1_500], rel=0.02)
    run(simulation, 200)
    summary = simulation.summary()
    assert not summary["refused"].keys() & {"off_tick", "off_lot", "below_min_total"}
    assert summary["refused"].get("outside_band", 0) < 0.002 * summary["ops"]
    assert_tight(simulation)


@pytest.mark.parametrize("seed", [1, 5])
def test_swan_after_swan_is_revived_within_two_minutes(seed):
    simulation = demo(seed=seed)
    run(simulation, 20)
    for _ in range(6):
        simulation.crowd.truth.shake("swan")
        waited = seconds_until(simulation, GloballySettled, 30)
        seconds_until(simulation, Revived, 120 - waited)
        run(simulation, 100)
        assert_tight(simulation)
    simulation.crowd.truth.shake("dip")
    assert any(isinstance(event, CallChanged) for event in run(simulation, 10))


def test_a_tremor_calls_a_daredevil_soon_after_any_start():
    for seed in range(8):
        simulation = demo(seed=seed)
        run(simulation, 10)
        simulation.crowd.truth.shake("tremor")
        assert seconds_until(simulation, CallChanged, 10) < 10


def test_the_market_outlasts_a_whale_who_takes_all_that_is_offered():
    genesis = demo_genesis()
    whale = AccountSpec("whale", {"CORE": "1000000000"})
    simulation = Simulation(replace(genesis, accounts=[*genesis.accounts, whale]), Mix(), 1)
    engine = simulation.engine
    run(simulation, 20)
    for _ in range(200):
        books = simulation.crowd.view.books
        ops = [
            Place("whale", name, side, f"{books[name].price * way:.4f}", amount, tif="ioc")
            for name, side, way, amount in [
                ("CORE/USD", "sell", 0.97, "1000000"),
                ("GOLD/CORE", "buy", 1.03, "1000"),
                ("RAIN/CORE", "buy", 1.03, "1000000"),
            ]
        ]
        simulation.step(ops=ops)
        run(simulation, 1)
    hoard = engine.state.accounts["whale"].free(engine.state.assets["USD"]) / 10**4
    assert hoard > 10 * 250_000, "more than the makers could ever have borrowed"
    run(simulation, 120)
    assert_tight(simulation)
    assert min(simulation.faucets_held().values()) > 0.5


def odd_genesis(**changes):
    """Whole units, the smartcoin as base, two feeders, and an issuer with no money."""
    coin = {"symbol": "EUR", "precision": 0, "backing": "ORE", "issuer": "bank"}
    genesis = {
        "maintenance_interval": 20,
        "faucet": {"ORE": "50000000", "TIN": "9000000"},
        "assets": [
            {**coin, "feeders": ["left", "right"], "min_feeds": 2, "settle_delay": 10},
            {"symbol": "ORE", "precision": 0},
            {"symbol": "TIN", "precision": 2},
            {"symbol": "RARE", "precision": 2},
        ],
        "markets": [
            {"base": "EUR", "quote": "ORE"},
            {"base": "TIN", "quote": "EUR", "rounding": "cap4"},
            {"base": "RARE", "quote": "ORE"},
        ],
        "accounts": [{"name": name} for name in ("bank", "left", "right", "maker-1")],
    }
    return genesis_from(genesis | changes, "test")


def test_traders_work_on_a_genesis_unlike_the_demos():
    simulation = Simulation(odd_genesis(), Mix(scenario="swan"), 1)
    seconds_until(simulation, GloballySettled, 60)
    seconds_until(simulation, Revived, 120)
    events = run(simulation, 300)
    assert {event.market for event in events if type(event) is Traded} == {
        "EUR/ORE",
        "TIN/EUR",
        "RARE/ORE",
    }
    assert any(isinstance(event, PositionFilled) for event in events)
    summary = simulation.summary()
    assert summary["markets"]["EUR/ORE"]["quoted"] > 0.95
    assert sum(summary["refused"].values()) < 0.05 * summary["ops"]


def test_a_crash_moves_the_first_market_when_there_is_no_smartcoin():
    plain = msgspec.to_builtins(demo_genesis())
    plain["assets"] = [asset for asset in plain["assets"] if "backing" not in asset]
    plain["markets"] = [market for market in plain["markets"] if market["rounding"] == "cap4"]
    simulation = Simulation(genesis_from(plain, "test"), Mix(scenario="crash"), 1)
    run(simulation, 55)
    assert simulation.crowd.view.books["GOLD/CORE"].price < 2000 * 0.8
    assert simulation.crowd.traders[-1].name == "treasurer"
