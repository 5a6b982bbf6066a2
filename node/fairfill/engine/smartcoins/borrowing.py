"""`adjust_position`: borrow, repay, and add or withdraw collateral."""

from fairfill.engine import refusals
from fairfill.engine.numbers import LIMIT, parse_change, parse_ratio
from fairfill.engine.operations import AdjustPosition
from fairfill.engine.refusals import Malformed, Refusal, TooMuchWork
from fairfill.engine.smartcoins import margin_calls
from fairfill.engine.smartcoins.coin import Coin, Position
from fairfill.engine.smartcoins.positions import change_position
from fairfill.engine.state import State


def adjust_position(state: State, op: AdjustPosition) -> Refusal | None:
    owner, coin = state.account(op.account), state.coin(op.asset)
    debt = 0 if op.debt is None else parse_change(op.debt, coin.asset.precision, "debt")
    collateral = 0
    if op.collateral is not None:
        collateral = parse_change(op.collateral, coin.backing.precision, "collateral")
    target = None
    if op.target_ratio is not None:
        target = parse_ratio(op.target_ratio, "target_ratio", "invalid_ratio")
    if debt == 0 and collateral == 0:
        raise Malformed("no_change", "`debt` or `collateral` must change")

    if coin.settled:
        return refusals.GLOBALLY_SETTLED
    if coin.prediction and debt != collateral:
        return refusals.UNEQUAL_CHANGES
    if not coin.prediction and coin.feed is None:
        return refusals.NO_FEED
    old = coin.positions.get(owner.name)
    owes = debt if old is None else old.debt + debt
    holds = collateral if old is None else old.collateral + collateral
    if owes < 0 or holds < 0 or (owes == 0) != (holds == 0):
        return refusals.INVALID_POSITION
    # A loan that is called at once is a sale into the book.
    if owner.suspended and (debt > 0 or (collateral < 0 and owes > 0)):
        return refusals.ACCOUNT_SUSPENDED
    if -debt > owner.free(coin.asset):
        return owner.short_of(coin.asset, -debt)
    if collateral > owner.free(coin.backing):
        return owner.short_of(coin.backing, collateral)
    if coin.asset.supply + debt >= LIMIT:
        return refusals.SUPPLY_LIMIT

    new = Position(owner, owes, holds, target, state.last_serial + 1 if old is None else old.age)
    if owes == 0 or coin.prediction:
        _apply(state, coin, new, debt, collateral)
        return None
    if coin.called or coin.is_callable(new):
        return _apply_among_calls(state, coin, old, new, debt, collateral)
    if not _is_sound(coin, old, new):
        return refusals.RATIO_TOO_LOW
    _apply(state, coin, new, debt, collateral)
    return None


def _apply(state: State, coin: Coin, position: Position, debt: int, collateral: int) -> None:
    state.last_serial = max(state.last_serial, position.age)
    change_position(state, coin, position, "adjusted")
    coin.asset.supply += debt
    position.owner.credit(coin.asset, debt)
    position.owner.credit(coin.backing, -collateral)


def _apply_among_calls(
    state: State, coin: Coin, old: Position | None, new: Position, debt: int, collateral: int
) -> Refusal | None:
    """A borrower may move into margin-call territory only if bids buy out the whole debt."""
    mark = state.begin()
    _apply(state, coin, new, debt, collateral)
    try:
        refusal = _judge_after_calls(state, coin, old, new)
    except TooMuchWork:
        refusal = state.too_much_work()
    if refusal is None:
        state.journal.commit()
    else:
        state.journal.roll_back(mark)
    return refusal


def _judge_after_calls(
    state: State, coin: Coin, old: Position | None, new: Position
) -> Refusal | None:
    outcome = margin_calls.fill_calls(state, coin)
    if outcome == margin_calls.BLACK_SWAN:
        return refusals.WOULD_CAUSE_SWAN
    if outcome == margin_calls.SOME_FILLED:
        return refusals.WOULD_BE_CALLED if new.owner.name in coin.positions else None
    return None if _is_sound(coin, old, new) else refusals.RATIO_TOO_LOW


def _is_sound(coin: Coin, old: Position | None, new: Position) -> bool:
    """Well collateralised, or at least better than it was with no more debt."""
    if coin.is_above(new.debt, new.collateral, coin.initial_ratio) and not coin.is_callable(new):
        return True
    return (
        old is not None
        and new.debt <= old.debt
        and new.collateral * old.debt > old.collateral * new.debt
    )
