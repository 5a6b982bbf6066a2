"""BSIP 38: a position with a target covers only enough to lift its ratio above it."""

from fairfill.engine.numbers import ceil_div
from fairfill.engine.rounding.bsip35 import Lot
from fairfill.engine.smartcoins.coin import Coin, Position


def debt_to_cover(coin: Coin, position: Position, n: int, d: int) -> int:
    """How much debt a margin call wants to buy at `n / d` debt per unit of collateral.

    Because of rounding, a larger lot can miss the target where a smaller one reaches it. So the
    result depends on the steps of the search, and these are the steps that BitShares takes.
    """
    feed, target = coin.feed, position.target
    debt, collateral = position.debt, position.collateral
    if target is None or feed is None:
        return debt
    if target.below(coin.maintenance_ratio):
        target = coin.maintenance_ratio

    # The shortfall, the target, and what one unit of debt gains, over one common denominator.
    gap = (target.n * debt * feed.d - collateral * feed.n * target.d) * n
    margin = target.n * feed.d * n
    gain = margin - feed.n * d * target.d
    if gain <= 0:
        return debt
    low_debt, low_collateral = _spend(gap // gain * d // n, n, d)
    high_debt, high_collateral = _cover((gap + margin) // gain + 1, n, d)
    if high_debt >= debt:
        high_debt, high_collateral = debt, collateral
    while True:
        if n > d:
            lot_debt, lot_collateral = _spend(ceil_div(low_collateral + high_collateral, 2), n, d)
        else:
            lot_debt, lot_collateral = _cover((low_debt + high_debt) // 2, n, d)
        if not low_debt < lot_debt < high_debt:
            return high_debt
        if coin.is_above(debt - lot_debt, collateral - lot_collateral, target):
            high_debt, high_collateral = lot_debt, lot_collateral
        else:
            low_debt, low_collateral = lot_debt, lot_collateral


def _spend(collateral: int, n: int, d: int) -> Lot:
    debt = collateral * n // d
    return debt, ceil_div(debt * d, n)


def _cover(debt: int, n: int, d: int) -> Lot:
    collateral = ceil_div(debt * d, n)
    return collateral * n // d, collateral
