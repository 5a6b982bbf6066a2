"""Changes to a position, each with the events that keep a subscriber's `called` exact."""

from fairfill.engine.events import (
    CallChanged,
    CallChangedAtFeed,
    FillRole,
    PositionCause,
    PositionChanged,
    PositionFilled,
    PositionFilledAtFeed,
    fields_of,
)
from fairfill.engine.numbers import ceil_div
from fairfill.engine.rules import RULES_3
from fairfill.engine.smartcoins.coin import Coin, Position
from fairfill.engine.state import State


def change_position(state: State, coin: Coin, position: Position, cause: PositionCause) -> None:
    """Opens, replaces or closes a position. The caller moves the money."""
    coin.save_account_undo(position.owner)
    coin.put(position)
    coin.mark_dirty()
    state.events.append(
        PositionChanged(
            position.owner.name,
            coin.symbol,
            position.debt,
            position.collateral,
            coin.ratio_of(position),
            position.target_text(),
            cause,
        )
    )
    review_call(state, coin, position, repeat=True)


def review_call(state: State, coin: Coin, position: Position, repeat: bool) -> None:
    """Reports a position that became or stopped being callable.

    With `repeat`, one that stays callable is reported too, so that subscribers see its new figures.
    """
    name = position.owner.name
    called = coin.is_callable(position)
    if called == (name in coin.called) and not (called and repeat):
        return
    coin.save_account_undo(position.owner)
    if called:
        coin.called.add(name)
    else:
        coin.called.remove(name)
    ratio, target = coin.ratio_of(position), position.target_text()
    event = CallChanged(
        name, coin.symbol, position.debt, position.collateral, ratio, target, called
    )
    if state.rules >= RULES_3:
        event = CallChangedAtFeed(*fields_of(event, coin.feed_text()))
    state.events.append(event)


def fill_position(
    state: State,
    coin: Coin,
    position: Position,
    debt: int,
    collateral: int,
    price: str,
    role: FillRole,
    counterparty: str,
    forced: bool,
) -> None:
    """The position pays `collateral` for `debt`, in the trade that was just recorded."""
    owner, market = position.owner, coin.bids.market
    owes, holds = position.debt - debt, position.collateral - collateral
    if owes == 0:
        owner.credit(coin.backing, holds)
        holds = 0
    coin.save_account_undo(owner)
    after = Position(owner, owes, holds, position.target, position.age)
    coin.put(after)
    coin.asset.supply -= debt
    coin.mark_dirty()
    event = PositionFilled(
        owner.name,
        coin.symbol,
        owes,
        holds,
        coin.ratio_of(after),
        after.target_text(),
        forced,
        debt,
        collateral,
        price,
        role,
        counterparty,
        market.name,
        market.last_trade_id,
    )
    if state.rules >= RULES_3:
        feed = coin.feed
        assert feed is not None
        penalty = collateral - ceil_div(debt * feed.d, feed.n)
        event = PositionFilledAtFeed(*fields_of(event, coin.price_text(feed), penalty))
    state.events.append(event)
    review_call(state, coin, after, repeat=False)
