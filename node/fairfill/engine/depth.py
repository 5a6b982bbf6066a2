"""Refuses a `fok` from the sizes of the levels, where matching it would surely come to the same."""

from typing import Final

from fairfill.engine.book import ANY_PRICE, Level, Order, Price
from fairfill.engine.journal import VISITS_MAX, Journal

# Reading a level's size costs far less than a match that is undone.
LEVELS_PER_VISIT: Final = 64
# With this many units on both sides, rounding stays within the 1% that `cap4` allows.
FAIR_UNITS: Final = 101


def is_surely_too_thin(journal: Journal, order: Order, funds: int, limit: Price) -> bool:
    """Whether all within `limit` would leave a rest that is more than dust. False if in doubt."""
    side, makers = order.side, order.side.opposite
    if side.coin is not None and side.coin.called:
        return False
    left, wanted, worst, count = funds, order.size, order.price, 0
    empty: list[Level] = []
    for key in makers.sorted_keys():
        if key > limit.reach or left <= 0 or wanted <= 0 or count > VISITS_MAX:
            break
        level = makers.levels[key]
        if level.first is None:
            # A quote can leave one behind on a single node, so it must not count.
            empty.append(level)
            continue
        count += 1
        worst = level.price
        left -= level.size * worst.n // worst.d if side.is_buy else level.size
        if order.capped:
            wanted -= level.size
    for level in empty:
        makers.drop(level)
    # A market order has no price of its own, so its rest must be worth something to the last maker.
    n, d = (worst.d, worst.n) if order.price is ANY_PRICE else (order.price.n, order.price.d)
    worth = min(left * n, wanted * d) if order.capped else left * n
    least, lot = d, side.market.lot
    if side.market.cap4:
        least = max(n, d) * (1 if lot == 1 and (n == 1 or d == 1) else FAIR_UNITS)
    if lot > 1:
        # A lot more than enough, since the rest may be no whole number of them.
        least += lot * (d if side.is_buy else n)
    is_thin = count <= VISITS_MAX and worth >= least
    if is_thin:
        journal.waste(count // LEVELS_PER_VISIT)
    return is_thin
