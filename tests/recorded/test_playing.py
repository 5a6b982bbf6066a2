"""A recording and a visitor in one book, block by block."""

from decimal import Decimal
from pathlib import Path
from random import Random

import msgspec
import pytest

from fairfill.engine.events import Traded
from fairfill.engine.genesis import AccountSpec
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import Refusal
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import demo_genesis, genesis_from, load_genesis, preset_genesis
from fairfill.recorded.following import FollowingBooks
from fairfill.sequencer.ordering import ORDERINGS
from fairfill.simulator.simulation import Simulation
from fairfill.wire.reading import read_operation
from fairfill_client.traders import Mix
from tests.recorded.files import (
    LOBSTER_NAME,
    binance,
    depth,
    lobster,
    snapshot,
    surveyed,
    tardis,
    trade,
)

BITUSD = Path(__file__).parents[2] / "examples" / "bitusd.toml"
SPOT = preset_genesis("spot")
ADA = AccountSpec("ada", {"BTC": "100", "USDT": "100000"})
OPENING = snapshot(1, {99: 10, 98: 20}, {101: 10, 102: 20}), depth(0, 2)
BOOK, TAKER = "btc-usdt-book", "btc-usdt-taker"


class Market:
    def __init__(self, *books, genesis=None, traders=0, ordering="arrival"):
        genesis = genesis or msgspec.structs.replace(SPOT, accounts=[*SPOT.accounts, ADA])
        mix = Mix(following=FollowingBooks({}, books=books))
        self.simulation = Simulation(genesis, mix, 1, traders, ordering)
        self.state, self.name = self.simulation.engine.state, books[0].market
        self.start = self.simulation.time
        self.opening = self.until(0)

    def until(self, ms, *ops):
        """The block's trades, each as its taker, side, amount, price and maker."""
        ops = [read_operation(op) for op in ops]
        block = self.simulation.step(self.start + ms - self.simulation.time, ops)
        assert not [result for result in block.results[: len(ops)] if isinstance(result, Refusal)]
        check_everything(self.state)
        return [
            (each.taker, each.side, self._amount(each.amount), Decimal(each.price), each.maker)
            for each in block.events
            if isinstance(each, Traded) and each.market == self.name
        ]

    def do(self, op, account="ada", **fields):
        return self.until(
            self.simulation.time - self.start, {"op": op, "account": account} | fields
        )

    def order(self, side, amount, price, **fields):
        fields |= {"side": side, "amount": str(amount), "price": str(price)}
        return self.do("place", market=self.name, **fields)

    def set_status(self, status):
        return self.do("set_market", "operator", market=self.name, status=status)

    def _amount(self, units):
        return Decimal(units) / self.state.listed[self.name].base.unit

    def _orders(self):
        market = self.state.listed[self.name]
        return [*market.bids.orders(), *market.asks.orders()]

    def queue(self, price):
        orders = [order for order in self._orders() if Decimal(order.price.text) == price]
        return [(order.owner.name, self._amount(order.visible_size)) for order in orders]

    def levels(self):
        """Bids have negative prices."""
        levels = {}
        for order in self._orders():
            key = Decimal(order.price.text) * (-1 if order.side.is_buy else 1)
            levels[key] = levels.get(key, 0) + self._amount(order.visible_size)
        return levels


def playing(*messages, **options):
    return Market(surveyed("BTC/USDT", binance(*OPENING, *messages)), **options)


def test_an_order_waits_behind_the_recorded_queue_and_moves_up_only_with_trades():
    market = playing(
        *(depth(100, 3, {99: 16}), depth(200, 4, {99: 12})),
        *(trade(300, "sell", 7, 99), depth(300, 5, {99: 5}), trade(400, "sell", 4, 99)),
    )
    market.order("buy", 2, 99)
    market.until(100)
    assert market.queue(99) == [(BOOK, 10), ("ada", 2), (BOOK, 6)]
    market.until(200)
    assert market.queue(99) == [(BOOK, 10), ("ada", 2), (BOOK, 2)]
    assert market.until(300) == [(TAKER, "sell", 7, 99, BOOK)]
    assert market.queue(99) == [(BOOK, 3), ("ada", 2), (BOOK, 2)]
    assert market.until(400) == [(TAKER, "sell", 3, 99, BOOK), (TAKER, "sell", 1, 99, "ada")]


def test_a_better_order_is_met_by_a_trade_and_by_a_recorded_order_that_crosses_it():
    market = playing(trade(100, "sell", 1, 99), depth(200, 3, asks={100: 5}))
    market.order("buy", 3, 100)
    assert market.until(100) == [(TAKER, "sell", 1, 100, "ada")]
    assert market.until(200) == [(BOOK, "sell", 2, 100, "ada")]
    assert market.levels() == {-99: 10, -98: 20, 100: 3, 101: 10, 102: 20}


def test_what_is_taken_stays_gone_until_the_recording_changes_that_level():
    market = playing(depth(1500, 3, {99: 9}, {101: 10}), depth(3000, 4, asks={102: 19}))
    assert market.order("buy", 15, 102) == [
        ("ada", "buy", 10, 101, BOOK),
        ("ada", "buy", 5, 102, BOOK),
    ]
    market.until(2999)
    assert market.levels() == {-99: 9, -98: 20, 102: 15}
    market.until(3000)
    assert market.levels() == {-99: 9, -98: 20, 102: 19}


def test_more_than_the_book_showed_is_traded_and_leaves_no_order_behind():
    market = playing(trade(100, "buy", 4, 100), trade(200, "buy", 1, 101))
    market.order("sell", 3, 100)
    assert market.until(100) == [(TAKER, "buy", 3, 100, "ada"), (TAKER, "buy", 1, 100, BOOK)]
    assert market.until(200) == [(TAKER, "buy", 1, 101, BOOK)]


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize(
    ("name", "genesis"),
    [("BTC/USDT", SPOT), ("ETH/BTC", SPOT), ("NEW/USD", demo_genesis()), ("A/B", SPOT)],
)
def test_alone_the_book_equals_the_recording_and_every_trade_appears(name, genesis, ordering):
    """Far outside the band, mostly under the least total, and with trades at any price."""
    random, tick = Random(name), Decimal("0.00001" if name == "ETH/BTC" else "0.01")
    stated, messages, expected = {}, [snapshot(0, {}, {})], []
    for step in range(60):
        middle, trades, news = 3000 + random.randrange(8), [], {}
        for _ in range(random.randrange(4)):
            size, price = (
                Decimal(random.randint(1, 300)) / 10_000,
                tick * random.randint(2990, 3015),
            )
            trades.append((random.choice(["buy", "sell"]), size, price))
            messages.append(trade(step * 10 + len(trades), *trades[-1]))
        for away in random.sample([*range(-9, 0), *range(1, 10)], 6):
            key = tick * (middle + away) * (1 if away > 0 else -1)
            news[key] = Decimal(random.choice([0, random.randint(1, 500)])) / 10_000
        news |= {key: 0 for key in stated if key <= tick * middle * (1 if key > 0 else -1)}
        stated = {key: size for key, size in (stated | news).items() if size}
        sides = [{abs(k): size for k, size in news.items() if k * sign > 0} for sign in (-1, 1)]
        messages.append(depth(step * 10 + 9, step + 1, *sides))
        expected.append((step * 10 + 9, trades, stated))
    market = Market(surveyed(name, binance(*messages)), genesis=genesis, ordering=ordering)
    made, offset = market.opening, market.start % 10
    for ms, _, levels in expected:
        made += market.until(ms - offset)
        assert market.levels() == levels
    assert [each[1:4] for each in made] == [each for _, trades, _ in expected for each in trades]
    assert market.simulation.summary()["refused"] == {}


def test_a_crossed_level_gives_way_without_a_trade_and_comes_back_unless_it_is_stale():
    market = playing(
        *(depth(100, 3, {101: 1}), depth(150, 4, {98: 2}), depth(200, 5, {101: 0})),
        *(depth(300, 6, asks={99: 1}), depth(70_000, 7, asks={99: 0})),
    )
    assert (market.until(150), market.levels()) == ([], {-101: 1, -99: 10, -98: 2, 102: 20})
    assert (market.until(200), market.levels()) == ([], {-99: 10, -98: 2, 101: 10, 102: 20})
    assert (market.until(70_000), market.levels()) == ([], {-98: 2, 101: 10, 102: 20})


def test_a_second_snapshot_replaces_the_book_and_keeps_a_visitors_place():
    rows = (0, "true", "bid", 99, 10), (0, "true", "ask", 101, 9), (100, "false", "bid", 98, 1)
    again = (200, "true", "bid", 99, 12), (200, "true", "ask", 100, 3)
    trades = tardis((300, 1, "unknown", 99, 1), (300, 2, "unknown", 100, 1), third="id")
    market = Market(surveyed("BTC/USDT", tardis(*rows, *again), trades))
    market.order("buy", 1, 99)
    assert [each[1] for each in market.until(300)] == ["sell", "buy"]
    assert market.queue(99) == [(BOOK, 9), ("ada", 1), (BOOK, 2)]
    assert market.levels() == {-99: 12, 100: 2}


def shares(*rows):
    return Market(surveyed("BTC/USDT", lobster(*rows), name=LOBSTER_NAME))


def test_lobsters_orders_keep_their_own_places():
    market = shares(
        *((0, 1, 1, 5, 99, 1), (0, 1, 2, 6, 99, 1), (10, 1, 3, 7, 99, 1)),
        *((20, 3, 1, 5, 99, 1), (20, 2, 2, 2, 99, 1), (30, 4, 2, 4, 99, 1), (40, 4, 3, 3, 99, 1)),
    )
    market.order("buy", 2, 99)
    market.until(20)
    assert market.queue(99) == [(BOOK, 4), ("ada", 2), (BOOK, 7)]
    assert market.until(30) == [(TAKER, "sell", 4, 99, BOOK)]
    assert market.until(40) == [(TAKER, "sell", 2, 99, "ada"), (TAKER, "sell", 1, 99, BOOK)]
    assert market.queue(99) == [(BOOK, 4)]


def test_lobster_fills_orders_out_of_turn_and_from_before_the_file_and_drops_stale_ones():
    market = shares(
        *(
            (0, 1, 11, 5, 99, 1),
            (0, 1, 12, 9, 99, 1),
            (0, 1, 13, 1, 100, 1),
            (0, 1, 14, 1, 102, -1),
        ),
        *(
            (10, 4, 12, 8, 99, 1),
            (20, 4, 3, 50, 99, 1),
            (30, 1, 15, 2, 103, 1),
            (40, 4, 4, 1, 103, 1),
        ),
    )
    assert market.until(30) == [(TAKER, "sell", 8, 99, BOOK), (TAKER, "sell", 50, 99, BOOK)]
    assert market.levels() == {-99: 6, -103: 2}
    market.order("buy", 1, 103)
    assert market.until(40) == [(TAKER, "sell", 1, 103, BOOK)]


def test_nothing_trades_in_a_recorded_halt():
    market = shares((0, 1, 1, 5, 99, 1), (10, 7, 0, 0, -0.0001, -1), (20, 7, 0, 0, 0.0001, -1))
    listed = market.state.listed[market.name]
    market.until(10)
    assert (listed.post_only, market.levels()) == (True, {-99: 5})
    market.until(20)
    assert listed.is_open()


@pytest.mark.parametrize("is_suspension", [False, True])
def test_while_it_is_barred_it_withdraws_its_book_and_plays_on(is_suspension):
    market = playing(trade(100, "buy", 1, 101), depth(200, 3, {99: 0}), trade(400, "buy", 2, 101))

    def bar(is_barred):
        if is_suspension:
            market.do("set_account", "operator", holder=BOOK, suspended=is_barred)
        else:
            market.set_status("halted" if is_barred else "open")

    bar(True)
    assert (market.until(200), market.levels()) == ([], {})
    bar(False)
    market.until(201)
    assert market.levels() == {-98: 20, 101: 10, 102: 20}
    assert market.until(400) == [(TAKER, "buy", 2, 101, BOOK)]


def test_a_suspension_within_one_block_and_a_new_round_leave_the_book_whole():
    market = playing(depth(100, 3))
    levels, account = market.levels(), {"op": "set_account", "account": "operator", "holder": BOOK}
    market.until(10, account | {"suspended": True}, account | {"suspended": False})
    market.do("start_round", "operator", reset=True)
    assert market.levels() == levels


def test_post_only_keeps_the_book_and_what_would_cross_comes_when_it_opens():
    market = playing(trade(100, "buy", 1, 101), depth(200, 3, {99: 4}, {100: 5}))
    market.order("buy", 1, 100)
    market.set_status("post_only")
    assert market.until(1500) == []
    assert market.levels() == {-100: 1, -99: 4, -98: 20, 101: 10, 102: 20}
    market.set_status("open")
    assert market.until(2500) == [(BOOK, "sell", 1, 100, "ada")]
    assert market.levels()[100] == 4


def test_a_recorded_trade_fires_a_stop_which_takes_from_the_recorded_book():
    market = playing(trade(100, "sell", 1, 99), trade(100, "sell", 2, 98), depth(100, 3, {99: 0}))
    market.order("sell", 12, 90, stop_loss="99")
    assert market.until(100) == [
        *[(TAKER, "sell", 1, 99, BOOK), ("ada", "sell", 9, 99, BOOK), ("ada", "sell", 3, 98, BOOK)],
        (TAKER, "sell", 2, 98, BOOK),
    ]


def test_a_missing_market_is_listed_to_fit_and_the_faucet_gains_its_assets():
    book = surveyed("SOL/EUR", binance(snapshot(1, {"99.5": "0.25"}, {101: 3}), depth(0, 2)))
    state = Market(book, genesis=SPOT, traders=None).state
    spec = state.market_specs["SOL/EUR"]
    assert (spec.tick_size, spec.lot_size, spec.opening_price) == ("0.5", "0.01", "100")
    assert state.faucet == SPOT.faucet | {"SOL": "1000", "EUR": "100000"}


def test_a_few_sizes_from_before_the_venue_raised_its_lot_are_not_rounded():
    asks = {101 + n: 1 for n in range(100)} | {500: "25.426189"}
    market = Market(surveyed("BTC/USDT", binance(snapshot(1, {99: 1}, asks), depth(0, 2))))
    assert market.levels()[500] == Decimal("25.426189")


@pytest.mark.parametrize(
    ("name", "level", "cause"),
    [
        ("BTC/USDT", {"99.005": 1}, "A tick_size of 0.005 and a lot_size of 1 would do"),
        ("BTC/USDT", {99: "0.000001"}, "A tick_size of 1 and a lot_size of 0.000001 would do"),
        ("A/B", {"0.001": "1e-13"}, "a precision of 13 for A and 16 for B"),
        ("USDT/BTC", {99: 1}, "those are listed as BTC/USDT"),
        ("A/B C", {99: 1}, "a market is two of"),
        ("BTC/USDT", {99: 10**10}, "needs more USDT than 2^63 units"),
    ],
)
def test_a_market_that_cannot_hold_the_recording_is_refused(name, level, cause):
    with pytest.raises(FairfillError) as refusal:
        Market(surveyed(name, binance(snapshot(1, level, {101: 1}), depth(0, 2))))
    assert cause in str(refusal.value)


def test_totals_that_must_be_rounded_need_a_lot():
    assets = [{"symbol": "A", "precision": 3}, {"symbol": "B", "precision": 1}]
    genesis = genesis_from({"assets": assets, "markets": [{"base": "A", "quote": "B"}]}, "test")
    book = surveyed("A/B", binance(snapshot(1, {99: "0.01"}, {101: 1}), depth(0, 2)))
    with pytest.raises(FairfillError, match="too coarse"):
        Market(book, genesis=genesis)


def test_two_symbols_of_one_file_keep_in_step_and_the_crowd_leaves_both():
    ether = snapshot(50, {5: 1}, {6: 1}), depth(300, 51, symbol="ETHUSDT")
    text = binance(*OPENING, *ether, trade(400, "buy", 1, 6, "ETHUSDT"), depth(9000, 3))
    market = Market(surveyed("ETH/USDT", text), surveyed("BTC/USDT", text), traders=None)
    assert market.until(399) == []
    assert [each[1:4] for each in market.until(400)] == [("buy", 1, 6)]
    assert {trader.market.name for trader in market.simulation.crowd.traders} == {"ETH/BTC"}


def falling(seconds):
    """From 60,000, by 20 a second."""
    messages = [snapshot(0, {59_999: 50}, {60_001: 50})]
    for second in range(seconds):
        price = 60_000 - 20 * second
        gone = ({price + 19: 0}, {price + 21: 0})
        sides = gone[0] | {price - 1: 50}, gone[1] | {price + 1: 50}
        messages.append(depth(second * 1000, second + 1, *sides))
    return binance(*messages)


@pytest.mark.parametrize("traders", [None, 0])
def test_a_smartcoins_feed_follows_the_middle_and_its_calls_meet_recorded_bids(traders):
    market = Market(surveyed("BTC/USD", falling(30)), genesis=load_genesis(BITUSD), traders=traders)
    trades = [each for second in range(1, 33) for each in market.until(second * 1000)]
    feed = market.simulation.crowd.view.coins["USD"].feed
    assert feed == pytest.approx(60_000 - 20 * 29, rel=0.0003)
    calls = {(side, maker) for taker, side, *_, maker in trades if side == "sell"}
    assert calls == ({("sell", "btc-usd-book")} if traders is None else set())


def test_a_shake_leaves_the_other_markets_in_step_with_the_book():
    market = Market(surveyed("BTC/USDT", binance(*OPENING)), traders=None)
    truth, markets = market.simulation.crowd.truth, market.simulation.crowd.view.venue.markets
    ether = truth.price(markets["ETH/USDT"])
    truth.shake("crash")
    market.until(21_000)
    assert truth.price(markets["BTC/USDT"]) == pytest.approx(100)
    assert truth.price(markets["ETH/USDT"]) == pytest.approx(ether * 2 / 3, rel=0.05)
