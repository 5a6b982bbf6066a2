"""Who is in a crowd, what it makes of a node's state, and its true price."""

import math
import statistics
from itertools import pairwise

import msgspec
import pytest

from fairfill.files.genesis_file import demo_genesis
from fairfill_client.traders import Crowd, Group, Mix, Trader, TradersError, Venue, View

START = 1_700_000_000_000
STAFF = ("oracle", "mint")


def new_view():
    return View(Venue.from_info(msgspec.to_builtins(demo_genesis())), START)


def true_prices(crowd, market, minutes):
    prices = []
    for minute in range(minutes):
        crowd.advance(START + minute * 60_000)
        prices.append(crowd.truth.price(crowd.view.venue.markets[market]))
    return prices


@pytest.mark.parametrize("size", [1, 2, 7, 60, 1234])
def test_a_crowd_has_exactly_the_size_asked_for(size):
    crowd = Crowd(new_view(), Mix(), 1, size=size, prefix="p-")
    assert len({trader.name for trader in crowd.traders}) == size
    assert crowd.traders[0].name == "p-maker-1"


def test_with_no_oracle_and_no_feed_nobody_is_seated_in_the_smartcoin_market():
    crowd = Crowd(new_view(), Mix(), 1, size=200)
    assert crowd.staff == []
    assert {trader.market.name for trader in crowd.traders} == {
        "GOLD/CORE",
        "SILVER/CORE",
        "GOLD/SILVER",
        "RAIN/CORE",
    }


def test_with_no_oracle_the_true_price_follows_the_real_feed():
    view = new_view()
    view.coins["USD"].feed = 7.0
    crowd = Crowd(view, Mix(), 1)
    assert any(trader.name.startswith("borrower") for trader in crowd.traders)
    view.coins["USD"].feed = 3.0
    assert true_prices(crowd, "CORE/USD", 2)[-1] == pytest.approx(3.0)


def test_prices_carry_on_from_the_nodes():
    view = new_view()
    view.coins["USD"].feed = 1.25
    view.books["GOLD/CORE"].move(2499.0, 1.0, 2501.0, 1.0)
    view.books["RAIN/CORE"].move(0.79, 1.0, 0.81, 1.0)
    crowd = Crowd(view, Mix(), 1, accounts=STAFF)
    prices = {name: crowd.truth.price(market) for name, market in view.venue.markets.items()}
    assert prices == pytest.approx(
        {
            "CORE/USD": 1.25,
            "GOLD/CORE": 2500,
            "SILVER/CORE": 50,
            "GOLD/SILVER": 50,
            "RAIN/CORE": 0.8,
        }
    )


def test_the_true_price_reverts_to_the_mixs_price():
    view = new_view()
    view.coins["USD"].feed = 1.0
    crowd = Crowd(view, Mix(prices={"CORE/USD": 4.0}), 1, accounts=STAFF)
    assert 3.5 < true_prices(crowd, "CORE/USD", 720)[-1] < 4.5


def test_volatile_is_wilder_than_calm():
    def deviation(scenario):
        prices = true_prices(Crowd(new_view(), Mix(scenario=scenario), 1), "GOLD/CORE", 120)
        return statistics.pstdev(math.log(after / before) for before, after in pairwise(prices))

    assert deviation("volatile") > 2 * deviation("calm")


def test_demand_is_never_empty_even_with_no_money():
    crowd = Crowd(new_view(), Mix(), 1, size=80)
    for trader in crowd.traders[::2]:
        trader.account.free.update(CORE=100_000.0, GOLD=50.0, SILVER=2000.0)
    for trader in crowd.traders * 3:
        assert {op["account"] for op in trader.demand(crowd.view)} == {trader.name}


def test_only_informed_kinds_know_the_true_price():
    class Peeker(Trader):
        def act(self, view):
            return self.buy(self.true_price(), 1.0)

    crowd = Crowd(new_view(), Mix(groups=(Group(Peeker),)), 1)
    with pytest.raises(TradersError, match="informed = True"):
        crowd.turn(crowd.traders[0])


def test_a_genesis_with_no_faucet_is_refused():
    with pytest.raises(TradersError, match="no faucet"):
        Venue.from_info(msgspec.to_builtins(demo_genesis()) | {"faucet": None})
