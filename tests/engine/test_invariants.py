"""Each invariant fires when the state is broken on purpose."""

import pytest

from fairfill.engine import orders
from fairfill.engine.book import PLAIN_TERMS, Order
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.smartcoins.coin import Position
from fairfill.engine.trades import record_trade
from tests.engine.desk import PURSE, ROUNDINGS, Desk, called_desk


def balance(desk, account, symbol):
    return desk.state.accounts[account].balance(desk.state.assets[symbol])


def rest_unmatched(desk, account, side, price, left):
    """Puts a funded order on the book with none of the checks of `place`."""
    owner, at = desk.state.accounts[account], side.parse_price(price)
    balance(desk, account, side.offered.symbol).move(-left, left)
    order = Order(99, owner, side, at, None, PLAIN_TERMS, 0, side.is_buy, False, left, left)
    orders.rest(desk.state, order, None)


def the_next_block_breaks(desk, invariant):
    with pytest.raises(InvariantBroken, match=f"^{invariant}: "):
        desk.engine.end_block()


def only_the_full_scan_breaks(desk, invariant):
    desk.engine.end_block()
    with pytest.raises(InvariantBroken, match=f"^{invariant}: "):
        check_everything(desk.state)


def test_supply_is_conserved():
    desk = Desk()
    balance(desk, "alice", "CORE").move(1, 0)
    the_next_block_breaks(desk, "supply_is_conserved")


def test_supply_equals_debt():
    desk = called_desk()
    desk.state.coins["USD"].put(Position(desk.state.accounts["alice"], 9_999, 140, None, 1))
    the_next_block_breaks(desk, "supply_equals_debt")


@pytest.mark.parametrize(("free", "locked"), [(-PURSE - 1, PURSE + 1), (1, -1)])
def test_no_balance_is_negative(free, locked):
    desk = Desk()
    balance(desk, "alice", "CORE").move(free, locked)
    the_next_block_breaks(desk, "no_balance_is_negative")


def test_no_book_is_crossed():
    desk = Desk()
    desk.sell("alice", 10, at=2)
    rest_unmatched(desk, "bob", desk.state.markets["CORE/USD"].bids, "2", 10)
    the_next_block_breaks(desk, "no_book_is_crossed")


def test_no_bid_rests_across_a_margin_call():
    desk = called_desk()
    rest_unmatched(desk, "carol", desk.state.coins["USD"].bids, "100", 1_000)
    the_next_block_breaks(desk, "no_book_is_crossed")


@pytest.mark.parametrize(
    ("kind", "pays", "gets"), [("limit", 0, 1), ("limit", 1, 0), ("swap", 0, 1), ("swap", 1, -1)]
)
def test_no_something_for_nothing(kind, pays, gets):
    state = Desk().state
    side = state.markets["CORE/USD"].bids
    parties = ("alice", kind, None, None, 0), ("bob", "limit", 1, None, 0)
    with pytest.raises(InvariantBroken, match=r"^no_something_for_nothing: "):
        record_trade(state, side, side.parse_price("1"), pays, gets, *parties)


def test_balances_add_up():
    desk = Desk()
    balance(desk, "alice", "CORE").free += 1
    only_the_full_scan_breaks(desk, "balances_add_up")


def test_orders_match_locked_balances():
    desk = Desk()
    balance(desk, "alice", "CORE").move(-1, 1)
    only_the_full_scan_breaks(desk, "orders_match_locked_balances")


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_no_dust_rests(rounding):
    desk = Desk(rounding)
    rest_unmatched(desk, "alice", desk.state.markets["CORE/USD"].asks, "1/3", 2)
    only_the_full_scan_breaks(desk, "book_is_in_order")


def test_the_levels_sum_the_orders():
    desk = Desk()
    desk.sell("alice", 10, at=2)
    ladder = desk.state.markets["CORE/USD"].asks.ladder
    ladder[next(iter(ladder))] += 1
    only_the_full_scan_breaks(desk, "book_is_in_order")


def test_positions_add_up():
    desk = called_desk()
    desk.state.coins["USD"].called.clear()
    only_the_full_scan_breaks(desk, "positions_add_up")


@pytest.mark.parametrize("fault", ["overdue", "unwatched", "closed", "parted"])
def test_waiting_orders_are_watched(fault):
    desk = Desk()
    legs = [{"price": 200}, {"price": "market", "trail": "0.1"}]
    desk.trade(100)
    desk.do("place_oco", "alice", market="CORE/USD", side="sell", amount=1, legs=legs)
    (order,), state = desk.state.waiting_orders(), desk.state
    if fault == "overdue":
        state.markets["CORE/USD"].last_price = "90"
    elif fault == "unwatched":
        state.watches.clear()
    elif fault == "closed":
        desk.do("cancel_all", "alice")
        state.fired.add(1, order)
    else:
        order.terms.stop.partner.terms.stop.partner = None
    only_the_full_scan_breaks(desk, "waiting_orders_are_watched")


def test_display_prices_stay_sorted_from_their_first_reading_on():
    desk = Desk()
    desk.sell("alice", 10, at=4)
    asks = desk.state.markets["CORE/USD"].asks
    check_everything(desk.state)
    assert asks.kept_rungs is None
    (dearest,) = asks.rungs
    desk.sell("alice", 10, at=2)
    desk.sell("alice", 10, at=1)
    desk.buy("bob", 10, at=1)
    assert list(asks.rungs) == [dearest // 2, dearest]
    asks.rungs.remove(dearest)
    only_the_full_scan_breaks(desk, "book_is_in_order")
