"""The traders make a market from any genesis, and their true price can be moved."""

import pytest

from fairfill.engine.operations import Place, SetMarket
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import PRESETS, demo_genesis, genesis_from, preset_genesis
from fairfill.simulator.simulation import Simulation
from fairfill_client.traders import Mix, TradersError

COIN = {"backing": "EUR", "issuer": "host", "feeders": ["host"]}


def shares(faucet=None, asset=None, **market):
    assets = [{"symbol": "ACME", "precision": 0} | (asset or {}), {"symbol": "EUR", "precision": 2}]
    given = {
        "assets": assets,
        "markets": [{"base": "ACME", "quote": "EUR", **market}],
        "accounts": [{"name": "host", "balances": {"EUR": "1000000"}}],
        "faucet": faucet,
    }
    return genesis_from(given, "the genesis")


def run(simulation, seconds):
    for _ in range(seconds):
        simulation.step()
    return simulation


def middle(simulation, market="ACME/EUR"):
    top = simulation.crowd.view.books[market]
    return (top.bid + top.ask) / 2


@pytest.mark.parametrize(
    ("genesis", "price"),
    [
        (shares(), 100),
        (shares({"EUR": "1"}, opening_price="700000", tick_size="50", lot_size="100"), 700_000),
        (shares({"ACME": "3"}, opening_price="0.37", tick_size="0.01", min_total="500"), 0.37),
        (shares({"EUR": "99"}, {"issuer": "host", "taker_fee": "0.01"}, opening_price="8"), 8),
        (shares({"EUR": "99"}, {"precision": 4, **COIN}, opening_price="3"), 3),
        (preset_genesis("classroom"), 50),
    ],
)
def test_it_opens_at_its_price_on_nobodys_money(genesis, price):
    simulation = run(Simulation(genesis, Mix(), 1), 60)
    summary, state = simulation.summary(), simulation.engine.state
    assert middle(simulation) == pytest.approx(price, rel=0.05)
    assert summary["markets"]["ACME/EUR"]["fills"] > 0
    assert summary["markets"]["ACME/EUR"]["quoted"] > 0.85
    assert not summary["refused"].keys() & {"off_tick", "off_lot", "below_min_total"}
    if "host" in state.accounts:
        assert state.accounts["host"].free(state.assets["EUR"]) == 100_000_000


def test_a_class_of_thirty_cannot_empty_a_book():
    state = run(Simulation(preset_genesis("classroom"), Mix(), 1), 20).engine.state
    for market in state.listed.values():
        cash = sum(order.left for order in market.bids.orders()) / 100
        assert cash > 20 * 10_000


def test_makers_are_back_as_soon_as_a_halt_ends():
    simulation = run(Simulation(preset_genesis("classroom"), Mix(), 1), 5)
    top = simulation.crowd.view.books["ACME/EUR"]
    simulation.step(ops=[SetMarket("operator", "ACME/EUR", status="halted")])
    run(simulation, 5)
    simulation.step(100, [SetMarket("operator", "ACME/EUR", status="open")])
    resumed = [simulation.step(100) for _ in range(2)]
    quoting = {op.account for block in resumed for op in block.ops if type(op) is Place}
    assert {"maker-1", "maker-4"} <= quoting and top.bid and top.ask


def with_coins(market, **terms):
    """EUR backs USD, YEN and the prediction RAIN. USD backs OIL, which is listed before it."""
    assets = [
        {"symbol": "OIL", "precision": 4, **COIN, "backing": "USD"},
        {"symbol": "RAIN", "precision": 12, **COIN, "prediction": True},
        *({"symbol": symbol, "precision": 4, **COIN} for symbol in ("USD", "YEN")),
        {"symbol": "EUR", "precision": 12},
        {"symbol": "ACME", "precision": 2},
    ]
    markets = [dict(zip(("base", "quote"), market.split("/"), strict=True)) | terms]
    given = {"assets": assets, "markets": markets, "accounts": [{"name": "host"}]}
    return genesis_from(given | {"faucet": {"ACME": "1", "EUR": "1"}}, "the genesis")


@pytest.mark.parametrize("market", ["OIL/USD", "USD/OIL", "OIL/ACME", "USD/YEN", "ACME/RAIN"])
def test_a_market_is_live_whatever_must_be_borrowed_for_it(market):
    simulation = run(Simulation(with_coins(market, opening_price="0.2"), Mix(), 1), 20)
    top = simulation.crowd.view.books[market]
    assert all(run(simulation, 1) and top.bid and top.ask for _ in range(40))
    summary = simulation.summary()["markets"][market]

    assert simulation.crowd.why_unquoted(simulation.crowd.view.venue.markets[market]) is None
    assert middle(simulation, market) == pytest.approx(0.2, rel=0.1)
    assert summary["fills"] > 0


def test_it_says_when_a_coins_collateral_cannot_pay_for_one_lot():
    genesis = with_coins("USD/ACME", lot_size="100000")
    with pytest.raises(FairfillError, match="units of EUR is too small"):
        Simulation(genesis, Mix(), 1)


def test_every_preset_is_a_genesis_and_spot_is_tight():
    assert [len(preset_genesis(name).markets) for name in PRESETS] == [5, 3, 3]
    top = run(Simulation(preset_genesis("spot"), Mix(), 1), 30).crowd.view.books["BTC/USDT"]
    assert top.ask / top.bid < 1.0005


@pytest.mark.parametrize(
    ("genesis", "market", "change"),
    [
        (shares(opening_price="50", tick_size="0.01", price_band="1.1"), "ACME/EUR", 0.5),
        (preset_genesis("classroom"), "BRIX/EUR", -0.9),
        (preset_genesis("spot"), "ETH/BTC", 9),
        (demo_genesis(), "CORE/USD", 0.2),
        (demo_genesis(), "RAIN/CORE", -0.4),
    ],
)
def test_a_move_reaches_the_book(genesis, market, change):
    simulation = run(Simulation(genesis, Mix(), 1), 10)
    crowd, before = simulation.crowd, middle(simulation, market)
    crowd.truth.move(crowd.view.venue.markets[market], change, 5, True)
    assert middle(run(simulation, 60), market) == pytest.approx(before * (1 + change), rel=0.06)


def test_a_passing_move_fades_and_moves_add_up():
    moved, left = (Simulation(demo_genesis(), Mix(), 1).crowd for _ in range(2))

    def gap(name, seconds):
        for crowd in moved, left:
            crowd.advance(crowd.view.time + seconds * 1000)
        one, other = (c.truth.price(c.view.venue.markets[name]) for c in (moved, left))
        return one / other

    for lasting in True, False:
        moved.truth.move(moved.view.venue.markets["GOLD/CORE"], 1, 0, lasting)
    assert gap("GOLD/CORE", 1) == pytest.approx(4)
    assert gap("GOLD/CORE", 300) == pytest.approx(2 * 2**0.5, rel=0.01)
    moved.truth.shake("crash")
    moved.truth.shake("dip")
    assert gap("CORE/USD", 20) < 0.66
    moved.truth.shake("swan")
    with pytest.raises(TradersError, match="under way"):
        moved.truth.check_shake()
    with pytest.raises(TradersError, match="prediction"):
        moved.truth.move(moved.view.venue.markets["RAIN/CORE"], 5, 5, True)
