"""A taker walks a book: best price first, oldest first, always at the maker's price."""

from typing import Final, Literal

from fairfill.engine import orders
from fairfill.engine.book import Order, Price
from fairfill.engine.numbers import Ratio, ceil_div
from fairfill.engine.rounding import bsip35, cap4, lots
from fairfill.engine.smartcoins import margin_calls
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

WalkEnd = Literal[0, 1, 2, 3]
NO_MAKER_LEFT: Final = 0  # nothing more is offered within the taker's price
TAKER_SPENT: Final = 1  # the taker is filled, or has too little left to trade
SELF_TRADE: Final = 2  # the taker met its own order, and its policy stops it
OUT_OF_FUNDS: Final = 3  # under `cap4`, a buy by amount cannot pay its last maker for the rest

NO_FEE: Final = Ratio(0, 1)


def walk_bsip35(state: State, taker: Order, limit: Price) -> WalkEnd:
    """Meets limit orders, and margin calls where they stand in line."""
    side = taker.side
    while True:
        maker = side.opposite.first(limit.reach)
        coin = side.coin
        position = None if coin is None else margin_calls.in_line(coin, limit, maker)
        if coin is not None and position is not None:
            # A margin call cannot be cancelled, so every self-trade policy stops the taker.
            if position.owner is taker.owner and taker.terms.stp is not None:
                return SELF_TRADE
            step = margin_calls.bid_meets_call(state, coin, taker, position)
        elif maker is None:
            return NO_MAKER_LEFT
        elif maker.owner is taker.owner and taker.terms.stp is not None:
            if _prevent_self_trade(state, taker, maker) == STOP:
                return SELF_TRADE
            continue
        else:
            step = _limit_meets_limit(state, taker, maker)
        if step == STOP or (taker.capped and taker.received >= taker.size):
            return TAKER_SPENT


def _limit_meets_limit(state: State, taker: Order, maker: Order) -> NextStep:
    orders.visit(state, maker)
    price = maker.price
    if taker.side.market.lot == 1:
        match = bsip35.match(price.n, price.d, maker.left, taker.left)
    else:
        match = _match_lots(taker, maker)
    maker_pays, taker_pays, taker_smaller = match
    if maker_pays == 0:
        return STOP
    if taker.capped and maker_pays > taker.size - taker.received:
        maker_pays = taker.size - taker.received
        taker_pays = ceil_div(maker_pays * price.n, price.d)
    elif maker.capped and taker_pays > maker.size - maker.received:
        taker_pays = maker.size - maker.received
        maker_pays = ceil_div(taker_pays * price.d, price.n)
        taker_smaller = False
    taker_fee = fill(taker, taker_pays, maker_pays, taker.side.asked.taker_fee)
    maker_fee = fill(maker, maker_pays, taker_pays, maker.side.asked.maker_fee)
    taking, making = limit_party(taker, taker_fee), limit_party(maker, maker_fee)
    record_trade(state, taker.side, price, taker_pays, maker_pays, taking, making)
    orders.shrink_or_cull(state, maker)
    return STOP if taker_smaller or taker.left == 0 else GO_ON


def _match_lots(taker: Order, maker: Order) -> bsip35.Match:
    """The total is rounded against the smaller order. Each rounding rule keeps its own tie."""
    market, price, is_buy = taker.side.market, maker.price, taker.side.is_buy
    if is_buy:
        n, d = price.n, price.d
        wants = taker.size - taker.received if taker.capped else cap4.UNLIMITED
        amount = lots.affordable(taker.lot(), n, d, taker.left, wants)
    else:
        n, d, amount = price.d, price.n, taker.base_size()
    taker_smaller = amount < maker.visible_size if market.cap4 else amount <= maker.visible_size
    amount = min(amount, maker.visible_size)
    total = lots.total_for(amount, n, d, against_buyer=taker_smaller == is_buy)
    maker_pays, taker_pays = (amount, total) if is_buy else (total, amount)
    if market.cap4 and not cap4.within_one_percent(price.n, price.d, maker_pays, taker_pays):
        return 0, 0, taker_smaller
    return maker_pays, taker_pays, taker_smaller


def walk_cap4(state: State, taker: Order, limit: Price, mode: cap4.Mode) -> WalkEnd:
    """Orders and swaps share this loop. A taker that meets a larger maker is finished."""
    side = taker.side
    while True:
        maker = side.opposite.first(limit.reach)
        if maker is None:
            return NO_MAKER_LEFT
        if maker.owner is taker.owner and taker.terms.stp is not None:
            if _prevent_self_trade(state, taker, maker) == STOP:
                return SELF_TRADE
            continue
        orders.visit(state, maker)
        price = maker.price
        wants = taker.size - taker.received if taker.capped else cap4.UNLIMITED
        if side.market.lot == 1 or mode != cap4.ORDER:
            match = cap4.match(mode, price.n, price.d, maker.left, taker.left, wants)
        else:
            match = _match_lots(taker, maker)
        maker_pays, taker_pays, maker_larger = match
        if taker_pays:
            fill(taker, taker_pays, maker_pays, NO_FEE)
            fill(maker, maker_pays, taker_pays, NO_FEE)
            if mode == cap4.ORDER:
                taking = limit_party(taker, 0)
            else:
                taking = orderless_party(taker.owner, "swap", 0)
            record_trade(state, side, price, taker_pays, maker_pays, taking, limit_party(maker, 0))
        restable = orders.restable(maker, cap4.UNLIMITED) if maker_larger else 0
        if restable == 0:
            orders.close_spent(state, maker)
        elif restable < maker.left:
            orders.release(maker, maker.left - restable)
            orders.shrink(state, maker, "trimmed")
        elif taker_pays:
            orders.shrink(state, maker, None)
        if maker_larger or taker.left == 0 or maker_pays == wants:
            if taker.capped and taker.left * price.d < (wants - maker_pays) * price.n:
                return OUT_OF_FUNDS
            return TAKER_SPENT


def _prevent_self_trade(state: State, taker: Order, maker: Order) -> NextStep:
    """Applies the taker's self-trade policy."""
    if taker.terms.stp != "cancel_taker":
        state.journal.visit()
        orders.close(state, maker, "cancelled", "self_trade")
    return GO_ON if taker.terms.stp == "cancel_maker" else STOP
