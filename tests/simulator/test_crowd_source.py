"""When the traders act, when their orders arrive, and what they are given."""

import json
from collections import Counter

import pytest

from fairfill.engine import Engine
from fairfill.engine.events import Granted, Transferred
from fairfill.files.genesis_file import preset_genesis
from fairfill.simulator.crowd_source import PRICES, CrowdSource
from fairfill.simulator.market import SimulatedMarket
from fairfill.simulator.simulation import Simulation
from fairfill_client.prices import read_prices
from fairfill_client.traders import Group, Mix, Trader
from fairfill_client.traders.following import Following
from fairfill_client.traders.mix import STANDARD_GROUPS


class Spendthrift(Trader):
    pace = 1.0

    def act(self, view):
        top, amount = view.books[self.market.name], view.market_stake(self.market)
        if not top.known:
            return []
        return self.buy(top.price * 2, amount, tif="ioc") + self.sell(top.price / 2, amount)


class Stamper(Trader):
    pace = 0.5

    def act(self, view):
        return [self.op("cancel", client_id=str(view.time))]


def test_a_users_own_trader_gets_its_capital_once_and_can_go_broke():
    mix = Mix((*STANDARD_GROUPS, Group(Spendthrift, market="ACME/EUR")))
    simulation = Simulation(preset_genesis("classroom"), mix, 1)
    events = [event for _ in range(600) for event in simulation.step().events]
    funded = {event.to for event in events if isinstance(event, Granted | Transferred)}
    assert "spendthrift-1" not in funded
    assert simulation.faucets_held()["spendthrift-1"] < 0.5


def stamps(block_ms, **settings):
    groups = [Group(Stamper, 1, "ACME/EUR", {"latency": ms}) for ms in settings["latencies"]]
    simulation = Simulation(preset_genesis("classroom"), Mix(tuple(groups)), 1)
    blocks = [simulation.step(block_ms) for _ in range(300)]
    return [
        [(op.account, int(op.client_id), block.time) for op in block.ops if "stamper" in op.account]
        for block in blocks
    ]


def test_a_block_runs_the_traders_in_order_of_arrival():
    blocks = [block for block in stamps(1_000, latencies=[0, 0]) if len(block) == 2]
    assert all(block[0][1] <= block[1][1] for block in blocks)
    firsts = Counter(block[0][0] for block in blocks)
    assert len(firsts) == 2 and min(firsts.values()) > len(blocks) / 3


def test_latency_counts_once_for_seeing_and_once_for_arriving():
    waits = [time - seen for block in stamps(10, latencies=[35]) for _, seen, time in block]
    assert waits and all(70 <= wait <= 80 for wait in waits)


@pytest.mark.parametrize("is_following", [False, True])
def test_a_restart_neither_loses_a_shock_nor_counts_it_twice(tmp_path, is_following):
    def mix():
        (path := tmp_path / "flat.csv").write_text("time,price\n1600000000,50\n1600009000,50\n")
        following = Following({"ACME/EUR": read_prices(path)}) if is_following else None
        return Mix(prices={"ACME/EUR": 50}, following=following)

    def price(crowd):
        return crowd.truth.price(crowd.view.venue.markets["ACME/EUR"])

    simulation = Simulation(preset_genesis("classroom"), mix(), 1)
    crowd = simulation.crowd
    crowd.truth.move(crowd.view.venue.markets["ACME/EUR"], 0.2, 1, lasting=True)
    for _ in range(10):
        simulation.step()
    saved = {PRICES: json.dumps(crowd.truth.saved())}
    again = CrowdSource(simulation.engine.state, mix(), 2, saved=saved).crowd
    assert price(again) == pytest.approx(price(crowd)) == pytest.approx(60, rel=0.01)


def test_a_scenario_starts_after_the_warm_up():
    market = SimulatedMarket(preset_genesis("classroom"), Mix(scenario="crash"), 1, None, 20_000)
    crowd = market.sources(Engine(market.genesis).state)[0].crowd
    for seconds, is_falling in (29, False), (31, True):
        crowd.advance(market.start + seconds * 1000)
        assert crowd.truth.falling == is_falling
