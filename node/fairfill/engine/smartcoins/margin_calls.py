"""Margin calls: at the maker's price (BSIP 32), and in line with the book (BSIP 33).

A bid is an order that sells the coin for its backing. Its price in debt per unit of collateral
is the inverse of its rate.
"""

from typing import Final, Literal

from fairfill.engine import orders
from fairfill.engine.book import BEYOND_ANY_KEY, Order, Price
from fairfill.engine.numbers import Ratio, ceil_div
from fairfill.engine.rounding import bsip35
from fairfill.engine.smartcoins.coin import Coin, Position
from fairfill.engine.smartcoins.global_settlement import settle_globally
from fairfill.engine.smartcoins.positions import fill_position
from fairfill.engine.smartcoins.target_ratio import debt_to_cover
from fairfill.engine.state import State
from fairfill.engine.trades import (
    GO_ON,
    STOP,
    NextStep,
    fill,
    limit_party,
    orderless_party,
    record_trade,
)

# How `fill_calls` ends. At a black swan the weakest position cannot pay for its debt.
CallsOutcome = Literal[0, 1, 2]
NONE_FILLED: Final = 0
SOME_FILLED: Final = 1
BLACK_SWAN: Final = 2


def in_line(coin: Coin, bid: Price, ask: Order | None) -> Position | None:
    """The position that a new bid meets before `ask`. At the squeeze price, calls go first."""
    if not coin.called or not _reaches_squeeze(coin, bid):
        return None
    if ask is not None and ask.price.n * coin.squeeze.d < coin.squeeze.n * ask.price.d:
        return None
    return coin.weakest


def _reaches_squeeze(coin: Coin, bid: Price) -> bool:
    return bid.d * coin.squeeze.d >= coin.squeeze.n * bid.n


def bid_meets_call(state: State, coin: Coin, bid: Order, position: Position) -> NextStep:
    """The call is the maker, at the squeeze price."""
    state.journal.visit()
    price = coin.squeeze
    wanted = debt_to_cover(coin, position, price.n, price.d)
    bid_is_smaller = wanted > bid.left
    debt, collateral = _lot(bid, wanted, price.n, price.d)
    if collateral == 0:
        return STOP
    taker = limit_party(bid, fill(bid, debt, collateral, coin.backing.taker_fee))
    maker = orderless_party(position.owner, "call", 0)
    record_trade(state, bid.side, price, debt, collateral, taker, maker)
    text = price.text if bid.side.is_buy else coin.text(price.n, price.d)
    fill_position(
        state, coin, position, debt, collateral, text, "maker", bid.owner.name, forced=False
    )
    return STOP if bid_is_smaller or bid.left == 0 else GO_ON


def _call_meets_bid(state: State, coin: Coin, position: Position, bid: Order) -> None:
    """The call is the taker, at the bid's price."""
    orders.visit(state, bid)
    price = bid.price
    debt, collateral = _lot(bid, debt_to_cover(coin, position, price.d, price.n), price.d, price.n)
    maker = limit_party(bid, fill(bid, debt, collateral, coin.backing.maker_fee))
    taker = orderless_party(position.owner, "call", 0)
    record_trade(state, bid.side.opposite, price, collateral, debt, taker, maker)
    text = price.text if bid.side.is_buy else coin.text(price.d, price.n)
    fill_position(
        state, coin, position, debt, collateral, text, "taker", bid.owner.name, forced=False
    )
    orders.shrink_or_cull(state, bid)


def _lot(bid: Order, wanted: int, n: int, d: int) -> bsip35.Lot:
    debt, collateral = bsip35.cover(n, d, wanted, bid.left)
    if bid.capped and collateral > bid.size - bid.received:
        collateral = bid.size - bid.received
        debt = ceil_div(collateral * n, d)
    return debt, collateral


def fill_calls(state: State, coin: Coin) -> CallsOutcome:
    """Sells callable positions into resting bids, weakest first. Stops short of a black swan."""
    outcome: CallsOutcome = NONE_FILLED
    # A position that would cause a black swan is always callable, so `called` covers it too.
    while coin.called and coin.weakest is not None:
        position, bid = coin.weakest, coin.bids.first(BEYOND_ANY_KEY)
        if bid is None or not _reaches_squeeze(coin, bid.price):
            return BLACK_SWAN if _cannot_pay(position, coin.squeeze.n, coin.squeeze.d) else outcome
        if _cannot_pay(position, bid.price.d, bid.price.n):
            return BLACK_SWAN
        _call_meets_bid(state, coin, position, bid)
        outcome = SOME_FILLED
    return outcome


def _cannot_pay(position: Position, n: int, d: int) -> bool:
    return position.debt * d >= position.collateral * n


def check_calls(state: State, coin: Coin) -> None:
    """Runs after the feed changes."""
    if fill_calls(state, coin) == BLACK_SWAN:
        position, feed = coin.weakest, coin.feed
        assert position is not None and feed is not None
        break_even = Ratio(position.debt, position.collateral)
        settle_globally(state, coin, break_even if feed.below(break_even) else feed, "black_swan")


def offer(coin: Coin, position: Position) -> int:
    """What a callable position adds to the book at the squeeze price, in the base asset."""
    price = coin.squeeze
    debt = debt_to_cover(coin, position, price.n, price.d)
    return ceil_div(debt * price.d, price.n) if coin.bids.is_buy else debt
