"""Changes to a position, each with the events that keep a subscriber's `called` exact."""

from fairfill.engine.events import CallChanged, PositionChanged, PositionFilled
from fairfill.engine.smartcoins.coin import Coin, Position
from fairfill.engine.state import State


def change_position(state: State, coin: Coin, position: Position, cause: str) -> None:
    """Opens, replaces or closes a position. The caller moves the money."""
    coin.keep_account(position.owner)
    coin.put(position)
    coin.has_news = True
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
    review_call(state, coin, position, True)


def review_call(state: State, coin: Coin, position: Position, repeat: bool) -> None:
    """Announces that a position became or stopped being callable; with `repeat`, that it is."""
    name = position.owner.name
    called = coin.is_callable(position)
    if called == (name in coin.called) and not (called and repeat):
        return
    coin.keep_account(position.owner)
    if called:
        coin.called.add(name)
    else:
        coin.called.remove(name)
    state.events.append(
        CallChanged(
            name,
            coin.symbol,
            position.debt,
            position.collateral,
            coin.ratio_of(position),
            position.target_text(),
            called,
        )
    )


def fill_position(
    state: State,
    coin: Coin,
    position: Position,
    debt: int,
    collateral: int,
    price: str,
    role: str,
    counterparty: str,
    forced: bool,
) -> None:
    """The position pays `collateral` for `debt`, in the trade that was just recorded."""
    owner, market = position.owner, coin.bids.market
    owes, holds = position.debt - debt, position.collateral - collateral
    if owes == 0:
        owner.credit(coin.backing, holds)
        holds = 0
    coin.keep_account(owner)
    after = Position(owner, owes, holds, position.target, position.age)
    coin.put(after)
    coin.asset.supply -= debt
    coin.has_news = True
    state.events.append(
        PositionFilled(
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
    )
    review_call(state, coin, after, False)
