"""The crowd trades as real markets do, and teaches a bot nothing false."""

import pytest

from benchmarks.order_flow import (
    BOUNDS,
    correlations_of_thirds,
    share_with_a_maker_first,
    simulated,
    stops_sell_in_a_crash,
)
from fairfill.files.genesis_file import preset_genesis
from fairfill.simulator.simulation import Simulation
from fairfill_client.prices.candle_path import path_through
from fairfill_client.traders import Group, Mix, Trader
from fairfill_client.traders.mix import STANDARD_GROUPS
from fairfill_client.traders.takers import Sniper


@pytest.mark.parametrize(
    ("preset", "block_ms"), [("bitshares", 1_000), ("spot", 100), ("classroom", 1_000)]
)
def test_every_measure_is_within_its_bound(preset, block_ms):
    for row in simulated(preset, block_ms, seed=7, seconds=600):
        assert {name: row[name] for name, (a, b) in BOUNDS.items() if not a <= row[name] <= b} == {}


def test_a_candles_path_meets_its_four_prices_and_does_not_give_away_what_comes_next():
    path = path_through(100.0, 100.7, 99.6, 100.2, 1.07, "a seed")
    assert (path[0], max(path), min(path), path[-1]) == (100.0, 100.7, 99.6, 100.2)
    assert max(map(abs, correlations_of_thirds())) < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_small_market_stops_sell_whole_all_through_a_crash(seed):
    assert stops_sell_in_a_crash(seed)


def test_the_list_of_traders_does_not_decide_who_comes_first():
    assert 0.3 < share_with_a_maker_first(seconds=120) < 0.7


class Fader(Trader):
    """Bets on the middle price coming back."""

    pace = 1.0

    def setup(self):
        self.seen = []

    def act(self, view):
        top, size = view.books[self.market.name], view.market_stake(self.market) * 0.003
        self.seen = [*self.seen[-5:], top.price]
        if abs(move := top.price / self.seen[0] - 1) < 0.0005:
            return []
        trade = self.sell if move > 0 else self.buy
        return trade(top.price * (0.99 if move > 0 else 1.01), size, tif="ioc")


class FarQuoter(Trader):
    """Waits 3% away for somebody careless."""

    pace = 2.0

    def act(self, view):
        price, size = view.books[self.market.name].price, view.market_stake(self.market) * 0.05
        return [
            self.op("cancel_all"),
            *self.buy(price * 0.97, size),
            *self.sell(price * 1.03, size),
        ]


class Pumper(Trader):
    """Buys the asks away, hoping that others follow, and then sells."""

    pace = 3.0

    def setup(self):
        self.turns = 0

    def act(self, view):
        price, size = view.books[self.market.name].price, view.market_stake(self.market) * 0.2
        self.turns += 1
        if self.turns // 3 % 2:
            return self.sell(price * 0.97, size, tif="ioc")
        return self.buy(price * 1.03, size, tif="ioc")


def kinds_after(seconds, groups, block_ms=1_000, ordering="arrival", scenario="calm"):
    mix = Mix((*STANDARD_GROUPS, *groups), scenario)
    simulation = Simulation(preset_genesis("classroom"), mix, 1, ordering=ordering)
    for _ in range(seconds * 1000 // block_ms):
        simulation.step(block_ms)
    kinds = simulation.summary()["kinds"]
    return {kind: {name: float(sum) for name, sum in kinds[kind].items()} for kind in kinds}


def test_fading_far_quotes_and_pumping_gain_nothing():
    kinds = kinds_after(600, [Group(Fader), Group(FarQuoter), Group(Pumper)])
    assert kinds["fader"]["volume"] and kinds["pumper"]["volume"]
    assert max(kinds[kind]["profit"] for kind in ("fader", "far_quoter", "pumper")) <= 0
    assert sum(each["profit"] for each in kinds.values()) == pytest.approx(0, abs=1)


def test_a_sniper_gains_less_when_cancels_go_first():
    first, second = (
        kinds_after(120, [Group(Sniper)], 100, ordering, "volatile")["sniper"]["profit"]
        for ordering in ("arrival", "cancels_first")
    )
    assert first > 0 and second < first / 2


def test_a_mix_says_how_far_a_crash_falls():
    simulation = Simulation(preset_genesis("classroom"), Mix(scenario="crash", fall=0.6), 1)
    for _ in range(51):
        simulation.step()
    assert simulation.crowd.view.books["ACME/EUR"].price == pytest.approx(50 * 0.4, rel=0.1)
