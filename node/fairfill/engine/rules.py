"""Which rules a block runs under."""

from typing import Final, NamedTuple

# Raise it with any change to what a block of operations does, and keep the old behaviour for
# blocks whose `rules` is lower. See docs/extending.md.
RULES_VERSION: Final = 3
# Brought stop orders, last prices, a market's limits, a block's allowance of wasted work, the
# operator and rounds.
RULES_2: Final = 2
# Brought trades in whole lots, and fair turns for fired orders. docs/storage.md lists the rest.
RULES_3: Final = 3
OPEN_ORDERS_MAX: Final = 100_000


class BlockParams(NamedTuple):
    """All that decides a block's results, besides the state and its operations.

    A block's header stores them. The defaults are those of a new block.
    """

    time: int
    rules: int = RULES_VERSION
    open_orders_max: int = OPEN_ORDERS_MAX
    # False in a block that only lets the clock and due cancels get ahead of the fired orders.
    runs_fired: bool = True
